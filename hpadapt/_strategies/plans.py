"""Refinements as lists of cuts and degrees, which can say more than `Refinement` does."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hpadapt._arrays import Bools, Ints
from hpadapt._mesh.layout import Cut, Layout

_HALVES: dict[tuple[bool, ...], list[Cut]] = {
    (True, False): [(0, 0, 0.5)],
    (False, True): [(0, 1, 0.5)],
    (True, True): [(0, 0, 0.5), (0, 1, 0.5), (1, 1, 0.5)],
}


@dataclass(eq=False)
class Plan:
    """The degrees of all present cells, shape (cell, 2), and for some their cuts and their parts' own degrees."""

    degrees: Ints
    cuts: dict[int, Sequence[Cut]] = field(default_factory=dict)
    parts: dict[int, Ints] = field(default_factory=dict)
    trims: bool = False

    def halve(self, cells: Ints, split: Bools) -> None:
        """Plan to halve each cell across the directions that `split`, shape (item, 2), names."""
        for cell, directions in zip(cells.tolist(), split.tolist(), strict=True):
            if any(directions):
                self.cuts[cell] = _HALVES[tuple(directions)]

    def grade(self, cell: int, ends: Sequence[int], fractions: Sequence[float], degrees: Ints) -> None:
        """Plan layers towards a corner or a side of a cell.

        `ends` holds -1, 1 or 0 (no cut) per direction. Each of `fractions` is the part of the rest that the next cut
        leaves at that end. `degrees`, shape (layer + 1, 2), run from the outermost layer to the innermost cell.
        """
        cuts: list[Cut] = []
        layer_of, inner = [0], 0
        for layer, fraction in enumerate(fractions):
            outer: list[int] = []
            for direction in (d for d in (0, 1) if ends[d]):
                for part in (*outer, inner):
                    cuts.append((part, direction, fraction if ends[direction] < 0 else 1 - fraction))
                    layer_of.append(layer)
                layer_of[inner] = layer
                outer, inner = ([inner], len(cuts)) if ends[direction] > 0 else ([len(cuts)], inner)
        layer_of[inner] = len(fractions)
        self.cuts[cell], self.parts[cell] = cuts, degrees[layer_of]

    def grid(self, cell: int, positions: Sequence[Sequence[float]], degrees: Sequence[Sequence[int]]) -> None:
        """Plan a grid of cuts at rising `positions` per direction, with a degree for each column and each row."""
        cuts: list[Cut] = []
        parts = [[0, 0]]
        for direction in (0, 1):
            for first in range(len(parts)):
                part, low = first, 0.0
                for position in positions[direction]:
                    cuts.append((part, direction, (position - low) / (1 - low)))
                    parts.append([index + (d == direction) for d, index in enumerate(parts[part])])
                    part, low = len(cuts), position
        self.cuts[cell], self.parts[cell] = cuts, np.array([(degrees[0][i], degrees[1][j]) for i, j in parts])

    def apply(self, layout: Layout) -> tuple[Layout, Ints, Ints]:
        """Return the refined layout, the parent of each of its cells, and their degrees."""
        finer, parent = layout.cut(self.cuts.items())
        degrees, first = self.degrees[parent], len(layout)
        for cell, cuts in self.cuts.items():
            if cell in self.parts:
                degrees[np.r_[cell, first : first + len(cuts)]] = self.parts[cell]
            first += len(cuts)
        return finer, parent, degrees
