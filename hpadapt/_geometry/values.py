"""Checks on the numbers that describe a domain."""

import reprlib
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._errors import InputError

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


def whole_number(value: Any, what: str, least: int = 1) -> int:
    """Return an integer that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not (float(value) >= least and float(value) % 1 == 0):
        raise InputError(f"{what} must be a whole number of at least {least}, got {value!r}")
    return int(float(value))


def cell_counts(value: Any, dimension: int) -> tuple[int, ...]:
    """Return the number of cells in each direction; a single number holds for all of them."""
    counts = listed(value, "cells") if np.iterable(value) and not isinstance(value, str) else [value] * dimension
    if len(counts) != dimension:
        raise InputError(f"cells must be {'one number' if dimension == 1 else 'a number or [nx, ny]'}, got {value!r}")
    return tuple(whole_number(count, "cells") for count in counts)


def listed(value: Any, what: str) -> list[Any]:
    """Return the items of a list."""
    if isinstance(value, str | Mapping) or not np.iterable(value):
        raise InputError(f"{what} must be a list, got {reprlib.repr(value)}")
    return list(value)


def table(value: Any, what: str, known: Collection[str]) -> dict[str, Any]:
    """Return the entries of a table that are set, all of which must be among the `known` keys."""
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a table with keys among {', '.join(known)}, got {reprlib.repr(value)}")
    entries = {key: item for key, item in value.items() if item is not None}
    for key in entries.keys() - set(known):
        near = get_close_matches(str(key), list(known), 1)
        raise InputError(
            f"{what} has no key {key!r}; " + (f"did you mean {near[0]!r}?" if near else f"use {', '.join(known)}")
        )
    return entries


def one_of(entries: Mapping[str, Any], kinds: Collection[str], what: str) -> str:
    """Return the only key of a table that is among `kinds`."""
    found = [kind for kind in kinds if kind in entries]
    if len(found) != 1:
        raise InputError(f"{what} needs exactly one of {', '.join(kinds)}; it has {' and '.join(found) or 'none'}")
    return found[0]
