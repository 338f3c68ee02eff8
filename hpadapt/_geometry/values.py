"""Checks on the numbers that describe a domain."""

import math
import reprlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._checks import whole
from hpadapt._errors import InputError

MOST_CELLS = 1_000_000
_LARGEST = 1e100  # beyond it, products of lengths overflow


def numbers(value: Any, what: str, form: str, lengths: Collection[int] | None = None) -> Floats:
    """Return a list of finite numbers as an array. `form` shows the user what `what` should look like."""
    try:
        array = np.array(value, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != 1 or not (abs(array) < _LARGEST).all() or (lengths is not None and len(array) not in lengths):
        raise InputError(f"{what} must be {form} with finite numbers, got {reprlib.repr(value)}")
    return array


def rising(value: Any, what: str) -> Floats:
    """Return two or more rising numbers."""
    lines = numbers(value, what, "a list")
    if len(lines) < 2 or not (np.diff(lines) > 0).all():
        raise InputError(f"{what} must be two or more numbers that rise, got {reprlib.repr(lines.tolist())}")
    return lines


def cell_counts(value: Any, dimension: int) -> tuple[int, ...]:
    """Return the number of cells in each direction; a single number holds for all of them."""
    counts = items(value, "cells") if np.iterable(value) and not isinstance(value, str) else [value] * dimension
    if len(counts) != dimension:
        raise InputError(f"cells must be {'one number' if dimension == 1 else 'a number or [nx, ny]'}, got {value!r}")
    checked = tuple(whole(count, "cells", 1, MOST_CELLS) for count in counts)
    check_count(math.prod(checked))
    return checked


def check_count(cells: int) -> None:
    """Refuse a starting mesh that is too large to build."""
    if cells > MOST_CELLS:
        raise InputError(
            f"a starting mesh may have {MOST_CELLS:,} cells, not {cells:,}; ask for fewer, since the solver refines"
        )


def items(value: Any, what: str) -> list[Any]:
    """Return the items of a list."""
    if isinstance(value, str | Mapping) or not np.iterable(value):
        raise InputError(f"{what} must be a list, got {reprlib.repr(value)}")
    return list(value)


def one_of(entries: Mapping[str, Any], kinds: Collection[str], what: str) -> str:
    """Return the only key of a table that is among `kinds`."""
    found = [kind for kind in kinds if kind in entries]
    if len(found) != 1:
        raise InputError(f"{what} needs exactly one of {', '.join(kinds)}; it has {' and '.join(found) or 'none'}")
    return found[0]
