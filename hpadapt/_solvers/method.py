"""What the loop asks of a method, and what it gives back."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from hpadapt._arrays import Floats, Ints
from hpadapt._solvers.passes import Passes
from hpadapt._strategies.step import Insight, Step

Status = Literal["converged", "limit", "stalled"]
INTERRUPTED = "interrupted"


class Stop(Exception):
    """A method cannot, or must not, go on."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


def stop_for(error: BaseException) -> Stop:
    """Return the stop for a `Stop`, a `MemoryError` or a `KeyboardInterrupt`."""
    if isinstance(error, Stop):
        return error
    return Stop("limit", "the memory ran out" if isinstance(error, MemoryError) else INTERRUPTED)


def round_off_stop(figure: float) -> Stop:
    """Return the stop for a relative error that round-off keeps from falling."""
    if figure < 1e-3:
        return Stop("stalled", "the error has reached the level of round-off; ask for a larger tolerance")
    return Stop(
        "stalled",
        "round-off swamps the solution; the problem is nearly singular (as at a resonance), or the solution varies too "
        "little for its size, or the goal is zero and needs an atol",
    )


@dataclass(frozen=True, eq=False)
class Approximation:
    """A solution with its absolute error indicators, shape (element,).

    The error figure is `(error/norm)**power`; a goal and an eigenvalue have power 2. `noise` is the error that
    round-off alone causes. `fault` says why no verification can succeed, if that is known.
    """

    mesh: Any
    solution: Any
    unknowns: int
    errors: Floats
    norm: float
    noise: float
    power: int = 1
    insight: Insight | None = None
    fault: str | None = None
    extras: dict[str, Any] = field(default_factory=dict)

    @property
    def scale(self) -> float:
        """By what factor the indicators are known to overstate the error."""
        return self.insight.spectrum.scale if self.insight else 1.0


@dataclass(frozen=True, eq=False)
class Verdict:
    """A verified absolute error, and its parts by element. A `guaranteed` one is an upper bound.

    Where that bound is loose, `estimate` is a sharper figure from another check.
    """

    error: float
    parts: Floats
    guaranteed: bool = False
    estimate: float | None = None


class Method(Protocol):
    """A discretisation that holds its present mesh. Any of these may raise `Stop`."""

    def solve(self) -> Approximation:
        """Solve and estimate on the present mesh."""

    def verify(self) -> Verdict:
        """Check the last solution by other means than its indicators."""

    def refine(self, step: Step, marked: Ints) -> None:
        """Refine the marked elements."""


@dataclass(frozen=True)
class Record:
    """One step of a run. `seconds` counts from the run's start."""

    unknowns: int
    elements: int
    error_estimate: float
    seconds: float
    time: float | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended, and with which approximation."""

    status: Status
    reason: str
    verified: bool
    approximation: Approximation
    error_estimate: float
    error_bound: float | None
    history: list[Record]

    @property
    def message(self) -> str:
        return self.reason if self.verified else f"{self.reason}; the error figure is not verified"


class Run(Protocol):
    """A whole computation. It sets `outcome` before it yields its last step."""

    outcome: Outcome | None

    def passes(self) -> Passes | None:
        """Return what is needed, beside the mesh, to go on from here."""

    def between(self) -> Step | None:
        """Return the step that was last reported, if it is one that `steps` does not yield."""

    def steps(self, report: Callable[[Record], None] | None = None) -> Generator[Step, None, None]: ...
