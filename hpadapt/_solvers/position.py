"""A solution at a time, and its transfer to a finer or a coarser space."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._discretization.assembly import NodalAssembly
from hpadapt._discretization.field import Field
from hpadapt._discretization.space import Space
from hpadapt._discretization.timeline import Timeline
from hpadapt._discretization.transfer import gathered
from hpadapt._solvers.active_set import Pinned, solve_bounded
from hpadapt._solvers.stepper import Stepper


@dataclass(frozen=True, eq=False)
class Position:
    """The unknowns at a time, and the local nodes in contact. A `fresh` one is the projection of the initial data."""

    stepper: Stepper
    time: float
    vector: Floats
    active: Bools | None = None
    fresh: bool = False

    @classmethod
    def start(cls, timeline: Timeline, space: Space, field: Field | None = None, time: float = 0.0) -> "Position":
        """Project the initial data, or else a field on the same cells."""
        stepper = Stepper(timeline, space)
        instant = stepper.at(time or timeline.outset)
        stored = stepper.initial.series if field is None else instant.stored(field)
        return cls(stepper, time, stepper.projection(stored, instant), fresh=field is None)

    @cached_property
    def field(self) -> Field:
        return self.stepper.assembly.field(self.vector)

    def refined(self, space: Space, parent: Ints) -> "Position":
        """Move to a space whose cell k lies in the cell `parent[k]`."""
        old, timeline = self.stepper.assembly, self.stepper.timeline
        if self.fresh:
            return Position.start(timeline, space).admissible()
        field = Field(space.layout, space.degrees, self.field.on(space.layout, parent, self.field.size))
        moved = Position.start(timeline, space, field, self.time)
        new = moved.stepper.assembly
        if self.active is None or not (isinstance(old, NodalAssembly) and isinstance(new, NodalAssembly)):
            return moved.admissible()
        return moved.admissible(new.sampled(old.marked(self.active), parent) > 0.5)

    def coarsened(self, space: Space, holder: Ints) -> "Position":
        """Move to a space whose cell `holder[k]` holds cell k."""
        old, stepper = self.stepper, Stepper(self.stepper.timeline, space)
        layouts, instant = (old.space.layout, space.layout, holder), stepper.at(self.time)
        stored = gathered(old.at(self.time).stored(self.field), *layouts)
        moved = Position(stepper, self.time, stepper.projection(stored, instant))
        before, new = old.assembly, stepper.assembly
        if self.active is None or not (isinstance(before, NodalAssembly) and isinstance(new, NodalAssembly)):
            return moved.admissible()
        areas = (old.space.layout.width / space.layout.width[holder]).prod(axis=1)
        shares = gathered(before.marked(self.active).series[:, :, 0] * areas[:, None, None, None], *layouts)
        return moved.admissible(new.evaluated(shares.swapaxes(0, 1)) > 0.5)

    def admissible(self, active: Bools | None = None) -> "Position":
        """Return the nearest position that meets a true constraint; a stage would overshoot in getting there."""
        instant = self.stepper.at(self.time or self.stepper.timeline.outset)
        constraint = self.stepper.constraint(instant, 0.0)
        if constraint is None or constraint.penalty:
            return replace(self, active=active)
        overlaps = np.maximum(constraint.signs * (constraint.heights - constraint.assembly.spread @ self.vector), 0)
        distance = np.sqrt(overlaps.sum(axis=0)[constraint.assembly.pick] ** 2 @ instant.mass.diagonal())
        system, load = Pinned(instant.mass, True), instant.mass @ self.vector
        touch = solve_bounded(system, load, instant.values, replace(constraint, slack=0.03 * distance), overlaps > 0)
        return replace(self, vector=touch.vector, active=touch.active if active is None else active)
