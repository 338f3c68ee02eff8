"""The arrays that the solver reads off the graph. A side's index is 4*cell + side; a corner's is 4*cell + 2*i + j."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._geometry.roots import SIDE_CORNERS
from hpadapt._mesh.cells import Bank, Cell, without_collection
from hpadapt._sparse import clusters

NORMAL = np.array([0, 0, 1, 1])  # the direction across each side
ALONG = 1 - NORMAL


@dataclass(frozen=True, eq=False)
class Topology:
    """The mortars of a mesh, each seen from its two banks.

    sides : shape (mortar, bank)
    starts, lengths : shape (mortar, bank)
        The segment in the side's own parameter, which runs from 0 to 1. A reversed side has a negative length.
    corners : shape (mortar, bank, end)
        The cell's corner at that end of the segment, or -1 where the end lies inside the side.
    """

    cell_count: int
    sides: Ints
    starts: Floats
    lengths: Floats
    corners: Ints

    @classmethod
    @without_collection()
    def read(cls, graph: nx.MultiGraph, cells: Sequence[Cell], dimension: int) -> "Topology":
        """Read the mortars off the graph."""
        banks = [bank for _, _, mortar in graph.edges(data="mortar") for bank in mortar]
        if dimension == 1:  # a strip is glued to itself, so that nothing depends on y
            banks += [Bank(k, side, *cell.spans[0]) for k, cell in enumerate(cells) for side in (2, 3)]
        rows: list[float] = []
        for cell, side, start, end in banks:
            low, high = cells[cell].spans[side < 2]
            if start == low and end == high:
                rows += (4 * cell + side, 0.0, 1.0, 0, 1)
            else:
                first = 0 if start == low else 1 if start == high else -1
                last = 0 if end == low else 1 if end == high else -1
                rows += (4 * cell + side, (start - low) / (high - low), (end - start) / (high - low), first, last)
        table = np.array(rows, dtype=float).reshape(-1, 2, 5)
        sides, ends = table[..., 0].astype(int), table[..., 3:].astype(int)
        corners = np.where(ends < 0, -1, sides[..., None] // 4 * 4 + SIDE_CORNERS[sides[..., None] % 4, ends])
        return cls(len(cells), sides, table[..., 1], table[..., 2], corners)

    @cached_property
    def on_boundary(self) -> Bools:
        """Which sides have no neighbour, shape (cell, 4)."""
        return (np.bincount(self.sides.ravel(), minlength=4 * self.cell_count) == 0).reshape(-1, 4)

    @cached_property
    def vertices(self) -> Ints:
        """The vertex at each corner, shape (4*cell,)."""
        pairs = self.corners.swapaxes(1, 2).reshape(-1, 2)
        return clusters(pairs[(pairs >= 0).all(axis=1)], 4 * self.cell_count)

    @cached_property
    def outer_vertices(self) -> Bools:
        """Which vertices lie on the boundary."""
        cell, side = np.nonzero(self.on_boundary)
        return (
            np.bincount(self.vertices[4 * cell[:, None] + SIDE_CORNERS[side]].ravel(), minlength=len(self.vertices)) > 0
        )

    @cached_property
    def hanging(self) -> tuple[Ints, Ints, Floats]:
        """The vertices that lie inside a side, that side, and their parameter on it. A vertex may come twice."""
        mortar, bank, end = np.nonzero((self.corners < 0) & (self.corners[:, ::-1] >= 0))
        along = self.starts[mortar, bank] + end * self.lengths[mortar, bank]
        return self.vertices[self.corners[mortar, 1 - bank, end]], self.sides[mortar, bank], along

    @cached_property
    def shores(self) -> Ints:
        """Label each side by the interface that it lies on, and by which of the two shores; shape (4*cell,).

        An interface is a run of mortars that ends only where both shores have a vertex.
        """
        count = 4 * self.cell_count
        # Each side has a twin that stands for "opposite it"; a mortar links a side to the other's twin.
        return clusters(np.r_[self.sides, self.sides[:, ::-1]] + np.array([0, count]), 2 * count)[:count]

    @cached_property
    def parts(self) -> Ints:
        """The connected part of the domain that holds each cell, shape (cell,)."""
        return clusters(self.sides // 4, self.cell_count)


def sides_of(cells: slice) -> slice:
    """Return the sides of a run of cells."""
    return slice(4 * cells.start, 4 * cells.stop)
