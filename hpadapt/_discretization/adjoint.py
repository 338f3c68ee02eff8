"""The adjoint problem of a quantity: the transposed form, loaded by the quantity's derivative."""

from copy import copy
from dataclasses import replace

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._discretization.boxes import Boxes, Sampling
from hpadapt._discretization.data import Data
from hpadapt._discretization.points import Points, Terms, on_sides
from hpadapt._discretization.quadrature import rules
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.solution import Solution, point_of
from hpadapt._polynomials import gauss, legendre
from hpadapt._problems.expression import Expression
from hpadapt._problems.quantities import Flux, PointValue, Quantity


def adjoint_problem(data: Data, solution: Solution, quantity: Quantity) -> tuple[Data, Residual]:
    """Return the transposed form with its Dirichlet data and no load, and the load as a functional."""
    boundary, source, form = data.boundary, data.source, data.form
    boundary = replace(boundary, **{n: np.zeros_like(getattr(boundary, n)) for n in ("ends", "series", "remainder")})
    source = replace(source, series=np.zeros_like(source.series), unseen=np.zeros_like(source.unseen))
    if not form.symmetric:
        equation, terms = copy(form.equation), form.equation.terms
        equation.terms = lambda points: _transposed(terms(points))  # type: ignore[method-assign]
        form = replace(form, equation=equation, means=dict(_transposed(form.means)))
    series = np.zeros((*source.series.shape[:2], 3, form.modes, form.modes))
    natural = np.zeros_like(boundary.series)
    if isinstance(quantity, Flux):
        named, (sides, masses) = data.layout.boundary(quantity.boundary).ravel(), data.boundary.robin
        boundary.ends[named] = -1.0 * boundary.fixed[named, :, None]
        natural[sides, 0] = masses[:, 0] * named[sides, None]
    elif isinstance(quantity, PointValue):
        _add_at_points(series, solution, quantity.expression, point_of(quantity, data.layout), np.ones(1))
    elif quantity.boundary is None:
        _add_over_cells(series, data, solution, quantity.expression, solution._cells(quantity.region))
    else:
        (t, weights), sides = gauss(form.modes), solution._sides(quantity.boundary)

        def add(points: Points) -> list[Floats]:
            _add_at_points(
                series, solution, quantity.expression, points, points.measure * weights.reshape(points.shape[1:])
            )
            return [points.measure]

        on_sides(data.layout, sides, np.tile(t, (len(sides), 1)), add)
    return Data(form, source, boundary, data.accuracy), Residual(series[:, :, 0], -series[:, :, 1:], natural)


def _transposed(terms: Terms) -> Terms:
    return {(j, trial, i, test): value for (i, test, j, trial), value in terms.items()}


def _sensitivities(solution: Solution, expression: Expression, points: Points) -> Floats:
    """Return the derivatives by each component and by its slopes in the cell, shape (item, component*3, a, b)."""
    values, gradients = solution._field.at(points)
    outputs = solution._equation.outputs
    known = outputs(points, values, gradients)
    partial = {
        name: points.evaluate(expression.derivative(name), **known) for name in expression.variables & set(known)
    }
    rows = []
    for part in range(values.shape[1]):
        # Central differences are exact for the outputs that are linear, and ample for the others.
        by = []
        for array in values, gradients[0], gradients[1]:
            saved = array[:, part].copy()
            step = 1e-6 * (abs(array).max(axis=1) + abs(array).mean()) + 1e-100
            array[:, part] = saved + step
            upper = {name: value.copy() for name, value in outputs(points, values, gradients).items()}
            array[:, part] = saved - step
            lower = outputs(points, values, gradients)
            by.append(sum((slope * (upper[n] - lower[n]) for n, slope in partial.items()), 0 * step) / (2 * step))
            array[:, part] = saved
        rows += [by[0], *(by[1] * row[0] + by[2] * row[1] for row in points.inverse)]
    return points.stacked(rows)


def _add_at_points(series: Floats, solution: Solution, expression: Expression, points: Points, weights: Floats) -> None:
    x, y = (legendre(t, series.shape[3]).swapaxes(1, 2)[:, None] for t in (points.xi, points.eta))
    values = _sensitivities(solution, expression, points) * np.reshape(weights, (-1, 1, *points.shape[1:]))
    np.add.at(series, points.cells, (x @ values @ y.swapaxes(2, 3)).reshape(-1, *series.shape[1:]))


def _add_over_cells(series: Floats, data: Data, solution: Solution, expression: Expression, cells: Floats) -> None:
    layout, modes, boxes = data.layout, data.form.modes, Boxes.whole(cells)
    if expression.variables & {"x", "y"}:  # the weight may be narrow

        def sample(owners: Floats, xi: Floats, eta: Floats, lenient: bool) -> Floats:
            points = Points(layout, owners, xi, eta, lenient=lenient)
            return _sensitivities(solution, expression, points) * points.measure[:, None]

        def allowed(some: Boxes, local: Floats) -> Floats:
            return 1e-4 * (some.area @ np.linalg.norm(local, axis=(2, 3))) / some.area[:, None]

        boxes = Sampling.on_cells(layout, modes, sample, allowed).resolve(boxes, True, 300)[0]
    for rule in rules(layout, boxes, modes):
        values = _sensitivities(solution, expression, rule.points) * rule.points.measure[:, None]
        rule.accumulate(series.reshape(len(series), -1, modes, modes), rule.moments(values))
