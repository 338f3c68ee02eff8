"""The mortar space: which element coefficients are unknowns, and how the others follow from them."""

import numpy as np
from scipy.sparse import csr_array

from hpadapt._arrays import Bools, Ints
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.skeleton import Skeleton
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import basis
from hpadapt._sparse import Entries, sparse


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
