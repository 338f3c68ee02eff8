"""Finding the cell that holds a point, by walking down the cuts of its root."""

from collections.abc import Sequence

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._mesh.cells import ONE, Cell


class CutTree:
    """The cuts that made some cells. Nodes 0 to `roots` - 1 are the roots."""

    def __init__(self, cells: Sequence[Cell], roots: int) -> None:
        nodes: dict[int, int] = {}
        count = 2 * len(cells) - roots
        leaf, direction, at, children = [-1] * count, [0] * count, [0] * count, [[0, 0] for _ in range(count)]

        def node_of(cell: Cell) -> int:
            return cell.root if cell.parent is None else nodes.setdefault(id(cell), roots + len(nodes))

        for index, cell in enumerate(cells):
            leaf[node_of(cell)] = index
            while cell.parent is not None:
                seen, above = id(cell.parent) in nodes, node_of(cell.parent)
                d = int(cell.spans[0] == cell.parent.spans[0])
                upper = int(cell.spans[d][0] != cell.parent.spans[d][0])
                direction[above], at[above], children[above][upper] = d, cell.spans[d][1 - upper], node_of(cell)
                if seen:
                    break
                cell = cell.parent
        self._leaf, self._direction, self._children = np.array(leaf), np.array(direction), np.array(children)
        self._cuts = np.array([(position / ONE, (position - ONE) / ONE) for position in at])

    def find(self, root: Ints, anchor: Ints, offsets: Floats) -> Ints:
        """Return the cells that hold points at `offsets` from the corners `anchor`, both of shape (point, 2)."""
        node = root.copy()
        active = np.flatnonzero(self._leaf[node] < 0)
        while len(active):
            here = node[active]
            d = self._direction[here]
            node[active] = self._children[here, (offsets[active, d] >= self._cuts[here, anchor[active, d]]).astype(int)]
            active = active[self._leaf[node[active]] < 0]
        return self._leaf[node]
