"""The mortar space of Bernardi (1996), eq. 2.33, with no continuity at vertices."""

from dataclasses import replace

import numpy as np

from hpadapt._arrays import Bools, Ints
from hpadapt._discretization.data import Data
from hpadapt._discretization.families import bubbles_from_moments
from hpadapt._discretization.field import Field
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.space import Space
from hpadapt._errors import InputError
from hpadapt._mesh.layout import Layout
from hpadapt._mesh.topology import ALONG
from hpadapt._polynomials import values_of_basis
from hpadapt._sparse import Entries


class FreeSpace(Space):
    """Each cell has its own corner values, and on a slave side the jump is orthogonal to degree N - 2.

    A slave side that faces k master sides pins all their levels only if N > k, so its degree is raised to that.
    """

    def __init__(self, layout: Layout, degrees: Ints, max_degree: int) -> None:
        degrees = degrees.copy()
        while True:
            slaves = Mortars.choose(layout, degrees[:, ALONG].ravel()).sides[:, 0]
            least = np.bincount(slaves, minlength=4 * len(layout)).reshape(-1, 2, 2).max(axis=2)[:, ::-1] + 1
            if (degrees >= least).all():
                break
            if least.max() > max_degree:
                place = layout.describe(*layout.centers[least.max(axis=1).argmax()])
                raise InputError(
                    f'with coupling = "free" a side near {place} needs degree {least.max()} for a unique solution; '
                    'raise max_degree, or use coupling = "pinned"'
                )
            degrees = np.maximum(degrees, least)
        super().__init__(layout, degrees)

    def _representatives(self, count: int) -> Ints:
        return np.arange(count)

    def _pins(self, same: Ints) -> Entries:
        return same[:0], same[:0], np.zeros(0)

    def _slave_bubbles(self) -> list[Entries]:
        mortars, skeleton, size = self.mortars, self.skeleton, self.skeleton.size
        slave, master = mortars.sides.T
        moments = mortars.transfer(np.arange(len(slave)), size) * mortars.lengths[:, :1, None] @ values_of_basis(size)
        sides = np.unique(slave)
        own = np.broadcast_to(-values_of_basis(size) * (np.arange(size) < 2), (len(sides), size, size))
        entries = []
        for writers, readers, blocks in (slave, master, moments), (sides, sides, own):
            weights = bubbles_from_moments(size)[skeleton.side_degrees[writers] - 1] @ blocks[:, : size - 2]
            (rows, _), (columns, exists) = skeleton.trace_slots(writers), skeleton.trace_slots(readers)
            item, row, column = np.nonzero((weights != 0) & exists[:, None])
            entries.append((rows[item, row + 2], columns[item, column], weights[item, row, column]))
        return entries


def pinned(data: Data, field: Field) -> tuple[Space, Field]:
    """Return the pinned space, and a field in it that is close to `field` and has its Dirichlet values."""
    space = Space(field.layout, field.degrees)
    (cell, i, j), unknown = space.skeleton.slots, space.unknown_of
    weights = (unknown >= 0) * 1.0
    on_dirichlet: Bools = np.zeros(len(unknown), dtype=bool)
    on_dirichlet[space.skeleton.trace_slots(np.flatnonzero(data.boundary.fixed[:, 0]))[0][:, :2]] = True
    weights *= on_dirichlet | ~np.isin(unknown, unknown[on_dirichlet])
    values = (
        np.bincount(unknown + 1, weights * field.coefficients[cell, 0, i, j])[1:]
        / np.bincount(unknown + 1, weights)[1:]
    )
    coefficients = field.coefficients.copy()
    coefficients[cell, 0, i, j] = space.extension @ values
    return space, replace(field, coefficients=coefficients)
