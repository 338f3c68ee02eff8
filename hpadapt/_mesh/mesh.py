"""The mesh that users hold: a layout of cells, and a degree per cell and direction."""

from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from hpadapt._arrays import Floats, Ints, frozen
from hpadapt._errors import InputError
from hpadapt._geometry.blocks import join_blocks
from hpadapt._geometry.domain import build_domain
from hpadapt._geometry.values import items
from hpadapt._mesh.layout import Layout
from hpadapt._mesh.simplices.forest import Forest
from hpadapt._mesh.simplices.start import box


class Mesh:
    """Quadrilateral elements with hanging nodes, joined by mortars. A mesh never changes."""

    def __init__(self, layout: Layout, degrees: Ints | None = None) -> None:
        """Use `rectangle`, `interval`, `from_polygon` or `hpadapt.read_mesh` instead."""
        self._layout = layout
        self._degrees = None if degrees is None else frozen(degrees)

    @classmethod
    def _built(cls, regions: Mapping[str, Any] | None, **domain: Any) -> "Mesh":
        if not isinstance(regions, Mapping | None):
            raise InputError(f"regions must be a dict from name to shape, got a {type(regions).__name__}")
        return cls(Layout.of(build_domain(domain, shapes=list((regions or {}).items()))))

    @classmethod
    def interval(
        cls,
        a: float,
        b: float,
        cells: int = 2,
        *,
        regions: Mapping[str, tuple[float, float]] | None = None,
        axisymmetric: bool = False,
    ) -> "Mesh":
        """Return equal cells on a <= x <= b, with the ends `left` and `right`. A region is a pair of ends."""
        zones = {name: {"interval": ends} for name, ends in (regions or {}).items()}
        return cls._built(zones, interval=(a, b), cells=cells, axisymmetric=axisymmetric)

    @classmethod
    def rectangle(
        cls,
        xmin: float,
        ymin: float,
        xmax: float,
        ymax: float,
        cells: int | tuple[int, int] = (2, 2),
        *,
        holes: Sequence[Any] = (),
        cracks: Sequence[Any] = (),
        regions: Mapping[str, Any] | None = None,
        axisymmetric: bool = False,
    ) -> "Mesh":
        """Return equal cells with the sides `left`, `right`, `bottom` and `top`; keywords as in `from_polygon`."""
        box = xmin, ymin, xmax, ymax
        return cls._built(regions, rectangle=box, cells=cells, holes=holes, cracks=cracks, axisymmetric=axisymmetric)

    @classmethod
    def grid(
        cls,
        x: Sequence[float],
        y: Sequence[float],
        *,
        holes: Sequence[Any] = (),
        cracks: Sequence[Any] = (),
        regions: Mapping[str, Any] | None = None,
        axisymmetric: bool = False,
    ) -> "Mesh":
        """Return the cells between rising grid lines; names and keywords as in `rectangle`."""
        return cls._built(regions, grid={"x": x, "y": y}, holes=holes, cracks=cracks, axisymmetric=axisymmetric)

    @classmethod
    def circle(
        cls,
        x: float,
        y: float,
        radius: float,
        cells: int | tuple[int, int] = 1,
        *,
        holes: Sequence[Any] = (),
        cracks: Sequence[Any] = (),
        regions: Mapping[str, Any] | None = None,
        axisymmetric: bool = False,
    ) -> "Mesh":
        """Return cells that fill a disc exactly; the other arguments are as in `from_polygon`."""
        circle = x, y, radius
        return cls._built(regions, circle=circle, cells=cells, holes=holes, cracks=cracks, axisymmetric=axisymmetric)

    @classmethod
    def from_polygon(
        cls,
        polygon: Any,
        cells: int | tuple[int, int] = 1,
        *,
        holes: Sequence[Any] = (),
        cracks: Sequence[Any] = (),
        regions: Mapping[str, Any] | None = None,
        axisymmetric: bool = False,
    ) -> "Mesh":
        """Return a few well-shaped cells that fill a shape exactly.

        polygon
            A shapely Polygon or MultiPolygon, its WKT, a closed curve, or a list of vertices and curves. A vertex
            `(x, y, bulge)` starts an arc. A curve is a smooth function that maps an array 0 <= t <= 1 to `(x, y)`.
        cells
            About how many cells there should be across the shape, at least.
        holes
            Shapes to cut out: any of the above, `{"circle": (x, y, r)}` or `{"rectangle": (xmin, ymin, xmax, ymax)}`.
            Their boundaries are named `hole1`, `hole2`, ..., and the outline is then `outer`.
        cracks
            Slits to open, each a list of vertices and curves. They are named `crack1`, `crack2`, ...
        regions
            A name for each of some shapes, which the mesh then follows.
        axisymmetric
            Whether x is a radius.
        """
        return cls._built(regions, polygon=polygon, cells=cells, holes=holes, cracks=cracks, axisymmetric=axisymmetric)

    @classmethod
    def box(
        cls,
        xmin: float,
        ymin: float,
        zmin: float,
        xmax: float,
        ymax: float,
        zmax: float,
        cells: int | Sequence[int] = 2,
    ) -> "Mesh":
        """Return equal bricks of six tetrahedra each, for `method="simplex"`.

        The faces are `left` and `right` in x, `front` and `back` in y, and `bottom` and `top` in z.
        """
        from hpadapt._mesh.simplices.mesh import SimplexMesh  # which derives from this class

        return SimplexMesh(Forest.of(box((xmin, ymin, zmin, xmax, ymax, zmax), cells)))

    @classmethod
    def join(cls, blocks: Sequence["Mesh"], degrees: Sequence[int | None] | None = None) -> "Mesh":
        """Join starting meshes by mortars where they touch. `degrees` gives each block its own starting degree."""
        blocks = items(blocks, "blocks")
        for k, block in enumerate(blocks):
            if not isinstance(block, Mesh) or len(block) != len(Layout.of(block._layout.roots)):
                raise InputError(f"block {k + 1} is not a starting mesh; join meshes before they are refined")
        degrees = [None] * len(blocks) if degrees is None else items(degrees, "degrees")
        return cls(Layout.of(join_blocks([block._layout.roots for block in blocks], degrees)))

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
        return self._layout.centers[:, : self._layout.dimension]

    @property
    def sizes(self) -> Floats:
        """The elements' lengths along their own directions, shape (element, direction)."""
        return self._layout.sizes[:, : self._layout.dimension]

    @property
    def degrees(self) -> Ints:
        """The polynomial degrees, shape (element, direction). Before a solve they are the lowest possible."""
        degrees = frozen(np.full((len(self), 2), 2)) if self._degrees is None else self._degrees
        return degrees[:, : self._layout.dimension]

    @property
    def boundary_names(self) -> tuple[str, ...]:
        """The names of the parts of the boundary."""
        return tuple(name for name in self._layout.boundaries if self._layout.boundary(name).any())

    @property
    def region_names(self) -> tuple[str, ...]:
        """The names of the regions."""
        return tuple(self._layout.regions)
