"""One pass through time, with steps and meshes chosen so that each step's lasting errors stay below a level."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.points import MASS
from hpadapt._discretization.space import Space
from hpadapt._mesh.coarsening import merged
from hpadapt._problems.settings import Settings
from hpadapt._solvers.loop import Loop
from hpadapt._solvers.method import INTERRUPTED, Outcome, Record, Stop
from hpadapt._solvers.position import Position
from hpadapt._solvers.schemes import EULER, Scheme
from hpadapt._solvers.spectral import Spectral
from hpadapt._solvers.stride import Aim, Stride, StrideModel
from hpadapt._strategies.decay import decay
from hpadapt._strategies.plans import Plan
from hpadapt._strategies.step import Step
from hpadapt._strategies.thinning import thinned

_MOST_STEPS = 100_000  # from one saved time to the next
_LOWEST = 3  # degree after coarsening, without obstacles
_SHORTEST = 1e-13  # step, as a part of the time
_REFINED = 0.5  # refinement goes so far below the level, so that a mesh lasts for some steps
_THINNED = 0.2  # and coarsening stays so far below it
_INITIAL_LIMITS = {"max_unknowns": 20_000, "max_steps": 20}  # rough initial data have no finite energy


@dataclass(frozen=True)
class Task:
    """What all passes of a run share. `started` is a reading of `time.perf_counter`."""

    scheme: Scheme
    settings: Settings
    define: Mapping[str, Any]
    started: float


class March:
    """A pass. One of higher `rank` takes shorter steps and higher degrees, even where its estimates see no need.

    stride
        The last step taken.
    """

    def __init__(self, task: Task, start: Position, level: float, rank: int) -> None:
        self.task, self.position, self.level, self.rank = task, start, level, rank
        self.stride: Stride | None = None
        self.history: list[Record] = []
        self._step, self._leapt = np.inf, -np.inf
        self._unthinned = self._leaps = 0

    def initial(self) -> Stride:
        """Return the initial data on a mesh of their own, as a step of no length."""
        settings = self.task.settings
        limits: dict[str, Any] = {name: min(most, getattr(settings, name)) for name, most in _INITIAL_LIMITS.items()}
        stride = Stride(self.position, 0.0, Aim(0.0, np.zeros(2)), self.task.scheme)
        stride, outcome = self._refined(stride, replace(settings, **limits))
        if outcome.reason == INTERRUPTED:
            raise KeyboardInterrupt
        return stride

    def forecast(self, target: float) -> Floats:
        """Return the norms at `target` from a few uncontrolled steps."""
        position, aim = self.position, Aim(target, np.zeros(2))
        stops = np.r_[position.stepper.timeline.stops, (position.time + target) / 2]
        for end in [*np.unique(stops[(stops > position.time) & (stops < target)]).tolist(), target]:
            stride = Stride(position, end, aim, self.task.scheme)
            position = stride.reached
        return np.nan_to_num(stride.sizes, posinf=0)

    def to(self, target: float, floors: Floats) -> Iterator[tuple[Stride, Record]]:
        """Step to a time at which the norms are expected to be `floors`."""
        settings, stops = self.task.settings, self.position.stepper.timeline.stops
        floors = np.maximum(floors, np.array([1, np.sqrt(stops[-1])]) * (settings.atol or 0) / settings.tol)
        aim, longest = Aim(target, floors, 1e-2 * self.level * floors[0]), (target - self.position.time) / 2**self.rank
        stops = np.r_[stops[stops < target * (1 - 10 * _SHORTEST)], target]
        for _ in range(_MOST_STEPS):
            if self.position.time >= target:
                return
            if settings.max_seconds is not None and self._seconds() >= settings.max_seconds and self.stride:
                raise Stop("limit", f"max_seconds = {settings.max_seconds:g} is reached")
            self._step = min(self._step, longest)
            self._thin(aim)
            stop = stops[min(np.searchsorted(stops, self.position.time + 10 * _SHORTEST * target), len(stops) - 1)]
            stride = self.stride = self._accepted(float(stop), aim)
            self.position, unknowns = stride.reached, stride.stepper.assembly.unknowns
            figure = stride.space_error / float(stride.references[0] or 1)
            self.history.append(Record(unknowns, len(stride.field.degrees), figure, self._seconds(), stride.end))
            yield stride, self.history[-1]
        raise Stop("limit", f"{_MOST_STEPS} time steps do not reach the next saved time; ask for a larger tolerance")

    def _accepted(self, stop: float, aim: Aim) -> Stride:
        """Shorten the next step, and refine its mesh, until both errors are small enough."""
        scheme, now = self.task.scheme, self.position.time
        while True:
            # Equal steps up to the stop share a factorisation.
            count = np.ceil((stop - now) * max(1 / self._step, 2 * self.position.stepper.growth) * (1 - 1e-9))
            stride = Stride(self.position, stop if count <= 1 else float(now + (stop - now) / count), aim, scheme)
            if not np.isfinite(stride.sizes).all():
                raise Stop("stalled", "the solution overflows; rescale the data")
            if self._time_excess(stride) <= 1 and stride.space_error > stride.allowed(self.level)[0]:
                stride = self._resolved(stride)
                self.position = stride.start
            excess = self._time_excess(stride)
            step, factor = stride.end - now, 0.85 * (excess + 1e-300) ** (-1 / scheme.local_order)
            if excess <= 1:
                if factor < 1:
                    self._step *= factor
                elif step * factor > 1.3 * self._step:
                    self._step = min(step * factor, 5 * self._step)
                return stride
            self._step = step * np.clip(factor**1.5, 0.05, 0.7)
            if self._step < _SHORTEST * max(now, 1e-6 * aim.time):
                return self._leap(stride.end, aim)

    def _time_excess(self, stride: Stride) -> float:
        """Return the step's error as a part of what is allowed, such that the global error follows the level."""
        scheme = self.task.scheme
        level = (scheme.allowance * self.level) ** (scheme.local_order / scheme.order)
        return float((stride.time_errors / stride.allowed(level)).max())

    def _leap(self, end: float, aim: Aim) -> Stride:
        """Cross a jump of an obstacle. No step resolves that, but implicit Euler is exact for it."""
        self._step = end - self.position.time
        self._leaps, self._leapt = (self._leaps + 1) * (end < self._leapt + 1e3 * self._step), end
        if self._leaps > 20:
            raise Stop("stalled", "the time step has shrunk to round-off; check the data for a singularity in t")
        return Stride(self.position, end, aim, EULER)

    def _resolved(self, stride: Stride) -> Stride:
        """Return the same step on a mesh that is fine enough, or stop."""
        stride, outcome = self._refined(stride, self.task.settings)
        if outcome.status != "converged":
            self.stride = self.stride or stride
            raise Stop(outcome.status, outcome.reason)
        return stride

    def _refined(self, stride: Stride, settings: Settings) -> tuple[Stride, Outcome]:
        """Run the adaptive loop on one step."""
        settings = replace(settings, tol=_REFINED * self.level, atol=_REFINED * float(stride.round_off[0]))
        if settings.decision == "decay" and stride.advance.contact and stride.field.layout.dimension == 1:
            settings = replace(settings, decision=_ahead)
        model = StrideModel(stride, self.task.define)
        loop = Loop(Spectral(model, stride.field.layout, stride.field.degrees, settings), settings, self.task.started)
        for _ in loop.steps():
            pass
        assert loop.outcome
        return model.stride, loop.outcome

    def _thin(self, aim: Aim) -> None:
        """Every few steps, merge cells and lower degrees for as long as that saves enough."""
        stride, self._unthinned = self.stride, self._unthinned + 1
        if stride is None or self._unthinned < 3:
            return
        top, self._unthinned = self.task.settings.max_degree, 0
        # At a low degree a smooth solution looks rough, and would be cut again.
        limits = min(2 + min(self.rank, 1) if stride.advance.contact else _LOWEST + min(self.rank, 2), top), top
        allowed = _THINNED * stride.allowed(self.level)[0]
        for _ in range(4):
            field, fading = stride.field, stride.fading(max(aim.time - stride.end - 3 * self._step, 0))
            capacity, level = stride.instant.storage.means[MASS], allowed**2 / len(field.degrees)
            pairs, degrees = thinned(field, stride.present, fading, capacity, level, limits)
            degrees = np.delete(degrees, pairs[:, 1], axis=0)
            before, after = ((each + 1).prod(axis=1).sum() for each in (field.degrees, degrees))
            if after > 0.88 * before:
                return
            layout, holder = merged(field.layout, pairs)
            self.position, self._unthinned = self.position.coarsened(Space(layout, degrees), holder), 1
            stride = Stride(self.position, stride.end, aim, self.task.scheme)

    def _seconds(self) -> float:
        return time.perf_counter() - self.task.started


def _ahead(step: Step, marked: Ints) -> Plan:
    """Cut twice as deep as `decay`, ahead of a moving free boundary: in 1D a new mesh costs more than unknowns do."""
    plan = decay(step, marked)
    for cell, cuts in plan.cuts.items():
        if len(cuts) == 1 and cell not in plan.parts:
            plan.cuts[cell] = [*cuts, (0, 0, 0.5), (1, 0, 0.5)]
    return plan
