"""The residual error indicator, with the terms for the data.

For Poisson's equation the indicator of a cell K is (3.17) of the thesis,

    eta = h_K*|f_h + lap(u_h)| + 1/2 * sum(sqrt(h_e)*|jump of du_h/dn|),

in L2 norms. Here each h is divided by the degree, and the diffusion and the reaction enter as in Verfürth (1998):
h becomes `min(h/sqrt(diffusion), 1/sqrt(reaction))`. A Neumann or Robin side holds the whole of its residual.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from hpadapt._arrays import Floats, sum_by
from hpadapt._mesh.simplices.cells import Points
from hpadapt._mesh.simplices.shapes import edge_lengths, edges, on_side
from hpadapt._problems.conditions import Dirichlet
from hpadapt._simplex.equation import Batch, Equation
from hpadapt._simplex.reference import differentiation, projection, rule, shape_functions
from hpadapt._simplex.space import Field, Space


@dataclass(frozen=True, eq=False)
class Residual:
    """The parts of the indicator before they are weighted.

    inner : shape (cell,)
        The squared norm of the residual.
    outflow, measure : shape (cell, side, point)
        `-(diffusion*grad(u)).n` and the quadrature weights, at the points of a rule of the order `order`.
    diffusion, reaction, value, slope : shape (cell,)
        Mean values; the last two are those of u**2 and of grad(u)**2.
    """

    field: Field
    order: int
    inner: Floats
    outflow: Floats
    measure: Floats
    diffusion: Floats
    reaction: Floats
    value: Floats
    slope: Floats

    @classmethod
    def of(cls, equation: Equation, field: Field) -> "Residual":
        """The flux and the source are projected onto the field's own degree, cell by cell."""
        cells, degree = field.cells, field.degree
        dimension, order = cells.dimension, equation.order(2 * degree, source=True)
        local, weights = rule(dimension - 1, order)
        per_cell, per_side = np.empty((5, len(cells))), np.empty((2, len(cells), dimension + 1, len(weights)))
        for batch in equation.inside(cells, order):
            points, (value, gradient) = batch.points, field.at(batch.points)
            flow = batch.flow(gradient) @ projection(dimension, degree, order)
            means = np.trace(batch.diffusion) / len(batch.diffusion), np.maximum(batch.reaction, 0)
            volume = points.measure.sum(axis=1)
            per_cell[0, points.items] = points.integral(_strong(batch, degree, order, value, flow) ** 2)
            for row, values in enumerate([*means, value**2, (gradient**2).sum(axis=0)], start=1):
                per_cell[row, points.items] = points.integral(values) / volume
            for side in range(dimension + 1):
                rim = Points(cells, points.items, on_side(local, side), weights, side)
                trace = flow @ shape_functions(degree, rim.local).T
                per_side[:, points.items, side] = -(trace * rim.normal).sum(axis=0), rim.measure
        return cls(field, order, per_cell[0], *per_side, *per_cell[1:])

    def reach(self, lengths: Floats) -> Floats:
        """Return what replaces the lengths h, shape (..., cell)."""
        return 1 / np.sqrt(np.maximum(self.diffusion * (self.field.degree / lengths) ** 2, self.reaction))

    def side_lengths(self) -> Floats:
        """Return the diameters h_e, shape (side, cell)."""
        cells = self.field.cells
        lengths, pairs = edge_lengths(cells.forest.points, cells.vertices).T, edges(cells.dimension)
        return np.array([lengths[(pairs != side).all(axis=1)].max(axis=0) for side in range(cells.dimension + 1)])


def _strong(batch: Batch, degree: int, order: int, value: Floats, flow: Floats) -> Floats:
    """Return `f_h + div(flow) - reaction*u`, where `flow` holds nodal values of shape (axis, item, node)."""
    points, dimension = batch.points, len(flow)
    table, source = shape_functions(degree, points.local), batch.source
    if source.size > 1:
        source = source @ projection(dimension, degree, order) @ table.T
    total = source - batch.reaction * value
    for slopes, derivative in zip(points.slopes[1:], table @ differentiation(dimension, degree), strict=True):
        total = total + (slopes * (flow @ derivative.T)).sum(axis=0)
    return total + flow[0] @ table.T / points.position[0] if points.cells.start.axisymmetric else total


def indicator(equation: Equation, space: Space, residual: Residual) -> Floats:
    """Return eta, shape (cell,)."""
    cells, facets = space.cells, space.facets
    jumps = sum_by(facets.ravel(), residual.outflow.reshape(facets.size, -1), facets.max() + 1)
    for batch in equation.along(cells, equation.condition >= 0, residual.order):
        if not isinstance(batch.condition, Dirichlet):
            points = batch.points
            jumps[facets[points.items, points.side]] += batch.source - batch.reaction * residual.field.at(points)[0]
    squares = np.einsum("csp,csp->cs", residual.measure, (jumps**2)[facets])
    # Where the diffusion jumps, the larger one sets the weight.
    weights = np.full(len(jumps), np.inf)
    np.minimum.at(
        weights, facets.T.ravel(), (residual.reach(residual.side_lengths()) / residual.diffusion**0.5).ravel()
    )
    shares = ~cells.on_sides(equation.fixed) / np.bincount(facets.ravel())[facets]
    on_sides = (shares * np.sqrt(weights[facets] * squares)).sum(axis=1)
    return residual.reach(cells.diameters) * np.sqrt(residual.inner) + on_sides


def energies(equation: Equation, field: Field) -> Floats:
    """Return the squared energy norm by cell."""
    cells, squares, order = field.cells, np.zeros(len(field.cells)), 2 * field.degree
    reacting = any(material.reaction.constant != 0 for material in equation.binding.materials)
    inside = equation.inside(cells, equation.order(order - 2 * (not reacting)))
    for batch in chain(inside, equation.along(cells, equation.robin, order + 2)):
        squares[batch.points.items] += batch.points.integral(batch.energy(*field.at(batch.points)))
    return squares
