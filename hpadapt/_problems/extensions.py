"""What turns the stationary scalar equation into another kind of problem. Users give each as a table."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any

from hpadapt._checks import as_tuple, choice, positive, table, whole
from hpadapt._errors import InputError
from hpadapt._problems.expression import Expression, as_expression, as_number
from hpadapt._problems.material import ELASTIC_KEYS, as_coefficients

MOST_EIGENVALUES = 1000


def _keys(kind: Any, given: Any) -> dict[str, Any]:
    """Return the checked table for the dataclass `kind`."""
    required = [field.name for field in fields(kind) if field.default is MISSING]
    known = [field.name for field in fields(kind)]
    return table(vars(given) if isinstance(given, kind) else given, kind.__name__.lower(), known, required)


@dataclass(frozen=True)
class Obstacle:
    """Bounds on u. With a `penalty` they are soft; without, they hold to the tolerance."""

    lower: Expression | None = None
    upper: Expression | None = None
    penalty: float | None = None

    @classmethod
    def of(cls, given: Any, define: Mapping[str, Any]) -> "Obstacle":
        """Return the checked data of a table."""
        keys = _keys(cls, given)
        penalty = keys.pop("penalty", None)
        if not keys:
            raise InputError("obstacle needs lower, upper or both.")
        if penalty is not None:
            penalty = positive(as_number(penalty, "obstacle.penalty", define), "obstacle.penalty")
        bounds = {key: as_expression(bound, f"obstacle.{key}", define) for key, bound in keys.items()}
        return cls(bounds.get("lower"), bounds.get("upper"), penalty)


@dataclass(frozen=True)
class Time:
    """The span from 0 to `end`, the state at 0, and the rising times at which the solution is kept."""

    end: float
    initial: Expression
    save: tuple[float, ...] = ()
    method: str = "sdirk"

    @classmethod
    def of(cls, given: Any, define: Mapping[str, Any]) -> "Time":
        """Return the checked data of a table."""
        keys = _keys(cls, given)
        end = positive(as_number(keys["end"], "time.end", define), "time.end")
        save = sorted({as_number(time, "time.save", define) for time in as_tuple(keys.get("save", ()))})
        for time in save:
            if not 0 <= time <= end:
                raise InputError(f"time.save has {time:g}; its times must be from 0 to the end, {end:g}.")
        method = choice(keys.get("method", cls.method), "time.method", ("sdirk", "euler"))
        return cls(end, as_expression(keys["initial"], "time.initial", define), tuple(save), method)


@dataclass(frozen=True)
class Eigen:
    """How many of the lowest eigenvalues are wanted."""

    count: int = 1

    @classmethod
    def of(cls, given: Any, define: Mapping[str, Any]) -> "Eigen":
        """Return the checked data of a table."""
        count = as_number(_keys(cls, given).get("count", 1), "eigen.count", define)
        return cls(whole(count, "eigen.count", 1, MOST_EIGENVALUES))


@dataclass(frozen=True)
class Elasticity:
    """Linear elasticity. A coefficient may be a dict by region, or None if every region gives its own."""

    young: Any = None
    poisson: Any = None
    plane: str = "strain"
    force: Any = None

    @classmethod
    def of(cls, given: Any, define: Mapping[str, Any]) -> "Elasticity":
        """Return the checked data of a table."""
        keys = _keys(cls, given)
        plane = choice(keys.pop("plane", cls.plane), "elasticity.plane", ("strain", "stress"))
        return cls(plane=plane, **as_coefficients(keys, "elasticity.", define))

    @property
    def coefficients(self) -> dict[str, Any]:
        """The material data that were given, by key."""
        return {key: getattr(self, key) for key in ELASTIC_KEYS if getattr(self, key) is not None}
