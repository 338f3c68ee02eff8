"""Building sparse matrices, and the connected parts of a graph that is given as index arrays."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from hpadapt._arrays import Floats, Ints

Entries = tuple[Ints, Ints, Floats]


def sparse(entries: list[Entries], shape: tuple[int, int]) -> csr_array:
    """Add up (rows, columns, values) into a matrix."""
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def clusters(pairs: Ints, count: int) -> Ints:
    """Label `count` items so that the two of each pair, shape (pair, 2), have the same label."""
    first, second = pairs.T
    pointers = np.r_[0, np.cumsum(np.bincount(first, minlength=count))].astype(np.int32)
    targets = second[np.argsort(first, kind="stable")].astype(np.int32)
    links = csr_array((np.ones(len(first)), targets, pointers), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(int)
