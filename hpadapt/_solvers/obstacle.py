"""The obstacle problem: the scalar equation with bounds on u, which hold at the Gauss-Lobatto nodes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._discretization.assembly import NodalAssembly
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.bounds import Bounds
from hpadapt._discretization.contact import Contact
from hpadapt._discretization.data import Data
from hpadapt._discretization.floating import is_floating
from hpadapt._discretization.residual import Residual, energy
from hpadapt._discretization.snapshot import Snapshot
from hpadapt._discretization.solution import Solution
from hpadapt._discretization.space import Space
from hpadapt._estimators.complementarity import defect
from hpadapt._polynomials import legendre, tensor
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._solvers.active_set import Constraint, Pinned, Touch, solve_bounded
from hpadapt._solvers.loop import Verdict
from hpadapt._solvers.model import Linear, Model, State, round_off


def obstacle_model(problem: Problem, binding: Binding, settings: Settings) -> Model:
    """Return the model of a stationary problem with obstacles."""
    equation = Snapshot(binding)
    return Obstructed(equation, Bounds(problem.obstacle, equation, settings.tol), settings, problem.define)


class ContactSolution(Solution):
    """A solution that also has its `contact`."""

    def __init__(
        self,
        data: Data,
        constraint: Constraint,
        touch: Touch,
        pressure: Floats,
        tol: float,
        define: Mapping[str, Any] | None,
    ) -> None:
        """`pressure` is the series of the strong residual."""
        assembly = constraint.assembly
        super().__init__(data, assembly.space, assembly.field(touch.vector), define)
        self._iterations, self._active = touch.iterations, [assembly.local_field(1.0 * row) for row in touch.active]
        x, y = (legendre(t, pressure.shape[2]) for t in (assembly.nodes.xi, assembly.nodes.eta))
        forces, loads, level = _forces(constraint, touch, tensor(x, pressure[:, 0], y), tol)
        parts = (
            Solution(data, assembly.space, assembly.local_field(values))
            for values in (forces, level if constraint.penalty else np.sign(level))
        )
        nodes = np.stack([*map(assembly.compact, assembly.nodes.position), level], axis=1)[assembly.pick]
        self.contact = Contact(next(parts), next(parts), nodes, float(loads.sum()))
        assert isinstance(self._equation, Snapshot)
        self._equation = self._equation.at(self._equation.time, self.contact)
        # As point loads in the source, the forces make the outflows balance.
        point_loads = np.zeros(len(forces))
        point_loads[assembly.pick] = loads
        series = tensor(x.swapaxes(1, 2), assembly.padded(point_loads), y.swapaxes(1, 2))[:, None]
        self._data = replace(data, source=replace(data.source, series=data.source.series + series))

    def _guess(self, assembly: NodalAssembly, parent: Ints) -> Bools:
        """Return the nodes of a finer space that lie in the contact set, shape (bound, local)."""
        return np.array([assembly.sampled(active, parent) > 0.5 for active in self._active])


def _forces(constraint: Constraint, touch: Touch, pressure: Floats, tol: float) -> tuple[Floats, Floats, Floats]:
    """Return the force at the local nodes, its load on each unknown, and a level that is positive in contact."""
    assembly, signs, weights = constraint.assembly, constraint.signs, constraint.assembly.weights
    overlaps = signs * (constraint.heights - assembly.spread @ touch.vector)
    if constraint.penalty:
        forces = (signs * np.maximum(overlaps, 0)).sum(axis=0) / constraint.penalty
        return forces, touch.reactions, overlaps.max(axis=0) - tol * max(overlaps.max(), 0)
    # A Dirichlet node has no multiplier. It touches if its whole cell does, and then takes up the residual.
    fixed = assembly.spread @ (1.0 * assembly.fixed) > 0.5
    on = touch.active.any(axis=0) | fixed & (overlaps.max(axis=0) >= -1e-9 * abs(touch.vector).max())
    whole = assembly.compact((assembly.padded(~on) == 0).all(axis=(1, 2))[:, None, None])
    density = assembly.compact(pressure / np.where(assembly.nodes.measure > 0, assembly.nodes.measure, np.inf))
    loads = np.where(assembly.fixed, assembly.gather @ (weights * density * whole), touch.reactions)
    volumes = np.maximum(assembly.gather @ weights, weights[assembly.pick])
    forces = assembly.spread @ np.where(volumes > 0, loads / (volumes + 1e-300), density[assembly.pick])
    # Where the solution merely rests on an obstacle, round-off and discretisation decide which nodes are active.
    typical = abs(loads).sum() / (weights @ on + 1e-300)
    pushed = on & (abs(forces) > max(tol, 1e-3) * typical)
    # The gap, and the displacement that a reaction prevents, both grow like the square of the distance.
    depths = np.where(pushed, assembly.spread @ (loads / touch.diagonal), overlaps.max(axis=0))
    return forces, loads, np.where(pushed, 1, -1) * np.sqrt(abs(depths) + 1e-8 * np.median(abs(depths)) + 1e-100)


class Obstructed(Linear):
    """A boundary value problem with obstacles. Each solve starts from the contact set of the one before."""

    def __init__(self, equation: Snapshot, bounds: Bounds, settings: Settings, define: Mapping[str, Any]) -> None:
        super().__init__(equation, settings, define)
        self.bounds = bounds

    def solve(self, space: Space, previous: State | None, parent: Ints) -> State:
        data, bounds = self.sample(space, previous, parent), self.bounds
        assembly = NodalAssembly(data, space)
        slack = 1e-3 * self.settings.tol * previous.norm if previous else 0.0
        constraint = Constraint(
            assembly, bounds.signs, bounds.at_nodes(assembly, 0), bounds.penalty, slack, is_floating(data)
        )
        system = Pinned(assembly.matrix(data.form, data.boundary.robin), data.form.symmetric)
        load, values = assembly.load(data), assembly.dirichlet(data)
        if previous and isinstance(previous.solution, ContactSolution):
            active = previous.solution._guess(assembly, parent)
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
        return None


def _first_guess(system: Pinned, load: Floats, values: Floats, constraint: Constraint) -> Bools:
    """Find a contact set through ever stiffer penalties, because a true constraint lets go of one node at a time."""
    assembly = constraint.assembly
    active = np.broadcast_to(constraint.floating & (constraint.signs * load.sum() < 0), constraint.heights.shape)
    stiffest = float(np.median(system.matrix.diagonal() / (abs(assembly.gather) @ assembly.weights + 1e-300)))
    count = len(load) ** (2 / assembly.space.layout.roots.dimension)  # about the condition number
    for penalty in 10.0 ** np.arange(np.floor(np.log10(count)) - 2, 0, -1) / stiffest:
        if penalty > constraint.penalty:
            active = solve_bounded(system, load, values, replace(constraint, penalty=penalty), active).active
    return active
