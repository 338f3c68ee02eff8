"""Problems whose coefficients, source or fluxes depend on the solution, as a model of the adaptive loop."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Ints
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.linearised import Frozen, Jacobian, carried, resampled
from hpadapt._discretization.points import MASS
from hpadapt._discretization.residual import energy
from hpadapt._discretization.solution import Solution
from hpadapt._discretization.space import Space
from hpadapt._errors import InputError
from hpadapt._polynomials import within
from hpadapt._problems.conditions import Dirichlet, Neumann
from hpadapt._problems.expression import depends
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._solvers.damping import Attempt, Iterate, correction, newton
from hpadapt._solvers.linear import Linear
from hpadapt._solvers.method import Stop, Verdict
from hpadapt._solvers.model import State, round_off
from hpadapt._solvers.starts import Harmonic, guesses

_SHARE = 1e-3  # of the tolerance, for Newton's own error
_JACOBIAN_ACCURACY = 3e-3  # of its quadrature, where the data are rough; this only limits the rate of convergence
_MESHES = 3  # on which Newton may fail in a row; a coarse one can lack a solution that exists


def newton_model(problem: Problem, binding: Binding, settings: Settings) -> Linear:
    """Return the model of a nonlinear scalar problem."""
    for formula in (formula for condition in binding.conditions for formula in condition._expressions):
        for name in sorted(formula.variables & {"u_x", "u_y"}):
            raise InputError(f"{formula.place} uses {name}, but boundary data cannot depend on the gradient; remove it")
    _check_level(binding)
    return Newton(binding, settings, problem.define)


def _check_level(binding: Binding) -> None:
    """Refuse a part of the domain in which only the derivatives of u are determined."""
    inside = [m.reaction.constant != 0 or "u" in m.source.variables for m in binding.materials]
    outside = [not isinstance(c, Neumann) or depends(c.value) for c in binding.conditions]
    held = np.array(inside)[binding.material] | np.array([*outside, False])[binding.condition].any(axis=1)
    layout = binding.layout
    for cell in np.flatnonzero(np.bincount(layout.topology.parts, held)[layout.topology.parts] == 0):
        raise InputError(
            f"nothing fixes the level of u around {layout.describe(*layout.centers[cell])}, which coefficients that "
            "depend on u need; give a Dirichlet or Robin condition, or a reaction"
        )


@dataclass(frozen=True, eq=False)
class _Root(State):
    """Also holds on how many meshes in a row Newton's method has failed."""

    failures: int = 0


