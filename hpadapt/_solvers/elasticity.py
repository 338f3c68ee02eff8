"""Linear elasticity as a model of the adaptive loop, and its solution."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpadapt._arrays import Floats, Ints
from hpadapt._checks import choice
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.boxes import Boxes
from hpadapt._discretization.data import Data
from hpadapt._discretization.elastic import STRESSES, ElasticEquation
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import Points
from hpadapt._discretization.quadrature import rules
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.rigid import RigidMotions
from hpadapt._discretization.solution import Solution
from hpadapt._discretization.space import Space
from hpadapt._discretization.system import Galerkin
from hpadapt._discretization.wedges import singular_exponent
from hpadapt._errors import AccuracyWarning, InputError
from hpadapt._estimators.incompressible import elastic_spectrum
from hpadapt._estimators.spectrum import Spectrum
from hpadapt._problems.problem import Problem
from hpadapt._problems.quantities import Flux, PointValue
from hpadapt._problems.settings import Settings
from hpadapt._solvers.linear import Linear
from hpadapt._solvers.method import Stop
from hpadapt._solvers.model import State


def elastic_model(problem: Problem, binding: Binding, settings: Settings) -> Linear:
    """Return the model of a static elastic problem."""
    equation = ElasticEquation(binding)
    unbounded = check_reports(problem, equation)
    return Elasticity(equation, settings, problem.define, unbounded.get(settings.goal or ""))


def check_reports(problem: Problem, equation: Equation) -> dict[str, str]:
    """Refuse reports that need a scalar field. Warn of the stresses that have no finite value, and return why."""
    if problem.exact is not None:
        raise InputError(
            "[exact] cannot be combined with [elasticity]; leave it out, and integrate the difference in a quantity"
        )
    unbounded = {}
    for name, quantity in problem.quantities.items():
        if isinstance(quantity, Flux):
            raise InputError(
                f"quantities.{name}: a flux cannot be combined with [elasticity], where it is a vector; "
                "integrate a stress over that boundary, or call solution.flux in Python"
            )
        if not isinstance(quantity, PointValue) or quantity.expression.variables.isdisjoint(STRESSES):
            continue
        if reason := _why_unbounded(equation, *quantity.at):
            unbounded[name] = f"quantities.{name}: {reason}"
            warnings.warn(unbounded[name], AccuracyWarning, stacklevel=2)
    return unbounded


def _why_unbounded(equation: Equation, x: float, y: float) -> str | None:
    exponent = singular_exponent(equation, x, y)
    if exponent is None:
        return None
    return (
        f"the stress has no finite value at {equation.binding.layout.describe(x, y)}, a singular corner where it grows "
        f"like r**{exponent - 1:.3g}, so the figure depends on the mesh; round the corner, or move the point"
    )


class ElasticSolution(Solution):
    """A displacement, with its two components on a first axis."""

    def stress(self, name: str, x: ArrayLike, y: ArrayLike) -> Any:
        """Return "sxx", "syy", "szz", "sxy" or "mises". About an axis, "szz" is the hoop stress."""
        name = choice(name, "the stress", STRESSES)
        values = self._at(x, y, lambda points: self._variables(points)[name])
        for place in self._vertices_among(x, y):
            if reason := _why_unbounded(self._equation, *place):
                warnings.warn(reason, AccuracyWarning, stacklevel=2)
        return values

    def _vertices_among(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """Return the points that are vertices of the starting mesh, shape (item, 2)."""
        from scipy.spatial import KDTree

        start, ends = self._equation.binding.layout, np.array([0.0, 1.0])
        points = Points(start, np.arange(len(start)), ends, ends)
        corners = np.moveaxis(points.stacked(points.position), 1, -1).reshape(-1, 2)
        asked = np.stack(np.broadcast_arrays(x, y), axis=-1).reshape(-1, 2).astype(float)
        distance, nearest = KDTree(corners).query(asked[np.isfinite(asked).all(axis=1)])
        return corners[np.unique(nearest[distance <= 1e-12 * start.roots.diameter])]


class Elasticity(Linear):
    """A body under loads. If it is free to move, the solution is the one with no mean motion.

    `fault` says why the goal has no value, if it has none.
    """

    equation: ElasticEquation

    def __init__(self, equation: ElasticEquation, settings: Settings, define: Any, fault: str | None) -> None:
        super().__init__(equation, settings, define)
        self._motions, self._fault = RigidMotions(equation), fault

    def held(self, data: Data) -> tuple[Data, Ints | None]:
        if not self._motions:
            return data, None
        return self._motions.balanced(data), self._motions.anchors(data.layout)

    def compatible(self, data: Data, load: Residual) -> Residual:
        return self._motions.compatible(data, load)

    def normalised(self, galerkin: Galerkin, solution: Field) -> Field:
        return self._motions.removed(galerkin, solution)

    def solve(self, space: Space, previous: State | None, parent: Ints) -> State:
        if previous is not None and previous.fault:
            raise Stop("stalled", previous.fault)
        state = super().solve(space, previous, parent)
        solution = ElasticSolution(state.data, space, state.field, self.define)
        # In the weak form a rotation cancels only after it is squared, which leaves the root of round-off.
        noise = float(np.linalg.norm(state.noise))
        norm = state.norm if state.norm > 1e9 * noise else self._strain_norm(state)
        norm = norm if norm > 10 * noise else min(norm, noise)  # a rigid motion, as nearly as curved cells hold it
        return replace(state, solution=solution, norm=norm, fault=self._fault)

    def _strain_norm(self, state: State) -> float:
        layout, total = state.space.layout, 0.0
        for rule in rules(layout, Boxes.whole(np.arange(len(layout))), state.data.form.modes):
            density = self.equation.energy_density(rule.points, *state.field.at(rule.points))
            total += rule.integrals(density * rule.points.measure).sum()
        return float(np.sqrt(total))

    def estimate(self, data: Data, space: Space, solution: Field, residual: Residual) -> Spectrum:
        return elastic_spectrum(data, space.mortars, solution, residual)
