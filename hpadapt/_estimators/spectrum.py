"""Spectral error indicators: per cell and direction, the energy of the error in each polynomial degree.

Up to the cell's degree N a band is the solution's own. Beyond it, the residual is tested against that band and scaled to
energy by a local solve. In 1D these are the coefficients `eta_km` of Bernardi (1996), Theorem 1.4, up to a factor.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg import eigh

from hpadapt._arrays import Floats, Ints, chunks, sum_by
from hpadapt._discretization.coefficients import Scales
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.lifting import gram, lifting_energy
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.space import Mortars
from hpadapt._estimators.mismatch import dirichlet_jumps, trace_mismatch
from hpadapt._polynomials import Intervals, slopes_of_basis, values_of_basis

NORMAL = np.array([0, 0, 1, 1])  # the direction across each side


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Squared energies by band.

    bands : shape (cell, direction, band)
        Band m belongs to degree m; band 0 is empty, and the last one also holds all that lies beyond it.
    lean : shape (cell, direction)
        From -1 to 1: towards which end of the cell the high bands add up.
    """

    degrees: Ints
    bands: Floats
    lean: Floats

    @cached_property
    def tails(self) -> Floats:
        """The sum of the bands above each one."""
        tails = np.zeros_like(self.bands)
        tails[..., :-1] = np.cumsum(self.bands[..., :0:-1], axis=2)[..., ::-1]
        return tails

    @cached_property
    def by_direction(self) -> Floats:
        """The squared error, shape (cell, direction)."""
        return np.take_along_axis(self.tails, self.degrees[..., None], axis=2)[..., 0]

    @cached_property
    def errors(self) -> Floats:
        """The indicator of each cell."""
        return np.sqrt(self.by_direction.sum(axis=1))

    @cached_property
    def decay(self) -> Floats:
        """The ratio from one band to the next, fitted over bands N - 2 to N + 2; shape (cell, direction).

        The fit is to the upper envelope, because symmetry zeroes every other band.
        """
        envelope = np.maximum.accumulate(self.bands[..., ::-1], axis=2)[..., ::-1]
        window = self.degrees[..., None] + np.arange(-2, 3)
        values = np.take_along_axis(envelope, np.maximum(window, 1), axis=2)
        logs = np.log(values + 1e-32 * values[..., :1] + 1e-300) / 2
        used = window >= 1
        centred = (window - (window * used).sum(axis=2, keepdims=True) / used.sum(axis=2, keepdims=True)) * used
        return np.exp((centred * logs).sum(axis=2) / (centred**2).sum(axis=2)) * (values[..., 0] > 0)

    def scaled(self, factors: Floats | float) -> "Spectrum":
        """Multiply each cell's indicator by a factor."""
        return replace(self, bands=self.bands * np.reshape(factors, (-1, 1, 1)) ** 2)


def spectrum(data: Data, mortars: Mortars, field: Field, residual: Residual) -> Spectrum:
    """Return the spectrum of a discrete solution, given its residual."""
    scales, degrees, modes, count = data.form.scales, field.degrees, data.form.modes, len(field.degrees)
    natural = residual.natural + _shared_flux(mortars, residual.outflux(), scales, degrees)
    held = data.boundary.fixed.reshape(count, 2, 2, -1)
    held = (held[:, :, 0] + 2 * held[:, :, 1]).swapaxes(1, 2)
    bands, lean = np.empty((count, 2, modes)), np.empty((count, 2))
    for part in chunks(count, residual.volume[0].size):
        local = Residual(residual.volume[part], residual.flux[part], natural[4 * part.start : 4 * part.stop])
        some = Scales(scales.diffusion[part], scales.drift[part], scales.reaction[part])
        bands[part], lean[part] = _bands(local.load(modes), field.coefficients[part], degrees[part], held[part], some)
    bands[:, :, -1] += data.source.unseen
    _add_side_errors(bands, data, mortars, field)
    bands[:, data.layout.roots.dimension :] = 0
    return Spectrum(degrees, bands, lean)


def _shared_flux(mortars: Mortars, outflux: Floats, scales: Scales, degrees: Ints) -> Floats:
    """Return the flux that each cell's local problem receives on its inner sides.

    Neighbours divide the jump in proportion to their stiffness, which keeps the estimate sharp across a contrast.
    """
    cells, normal = mortars.sides // 4, NORMAL[mortars.sides % 4]
    across, along = np.sqrt(scales.diffusion[cells, :, normal]), np.sqrt(scales.diffusion[cells, :, 1 - normal])
    degree = degrees[cells, 1 - normal]
    stiffness = across * along * np.tanh(2 * (degree[..., None] + 1) * along / across)
    shares = stiffness / stiffness.sum(axis=1, keepdims=True)
    # A master whose slaves could follow a richer trace answers for their part of the error too.
    alone = ~mortars.matching | (degree[:, 0] > degree[:, 1])
    shares[alone, 1] = np.sqrt(shares[alone, 1])
    sides, lengths = mortars.sides.ravel(), mortars.lengths.ravel()
    intervals = Intervals(mortars.starts.ravel(), lengths, outflux.shape[2])
    fluxes = intervals.restrict(outflux[sides]) * abs(lengths)[:, None, None]
    jumps = np.repeat(fluxes[::2] + fluxes[1::2], 2, axis=0) * shares.reshape(-1, shares.shape[2], 1)
    inner = np.bincount(sides, minlength=len(outflux))[:, None, None] > 0
    return outflux * inner - sum_by(sides, intervals.moments(jumps), len(outflux))


