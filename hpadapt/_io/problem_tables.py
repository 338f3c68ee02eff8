"""A problem as plain data, in the tables of a problem file. Reports show them and restart files store them."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from hpadapt._problems.conditions import Condition, Traction
from hpadapt._problems.expression import Expression
from hpadapt._problems.material import DEFAULTS
from hpadapt._problems.problem import Problem
from hpadapt._problems.quantities import as_table
from hpadapt._problems.selector import Selector

FUNCTION = "<Python function>"


def tables_of(problem: Problem) -> dict[str, Any]:
    """Return the tables that are not empty. They hold only what JSON can; a Python function becomes `FUNCTION`."""
    regions = zip(problem._region_selectors, problem._region_coefficients, strict=True)
    conditions = zip(problem._boundary_selectors, problem.boundary, strict=True)
    equation = plain({key: getattr(problem, key) for key in DEFAULTS})
    tables = {
        "title": problem.title,
        "define": problem.define,
        "equation": {key: value for key, value in equation.items() if value != DEFAULTS[key]},
        "elasticity": problem.elasticity,
        "region": [_selection(selector) | coefficients for selector, coefficients in regions],
        "boundary": [_selection(selector) | {entry._kind: _data(entry)} for selector, entry in conditions],
        **{key: getattr(problem, key) for key in ("obstacle", "time", "eigen")},
        "quantities": {name: as_table(quantity) for name, quantity in problem.quantities.items()},
        "exact": {"u": problem.exact},
    }
    return {key: table for key, table in plain(tables).items() if table}


def plain(value: Any) -> Any:
    """Return numbers, text, lists and dicts for a part of a problem."""
    if isinstance(value, Expression):
        return value.text or (FUNCTION if value.constant is None else value.constant)
    if is_dataclass(value) and not callable(value):
        return plain({field.name: getattr(value, field.name) for field in fields(value)})
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, tuple | list):
        scalar = len(value) == 1 and isinstance(value[0], tuple)  # a tensor of one entry
        return plain(value[0][0]) if scalar else [plain(entry) for entry in value]
    return FUNCTION if callable(value) else value if isinstance(value, str | int) else float(value)


def _selection(selector: Selector) -> dict[str, Any]:
    tests = [str(plain(test)) for test in (*selector.conditions, *selector.predicates)]
    tests += [] if selector.geometry is None else [f"<shapely {selector.geometry.geom_type}>"]
    return {
        "name": selector.names[0] if len(selector.names) == 1 else selector.names or None,
        "where": " and ".join(f"({test})" if len(tests) > 1 else test for test in tests) or None,
        "label": selector.label,
    }


def _data(condition: Condition) -> Any:
    if isinstance(condition, Traction):
        return condition._expressions
    return (
        {key: getattr(condition, key) for key in condition._keys} if condition._keys[1:] else condition._expressions[0]
    )
