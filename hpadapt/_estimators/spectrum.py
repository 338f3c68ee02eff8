"""Spectral error indicators: per cell and direction, the energy of the error in each polynomial degree.

Up to the cell's degree N a band is the solution's own. Beyond it, the residual is tested against that band and scaled
to energy by a local solve. In 1D these are the coefficients `eta_km` of Bernardi (1996), Theorem 1.4, up to a factor.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.lifting import gram, lifting_energy
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.scales import Scales
from hpadapt._estimators.hierarchy import bubble_masses, residual_bands
from hpadapt._estimators.mismatch import dirichlet_jumps, trace_mismatch
from hpadapt._mesh.topology import NORMAL
from hpadapt._polynomials import slopes_of_basis
from hpadapt._threads import batches_of, in_parallel


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Squared energies by band.

    bands : shape (cell, direction, band)
        Band m belongs to degree m; band 0 is empty, and the last one also holds all that lies beyond it.
    lean : shape (cell, direction)
        From -1 to 1: towards which end of the cell the high bands add up.
    driven : shape (cell, direction)
        Where a smooth source makes the error, so that the bands foretell it at higher degrees too.
    carried : shape (cell,)
        Where advection dominates. Errors then travel, so a cell's residual foretells little.
    scale, coefficients
        The factor from `errors` to another estimator's own indicators, and that estimator's coefficients.
    """

    degrees: Ints
    bands: Floats
    lean: Floats
    driven: Bools
    carried: Bools
    scale: float = 1.0
    coefficients: Floats | None = None

    @cached_property
    def tails(self) -> Floats:
        """The sum of the bands above each one."""
        tails = np.zeros_like(self.bands)
        tails[..., :-1] = np.cumsum(self.bands[..., :0:-1], axis=2)[..., ::-1]
        return tails

    @cached_property
    def by_direction(self) -> Floats:
        """The squared error, shape (cell, direction)."""
        return self.beyond(0)

    def beyond(self, extra: int) -> Floats:
        """Return what would be left of `by_direction` with `extra` more degrees."""
        band = np.minimum(self.degrees + extra, self.bands.shape[2] - 2)
        return np.take_along_axis(self.tails, band[..., None], axis=2)[..., 0]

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
    scales, degrees, source, series = data.form.scales, field.degrees, data.source, field.series
    bands = residual_bands(data, mortars, degrees, residual)
    bands[:, :, -1] += source.unseen
    if data.layout.dimension == 2:
        _add_side_errors(bands, data, mortars, field)
    lean, driven = np.empty(degrees.shape), np.empty(degrees.shape, dtype=bool)

    def complete(cells: slice) -> None:
        some, own = scales[cells], bands[cells]
        energies, lean[cells] = _own_bands(field.coefficients[cells], series[cells], degrees[cells], some)
        own[:, :, 1 : field.size] += energies
        own[:, data.layout.dimension :] = 0
        driven[cells] = _driven(source.series[cells], source.unseen[cells], degrees[cells], some, own)

    in_parallel(complete, batches_of(len(degrees), series[0].size))
    carried = (scales.drift > degrees[:, None] * scales.diffusion).any(axis=(1, 2))
    return Spectrum(degrees, bands, lean, driven, carried)


def _driven(series: Floats, unseen: Floats, degrees: Ints, scales: Scales, bands: Floats) -> Bools:
    """Return where the source's modes beyond the degrees matter, and die out within the series."""
    m = np.arange(bands.shape[2])
    squares = np.stack(
        [np.einsum("cqij,cqij->cqi", series, series), np.einsum("cqij,cqij->cqj", series, series)], axis=2
    )
    energy = (squares / (scales.diffusion[..., None] * 16 * (m + 2) ** 2)).sum(axis=1)
    beyond = m > degrees[..., None]
    own, last = (energy * beyond).sum(axis=2), energy[..., -3:].sum(axis=2) + unseen
    return (own > 3e-4 * (bands * beyond).sum(axis=2)) & (last < 0.03 * own)


def _own_bands(coefficients: Floats, series: Floats, degrees: Ints, scales: Scales) -> tuple[Floats, Floats]:
    """Return the energies of a field's bands from 1 up, and `Spectrum.lean`."""
    size, cell = series.shape[3], np.arange(len(degrees))[:, None]
    bands, lean, mass = np.empty((len(cell), 2, size - 1)), np.empty((len(cell), 2)), bubble_masses(size)[1:]
    diffusion = scales.damped(degrees[:, None])
    for d in (0, 1):
        values = (series[:, :, 1] if d == 0 else series[:, :, 2].swapaxes(2, 3))[:, :, :-1]
        slopes = slopes_of_basis(size)[:-1] @ (coefficients if d == 0 else coefficients.swapaxes(2, 3))
        slopes[..., 1] -= slopes[..., 0]
        squares, steepness = (np.einsum("cqmk,cqmk->cqm", array, array) for array in (values, slopes[..., 1:]))
        along, across, reaction = diffusion[..., d, None], diffusion[..., 1 - d, None], scales.reaction[..., None]
        bands[:, d] = (along * squares + mass * (across * steepness + reaction * squares)).sum(axis=1)
        # Legendre coefficients keep their sign for trouble at the upper end, and alternate for the lower one.
        top = values[cell, :, np.maximum(degrees[:, d, None] - [2, 1], 0)].reshape(len(cell), 2, -1)
        products = top @ top.swapaxes(1, 2)
        lower, upper = np.sqrt(products[:, 0, 0]), np.sqrt(products[:, 1, 1])
        symmetric = np.minimum(lower, upper) <= 1e-4 * np.maximum(lower, upper)  # one band is then only round-off
        lean[:, d] = np.where(symmetric, 0, products[:, 0, 1] / (lower * upper + 1e-300))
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
    np.add.at(bands[:, :, -1], (cells, 1 - normal), lifting_energy(boundary.remainder[sides, part], *softness))

    jumps = (dirichlet_jumps(data, field) ** 2).sum(axis=2).reshape(len(bands), 4, -1).sum(axis=1)
    bands[:, :, -1] += (jumps * scales.conductivity).sum(axis=1)[:, None]
