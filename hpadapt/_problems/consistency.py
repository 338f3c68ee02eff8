"""Checks of a problem that need the dimension of its domain."""

from collections.abc import Iterable, Iterator, Mapping

from hpadapt._checks import listed
from hpadapt._errors import InputError
from hpadapt._problems.conditions import Neumann, Robin
from hpadapt._problems.expression import Expression
from hpadapt._problems.functions import COORDINATES, ELASTIC_FIELDS, SCALAR_FIELDS
from hpadapt._problems.material import expressions_in
from hpadapt._problems.problem import Problem
from hpadapt._problems.quantities import Flux, PointValue


def check_consistency(problem: Problem, dimension: int) -> None:
    """Refuse vectors of the wrong length, and formulas with variables that this problem does not have."""
    space = COORDINATES[:dimension]
    known = space + ("t",) * (problem.time is not None)
    state = known + (ELASTIC_FIELDS if problem.elasticity else SCALAR_FIELDS[: dimension + 1])
    for name in set(state) & problem.define.keys():
        raise InputError(f"define: {name!r} is a variable of this problem. Choose another name.")
    if problem.elasticity and dimension != 2:
        raise InputError(f"elasticity needs a domain in 2D, not in {dimension}D.")
    _check_lengths(problem, dimension)
    for selector in (*problem._boundary_selectors, *problem._region_selectors):
        _check_variables(selector.conditions + selector.predicates, space)
    nonlinear = known if problem.elasticity else state
    _check_variables(expressions_in((problem._coefficients, *problem._region_coefficients)), nonlinear)
    for condition in problem.boundary:
        _check_variables(condition._expressions, state if isinstance(condition, Neumann | Robin) else known)
    _check_variables((q.expression for q in problem.quantities.values() if not isinstance(q, Flux)), state)
    extensions = tuple(vars(part) for part in (problem.obstacle, problem.time) if part is not None)
    _check_variables(expressions_in((problem.exact, *extensions)), known)


def _check_variables(expressions: Iterable[Expression], allowed: tuple[str, ...]) -> None:
    for expression in expressions:
        for name in sorted(expression.variables.difference(allowed)):
            way_out = "Remove it, or give it a value in define" if name in "tzv" else "Remove it"
            raise InputError(f"{expression.place} uses {name}, but its variables are {listed(allowed)}. {way_out}.")


def _check_lengths(problem: Problem, dimension: int) -> None:
    for key, value in _coefficients(problem):
        if isinstance(value, tuple) and len(value) not in (dimension, 1 if key == "diffusion" else dimension):
            place = next(expressions_in(value)).place.removesuffix(" along x").removesuffix("[0][0]")
            parts = "row" if key == "diffusion" else "entry"
            raise InputError(f"{place} needs one {parts} per dimension: {dimension}, not {len(value)}.")
    for name, quantity in problem.quantities.items():
        if isinstance(quantity, PointValue) and len(quantity.at) != dimension:
            raise InputError(f"quantities.{name}.at needs {dimension} coordinate(s), not {len(quantity.at)}.")


def _coefficients(problem: Problem) -> Iterator[tuple[str, object]]:
    for given in (problem._coefficients, *problem._region_coefficients):
        for key, value in given.items():
            yield from ((key, entry) for entry in (value.values() if isinstance(value, Mapping) else [value]))
