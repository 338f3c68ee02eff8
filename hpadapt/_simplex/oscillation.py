"""The error that comes from data which the cells do not resolve.

These are the terms `h_K*|f - f_h|` and `|g - i_h g|` of (3.30) in the thesis, and their like for the other data. The
second is a norm in H^(1/2). The difference vanishes at the nodes, so that is taken as `|g - i_h g|/sqrt(h_e)` in L2.
Unlike the indicator they need no unknown constant: Poincaré's is 1/pi.
"""

from dataclasses import replace

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._mesh.simplices.cells import Points
from hpadapt._mesh.simplices.shapes import on_side
from hpadapt._problems.conditions import Dirichlet, Robin
from hpadapt._problems.expression import Expression
from hpadapt._problems.material import expressions_in
from hpadapt._simplex.equation import Batch, Equation
from hpadapt._simplex.indicators import Residual
from hpadapt._simplex.integrals import Pieces
from hpadapt._simplex.reference import projection, rule, shape_functions
from hpadapt._simplex.space import interpolated

_SURVEY = 400_000  # points in the whole domain
_CLOSER = 24  # pieces that get a closer look, because a singular point may lie between the samples


def oscillation(equation: Equation, residual: Residual, survey: bool = False) -> Floats:
    """Return the squared terms by cell. A `survey` samples large cells densely, to find what their rule misses."""
    cells, binding, order = residual.field.cells, equation.binding, 2 * residual.field.degree + 2
    rough = [any(_varying(each.diffusion, each.reaction, each.source)) for each in binding.materials]
    uneven = np.isin(
        equation.condition, [k for k, each in enumerate(binding.conditions) if _varying(*each._expressions)]
    )
    density, squares = _Density(residual, order), np.zeros(len(cells))
    # Even constant Dirichlet data are missed at a node where they disagree.
    for where, dense in (
        (np.array(rough)[binding.material], survey),
        (uneven, survey),
        (equation.fixed & ~uneven, False),
    ):
        parts = Pieces.whole(cells, where)
        parts = parts.surveyed(cells, order, _SURVEY) if dense else parts
        terms = parts.integrals(equation, cells, density, order)[0]
        if dense and len(worst := np.argsort(-terms)[:_CLOSER]):
            worst = worst[parts[worst].divisible(cells)]
            closer = parts[worst].cut(6).integrals(equation, cells, density, order)[0]
            # What the rule misses is not orthogonal to the polynomials, so it gains less from the degree.
            terms[worst] += residual.field.degree * (closer.reshape(-1, 2**6).sum(axis=1) - terms[worst]).clip(0)
        squares += np.bincount(parts.items, terms, len(cells))
    return squares


def _varying(*data: object) -> list[Expression]:
    return [formula for formula in expressions_in(data) if formula.constant is None]


class _Density:
    """The integrand of the squared terms."""

    def __init__(self, residual: Residual, order: int) -> None:
        self._residual, self._order, self._degree = residual, order, residual.field.degree
        self._inner = (residual.reach(residual.field.cells.diameters) / np.pi) ** 2
        self._outer = residual.reach(residual.side_lengths()) / (np.pi * np.sqrt(residual.diffusion))

    def __call__(self, batch: Batch) -> Floats:
        residual, items, side = self._residual, batch.points.items[:, None], batch.points.side
        material, condition = batch.material, batch.condition
        if side is None:
            loads = self._missed(batch, material.source) + residual.value[items] * self._missed(
                batch, material.reaction
            )
            # Beside a jump inside the cell, the slope is above its mean and the diffusion below.
            flow = 2 * residual.slope[items] / residual.diffusion[items] * self._missed(batch, material.diffusion)
            return self._inner[items] * loads + flow
        if isinstance(condition, Dirichlet):
            return (batch.source - residual.field.at(batch.points)[0]) ** 2 / self._outer[side, items]
        exchange = self._missed(batch, condition.coefficient) if isinstance(condition, Robin) else 0.0
        return self._outer[side, items] * (self._missed(batch, condition.value) + residual.value[items] * exchange)

    def _missed(self, batch: Batch, data: object) -> Floats:
        """Return the squared distance of the data from their projections, as the cells' own rule takes them."""
        points, total = batch.points, np.zeros((1, 1))
        if not (formulas := _varying(data)):
            return total
        dimension = points.cells.dimension - (points.side is not None)
        items, back = np.unique(points.items, return_inverse=True)
        local = on_side(rule(dimension, self._order)[0], points.side)
        own = replace(batch, points=Points(points.cells, items, local, side=points.side))
        table = shape_functions(self._degree, np.delete(points.local, [] if points.side is None else points.side, -1))
        for formula in formulas:
            values = batch.evaluate(formula)
            sampled = values if points.local.ndim == 2 else own.evaluate(formula)[back]
            total = (
                total + (values - interpolated(sampled @ projection(dimension, self._degree, self._order), table)) ** 2
            )
        return total
