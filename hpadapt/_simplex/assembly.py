"""The matrix and the load. scikit-fem assembles batch by batch, so that memory stays near the matrix's own."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import skfem
from scipy.sparse import csr_array
from skfem.helpers import dot, grad, mul
from skfem.models.poisson import laplace, mass

from hpadapt._arrays import Floats, sum_by
from hpadapt._mesh.simplices.cells import Points
from hpadapt._simplex.equation import Batch, Equation
from hpadapt._simplex.reference import shape_functions
from hpadapt._simplex.space import Space

_anisotropic = skfem.BilinearForm(lambda u, v, w: dot(mul(w.diffusion, grad(u)), grad(v)))


class _Mapping:
    """The exact map of a batch, as scikit-fem asks for it."""

    def __init__(self, points: Points) -> None:
        self._points = points

    def invDF(self, X: Floats, tind: Any = None) -> Floats:
        slopes = self._points.slopes[1:]
        return np.broadcast_to(slopes, slopes.shape[:2] + self._points.shape)

    def detDF(self, X: Floats, tind: Any = None) -> Floats:
        return self._points.measure


class _Basis(skfem.CellBasis):
    """The shape functions at a batch of points. Its measure includes `factor`."""

    def __init__(self, space: Space, points: Points, factor: Floats | float) -> None:
        rule = points.local[:, 1:].T, np.ones(len(points.local))
        super().__init__(
            space.topology, space.element, _Mapping(points), None, points.items, rule, space.numbering, True
        )
        self.dx = points.measure * factor  # with their signs, which nodal weights need

    def default_parameters(self) -> dict[str, Any]:
        return {}


def assemble(equation: Equation, space: Space, nodal: bool) -> tuple[csr_array, Floats]:
    """Return the matrix and the load of all nodes. With `nodal`, diffusion and source take El Hatri's rule."""
    cells, degree = space.cells, space.degree

    def inside(order: int) -> Iterator[Batch]:
        if nodal:
            return (nodal_rule(space, batch) for batch in equation.inside(cells, equation.order(degree + 1)))
        return equation.inside(cells, order)

    def on_boundary() -> Iterator[Batch]:
        return equation.along(cells, (equation.condition >= 0) & ~equation.fixed, 2 * degree + 2)

    def matrices() -> Iterator[Any]:
        for batch in inside(equation.order(2 * degree - 2)):
            if len(batch.diffusion) == 1:
                yield laplace.assemble(_Basis(space, batch.points, batch.diffusion[0, 0]))
            else:
                diffusion = np.broadcast_to(batch.diffusion, batch.diffusion.shape[:2] + batch.points.shape)
                yield _anisotropic.assemble(_Basis(space, batch.points, 1.0), diffusion=diffusion)
        for batch in chain(equation.inside(cells, equation.order(2 * degree)), on_boundary()):
            if batch.reaction.any():
                yield mass.assemble(_Basis(space, batch.points, batch.reaction))

    batches = chain(inside(equation.order(2 * degree, source=True)), on_boundary())
    return _total(matrices()), moments(space, ((batch.points, batch.source) for batch in batches))


def moments(space: Space, samples: Iterable[tuple[Points, Floats]]) -> Floats:
    """Return the integrals of some values times each shape function, shape (dof,)."""
    local = np.zeros(space.dofs.shape)
    for points, values in samples:
        if values.any():
            local[points.items] += (points.measure * values) @ shape_functions(space.degree, points.local)
    return sum_by(space.dofs.ravel(), local.ravel(), space.size)


def nodal_rule(space: Space, batch: Batch) -> Batch:
    """Return the rule at the nodes whose weights are the integrals of x times each shape function (El Hatri 1987, 5).

    `batch` holds a rule that is exact for those integrals. Without an axis, the factor x is left out.
    """
    weights = batch.points.measure @ shape_functions(space.degree, batch.points.local)
    return replace(batch, points=Points(space.cells, batch.points.items, space.nodes, given=weights))


def _total(matrices: Iterable[Any]) -> csr_array:
    """Add up sparse matrices in pairs of like size."""
    stack: list[Any] = []
    for matrix in matrices:
        stack.append(matrix)
        while len(stack) > 1 and stack[-2].nnz < 2 * stack[-1].nnz:
            stack.append(stack.pop() + stack.pop())
    while len(stack) > 1:
        stack.append(stack.pop() + stack.pop())
    return csr_array(stack[0])
