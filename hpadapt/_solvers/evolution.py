"""A problem in time. Two independent passes go to each saved time, and their distance verifies the finer one."""

import time
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpadapt._arrays import Floats, Ints, frozen
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.field import Field
from hpadapt._discretization.space import Space
from hpadapt._discretization.timeline import Timeline
from hpadapt._discretization.transfer import separations
from hpadapt._errors import InputError
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._solvers.march import March, Task
from hpadapt._solvers.method import Approximation, Outcome, Record, Stop
from hpadapt._solvers.position import Position
from hpadapt._solvers.schemes import EULER, FOURTH, SECOND
from hpadapt._solvers.stride import Stride
from hpadapt._strategies.step import Step

_FIRST = 0.7  # the level of the coarser pass, as a part of the tolerance
_RATIO = 4  # of the levels of the two passes
_MOST_REPEATS = 6  # per saved time

Report = Callable[[Record], None]


class _Reached(NamedTuple):
    stride: Stride
    figure: float
    history: list[Record]
    verified: bool = False


class Evolution:
    """Yields a step at each saved time and at the end. It holds a few solutions, however many steps it takes."""

    def __init__(self, problem: Problem, binding: Binding, degrees: Ints, settings: Settings, started: float) -> None:
        scheme = EULER if problem.time.method == "euler" else SECOND if problem.obstacle else FOURTH
        self.outcome: Outcome | None = None
        self._task = Task(scheme, settings, problem.define, started)
        self._times = sorted({*problem.time.save, problem.time.end})
        self._timeline = Timeline(problem, binding, int(degrees.max()) + 2, settings.tol)
        self._layout, self._degrees = binding.layout, degrees
        self._field: Field | None = None
        self._from, self._inherited, self._index = 0.0, 0.0, 0
        self._furthest: _Reached | None = None
        self._reported: _Reached | None = None
        self._miss: Stop | None = None

    def resume(self, field: Field, time: float, error: float) -> None:
        """Start from a field at a time. No later figure falls below its relative `error`."""
        start, origin = self._layout, field.layout.ancestors(self._layout)
        if origin is None or time >= self._times[-1]:
            raise InputError(f"the result to resume is at t = {time:g}; give a later time.end, and the same regions")
        self._layout = replace(field.layout, origin=origin, boundaries=start.boundaries, regions=start.regions)
        self._field, self._degrees = replace(field, layout=self._layout), field.degrees
        self._from, self._inherited, self._times = time, error, [t for t in self._times if t > time]

    @property
    def latest(self) -> Step | None:
        """The time step that was last reported."""
        return self._reported and self._step(self._reported)

    def steps(self, report: Report | None = None) -> Generator[Step, None, None]:
        try:
            level = _FIRST * self._task.settings.tol
            self._passes = self._march(level, 0), self._march(level / _RATIO, 1)
            for target in self._times:
                with np.errstate(over="ignore", invalid="ignore"):  # each step is checked
                    self._furthest = self._verified(target, report) if target else self._initial()
                if target < self._times[-1]:
                    yield self._step(self._furthest)
                    self._index += 1
            stop = self._miss or Stop("converged", "the tolerance is met")
        except (Stop, KeyboardInterrupt, MemoryError) as error:
            if self._furthest is None and isinstance(error, KeyboardInterrupt):
                raise
            reason = "interrupted" if isinstance(error, KeyboardInterrupt) else "the memory ran out"
            stop = error if isinstance(error, Stop) else Stop("limit", reason)
            if self._furthest is None:
                raise InputError(f"the first time step fails: {stop}") from None
            doubt = "" if self._furthest.verified else ", and its error figure is not verified"
            stop = Stop(stop.status, f"{stop}; the solution is that at t = {self._furthest.stride.end:g}{doubt}")
        yield self._finish(stop)

    def _march(self, level: float, rank: int) -> March:
        degrees = np.minimum(self._degrees + min(rank, 2) * (self._degrees > 1), self._task.settings.max_degree)
        start = Position.start(self._timeline, Space(self._layout, degrees), self._field, self._from)
        return March(self._task, start.admissible(), level, rank)

    def _initial(self) -> _Reached:
        stride = self._passes[0].initial()
        return _Reached(stride, min(self._figure(stride, np.array([stride.space_error, 0])), 1), [])

    def _verified(self, target: float, report: Report | None) -> _Reached:
        """Bring both passes to a time, and repeat them from the start at lower levels until they agree."""
        tol, floors = self._task.settings.tol, self._passes[0].forecast(target)
        for repeat in range(_MOST_REPEATS + 1):
            first = self._advance(self._passes[0], target, floors, report)
            second = self._advance(self._passes[1], target, first.sizes, report)
            norms = self._timeline.equation.at(second.instant.time), self._timeline.storage.at(second.instant.time)
            errors, floors = separations(second.field, first.field, norms), second.sizes
            # The passes can agree by chance, so the last step's own estimates count as well.
            errors[0] = max(errors[0], 1.2 * np.hypot(second.space_error, second.time_errors[0]))
            figure = self._figure(second, errors)
            if figure <= tol or self._miss:
                break
            if repeat == _MOST_REPEATS or (errors <= np.maximum(tol * floors, 10 * second.round_off)).all():
                remedy = "ask for a larger tolerance, or give an atol if the solution nearly vanishes then"
                self._miss = Stop("stalled", f"at t = {target:g} the error stays at {figure:.2g}; {remedy}")
                break
            self._furthest = _Reached(second, figure, self._passes[1].history, True)
            self._tighten(first, second, figure)
        return _Reached(second, max(figure, self._inherited), self._passes[1].history, True)

    def _tighten(self, first: Stride, second: Stride, figure: float) -> None:
        """Choose the next two passes. The finer one takes the place of the coarser, if it is fine enough for that."""
        (coarse, fine), tol = self._passes, self._task.settings.tol
        # A pass that expected a far larger solution was too lax for that reason alone.
        misled = [stride.aim.floors[0] > 3 * second.sizes[0] for stride in (first, second)]
        level = coarse.level * (1 if misled[0] else max(0.7 * tol / figure, 1e-2))
        coarse = fine if 0.7 * fine.level <= level and not misled[1] else self._march(level, coarse.rank)
        self._passes = coarse, self._march(coarse.level / _RATIO, coarse.rank + 1)

    def _advance(self, march: March, target: float, floors: Floats, report: Report | None) -> Stride:
        try:
            for stride, record in march.to(target, floors):
                self._reported = _Reached(stride, max(record.error_estimate, self._inherited), march.history)
                if self._furthest is None or stride.end > self._furthest.stride.end:
                    self._furthest = self._reported
                if report:
                    report(record)
        finally:
            if self._furthest is None and march.stride:
                self._furthest = _Reached(march.stride, 0.0, [])
        assert march.stride
        return march.stride

    def _figure(self, stride: Stride, errors: Floats) -> float:
        """Return the larger of the relative errors in energy and in L2; the first cannot see a wrong constant."""
        settings, noise = self._task.settings, stride.round_off[0]
        if settings.atol is None:  # round-off excuses only a solution that is nothing but round-off
            excused = np.array([10 * noise * (stride.sizes[0] <= noise), 0])
        else:
            excused = settings.atol * np.array([1, np.sqrt(self._timeline.end)])
        sizes = np.maximum(stride.sizes, excused / settings.tol)
        return float(np.where(sizes > 0, errors / np.where(sizes > 0, sizes, 1), errors > 0).max())

    def _step(self, reached: _Reached) -> Step:
        stride, tol = reached.stride, self._task.settings.tol
        mesh, solution = Mesh(stride.field.layout, stride.field.degrees), stride.solution(tol, self._task.define)
        indicators, unknowns = frozen(stride.present.errors / (stride.sizes[0] or 1)), stride.stepper.assembly.unknowns
        return Step(self._index, mesh, solution, indicators, reached.figure, tol, unknowns, tol, None, time=stride.end)

    def _finish(self, stop: Stop) -> Step:
        assert self._furthest
        stride, figure, history, verified = self._furthest
        if not verified:  # between saved times a mesh serves the next one, and not the present
            figure = max(figure, self._figure(stride, np.array([np.linalg.norm(stride.present.errors), 0])))
        step = self._step(self._furthest._replace(figure=figure))
        parts = step.mesh, step.solution, step.unknowns, stride.present.errors, stride.sizes[0], stride.round_off[0]
        last = Approximation(*parts, extras={"contact": getattr(step.solution, "contact", None)})
        record = Record(step.unknowns, len(step.mesh), figure, time.perf_counter() - self._task.started, step.time)
        earlier = [entry for entry in history if (entry.time or 0) < stride.end]
        self.outcome = Outcome(stop.status, stop.reason, last, figure, None, [*earlier, record])
        return step
