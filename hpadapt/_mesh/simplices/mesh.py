"""The mesh of simplices that users hold."""

from functools import cached_property
from typing import NoReturn

import networkx as nx
import numpy as np

from hpadapt._arrays import Floats, Ints, frozen
from hpadapt._errors import InputError
from hpadapt._mesh.mesh import Mesh
from hpadapt._mesh.simplices.cells import Cells
from hpadapt._mesh.simplices.forest import Forest
from hpadapt._mesh.simplices.shapes import distinct, sides


class SimplexMesh(Mesh):
    """Conforming triangles or tetrahedra of one degree. A mesh never changes."""

    def __init__(self, forest: Forest, degree: int | None = None) -> None:
        """Use `Mesh.box`, `hpadapt.read_mesh` or the mesh of a result instead."""
        self._forest, self._degree = forest, degree

    def __len__(self) -> int:
        return len(self._forest)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self)} {self._kind}>"

    @property
    def _kind(self) -> str:
        return "triangles" if self._forest.start.dimension == 2 else "tetrahedra"

    @property
    def _layout(self) -> NoReturn:  # type: ignore[override]
        raise InputError(f'this needs quadrilaterals, but the mesh has {self._kind}; solve it with method = "simplex"')

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self._forest)

    @cached_property
    def graph(self) -> nx.MultiGraph:
        """A read-only graph with a node per element index and an edge per shared side."""
        dimension = self._cells.dimension
        facets = distinct(self._cells.vertices[:, sides(dimension)])[1].ravel()
        order = np.argsort(facets)
        twins = np.flatnonzero(np.diff(facets[order]) == 0)
        graph: nx.MultiGraph = nx.MultiGraph()
        graph.add_nodes_from(range(len(self)))
        graph.add_edges_from((np.c_[order[twins], order[twins + 1]] // (dimension + 1)).tolist())
        return nx.freeze(graph)

    @property
    def centers(self) -> Floats:
        """The elements' midpoints, shape (element, direction)."""
        return self._cells.centers

    @property
    def sizes(self) -> Floats:
        """The elements' longest edges, repeated to shape (element, direction)."""
        return np.broadcast_to(self._cells.diameters[:, None], self.degrees.shape)

    @property
    def degrees(self) -> Ints:
        """The total degree, repeated to shape (element, direction). Before a solve it is 1."""
        return frozen(np.full((len(self), self._forest.start.dimension), self._degree or 1))

    @property
    def boundary_names(self) -> tuple[str, ...]:
        """The names of the parts of the boundary."""
        start = self._forest.start
        return tuple(name for name in start.boundaries if start.boundary(name).any())

    @property
    def region_names(self) -> tuple[str, ...]:
        """The names of the regions."""
        return tuple(self._forest.start.regions)
