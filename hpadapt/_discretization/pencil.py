"""The two forms of an eigenvalue problem: an equation's own, and the mass `capacity*u*v`."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.boxes import Boxes
from hpadapt._discretization.data import Data
from hpadapt._discretization.elastic import ElasticEquation
from hpadapt._discretization.equation import Equation, ScalarEquation
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import MASS, Points, Terms
from hpadapt._discretization.quadrature import rules
from hpadapt._polynomials import tensor, values_of_basis, within
from hpadapt._problems.expression import Expression
from hpadapt._problems.material import Material


class Pencil(Equation):
    """Mixed into an equation, this subtracts `shift` times the mass from its form, and exports the `modes`."""

    shift = 0.0
    modes: Sequence[Field] = ()

    def terms(self, points: Points) -> Terms:
        terms = dict(super().terms(points))  # type: ignore[safe-super]
        for i in range(self.components if self.shift else 0):
            terms[i, 0, i, 0] = terms.get((i, 0, i, 0), 0) - self.shift * self.capacity(points)
        return terms

    def coefficients_of(self, material: Material) -> Sequence[Expression]:
        return [*super().coefficients_of(material), material.capacity]  # type: ignore[safe-super]

    def exported(self, points: Points, values: Floats, gradients: Floats) -> dict[str, Sequence[Floats]]:
        modes = {f"mode_{k}": list(mode.at(points)[0].swapaxes(0, 1)) for k, mode in enumerate(self.modes, start=1)}
        return super().exported(points, values, gradients) | modes


class ScalarPencil(Pencil, ScalarEquation):
    """`-div(diffusion*grad(u)) + reaction*u = eigenvalue*capacity*u`."""


class ElasticPencil(Pencil, ElasticEquation):
    """`-div(stress) = eigenvalue*capacity*u`."""


class Samples(NamedTuple):
    """By quadrature box, in cell coordinates; `widths` and `diffusion` have shape (box, direction)."""

    cells: Ints
    widths: Floats
    lowest_reaction: Floats
    low_reaction: Floats  # a fifth of the samples lie below it, so it stays moderate at a pole
    diffusion: Floats


class Mass:
    """The mass matrix of the cells, on the quadrature of `data`, whose equation is an unshifted `Pencil`.

    It acts on rows that hold a field's coefficients up to each cell's degrees.

    means : shape (cell,)
        Each cell's mass.
    """

    def __init__(self, data: Data, degrees: Ints) -> None:
        form, self.data, self.degrees = data.form, data, degrees
        assert isinstance(form.equation, Pencil)
        self._equation, self.means, self._rules = form.equation, np.zeros(len(degrees)), []
        plain = list(rules(form.layout, Boxes.whole(np.flatnonzero(form.uniform)), 1))
        for rule in (*plain, *form.rules()):
            density = rule.points.stacked([self._equation.capacity(rule.points) * rule.points.measure])
            rule.accumulate(self.means, rule.integrals(density[:, 0]))
            self._rules.append((rule, density))
        self._varying = self._rules[len(plain) :]
        size = int(degrees.max()) + 1
        self._exists = np.repeat(within(degrees, size)[:, None], self._equation.components, axis=1)
        self._table = values_of_basis(size)

    def packed(self, coefficients: Floats) -> Floats:
        """Return the row of an array of shape (cell, component, m, m), where m is above all degrees."""
        return coefficients[:, :, : len(self._table), : len(self._table)][self._exists]

    def unpacked(self, row: Floats) -> Floats:
        coefficients = np.zeros(self._exists.shape)
        coefficients[self._exists] = row
        return coefficients

    def __len__(self) -> int:
        return int(self._exists.sum())

    def __call__(self, rows: Floats) -> Floats:
        table, products = self._table, np.empty_like(rows)
        for product, row in zip(products, rows, strict=True):
            product[:] = tensor(table.T, self.series(self.unpacked(row), len(table)), table.T)[self._exists]
        return products

    def series(self, coefficients: Floats, modes: int) -> Floats:
        """Return the Legendre series of a field times the density, shaped like that of a source."""
        values, size = tensor(self._table, coefficients, self._table), len(self._table)
        series = np.zeros((*values.shape[:2], modes, modes))
        series[:, :, :size, :size] = values * (self.means * self.data.form.uniform)[:, None, None, None]
        for rule, density in self._varying:
            rule.accumulate(series, rule.moments(rule.values(values) * density)[:, :, :modes, :modes])
        return series

    def shifted(self, shift: float, modes: Sequence[Field] = ()) -> Data:
        """Return the data whose form is less `shift` times the mass."""
        equation, means = copy(self._equation), dict(self.data.form.means)
        equation.shift, equation.modes = shift, modes
        for i in range(equation.components if shift else 0):
            means[i, 0, i, 0] = means.get((i, 0, i, 0), 0) - shift * self.means
        return replace(self.data, form=replace(self.data.form, equation=equation, means=means))

    @cached_property
    def samples(self) -> Samples:
        """The coefficients over the density. The hoop stiffness of a solid is no reaction."""
        found, parts = [], range(self._equation.components)
        for rule, density in self._rules:
            points = rule.points
            terms = points.pull_back(self._equation.terms(points))
            reaction = terms.get(MASS, 0) * (len(parts) == 1) / density[:, 0]
            diffusion = [np.min([terms[i, d, i, d] / density[:, 0] for i in parts], axis=0) for d in (1, 2)]
            lowest = points.stacked([reaction, *diffusion]).min(axis=(2, 3))
            widths = [np.ptp(t, axis=1) if t.ndim == 2 else np.ones(len(lowest)) for t in (points.xi, points.eta)]
            low = np.quantile(reaction, 0.2, axis=(1, 2))
            found.append((points.cells, np.transpose(widths), lowest[:, 0], low, lowest[:, 1:]))
        return Samples(*map(np.concatenate, zip(*found, strict=True)))
