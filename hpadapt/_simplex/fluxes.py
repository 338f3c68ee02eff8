"""Outflow through the boundary, from the weak form."""

import numpy as np

from hpadapt._arrays import Floats, sum_by
from hpadapt._mesh.simplices.shapes import on_side
from hpadapt._problems.conditions import Dirichlet
from hpadapt._simplex.equation import Equation
from hpadapt._simplex.indicators import Residual
from hpadapt._simplex.reference import nodes, rule, shape_functions
from hpadapt._simplex.space import Field


def outflows(equation: Equation, field: Field, reactions: Floats) -> Floats:
    """Return the integral of `-flux.n` over each boundary side, shape (cell, side).

    Where the flux is given, it is that. On Dirichlet sides it is the residual at their nodes, so the outflows balance
    the source exactly. Sides that meet divide a node by their own fluxes, and share the rest.
    """
    cells, degree = field.cells, field.degree
    result, residual = np.zeros(cells.vertices.shape), Residual.of(equation, field)
    for batch in equation.along(cells, equation.condition >= 0, 2 * degree + 2):
        if not isinstance(batch.condition, Dirichlet):
            points = batch.points
            result[points.items, points.side] = points.integral(batch.reaction * field.at(points)[0] - batch.source)
    cell, side = np.nonzero(cells.on_sides(equation.fixed))
    local = rule(cells.dimension - 1, residual.order)[0]
    tables = np.array([shape_functions(degree, on_side(local, k)) for k in range(cells.dimension + 1)])
    own = np.einsum("ip,ipn->in", (residual.outflow * residual.measure)[cell, side], tables[side])
    dofs, touches = field.dofs[cell], nodes(cells.dimension, degree).T[side] == 0
    sharing = np.maximum(np.bincount(dofs[touches], minlength=len(reactions)), 1)
    rest = (reactions - sum_by(dofs.ravel(), own.ravel(), len(reactions))) / sharing
    result[cell, side] = (own + touches * rest[dofs]).sum(axis=1)
    return result
