"""One time step as a stationary problem, which the adaptive loop can refine for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Floats, Ints
from hpadapt._discretization.data import Data
from hpadapt._discretization.points import MASS
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.solution import Solution
from hpadapt._discretization.space import Space
from hpadapt._estimators.complementarity import Defect, defect
from hpadapt._estimators.fading import Fading
from hpadapt._estimators.spectrum import Spectrum, spectrum
from hpadapt._solvers.forces import ContactSolution
from hpadapt._solvers.method import Verdict
from hpadapt._solvers.model import Model, State, round_off
from hpadapt._solvers.position import Position
from hpadapt._solvers.schemes import Scheme
from hpadapt._solvers.stepper import Advance, Instant


@dataclass(frozen=True, eq=False)
class Aim:
    """What a step is for: the next saved time, and the least energy and L2 norms expected then."""

    time: float
    floors: Floats
    slack: float = 0.0


class Stride:
    """A step from a position to the time `end`, with its errors as they will be felt at the time of `aim`."""

    def __init__(self, start: Position, end: float, aim: Aim, scheme: Scheme) -> None:
        self.start, self.end, self.aim, self.scheme, self.stepper = start, end, aim, scheme, start.stepper
        if end > start.time:
            self.advance = self.stepper.advance(
                scheme, start.vector, start.time, end - start.time, start.active, aim.slack
            )
        else:
            none = 0 * start.vector
            self.advance = Advance(self.stepper.at(end or self.stepper.timeline.outset), start.vector, none, none, None)
        self.instant: Instant = self.advance.instant
        active = self.advance.contact[1].active if self.advance.contact else None
        self.reached = Position(self.stepper, end, self.advance.vector, active)
        self.field, self._span = self.reached.field, aim.time - end

    @cached_property
    def sizes(self) -> Floats:
        """The solution's energy and L2 norms."""
        return self.stepper.sizes(self.advance.vector, self.instant)

    @cached_property
    def references(self) -> Floats:
        """The norms that errors are measured by: what is left of the solution's, but no less than the floors."""
        rate, growth = (self.sizes[0] / (self.sizes[1] + 1e-300)) ** 2, self.stepper.growth
        left = self.sizes / (1 + min(max(rate - growth, 0) * self._span / 5, 1e30)) ** 4
        return np.maximum(left, self.aim.floors * np.exp(-growth * self._span))

    @cached_property
    def noise(self) -> Floats:
        """The energy, per cell, that round-off alone causes."""
        return round_off(self.instant.data, self.field)

    @cached_property
    def round_off(self) -> Floats:
        """The errors in both norms that round-off causes over many steps."""
        return 30 * np.array([np.linalg.norm(self.noise), 40 * EPS * self.sizes[1]])

    def allowed(self, level: float) -> Floats:
        """Return the errors in both norms that a relative level allows."""
        return np.maximum(level * self.references, self.round_off) + 1e-300

    @cached_property
    def time_errors(self) -> Floats:
        """Both norms of what will last of the step's own error."""
        error = self.stepper.damped(self.advance.error, self.instant, self._span) if self._span else self.advance.error
        return self.stepper.sizes(error, self.instant)

    @cached_property
    def _balance(self) -> tuple[Data, Residual, Defect | None]:
        """The stationary problem that the last stage solves, and the solution's residual in it."""
        data, bounds = self.instant.data, self.stepper.timeline.bounds
        series = data.source.series - self.instant.stored(self.stepper.assembly.field(self.advance.slope))
        data = replace(data, source=replace(data.source, series=series))
        residual = Residual.of(data, self.field)
        if self.end == self.start.time:
            return data, Residual(0 * residual.volume, 0 * residual.flux, 0 * residual.natural), None
        if bounds is None:
            return data, residual, None
        found = defect(bounds, self.instant.time, self._shifted(data), self.stepper.space.mortars, self.field, residual)
        return data, found.balanced(residual), found

    def _shifted(self, data: Data) -> Data:
        """Without much diffusion an error grows with the time, so the estimators see a further reaction."""
        reaction = data.form.mean(MASS) + self.instant.storage.means[MASS] / self._horizon
        return replace(data, form=replace(data.form, means=data.form.means | {MASS: reaction}))

    @property
    def _horizon(self) -> float:
        return self.aim.time or self.stepper.timeline.end

    @cached_property
    def present(self) -> Spectrum:
        """The spectrum of the error in space as it is now."""
        data, residual, found = self._balance
        plain = spectrum(self._shifted(data), self.stepper.space.mortars, self.field, residual)
        return found.added_to(plain) if found else plain

    def fading(self, span: float) -> Fading:
        """Return the weights of errors at a time `span` before the next saved time."""
        return Fading.of(self.instant.data.form.scales, self.instant.storage.means[MASS], span, self._horizon)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The spectrum of the error in space that will last. The first step also answers for the initial data."""
        weighted = self.fading(self._span).weighted(self.present)
        if not self.start.fresh:
            return weighted
        initial, instant = self.stepper.initial, self.stepper.at(self.stepper.timeline.outset)
        gap = (initial.series - instant.stored(self.start.field))[:, 0] / np.sqrt(instant.storage.means[MASS])[
            :, None, None
        ]
        bands = self.fading(self.aim.time).of_projection(gap, initial.unseen, self.field.degrees)
        return replace(weighted, bands=weighted.bands + bands)

    @property
    def space_error(self) -> float:
        return float(np.linalg.norm(self.spectrum.errors))

    def solution(self, tol: float, define: Mapping[str, Any]) -> Solution:
        """Return the solution for users. Its source holds the storage term, so that its outflows balance."""
        data, _, found = self._balance
        equation = data.form.equation if self.stepper.timeline.moves else self.stepper.timeline.equation.at(self.end)
        data = replace(data, form=replace(data.form, equation=equation))
        if self.advance.contact and found:
            return ContactSolution(data, *self.advance.contact, found.pressure, tol, define)
        return Solution(data, self.stepper.space, self.field, define)


class StrideModel(Model):
    """Takes the same step again in each space of the loop. `stride` is the latest."""

    def __init__(self, stride: Stride, define: Mapping[str, Any]) -> None:
        self.stride, self.equation, self._define = stride, stride.stepper.timeline.equation, define

    def solve(self, space: Space, previous: State | None, parent: Ints) -> State:
        stride = self.stride
        if previous:
            stride = self.stride = Stride(stride.start.refined(space, parent), stride.end, stride.aim, stride.scheme)
        data, space, field = stride.instant.data, stride.stepper.space, stride.field
        noise = stride.noise * np.sqrt(stride.fading(stride.aim.time - stride.end).weights(np.ones(1)).min(axis=(1, 2)))
        solution, unknowns = Solution(data, space, field, self._define), stride.stepper.assembly.unknowns
        return State(data, space, field, solution, stride.spectrum, unknowns, float(stride.references[0]), noise)

    def bound(self, state: State) -> Verdict:
        """The indicators decide, since the verification is of a whole run."""
        return Verdict(float(np.linalg.norm(state.spectrum.errors)), state.spectrum.errors)
