"""Array types, and index arithmetic that several parts share."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The names document the element type; NumPy's promotion rules are too loose to check it. To its type stubs, `any` and
# `all` along an axis may give a scalar, so masks are not checked.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools: TypeAlias = Any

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
    ordered = keys[order]
    ends = [0, *(np.flatnonzero(ordered[1:] != ordered[:-1]) + 1).tolist(), len(keys)]
    return [order[a:b] for a, b in pairwise(ends) if b > a]


def pair_keys(pairs: Ints) -> Ints:
    """Return a key for `groups` per row of `pairs`, shape (item, 2), which are not negative."""
    return pairs[:, 0] * (pairs.max(initial=0) + 1) + pairs[:, 1]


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


def joined(batches: Iterable[Mapping[str, Floats]], count: int) -> dict[str, Floats]:
    """Concatenate named arrays of `count` rows in all, without holding more than one batch beside the result."""
    whole: dict[str, Floats] = {}
    start = 0
    for batch in batches:
        whole = whole or {name: np.empty((count, *rows.shape[1:])) for name, rows in batch.items()}
        for name, rows in batch.items():
            whole[name][start : start + len(rows)] = rows
        start += len(rows)
    return whole


def grown(new: Floats, old: Floats, kept: Bools) -> Floats:
    """Copy the rows `kept` of `old` to the same places in the longer array `new`, and return that."""
    np.copyto(new[: len(old)], old, where=kept.reshape(-1, *(1,) * (old.ndim - 1)))
    return new
