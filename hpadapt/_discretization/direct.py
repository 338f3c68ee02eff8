"""Sparse direct solvers for the skeleton."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from hpadapt._arrays import Floats
from hpadapt._errors import InputError

Solver = Callable[[Floats], Floats]

_SUPERNODAL_FROM = 400_000  # nonzeros; below, loading the library costs more than it saves


def factorize(matrix: csr_array, symmetric: bool) -> Solver:
    """Return a function that solves systems with `matrix`, which this may overwrite."""
    if not matrix.shape[0]:
        return lambda load: load
    # Cells of very different shapes and materials would otherwise mislead the pivoting.
    scale = 1 / np.sqrt(abs(matrix.diagonal()) + 1e-300)
    matrix.data *= np.repeat(scale, np.diff(matrix.indptr))
    matrix.data *= scale[matrix.indices]
    solve = _cholmod(matrix) if symmetric and matrix.nnz > _SUPERNODAL_FROM and supernodal() else None
    chosen = solve or _superlu(matrix)
    return lambda load: scale * chosen(scale * load)


def definite(matrix: csr_array) -> bool:
    """Return whether a symmetric matrix is positive definite, by the signs of its pivots."""
    if not matrix.shape[0]:
        return True
    try:
        factors = splu(csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.U.diagonal() > 0).all())


def supernodal() -> bool:
    """Whether the `fast` extra is installed."""
    return find_spec("cvxopt") is not None


def _superlu(matrix: csr_array) -> Solver:
    transposed = csc_array((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
    try:
        factors = splu(transposed, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    except RuntimeError as error:
        if "singular" not in str(error):
            raise MemoryError(str(error)) from error
        raise InputError(
            "the equation has no unique solution on this domain; "
            "fix the value on a part of the boundary, or move a negative reaction off its resonance"
        ) from error
    return lambda load: factors.solve(load, "T")


def _cholmod(matrix: csr_array) -> Solver | None:
    """Return a supernodal Cholesky solver, or None if the matrix is not positive definite."""
    import cvxopt
    from cvxopt import cholmod

    matrix.sort_indices()
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    upper = matrix.indices >= rows
    lower = cvxopt.spmatrix(
        matrix.data[upper], matrix.indices[upper].astype(int), rows[upper].astype(int), matrix.shape
    )
    del rows, upper
    factors = cholmod.symbolic(lower)
    try:
        cholmod.numeric(lower, factors)
    except ArithmeticError:
        return None

    def solve(load: Floats) -> Floats:
        values = cvxopt.matrix(load)
        cholmod.solve(factors, values)
        return np.array(values).ravel()

    return solve
