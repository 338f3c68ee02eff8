"""The mesh that users hold: a layout of cells, and a degree per cell and direction."""

import networkx as nx
import numpy as np

from hpadapt._arrays import Floats, Ints, frozen
from hpadapt._mesh.layout import Layout


class Mesh:
    """Quadrilateral elements with hanging nodes, joined by mortars. A mesh never changes."""

    def __init__(self, layout: Layout, degrees: Ints | None = None) -> None:
        """Use `rectangle`, `interval`, `from_polygon` or `hpadapt.read_mesh` instead."""
        self._layout = layout
        self._degrees = None if degrees is None else frozen(degrees)

    def __len__(self) -> int:
        return len(self._layout)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self)} elements>"

    @property
    def graph(self) -> nx.MultiGraph:
        """A read-only graph with a node per element index and an edge per shared segment."""
        return self._layout.graph

    @property
    def centers(self) -> Floats:
        """The elements' midpoints, shape (element, direction)."""
        return self._layout.centers[:, : self._layout.roots.dimension]

    @property
    def sizes(self) -> Floats:
        """The elements' lengths along their own directions, shape (element, direction)."""
        return self._layout.sizes[:, : self._layout.roots.dimension]

    @property
    def degrees(self) -> Ints:
        """The polynomial degrees, shape (element, direction). Before a solve they are the lowest possible."""
        degrees = frozen(np.full((len(self), 2), 2)) if self._degrees is None else self._degrees
        return degrees[:, : self._layout.roots.dimension]

    @property
    def boundary_names(self) -> tuple[str, ...]:
        """The names of the parts of the boundary."""
        return tuple(name for name in self._layout.boundaries if self._layout.boundary(name).any())

    @property
    def region_names(self) -> tuple[str, ...]:
        """The names of the regions."""
        return tuple(self._layout.regions)
