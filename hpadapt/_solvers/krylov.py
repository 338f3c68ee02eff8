"""The largest eigenvalues of a shifted inverse, by block Lanczos with full orthogonalisation and thick restarts.

A block finds every copy of a multiple eigenvalue, which a single starting vector does only through round-off.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpadapt._arrays import Bools, Floats

Operator = Callable[[Floats], Floats]  # acts on the rows of an array of shape (vector, entry)


class Ritz(NamedTuple):
    """Approximate eigenpairs by falling value. The rows of `vectors` have passed through the operator once more."""

    values: Floats
    vectors: Floats
    converged: bool


def dominant(
    solve: Operator, mass: Operator, start: Floats, unsettled: Callable[[Floats, Floats], Bools], rounds: int
) -> Ritz:
    """Return as many eigenpairs of `solve(mass(x))` as `start` has rows, or all if there are fewer.

    `unsettled(values, residuals)` says which pairs need more work, given their residuals relative to their values.
    """
    count, new = len(start), start
    basis, weighted, images = np.empty((3, 0, start.shape[1]))
    for _ in range(rounds):
        new, new_weighted = _orthonormal(new, basis, weighted, mass)
        basis, weighted, images = np.r_[basis, new], np.r_[weighted, new_weighted], np.r_[images, solve(new_weighted)]
        projected = weighted @ images.T
        values, mixtures = np.linalg.eigh((projected + projected.T) / 2)
        values, mixtures = values[::-1][:count], mixtures.T[::-1]
        vectors = mixtures[:count] @ images / values[:, None]
        residuals = vectors - mixtures[:count] @ basis
        wanted = unsettled(values, np.sqrt(abs(np.einsum("ve,ve->v", residuals, mass(residuals)))))
        if not wanted.any() or not len(new):
            return Ritz(values, vectors, True)
        new = residuals[wanted]
        if len(basis) > 4 * count + 20:
            basis, weighted, images = (mixtures[: 2 * count + 5] @ array for array in (basis, weighted, images))
    return Ritz(values, vectors, False)


def _orthonormal(new: Floats, basis: Floats, weighted: Floats, mass: Operator) -> tuple[Floats, Floats]:
    """Return orthonormal rows that span what `new` adds to `basis`, and their products with the mass matrix."""
    for second in (False, True):
        new = new - (new @ weighted.T) @ basis
        products = mass(new)
        gram = products @ new.T
        # What the second pass removes most of was only round-off after the first.
        scale = np.ones(len(new)) if second else 1 / np.sqrt(abs(gram.diagonal()) + 1e-300)
        sizes, mixtures = np.linalg.eigh(gram * np.outer(scale, scale))
        kept = sizes > (0.01 if second else 1e-14)
        mixtures = (mixtures[:, kept] / np.sqrt(sizes[kept])).T * scale
        new, products = mixtures @ new, mixtures @ products
    return new, products
