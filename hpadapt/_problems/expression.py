"""Numbers, formulas and Python functions behind one interface."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._checks import finite, listed, shown
from hpadapt._errors import InputError
from hpadapt._problems.calculus import derivative
from hpadapt._problems.definitions import Definitions, term_of
from hpadapt._problems.functions import COORDINATES, SCALAR_FIELDS, VARIABLES, FunctionError
from hpadapt._problems.program import Program
from hpadapt._problems.terms import Term, as_real, names_in, ordered


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """A real function of named variables. Make one with `as_expression`.

    place
        The words by which messages call it.
    text, definitions
        The formula as it was written, and the names that it could use. Only a formula has a text.
    """

    term: Term
    place: str
    text: str | None = None
    definitions: Definitions = field(default_factory=Definitions)

    def __repr__(self) -> str:
        given = self.text or self.constant
        return f"<function of {listed(sorted(self.variables))}>" if given is None else repr(given)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.term, self.place, self.text, self.definitions)

    @cached_property
    def variables(self) -> frozenset[str]:
        """The names that the value depends on."""
        return frozenset(names_in(self.term))

    @property
    def constant(self) -> float | None:
        """The value, if it depends on nothing."""
        return self.term.constant

    @cached_property
    def calls_python(self) -> bool:
        """Whether a user's function is among its terms."""
        return any(term.op == "call" for term in ordered(self.term))

    @cached_property
    def _program(self) -> Program:
        return Program(as_real(self.term))

    def unchecked(self, **arrays: Any) -> Floats:
        """Return the values, which broadcast against the arrays and may hold NaN. Unused arrays are ignored."""
        if not self.variables <= arrays.keys():
            missing = listed(sorted(self.variables - arrays.keys()))
            raise InputError(f"{self.place} uses {missing}, but only {listed(arrays)} can be used here.")
        try:
            return self._program(arrays)
        except FunctionError as error:
            raise InputError(f"{self.place}: {error}") from error.__cause__

    def __call__(self, **arrays: Any) -> Floats:
        """Return the values as `unchecked` does, but refuse a NaN or an infinity."""
        values = self.unchecked(**arrays)
        if np.isfinite(values).all():
            return values
        names = [name for name in VARIABLES if name in self.variables or (name in COORDINATES and name in arrays)]
        full, *inputs = np.broadcast_arrays(values, *(arrays[name] for name in names))
        if not full.size:
            return values
        first = int(np.argmin(np.isfinite(full)))
        point = listed(f"{name} = {array.flat[first]:.6g}" for name, array in zip(names, inputs, strict=True))
        raise self._not_finite(full.flat[first], f" at {point}" if point else "")

    def _not_finite(self, value: float, where: str) -> InputError:
        formula = f" = {shown(self.text)}" if self.text else ""
        if math.isnan(value):
            cause = "is not a number (NaN)", "0/0 and for a root, power or logarithm of a negative number"
        else:
            cause = "is infinite", "a division by zero, log(0) or an overflow"
        return InputError(f"{self.place}{formula} {cause[0]}{where}. Look for {cause[1]}.")

    def derivative(self, name: str) -> "Expression":
        """Return the partial derivative by a variable: exact for formulas, by differences for Python functions."""
        return Expression(derivative(self.term, name), f"the derivative of {self.place} by {name}")


def unresolved(value: Any, place: str) -> Expression:
    """Return an expression whose names are looked up later, when `as_expression` has the definitions."""
    if isinstance(value, Expression):
        return value
    return Expression(term_of(value, place), place, value if isinstance(value, str) else None)


def as_expression(value: Any, place: str, define: Mapping[str, Any] | None = None) -> Expression:
    """Return the expression of a number, a formula, a vectorised function or another expression."""
    given = unresolved(value, place)
    definitions = Definitions.of(define) if define else given.definitions
    term = given.term
    if given.text is not None and given.definitions:  # new definitions replace those that it was made with
        if not given.definitions.keys() <= definitions.keys():
            definitions = Definitions({**given.definitions, **definitions})
        term = term_of(given.text, place)
    if given.text is not None:
        term = definitions.resolved(term, place)
    expression = replace(given, term=term, place=place, definitions=definitions)
    if term.constant is not None and not math.isfinite(term.constant):
        raise expression._not_finite(term.constant, "")
    return expression


def as_number(value: Any, place: str, define: Mapping[str, Any] | None = None) -> float:
    """Return the value of a number, or of a formula of defined names."""
    if not isinstance(value, str):
        return finite(value, place)
    expression = as_expression(value, place, define)
    if expression.constant is None:
        raise InputError(f"{place} must be a number, but {shown(value)} uses {listed(sorted(expression.variables))}.")
    return expression.constant


def depends(*formulas: Expression) -> bool:
    """Return whether any of the formulas reads the solution."""
    return any(formula.variables.intersection(SCALAR_FIELDS) for formula in formulas)
