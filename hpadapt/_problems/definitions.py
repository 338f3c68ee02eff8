"""Names for numbers and formulas, which may use each other in any order."""

import re
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from hpadapt._checks import finite, listed, shown, suggestion
from hpadapt._errors import InputError
from hpadapt._problems.functions import SCALAR_FIELDS, VARIABLES, function_term
from hpadapt._problems.parser import NAME, parse, plain_signs
from hpadapt._problems.terms import CONNECTIVES, FUNCTIONS, Term, names_in, number, substituted

# The other variables exist only in some problems; elsewhere t may well be a thickness.
_RESERVED = ("x", "y", "pi", *SCALAR_FIELDS, *CONNECTIVES)


def term_of(value: Any, place: str) -> Term:
    """Return the term of a number, a formula or a function, with its names not yet looked up."""
    if isinstance(value, str):
        return parse(value, place)
    if callable(value):
        return function_term(value, place)
    if value is None or isinstance(value, bool | list | tuple | Mapping):
        raise InputError(f"{place} must be a number or a formula, not {shown(value)}.")
    return number(finite(value, place))


class Definitions(Mapping[str, Any]):
    """A checked, read-only `define` table. It maps each name to its value as it was given."""

    def __init__(self, given: Mapping[str, Any] | None = None) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError(f"define must be a table (a dict) of names and formulas, not {shown(given)}.")
        self._given = dict(given or {})
        for name in self._given:
            _check_name(name)
        parsed = {name: term_of(value, f"define.{name}") for name, value in self._given.items()}
        uses = {name: [used for used in names_in(term) if used in parsed] for name, term in parsed.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = listed(reversed(error.args[1])).replace(", ", " -> ")
            raise InputError(f"define: these names use each other in a circle: {circle}. Break it.") from None
        self._terms: dict[str, Term] = {}
        for name in order:
            self._terms[name] = self.resolved(parsed[name], f"define.{name}")

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> "Definitions":
        """Return `given` as checked definitions, without doing the work twice."""
        return given if isinstance(given, cls) else cls(given)

    def __getitem__(self, name: str) -> Any:
        return self._given[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)

    def __repr__(self) -> str:
        return repr(self._given)

    def __reduce__(self) -> tuple[Any, ...]:
        return Definitions, (self._given,)

    def resolved(self, term: Term, place: str) -> Term:
        """Return a term with the defined names replaced, so that only variables are left."""
        names = names_in(term)
        for name in names:
            if name not in self._given and name not in VARIABLES:
                raise InputError(f"{place}: unknown name {shown(name)}.{self._way_out(name)}")
        return substituted(term, self._terms) if any(name in self._given for name in names) else term

    def _way_out(self, name: str) -> str:
        if name in FUNCTIONS:
            return f" A function needs brackets: {name}(...)."
        near = " Write exp(1) for Euler's number." if name == "e" else suggestion(name, [*self, *VARIABLES, "pi"])
        return f"{near} Names other than the variables and pi go in define" + (
            f", which has {listed(self)}." if self else "."
        )


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(NAME, name) or plain_signs(name) != name:
        raise InputError(f"define: {shown(name)} is no name. Use letters, digits and _, and start with a letter.")
    if name in _RESERVED:
        raise InputError(f"define: {name!r} already has a meaning in formulas. Choose another name.")
