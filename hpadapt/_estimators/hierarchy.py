"""The energy of the response to a residual, band by band, in the modes that a richer mortar space would add.

A band of one direction is a bubble `phi_m` times the cell's own basis in the other direction. Bands are solved apart,
with each cell's mean coefficients. Their interior functions are eliminated cell by cell, which leaves one unknown per
side and band. These are independent, except across thin cells.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import spsolve

from hpadapt._arrays import Bools, Floats, Ints, sum_by
from hpadapt._discretization.data import Data
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.scales import Scales
from hpadapt._discretization.separable import axis_tables
from hpadapt._mesh.topology import ALONG, NORMAL, sides_of
from hpadapt._polynomials import Intervals, values_of_basis
from hpadapt._sparse import sparse
from hpadapt._threads import batches_of, in_parallel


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
    scales = replace(data.form.scales, diffusion=data.form.scales.damped(degrees[:, None]))
    bands = np.empty((count, 2, modes))
    sides = _Sides(np.empty((count, 2, 2, parts, modes)), *np.empty((2, count, 2, parts, modes)))

    def condense(cells: slice) -> None:
        some = _Sides(*(array[cells] for array in sides))
        bands[cells] = _condense(residual[cells].load(modes), degrees[cells], scales[cells], some)

    in_parallel(condense, batches_of(count, residual.volume[0].size))
    if data.layout.dimension == 1:
        sides.link[:] = 0
    sides = sides._replace(load=sides.load.reshape(residual.natural.shape))
    if not mortars.matching.all():  # there a side function has no continuation, and is tested by the flux's jump
        outflux = residual.outflux()
        hanging, jumps = _hanging_jumps(mortars, outflux)
        sides.load[hanging] += (outflux[hanging] - jumps) @ values_of_basis(modes)
    _add_side_bands(bands, mortars, degrees, scales, sides, data.boundary.fixed)
    return bands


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
    signs = _signs(mortars.lengths[mortars.matching, 1], outflux.shape[2])
    shared = outflux[master] + signs * outflux[slave]
    jumps[master], jumps[slave] = shared, signs * shared
    if not mortars.matching.all():
        hanging, found = _hanging_jumps(mortars, outflux)
        jumps[hanging] = found
    return jumps


def _hanging_jumps(mortars: Mortars, outflux: Floats) -> tuple[Ints, Floats]:
    """Return the sides that do not match their neighbours, and the series of the flux's jump on them."""
    sides, starts, lengths = (
        array[~mortars.matching].ravel() for array in (mortars.sides, mortars.starts, mortars.lengths)
    )
    intervals, (owners, rows) = Intervals(starts, lengths, outflux.shape[2]), np.unique(sides, return_inverse=True)
    fluxes = intervals.restrict(outflux[sides]) * abs(lengths)[:, None, None]
    return owners, sum_by(rows, intervals.moments(np.repeat(fluxes[::2] + fluxes[1::2], 2, axis=0)), len(owners))


def _signs(directions: Floats, modes: int) -> Floats:
    """Return the factors, shape (item, 1, mode), that reverse a series where its direction is -1."""
    return np.where(np.arange(modes) % 2, directions[:, None, None], 1)


