"""Starting guesses for Newton's method, when there is no coarser solution."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from hpadapt._arrays import Bools, Floats
from hpadapt._discretization.data import Data
from hpadapt._discretization.equation import ZERO, ScalarEquation
from hpadapt._discretization.field import Field
from hpadapt._discretization.linearised import Frozen, resampled
from hpadapt._discretization.points import MASS, XX, YY, Points, Terms
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.space import Space
from hpadapt._discretization.system import Galerkin
from hpadapt._errors import InputError
from hpadapt._polynomials import values_of_basis
from hpadapt._problems.conditions import Dirichlet
from hpadapt._problems.expression import Expression
from hpadapt._problems.material import Material


class Harmonic(ScalarEquation):
    """Laplace's equation with the problem's Dirichlet data. A trace of reaction settles the parts that have none."""

    def terms(self, points: Points) -> Terms:
        return {
            XX: ZERO + 1,
            YY: ZERO + 1,
            MASS: ZERO + 1e-9 / points.layout.roots.diameter**2,
        }

    def boundary_values(self, points: Points) -> Sequence[Floats]:
        return self._by_condition(
            points, lambda c, some: [self.value(c.value, some) if isinstance(c, Dirichlet) else ZERO]
        )

    @cached_property
    def has_robin(self) -> Bools:
        return np.zeros(self.binding.condition.shape, dtype=bool)

    def coefficients_of(self, material: Material) -> Sequence[Expression]:
        return []

    def sources_of(self, material: Material) -> Sequence[Expression]:
        return []


def guesses(equation: Frozen, harmonic: Data, space: Space) -> Iterator[Field]:
    """Yield the harmonic extension of the Dirichlet data, or else a constant that balances the sources.

    Others with a bump follow, for coefficients that degenerate or are undefined at the first.
    """
    galerkin, fixed = Galerkin(harmonic, space), harmonic.boundary.fixed
    one = Field(space.layout, space.degrees, np.zeros((len(space.layout), 1, *[space.skeleton.size] * 2)))
    one.coefficients[:, :, :2, :2] = 1
    level = harmonic.boundary.ends[fixed].mean() if fixed.any() else _balancing_level(equation, harmonic, one)
    pull = -level * Residual.of(harmonic, one).load(one.size)  # so that the trace of reaction draws towards the level
    first = galerkin.system.solve(pull, galerkin.dirichlet(harmonic))
    yield replace(one, coefficients=first)
    table = values_of_basis(one.size)[0]
    bump = galerkin.system.solve(space.layout.sizes.prod(axis=1)[:, None, None, None] * np.outer(table, table))
    for height in (1, -1, 100, 0.01):
        yield replace(one, coefficients=first + height * (abs(first).max() or 1) * bump / abs(bump).max())


def _balancing_level(equation: Frozen, data: Data, one: Field) -> float:
    """Return a constant at which the sources and outflows add up to zero; if possible, a small positive one."""

    def net(level: float) -> float:
        field = replace(one, coefficients=level * one.coefficients)
        try:
            return float(Residual.of(resampled(data, equation.at(field)), field).load(2).sum())
        except InputError:
            return np.nan

    defined = []
    for sign in (1, -1):
        low, before = 0.0, net(0)
        for high in sign * 10.0 ** np.arange(-3, 9):
            after = net(high)
            defined += [high] * bool(np.isfinite(after))
            if np.sign(before) * np.sign(after) < 0:
                return float(brentq(net, low, high, rtol=1e-2, disp=False))
            low, before = high, after
    return 0.0 if np.isfinite(net(0)) else min(defined, key=lambda level: abs(np.log(abs(level))), default=0.0)
