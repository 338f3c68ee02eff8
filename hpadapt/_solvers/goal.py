"""Refinement for one quantity, by the dual weighted residual (Becker and Rannacher 2001).

The quantity's error is the form applied to the errors of the solution and of the adjoint solution, so it is at most the
sum over the cells of the products of their energies. The loop works with square roots: a cell's indicator is the root
of that product, and the norm is the root of the quantity.
"""

from dataclasses import replace

import numpy as np

from hpadapt._arrays import Ints
from hpadapt._checks import listed
from hpadapt._discretization.adjoint import adjoint_problem
from hpadapt._discretization.field import Field
from hpadapt._discretization.residual import Residual, energy
from hpadapt._discretization.space import Space
from hpadapt._discretization.system import Galerkin
from hpadapt._errors import InputError
from hpadapt._estimators.regularity import missed_mass
from hpadapt._estimators.spectrum import Spectrum
from hpadapt._problems.problem import Problem
from hpadapt._problems.quantities import Integral, Quantity
from hpadapt._solvers.linear import Linear
from hpadapt._solvers.method import Verdict
from hpadapt._solvers.model import Model, State


class Goal(Model):
    """A problem whose tolerance applies to the quantity `name`."""

    power = 2

    def __init__(self, primal: Linear, problem: Problem, name: str) -> None:
        if name not in problem.quantities:
            known = (
                f"choose from {listed(list(problem.quantities))}" if problem.quantities else "add it to the quantities"
            )
            raise InputError(f"goal = {name!r} names no quantity; {known}")
        self.primal, self.quantity, self.equation = primal, problem.quantities[name], primal.equation
        self._sensitivity = 0.0  # the norm of the last adjoint solution

    def solve(self, space: Space, previous: State | None, parent: Ints) -> State:
        state = self.primal.solve(space, previous, parent)
        adjoint, size = self._adjoint(state)
        self._sensitivity = size
        own, other = state.spectrum.errors, adjoint.errors
        ratio, value = np.divide(other, own, out=np.zeros_like(own), where=own > 0), abs(self._value(state))
        # An energy-like quantity feels the squared error even where its derivative, and so the adjoint, vanishes.
        curvature = value / state.norm**2 if state.norm and _curved(self.quantity) else 0.0
        weights = ratio / 2 + curvature, np.divide(0.5, ratio, out=np.zeros_like(own), where=ratio > 0)
        bands = state.spectrum.bands * weights[0][:, None, None] + adjoint.bands * weights[1][:, None, None]
        combined = replace(
            state.spectrum,
            bands=bands,
            lean=state.spectrum.lean if curvature else (state.spectrum.lean + adjoint.lean) / 2,
        )
        # The quantity feels round-off in the solution to first order.
        noise = np.sqrt(state.noise**2 / (np.linalg.norm(state.noise) + 1e-300) * size / 10)
        return replace(state, spectrum=combined, norm=value**0.5, noise=noise)

    def compare(self, state: State, richer: State, parent: Ints) -> Verdict:
        """Add to the change in the quantity a generous estimate of the error that is left."""
        own, left = (float(np.sum(each.spectrum.errors**2)) for each in (state, richer))
        change = abs(self._value(richer) - self._value(state))
        error = change + 3 * left * max(1, change / (own + 1e-300)) / (1 - min(left / (own + 1e-300), 0.9))
        error += self._sensitivity * float(np.linalg.norm(missed_mass(state.data)))
        return Verdict(error**0.5, state.spectrum.errors * (error / (own + 1e-300)) ** 0.5)

    def _value(self, state: State) -> float:
        return state.solution._measure(self.quantity)

    def _adjoint(self, state: State) -> tuple[Spectrum, float]:
        """Return the adjoint solution's spectrum and its norm."""
        assert state.galerkin is not None
        galerkin, space = state.galerkin, state.space
        data, functional = adjoint_problem(galerkin.data, state.solution, self.quantity)
        if galerkin.held is not None:
            functional = self.primal.compatible(data, functional)
        if not data.form.symmetric:
            galerkin = Galerkin(data, space, held=galerkin.held)
        load = functional.load(space.skeleton.size)
        field = Field(space.layout, space.degrees, galerkin.system.solve(load, galerkin.dirichlet(data)))
        found = self.primal.estimate(data, space, field, Residual.of(data, field) + functional)
        return found, float(np.sqrt(energy(state.data, field).sum()))


def _curved(quantity: Quantity) -> bool:
    """Return whether the quantity is an integral that is not linear in the solution's derivatives."""
    if not isinstance(quantity, Integral):
        return False
    slopes = quantity.expression.variables - {"x", "y", "u", "v"}
    return "mises" in slopes or any(quantity.expression.derivative(name).variables & slopes for name in slopes)
