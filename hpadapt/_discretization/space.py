"""The mortar space: which element coefficients are unknowns, and how the others follow from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hpadapt._arrays import Bools, Floats, Ints, ragged
from hpadapt._geometry.roots import SIDE_CORNERS
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import basis, restriction

Entries = tuple[Ints, Ints, Floats]


@dataclass(frozen=True, eq=False)
class Mortars:
    """The arrays of `Topology`, with the slave as bank 0 and running forwards, and the master as bank 1."""

    sides: Ints
    starts: Floats
    lengths: Floats
    corners: Ints

    @classmethod
    def choose(cls, layout: Layout, side_degrees: Ints, conductivity: Floats | None = None) -> "Mortars":
        """Make the shore with fewer sides the master of each interface, and of equal shores the lower degree.

        With a `conductivity` per cell, a far softer shore is the master unless the sides match.
        """
        topology = layout.topology
        shores = topology.shores[topology.sides]
        rank = np.bincount(topology.shores, 1024 + side_degrees)[shores]
        swap = (rank[:, 0] < rank[:, 1]) | ((rank[:, 0] == rank[:, 1]) & (shores[:, 0] < shores[:, 1]))
        if conductivity is not None:
            counts = np.bincount(topology.shores)[shores]
            first, second = (np.bincount(topology.shores, np.repeat(np.log(conductivity), 4))[shores] / counts).T
            swap = np.where((abs(first - second) > np.log(30)) & (counts.max(axis=1) > 1), first < second, swap)
        order = np.arange(len(swap))[:, None], np.stack([swap, ~swap], axis=1).astype(int)
        starts, lengths, corners = topology.starts[order], topology.lengths[order], topology.corners[order]
        backwards = lengths[:, 0] < 0
        starts[backwards] += lengths[backwards]
        lengths[backwards] *= -1
        corners[backwards] = corners[backwards, :, ::-1]
        return cls(topology.sides[order], starts, lengths, corners)

    @cached_property
    def matching(self) -> Bools:
        """Which mortars cover both of their sides."""
        return (self.corners >= 0).all(axis=(1, 2))

    def transfer(self, which: Ints, count: int) -> Floats:
        """Return the integrals of `L_j(slave) * L_k(master)` over each segment's own parameter, shape (item, j, k)."""
        matrices = restriction(self.starts[which, 1], self.lengths[which, 1], count)
        part = np.flatnonzero(self.lengths[which, 0] < 1)
        slave = restriction(self.starts[which[part], 0], self.lengths[which[part], 0], count)
        matrices[part] = slave.swapaxes(1, 2) @ matrices[part]
        return matrices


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
        return self.degrees[:, [1, 1, 0, 0]].ravel()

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


def sparse(entries: list[Entries], shape: tuple[int, int]) -> csr_array:
    """Add up (rows, columns, values) into a matrix."""
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


class Space:
    """Polynomials per cell, joined by mortars with pinned vertices.

    On a slave side, the jump vanishes at the ends and is orthogonal to degree N - 2 (Bernardi 1996, eq. 2.33). So the
    slave's bubbles are the Legendre coefficients of the derivative of the master's trace, cut off at N - 1.

    extension : sparse, shape (slot, unknown)
        Gives all skeleton coefficients from the independent ones, Dirichlet values included.
    unknown_of : shape (slot,)
        The unknown that a slot equals; -1 where it depends on a master.
    """

    def __init__(self, layout: Layout, degrees: Ints) -> None:
        self.layout, self.degrees, self.skeleton = layout, degrees, Skeleton(degrees)
        self.mortars = Mortars.choose(layout, self.skeleton.side_degrees)
        count = int(self.skeleton.counts.sum())
        same = self._representatives(count)
        dependent = same != np.arange(count)
        slaves = np.unique(self.mortars.sides[:, 0])
        dependent[self.skeleton.bubble_slots(slaves, self.skeleton.side_degrees[slaves] - 1)[0]] = True
        pins = self._pins(same)
        dependent[pins[0]] = True
        rows, columns, values = (np.concatenate(part) for part in zip(pins, *self._slave_bubbles(), strict=True))
        own = np.flatnonzero(~dependent[same])
        follow = np.flatnonzero(dependent[same] & (same != np.arange(count)))
        kept = np.concatenate([own, follow])
        matrix = sparse([(rows, same[columns], values), (kept, same[kept], np.ones(len(kept)))], (count, count))
        matrix = resolve_chains(matrix, dependent)
        number = (np.cumsum(~dependent) - 1).astype(np.int32)
        shape = count, int(number[-1]) + 1
        self.extension = csr_array((matrix.data, number[matrix.indices], matrix.indptr), shape=shape)
        self.unknown_of = np.where(dependent[same], -1, number[same])

    def _representatives(self, count: int) -> Ints:
        """Map each slot to itself, but all corners at a vertex to one of them."""
        corners, vertices = self.skeleton.corner_slots, self.layout.topology.vertices
        chosen, same = np.empty(vertices.max() + 1, dtype=int), np.arange(count)
        chosen[vertices] = corners
        same[corners] = chosen[vertices]
        return same

    def _pins(self, same: Ints) -> Entries:
        """Tie each slave vertex that lies inside a master side to the master's value there."""
        mortars = self.mortars
        mortar, end = np.nonzero((mortars.corners[:, 0] >= 0) & (mortars.corners[:, 1] < 0))
        rows, first = np.unique(same[self.skeleton.corner_slots[mortars.corners[mortar, 0, end]]], return_index=True)
        mortar, end = mortar[first], end[first]
        weights = basis(mortars.starts[mortar, 1] + end * mortars.lengths[mortar, 1], self.skeleton.size)
        columns, exists = self.skeleton.trace_slots(mortars.sides[mortar, 1])
        return np.repeat(rows, exists.sum(axis=1)), columns[exists], weights[exists]

    def _slave_bubbles(self) -> list[Entries]:
        mortars, skeleton = self.mortars, self.skeleton
        slave, master = mortars.sides[mortars.matching].T
        counts = skeleton.side_degrees[master] - 1
        rows, item, number = skeleton.bubble_slots(slave, counts)
        signs = np.where(number % 2, mortars.lengths[mortars.matching, 1][item], 1.0)
        entries = [(rows, skeleton.bubble_slots(master, counts)[0], signs)]

        rest = np.flatnonzero(~mortars.matching)
        (rows, in_slave), (columns, in_master) = map(skeleton.trace_slots, mortars.sides[rest].T)
        slopes = mortars.transfer(rest, skeleton.size - 1)[:, 1:] * mortars.lengths[rest, 1, None, None]
        weights = np.concatenate([-slopes[:, :, :1], slopes], axis=2)
        item, row, column = np.nonzero(in_slave[:, 2:, None] & in_master[:, None] & (weights != 0))
        return [*entries, (rows[item, row + 2], columns[item, column], weights[item, row, column])]


def resolve_chains(matrix: csr_array, dependent: Bools) -> csr_array:
    """Square the matrix until it reads independent slots only.

    Vertices on partly overlapping sides can depend on each other in a cycle. Their weights are convex, so the powers
    converge there too, and each squaring doubles the number of correct digits.
    """
    for _ in range(64):
        if not dependent[matrix.indices].any():
            return matrix
        matrix = matrix @ matrix
        matrix.data[dependent[matrix.indices] & (abs(matrix.data) < 1e-18)] = 0
        matrix.eliminate_zeros()
    raise ArithmeticError("the hanging vertices depend on each other alone")
