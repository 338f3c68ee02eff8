"""Users' values as text in outputs."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from hpadapt._errors import InputError


def printable(text: str) -> str:
    """Return text with its control characters spelt out, since they steer terminals and are not valid in XML."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Return rows of equal length as indented, aligned lines."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_toml(value: Any) -> str:
    """Return a value as a problem file would hold it."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        keys = [key if re.fullmatch(r"[\w-]+", key, re.ASCII) else as_toml(key) for key in map(str, value)]
        return "{ " + ", ".join(map("{} = {}".format, keys, map(as_toml, value.values()))) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, bool | str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, int | float | None):
        return repr(value)
    raise InputError(
        f"a {type(value).__name__} cannot be written as text. Use numbers, text, or lists and dicts of them."
    )
