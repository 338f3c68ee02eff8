"""A run from its start to its result, with the outputs that are written on the way."""

import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from hpadapt._errors import InputError
from hpadapt._io.output import LiveOutputs
from hpadapt._io.paraview import lean
from hpadapt._io.problem_tables import tables_of
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._result import Details, Result
from hpadapt._resume import resumed_run, resumed_time
from hpadapt._solvers.drivers import run_for
from hpadapt._solvers.method import Outcome, Record, Run
from hpadapt._strategies.step import Step
from hpadapt._threads import serial_blas

OnStep = Callable[[Record], None]
_T = TypeVar("_T")


def run(
    problem: Problem,
    mesh: Mesh | Result,
    settings: Settings,
    on_step: OnStep | None = None,
    outputs: Sequence[Path] = (),
) -> Result:
    """Solve, report each step as it ends, and write the outputs. Earlier steps go to disk and are not kept."""
    with LiveOutputs(outputs, settings, resumed_time(problem, mesh, settings)) as live:
        result = last_result(Computation(problem, mesh, settings, on_step, live).steps())
        _despite_interrupt(lambda: live.finish(result))
    return result


class Computation:
    """Makes a result of the steps of a run."""

    def __init__(
        self,
        problem: Problem,
        start: Any,
        settings: Settings,
        on_step: OnStep | None = None,
        live: LiveOutputs | None = None,
    ) -> None:
        for given, kind in (problem, Problem), (start, Result if isinstance(start, Result) else Mesh):
            if not isinstance(given, kind):
                raise InputError(
                    f"expected a {kind.__name__}, not {type(given).__name__}; call solve(problem, mesh, ...)"
                )
        self._problem, self._start, self._settings, self._on_step, self._live = problem, start, settings, on_step, live
        self._tables = tables_of(problem)
        self._frames: list[tuple[float, Any]] = []
        self._history: list[Record] = []
        self._kept: Any = None  # the solution of the last frame

    def steps(self) -> Generator[Step, None, None]:
        self._started = time.perf_counter()
        self._run = self._new_run()
        steps = self._run.steps(self._report)
        with serial_blas():
            step = next(steps)
        while self._run.outcome is None:
            try:
                self._keep(step)
                if self._live and self._live.checkpoints:
                    self._live.checkpoint(self._so_far(step))
                yield step
                with serial_blas():
                    step = next(steps)
            except KeyboardInterrupt as interrupt:  # the run knows its best result
                step = steps.throw(interrupt)
        outcome = self._run.outcome
        yield replace(step, result=_despite_interrupt(lambda: self._result(step, outcome)))

    def _new_run(self) -> Run:
        if not isinstance(self._start, Result):
            return run_for(self._problem, self._start, self._settings, self._started)
        return resumed_run(self._problem, self._start, self._settings, self._started)

    def _report(self, record: Record) -> None:
        while record.time is not None and self._history and (self._history[-1].time or 0) >= record.time:
            self._history.pop()  # a new pass over the same times replaces the one before
        self._history.append(record)
        if self._live and self._live.checkpoints and (step := self._run.between()):
            self._live.checkpoint(self._so_far(step))
        if self._on_step:
            self._on_step(record)

    def _keep(self, step: Step) -> None:
        if step.solution is not self._kept:
            at = (self._frames[-1][0] + 1 if self._frames else 0) if step.time is None else step.time
            frame = step.solution._frame(step.indicators)
            if self._live:
                self._live.add(at, frame)
            self._frames = [*([] if self._live else self._frames), (at, lean(frame))]
            self._kept = step.solution

    def _details(self, step: Step) -> Details:
        frames = [
            *self._frames[:-1],
            (self._frames[-1][0] if self._frames else 0, step.solution._frame(step.indicators)),
        ]
        return Details(self._tables, self._settings.tol, self._settings.goal, frames, step.spectra, self._run.passes())

    def _so_far(self, step: Step) -> Result:
        message = "the run had not ended when this was stored; the error figure is not verified"
        seconds = time.perf_counter() - self._started
        history = self._history or [Record(step.unknowns, len(step.mesh), step.error_estimate, seconds, step.time)]
        state = step.error_estimate, None, step.unknowns, step.mesh, step.solution, history
        return Result("limit", message, *state, seconds, {}, time=step.time, _run=self._details(step))

    def _result(self, step: Step, outcome: Outcome) -> Result:
        last, problem, seconds = outcome.approximation, self._problem, time.perf_counter() - self._started
        self._keep(step)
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
            **{"time": step.time} | last.extras,
            _run=self._details(step),
        )


def last_result(steps: Generator[Step, None, None]) -> Result:
    step = next(steps)
    while step.result is None:
        try:
            step = next(steps)
        except KeyboardInterrupt as interrupt:
            step = steps.throw(interrupt)
    return step.result


def _despite_interrupt(action: Callable[[], _T]) -> _T:
    """Do what hands over a finished run. One Ctrl-C must not lose that; a second one does."""
    try:
        return action()
    except KeyboardInterrupt:
        return action()
