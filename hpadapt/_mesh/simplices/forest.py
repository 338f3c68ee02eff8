"""Conforming bisection and its undoing.

Triangles are cut by newest-vertex bisection, and tetrahedra by the rule of Arnold, Mukherjee and Pouly (2000), which
marks an edge of every face. Both start at the longest edges, and yield finitely many shapes per starting cell.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints
from hpadapt._geometry.plane import edge_keys, find
from hpadapt._mesh.simplices.shapes import distinct, edge_lengths, edges
from hpadapt._mesh.simplices.start import Start

# A child's vertices, as places in (its end of the cut edge, the others, the midpoint), by the peak of its old face.
_ORDER = {2: np.array([[0, 1, 2]]), 3: np.array([[1, 2, 0, 3], [0, 2, 1, 3], [0, 1, 2, 3]])}
_PER_NODE = ("vertices", "sides", "marks", "parent", "origin", "level")


@dataclass(frozen=True, eq=False)
class Forest:
    """Every simplex from the starting cells down to the present ones. Siblings follow each other.

    points, ends : shape (point, axis) and (point, 2)
        The straight positions, and the edge that each one halves.
    vertices : shape (node, vertex)
        The edge to cut next comes first.
    sides : shape (node, side)
        The side of the starting cell that each side lies on, or -1.
    marks : shape (node, 3)
        For the faces (0, 2, 3) and (1, 2, 3), the place in them of the peak, which is opposite the marked edge.
        Then the flag of the rule. All are zero on triangles.
    parent, origin, level : shape (node,)
    leaves : shape (cell,)
    """

    start: Start
    points: Floats
    ends: Ints
    vertices: Ints
    sides: Ints
    marks: Ints
    parent: Ints
    origin: Ints
    level: Ints
    leaves: Ints

    @classmethod
    def of(cls, start: Start) -> "Forest":
        """Return the starting cells, marked at their longest edges."""
        order, marks = _longest_first(start)
        numbers, ends = np.arange(len(start)), np.repeat(np.arange(len(start.points)), 2).reshape(-1, 2)
        vertices = np.take_along_axis(start.cells, order, axis=1).astype(np.int32)
        parent, level = np.full(len(start), -1), np.zeros(len(start), np.int16)
        return cls(start, start.points, ends, vertices, order.astype(np.int8), marks, parent, numbers, level, numbers)

    def __len__(self) -> int:
        return len(self.leaves)

    @cached_property
    def first_child(self) -> Ints:
        """Shape (node,); -1 for a leaf."""
        first = np.full(len(self.parent), -1)
        first[self.parent[len(self.start) :: 2]] = np.arange(len(self.start), len(first), 2)
        return first

    def divisible(self, nodes: Ints) -> Bools:
        """Return which nodes are still well above the round-off in their coordinates, and above underflow."""
        first, second = self.points[self.vertices[nodes, :2].T]
        reach = abs(first).max(axis=1) + self.start.diameter * np.where(self.start.curved[self.origin[nodes]], 1, 1e-60)
        return abs(second - first).max(axis=1) > 1e4 * EPS * reach

    def bisected(self, times: Ints) -> tuple["Forest", Ints]:
        """Bisect each cell so many times, and others as conformity needs. Also return each new cell's old one."""
        return self._closed(times, len(self.points))

    def coarsened(self, costs: Floats, growth: float) -> "Forest":
        """Merge siblings for as long as the sum of their costs, times `growth`, is at most 1 and conformity allows."""
        forest, kept = self, np.ones(len(self.parent), bool)
        while True:
            leaves, parent = forest.leaves, forest.parent[forest.leaves]
            merged = growth * (costs[:-1] + costs[1:])
            pairs = np.flatnonzero((parent[:-1] == parent[1:]) & (parent[1:] >= 0) & (merged <= 1))
            if not len(pairs):
                break
            kept[leaves[pairs]] = kept[leaves[pairs + 1]] = False
            leaves, costs = leaves.copy(), costs.copy()
            leaves[pairs], costs[pairs] = parent[pairs], merged[pairs]
            forest, costs = replace(forest, leaves=np.delete(leaves, pairs + 1)), np.delete(costs, pairs + 1)
        forest = forest._pruned(kept)
        return forest._closed(forest._hanging(forest.leaves, 0).astype(int), 0)[0]

    def descend(self, nodes: Ints, weights: Floats) -> Ints:
        """Return the cells that hold points, given barycentric coordinates in `nodes`, shape (item, vertex)."""
        nodes, weights, items = nodes.copy(), weights.copy(), np.arange(len(nodes))
        while len(items := items[self.first_child[nodes[items]] >= 0]):
            a, b = weights[items, :2].T
            which = (b > a).astype(int)
            parts = np.c_[abs(a - b), weights[items, 2:], 2 * np.minimum(a, b)]
            weights[items] = np.take_along_axis(parts, self._order(nodes[items], which), axis=1)
            nodes[items] = self.first_child[nodes[items]] + which
        cell = np.empty(len(self.parent), int)
        cell[self.leaves] = np.arange(len(self))
        return cell[nodes]

    def _order(self, nodes: Ints, which: Ints) -> Ints:
        return _ORDER[self.start.dimension][self.marks[nodes, which]]

    def _closed(self, times: Ints, since: int) -> tuple["Forest", Ints]:
        """Bisect until no vertex hangs. Only the points from `since` on can."""
        forest, old = self, np.arange(len(self))
        while (chosen := times > 0).any():
            nodes = forest.leaves[chosen]
            touched = np.zeros(len(forest.points) + len(nodes), np.int8)
            touched[forest.vertices[nodes, :2]] = 1
            source = np.repeat(np.arange(len(times)), 1 + chosen)
            fresh, times, old = chosen[source], (times - chosen)[source], old[source]
            leaves = forest.leaves[source]
            leaves[fresh] = len(forest.parent) + np.arange(2 * len(nodes))
            forest = replace(forest._with_children(nodes, since), leaves=leaves)
            suspects = np.flatnonzero((times == 0) & (fresh | (sum(touched[forest.vertices[leaves].T]) > 1)))
            times[suspects] = forest._hanging(leaves[suspects], since)
        return forest, old

    def _hanging(self, nodes: Ints, since: int) -> Bools:
        own = edge_keys(self.vertices[nodes][:, edges(self.start.dimension)])
        return np.any(find(edge_keys(self.ends[since:]), own) >= 0, axis=1)

    def _with_children(self, nodes: Ints, since: int) -> "Forest":
        cut, number = distinct(self.vertices[nodes, :2])
        middle = since + find(edge_keys(self.ends[since:]), edge_keys(cut))
        new = middle < since
        middle[new] = len(self.points) + np.arange(new.sum())
        parent, which = np.repeat(nodes, 2), np.tile([0, 1], len(nodes))
        order = self._order(parent, which)
        vertices = np.c_[self.vertices[parent, which], self.vertices[parent, 2:], np.repeat(middle[number], 2)]
        sides = np.c_[np.full(len(parent), -1), self.sides[parent, 2:], self.sides[parent, 1 - which]]
        vertices, sides = (np.take_along_axis(table, order, axis=1) for table in (vertices, sides))
        marks = self.marks[parent]
        if self.start.dimension == 3:
            planar, flagged = (marks[:, 0] == marks[:, 1]) & (marks[:, 0] > 0), marks[:, 2] > 0
            marks = np.c_[np.full(len(parent), 2), 2 - (planar & flagged), planar & ~flagged]
        added = vertices, sides, marks, parent, self.origin[parent], self.level[parent] + 1
        grown: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), rows], dtype=getattr(self, name).dtype)
            for name, rows in zip(_PER_NODE, added, strict=True)
        }
        points = np.r_[self.points, self.points[cut[new]].mean(axis=1)]
        return replace(self, points=points, ends=np.r_[self.ends, cut[new]], **grown)

    def _pruned(self, kept: Bools) -> "Forest":
        """Drop the other nodes, and the points that only they use."""
        used = np.arange(len(self.points)) < len(self.start.points)
        used[self.vertices[kept]] = True
        point, node = np.cumsum(used, dtype=np.int32) - 1, np.r_[np.cumsum(kept) - 1, -1]
        tables = {name: getattr(self, name)[kept] for name in _PER_NODE}
        tables |= {"vertices": point[tables["vertices"]], "parent": node[tables["parent"]]}
        return replace(self, points=self.points[used], ends=point[self.ends[used]], leaves=node[self.leaves], **tables)


def _longest_first(start: Start) -> tuple[Ints, Ints]:
    """Return the order of each cell's vertices, and its marks. Neighbours break a tie in the same way."""
    pairs, rows = edges(start.dimension), np.arange(len(start))[:, None]
    ends, number = distinct(start.cells[:, pairs])
    rank = np.argsort(np.argsort(edge_lengths(start.points, ends)[:, 0], kind="stable"))[number]
    orders = np.array([[*pair, *np.delete(np.arange(start.dimension + 1), pair)] for pair in pairs])
    order, marks = orders[rank.argmax(axis=1)], np.zeros((len(start), 3), np.int8)
    if start.dimension == 3:
        between = np.zeros((len(start), 4, 4), int)
        between[:, *pairs.T] = between[:, *pairs.T[::-1]] = rank
        for end in 0, 1:
            marks[:, end] = between[rows, order[:, [2, end, end]], order[:, [3, 3, 2]]].argmax(axis=1)
    return order, marks
