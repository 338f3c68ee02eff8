"""How often to bisect the marked cells, and the cells at singular vertices."""

from dataclasses import dataclass

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._mesh.simplices.cells import Cells
from hpadapt._mesh.simplices.forest import Forest

_SLOW = 0.9  # halvings of the squared error per bisection; a smooth solution has at least 5/3
_MOST = 16  # bisections towards a vertex in one step


@dataclass(frozen=True, eq=False)
class Patches:
    """The means of the squared indicator and of the level over the cells at each vertex, shape (vertex,)."""

    squares: Floats
    level: Floats

    @classmethod
    def of(cls, cells: Cells, squares: Floats) -> "Patches":
        vertices, levels = cells.vertices.ravel(), cells.forest.level[cells.forest.leaves]
        sums = (np.bincount(vertices, np.repeat(values, cells.dimension + 1)) for values in (squares, levels))
        return cls(*(total / np.bincount(vertices) for total in sums))

    def depths(self, earlier: "Patches", goal: float) -> Ints:
        """Return the bisections that bring a singular vertex down to `goal`, at the rate seen since `earlier`.

        Without them, every halving of the cells at a corner would cost a solve.
        """
        depths, count = np.zeros(len(self.level), int), len(earlier.level)
        cuts = self.level[:count] - earlier.level
        suspects = np.flatnonzero((cuts > 0.7) & (self.squares[:count] > 2 * goal))
        rate = np.log2(earlier.squares[suspects] / self.squares[suspects] + 1e-300) / cuts[suspects]
        needed = np.log2(self.squares[suspects] / goal) / np.maximum(rate, 0.01)
        # A narrow peak looks singular for a while, so the steps grow no faster than twofold.
        depths[suspects] = np.minimum(needed, np.minimum(2 * cuts[suspects] + 1, _MOST)) * (rate < _SLOW)
        return depths


def bisections(squares: Floats, marked: Ints, gain: float, most: int) -> Ints:
    """Return how often to bisect each cell, so that its parts fall below the least marked one.

    `gain` is the factor by which a bisection cuts the squared error of a smooth solution.
    """
    times, least = np.zeros(len(squares), int), squares[marked].min() or np.inf
    times[marked] = np.minimum(1 + np.log(np.maximum(squares[marked] / least, 1)) / np.log(2 * gain), most)
    return times


def refined(cells: Cells, times: Ints, depths: Ints) -> tuple[Forest, Ints]:
    """Bisect cells `times`, and go on at each vertex up to its depth. Also return each new cell's old one."""
    forest, old = cells.forest.bisected(times)
    start = cells.forest.level[cells.forest.leaves]
    while True:
        vertices, wanted = forest.vertices[forest.leaves], np.pad(depths, (0, len(forest.points) - len(depths)))
        chosen = (forest.level[forest.leaves] - start[old] < wanted[vertices.T].max(axis=0)) & (times[old] > 0)
        chosen[chosen] = forest.divisible(forest.leaves[chosen])
        if not chosen.any():
            return forest, old
        forest, source = forest.bisected(chosen.astype(int))
        old = old[source]
