"""The solution that users evaluate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpadapt._arrays import Floats, Ints, chunks
from hpadapt._checks import check_name
from hpadapt._discretization.boxes import OFF_CENTRE, Boxes
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.fluxes import outflows
from hpadapt._discretization.integrals import integrate
from hpadapt._discretization.lagrange import Frame
from hpadapt._discretization.points import Points
from hpadapt._discretization.residual import energy
from hpadapt._discretization.space import Space
from hpadapt._errors import InputError
from hpadapt._mesh.layout import Layout
from hpadapt._problems.expression import Expression, as_expression
from hpadapt._problems.quantities import Flux, PointValue, Quantity


class Solution:
    """A computed field. Coordinates are numbers or arrays that broadcast; a point outside the domain gives NaN."""

    def __init__(self, data: Data, space: Space, field: Field, define: Mapping[str, Any] | None = None) -> None:
        self._data, self._space, self._field, self._define = data, space, field, define
        self._equation, self._layout = data.form.equation, field.layout

    def __repr__(self) -> str:
        return f"<Solution on {len(self._layout)} elements>"

    def __call__(self, x: ArrayLike, y: ArrayLike | None = None) -> Any:
        """Return the values. A vector field has its components on a first axis."""
        return self._at(x, y, lambda points: self._field.at(points)[0].swapaxes(0, 1))

    def gradient(self, x: ArrayLike, y: ArrayLike | None = None) -> Any:
        """Return the derivatives, shape (2, *points) or, in 1D, that of the points. On an edge they are one cell's.

        A vector field's have shape (component, 2, *points).
        """

        def derivatives(points: Points) -> Floats:
            return self._field.at(points)[1][: self._layout.dimension].transpose(2, 0, 1, 3, 4)

        return self._at(x, y, derivatives)

    def integral(self, integrand: Any = "u", *, region: str | None = None, boundary: str | None = None) -> float:
        """Integrate a formula or function of x, y, u, u_x and u_y over the domain, a region or a boundary."""
        return self._integral(as_expression(integrand, "the integrand", self._define), region, boundary)

    def _integral(self, expression: Expression, region: str | None, boundary: str | None) -> float:
        if region is not None and boundary is not None:
            raise InputError("an integral is over a region or over a boundary; leave one of them out")
        where = self._cells(region) if boundary is None else self._sides(boundary)

        def integrand(points: Points) -> Sequence[Floats]:
            return [self._evaluate(expression, points)]

        def with_frozen_field(points: Points) -> Sequence[Floats]:
            known = self._variables(Points(self._layout, points.cells, *np.full((2, 1), OFF_CENTRE)))
            return [np.nan_to_num(replace(points, lenient=True).evaluate(expression, **known), posinf=0, neginf=0)]

        self._evaluate(expression, self._probe)
        survey = with_frozen_field if expression.variables & {"x", "y"} else None
        return float(
            integrate(self._field, integrand, Boxes.whole(where), sides=boundary is not None, survey=survey)[0]
        )

    def flux(self, boundary: str = "all") -> Any:
        """Return the outflow through a named boundary. It comes from the weak form, so it balances the source."""
        total = self._outflows[self._sides(boundary)].sum(axis=0)
        return total if len(total) > 1 else float(total[0])

    @property
    def _probe(self) -> Points:
        """Any one point, at which to try a formula or learn a shape."""
        return Points(self._layout, np.zeros(1, dtype=int), np.full(1, 0.5), np.full(1, 0.5), lenient=True)

    @cached_property
    def _outflows(self) -> Floats:
        return outflows(self._data, self._space, self._field)

    def _cells(self, region: str | None) -> Ints:
        if region is None:
            return np.arange(len(self._layout))
        if region not in self._layout.regions:
            check_name(region, list(self._layout.regions), "the integral", "region")
        return np.flatnonzero(self._layout.region(region))

    def _sides(self, boundary: str) -> Ints:
        names = [name for name in self._layout.boundaries if self._layout.boundary(name).any()]
        check_name(boundary, [*names, "all"], "the solution", "boundary")
        return np.flatnonzero(self._layout.boundary(boundary))

    def _at(self, x: ArrayLike, y: ArrayLike | None, function: Callable[[Points], Floats]) -> Any:
        """Evaluate `function`, which returns shape (..., item, 1, 1), at any points; drop its axes of length 1."""
        if (y is None) != (self._layout.dimension == 1):
            raise InputError("a point needs both x and y" if y is None else "a point of an interval has x alone")
        try:
            x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(0.5 if y is None else y, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"coordinates must be numbers, or arrays of matching shapes: {error}") from None
        found, cells, local = self._layout.locate(x.ravel(), y.ravel())
        leading = function(self._probe).shape[:-3]
        result = np.full((*leading, x.size), np.nan)
        for part in chunks(len(found), self._field.size**2):
            points = Points(self._layout, cells[part], local[part, :1], local[part, 1:])
            result[..., found[part]] = function(points)[..., 0, 0]
        return result.reshape(tuple(length for length in leading if length > 1) + x.shape)[()]

    def _variables(self, points: Points) -> dict[str, Floats]:
        return self._equation.outputs(points, *self._field.at(points))

    def _evaluate(self, expression: Expression, points: Points) -> Floats:
        wanted = expression.variables - {"x", "y"}
        known = self._variables(points) if wanted else {}
        if wanted - set(known):
            names = ", ".join(["x", "y", *known])
            raise InputError(f"{expression.place} uses {min(wanted - set(known))}, but only {names} exist here")
        return points.evaluate(expression, **known)

    def _frame(self, indicators: Floats) -> Frame:
        return Frame(self._field, self._equation, indicators)

    def _measure(self, quantity: Quantity) -> float:
        if isinstance(quantity, Flux):
            return float(self.flux(quantity.boundary))
        if isinstance(quantity, PointValue):
            return float(self._evaluate(quantity.expression, point_of(quantity, self._layout)).item())
        return self._integral(quantity.expression, quantity.region, quantity.boundary)

    def _true_error(self, exact: Expression) -> float:
        """Return the distance from `exact` in the energy norm, relative to this solution's norm unless that is zero."""
        equation, formulas = self._equation, [exact, exact.derivative("x"), exact.derivative("y")]

        def gaps(points: Points, count: int) -> list[Floats]:
            value, gradient = self._field.at(points)
            own = value[:, 0], *gradient[:, :, 0]
            return [
                equation.value(formula, points) - part for formula, part in zip(formulas[:count], own, strict=False)
            ]

        def inside(points: Points) -> Sequence[Floats]:
            gap = gaps(points, 3)
            return [
                np.asarray(sum(term * gap[a] * gap[b] for (_, a, _, b), term in equation.energy_terms(points).items()))
            ]

        def on_robin(points: Points) -> Sequence[Floats]:
            return [np.maximum(equation.robin(points)[0], 0) * gaps(points, 1)[0] ** 2]

        def allowance(gross: Floats) -> Floats:  # the second term is the round-off in the differences
            return 2e-4 * gross + 1e-13 * np.sqrt(gross * norm) + 1e-26 * norm

        data, norm = self._data, energy(self._data, self._field).sum()
        boxes = data.source.boxes.tiling(len(self._layout))  # they know the solution's narrow features
        squared = integrate(self._field, inside, boxes, allowance=allowance)
        squared += integrate(self._field, on_robin, data.boundary.robin_boxes, sides=True, allowance=allowance)
        return float(np.sqrt(abs(squared[0]) / (norm or 1)))


def point_of(quantity: PointValue, layout: Layout) -> Points:
    """Return the place of a point value."""
    x, y = np.array([*quantity.at, 0.5][:2])[:, None]
    _, cells, local = layout.locate(x, y)
    if not len(cells):
        place = layout.describe(x[0], y[0])
        raise InputError(f"{quantity.expression.place}: {place} is outside the domain; move the point inside")
    return Points(layout, cells, local[:, :1], local[:, 1:])
