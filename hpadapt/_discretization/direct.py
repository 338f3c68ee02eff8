"""Sparse direct solvers for the skeleton."""

import os
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from hpadapt._arrays import Floats, Ints
from hpadapt._errors import InputError
from hpadapt._sparse import Entries, row_blocks
from hpadapt._threads import in_parallel

Solver = Callable[[Floats], Floats]

_SUPERNODAL_FROM = 400_000  # nonzeros; below, loading the library costs more than it saves
_KERNELS = "OPENBLAS_CORETYPE"  # read once, when the library is loaded
_WITH_AVX2 = ("Haswell", "Zen", "SkylakeX", "Cooperlake", "SapphireRapids")  # as NumPy's newer OpenBLAS names them


def factorize(matrix: csr_array, symmetric: bool) -> Solver:
    """Return a function that solves systems with `matrix`, which this may overwrite."""
    if not matrix.shape[0]:
        return lambda load: load
    # Cells of very different shapes and materials would otherwise mislead the pivoting.
    scale = 1 / np.sqrt(abs(matrix.diagonal()) + 1e-300)

    def rescale(rows: slice) -> None:
        entries, lengths = _entries_of(matrix, rows)
        matrix.data[entries] *= np.repeat(scale[rows], lengths) * scale[matrix.indices[entries]]

    in_parallel(rescale, row_blocks(matrix, matrix.nnz))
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
    cvxopt = _cvxopt()
    cholmod = cvxopt.cholmod
    blocks = in_parallel(lambda rows: _upper(matrix, rows), row_blocks(matrix, matrix.nnz))
    rows, columns, values = (cvxopt.matrix(0, (sum(len(block[0]) for block in blocks), 1), kind) for kind in "iid")
    for k, target in enumerate((rows, columns, values)):
        np.concatenate([block[k] for block in blocks], out=np.asarray(target)[:, 0])
    lower = cvxopt.spmatrix(values, columns, rows, matrix.shape)
    del blocks, rows, columns, values, target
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


@cache
def _cvxopt() -> Any:
    """Import cvxopt. Its wheel has an old OpenBLAS, which takes its slowest kernels on a processor it does not know."""
    from threadpoolctl import threadpool_info

    steered = _KERNELS not in os.environ and any(each.get("architecture") in _WITH_AVX2 for each in threadpool_info())
    if steered:
        os.environ[_KERNELS] = "Haswell"
    try:
        import cvxopt.cholmod
    finally:
        if steered:
            os.environ.pop(_KERNELS, None)
    return cvxopt


def _entries_of(matrix: csr_array, rows: slice) -> tuple[slice, Ints]:
    """Return where some rows are stored, and their lengths."""
    pointers = matrix.indptr[rows.start : rows.stop + 1]
    return slice(pointers[0], pointers[-1]), np.diff(pointers)


def _upper(matrix: csr_array, rows: slice) -> Entries:
    """Return some rows of the upper triangle, sorted."""
    entries, lengths = _entries_of(matrix, rows)
    row = np.repeat(np.arange(rows.start, rows.stop, dtype=np.int32), lengths)
    kept = np.flatnonzero(matrix.indices[entries] >= row)
    pointers = np.searchsorted(kept, np.r_[0, np.cumsum(lengths)]).astype(np.int32)
    shape = len(lengths), matrix.shape[1]
    block = csr_array((matrix.data[entries][kept], matrix.indices[entries][kept], pointers), shape=shape)
    block.sort_indices()
    return row[kept], block.indices, block.data
