"""The error of a free boundary that sticks to the side of a cell, which the cell's interior hardly shows.

The solution then has a kink there. Either the obstacle would have to pull to make it, or the solution dips into the
obstacle right beside it. All results are squared energies, shape (item, direction across the side).
"""

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.obstacles import Bounds
from hpadapt._discretization.points import Points
from hpadapt._discretization.residual import Residual
from hpadapt._estimators.hierarchy import flux_jumps
from hpadapt._polynomials import gauss, legendre, legendre_at_gauss, tensor

_DEPTHS = 3.0 ** -np.arange(7)  # parts of the distance from a side to the first Gauss point


def line_forces(data: Data, mortars: Mortars, residual: Residual) -> Floats:
    """Return the series of the force that each side needs, shape (cell, direction, end, mode)."""
    outflux, outer = residual.outflux(), data.layout.topology.on_boundary.reshape(-1, 1, 1)
    forces = flux_jumps(mortars, outflux) + (outflux - residual.natural) * (outer & ~data.boundary.fixed[..., None])
    return forces.reshape(len(data.layout), 2, 2, -1)


def pulls(lines: Floats, signs: Floats, pushes: Floats, diffusion: Floats, degrees: Ints) -> Floats:
    """Return the energy of releasing the strip whose contact force balances a pull on the side.

    `pushes`, shape (bound, item, a, b), is that force on a Gauss grid.
    """
    energy = np.zeros((len(degrees), 2))
    for d in range(1 + (pushes.shape[3] > 1)):
        beside = (pushes.swapaxes(2, 3) if d else pushes)[:, :, [0, -1]]
        count = beside.shape[3]
        pull = np.maximum(-signs * (lines[:, d, :, :count] @ legendre_at_gauss(count).T), 0) * (beside > 0)
        strip = np.minimum(pull / (beside + 1e-300 + 1e-9 * pull), 2 / degrees[:, d, None, None] ** 2)
        energy[:, d] = (pull**2 * strip).sum(axis=(0, 2)) @ gauss(count)[1] / (2 * diffusion[:, d])
    return energy


def dips(bounds: Bounds, time: float, field: Field, cells: Ints, counts: tuple[int, int], diffusion: Floats) -> Floats:
    """Return the energy of lifting the solution out of an obstacle between a side and the first Gauss points."""
    energy = np.zeros((len(cells), 2))
    for d in range(1 + (counts[1] > 1)):
        depths, (along, weights) = gauss(counts[d])[0][0] * _DEPTHS, gauss(counts[1 - d])
        across = np.r_[1e-9, depths, 1 - 1e-9, 1 - depths]
        xi, eta = (along, across) if d else (across, along)
        points = Points(field.layout, cells, xi, eta)
        values = tensor(legendre(xi, field.size), field.series[cells, 0, 0], legendre(eta, field.size))
        overlaps = np.maximum(bounds.signs[..., None, None] * (bounds.heights(points, time) - values), 0).sum(axis=0)
        softness = np.broadcast_to(bounds.penalty / points.measure, points.shape).mean(axis=(1, 2))
        overlaps = (overlaps.swapaxes(1, 2) if d else overlaps).reshape(len(cells), 2, -1, len(along))
        unseen = overlaps[:, :, 1:2] == 0  # at the Gauss points
        rises = (np.maximum(overlaps[:, :, 1:] - overlaps[:, :, :1], 0) * unseen) ** 2 @ weights
        rises /= (1 + (softness * diffusion[:, d])[:, None, None] / depths**2) ** 2
        energy[:, d] = 2 * diffusion[:, d] * (rises / depths).max(axis=2).sum(axis=1)
    return energy
