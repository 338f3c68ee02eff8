"""Lagrange elements and quadrature rules on the reference simplex: scikit-fem's, and those that it lacks."""

from contextlib import suppress
from functools import cache, reduce
from math import factorial
from operator import mul
from typing import Any

import numpy as np
import skfem
from scipy.special import roots_jacobi
from skfem.quadrature import get_quadrature
from skfem.refdom import RefLine, RefTet, RefTri

from hpadapt._arrays import Floats, Ints, frozen
from hpadapt._mesh.simplices.shapes import lattice

_DOMAINS: dict[int, Any] = {1: RefLine, 2: RefTri, 3: RefTet}


class _Lagrange(skfem.ElementH1):
    """The element of any degree. The nodes on an edge or face conform between cells whose vertices rise."""

    _tabulated: tuple[Any, Any] = None, None

    def __init__(self, dimension: int, degree: int) -> None:
        self.refdom, self.maxdeg, self.nodal_dofs = _DOMAINS[dimension], degree, 1
        rows, vertices = lattice(dimension, degree), list(range(dimension + 1))
        rows = rows[np.lexsort(rows.T)]
        kinds = [[[k] for k in vertices], self.refdom.edges or [], self.refdom.facets, [vertices]]
        ordered = [[rows[(np.isin(vertices, part) == (rows > 0)).all(axis=1)] for part in kind] for kind in kinds]
        self.edge_dofs, self.facet_dofs, self.interior_dofs = (len(kind[0]) if kind else 0 for kind in ordered[1:])
        self.doflocs = np.concatenate([part for kind in ordered for part in kind])[:, 1:] / degree

    def lbasis(self, X: Floats, i: int) -> tuple[Floats, Floats]:
        points, values = self._tabulated
        if X is not points:  # scikit-fem asks for one function after another at the same points
            _, values = self._tabulated = X, shape_functions(self.maxdeg, np.c_[1 - X.sum(axis=0), X.T])
        return values[:, i], differentiation(len(X), self.maxdeg)[:, :, i] @ values.T


@cache
def element(dimension: int, degree: int) -> Any:
    """Return the scikit-fem element."""
    given = getattr(skfem, f"Element{'Tri' if dimension == 2 else 'Tet'}P{degree}", None)
    return given() if given else _Lagrange(dimension, degree)


@cache
def nodes(dimension: int, degree: int) -> Ints:
    """Return the barycentric coordinates of the element's nodes, times the degree; shape (node, vertex)."""
    if dimension == 1:
        return frozen(lattice(1, degree))
    rows = np.rint(degree * element(dimension, degree).doflocs).astype(int)
    return frozen(np.c_[degree - rows.sum(axis=1), rows])


def shape_functions(degree: int, local: Floats) -> Floats:
    """Return their values, shape (..., node), at barycentric coordinates of shape (..., vertex)."""
    scaled = np.multiply(degree, np.moveaxis(local, -1, 0), order="C")
    factors, powers = [scaled], nodes(len(scaled) - 1, degree).tolist()
    for k in range(1, degree):
        factors.append(factors[-1] * (scaled - k) / (k + 1))
    values = np.empty((len(powers), *scaled.shape[1:]), scaled.dtype)
    for node, row in enumerate(powers):
        values[node] = reduce(mul, (factors[power - 1][vertex] for vertex, power in enumerate(row) if power))
    return np.moveaxis(values, 0, -1)


@cache
def differentiation(dimension: int, degree: int) -> Floats:
    """Return the reference derivatives of the shape functions at the nodes, shape (direction, node, function)."""
    steps = 1e-30j * (np.eye(dimension + 1)[1:] - np.eye(dimension + 1)[0])  # a complex step has no cancellation
    return frozen(shape_functions(degree, nodes(dimension, degree) / degree + steps[:, None]).imag / 1e-30)


@cache
def rule(dimension: int, order: int) -> tuple[Floats, Floats]:
    """Return barycentric points, shape (point, vertex), and weights that integrate the degree `order` exactly.

    The points are inside and the weights positive, so that data may be singular on the boundary of a cell.
    """
    best = _conical(dimension, order // 2 + 1)
    powers = lattice(dimension, order)
    exact = _moments(*best, powers)
    for named in range(max(order, 1), order + 3):
        with suppress(NotImplementedError):
            inner, weights = get_quadrature(_DOMAINS[dimension], named)
            local = np.c_[1 - inner.sum(axis=0), inner.T]
            sound = min(local.min(), weights.min()) > 1e-6 and np.allclose(
                _moments(local, weights, powers), exact, 1e-12, 0
            )
            if sound and len(weights) < len(best[1]):
                best = local, weights
    return frozen(best[0]), frozen(best[1] / (best[1].sum() * factorial(dimension)))


def _moments(local: Floats, weights: Floats, powers: Ints) -> Floats:
    return (local ** powers[:, None]).prod(axis=2) @ weights


def _conical(dimension: int, count: int) -> tuple[Floats, Floats]:
    """Return Stroud's product of Gauss-Jacobi rules of `count` points."""
    local, weights = np.ones((1, 1)), np.ones(1)
    for level in range(dimension):
        roots, factors = roots_jacobi(count, level, 0)
        height = np.repeat((1 + roots) / 2, len(local))
        local = np.c_[np.tile(local, (count, 1)) * (1 - height[:, None]), height]
        weights = np.outer(factors / 2 ** (level + 1), weights).ravel()
    return local, weights


@cache
def projection(dimension: int, degree: int, order: int) -> Floats:
    """Return the matrix, shape (point, node), from values at the points of a rule to their L2 projection."""
    local, weights = rule(dimension, order)
    values = shape_functions(degree, local)
    return frozen(np.linalg.solve((values.T * weights) @ values, values.T * weights).T)
