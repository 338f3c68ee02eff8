"""Element matrices of any form, and their static condensation by dense linear algebra."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hpadapt._arrays import Floats, Ints, groups
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.families import Family, value_table
from hpadapt._discretization.quadrature import lobatto_rule
from hpadapt._discretization.skeleton import ring
from hpadapt._polynomials import slopes_of_basis


class Condensed(NamedTuple):
    """One element matrix, with its interior (i) eliminated from its skeleton (s)."""

    complement: Floats  # K_ss - K_si K_ii^-1 K_is
    interior: Floats  # K_ii^-1
    inward: Floats  # K_ii^-1 K_is
    outward: Floats  # K_si


@cache
def _order(px: int, py: int, components: int) -> tuple[Ints, Ints, Ints]:
    """Return the component and the basis indices of each unknown: the skeleton first, the component fastest."""
    i, j = ring(max(px, py) + 1)
    exists, (inner_i, inner_j) = (i <= px) & (j <= py), np.mgrid[2 : px + 1, 2 : py + 1].reshape(2, -1)
    i, j = np.r_[i[exists], inner_i], np.r_[j[exists], inner_j]
    return np.tile(np.arange(components), len(i)), np.repeat(i, components), np.repeat(j, components)


def _tables(degree: int, family: Family) -> tuple[Floats, Floats]:
    return value_table(degree, family), slopes_of_basis(degree + 1)


def element_matrices(form: Coefficients, cells: Ints, px: int, py: int, family: Family) -> Floats:
    """Return the matrices of cells that are all uniform, or all not; shape (item, part, part, x, x, y, y)."""
    parts = form.equation.components
    matrices = np.zeros((len(cells), parts, parts, (px + 1) ** 2, (py + 1) ** 2))
    x, y = _tables(px, family), _tables(py, family)
    if form.uniform[cells[0]]:
        for (i, test, j, trial), means in form.means.items():
            product = np.outer(x[test == 1].T @ x[trial == 1], y[test == 2].T @ y[trial == 2])
            matrices[:, i, j] += means[cells, None, None] * product
    else:
        row = np.full(len(form.layout), -1)
        row[cells] = np.arange(len(cells))
        rules = form.rules(row >= 0, max(form.modes**2, (1 << 21) * form.modes**2 // matrices[0].size))
        if family == "gll":
            rules, x, y = iter([lobatto_rule(form.layout, cells, px, py)]), _tables(px, "gauss"), _tables(py, "gauss")
        for rule in rules:
            along_x, along_y = (
                [(along[:, 0] if along.ndim > 2 else along)[..., : len(table)] @ table for table in tables]
                for along, tables in zip(rule.along, (x, y), strict=True)
            )
            items = row[rule.points.cells]
            for (i, test, j, trial), values in form.terms_at(rule).items():
                in_x, in_y = (
                    _pairs(along_x[test == 1], along_x[trial == 1]),
                    _pairs(along_y[test == 2], along_y[trial == 2]),
                )
                products = in_x.swapaxes(-1, -2) @ (values * rule.weights) @ in_y
                if in_x.ndim == 2:
                    matrices[items, i, j] += products
                else:
                    owners, rows = np.unique(items, return_inverse=True)
                    matrices[owners, i, j] += np.tensordot(rows == np.arange(len(owners))[:, None], products, 1)
    return matrices.reshape(len(cells), parts, parts, px + 1, px + 1, py + 1, py + 1)


def _pairs(test: Floats, trial: Floats) -> Floats:
    return (test[..., :, None] * trial[..., None, :]).reshape(*test.shape[:-1], -1)


def stabilise(matrices: Floats, diffusion: Floats, drift: Floats) -> None:
    """Add to the highest mode of each direction the diffusion that makes a 1D element exact at its ends.

    In 1D the derivative of the layer solution has the Legendre coefficients `(2k + 1) i_k(Pe)`, with the modified
    spherical Bessel functions, and this term restores the one that degree N cuts off. It fades once a layer is
    resolved. `diffusion` and `drift` have shape (item, direction).
    """
    px, py = matrices.shape[3] - 1, matrices.shape[5] - 1
    for direction, (degree, other) in enumerate([(px, py), (py, px)]):
        if degree > 1:
            speed = drift[:, direction]
            peclet, ratio = speed / (2 * diffusion[:, direction]), 0.0
            for k in range(degree + 4, degree - 1, -1):  # i_k / i_(k-1), from Amos' bound and the recurrence
                ratio = peclet / (k + np.hypot(k + 1, peclet) if k == degree + 4 else 2 * k + 1 + peclet * ratio)
            values = value_table(other, "gauss")
            block = matrices[:, 0, 0, -1, -1] if direction == 0 else matrices[:, 0, 0, :, :, -1, -1]
            block += (speed * ratio / (2 * (2 * degree - 1)))[:, None, None] * (values.T @ values)


def condense(matrices: Floats) -> list[Condensed]:
    """Eliminate the interior of each of the `element_matrices`."""
    count, parts, _, nx, _, ny, _ = matrices.shape
    part, i, j = _order(nx - 1, ny - 1, parts)
    rows, columns = (part * parts * nx * nx + i * nx) * ny * ny + j * ny, (part * nx * nx + i) * ny * ny + j
    ordered, s = matrices.reshape(count, -1).take(rows[:, None] + columns, axis=1), parts * 2 * (nx + ny - 2)
    interior, outward = _inverse(ordered[:, s:, s:], part[s:], i[s:], j[s:]), ordered[:, :s, s:].copy()
    inward = interior @ ordered[:, s:, :s]
    return list(map(Condensed, ordered[:, :s, :s] - outward @ inward, interior, inward, outward))


def _inverse(blocks: Floats, part: Ints, i: Ints, j: Ints) -> Floats:
    """Invert interior blocks. With constant coefficients, the symmetries of a cell split them by parity."""
    for parity in ((i + part) % 2 + (j + part) % 2 * 2, (i + j) % 2) if len(i) > 50 else ():
        across = parity[:, None] != parity
        if not (blocks[0].any(where=across) or blocks.any(where=across)):
            inverse = np.zeros(blocks.shape)
            for members in groups(parity):
                inverse[:, members[:, None], members] = np.linalg.inv(blocks[:, members[:, None], members])
            return inverse
    return np.linalg.inv(blocks)


class DenseCells:
    """A batch of cells of equal degrees, with one element matrix each or one for all."""

    def __init__(self, cells: Ints, px: int, py: int, components: int, elements: Sequence[Condensed]) -> None:
        self.cells, self.size = cells, max(px, py) + 1
        self.stack = Condensed(*(np.array(arrays) for arrays in zip(*elements, strict=True)))
        order, s = _order(px, py, components), len(elements[0].complement)
        self._skeleton = np.s_[:, order[0][:s], order[1][:s], order[2][:s]]
        self._interior = np.s_[:, order[0][s:], order[1][s:], order[2][s:]]

    def definite(self) -> bool:
        """Return whether the interior blocks, which must be symmetric, are positive definite."""
        try:
            np.linalg.cholesky(self.stack.interior)
        except np.linalg.LinAlgError:
            return False
        return True

    def reduce(self, load: Floats) -> Floats:
        """Return the load, shape (item, component, size, size), with its interior part moved to the skeleton."""
        load[self._skeleton] -= _times(self.stack.outward, _times(self.stack.interior, load[self._interior]))
        return load

    def expand(self, known: Floats) -> Floats:
        """Return all coefficients, given the skeleton's coefficients around the interior's load."""
        driven = _times(self.stack.interior, known[self._interior])
        known[self._interior] = driven - _times(self.stack.inward, known[self._skeleton])
        return known


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return vectors @ matrices[0].T if len(matrices) == 1 else (matrices @ vectors[..., None])[..., 0]