class Newton(Linear):
    """`State.data` are frozen at the solution, and `State.galerkin` is the Jacobian's."""

    equation: Frozen

    def __init__(self, binding: Binding, settings: Settings, define: Any) -> None:
        super().__init__(Frozen(binding), settings, define)
        self._jacobian = Jacobian(binding)
        formulas = [f for m in binding.materials for f in (*self.equation.coefficients_of(m), m.source)]
        formulas += [f for c in binding.conditions if not isinstance(c, Dirichlet) for f in c._expressions]
        self._reads_position = any(formula.variables & {"x", "y"} for formula in formulas)

    def solve(self, space: Space, previous: State | None, parent: Ints) -> State:
        failures = previous.failures if isinstance(previous, _Root) else 0
        if previous is not None and previous.fault and failures >= _MESHES:
            raise Stop("stalled", previous.fault)
        with np.errstate(all="ignore"):
            attempt = None if previous is None or failures else self._continued(space, previous, parent)
            if attempt is None or attempt.failure:
                attempt = self._afresh(space)
        iterate = attempt.iterate
        data, field = iterate.data, iterate.field
        found = self.estimate(data, space, field, iterate.residual)
        norm, own = (
            float(np.sqrt(energy(data, each).sum()))
            for each in (field, replace(field, coefficients=attempt.correction))
        )
        own, fault = (norm or 1.0, _complaint(attempt.failure)) if attempt.failure else (own, None)
        found = found.scaled(1 + own / max(float(np.linalg.norm(found.errors)), 1e-30 * own, 1e-300))
        return _Root(
            data,
            space,
            field,
            Solution(data, space, field, self.define),
            found,
            attempt.galerkin.unknowns,
            norm,
            round_off(data, field),
            attempt.galerkin,
            fault=fault,
            failures=failures + 1 if fault else 0,
        )

    def bound(self, state: State) -> Verdict | None:
        """The bound rests on a linear equation."""
        return None

    def _accuracy(self, error: float) -> float:
        """Return the accuracy of the quadrature after a step with this relative error.

        A kink in the data moves with the solution, so it is no use to resolve it finely on a coarse mesh.
        """
        final = max(self.settings.tol / 100, 1e-14)
        return final if self.settings.goal else max(final, min(error / 1000, 1e-4))

    def _continued(self, space: Space, previous: State, parent: Ints) -> Attempt | None:
        """Start from the solution on the coarser mesh."""
        assert previous.galerkin is not None
        size = space.skeleton.size
        coefficients = previous.field.on(space.layout, parent, max(size, previous.field.size))[:, :, :size, :size]
        field = Field(space.layout, space.degrees, coefficients * within(space.degrees, size)[:, None])
        accuracy = self._accuracy(float(np.linalg.norm(previous.spectrum.errors)) / (previous.norm + 1e-300))
        try:
            data = carried(previous.data, self.equation.at(field), parent, self._reads_position)
            jacobian = carried(previous.galerkin.data, self._jacobian.at(field), parent, self._reads_position)
            return self._settled(field, space, data, jacobian, accuracy)
        except (InputError, np.linalg.LinAlgError):
            return None

    def _afresh(self, space: Space) -> Attempt:
        """Try the starting guesses in turn. Return the first failure if none succeeds."""
        harmonic = Data.survey(
            Harmonic(self.equation.binding), space.layout, int(space.degrees.max()), self.settings.tol
        )
        failed, errors = [], []
        for guess in guesses(self.equation, harmonic, space):
            try:
                attempt = self._settled(guess, space, harmonic, harmonic, self._accuracy(1), self._reads_position)
            except (InputError, np.linalg.LinAlgError) as error:
                errors.append(error)
                continue
            if not attempt.failure:
                return attempt
            failed.append(attempt)
        if failed:
            return failed[0]
        raise InputError(f"Newton's method finds no field to start from; at its first guess, {errors[0]}")

    def _settled(
        self, field: Field, space: Space, data: Data, jacobian: Data, accuracy: float, survey: bool = False
    ) -> Attempt:
        """Iterate on a fixed quadrature, and again if the data at the solution need a finer one.

        A `survey` looks for narrow features each time, since they may first show at the solution.
        """
        attempt, tol = None, _SHARE * self.settings.tol
        for _ in range(3):
            jacobian = resampled(jacobian, self._jacobian.at(field), _JACOBIAN_ACCURACY, survey)
            noise = 100 * EPS * abs(field.coefficients).max() * abs(jacobian.form.mean(MASS)).sum()
            data = resampled(data, self.equation.at(field), accuracy, survey, noise)
            iterate = Iterate(field, data, conforming=attempt is not None)
            if attempt:
                left = correction(attempt.galerkin, iterate)
                if iterate.size(left) <= max(2 * iterate.size(attempt.correction), 10 * tol * iterate.norm):
                    return replace(attempt, iterate=iterate, correction=left)
            attempt = newton(iterate, space, jacobian, tol)
            field = attempt.iterate.field
            if attempt.failure:
                break
        assert attempt is not None
        return attempt


def _complaint(reason: str) -> str:
    return (
        f"Newton's method does not converge: {reason}. The problem may have no solution, as beyond a fold; weaken the "
        "nonlinear term or the load, or start from a finer mesh"
    )
