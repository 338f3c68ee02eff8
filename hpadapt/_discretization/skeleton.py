"""The coefficients on the sides of the cells, which are all that neighbours share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints, ragged
from hpadapt._geometry.roots import SIDE_CORNERS
from hpadapt._mesh.topology import ALONG


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The coefficients of all cells that do not vanish on their sides: cell by cell, four corners, then each side.

    degrees : shape (cell, direction)
    """

    degrees: Ints

    @cached_property
    def size(self) -> int:
        """The length of the two last axes of a coefficient array."""
        return int(self.degrees.max()) + 1

    @cached_property
    def side_degrees(self) -> Ints:
        """Shape (4*cell,)."""
        return self.degrees[:, ALONG].ravel()

    @cached_property
    def counts(self) -> Ints:
        """The number of skeleton coefficients per cell."""
        return 2 * self.degrees.sum(axis=1)

    @cached_property
    def slots(self) -> tuple[Ints, Ints, Ints]:
        """The cell and the two basis indices of each skeleton coefficient."""
        i, j = ring(self.size)
        cell, slot = np.nonzero((i <= self.degrees[:, :1]) & (j <= self.degrees[:, 1:]))
        return cell, i[slot], j[slot]

    @cached_property
    def corner_slots(self) -> Ints:
        """Shape (4*cell,)."""
        return ((np.cumsum(self.counts) - self.counts)[:, None] + np.arange(4)).ravel()

    @cached_property
    def _first_bubbles(self) -> Ints:
        bubbles = self.side_degrees - 1
        return np.cumsum(bubbles) - bubbles + np.arange(len(bubbles)) // 4 * 4 + 4

    def trace_slots(self, sides: Ints) -> tuple[Ints, Bools]:
        """Return the slots of the basis along some sides, and which of them exist; both of shape (side, size)."""
        slots = self._first_bubbles[sides, None] + np.arange(-2, self.size - 2)
        slots[:, :2] = self.corner_slots[sides[:, None] // 4 * 4 + SIDE_CORNERS[sides % 4]]
        exists = np.arange(self.size) <= self.side_degrees[sides, None]
        return slots * exists, exists

    def bubble_slots(self, sides: Ints, counts: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the slots of the first `counts` bubbles of some sides, with each one's item and number."""
        item, number = ragged(counts)
        return self._first_bubbles[sides[item]] + number, item, number


def ring(size: int) -> tuple[Ints, Ints]:
    """Return the basis indices of one cell's skeleton coefficients."""
    bubbles, ends = np.tile(np.arange(2, size), 2), np.repeat([0, 1], size - 2)
    return np.concatenate([[0, 0, 1, 1], ends, bubbles]), np.concatenate([[0, 1, 0, 1], bubbles, ends])


def side_traces(coefficients: Floats) -> Floats:
    """Return the coefficients along each side, shape (4*cell, component, size), from (cell, component, size, size)."""
    traces = np.concatenate([coefficients[:, :, :2], coefficients[:, :, :, :2].swapaxes(2, 3)], axis=2)
    return traces.swapaxes(1, 2).reshape(-1, *coefficients.shape[1:3])


def add_on_sides(load: Floats, moments: Floats) -> Floats:
    """Add moments against the basis along each side, shaped like `side_traces`, to a load; return that."""
    moments = moments.reshape(len(load), 4, *moments.shape[1:]).swapaxes(1, 2)
    load[:, :, :2] += moments[:, :, :2]
    load[:, :, :, :2] += moments[:, :, 2:].swapaxes(2, 3)
    return load
