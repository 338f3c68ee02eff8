"""The grid of a sweep's parameters, and their values as text."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

from hpadapt._checks import shown
from hpadapt._errors import InputError
from hpadapt._text import as_toml

MOST_CASES = 1_000_000

Parameters = dict[str, Any]


def parse_vary(options: Sequence[str]) -> dict[str, list[str]]:
    """Return the values of each `KEY=A,B,C`. A comma in brackets or quotes belongs to its value."""
    vary: dict[str, list[str]] = {}
    for option in options:
        key, equals, text = (part.strip() for part in option.partition("="))
        values, depth = [""], 0
        for piece in re.findall(r"""\"(?:[^"\\]|\\.)*"|'[^']*'|.""", text, re.DOTALL):
            depth += (piece in "([{") - (piece in ")]}")
            if piece == "," and not depth:
                values.append("")
            else:
                values[-1] += piece
        if not (key and equals and all(map(str.strip, values))) or depth:
            raise InputError(f"--vary {shown(option)} must have the form KEY=A,B,C, as in define.k=1,2,5.")
        if key in vary:
            raise InputError(f"--vary {key} is given twice. List all its values in one option.")
        vary[key] = [value.strip() for value in values]
    return vary


def grid(vary: Mapping[str, Iterable[Any]]) -> list[Parameters]:
    """Return every combination once, with the last key changing fastest."""
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
        raise InputError(f"vary must map keys to their values, as in {{'define.k': [1, 2, 5]}}, not {shown(vary)}.")
    axes = []
    for key, values in vary.items():
        listable = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes.append(list({identity(value): value for value in values}.values()) if listable else [])
        if not axes[-1]:
            raise InputError(f"vary: {key} needs a list of one or more values, not {shown(values)}.")
    if (count := math.prod(map(len, axes))) > MOST_CASES:
        raise InputError(f"the grid has {count} cases, and the limit is {MOST_CASES}. Vary fewer values.")
    return [dict(zip(vary, values, strict=True)) for values in product(*axes)]


def as_text(value: Any) -> str:
    """Return a value as one would type it after `--set KEY=`."""
    return os.fspath(value) if isinstance(value, str | os.PathLike) else as_toml(value)


def identity(value: Any) -> str:
    """Return what tells values apart: 1e-3 and 0.001 are the same, since a spreadsheet turns one into the other."""
    text = as_text(value)
    try:
        return str(int(text))
    except ValueError:
        try:
            return repr(float(text)).removesuffix(".0")
        except ValueError:
            return text
