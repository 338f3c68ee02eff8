"""The two banks of each shared segment, as master and slave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import restriction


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
