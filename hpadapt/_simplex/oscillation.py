"""The error that comes from data which the cells do not resolve.

These are the terms `h_K*|f - f_h|` and `|g - i_h g|` of (3.30) in the thesis, and their like for the other data. The
second is a norm in H^(1/2). The difference vanishes at the nodes, so that is taken as `|g - i_h g|/sqrt(h_e)` in L2.
Unlike the indicator they need no unknown constant: Poincaré's is 1/pi.
"""

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._problems.conditions import Dirichlet, Robin
from hpadapt._problems.expression import Expression
from hpadapt._problems.material import expressions_in
from hpadapt._simplex.cells import Points
from hpadapt._simplex.equation import Batch, Equation
from hpadapt._simplex.indicators import Residual
from hpadapt._simplex.integrals import Pieces
from hpadapt._simplex.reference import projection, rule, shape_functions
from hpadapt._simplex.space import interpolated


def oscillation(equation: Equation, residual: Residual, survey: bool = False) -> Floats:
    """Return the squared terms by cell. A `survey` samples large cells densely, to find what their rule misses."""
    cells, binding, order = residual.field.cells, equation.binding, 2 * residual.field.degree + 2
    rough = [any(_varying(each.diffusion, each.reaction, each.source)) for each in binding.materials]
    # Even constant Dirichlet data are missed at a node where they disagree.
    uneven = [
        k
        for k, each in enumerate(binding.conditions)
        if any(_varying(*each.expressions)) or isinstance(each, Dirichlet)
    ]
    density, squares = _Density(equation, residual, order), np.zeros(len(cells))
    for where in np.array(rough)[binding.material], np.isin(equation.condition, uneven):
        parts = Pieces.whole(cells, where)
        parts = parts.surveyed(cells, order) if survey else parts
        squares += np.bincount(parts.items, parts.integrals(equation, cells, density, order)[0], len(cells))
    return squares


def _varying(*data: object) -> list[Expression]:
    return [formula for formula in expressions_in(data) if formula.constant is None]


class _Density:
    """The integrand of the squared terms."""

    def __init__(self, equation: Equation, residual: Residual, order: int) -> None:
        self._residual, self._order, self._degree = residual, order, residual.field.degree
        lengths = residual.side_lengths()
        self._inner = (residual.reach(residual.field.cells.diameters) / np.pi) ** 2
        self._natural = residual.reach(lengths) / (np.pi * np.sqrt(residual.diffusion))
        self._fixed = np.pi * np.sqrt(residual.diffusion) / residual.reach(lengths)

    def __call__(self, batch: Batch) -> Floats:
        residual, items, side = self._residual, batch.points.items[:, None], batch.points.side
        material, condition = batch.material, batch.condition
        if isinstance(condition, Dirichlet):
            return self._fixed[side, items] * (batch.source - residual.field.at(batch.points)[0]) ** 2
        if side is None:
            weight, source, reaction = self._inner[items], material.source, material.reaction
        else:
            weight, source = self._natural[side, items], condition.value
            reaction = condition.coefficient if isinstance(condition, Robin) else None
        total = weight * (self._missed(batch, source) + residual.value[items] * self._missed(batch, reaction))
        if side is None:
            total = total + residual.slope[items] / residual.diffusion[items] * self._missed(batch, material.diffusion)
        return total

    def _missed(self, batch: Batch, data: object) -> Floats:
        """Return the squared distance of the data from their projections, as the cells' own rule takes them."""
        points, total, own, back = batch.points, np.zeros((1, 1)), batch, np.s_[:]
        dimension = points.cells.dimension - (points.side is not None)
        if formulas := _varying(data):
            table = shape_functions(
                self._degree, np.delete(points.local, [] if points.side is None else points.side, -1)
            )
        if formulas and points.local.ndim == 3:
            (items, back), local = np.unique(points.items, return_inverse=True), rule(dimension, self._order)[0]
            local = local if points.side is None else np.insert(local, points.side, 0, axis=1)
            own = Batch(Points(points.cells, items, local, side=points.side), batch.material, batch.condition)
        for formula in formulas:
            values = batch.evaluate(formula)
            nodal = (values if own is batch else own.evaluate(formula)) @ projection(
                dimension, self._degree, self._order
            )
            total = total + (values - interpolated(nodal[back], table)) ** 2
        return total