def _add_side_bands(
    bands: Floats, mortars: Mortars, degrees: Ints, scales: Scales, sides: _Sides, fixed: Bools
) -> None:
    """Add the energies of the side functions. Each goes to a cell whose degree keeps that function out."""
    load, (count, _, parts, modes) = sides.load, sides.soft.shape
    m, own = np.arange(modes), degrees[:, ALONG].ravel()
    (slave, master), hanging = mortars.sides[mortars.matching].T, mortars.sides[~mortars.matching]
    leader, directions, held = np.arange(len(load)), np.ones(len(load)), fixed.copy()
    leader[slave], directions[slave], held[hanging[:, 0]] = master, mortars.lengths[mortars.matching, 1], True
    ground, stiffness = _ground(mortars, scales, modes), np.empty(load.shape)
    pairs = np.empty(sides.soft.shape, dtype=bool)
    response, energy = load, stiffness[:, 0]  # each takes the memory of an array that is spent by then
    batches, joins = list(batches_of(count, 4 * parts * modes)), list(batches_of(len(slave), parts * modes))

    def stiffen(cells: slice) -> None:
        rows = sides_of(cells)
        stiffness[rows] = _per_side(sides.soft[cells] + sides.link[cells]) + ground[rows]

    def join(some: slice) -> None:
        load[master[some]] += load[slave[some]] * _signs(directions[slave[some]], modes)
        stiffness[master[some]] += stiffness[slave[some]]

    def respond(cells: slice) -> None:
        rows = sides_of(cells)
        active = ~held[rows, :, None] & (m > own[leader[rows], None, None])
        response[rows] = load[rows] * active / stiffness[rows]
        both, thin = active.reshape(-1, 2, 2, parts, modes), sides.link[cells] > sides.soft[cells]
        pairs[cells] = both[:, :, 0] & both[:, :, 1] & thin & (m <= degrees[cells, ::-1, None, None] + 4)

    def weigh(cells: slice) -> None:
        rows = sides_of(cells)
        moved = response[leader[rows]] * _signs(directions[rows], modes)
        first, second = np.moveaxis(moved.reshape(-1, 2, 2, parts, modes), 2, 0)
        apart = np.where(pairs[cells], (first - second) ** 2 / (first**2 + second**2 + 1e-300), 1)
        unit = _per_side(sides.soft[cells] + sides.link[cells] * apart) + ground[rows]
        energy[rows] = (unit * moved**2).sum(axis=1)

    def hand_over(some: slice) -> None:
        energy[master[some]] += energy[slave[some]] * (m <= own[slave[some], None])

    def collect(cells: slice) -> None:
        rows = sides_of(cells)
        ends = (energy[rows] * (m > own[rows, None])).reshape(-1, 2, 2, modes)
        bands[cells, ::-1] += ends[:, :, 0] + ends[:, :, 1]

    in_parallel(stiffen, batches)
    in_parallel(join, joins)
    _add_finest(bands, mortars, load, stiffness)
    in_parallel(respond, batches)
    if pairs.any():
        _solve_across_thin_cells(response, stiffness, leader, directions, pairs, sides.link)
    in_parallel(weigh, batches)
    in_parallel(hand_over, joins)
    in_parallel(collect, batches)


def _add_finest(bands: Floats, mortars: Mortars, load: Floats, stiffness: Floats) -> None:
    """What a slave sees on a scale too fine for all of its master's bands is the master's error too."""
    (slave, master), lengths = mortars.sides[~mortars.matching].T, abs(mortars.lengths[~mortars.matching])
    m = np.arange(bands.shape[2])
    unseen = (m >= 2) & (m * lengths[:, :1] > len(m) * lengths[:, 1:])
    finest = (load[slave] ** 2 / stiffness[slave] * unseen[:, None]).sum(axis=(1, 2))
    np.add.at(bands[:, :, -1], (master // 4, ALONG[master % 4]), finest * lengths[:, 0])


def _per_side(values: Floats) -> Floats:
    """Give the values of each normal direction, shape (cell, 2, ...), to both of its sides."""
    return np.repeat(values, 2, axis=1).reshape(-1, *values.shape[2:])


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
    response: Floats, stiffness: Floats, leader: Ints, directions: Floats, pairs: Bools, link: Floats
) -> None:
    """Overwrite the responses of the sides that `pairs` links to the opposite side of their cell."""
    cell, normal, part, band = np.nonzero(pairs)
    ends = (4 * cell + 2 * normal)[:, None] + [0, 1]
    places = np.ravel_multi_index((leader[ends], part[:, None], band[:, None]), response.shape)
    unknowns, index = np.unique(places, return_inverse=True)
    (low, high), own = index.reshape(-1, 2).T, np.arange(len(unknowns))
    values = -link[pairs] * np.where(band % 2, directions[ends].prod(axis=1), 1)
    diagonal = stiffness.ravel()[unknowns]
    entries = [(low, high, values), (high, low, values), (own, own, diagonal * (1 + 1e-13))]
    response.ravel()[unknowns] = spsolve(sparse(entries, (len(own), len(own))), diagonal * response.ravel()[unknowns])
