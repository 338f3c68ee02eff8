"""Damped Newton in one space.

A step is accepted if it shrinks the simplified correction, the one that the old Jacobian gives at the new iterate
(Deuflhard's natural monotonicity test). That correction is also the estimate of the error that is left.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field, series_of
from hpadapt._discretization.linearised import Frozen, Jacobian, resampled, stabilised_like
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.space import Space
from hpadapt._discretization.system import Galerkin
from hpadapt._errors import InputError
from hpadapt._solvers.model import round_off

_MOST_STEPS = 80
_SHORTEST = 1e-8  # of a full step
_SINGULAR = "the Jacobian turns singular"


@dataclass(frozen=True, eq=False)
class Iterate:
    """A field with the equation's data there. It is `conforming` if it lies in the space and has the fixed values."""

    field: Field
    data: Data
    conforming: bool = False

    def moved(self, step: Floats, conforming: bool) -> "Iterate":
        """Return the iterate after a step, on the same quadrature. Raise InputError where the data are not defined."""
        field, equation = replace(self.field, coefficients=self.field.coefficients + step), self.data.form.equation
        assert isinstance(equation, Frozen)
        return Iterate(field, resampled(self.data, equation.at(field)), conforming)

    @cached_property
    def residual(self) -> Residual:
        return Residual.of(self.data, self.field)

    @cached_property
    def norm(self) -> float:
        return self.size(self.field.coefficients, level=False)

    def size(self, coefficients: Floats, level: bool = True) -> float:
        """Return the energy norm with each cell's mean coefficients. With `level`, a constant has a size too."""
        squares = (series_of(coefficients)[:, 0] ** 2).sum(axis=(2, 3))
        scales, layout = self.data.form.scales, self.field.layout
        mass = (
            scales.reaction[:, 0]
            + level * scales.diffusion[:, 0, 0] * (layout.sizes[:, 0] / layout.roots.diameter) ** 2
        )
        sides, robin = self.data.boundary.robin
        np.add.at(mass, sides // 4, np.maximum(robin[:, 0, 0], 0))
        return float(np.sqrt(squares[:, 0] @ mass + (squares[:, 1:] * scales.diffusion[:, 0]).sum()))


@dataclass(frozen=True, eq=False)
class Attempt:
    """Where an iteration ended: with the last Jacobian, and the correction that this would still make.

    sizes
        The size of each Newton correction.
    failure
        Why it did not converge.
    """

    iterate: Iterate
    galerkin: Galerkin
    correction: Floats
    sizes: list[float]
    failure: str | None = None


def linearised(iterate: Iterate, space: Space, jacobian: Data) -> Galerkin:
    """Return the Jacobian's problem at an iterate, on the quadrature of `jacobian`."""
    assert isinstance(jacobian.form.equation, Jacobian)
    equation = jacobian.form.equation.at(iterate.field)
    return Galerkin(stabilised_like(resampled(jacobian, equation), iterate.data), space)


def correction(galerkin: Galerkin, iterate: Iterate) -> Floats:
    """Return the step that a Jacobian gives."""
    field = iterate.field
    load = iterate.residual.load(field.size)
    if iterate.conforming and iterate.data.form.symmetric:
        return galerkin.system.solve(load)
    # Solving for the new field itself brings in the constraints, and the stabilisation that the residual lacks.
    load -= Residual.of(galerkin.data, field).load(field.size)
    return galerkin.system.solve(load, galerkin.dirichlet(iterate.data)) - field.coefficients


def newton(iterate: Iterate, space: Space, jacobian: Data, tol: float) -> Attempt:
    """Iterate until the correction is below `tol`, relative to the energy norm, or at the level of round-off."""
    sizes: list[float] = []
    damping, crawling = 1.0, 0
    for _ in range(_MOST_STEPS):
        galerkin = linearised(iterate, space, jacobian)
        step = correction(galerkin, iterate)
        sizes.append(iterate.size(step))
        noise = float(np.linalg.norm(round_off(iterate.data, iterate.field)))
        small = tol * iterate.norm
        found = _search(galerkin, iterate, step, min(1.0, 10 * damping), max(small, 30 * noise))
        if isinstance(found, str):
            return Attempt(iterate, galerkin, step, sizes, found)
        iterate, step, damping = found
        crawling = crawling + 1 if damping < 0.02 and sizes[-1] >= max(sizes[-2:]) else 0
        if crawling == 4:
            return Attempt(iterate, galerkin, step, sizes, _SINGULAR)
        left = iterate.size(step)
        stuck = left > 0.25 * sizes[-1] and left < 30 * noise
        if damping == 1 and (left <= max(small, 0.1 * noise) or stuck):
            return Attempt(iterate, galerkin, step, sizes)
    return Attempt(iterate, galerkin, step, sizes, f"it takes more than {_MOST_STEPS} steps")


def _search(
    galerkin: Galerkin, iterate: Iterate, step: Floats, damping: float, small: float
) -> tuple[Iterate, Floats, float] | str:
    """Return the next iterate, its simplified correction and the part of the step taken; or why there is none."""
    size, reason = iterate.size(step), _SINGULAR
    while damping >= _SHORTEST and np.isfinite(size):
        try:
            trial = iterate.moved(damping * step, iterate.conforming or damping == 1)
        except InputError as error:
            damping, reason = damping / 4, f"it leads to where {str(error).split(';')[0].split('. Look')[0]}"
            continue
        left = correction(galerkin, trial)
        if iterate.size(left) <= max((1 - damping / 4) * size, small):
            return trial, left, damping
        curvature = iterate.size(left - (1 - damping) * step) / (damping**2 * size)
        damping = float(np.clip(0.5 / curvature, damping / 10, damping / 2)) if curvature > 0 else damping / 10
    return reason
