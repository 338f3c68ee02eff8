"""Which part of the boundary or the domain an entry applies to."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any

from hpadapt._checks import as_tuple, assign, shown
from hpadapt._errors import InputError
from hpadapt._problems.expression import Expression, as_expression, unresolved


@dataclass(frozen=True)
class Selector:
    """What an entry selects: the points that meet all of these.

    place
        The words by which messages call the entry.
    names
        Any one of them will do; with none, no name is asked for.
    conditions, predicates
        Formulas, whose comparisons can allow for round-off, and Python functions, which cannot.
    geometry
        A shapely geometry, or None.
    """

    place: str
    names: tuple[str, ...] = ()
    conditions: tuple[Expression, ...] = ()
    predicates: tuple[Expression, ...] = ()
    geometry: Any = None
    label: str | None = None

    @property
    def by_position(self) -> bool:
        """Whether the coordinates of a point matter."""
        return bool(self.conditions or self.predicates) or self.geometry is not None


@dataclass(frozen=True)
class Selecting:
    """The keywords that boundary conditions and regions share, besides `on`."""

    _: KW_ONLY
    where: Any = None
    label: str | None = None

    def _check_selection(self, on: Any, place: str) -> None:
        if self.where is not None:
            assign(self, where=unresolved(self.where, f"{place}: where"))
        if self.label is not None and (not isinstance(self.label, str) or self.label.strip() in ("", "all")):
            raise InputError(f"{place}: label must be a name other than 'all', not {shown(self.label)}.")
        if not (on is None or callable(on) or _is_geometry(on)):
            as_names(on, f"{place}: on")


def as_name(value: Any, place: str) -> str:
    """Return the name of a boundary or region; an unnamed tag goes by its number."""
    if isinstance(value, str) or (
        isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 2**64
    ):
        return str(value)
    raise InputError(f"{place} must be a name or the number of a tag, not {shown(value)}.")


def as_names(value: Any, place: str) -> tuple[str, ...]:
    """Return one name, or a list of them, as a tuple."""
    names = tuple(as_name(name, place) for name in as_tuple(value))
    if not names:
        raise InputError(f"{place} is an empty list. Give at least one name.")
    return names


def selector_of(on: Any, entry: Selecting, place: str, define: Mapping[str, Any]) -> Selector:
    """Return the selector of an entry's `on`, `where` and `label`."""
    given = {"on": on if callable(on) else None, "where": entry.where}
    tests = [as_expression(test, f"{place}: {key}", define) for key, test in given.items() if test is not None]
    conditions = tuple(test for test in tests if test.text is not None or test.constant is not None)
    for test in conditions:
        if not test.term.logical and test.constant not in (0, 1):
            raise InputError(f"{test.place} must be a condition such as 'x == 0' or 'y < 1', not {shown(test)}.")
    geometry = on if _is_geometry(on) else None
    names = () if on is None or callable(on) or geometry is not None else as_names(on, place)
    return Selector(place, names, conditions, tuple(t for t in tests if t not in conditions), geometry, entry.label)


def _is_geometry(value: object) -> bool:
    return type(value).__module__.startswith("shapely") and hasattr(value, "geom_type")
