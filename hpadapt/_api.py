"""The entry points `solve` and `adapt`, and the result that they give."""

import time
import warnings
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

from hpadapt._errors import AccuracyWarning, InputError
from hpadapt._io.output import write_result
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._solvers.drivers import run_for
from hpadapt._solvers.loop import Outcome, Record
from hpadapt._strategies.step import Step


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The end of a run.

    status
        "converged", "limit" or "stalled"; `message` says why.
    error_estimate, error_bound
        Relative, like the tolerance. The bound is guaranteed, and None where the problem has none.
    history
        Per step: `unknowns`, `elements`, `error_estimate` and `seconds`.
    """

    status: str
    message: str
    error_estimate: float
    error_bound: float | None
    unknowns: int
    mesh: Any
    solution: Any
    history: list[Record]
    seconds: float
    quantities: dict[str, float]
    true_error: float | None = None
    eigenvalues: Any = None
    modes: Any = None
    contact: Any = None
    _frames: list[tuple[float, Any]] = field(default_factory=list)

    def write(self, path: str | PathLike[str]) -> None:
        """Write `.vtu` (the solution), `.pvd` (every step), `.csv` (the history) or a mesh format of meshio."""
        write_result(self, path)

    def __repr__(self) -> str:
        kind = "estimate" if self.error_bound is None else "bound"
        return f"<Result {self.status}: error {kind} {self.error_estimate:.2g} with {self.unknowns} unknowns>"


def solve(problem: Problem, mesh: Mesh, **settings: Any) -> Result:
    """Refine `mesh` until the solution of `problem` meets the tolerance. Warn if it does not.

    The settings are `tol`, `atol`, `goal`, `degree`, `max_degree`, `max_unknowns`, `max_steps`, `max_seconds`,
    `marking`, `decision`, `estimator`, `alpha`, `quadrature`, `coupling` and `method`.
    """
    result = run(problem, mesh, Settings.checked(**settings))
    _warn_if_missed(result)
    return result


def adapt(problem: Problem, mesh: Mesh, **settings: Any) -> Iterator[Step]:
    """Yield each step of `solve`. The last one holds the `result`."""

    def warned(steps: Iterator[Step]) -> Iterator[Step]:
        for step in steps:
            if step.result:
                _warn_if_missed(step.result)
            yield step

    return warned(_steps(problem, mesh, Settings.checked(**settings)))


def run(problem: Problem, mesh: Mesh, settings: Settings, on_step: Callable[[Record], None] | None = None) -> Result:
    """Solve, and report each step as it ends."""
    *_, last = (step for step in _steps(problem, mesh, settings, on_step) if step.result)
    return last.result


def _steps(
    problem: Problem, mesh: Mesh, settings: Settings, on_step: Callable[[Record], None] | None = None
) -> Generator[Step, None, None]:
    for given, kind in (problem, Problem), (mesh, Mesh):
        if not isinstance(given, kind):
            raise InputError(f"expected a {kind.__name__}, not {type(given).__name__}; call solve(problem, mesh, ...)")
    started = time.perf_counter()
    loop = run_for(problem, mesh, settings, started)
    frames: list[tuple[float, Any]] = []
    for step in loop.steps(on_step):
        frames.append((len(frames) if step.time is None else step.time, step.solution._frame(step.indicators)))
        yield replace(step, result=_result(problem, loop.outcome, frames, started)) if loop.outcome else step


def _result(problem: Problem, outcome: Outcome, frames: list[tuple[float, Any]], started: float) -> Result:
    last, seconds = outcome.approximation, time.perf_counter() - started
    return Result(
        outcome.status,
        outcome.message,
        outcome.error_estimate,
        outcome.error_bound,
        last.unknowns,
        last.mesh,
        last.solution,
        outcome.history,
        seconds,
        {name: last.solution._measure(quantity) for name, quantity in problem.quantities.items()},
        None if problem.exact is None else last.solution._true_error(problem.exact),
        _frames=frames,
        **last.extras,
    )


def _warn_if_missed(result: Result) -> None:
    if result.status != "converged":
        text = f"the tolerance is not reached (error about {result.error_estimate:.2g}): {result.message}"
        warnings.warn(text, AccuracyWarning, stacklevel=3)