def _bands(load: Floats, own: Floats, degrees: Ints, held: Ints, scales: Scales) -> tuple[Floats, Floats]:
    """Return bands and lean from the local loads and the solution's coefficients.

    `held`, shape (cell, component, direction), has a bit for each end at which a component is fixed.
    """
    modes, size = load.shape[2], own.shape[2]
    mass, m = _bubble_masses(modes), np.arange(modes)
    bands, lean = np.empty((len(load), 2, modes)), np.empty((len(load), 2))
    vectors, waves = _eigenfunctions(size)
    beyond = m > degrees[..., None]
    for d in (0, 1):
        turned = scales if d == 0 else Scales(scales.diffusion[..., ::-1], scales.drift[..., ::-1], scales.reaction)
        rows, coefficients = (array if d == 0 else array.swapaxes(2, 3) for array in (load, own))
        which, order = (degrees[:, None, 1 - d], held[..., 1 - d]), degrees[:, None, :: 1 - 2 * d]
        compliance = turned.compliance(1 / mass[:, None], waves[which][:, :, None], order) / mass[:, None]
        response = rows[..., :size] @ vectors[which] * np.sqrt(compliance)
        energy = np.einsum("cqmk,cqmk->cm", response, response)

        slopes = slopes_of_basis(size)[:-1] @ coefficients
        values = (slopes.reshape(-1, size) @ values_of_basis(size).T).reshape(slopes.shape)
        slopes[..., 1] -= slopes[..., 0]
        squares, steepness = (np.einsum("cqmk,cqmk->cqm", array, array) for array in (values, slopes[..., 1:]))
        a, b, c = turned.diffusion[..., :1], turned.diffusion[..., 1:], turned.reaction[..., None]
        bands[:, d] = energy * beyond[:, d]
        bands[:, d, 1:size] += (a * squares + mass[1:size] * (b * steepness + c * squares)).sum(axis=1)

        # Legendre coefficients keep their sign for trouble at the upper end, and alternate for the lower one.
        cell, top = np.arange(len(load))[:, None], np.maximum(degrees[:, d, None] - [2, 1], 0)
        first, second = values[cell, :, top].reshape(len(load), 2, -1).swapaxes(0, 1)
        norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
        lean[:, d] = (first * second).sum(axis=1) / (norms + 1e-300)

    compliance = scales.compliance(1 / mass[:, None], 1 / mass, degrees[:, None]) / np.outer(mass, mass)
    both = np.einsum("cqij,cqij->cij", load * compliance, load) * (beyond[:, 0, :, None] & beyond[:, 1, None])
    bands[:, 0] += both.sum(axis=2) / 2
    bands[:, 1] += both.sum(axis=1) / 2
    return bands, lean


def _add_side_errors(bands: Floats, data: Data, mortars: Mortars, field: Field) -> None:
    """Add the mortar jumps, and the errors in the boundary data, to the direction along their sides."""
    scales, boundary, modes = data.form.scales, data.boundary, bands.shape[2]
    sides, series, rest = trace_mismatch(data, mortars, field)
    cells, normal = sides // 4, NORMAL[sides % 4]
    terms = scales.diffusion[cells, :, normal], scales.diffusion[cells, :, 1 - normal], scales.reaction[cells]
    unit = lifting_energy(np.diagonal(gram(modes), axis1=1, axis2=2).T, *(term[..., None] for term in terms))
    energy = np.zeros((len(sides), modes))
    energy[:, 1:] = (series**2 * unit).sum(axis=1)[:, :-1]
    energy *= np.arange(modes) > field.degrees[cells, 1 - normal, None]
    energy[:, -1] += lifting_energy(rest, *terms).sum(axis=1)
    np.add.at(bands, (cells, 1 - normal), energy)

    sides, part = np.nonzero(~boundary.fixed & (boundary.remainder[..., 0] > 0))
    cells, normal = sides // 4, NORMAL[sides % 4]
    softness = 1 / scales.diffusion[cells, part, 1 - normal], 1 / scales.diffusion[cells, part, normal]
    np.add.at(bands, (cells, 1 - normal, -1), lifting_energy(boundary.remainder[sides, part], *softness))

    jumps = (dirichlet_jumps(data, field) ** 2).sum(axis=2).reshape(len(bands), 4, -1).sum(axis=1)
    bands[:, :, -1] += (jumps * np.sqrt(scales.diffusion).prod(axis=2)).sum(axis=1)[:, None]


@cache
def _bubble_masses(modes: int) -> Floats:
    masses = (values_of_basis(modes) ** 2).sum(axis=0)
    masses[:2] = 1 / 12
    return masses


@cache
def _eigenfunctions(size: int) -> tuple[Floats, Floats]:
    """Return the 1D Laplacian's eigenvectors of unit mass, and its eigenvalues, by degree and by fixed ends."""
    vectors, values = np.zeros((size, 4, size, size)), np.ones((size, 4, size))
    mass, stiffness = (table.T @ table for table in (values_of_basis(size), slopes_of_basis(size)))
    for degree in range(1, size):
        for held in range(4):
            free = [k for k in range(degree + 1) if k > 1 or not held >> k & 1]
            if free:
                block = np.ix_(free, free)
                values[degree, held, : len(free)], vectors[degree, held, free, : len(free)] = eigh(
                    stiffness[block], mass[block]
                )
    return vectors, values * (values > 1e-6)
