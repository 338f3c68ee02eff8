"""The discrete problem and its solution."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hpadapt._arrays import EPS, Bools, Floats, Ints
from hpadapt._discretization.direct import Solver, factorize
from hpadapt._simplex.assembly import assemble, moments
from hpadapt._simplex.equation import Equation
from hpadapt._simplex.multigrid import algebraic, conjugate_gradients, two_level
from hpadapt._simplex.space import Field, Space

_DIRECT_UP_TO = 4000  # unknowns in 3D; beyond, fill-in makes multigrid faster
_MOST_STEPS = {2: 30, 3: 1000}  # by dimension; then a direct solve takes over, as slender cells may need


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """The interpolant of the Dirichlet data.

    fixed, values : shape (dof,)
    jump
        Where two conditions that meet disagree most, and by how much; None if they agree everywhere.
    """

    fixed: Bools
    values: Floats
    jump: tuple[Floats, float] | None

    @classmethod
    def of(cls, equation: Equation, space: Space) -> "Dirichlet":
        cells = space.cells
        found = [(np.zeros(0, int), np.zeros(0), np.zeros((0, cells.dimension)))]
        for side, mask in enumerate(cells.on_sides(equation.fixed).T):
            own = space.nodes[:, side] == 0
            local = np.delete(space.nodes[own], side, axis=1)
            for _, batch in equation.batches(cells, np.flatnonzero(mask), local, side=side):
                points = batch.points
                data, places = np.broadcast_to(batch.source, points.shape), points.position.reshape(cells.dimension, -1)
                found.append((space.dofs[points.items][:, own].ravel(), data.ravel(), places.T))
        dofs, data, places = map(np.concatenate, zip(*found, strict=True))
        fixed, values = np.zeros(space.size, bool), np.full(space.size, np.median(data) if len(data) else 0.0)
        fixed[dofs], values[dofs] = True, data
        gaps = abs(values[dofs] - data)
        slack = 0.05 if cells.start.slits.any() else 1e-3  # at a slit's tip, rough data are read just beside the node
        clash = len(data) and gaps.max() > slack * np.ptp(data) + 1e-9 * abs(data).max()
        return cls(fixed, values, (places[gaps.argmax()], float(gaps.max())) if clash else None)


@dataclass(frozen=True, eq=False)
class Solved:
    """A discrete solution.

    free : shape (unknown,)
    reactions : shape (dof,)
        The residual, which at the Dirichlet nodes is their outflow.
    noise
        The error in the energy norm that round-off alone causes.
    inverse
        Solves with the matrix of the free nodes, exactly or by one cycle.
    """

    space: Space
    field: Field
    free: Ints
    reactions: Floats
    noise: float
    inverse: Solver


def solve(
    equation: Equation,
    space: Space,
    data: Dirichlet,
    *,
    floating: bool,
    accuracy: float,
    nodal: bool = False,
    coarser: Solved | None = None,
) -> Solved:
    """Solve for the correction to the Dirichlet data, or to a solution of lower degree on the same cells.

    An iteration cuts the error of that start by `accuracy`. A `floating` solution gets the mean value zero.
    """
    matrix, load = assemble(equation, space, nodal)
    fixed, values, embedding = data.fixed.copy(), data.values.copy(), None
    if floating:
        batches = equation.inside(space.cells, equation.order(space.degree))
        fixed[0], masses = True, moments(space, ((batch.points, np.ones(1)) for batch in batches))
        load -= load.sum() / masses.sum() * masses  # what quadrature leaves of the net inflow
    free, diagonal, rows = np.flatnonzero(~fixed), matrix.diagonal(), matrix[np.flatnonzero(fixed)]
    if coarser:
        embedding = space.embedding(coarser.space)
        values = np.where(data.fixed, values, embedding @ coarser.field.values)
    residual = (load - matrix @ values)[free]
    matrix = matrix[free]  # in two statements, so that no third copy exists
    matrix = matrix[:, free]
    if coarser and embedding is not None and len(coarser.free):
        cycle: Solver | None = two_level(matrix, embedding[free][:, coarser.free], coarser.inverse)
    else:
        cycle = _cycle(space, free, matrix)
    correction = (
        conjugate_gradients(matrix, residual, cycle, accuracy, _MOST_STEPS[space.cells.dimension]) if cycle else None
    )
    if cycle is None or correction is None:
        cycle = factorize(matrix, symmetric=True)
        correction = cycle(residual)
    values[free] += correction
    reactions = np.zeros(space.size)
    reactions[fixed] = load[fixed] - rows @ values
    noise = 20 * EPS * float(np.linalg.norm(np.sqrt(abs(diagonal)) * values))
    if floating:
        values -= masses @ values / masses.sum()
    return Solved(space, Field.of(space, values), free, reactions, noise, cycle)


def _cycle(space: Space, free: Ints, matrix: csr_array) -> Solver | None:
    """Return a multigrid cycle, or None where a direct solve pays."""
    if space.cells.dimension == 2 or len(free) <= _DIRECT_UP_TO or not matrix.diagonal().min() > 0:
        return None
    if space.degree == 1:
        return algebraic(matrix)
    linear = space.with_degree(1)
    embedding = space.embedding(linear)[free][:, free[free < linear.size]]
    coarse = csr_array(embedding.T @ (matrix @ embedding))
    return two_level(matrix, embedding, _cycle(linear, free[free < linear.size], coarse) or factorize(coarse, True))
