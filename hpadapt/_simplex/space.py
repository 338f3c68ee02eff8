"""Continuous piecewise polynomials, numbered by scikit-fem."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy.sparse import csr_array

from hpadapt._arrays import Floats, Ints
from hpadapt._mesh.simplices.cells import Cells, Points
from hpadapt._mesh.simplices.shapes import distinct
from hpadapt._simplex.reference import differentiation, element, nodes, shape_functions


class _Numbered:
    @staticmethod
    def build_entities(t: Ints, indices: Any, sort: bool = True) -> tuple[Ints, Ints]:
        """Number edges or facets as scikit-fem does, but by integer keys, which sort ten times faster than rows."""
        entities, numbers = distinct(t.T[:, indices])
        return entities.T, numbers.T


class _Triangles(_Numbered, skfem.MeshTri):
    pass


class _Tetrahedra(_Numbered, skfem.MeshTet):
    pass


class Space:
    """The Lagrange space of one degree. Its first unknowns are the vertices' values.

    dofs : shape (cell, node)
    """

    def __init__(self, cells: Cells, degree: int, topology: Any = None) -> None:
        kind = _Triangles if cells.dimension == 2 else _Tetrahedra
        self.cells, self.degree, self.element = cells, degree, element(cells.dimension, degree)
        self.topology = topology or kind(cells.forest.points.T.copy(), cells.vertices.T.copy())
        self.numbering = skfem.assembly.Dofs(self.topology, self.element)
        self.dofs, self.size = self.numbering.element_dofs.T, int(self.numbering.N)
        self.nodes = nodes(cells.dimension, degree) / degree

    def with_degree(self, degree: int) -> "Space":
        """Return another space on the same cells."""
        return Space(self.cells, degree, self.topology)

    @cached_property
    def facets(self) -> Ints:
        """A number for each side, which its two cells share; shape (cell, side)."""
        opposite = [sum(range(self.cells.dimension + 1)) - sum(facet) for facet in self.element.refdom.facets]
        return self.topology.t2f[np.argsort(opposite)].T

    def embedding(self, coarser: "Space") -> csr_array:
        """Return the matrix that writes a function of a lower degree on the same cells in this space."""
        cell, node = np.empty((2, self.size), np.int32)
        cell[self.dofs], node[self.dofs] = np.indices(self.dofs.shape, np.int32)
        table = shape_functions(coarser.degree, self.nodes)
        table = csr_array(np.where(abs(table) > 1e-13, table, 0))[node]
        columns = coarser.dofs[np.repeat(cell, np.diff(table.indptr)), table.indices]
        return csr_array((table.data, columns, table.indptr), shape=(self.size, coarser.size))


@dataclass(frozen=True, eq=False)
class Field:
    """A function by its values at the nodes: `values[dofs]` has shape (cell, node)."""

    cells: Cells
    degree: int
    dofs: Ints
    values: Floats

    @classmethod
    def of(cls, space: Space, values: Floats) -> "Field":
        return cls(space.cells, space.degree, space.dofs, values)

    def at(self, points: Points) -> tuple[Floats, Floats]:
        """Return the values, shape (item, point), and the gradient, shape (axis, item, point)."""
        nodal, table = self.values[self.dofs[points.items]], shape_functions(self.degree, points.local)
        rise = nodal - nodal[:, :1]  # so that a large mean value costs no digits of the gradient
        slopes = differentiation(self.cells.dimension, self.degree)
        if table.ndim == 2:
            return nodal @ table.T, points.gradient(rise @ (table @ slopes).mT)
        return interpolated(nodal, table), points.gradient(interpolated(rise @ slopes.mT, table))


def interpolated(nodal: Floats, table: Floats) -> Floats:
    """Return shape (..., item, point) from nodal values, shape (..., item, node), and a table of `shape_functions`."""
    return nodal @ table.T if table.ndim == 2 else (nodal[..., None, :] @ table.mT)[..., 0, :]
