"""Building and multiplying sparse matrices, and the connected parts of a graph that is given as index arrays."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import connected_components

from hpadapt._arrays import Floats, Ints
from hpadapt._threads import in_parallel

Entries = tuple[Ints, Ints, Floats]
_BLOCK = 400_000  # nonzeros
_MOST_BLOCKS = 24  # each product has a cost for every column


def sparse(entries: list[Entries], shape: tuple[int, int]) -> csr_array:
    """Add up (rows, columns, values) into a matrix."""
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def row_blocks(matrix: csr_array, work: int) -> list[slice]:
    """Cut the rows into batches of equal numbers of entries, for a task that reads `work` entries in all."""
    count = min(work // _BLOCK + 1, _MOST_BLOCKS)
    ends = np.searchsorted(matrix.indptr, np.arange(1, count) * (matrix.nnz / count)).tolist()
    return [slice(*pair) for pair in pairwise([0, *ends, matrix.shape[0]])]


def triple_product(left: csr_array, middle: csr_array, right: csr_array) -> csr_array:
    """Return `left @ middle @ right`, where the middle one has most of the entries."""
    if middle.nnz < _BLOCK:
        return left @ (middle @ right)
    return vstack(in_parallel(lambda rows: left[rows] @ middle @ right, row_blocks(left, middle.nnz)), format="csr")


def clusters(pairs: Ints, count: int) -> Ints:
    """Label `count` items so that the two of each pair, shape (pair, 2), have the same label."""
    first, second = pairs.T
    pointers = np.r_[0, np.cumsum(np.bincount(first, minlength=count))].astype(np.int32)
    targets = second[np.argsort(first, kind="stable")].astype(np.int32)
    links = csr_array((np.ones(len(first)), targets, pointers), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(int)
