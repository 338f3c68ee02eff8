"""Boundary conditions.

`on` is a boundary name, a list of names, a predicate `f(x, y)` or a shapely geometry, and `where` is a condition in
x and y. A point must meet both; with neither, the whole boundary is meant. `label` names what the entry selects.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from hpadapt._checks import assign
from hpadapt._errors import InputError
from hpadapt._problems.expression import Expression, as_expression, unresolved
from hpadapt._problems.selector import Selecting


@dataclass(frozen=True)
class Condition(Selecting):
    """A boundary condition. The fields that `_keys` names hold Expressions."""

    _keys: ClassVar[tuple[str, ...]] = ("value",)
    _elastic: ClassVar[bool] = False
    if TYPE_CHECKING:  # each condition puts `on` after its own data

        @property
        def on(self) -> Any: ...

    def __post_init__(self) -> None:
        assign(self, **{key: unresolved(value, self._place(key)) for key, value in self._given().items()})
        self._check_selection(self.on, self._kind)

    @property
    def _kind(self) -> str:
        """The condition's key in a problem file."""
        return type(self).__name__.lower()

    @property
    def _expressions(self) -> list[Expression]:
        """The condition's data."""
        return list(self._given().values())

    def _given(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self._keys}

    def _place(self, key: str) -> str:
        return f"{self._kind}.{key}" if len(self._keys) > 1 else self._kind

    def _defined(self, place: str, define: Mapping[str, Any]) -> Self:
        """Return the condition as the entry `place` of a problem with these definitions."""
        data: dict[str, Any] = {
            key: as_expression(value, f"{place}: {self._place(key)}", define) for key, value in self._given().items()
        }
        return replace(self, **data)


@dataclass(frozen=True)
class Dirichlet(Condition):
    """The condition `u = value`, `on` a boundary name, a predicate `f(x, y)` or a shapely geometry.

    `where` narrows the selection by a formula such as "x < 0", and `label` names it for quantities.
    """

    value: Any
    on: Any = None


@dataclass(frozen=True)
class Neumann(Condition):
    """The condition `(diffusion*grad(u)).n = value`, with n outward. It selects as `Dirichlet` does."""

    value: Any
    on: Any = None


@dataclass(frozen=True)
class Robin(Condition):
    """The condition `(diffusion*grad(u)).n + coefficient*u = value`. It selects as `Dirichlet` does."""

    _keys = ("coefficient", "value")
    coefficient: Any
    value: Any
    on: Any = None


@dataclass(frozen=True)
class Displacement(Condition):
    """Prescribed displacements `u` along x and `v` along y. One that is None is free of traction."""

    _keys = ("u", "v")
    _elastic = True
    u: Any = None
    v: Any = None
    on: Any = None

    def _given(self) -> dict[str, Any]:
        given = {key: value for key, value in super()._given().items() if value is not None}
        if not given:
            raise InputError("displacement needs u, v or both.")
        return given


@dataclass(frozen=True)
class Traction(Condition):
    """A force per area, with components `x` and `y`."""

    _keys = ("x", "y")
    _elastic = True
    x: Any
    y: Any
    on: Any = None


@dataclass(frozen=True)
class Pressure(Condition):
    """A force per area against the outward normal."""

    _elastic = True
    value: Any
    on: Any = None
