"""The numbers that a run reports about its solution."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hpadapt._checks import as_tuple, shown, table
from hpadapt._errors import InputError
from hpadapt._problems.expression import Expression, as_expression, as_number
from hpadapt._problems.selector import as_name


@dataclass(frozen=True)
class PointValue:
    """An expression's value at a point, which has one coordinate per dimension."""

    expression: Expression
    at: tuple[float, ...]


@dataclass(frozen=True)
class Integral:
    """An expression's integral over a named region, over a named boundary, or else over the domain."""

    expression: Expression
    region: str | None = None
    boundary: str | None = None


@dataclass(frozen=True)
class Flux:
    """The outflow through a named boundary: the integral of `-(diffusion*grad(u)).n`."""

    boundary: str


Quantity = PointValue | Integral | Flux

_KEYS = {"value": ("value", "at"), "integral": ("integral", "region", "boundary"), "flux": ("flux",)}


def as_quantities(given: Any, define: Mapping[str, Any]) -> dict[str, Quantity]:
    """Return the quantities of a mapping from names to tables such as `{"value": "u", "at": [0, 0]}`."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"quantities must map names to tables such as {{'integral': 'u'}}, not {shown(given)}.")
    return {name: _quantity(entry, f"quantities.{name}", define) for name, entry in given.items()}


def _quantity(given: Any, place: str, define: Mapping[str, Any]) -> Quantity:
    keys = table(as_table(given), place, [key for keys in _KEYS.values() for key in keys])
    kinds = [kind for kind in _KEYS if kind in keys]
    if len(kinds) != 1:
        raise InputError(f"{place} needs exactly one of the keys value, integral and flux.")
    kind = kinds[0]
    table(keys, f"{place} (with {kind})", _KEYS[kind], required=["at"] if kind == "value" else [])
    if kind == "flux":
        return Flux(as_name(keys["flux"], f"{place}.flux"))
    expression = as_expression(keys.pop(kind), place, define)
    if kind == "value":
        return PointValue(expression, tuple(as_number(at, f"{place}.at", define) for at in as_tuple(keys["at"])))
    if len(keys) > 1:
        raise InputError(f"{place} has both a region and a boundary. Keep one of them.")
    return Integral(expression, **{key: as_name(name, f"{place}.{key}") for key, name in keys.items()})


def as_table(given: Any) -> Any:
    """Return a quantity as its table, and anything else as it is."""
    match given:
        case PointValue(expression, at):
            return {"value": expression, "at": at}
        case Integral(expression, region, boundary):
            return {"integral": expression, "region": region, "boundary": boundary}
        case Flux(boundary):
            return {"flux": boundary}
    return given
