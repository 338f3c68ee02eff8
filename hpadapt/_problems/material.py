"""The equation in one region: its coefficients, their checks, and the source that an exact solution implies."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpadapt._checks import as_tuple, choice, is_list, positive, shown
from hpadapt._errors import InputError
from hpadapt._problems.calculus import derivative
from hpadapt._problems.expression import Expression, as_expression
from hpadapt._problems.functions import COORDINATES, function_term
from hpadapt._problems.selector import as_name
from hpadapt._problems.terms import ZERO, Term, apply, names_in, substituted, variable

MANUFACTURED = "manufactured"
DEFAULTS = {"diffusion": 1, "advection": None, "reaction": 0, "source": 0, "capacity": 1}
ELASTIC_KEYS = ("young", "poisson", "plane", "force")

Vector = tuple[Expression, ...]


@dataclass(frozen=True)
class Elastic:
    """An isotropic solid in plane "strain" or "stress", and the body force on it."""

    young: Expression
    poisson: Expression
    plane: str
    force: Vector | None = None


@dataclass(frozen=True)
class Material:
    """The coefficients of `capacity*du/dt - div(diffusion*grad(u)) + advection.grad(u) + reaction*u = source`.

    `diffusion` holds the rows of a symmetric tensor; a single entry is a scalar in any dimension.
    """

    diffusion: tuple[Vector, ...]
    advection: Vector | None
    reaction: Expression
    source: Expression
    capacity: Expression
    elastic: Elastic | None = None


def expressions_in(value: Any) -> Iterator[Expression]:
    """Yield the expressions in a coefficient, or in tuples and dicts of them."""
    if isinstance(value, Expression):
        yield value
    elif isinstance(value, tuple | Mapping):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from expressions_in(entry)


def as_coefficients(given: Mapping[str, Any], prefix: str, define: Mapping[str, Any]) -> dict[str, Any]:
    """Return coefficients by key in the form that `Material` holds. A dict by region stays a dict of those."""
    checked: dict[str, Any] = {}
    for key, value in given.items():
        place = prefix + key
        if isinstance(value, Mapping):
            regions = {as_name(name, f"a region of {place}"): entry for name, entry in value.items()}
            checked[key] = {name: _coefficient(key, regions[name], f"{place} in {name!r}", define) for name in regions}
        else:
            checked[key] = _coefficient(key, value, place, define)
    return checked


def _coefficient(key: str, value: Any, place: str, define: Mapping[str, Any]) -> Any:
    if key == "diffusion":
        return _tensor(value, place, define)
    if key in ("advection", "force"):
        return None if value is None else _vector(value, place, define)
    if key == "plane":
        return choice(value, place, ("strain", "stress"))
    if key == "source" and isinstance(value, str) and value.strip().lower() == MANUFACTURED:
        return MANUFACTURED
    scalar = as_expression(value, place, define)
    if scalar.constant is not None and key in ("capacity", "young"):
        positive(scalar.constant, place)
    if scalar.constant is not None and key == "poisson" and not -1 < scalar.constant < 0.5:
        raise InputError(f"{place} must be above -1 and below 0.5, not {scalar.constant:g}.")
    return scalar


def _vector(value: Any, place: str, define: Mapping[str, Any]) -> Vector:
    if callable(value) and not isinstance(value, Expression):
        count = len({"x", *names_in(function_term(value, place))} & set(COORDINATES))
        if count > 1:  # one function that returns all components
            value = [Expression(function_term(value, place, k), place) for k in range(count)]
    entries = zip(COORDINATES, as_tuple(value), strict=False)
    if not 1 <= len(as_tuple(value)) <= len(COORDINATES):
        raise InputError(f"{place} must have one entry per dimension, as in [1, 0], not {shown(value)}.")
    return tuple(as_expression(entry, f"{place} along {axis}", define) for axis, entry in entries)


def _tensor(value: Any, place: str, define: Mapping[str, Any]) -> tuple[Vector, ...]:
    given = value if is_list(value) else [[value]]
    size = len(given)
    if not 1 <= size <= len(COORDINATES) or not all(is_list(row) and len(row) == size for row in given):
        raise InputError(f"{place} must be a scalar or a square matrix such as [[2, 0], [0, 1]], not {shown(value)}.")
    rows = tuple(
        tuple(as_expression(entry, place + f"[{i}][{j}]" * (size > 1), define) for j, entry in enumerate(row))
        for i, row in enumerate(given)
    )
    constants = np.array([[entry.constant for entry in row] for row in rows], dtype=float)  # NaN where it varies
    for i in range(size):
        if rows[i][i].constant is not None:
            positive(constants[i, i], rows[i][i].place)
        for j in range(i):
            slack = 1e-14 * np.nan_to_num(constants[i, i])
            if rows[i][j].term is not rows[j][i].term and not math.isclose(*constants[[i, j], [j, i]], abs_tol=slack):
                raise InputError(f"{place} must be symmetric: give [{i}][{j}] and [{j}][{i}] the very same value.")
    if size > 1 and np.isfinite(constants).all() and np.linalg.eigvalsh(constants)[0] <= 0:
        raise InputError(f"{place} must be positive definite, but its entries off the diagonal are too large.")
    return rows


def manufactured_source(
    coefficients: Mapping[str, Any], exact: Expression, dimension: int, axisymmetric: bool
) -> Expression:
    """Return the source for which `exact` solves the equation with these coefficients."""
    axes = COORDINATES[:dimension]
    gradient = [derivative(exact.term, axis) for axis in axes]
    state = {"u": exact.term} | {f"u_{axis}": slope for axis, slope in zip(axes, gradient, strict=True)}

    def at_solution(coefficient: Expression) -> Term:
        return substituted(coefficient.term, state)

    def times_gradient(vector: Vector) -> Term:
        return sum((at_solution(entry) * slope for entry, slope in zip(vector, gradient, strict=True)), ZERO)

    rows = coefficients["diffusion"]
    flow = [at_solution(rows[0][0]) * slope for slope in gradient] if len(rows) == 1 else [*map(times_gradient, rows)]
    spread = [derivative(component, axis) for component, axis in zip(flow, axes, strict=True)]
    if axisymmetric:  # flow/x, and its limit on the axis
        spread.append(apply("where", apply("==", variable("x"), 0), spread[0], flow[0] / variable("x")))
    source = at_solution(coefficients["capacity"]) * derivative(exact.term, "t") - sum(spread, ZERO)
    source += at_solution(coefficients["reaction"]) * exact.term
    if coefficients["advection"] is not None:
        source += times_gradient(coefficients["advection"])
    return Expression(source, "the manufactured source")
