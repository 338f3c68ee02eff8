"""The mesh that users hold: a layout of cells, and a degree per cell and direction."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np

from hpadapt._arrays import Floats, Ints, frozen
from hpadapt._geometry import grids
from hpadapt._geometry.roots import Roots
from hpadapt._mesh.layout import Layout


class Mesh:
    """Quadrilateral elements with hanging nodes, joined by mortars. A mesh never changes."""

    def __init__(self, layout: Layout, degrees: Ints | None = None) -> None:
        """Use `rectangle`, `interval`, `from_polygon` or `hpadapt.read_mesh` instead."""
        self._layout = layout
        self._degrees = None if degrees is None else frozen(degrees)

    @classmethod
    def _of(cls, roots: Roots, axisymmetric: bool) -> "Mesh":
        return cls(Layout.of(grids.revolved(roots) if axisymmetric else roots))

    @classmethod
    def interval(cls, a: float, b: float, cells: int = 2, *, axisymmetric: bool = False) -> "Mesh":
        """Return equal cells on a <= x <= b, with the ends `left` and `right`."""
        return cls._of(grids.interval(a, b, cells), axisymmetric)

    @classmethod
    def rectangle(
        cls,
        xmin: float,
        ymin: float,
        xmax: float,
        ymax: float,
        cells: tuple[int, int] = (2, 2),
        *,
        axisymmetric: bool = False,
    ) -> "Mesh":
        """Return equal cells on a rectangle, with the sides `left`, `right`, `bottom` and `top`."""
        return cls._of(grids.rectangle(xmin, ymin, xmax, ymax, cells), axisymmetric)

    @classmethod
    def grid(cls, x: Sequence[float], y: Sequence[float], *, axisymmetric: bool = False) -> "Mesh":
        """Return the cells between rising grid lines, with the sides `left`, `right`, `bottom` and `top`."""
        return cls._of(grids.grid(x, y), axisymmetric)

    @classmethod
    def from_polygon(cls, polygon: Any, *, axisymmetric: bool = False) -> "Mesh":
        """Return the cells of a rectilinear polygon, given by its vertices or as a shapely geometry."""
        return cls._of(grids.rectilinear(polygon), axisymmetric)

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
