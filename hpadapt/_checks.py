"""Checks of single values and of keys, with messages that name the place and the way out."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hpadapt._errors import InputError


def shown(value: object) -> str:
    """Return a value as a message quotes it: on one line, and short."""
    try:
        return _clipped(" ".join(repr(value).split()))
    except ValueError:  # Python does not print integers of thousands of digits
        return "a huge number"


def _clipped(text: str) -> str:
    return text if len(text) <= 80 else text[:77] + "..."


def listed(names: Iterable[object], most: int = 30) -> str:
    """Return names separated by commas."""
    words = [_clipped(str(name)) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a question that offers the known word nearest to `word`, with a space before it, or nothing."""
    by_lower = {name.lower(): name for name in known}
    typed = str(word)[:100].lower()
    near = difflib.get_close_matches(typed, by_lower, n=1, cutoff=0.55)
    near += [name for name in by_lower if min(len(name), len(typed)) > 2 and (name in typed or typed in name)]
    return f" Did you mean {by_lower[near[0]]!r}?" if near else ""


def table(value: object, place: str, known: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    """Return a mapping whose keys are all known, without the entries that are None."""
    if not isinstance(value, Mapping):
        raise InputError(f"{place} must be a table (a dict) with the keys {listed(known)}, not {shown(value)}.")
    for key in value:
        if key not in known:
            raise InputError(f"{place}: unknown key {shown(key)}.{suggestion(key, known)} Known: {listed(known)}.")
    for key in required:
        if value.get(key) is None:
            raise InputError(f"{place}: the key {key!r} is missing; add it.")
    return {key: entry for key, entry in value.items() if entry is not None}


def choice(value: object, place: str, known: Collection[str]) -> str:
    """Return one of the known words, given in any letter case."""
    if isinstance(value, str) and value.lower() in known:
        return value.lower()
    raise InputError(f"{place} must be one of {listed(known)}, not {shown(value)}.{suggestion(value, known)}")


def finite(value: Any, place: str) -> float:
    """Return a finite real number as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{place} must be a number, not {shown(value)}.")
    try:
        if math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise InputError(f"{place} must be a finite number, not {shown(value)}.")


def positive(value: object, place: str) -> float:
    """Return a finite number above zero."""
    number = finite(value, place)
    if number <= 0:
        raise InputError(f"{place} must be above 0, not {number:g}.")
    return number


def whole(value: object, place: str, low: int, high: int | None = None) -> int:
    """Return a whole number from `low` to `high`; 1e6 counts as one."""
    number = finite(value, place)
    if number != int(number) or number < low or (high is not None and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{place} must be a whole number {span}, not {number:g}.")
    return int(number)


def is_list(value: object) -> bool:
    """Tell whether a value is a list, a tuple or an array with at least one axis."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Return the entries of a list, or a single value as one entry."""
    return tuple(value) if is_list(value) else (value,)


def assign(instance: object, **fields: object) -> None:
    """Store normalised fields on a frozen dataclass that is still being made."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def check_name(name: str, known: Sequence[str], place: str, kind: str) -> None:
    """Refuse a name of a boundary or region that does not exist."""
    if name in known:
        return
    hint = " A condition on x and y goes in where." if set(name) & set("<=>") else suggestion(name, known)
    there = f"The {kind} names are {listed(known)}." if known else f"The mesh names no {kind}; select with where."
    raise InputError(f"{place}: there is no {kind} named {shown(name)}.{hint} {there}")
