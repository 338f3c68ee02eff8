"""A problem: the equation, its regions and boundary conditions, and what to report. It knows no mesh."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from hpadapt._checks import as_tuple, assign, shown
from hpadapt._errors import InputError
from hpadapt._problems.conditions import Condition
from hpadapt._problems.definitions import Definitions
from hpadapt._problems.expression import as_expression
from hpadapt._problems.extensions import Eigen, Elasticity, Obstacle, Time
from hpadapt._problems.material import (
    DEFAULTS,
    ELASTIC_KEYS,
    MANUFACTURED,
    Elastic,
    Material,
    as_coefficients,
    expressions_in,
    manufactured_source,
)
from hpadapt._problems.quantities import as_quantities
from hpadapt._problems.selector import Selecting, Selector, selector_of

_EXTENSIONS: dict[str, Any] = {"obstacle": Obstacle, "time": Time, "eigen": Eigen, "elasticity": Elasticity}


@dataclass(frozen=True)
class Region(Selecting):
    """A part of the domain with coefficients of its own; those left out are the problem's.

    `on` is a region name, a list of names, a predicate `f(x, y)` or a shapely geometry. `where` narrows it by a
    formula such as "x < 0", and `label` names it for quantities. The first region that matches a point wins.
    """

    on: Any = None
    _: KW_ONLY
    diffusion: Any = None
    advection: Any = None
    reaction: Any = None
    source: Any = None
    capacity: Any = None
    young: Any = None
    poisson: Any = None
    plane: Any = None
    force: Any = None

    def __post_init__(self) -> None:
        self._check_selection(self.on, "region")

    @property
    def _coefficients(self) -> dict[str, Any]:
        """The coefficients that were given, by key."""
        return {key: getattr(self, key) for key in (*DEFAULTS, *ELASTIC_KEYS) if getattr(self, key) is not None}


@dataclass(frozen=True, eq=False)
class Problem:
    """The equation `capacity*du/dt - div(diffusion*grad(u)) + advection.grad(u) + reaction*u = source`.

    A coefficient is a number, a formula, a vectorised `f(x, y)`, or a dict from region name to one of those.
    `diffusion` may be a symmetric matrix of them, and `advection` is a vector.

    boundary, regions
        Lists of conditions and of `Region`s. The first entry that matches wins; other boundary is insulated.
    define
        Names for numbers and formulas, which every formula of the problem may use.
    quantities
        Names for `{"value": "u", "at": [x, y]}`, `{"integral": "2*u"}` or `{"flux": "left"}`. An integral may have
        a "region" or a "boundary".
    exact
        The exact solution, for a true error. With it, `source="manufactured"` derives the source.
    obstacle, time, eigen, elasticity
        Dicts with the keys of these tables in a problem file.
    """

    diffusion: Any = 1
    advection: Any = None
    reaction: Any = 0
    source: Any = 0
    boundary: Any = ()
    _: KW_ONLY
    capacity: Any = 1
    regions: Any = ()
    define: Any = None
    quantities: Any = None
    exact: Any = None
    title: str = ""
    obstacle: Any = None
    time: Any = None
    eigen: Any = None
    elasticity: Any = None
    _boundary_selectors: tuple[Selector, ...] = field(init=False, repr=False)
    _region_selectors: tuple[Selector, ...] = field(init=False, repr=False)
    _region_coefficients: tuple[dict[str, Any], ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.title, str):
            raise InputError(f"title must be text, not {shown(self.title)}.")
        define = Definitions.of(self.define)
        assign(self, define=define, **as_coefficients({key: getattr(self, key) for key in DEFAULTS}, "", define))
        assign(self, quantities=as_quantities({} if self.quantities is None else self.quantities, define))
        if self.exact is not None:
            assign(self, exact=as_expression(self.exact, "exact.u", define))
        for key, kind in _EXTENSIONS.items():
            if getattr(self, key) is not None:
                assign(self, **{key: kind.of(getattr(self, key), define)})
        conditions = _entries(self.boundary, "boundary", Condition, "Dirichlet(0)")
        regions = _entries(self.regions, "region", Region, "Region('steel', diffusion=50)")
        assign(
            self,
            boundary=tuple(entry._defined(place, define) for place, entry in conditions.items()),
            regions=tuple(regions.values()),
            _boundary_selectors=tuple(selector_of(e.on, e, place, define) for place, e in conditions.items()),
            _region_selectors=tuple(selector_of(e.on, e, place, define) for place, e in regions.items()),
            _region_coefficients=tuple(as_coefficients(e._coefficients, f"{p}: ", define) for p, e in regions.items()),
        )
        self._check_physics()
        self._check_sources()

    @property
    def _coefficients(self) -> dict[str, Any]:
        """The coefficients outside all `regions`, by key. Each may be a dict by region name."""
        return {key: getattr(self, key) for key in DEFAULTS} | (self.elasticity.coefficients if self.elasticity else {})

    def _material(self, chosen: Mapping[str, Any], dimension: int, axisymmetric: bool) -> Material:
        """Return the material with the chosen coefficients, and the defaults for the keys that are missing."""
        keys = _DEFAULT_COEFFICIENTS | dict(chosen)
        if keys["source"] == MANUFACTURED:
            keys["source"] = manufactured_source(keys, self.exact, dimension, axisymmetric)
        elastic = {key: keys.pop(key) for key in ELASTIC_KEYS if key in keys}
        if self.elasticity is None:
            return Material(**keys)
        for key in ("young", "poisson"):
            if key not in elastic:
                raise InputError(f"elasticity: {key} is missing in part of the domain. Give it in elasticity.")
        return Material(**keys, elastic=Elastic(**elastic))

    def _check_physics(self) -> None:
        """Refuse data that belong to the other of the two equations, which would be ignored."""
        elastic = self.elasticity is not None
        strays = [
            f"{selector.place}: {entry._kind}"
            for selector, entry in zip(self._boundary_selectors, self.boundary, strict=True)
            if entry._elastic != elastic
        ]
        for selector, given in zip(self._region_selectors, self._region_coefficients, strict=True):
            own = [key for key in given if not (key == "capacity" and self.eigen)]
            strays += [f"{selector.place}: {key}" for key in own if (key in ELASTIC_KEYS) != elastic]
        if elastic:
            strays += [
                key
                for key, default in DEFAULTS.items()
                if [entry.constant for entry in expressions_in(getattr(self, key))] != [default] * (default is not None)
                and not (key == "capacity" and self.eigen)  # the mass density
            ]
        if strays and elastic:
            raise InputError(f"{strays[0]} belongs to the scalar equation, which elasticity replaces. Remove one.")
        if strays:
            raise InputError(f"{strays[0]} belongs to elasticity. Add the table elasticity, or remove it.")
        if self.time and self.eigen:
            raise InputError("time and eigen exclude each other. Remove one of them.")

    def _check_sources(self) -> None:
        sources = [given.get("source") for given in (self._coefficients, *self._region_coefficients)]
        sources += [entry for source in sources if isinstance(source, Mapping) for entry in source.values()]
        if MANUFACTURED in sources and self.exact is None:
            raise InputError("source = 'manufactured' is derived from the exact solution. Give that as exact.u.")


_DEFAULT_COEFFICIENTS = as_coefficients(DEFAULTS, "", {})


def _entries(given: Any, word: str, kind: type, example: str) -> dict[str, Any]:
    """Return a list's entries by the words that messages use for them."""
    entries = {f"{word} {k}": entry for k, entry in enumerate(() if given is None else as_tuple(given), start=1)}
    for place, entry in entries.items():
        if not isinstance(entry, kind):
            raise InputError(f"{place} must be an entry such as {example}, not {shown(entry)}.")
    return entries
