"""What the spectral method asks of a kind of problem."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Floats, Ints
from hpadapt._discretization.data import Data
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.field import Field
from hpadapt._discretization.residual import Residual, energy
from hpadapt._discretization.solution import Solution
from hpadapt._discretization.space import Space
from hpadapt._discretization.system import Galerkin
from hpadapt._estimators.spectrum import Spectrum
from hpadapt._problems.settings import Settings
from hpadapt._solvers.method import Verdict


@dataclass(frozen=True, eq=False)
class State:
    """A discrete solution with its spectrum.

    noise : shape (cell,)
        The error that round-off alone causes.
    extras
        What the result reports besides the solution, such as eigenvalues.
    fault
        Why the discrete problem is not solved, if it is not.
    """

    data: Data
    space: Space
    field: Field
    solution: Solution
    spectrum: Spectrum
    unknowns: int
    norm: float
    noise: Floats
    galerkin: Galerkin | None = None
    residual: Residual | None = None
    extras: dict[str, Any] = dataclasses.field(default_factory=dict)
    fault: str | None = None


class Model(ABC):
    """A kind of problem. Its error figure is the relative error to this `power`."""

    power = 1
    equation: Equation
    settings: Settings

    @abstractmethod
    def solve(self, space: Space, previous: State | None, parent: Ints) -> State:
        """Solve in `space`, whose cell k lies in the cell `parent[k]` of `previous`."""

    def sample(self, space: Space, previous: State | None, parent: Ints) -> Data:
        """Return the equation's data on the cells of `space`."""
        degree = int(space.degrees.max())
        if previous is None:
            return Data.survey(self.equation, space.layout, degree, self.settings.tol)
        return previous.data.refined(space.layout, parent, degree)

    def bound(self, state: State) -> Verdict | None:
        """Return a guaranteed bound, if the problem has one."""
        return None

    def compare(self, state: State, richer: State, parent: Ints) -> Verdict:
        """Estimate the error of `state` from its distance to the solution in a richer space.

        If that has q times the error, the distance is at least 1 - q times the error, and sqrt(1 - q**2) times in the
        symmetric case. The indicators give q, which is far from zero at a strong singularity.
        """
        parts = distances(state.field, richer.field, richer.data, parent)
        ratio = min(np.linalg.norm(richer.spectrum.errors) / (np.linalg.norm(state.spectrum.errors) + 1e-300), 0.96)
        if np.linalg.norm(parts) <= 4 * np.linalg.norm(richer.noise):
            ratio = min(ratio, 0.5)
        left = np.bincount(parent, richer.spectrum.errors**2)
        parts = 1.05 * np.sqrt(np.maximum(parts**2 / (1 - ratio), parts**2 + left))
        return Verdict(float(np.linalg.norm(parts)), parts)


def distances(coarse: Field, fine: Field, data: Data, parent: Ints) -> Floats:
    """Return the energy norm of the difference on each coarse cell. `data` are on the fine mesh."""
    size = max(coarse.size, fine.size)
    gap = coarse.on(fine.layout, parent, size)
    gap[:, :, : fine.size, : fine.size] -= fine.coefficients
    return np.sqrt(np.bincount(parent, energy(data, replace(fine, coefficients=gap))))


def round_off(data: Data, solution: Field) -> Floats:
    """Return the energy, per cell, of an error in the last few digits of each coefficient."""
    scales, sizes = data.form.scales, abs(solution.coefficients).max(axis=(2, 3))
    stiffness = scales.diffusion[..., : data.layout.dimension].sum(axis=2) + scales.reaction
    return 40 * EPS * np.sqrt((sizes**2 * stiffness).sum(axis=1) * solution.degrees.max(axis=1))
