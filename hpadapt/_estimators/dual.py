"""A flux with continuous normal component that balances the source, from one hybridised Raviart-Thomas solve."""

import numpy as np
from scipy.sparse import csr_array

from hpadapt._arrays import Bools, Ints
from hpadapt._discretization.data import Data
from hpadapt._discretization.elements import Elements
from hpadapt._discretization.families import bubbles_from_moments
from hpadapt._discretization.field import Field
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.skeleton import Skeleton
from hpadapt._discretization.system import CondensedSystem
from hpadapt._mesh.topology import ALONG
from hpadapt._polynomials import within
from hpadapt._sparse import sparse


def correction(data: Data, degrees: Ints, residual: Residual, floating: bool) -> tuple[Field, Mortars]:
    """Return the mixed correction whose weak gradient, added to the solution's, gives the equilibrated flux.

    Its elements are of the "mixed" family with the given `degrees`. The unknowns are the multipliers on the slave and
    the boundary sides, and a master reads the projection of its slaves' multipliers.
    """
    skeleton = Skeleton(degrees)
    # The flux misses its master's on the slave, where that must be cheap to mend.
    mortars = Mortars.choose(data.layout, skeleton.side_degrees, data.form.scales.conductivity[:, 0])
    extension, fixed = _multipliers(skeleton, mortars, data.boundary.fixed[:, 0])
    fixed[0] |= floating
    system = CondensedSystem(Elements(data.form, skeleton, "mixed"), extension, fixed[:, None], data.boundary.robin)
    modes, m = data.form.modes, residual.flux.shape[3]
    seen = mixed_modes(degrees, modes)
    tested = Residual(
        residual.volume * seen[:, :1],
        residual.flux * seen[:, None, 1:, :m, :m],
        residual.natural * multiplier_modes(degrees, modes),
    )
    return Field(data.layout, degrees, system.solve(tested.load(skeleton.size))), mortars


def mixed_modes(degrees: Ints, modes: int) -> Bools:
    """Return the Legendre modes of the pressure and of the two flux components, shape (cell, 3, mode, mode)."""
    return within(degrees[:, None] - 2 + np.eye(3, 2, -1, dtype=int), modes)


def multiplier_modes(degrees: Ints, modes: int) -> Bools:
    """Return the Legendre modes of the multipliers, shape (side, 1, mode)."""
    return np.arange(modes) <= degrees[:, ALONG].reshape(-1, 1, 1) - 2


def _multipliers(skeleton: Skeleton, mortars: Mortars, dirichlet: Bools) -> tuple[csr_array, Bools]:
    """Return the matrix from the multipliers' Legendre coefficients to the slots, and which of them are fixed."""
    counts, width = skeleton.side_degrees - 1, skeleton.size - 2
    slave, master = mortars.sides.T
    owns = np.ones(len(counts), dtype=bool)
    owns[master] = False
    first, owners = np.cumsum(counts * owns) - counts * owns, np.flatnonzero(owns)
    to_bubbles, k = bubbles_from_moments(skeleton.size), np.arange(width)
    projection = mortars.transfer(np.arange(len(slave)), width).swapaxes(1, 2) * abs(mortars.lengths[:, 1, None, None])
    entries = []
    for readers, sources, blocks in (
        (owners, owners, to_bubbles[counts[owners]]),
        (master, slave, to_bubbles[counts[master]] @ projection),
    ):
        item, row, column = np.nonzero((blocks != 0) & (k < counts[sources, None])[:, None])
        slots = skeleton.trace_slots(readers)[0]
        entries.append((slots[item, row + 2], first[sources[item]] + column, blocks[item, row, column]))
    fixed = np.repeat(dirichlet, counts * owns)
    return sparse(entries, (int(skeleton.counts.sum()), len(fixed))), fixed
