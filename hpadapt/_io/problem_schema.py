"""The tables and keys of a problem file, and the type of each value. Its meaning is checked where it is used."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any

import msgspec

from hpadapt._checks import listed, shown, suggestion, table
from hpadapt._errors import InputError
from hpadapt._problems.settings import Settings


@dataclass(frozen=True)
class Value:
    """The type of a value and the words for it. In a `numeric` one, every string is a formula for a number."""

    type: Any
    words: str
    numeric: bool = False


@dataclass(frozen=True)
class Named:
    """A table whose keys the user chooses."""

    entry: Any


Scalar = int | float | str


def _list(entry: Any, shortest: int, longest: int | None = None) -> Any:
    return Annotated[list[entry], msgspec.Meta(min_length=shortest, max_length=longest)]


def _numbers(count: int, words: str) -> Value:
    return Value(_list(Scalar, count, count), words, numeric=True)


TEXT = Value(str, "text in quotes")
NUMBER = Value(Scalar, "a number", numeric=True)
_FORMULA = Value(Scalar, "a number or a formula in quotes")
_VECTOR = Value(Scalar | list[Scalar], "a list of numbers or formulas, as in [1, 0]")
_NUMBERS = Value(Scalar | list[Scalar], "a number or a list of numbers", numeric=True)
_NAME = Value(str | int, "a name in quotes, or the number of a tag")
_CIRCLE = _numbers(3, "[x, y, radius]")
_LINES = Value(_list(Scalar, 2), "a list of two or more numbers", numeric=True)

SHAPES = {
    "rectangle": _numbers(4, "[xmin, ymin, xmax, ymax]"),
    "polygon": Value(_list(_list(Scalar, 2, 3), 2), "a list of vertices [x, y] or [x, y, bulge]", numeric=True),
    "circle": _CIRCLE,
    "wkt": TEXT,
}
DOMAINS = {
    "interval": _numbers(2, "[a, b]"),
    **SHAPES,
    "grid": {"x": _LINES, "y": _LINES},
    "file": TEXT,
    "box": _numbers(6, "[xmin, ymin, zmin, xmax, ymax, zmax]"),
}
_PART = {
    **DOMAINS,
    "cells": _NUMBERS,
    "holes": [{**SHAPES, "name": _NAME}],
    "cracks": Value(_list(_list(_list(Scalar, 2, 2), 2), 0), "a list of lines, as in [[[0, 0], [1, 0]]]", numeric=True),
    "snap": [{"name": _NAME, "circle": _CIRCLE}],
}
_SELECTOR = {
    "name": Value(str | int | list[str | int], "a name in quotes, the number of a tag, or a list of them"),
    "where": Value(str, 'a condition in quotes, as in "x == 0"'),
    "label": TEXT,
}
_EQUATION = {
    "diffusion": Value(Scalar | list[list[Scalar]], "a number, a formula, or a matrix such as [[2, 0], [0, 1]]"),
    "advection": _VECTOR,
    **dict.fromkeys(("reaction", "source", "capacity"), _FORMULA),
}
_ELASTICITY = {"young": _FORMULA, "poisson": _FORMULA, "plane": TEXT, "force": _VECTOR}
CONDITIONS: dict[str, Any] = {
    "dirichlet": _FORMULA,
    "neumann": _FORMULA,
    "robin": {"coefficient": _FORMULA, "value": _FORMULA},
    "displacement": {"u": _FORMULA, "v": _FORMULA},
    "traction": Value(_list(Scalar, 2, 2), "[tx, ty]"),
    "pressure": _FORMULA,
}
_WORD_SETTINGS = ("goal", "marking", "decision", "estimator", "quadrature", "coupling", "method")

# A dict is a table, and a list of one dict is an array of such tables.
FILE: dict[str, Any] = {
    "title": TEXT,
    "define": Named(_FORMULA),
    "domain": {
        **_PART,
        "axisymmetric": Value(bool, "true or false"),
        "block": [{**_PART, "degree": NUMBER, "name": _NAME}],
    },
    "equation": _EQUATION,
    "region": [{**_SELECTOR, **SHAPES, "interval": DOMAINS["interval"], **_EQUATION, **_ELASTICITY}],
    "boundary": [{**_SELECTOR, **CONDITIONS}],
    "obstacle": {"lower": _FORMULA, "upper": _FORMULA, "penalty": NUMBER},
    "time": {"end": NUMBER, "initial": _FORMULA, "save": _NUMBERS, "method": TEXT},
    "eigen": {"count": NUMBER},
    "elasticity": _ELASTICITY,
    "quantities": Named(
        {"value": _FORMULA, "at": _NUMBERS, "integral": _FORMULA, "region": _NAME, "boundary": _NAME, "flux": _NAME}
    ),
    "exact": {"u": _FORMULA},
    "solve": {field.name: TEXT if field.name in _WORD_SETTINGS else NUMBER for field in fields(Settings)},
}


def child(place: str, key: str | int) -> str:
    """Return the words for a table's key, or for an entry of an array, counted from 1."""
    if isinstance(key, int):
        return f"{place} {key}"
    return f"{place}: {key}" if place.rpartition(" ")[2].isdigit() else f"{place}.{key}".removeprefix(".")


