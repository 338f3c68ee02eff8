"""The solution on simplices that users evaluate."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpadapt._arrays import Bools, Floats, chunks, sum_by
from hpadapt._checks import check_name
from hpadapt._errors import AccuracyWarning, InputError
from hpadapt._mesh.simplices.cells import Cells, Points
from hpadapt._mesh.simplices.shapes import distinct, edges
from hpadapt._problems.expression import Expression, as_expression
from hpadapt._problems.functions import COORDINATES, SCALAR_FIELDS
from hpadapt._problems.quantities import Flux, PointValue, Quantity
from hpadapt._simplex.equation import Batch, Equation, evaluated
from hpadapt._simplex.fluxes import outflows
from hpadapt._simplex.frame import Frame
from hpadapt._simplex.indicators import energies
from hpadapt._simplex.integrals import integrate
from hpadapt._simplex.space import Field


class SimplexSolution:
    """A computed field. Coordinates are numbers or arrays that broadcast; a point outside the domain gives NaN."""

    def __init__(self, equation: Equation, field: Field, reactions: Floats, define: Mapping[str, Any]) -> None:
        self._equation, self._field, self._reactions, self._define = equation, field, reactions, define
        self._cells, self._start = field.cells, field.cells.start

    def __call__(self, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None) -> Any:
        """Return the values."""
        return self._at([x, y, z])[0][()]

    def gradient(self, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None) -> Any:
        """Return the derivatives, shape (direction, *points). On a side they are one cell's."""
        return self._at([x, y, z])[1:]

    def midpoint_gradients(self) -> tuple[Floats, Floats, Floats]:
        """Return each edge's midpoint, its unit tangent and the gradient there; each has shape (direction, edge).

        The gradient is the mean over the cells at the edge. For degree 1 on a uniform mesh of right triangles, its
        tangential part converges like `h**2*log(h)`, an order faster than elsewhere (El Hatri 1987, section 6).
        """
        cells, pairs = self._cells, edges(self._start.dimension)
        ends, numbers = distinct(cells.vertices[:, pairs])
        points = Points(cells, np.arange(len(cells)), np.eye(cells.dimension + 1)[pairs].mean(axis=1))
        tangents = points.pushed(np.diff(cells.forest.points.T[:, ends], axis=2)[:, numbers, 0])
        tables = points.position, tangents / np.linalg.norm(tangents, axis=0), self._field.at(points)[1]
        sums = [sum_by(numbers.ravel(), table.reshape(cells.dimension, -1).T, len(ends)).T for table in tables]
        midpoints, tangents, gradients = np.array(sums) / np.bincount(numbers.ravel())
        return midpoints, tangents, gradients

    def integral(self, integrand: Any = "u", *, region: str | None = None, boundary: str | None = None) -> float:
        """Integrate a formula or function of x, y, z, u, u_x, u_y and u_z over the domain, a region or a boundary."""
        return self._integral(as_expression(integrand, "the integrand", self._define), region, boundary)

    def flux(self, boundary: str = "all") -> float:
        """Return the outflow through a named boundary. It comes from the weak form, so it balances the source."""
        return float(self._outflows[self._cells.on_sides(self._sides(boundary))].sum())

    @cached_property
    def _outflows(self) -> Floats:
        return outflows(self._equation, self._field, self._reactions)

    def _region(self, name: str | None) -> Bools:
        if name is None:
            return np.ones(len(self._start), bool)
        check_name(name, list(self._start.regions), "the integral", "region")
        return self._start.region(name)

    def _sides(self, name: str) -> Bools:
        known = [each for each in self._start.boundaries if self._start.boundary(each).any()]
        check_name(name, [*known, "all"], "the solution", "boundary")
        return self._start.boundary(name)

    def _integral(self, expression: Expression, region: str | None, boundary: str | None) -> float:
        if region is not None and boundary is not None:
            raise InputError("an integral is over a region or over a boundary; leave one of them out")
        total = integrate(
            self._equation,
            self._cells,
            lambda batch: self._evaluate(expression, batch.points),
            self._region(region) if boundary is None else self._sides(boundary),
            2 * self._field.degree + 1,
            survey=not expression.variables.isdisjoint(COORDINATES),
        )
        if not total.settled:
            message = f"the integral of {expression.place} does not settle at a singularity, and may be infinite"
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return total.value

    def _at(self, given: Sequence[ArrayLike | None]) -> Floats:
        """Return the values and then the derivatives, shape (1 + direction, *points)."""
        dimension = self._start.dimension
        if [each is not None for each in given] != [True, True, dimension == 3]:
            raise InputError("a point of this domain needs " + ("x, y and z" if dimension == 3 else "x and y alone"))
        try:
            arrays = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in given[:dimension]))
        except (TypeError, ValueError) as error:
            raise InputError(f"coordinates must be numbers, or arrays of matching shapes: {error}") from None
        found, items, local = self._cells.locate(np.reshape(arrays, (dimension, -1)).T)
        result = np.full((1 + dimension, arrays[0].size), np.nan)
        for part in chunks(len(found), 4):
            value, gradient = self._field.at(Points(self._cells, items[part], local[part, None]))
            result[:, found[part]] = np.r_[value[None], gradient][:, :, 0]
        return result.reshape(1 + dimension, *arrays[0].shape)

    def _evaluate(self, expression: Expression, points: Points) -> Floats:
        if expression.variables <= set(COORDINATES):
            return evaluated(expression, points)
        value, gradient = self._field.at(points)
        return evaluated(expression, points, **dict(zip(SCALAR_FIELDS, [value, *gradient], strict=False)))

    def _frame(self, indicators: Floats) -> Frame:
        field, material = self._field, self._equation.binding.material
        return Frame(self._cells.forest, field.degree, field.dofs, field.values, indicators, material)

    def _measure(self, quantity: Quantity) -> float:
        if isinstance(quantity, Flux):
            return self.flux(quantity.boundary)
        if isinstance(quantity, PointValue):
            return float(self._evaluate(quantity.expression, point_of(quantity, self._cells)).item())
        return self._integral(quantity.expression, quantity.region, quantity.boundary)

    def _true_error(self, exact: Expression) -> float:
        """Return the distance from `exact` in the energy norm, relative to this solution's norm unless that is zero."""
        slopes = [exact.derivative(axis) for axis in COORDINATES[: self._start.dimension]]

        def density(batch: Batch) -> Floats:
            value, gradient = self._field.at(batch.points)
            for part, slope in zip(gradient, slopes if batch.points.side is None else (), strict=False):
                part -= batch.evaluate(slope)
            return batch.energy(value - batch.evaluate(exact), gradient)

        order = 2 * self._field.degree + 2
        squared = sum(
            integrate(self._equation, self._cells, density, where, order, accuracy=1e-3, survey=True).value
            for where in (self._region(None), self._equation.robin)
        )
        return float(np.sqrt(squared / (energies(self._equation, self._field).sum() or 1)))


def point_of(quantity: PointValue, cells: Cells) -> Points:
    """Return the place of a point value."""
    _, items, local = cells.locate(np.array([quantity.at]))
    if not len(items):
        place = cells.start.describe(np.array(quantity.at))
        raise InputError(f"{quantity.expression.place}: {place} is outside the domain; move the point inside")
    return Points(cells, items, local[:, None])
