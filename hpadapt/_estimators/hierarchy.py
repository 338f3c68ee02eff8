"""The energy of the response to a residual, band by band, in the modes that a richer mortar space would add.

A band of one direction is a bubble `phi_m` times the cell's own basis in the other direction. Bands are solved apart,
with each cell's mean coefficients. Their interior functions are eliminated cell by cell, which leaves one unknown per
side and band. These are independent, except across thin cells.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import spsolve

from hpadapt._arrays import Bools, Floats, Ints, chunks, sum_by
from hpadapt._discretization.data import Data
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.scales import Scales
from hpadapt._discretization.separable import axis_tables
from hpadapt._mesh.topology import ALONG, NORMAL
from hpadapt._polynomials import Intervals, values_of_basis
from hpadapt._sparse import sparse


class _Sides(NamedTuple):
    """The condensed bands, by (cell, normal direction, [end,] component, band)."""

    load: Floats
    soft: Floats  # the stiffness of each side when both move together
    link: Floats  # the stiffness against their difference


@cache
def bubble_masses(modes: int) -> Floats:
    """Return the squared norm of each bubble. The two vertex functions get that of a linear function's slope."""
    masses = (values_of_basis(modes) ** 2).sum(axis=0)
    masses[:2] = 1 / 12
    return masses


def residual_bands(data: Data, mortars: Mortars, degrees: Ints, residual: Residual) -> Floats:
    """Return the squared energies beyond each cell's degrees, shape (cell, direction, band)."""
    count, parts, modes = residual.volume.shape[:3]
    scales = data.form.scales
    scales = Scales(scales.damped(degrees[:, None]), np.zeros(1), scales.reaction)
    outflux = residual.outflux()
    natural = residual.natural + outflux * ~data.layout.topology.on_boundary.reshape(-1, 1, 1)
    bands = np.empty((count, 2, modes))
    sides = _Sides(np.empty((count, 2, 2, parts, modes)), *np.empty((2, count, 2, parts, modes)))
    for part in chunks(count, residual.volume[0].size):
        load = Residual(residual.volume[part], residual.flux[part], natural[4 * part.start : 4 * part.stop]).load(modes)
        some = Scales(scales.diffusion[part], scales.drift, scales.reaction[part])
        bands[part] = _condense(load, degrees[part], some, _Sides(*(array[part] for array in sides)))
    if data.layout.dimension == 1:
        sides.link[:] = 0
    own, (slave, master) = sides.load.reshape(outflux.shape), mortars.sides[mortars.matching].T
    loads = own - (flux_jumps(mortars, outflux).reshape(-1, modes) @ values_of_basis(modes)).reshape(own.shape)
    loads[master] += own[slave] * np.where(np.arange(modes) % 2, mortars.lengths[mortars.matching, 1, None, None], 1)
    return bands + _side_bands(mortars, degrees, scales, sides._replace(load=loads), data.boundary.fixed)


def _condense(load: Floats, degrees: Ints, scales: Scales, sides: _Sides) -> Floats:
    """Return the energies of the interior functions, and fill in `sides`."""
    modes, size = load.shape[2], int(degrees.max()) + 1
    mass, tables, beyond = bubble_masses(modes), axis_tables(size, "gauss"), np.arange(modes) > degrees[..., None]
    bands = np.empty((len(load), 2, modes))
    for d in (0, 1):
        rows, degree = load if d == 0 else load.swapaxes(2, 3), degrees[:, 1 - d]
        along = scales.diffusion[..., d, None] + scales.reaction[..., None] * mass
        across, coupling = scales.diffusion[..., 1 - d, None] * mass, tables.coupling[degree, None].swapaxes(2, 3)
        moments = rows[..., 2:size] @ tables.vectors[degree, None, 2:, 2:]
        compliance = 1 / (along[..., None] * tables.masses[degree, None, None] + across[..., None])
        response = moments * compliance
        bands[:, d] = np.einsum("cqmk,cqmk->cm", moments, response) * beyond[:, d]
        sides.load[:, 1 - d] = (rows[..., :2] - along[..., None] * (response @ coupling)).transpose(0, 3, 1, 2)
        relief = along[..., None] ** 2 * (compliance @ (coupling[..., :1] * coupling))
        sides.link[:, 1 - d] = across - along / 6 + relief[..., 1]
        sides.soft[:, 1 - d] = along / 2 - relief.sum(axis=3)
    first = int(degrees.min()) + 1
    corner, wave = load[:, :, first:, first:], 1 / mass[first:]
    both = np.einsum("cqij,cqij->cij", corner * scales.compliance(wave[:, None], wave, 1), corner) * np.outer(
        wave, wave / 2
    )
    both *= beyond[:, 0, first:, None] & beyond[:, 1, None, first:]
    bands[:, 0, first:] += both.sum(axis=2)
    bands[:, 1, first:] += both.sum(axis=1)
    return bands


