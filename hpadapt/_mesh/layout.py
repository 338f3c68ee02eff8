"""Where the cells of a mesh lie, and how they are cut."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints, frozen
from hpadapt._geometry.roots import Pair, Roots
from hpadapt._mesh.cells import ONE, Cell, cut, join, without_collection
from hpadapt._mesh.first_cells import first_cells, slit_sides
from hpadapt._mesh.search import CutTree
from hpadapt._mesh.topology import Topology

# A cut of one cell: (part, direction, fraction). Part 0 is the cell; cut k leaves its lower piece under the same
# part number and makes its upper piece part k + 1.
Cut = tuple[int, int, float]


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the cells lie and how they touch: all of a mesh but its degrees.

    root : shape (cell,)
    anchor, offset, width : shape (cell, direction)
        The nearest corner of the root, the cell's lower end measured from it, and the cell's extent in the root.
    origin : shape (cell,)
        The cell of the starting mesh that holds this one. Names are attached to those.
    boundaries : name to shape (starting cell, 4)
    regions : name to shape (starting cell,)
    slits : shape (root, 4)
    """

    roots: Roots
    cells: Sequence[Cell]
    graph: nx.MultiGraph
    root: Ints
    anchor: Ints
    offset: Floats
    width: Floats
    origin: Ints
    boundaries: Mapping[str, Bools]
    regions: Mapping[str, Bools]
    slits: Bools

    @classmethod
    @without_collection()
    def of(cls, roots: Roots, cuts: Iterable[tuple[int, int, int]] = ()) -> "Layout":
        """Return one cell per root, cut further only where a side is part boundary and part interface.

        `cuts` are made first. Each is (cell, direction, position), as in `cells.cut`.
        """
        graph, cells = first_cells(roots, cuts)
        root = np.array([cell.root for cell in cells])
        names = roots.boundaries, roots.regions
        return cls(roots, cells, nx.freeze(graph), root, *boxes_of(cells), root, *names, slit_sides(roots))

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def dimension(self) -> int:
        return self.roots.dimension

    @property
    def axisymmetric(self) -> bool:
        return self.roots.axisymmetric

    @property
    def bounds(self) -> Floats:
        """About the lowest and the highest of each coordinate, shape (direction, 2)."""
        ends = np.linspace(0, 1, 5)
        return np.array([(at.min(), at.max()) for at in self.place(np.arange(len(self)), ends, ends)[: self.dimension]])

    @cached_property
    def topology(self) -> Topology:
        """The mortars as arrays."""
        return Topology.read(self.graph, self.cells, self.roots.dimension)

    def boundary(self, name: str) -> Bools:
        """Return which sides belong to a named boundary, shape (cell, 4). The name `all` always exists."""
        outside = self.topology.on_boundary
        return outside if name == "all" else outside & self.boundaries[name][self.origin]

    def region(self, name: str) -> Bools:
        """Return which cells belong to a named region, shape (cell,)."""
        return self.regions[name][self.origin]

    def as_start(self, boundaries: Mapping[str, Bools], regions: Mapping[str, Bools]) -> "Layout":
        """Return the same cells as a starting mesh, with further names given per present cell."""
        start = replace(
            self,
            origin=np.arange(len(self)),
            boundaries={name: self.boundary(name) for name in self.boundaries} | dict(boundaries),
            regions={name: self.region(name) for name in self.regions} | dict(regions),
        )
        vars(start)["topology"] = self.topology
        return start

    def ancestors(self, coarser: "Layout") -> Ints | None:
        """Return the cell of `coarser` from which each cell was cut, or None if one comes from none of them."""
        boxes, found = {cell[:2]: k for k, cell in enumerate(coarser.cells)}, []
        for leaf in self.cells:
            cell, path = leaf, []
            while cell[:2] not in boxes:
                if cell.parent is None:
                    return None
                path.append(cell[:2])
                cell = cell.parent
            found.append(boxes[cell[:2]])
            boxes |= dict.fromkeys(path, found[-1])
        return np.array(found)

    def _in_root(self, cells: Ints, xi: Floats, eta: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        offset, width = self.offset[cells], self.width[cells]
        s, t = offset[:, :1] + width[:, :1] * xi, offset[:, 1:] + width[:, 1:] * eta
        return self.root[cells], self.anchor[cells], s, t

    def place(self, cells: Ints, xi: Floats, eta: Floats) -> Pair:
        """Return x and y, broadcastable to (item, a, b), on grids of cell coordinates in [0, 1].

        `xi` has shape (item, a) or (a,), and `eta` has shape (item, b) or (b,).
        """
        x, y = self.roots.place(*self._in_root(cells, xi, eta))
        near, lows = self._near_origin
        if near is None or not near[cells].any():
            return x, y
        steps = self.jacobian(cells, xi, eta)
        xi, eta = np.atleast_2d(xi)[:, :, None], np.atleast_2d(eta)[:, None]
        x, y = (
            np.where(
                near[cells, k, None, None], lows[cells, k, None, None] + steps[k][0] * xi + steps[k][1] * eta, value
            )
            for k, value in enumerate((x, y))
        )
        return x, y

    @cached_property
    def _near_origin(self) -> tuple[Bools | None, Floats]:
        """Which coordinates of a cell would cancel in its root's map, and their exact values at its lower corner.

        So a formula that is singular at x = 0 or y = 0 is resolved even where that lies inside a straight root.
        """
        small = np.flatnonzero((self.width.min(axis=1) < 2.0**-12) & self.roots.affine[self.root])
        near, lows = np.zeros((len(self), 2), dtype=bool), np.zeros((len(self), 2))
        if len(small):
            ends = np.array([0.0, 1.0])
            extents = [abs(value).max(axis=(1, 2)) for value in self.roots.place(*self._in_root(small, ends, ends))]
            near[small] = np.transpose(extents) < 2.0**-10 * abs(self._anchors[small])
        for cell, k in np.argwhere(near).tolist():
            (first, along_t), (along_s, _) = (
                map(Fraction, row) for row in self.roots.corners[self.root[cell], :, :, k].tolist()
            )
            (s, _), (t, _) = self.cells[cell].spans
            lows[cell, k] = first + ((along_s - first) * s + (along_t - first) * t) / ONE
        return near if near.any() else None, lows

    @property
    def _anchors(self) -> Floats:
        return self.roots.corners[self.root, self.anchor[:, 0], self.anchor[:, 1]]

    def jacobian(self, cells: Ints, xi: Floats, eta: Floats) -> tuple[Pair, Pair]:
        """Return ((dx/dxi, dx/deta), (dy/dxi, dy/deta)) at the points of `place`."""
        (x_s, x_t), (y_s, y_t) = self.roots.jacobian(*self._in_root(cells, xi, eta))
        along_s, along_t = self.width[cells].T[:, :, None, None]
        return (x_s * along_s, x_t * along_t), (y_s * along_s, y_t * along_t)

    @cached_property
    def centers(self) -> Floats:
        """The image of each cell's midpoint, shape (cell, 2)."""
        middle = np.array([0.5])
        return frozen(np.stack(self.place(np.arange(len(self)), middle, middle), axis=1).reshape(-1, 2))

    @cached_property
    def sizes(self) -> Floats:
        """Each cell's length along its two directions, through the midpoint; shape (cell, 2)."""
        middle = np.array([0.5])
        of_x, of_y = self.jacobian(np.arange(len(self)), middle, middle)
        return frozen(np.stack([np.hypot(of_x[d], of_y[d]).ravel() for d in (0, 1)], axis=1))

    @cached_property
    def grain(self) -> Floats:
        """The spacing of floating-point coordinates in each cell, as a part of its length; shape (cell, 2)."""
        cells, ends, middle = np.arange(len(self)), np.array([0.0, 1.0]), np.array([0.5])
        extents = np.transpose([abs(value).max(axis=(1, 2)) for value in self.place(cells, ends, ends)])
        exact = False if self._near_origin[0] is None else self._near_origin[0]
        x, y = EPS * np.where(exact, extents, np.maximum(extents, abs(self._anchors))).T
        of_x, of_y = self.jacobian(cells, middle, middle)
        along = np.stack([x * abs(of_x[d]).ravel() + y * abs(of_y[d]).ravel() for d in (0, 1)], axis=1)
        return along / self.sizes / self.sizes

    @cached_property
    def _tree(self) -> CutTree:
        return CutTree(self.cells, len(self.roots))

    def locate(self, x: Floats, y: Floats) -> tuple[Ints, Ints, Floats]:
        """Return which of the points lie in the domain, a cell for each, and its coordinates there, shape (item, 2)."""
        point, root, anchor, s, t = self.roots.locate(x, y)
        point, first = np.unique(point, return_index=True)
        anchor, offsets = anchor[first], np.stack([s[first], t[first]], axis=1)
        cells = self._tree.find(root[first], anchor, offsets)
        local = ((anchor - self.anchor[cells]) + (offsets - self.offset[cells])) / self.width[cells]
        return point, cells, np.clip(local, 0, 1)

    def describe(self, x: float, y: float) -> str:
        """Write a point for a message, without the round-off in its coordinates."""
        x, y = (value if abs(value) > 1e-9 * self.roots.diameter else 0.0 for value in (x, y))
        return f"({x:.6g}, {y:.6g})" if self.roots.dimension == 2 else f"x = {x:.6g}"

    @cached_property
    def on_axis(self) -> Bools:
        """Which sides lie on the axis of an axisymmetric domain, shape (cell, 4)."""
        if not self.axisymmetric:
            return np.zeros((len(self), 4), dtype=bool)
        t = np.array([0, 0.5, 1])
        x = np.broadcast_to(abs(self.place(np.arange(len(self)), t, t)[0]), (len(self), 3, 3))
        furthest = np.c_[x[:, ::2].max(axis=2), x[:, :, ::2].max(axis=1)]
        return (furthest <= 1e-12 * self.roots.diameter) & self.topology.on_boundary

    def on_slit(self, cells: Ints, sides: Ints) -> Bools:
        """Return which of these boundary sides face another one across a slit of no width."""
        return self.slits[self.root[cells], sides]

    def within(self, coarser: "Layout", cells: Ints, parents: Ints) -> tuple[Floats, Floats]:
        """Return the lower ends and widths of `cells` in the coordinates of their `parents` in `coarser`."""
        shift = (self.anchor[cells] - coarser.anchor[parents]) + (self.offset[cells] - coarser.offset[parents])
        low = shift / coarser.width[parents]
        for item, d in np.argwhere(coarser.width[parents] < 2.0**-12 * abs(coarser.offset[parents])).tolist():
            start, end = coarser.cells[parents[item]].spans[d]  # here the offsets have too few digits
            low[item, d] = (self.cells[cells[item]].spans[d][0] - start) / (end - start)
        return low, self.width[cells] / coarser.width[parents]

    @without_collection()
    def cut(self, plans: Iterable[tuple[int, Sequence[Cut]]]) -> tuple["Layout", Ints]:
        """Carry out the cuts planned for some cells. Return the new layout and the parent of each of its cells.

        Cells keep their indices, and new ones follow in the order of the cuts.
        """
        plans = [plan for plan in plans if plan[1]]
        if not plans:
            return self, np.arange(len(self))
        graph: nx.MultiGraph = nx.MultiGraph()
        graph.add_nodes_from(self.graph)
        for _, _, mortar in self.graph.edges(data="mortar"):
            join(graph, *mortar)
        cells, parents, changed = list(self.cells), list(range(len(self))), []
        for index, cuts in plans:
            parts = [index]
            for part, direction, fraction in cuts:
                low, high = cells[parts[part]].spans[direction]
                numerator, denominator = float(fraction).as_integer_ratio()
                parts.append(cut(graph, cells, parts[part], direction, low + (high - low) * numerator // denominator))
            parents += [index] * len(cuts)
            changed += parts
        parent = np.array(parents)
        anchor, offset, width = self.anchor[parent], self.offset[parent], self.width[parent]
        anchor[changed], offset[changed], width[changed] = boxes_of([cells[k] for k in changed])
        placed: dict[str, Any] = {"root": self.root[parent], "anchor": anchor, "offset": offset, "width": width}
        return replace(self, cells=cells, graph=nx.freeze(graph), origin=self.origin[parent], **placed), parent


def boxes_of(cells: Sequence[Cell]) -> tuple[Ints, Floats, Floats]:
    rows: list[float] = []
    for cell in cells:
        for low, high in cell.spans:
            rows += (1, (low - ONE) / ONE) if low + high > ONE else (0, low / ONE)
            rows.append((high - low) / ONE)
    table = np.array(rows).reshape(-1, 2, 3)
    return table[..., 0].astype(int), table[..., 1], table[..., 2]
