"""A problem in time. Two independent passes go to each saved time, and their distance verifies the finer one."""

import time
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpadapt._arrays import Floats, Ints, frozen
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.space import Space
from hpadapt._discretization.timeline import Timeline
from hpadapt._discretization.transfer import separations
from hpadapt._errors import InputError
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._solvers.march import March, Task
from hpadapt._solvers.method import Approximation, Outcome, Record, Stop, stop_for
from hpadapt._solvers.passes import Pass, Passes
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
        self._starts = Pass(None, 0.0, _FIRST, 0), Pass(None, 0.0, _FIRST / _RATIO, 1)
        self._repeatable = True
        self._verified_until, self._largest_figure, self._index = 0.0, 0.0, 0
        self._furthest: _Reached | None = None
        self._reported: _Reached | None = None
        self._miss: Stop | None = None

    def resume(self, passes: Passes) -> None:
        """Go on with the passes of an earlier run. Both must stand before the next saved time."""
        self._starts = self._adopted(passes.pair[0]), self._adopted(passes.pair[1])
        self._verified_until, self._largest_figure, self._repeatable = passes.verified, passes.error, passes.repeatable
        self._times = [t for t in self._times if t > passes.verified or not passes.verified]

    def _adopted(self, stored: Pass) -> Pass:
        """Return a pass whose cells are cut from this run's, and have their names."""
        if stored.field is None:
            return stored
        ours, origin = self._layout, stored.field.layout.ancestors(self._layout)
        if origin is None:
            raise InputError("the result to resume has other regions or boundary parts; give the same, or start anew")
        layout = replace(
            stored.field.layout, roots=ours.roots, origin=origin, boundaries=ours.boundaries, regions=ours.regions
        )
        return replace(stored, field=replace(stored.field, layout=layout))

    def passes(self) -> Passes | None:
        """Return where the passes stand, unless a saved time has missed the tolerance."""
        pair = self._stored(self._passes[0]), self._stored(self._passes[1])
        return None if self._miss else Passes(pair, self._verified_until, self._largest_figure, self._repeatable)

    def _stored(self, march: March) -> Pass:
        position = march.position
        if march.stride and position.time > self._verified_until and position.time in self._times:
            position = march.stride.start  # the verification needs the last step itself
        field = None if position.fresh else position.field
        return Pass(field, position.time, march.level / self._task.settings.tol, march.rank)

    def between(self) -> Step | None:
        """Return the time step that was last reported, unless it ends at a saved time."""
        reported = self._reported
        return self._step(reported) if reported and reported.stride.end not in self._times else None

    def steps(self, report: Report | None = None) -> Generator[Step, None, None]:
        try:
            coarse, fine = (self._march(s.level * self._task.settings.tol, s.rank, s) for s in self._starts)
            self._passes = coarse, fine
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
            stop = stop_for(error)
            if self._furthest is None:
                raise InputError(f"the first time step fails: {stop}") from None
            stop = Stop(stop.status, f"{stop}; the solution is that at t = {self._furthest.stride.end:g}")
        yield self._finish(stop)

    def _march(self, level: float, rank: int, start: Pass | None = None) -> March:
        """Return a pass from a stored one, or else from the initial data."""
        layout, degrees, raised, field, time = self._layout, self._degrees, rank, None, 0.0
        if start and start.field:
            field, time = start.field, start.time
            layout, degrees, raised = field.layout, field.degrees, rank - start.rank
        degrees = np.minimum(degrees + min(raised, 2) * (degrees > 1), self._task.settings.max_degree)
        position = Position.start(self._timeline, Space(layout, degrees), field, time)
        return March(self._task, position.admissible(), level, rank)

    def _initial(self) -> _Reached:
        stride = self._march(_FIRST * self._task.settings.tol, 0).initial()
        return _Reached(stride, min(self._figure(stride, np.array([stride.space_error, 0])), 1), [])

    def _verified(self, target: float, report: Report | None) -> _Reached:
        """Bring both passes to a time, and repeat them from the start at lower levels until they agree."""
        tol, floors, before = self._task.settings.tol, self._passes[0].forecast(target), np.inf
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
            if not self._repeatable and figure > 0.9 * before:
                cause = "which the resumed result has brought along; solve from t = 0, or ask for a larger tolerance"
                self._miss = Stop("stalled", f"at t = {target:g} the error stays at {figure:.2g}, {cause}")
                break
            self._furthest, before = _Reached(second, figure, self._passes[1].history, True), figure
            self._tighten(first, second, figure)
        self._verified_until, self._largest_figure = target, max(self._largest_figure, figure)
        return _Reached(second, figure, self._passes[1].history, True)

    def _tighten(self, first: Stride, second: Stride, figure: float) -> None:
        """Choose the next two passes. The finer one takes the place of the coarser, if it is fine enough for that."""
        (coarse, fine), tol = self._passes, self._task.settings.tol
        # A pass that expected a far larger solution was too lax for that reason alone.
        misled = [stride.aim.floors[0] > 3 * second.sizes[0] for stride in (first, second)]
        level = coarse.level * (1 if misled[0] else max(0.7 * tol / figure, 1e-2))
        # Where t = 0 is out of reach, each pass keeps its own past, so that their distance still shows the error of it.
        starts = (None, None) if self._repeatable else self._starts
        promoted = self._repeatable and 0.7 * fine.level <= level and not misled[1]
        coarse = fine if promoted else self._march(level, coarse.rank, starts[0])
        self._passes = coarse, self._march(coarse.level / _RATIO, coarse.rank + 1, starts[1])

    def _advance(self, march: March, target: float, floors: Floats, report: Report | None) -> Stride:
        try:
            for stride, record in march.to(target, floors):
                self._reported = _Reached(stride, record.error_estimate, march.history)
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
        self.outcome = Outcome(stop.status, stop.reason, verified, last, figure, None, [*earlier, record])
        return step