def flux_jumps(mortars: Mortars, outflux: Floats) -> Floats:
    """Return the series of the flux's jump on each inner side."""
    jumps, (slave, master) = np.zeros_like(outflux), mortars.sides[mortars.matching].T
    signs = np.where(np.arange(outflux.shape[2]) % 2, mortars.lengths[mortars.matching, 1, None, None], 1)
    shared = outflux[master] + signs * outflux[slave]
    jumps[master], jumps[slave] = shared, signs * shared
    sides, starts, lengths = (
        array[~mortars.matching].ravel() for array in (mortars.sides, mortars.starts, mortars.lengths)
    )
    if len(sides):
        intervals, (owners, rows) = Intervals(starts, lengths, outflux.shape[2]), np.unique(sides, return_inverse=True)
        fluxes = intervals.restrict(outflux[sides]) * abs(lengths)[:, None, None]
        jumps[owners] = sum_by(rows, intervals.moments(np.repeat(fluxes[::2] + fluxes[1::2], 2, axis=0)), len(owners))
    return jumps


def _side_bands(mortars: Mortars, degrees: Ints, scales: Scales, sides: _Sides, fixed: Bools) -> Floats:
    """Return the energies of the side functions. Each goes to a cell whose degree keeps that function out."""
    load, (count, _, parts, modes) = sides.load, sides.soft.shape
    m, own = np.arange(modes), degrees[:, ALONG].ravel()
    (slave, master), hanging = mortars.sides[mortars.matching].T, mortars.sides[~mortars.matching]
    leader, signs = np.arange(len(load)), np.ones((len(load), 1, modes))
    leader[slave], signs[slave, 0, 1::2] = master, mortars.lengths[mortars.matching, 1, None]
    ground = _ground(mortars, scales, modes)
    stiffness = np.repeat(sides.soft + sides.link, 2, axis=1).reshape(load.shape) + ground
    stiffness[master] += stiffness[slave]
    active = ~fixed[..., None] & (m > own[leader, None, None])
    active[hanging[:, 0]] = False
    response = load * active / stiffness

    pairs = active.reshape(count, 2, 2, parts, modes).all(axis=2) & (sides.link > sides.soft)
    pairs &= m <= degrees[:, ::-1, None, None] + 4
    if pairs.any():
        _solve_across_thin_cells(response, load, stiffness, leader, signs[:, 0], pairs, sides.link)
    response = response[leader] * signs
    energy = np.empty((len(load), modes))
    for part in chunks(count, 4 * parts * modes):
        rows = slice(4 * part.start, 4 * part.stop)
        both = response[rows].reshape(-1, 2, 2, parts, modes)
        squares, gaps = both[:, :, 0] ** 2 + both[:, :, 1] ** 2, (both[:, :, 0] - both[:, :, 1]) ** 2
        unit = sides.soft[part] + sides.link[part] * np.where(pairs[part], gaps / (squares + 1e-300), 1)
        energy[rows] = (
            (np.repeat(unit, 2, axis=1).reshape(-1, parts, modes) + ground[rows]) * response[rows] ** 2
        ).sum(axis=1)
    energy[master] += energy[slave] * (m <= own[slave, None])
    energy *= m > own[:, None]

    # What a slave sees on a scale too fine for all of its master's bands is the master's error too.
    unseen = (m >= 2) & (
        m * abs(mortars.lengths[~mortars.matching, :1]) > modes * abs(mortars.lengths[~mortars.matching, 1:])
    )
    finest = (load[hanging[:, 0]] ** 2 / stiffness[hanging[:, 0]] * unseen[:, None]).sum(axis=(1, 2))
    np.add.at(energy[:, -1], hanging[:, 1], finest * mortars.lengths[~mortars.matching, 0])
    return energy.reshape(count, 2, 2, modes).sum(axis=2)[:, ::-1]


def _ground(mortars: Mortars, scales: Scales, modes: int) -> Floats:
    """Return the stiffness that neighbours add to the bands of a side that they do not match."""
    sides, lengths = mortars.sides[~mortars.matching], abs(mortars.lengths[~mortars.matching])[..., None]
    across, count = scales.diffusion[sides // 4, :, NORMAL[sides % 4]], 4 * len(scales.reaction)
    if not len(sides):
        return np.zeros((count, 1, 1))
    conductivity = scales.conductivity[sides // 4]
    deep = sum_by(sides.ravel(), (conductivity[:, ::-1] * lengths).reshape(sides.size, across.shape[2]), count)
    thin = np.minimum(across * lengths, (across * lengths)[:, ::-1]).reshape(sides.size, across.shape[2])
    mass = bubble_masses(modes)
    return np.maximum(deep[..., None] * np.sqrt(mass), sum_by(sides.ravel(), thin, count)[..., None] * mass)


def _solve_across_thin_cells(
    response: Floats, load: Floats, stiffness: Floats, leader: Ints, signs: Floats, pairs: Bools, link: Floats
) -> None:
    """Overwrite the responses of the sides that `pairs` links to the opposite side of their cell."""
    cell, normal, part, band = np.nonzero(pairs)
    ends = (4 * cell + 2 * normal)[:, None] + [0, 1]
    places = np.ravel_multi_index((leader[ends], part[:, None], band[:, None]), load.shape)
    unknowns, index = np.unique(places, return_inverse=True)
    (low, high), own = index.reshape(-1, 2).T, np.arange(len(unknowns))
    values = -link[pairs] * signs[ends, band[:, None]].prod(axis=1)
    entries = [(low, high, values), (high, low, values), (own, own, stiffness.ravel()[unknowns] * (1 + 1e-13))]
    response.ravel()[unknowns] = spsolve(sparse(entries, (len(own), len(own))), load.ravel()[unknowns])
