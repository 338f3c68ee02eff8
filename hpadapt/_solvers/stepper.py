"""Time steps in one space: `M u' + K u = f`, with the obstacles as bounds on every stage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hpadapt._arrays import EPS, Bools, Floats
from hpadapt._discretization.assembly import NodalAssembly
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import MASS
from hpadapt._discretization.residual import apply_form, energy
from hpadapt._discretization.source import Source
from hpadapt._discretization.space import Space
from hpadapt._discretization.timeline import Timeline
from hpadapt._solvers.active_set import Constraint, Pinned, Touch, assembled, solve_bounded
from hpadapt._solvers.schemes import Scheme


@dataclass(frozen=True, eq=False)
class Instant:
    """The discrete equation at one time. `values` are the Dirichlet values, and `heights` the obstacles'."""

    time: float
    data: Data
    storage: Coefficients
    mass: csr_array
    stiffness: csr_array
    load: Floats
    values: Floats
    heights: Floats | None

    def stored(self, field: Field) -> Floats:
        """Return the series of capacity times a field, shaped like that of the source."""
        series, stored = np.zeros_like(self.data.source.series), apply_form(self.storage, field)[:, :, 0]
        series[:, :, : stored.shape[2], : stored.shape[2]] = stored
        return series


@dataclass(frozen=True, eq=False)
class Advance:
    """The end of a step: the unknowns, their time derivative, and an estimate of the step's error in them."""

    instant: Instant
    vector: Floats
    slope: Floats
    error: Floats
    contact: tuple[Constraint, Touch] | None


class Stepper:
    """Holds the matrices of a space, and their factorisations for as long as the step size stays."""

    def __init__(self, timeline: Timeline, space: Space) -> None:
        self.timeline, self.space = timeline, space
        self._data, self._storage = timeline.on(space.layout, int(space.degrees.max()))
        self.assembly = assembled(self._data, space, nodal=timeline.bounds is not None)
        self._last: Instant | None = None
        self._systems: dict[str, tuple[float, Pinned]] = {}

    @cached_property
    def initial(self) -> Source:
        return self.timeline.initial(self._storage)

    @property
    def growth(self) -> float:
        """The fastest rate at which a negative reaction made the solution grow, when last sampled."""
        data, storage = (self._last.data, self._last.storage) if self._last else (self._data, self._storage)
        return max(float((-data.form.mean(MASS) / storage.means[MASS]).max()), 0.0)

    def at(self, time: float) -> Instant:
        """Return the equation at a time, with the parts of the last one that have not changed."""
        last, assembly, moves, bounds = self._last, self.assembly, self.timeline.moves, self.timeline.bounds
        if last and (last.time == time or not moves):
            return last
        data, storage = self.timeline.at(self._data, self._storage, time)
        heights = last.heights if last else None
        if bounds and isinstance(assembly, NodalAssembly) and (heights is None or bounds.moving):
            heights = bounds.at_nodes(assembly, time)
        self._last = Instant(
            time,
            data,
            storage,
            last.mass if last and "capacity" not in moves else assembly.matrix(storage),
            last.stiffness
            if last and not moves & {"form", "robin"}
            else assembly.matrix(data.form, data.boundary.robin),
            assembly.load(data),
            assembly.dirichlet(data),
            heights,
        )
        return self._last

    def projection(self, stored: Floats, instant: Instant) -> Floats:
        """Return the unknowns whose product with the capacity has the moments of the series `stored`.

        No boundary value is imposed, so the constants are test functions and the integral is conserved.
        """
        load = self.assembly.moments(stored)
        return Pinned(instant.mass, True).solve(load, load, np.zeros(len(load), dtype=bool))

    def constraint(self, instant: Instant, slack: float) -> Constraint | None:
        """Return the bounds on the unknowns, if there is an obstacle."""
        assembly, bounds = self.assembly, self.timeline.bounds
        if bounds is None or instant.heights is None or not isinstance(assembly, NodalAssembly):
            return None
        return Constraint(assembly, bounds.signs, instant.heights, bounds.penalty, slack)

    def advance(
        self, scheme: Scheme, start: Floats, time: float, step: float, active: Bools | None, slack: float
    ) -> Advance:
        """Take one step. `active` is a guess of the contact set, and `slack` as in `Constraint`."""
        assembly, h = self.assembly, scheme.gamma * step
        slopes, contact = np.zeros((len(scheme.matrix), len(start))), None
        for stage, row in enumerate(scheme.matrix):
            instant = self.at((time + row.sum() * step) * (1 - 8 * EPS))  # data that jump at a stop have not yet
            system, known = self._system("stage", instant, h), start + step * row @ slopes
            load = instant.load + instant.mass @ known / h
            if constraint := self.constraint(instant, slack):
                active = np.zeros(constraint.heights.shape, dtype=bool) if active is None else active
                touch = solve_bounded(system, load, instant.values, constraint, active)
                vector, active, contact = touch.vector, touch.active, (constraint, touch)
            else:
                vector = system.solve(load, instant.values, assembly.fixed)
            slopes[stage] = (vector - known) / h
        # The embedded solution does not damp stiff modes, so its difference is filtered by one more solve.
        difference = instant.mass @ (step / h * (scheme.matrix[-1] - scheme.embedded) @ slopes)
        error = contact[1].response(difference) if contact else system.solve(difference, 0 * start, assembly.fixed)
        return Advance(instant, vector, slopes[-1], error, contact)

    def damped(self, error: Floats, instant: Instant, span: float) -> Floats:
        """Return no less than what is left of an error after `span`: implicit Euler damps less than the equation."""
        h = 4.0 ** np.floor(np.log2(min(span / 2, 0.25 / (self.growth + 1e-300))) / 2)  # few factorisations
        system = self._system("damping", instant, h)
        for _ in range(min(int(span / h), 4)):
            error = system.solve(instant.mass @ error / h, 0 * error, self.assembly.fixed)
        return error

    def sizes(self, vector: Floats, instant: Instant) -> Floats:
        """Return the energy norm, and the L2 norm weighted by the capacity."""
        squares = energy(instant.data, self.assembly.field(vector)).sum(), vector @ (instant.mass @ vector)
        return np.sqrt(np.abs(squares))

    def _system(self, use: str, instant: Instant, h: float) -> Pinned:
        kept = use in self._systems and abs(self._systems[use][0] - h) <= 1e-12 * h
        if not kept or self.timeline.moves & {"form", "robin", "capacity"}:
            self._systems[use] = h, Pinned(instant.mass / h + instant.stiffness, instant.data.form.symmetric)
        return self._systems[use][1]
