"""The obstacle problem: the scalar equation with bounds on u, which hold at the Gauss-Lobatto nodes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._discretization.assembly import NodalAssembly
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.floating import is_floating
from hpadapt._discretization.obstacles import Bounds
from hpadapt._discretization.residual import Residual, energy
from hpadapt._discretization.snapshot import Snapshot
from hpadapt._discretization.space import Space
from hpadapt._estimators.complementarity import defect
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._solvers.active_set import Constraint, Pinned, assembled, solve_bounded
from hpadapt._solvers.forces import ContactSolution
from hpadapt._solvers.linear import Linear
from hpadapt._solvers.method import Verdict
from hpadapt._solvers.model import Model, State, round_off


def obstacle_model(problem: Problem, binding: Binding, settings: Settings) -> Model:
    """Return the model of a stationary problem with obstacles."""
    equation = Snapshot(binding)
    return Obstructed(equation, Bounds(problem.obstacle, equation, settings.tol), settings, problem.define)


class Obstructed(Linear):
    """A boundary value problem with obstacles. Each solve starts from the contact set of the one before."""

    def __init__(self, equation: Snapshot, bounds: Bounds, settings: Settings, define: Mapping[str, Any]) -> None:
        super().__init__(equation, settings, define)
        self.bounds = bounds

    def solve(self, space: Space, previous: State | None, parent: Ints) -> State:
        data, bounds = self.sample(space, previous, parent), self.bounds
        assembly = assembled(data, space, nodal=True)
        assert isinstance(assembly, NodalAssembly)
        slack = 1e-3 * self.settings.tol * previous.norm if previous else 0.0
        constraint = Constraint(
            assembly, bounds.signs, bounds.at_nodes(assembly, 0), bounds.penalty, slack, is_floating(data)
        )
        system = Pinned(assembly.matrix(data.form, data.boundary.robin), data.form.symmetric)
        load, values = assembly.load(data), assembly.dirichlet(data)
        if previous and isinstance(previous.solution, ContactSolution):
            active = assembly.sampled(previous.solution._active, parent) > 0.5
        else:
            active = _first_guess(system, load, values, constraint)
        if constraint.floating and not active.any():
            active = _first_guess(system, load, values, constraint)
        touch = solve_bounded(system, load, values, constraint, active)
        field = assembly.field(touch.vector)
        residual = Residual.of(data, field)
        found = defect(bounds, 0.0, data, space.mortars, field, residual)
        solution = ContactSolution(data, constraint, touch, found.pressure, self.settings.tol, self.define)
        return State(
            data,
            space,
            field,
            solution,
            found.added_to(self.estimate(data, space, field, found.balanced(residual))),
            assembly.unknowns,
            float(np.sqrt(energy(data, field).sum())),
            round_off(data, field),
            extras={"contact": solution.contact},
        )

    def bound(self, state: State) -> Verdict | None:
        """The bound does not cover the contact force."""
        return None


def _first_guess(system: Pinned, load: Floats, values: Floats, constraint: Constraint) -> Bools:
    """Find a contact set through ever stiffer penalties, because a true constraint lets go of one node at a time."""
    assembly = constraint.assembly
    active = np.broadcast_to(constraint.floating & (constraint.signs * load.sum() < 0), constraint.heights.shape)
    stiffest = float(np.median(system.matrix.diagonal() / (abs(assembly.gather) @ assembly.weights + 1e-300)))
    count = len(load) ** (2 / assembly.space.layout.dimension)  # about the condition number
    for penalty in 10.0 ** np.arange(np.floor(np.log10(count)) - 2, 0, -1) / stiffest:
        if penalty > constraint.penalty:
            active = solve_bounded(system, load, values, replace(constraint, penalty=penalty), active).active
    return active
