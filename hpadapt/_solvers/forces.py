"""The contact set and the contact force of a discrete solution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._discretization.contact import Contact
from hpadapt._discretization.data import Data
from hpadapt._discretization.residual import energy
from hpadapt._discretization.snapshot import Snapshot
from hpadapt._discretization.solution import Solution
from hpadapt._solvers.active_set import Constraint, Touch


class ContactSolution(Solution):
    """A solution that also has its `contact`. `pressure` is the series of its strong residual."""

    def __init__(
        self,
        data: Data,
        constraint: Constraint,
        touch: Touch,
        pressure: Floats,
        tol: float,
        define: Mapping[str, Any] | None,
    ) -> None:
        assembly, equation = constraint.assembly, data.form.equation
        super().__init__(data, assembly.space, assembly.field(touch.vector), define)
        self._iterations, self._active = touch.iterations, assembly.marked(touch.active)
        if constraint.penalty:
            forces, loads, level = _soft(constraint, touch, tol, float(energy(data, self._field).sum()))
        else:
            forces, loads, level = _hard(constraint, touch, tol, assembly.evaluated(pressure[:, 0]))
        shown = forces, level if constraint.penalty else np.sign(level)
        force, inside = (Solution(data, assembly.space, assembly.local_field(values)) for values in shown)
        nodes = np.stack([*map(assembly.compact, assembly.nodes.position), level], axis=1)[assembly.pick]
        self.contact = Contact(force, inside, nodes, float(loads.sum()))
        assert isinstance(equation, Snapshot)
        self._equation = equation.at(equation.time, self.contact)
        # As point loads in the source, the forces make the outflows balance.
        series = data.source.series + assembly.point_series(loads, data.form.modes)[:, None]
        self._data = replace(data, source=replace(data.source, series=series))


def _soft(constraint: Constraint, touch: Touch, tol: float, squared_norm: float) -> tuple[Floats, Floats, Floats]:
    """Return the force at the local nodes, its load on each unknown, and a level that is positive in contact."""
    values = constraint.assembly.spread @ touch.vector
    overlaps = constraint.signs * (constraint.heights - values)
    forces = (constraint.signs * np.maximum(overlaps, 0)).sum(axis=0) / constraint.penalty
    # Where neither the overlap nor its force exceeds the tolerance, nothing is known to touch.
    stiffness, deepest = squared_norm / (constraint.assembly.weights @ values**2 + 1e-300), overlaps.max()
    unseen = tol * abs(values).max() * min(1, 10 * constraint.penalty * stiffness)
    return forces, touch.reactions, overlaps.max(axis=0) - (unseen if deepest < unseen else tol * deepest)


def _hard(constraint: Constraint, touch: Touch, tol: float, pressure: Floats) -> tuple[Floats, Floats, Floats]:
    """Return as `_soft` does. The force is the residual in cells that touch everywhere, and a mean in the others."""
    assembly, weights = constraint.assembly, constraint.assembly.weights
    gaps = (constraint.signs * (assembly.spread @ touch.vector - constraint.heights)).min(axis=0)
    cell, measure = np.nonzero(assembly.exists)[0], assembly.compact(assembly.nodes.measure)
    # A Dirichlet node has no multiplier. It takes up the residual if its whole cell touches.
    fixed = assembly.spread @ (1.0 * assembly.fixed) > 0.5
    on = touch.active.any(axis=0) | fixed & (gaps <= 1e-9 * abs(touch.vector).max())
    whole, density = np.bincount(cell, ~on)[cell] == 0, pressure / np.where(measure > 0, measure, np.inf)
    loads = np.where(assembly.fixed, assembly.gather @ (weights * density * whole), touch.reactions)
    volumes = np.maximum(assembly.gather @ weights, weights[assembly.pick])
    nodal = assembly.spread @ np.where(volumes > 0, loads / (volumes + 1e-300), density[assembly.pick])
    # Where the solution merely rests on an obstacle, the error decides which nodes are active.
    pushed = on & (abs(nodal) > max(tol, 1e-3) * abs(loads).sum() / (weights @ on + 1e-300))
    counted = weights * (pushed & (assembly.own >= 0))
    means = np.bincount(cell, counted * nodal) / (np.bincount(cell, counted) + 1e-300)
    # The gap, and the displacement that a reaction prevents, both grow like the square of the distance.
    depths = abs(np.where(pushed, assembly.spread @ (loads / touch.diagonal), gaps))
    level = np.where(pushed, 1, -1) * np.sqrt(depths + 1e-8 * np.median(depths) + 1e-100)
    return np.where(whole, density, means[cell]), loads, level
