"""How far a field is from being continuous and from meeting its Dirichlet data."""

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.lifting import project_pieces
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.skeleton import side_traces
from hpadapt._polynomials import Intervals, slopes_of_basis


def from_masters(mortars: Mortars, which: Ints, densities: Floats, signed: bool) -> tuple[Ints, Floats, Floats]:
    """Carry series per unit of side parameter, shape (side, component, mode), across some mortars to their slaves.

    Return the slave sides, and there the results of `project_pieces`. A `signed` density, such as a derivative along
    the side, changes sign with the side's direction.
    """
    (slave, master), starts, lengths = mortars.sides[which].T, mortars.starts[which], mortars.lengths[which]
    pieces = Intervals(starts[:, 1], lengths[:, 1], densities.shape[2]).restrict(densities[master])
    pieces *= (lengths[:, 1] if signed else abs(lengths[:, 1]))[:, None, None]
    sides, rows = np.unique(slave, return_inverse=True)
    return sides, *project_pieces(rows, starts[:, 0], lengths[:, 0], pieces, len(sides))


def trace_mismatch(data: Data, mortars: Mortars, field: Field) -> tuple[Ints, Floats, Floats]:
    """Return the slave and Dirichlet sides, the series of the mismatch's derivative, and the norms of the rest.

    The last two have shapes (item, component, mode) and (item, component, 2); see `lifting` for the norms.
    """
    boundary, traces = data.boundary, side_traces(field.coefficients)
    slopes = (traces.reshape(-1, field.size) @ slopes_of_basis(field.size).T).reshape(traces.shape)
    slaves, wanted, rest = from_masters(mortars, np.flatnonzero(~mortars.matching), slopes, signed=True)
    outer = np.flatnonzero(boundary.fixed.any(axis=1))
    sides, series = np.concatenate([slaves, outer]), np.zeros((len(slaves) + len(outer), *boundary.series.shape[1:]))
    series[: len(slaves), :, : field.size], series[len(slaves) :] = wanted, boundary.series[outer]
    series[:, :, : field.size] -= slopes[sides]
    series[len(slaves) :] *= boundary.fixed[outer, :, None]
    return sides, series, np.concatenate([rest, boundary.remainder[outer] * boundary.fixed[outer, :, None]])


def dirichlet_jumps(data: Data, field: Field) -> Floats:
    """Return by how much the Dirichlet data differ from the field at each side's ends, shape (side, component, 2)."""
    boundary = data.boundary
    jumps = abs(boundary.ends - side_traces(field.coefficients)[:, :, :2]) * boundary.fixed[..., None]
    return jumps * (jumps > 1e-9 * boundary.size[0] + 1e-13 * abs(boundary.ends))
