"""The points of a growing triangulation, and the segments that it must contain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._geometry.curves import Curves
from hpadapt._geometry.drawing import Drawing
from hpadapt._geometry.plane import Points, extent


@dataclass(frozen=True, eq=False)
class Scaffold:
    """The points so far, and the segments into which they divide the pieces of a drawing.

    The drawing's nodes come first, then the four corners of a frame round it.

    ends, spans : shape (segment, 2)
        Point numbers, and the parameters on the piece.
    piece : shape (segment,)
    """

    drawing: Drawing
    points: Points
    ends: Ints
    piece: Ints
    spans: Floats

    @classmethod
    def of(cls, drawing: Drawing) -> "Scaffold":
        """Return one segment per piece."""
        hull, count = drawing.pieces.sample(np.array([0, 0.5, 1])), len(drawing.ends)
        frame = hull.mean() + 3 * extent(hull) * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
        return cls(
            drawing, np.r_[drawing.nodes, frame], drawing.ends, np.arange(count), np.tile([0.0, 1.0], (count, 1))
        )

    @cached_property
    def curves(self) -> Curves:
        """The segments."""
        series = self.drawing.pieces[self.piece].part(*self.spans.T).series
        return Curves(self.points[self.ends[:, 0]], self.points[self.ends[:, 1]], series)

    @cached_property
    def tilts(self) -> Floats:
        """The largest angle between each segment and its chord, shape (segment,)."""
        return abs(np.angle(self.curves.slopes(np.linspace(0, 1, 5)) / self.curves.chord[:, None])).max(axis=1)

    def split(self, chosen: Ints, fractions: Floats | float) -> "Scaffold":
        """Return the scaffold with a new point on each chosen segment."""
        low, high = self.spans[chosen].T
        at, new = low + (high - low) * fractions, len(self.points) + np.arange(len(chosen))
        ends, spans = np.r_[self.ends, np.c_[new, self.ends[chosen, 1]]], np.r_[self.spans, np.c_[at, high]]
        ends[chosen, 1], spans[chosen, 1] = new, at
        points = np.r_[self.points, self.drawing.pieces[self.piece[chosen]].at(at)]
        return Scaffold(self.drawing, points, ends, np.r_[self.piece, self.piece[chosen]], spans)

    def halfway(self, chosen: Ints) -> Floats:
        """Return fractions near 1/2. Next to a sharp node they lie on circles round it, so that both legs match."""
        sharp = np.isin(self.ends[chosen], _sharp_nodes(self.drawing))
        length = abs(self.curves.chord[chosen]) / self.drawing.tolerance
        shell = 2 ** np.round(np.log2(length / 2)) / length
        return np.where(sharp[:, 0], shell, np.where(sharp[:, 1], 1 - shell, 0.5))


def _sharp_nodes(drawing: Drawing) -> Ints:
    """Return the nodes at which two pieces meet at less than about 60 degrees."""
    heading = np.angle(np.c_[drawing.pieces.tangent(0.0), -drawing.pieces.tangent(1.0)]).ravel()
    # Listed twice round, the headings of a node are in order and far from those of the next node.
    node = np.tile(drawing.ends.ravel(), 2)
    keys = 16 * node + np.r_[heading, heading + 2 * np.pi]
    order = np.argsort(keys)
    return node[order[:-1][np.diff(keys[order]) < 1.0]]
