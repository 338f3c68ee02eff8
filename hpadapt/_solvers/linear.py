"""The linear boundary value problem, on which the other models build."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Ints
from hpadapt._discretization.collocation import collocated
from hpadapt._discretization.data import Data
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.field import Field
from hpadapt._discretization.floating import anchor_corner, balanced, is_floating, levelled, spread, without_mean
from hpadapt._discretization.free_space import FreeSpace, pinned
from hpadapt._discretization.residual import Residual, energy
from hpadapt._discretization.solution import Solution
from hpadapt._discretization.space import Space
from hpadapt._discretization.system import Galerkin
from hpadapt._errors import InputError
from hpadapt._estimators.bound import bound_applies, jump_bounds, residual_bounds
from hpadapt._estimators.spectrum import Spectrum, spectrum
from hpadapt._problems.settings import Settings
from hpadapt._solvers.method import Verdict
from hpadapt._solvers.model import Model, State, distances, round_off


class Linear(Model):
    """A linear boundary value problem."""

    def __init__(self, equation: Equation, settings: Settings, define: Mapping[str, Any] | None = None) -> None:
        self.equation, self.settings, self.define = equation, settings, define

    def held(self, data: Data) -> tuple[Data, Ints | None]:
        """Return the data to solve with, and the corners to hold where the equation leaves the solution free."""
        return (balanced(data), anchor_corner(data)) if is_floating(data) else (data, None)

    def compatible(self, data: Data, load: Residual) -> Residual:
        """Return an adjoint load less the part that the free motions of the solution would feel."""
        net = load.volume[:, 0, 0, 0].sum() + load.natural[:, 0, 0].sum()
        return replace(load, volume=load.volume - spread(data, net))

    def normalised(self, galerkin: Galerkin, solution: Field) -> Field:
        """Choose among the solutions of an equation that leaves it free."""
        return without_mean(galerkin.data, solution)

    def solve(self, space: Space, previous: State | None, parent: Ints) -> State:
        data, held = self.held(self.sample(space, previous, parent))
        kept = previous.galerkin.elements if previous and previous.galerkin else None
        lobatto = self.settings.quadrature == "gll"
        galerkin = Galerkin(data, space, "gll" if lobatto else "gauss", kept, held)
        loads = collocated(data, space.degrees) if lobatto else data
        solution = Field(
            space.layout, space.degrees, galerkin.solve(levelled(loads) if lobatto and held is not None else loads)
        )
        if held is not None:
            solution = self.normalised(galerkin, solution)
        _check_range(data, solution)
        norm, residual = float(np.sqrt(energy(data, solution).sum())), Residual.of(data, solution)
        if data.form.symmetric and not lobatto and _pollution(data, solution) > 1e-2 * self.settings.tol * norm:
            for _ in range(2):
                mended = solution.coefficients + galerkin.system.solve(residual.load(solution.size))
                solution = replace(solution, coefficients=mended)
                residual = Residual.of(data, solution)
            norm = float(np.sqrt(energy(data, solution).sum()))
        return State(
            data,
            space,
            solution,
            Solution(data, space, solution, self.define),
            self.estimate(data, space, solution, residual),
            galerkin.unknowns,
            norm,
            round_off(data, solution),
            galerkin,
            residual,
        )

    def estimate(self, data: Data, space: Space, solution: Field, residual: Residual) -> Spectrum:
        """Return the spectrum by the estimator that the settings name."""
        found = spectrum(data, space.mortars, solution, residual)
        if isinstance(space, FreeSpace):  # the gaps at the vertices
            gaps = distances(solution, pinned(data, solution)[1], data, np.arange(len(space.layout)))
            found.bands[np.arange(len(gaps))[:, None], [0, 1], space.degrees + 1] += gaps[:, None] ** 2 / 8
        if self.settings.estimator == "bernardi":
            from hpadapt._estimators.bernardi import bernardi

            return bernardi(data, space.mortars, residual, found, self.settings.alpha)
        return found

    def bound(self, state: State) -> Verdict | None:
        data, space, solution = state.data, state.space, state.field
        if state.residual is None or not bound_applies(data):
            return None
        gaps = np.zeros(len(space.layout))
        if isinstance(space, FreeSpace):
            space, solution = pinned(data, solution)
            gaps = distances(state.field, solution, data, np.arange(len(gaps)))
        inside = residual_bounds(data, state.field, state.residual, is_floating(data))
        parts = np.hypot(inside, gaps + jump_bounds(data, space.mortars, solution))
        return Verdict(float(np.linalg.norm(parts)), parts, guaranteed=True)


def _check_range(data: Data, solution: Field) -> None:
    """Refuse a solution whose energy would overflow or underflow, and so falsify the error figures."""
    largest = abs(solution.coefficients).max()
    size = largest * np.sqrt(np.median(data.form.scales.diffusion))
    if not np.isfinite(size) or (largest and not 1e-100 < min(size, largest) <= max(size, largest) < 1e100):
        raise InputError(
            f"the solution's size, {largest:.1g}, is beyond what floating point can check; rescale the data"
        )


def _pollution(data: Data, solution: Field) -> float:
    """Bound the error due to element matrices that, in floating point, do not quite annihilate constants."""
    scales, sizes = data.form.scales, abs(solution.coefficients).max(axis=(2, 3))
    return float(4 * EPS * (sizes * scales.diffusion.sum(axis=2)).sum() / np.sqrt(scales.conductivity.min()))
