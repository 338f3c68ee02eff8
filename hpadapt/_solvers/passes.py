"""What a run in time needs to go on later, with its verification unbroken."""

from dataclasses import dataclass

from hpadapt._discretization.field import Field


@dataclass(frozen=True, eq=False)
class Pass:
    """Where a `March` stands. It has no field before its first step, and its level is a part of the tolerance."""

    field: Field | None
    time: float
    level: float
    rank: int


@dataclass(frozen=True, eq=False)
class Passes:
    """The coarser and the finer pass.

    verified, error
        The last saved time at which they agreed, or 0, and the largest error figure up to then.
    repeatable
        Whether the problem's own data lead to them from t = 0. They do not once a resumed run has changed the problem.
    """

    pair: tuple[Pass, Pass]
    verified: float
    error: float
    repeatable: bool
