"""Array types, and index arithmetic that several parts share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names document the element type; NumPy's promotion rules are too loose to check it.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

EPS = float(np.finfo(float).eps)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Return `array`, made read-only."""
    array.flags.writeable = False
    return array


def ragged(counts: Ints) -> tuple[Ints, Ints]:
    """Enumerate rows of unequal length: return the row of each entry and its place in that row."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def groups(keys: Ints) -> list[Ints]:
    """Return, for each distinct key in rising order, the positions that hold it."""
    order = np.argsort(keys, kind="stable")
    ends = [0, *(np.flatnonzero(np.diff(keys[order])) + 1).tolist(), len(keys)]
    return [order[a:b] for a, b in zip(ends, ends[1:], strict=False) if b > a]


def chunks(count: int, entries_each: int, entries: int = 1 << 16) -> Iterator[slice]:
    """Cut `count` items into slices whose temporaries fit in the cache."""
    step = max(1, entries // max(1, entries_each))
    return (slice(start, start + step) for start in range(0, count, step))


def sum_by(rows: Ints, values: Floats, count: int) -> Floats:
    """Add up `values`, shape (item, ...), into `count` rows."""
    width = int(np.prod(values.shape[1:]))
    flat = (rows[:, None] * width + np.arange(width)).ravel()
    total = np.bincount(flat, values.ravel(), count * width).astype(float, copy=False)
    return total.reshape(count, *values.shape[1:])