def known_key(key: str, schema: Mapping[str, Any], place: str) -> str:
    """Return the schema's spelling of a key that may differ in letter case, or have a dash for an underscore."""
    plain = key.strip().lower().replace("-", "_")
    if plain in schema:
        return plain
    homes = [
        f"[[{name}]]" if isinstance(keys, list) else f"[{name}]"
        for name, keys in FILE.items()
        if isinstance(keys, dict | list) and plain in (keys[0] if isinstance(keys, list) else keys)
    ]
    if plain in FILE:
        homes = ["the first lines, above all tables" if plain == "title" else f"a table of its own, [{plain}]"]
    hint = f" It belongs in {' or '.join(homes)}." if homes else suggestion(plain, schema)
    raise InputError(f"{place}{': ' * bool(place)}unknown key {shown(key)}.{hint} The keys here are {listed(schema)}.")


def respelled(value: Any, schema: Any = FILE, place: str = "") -> Any:
    """Return the tables with every key known and spelt as in the schema. One table counts as an array of one."""
    if isinstance(schema, list) and isinstance(value, dict | list):
        entries = value if isinstance(value, list) else [value]
        return [respelled(entry, schema[0], child(place, k)) for k, entry in enumerate(entries, start=1)]
    if isinstance(schema, Value) or not isinstance(value, dict):
        return value
    if isinstance(schema, Named):
        return {name: respelled(entry, schema.entry, child(place, name)) for name, entry in value.items()}
    result = {}
    for given, entry in value.items():
        key = known_key(given, schema, place)
        if key in result:
            raise InputError(f"{child(place, key)} is given twice, in two spellings. Keep one spelling.")
        result[key] = respelled(entry, schema[key], child(place, key))
    return result


def validated(value: Any, schema: Any, place: str, evaluate: Any) -> Any:
    """Return respelled tables after checking each value's type; `evaluate(number or formula, place)` gives numbers."""
    if isinstance(schema, Value):
        try:
            msgspec.convert(value, schema.type)
        except (msgspec.ValidationError, UnicodeError) as error:
            hint = " Decimals need a point, not a comma." if "length <=" in str(error) else ""
            raise InputError(f"{place} must be {schema.words}, not {shown(value)}.{hint}") from None
        return _evaluated(value, place, evaluate) if schema.numeric else value
    if isinstance(schema, list):
        if not isinstance(value, list):
            raise InputError(
                f"{place} must be a list of tables with keys from {listed(schema[0])}, not {shown(value)}."
            )
        return [validated(entry, schema[0], child(place, k), evaluate) for k, entry in enumerate(value, start=1)]
    if isinstance(schema, Named):
        if not isinstance(value, dict):
            raise InputError(f"{place} must be a table, [{place}], not {shown(value)}.")
        schema = dict.fromkeys(value, schema.entry)
    entries = table(value, place, schema).items()
    return {key: validated(entry, schema[key], child(place, key), evaluate) for key, entry in entries}


def _evaluated(value: Any, place: str, evaluate: Any) -> Any:
    if isinstance(value, list):
        return [_evaluated(entry, place, evaluate) for entry in value]
    number = evaluate(value, place)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number  # counts may be formulas too
