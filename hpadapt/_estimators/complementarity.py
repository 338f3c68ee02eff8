"""What an obstacle adds to the error: the solution must lie on it wherever it is pushed, and nowhere beyond it.

With the strong residual `s = Au - f`, the gap g and the stiffness c of a cell's first missing mode, a point must touch
if `c*g < max(s, 0)`. There the obstacle takes up the residual, and the error is the gap itself (after Veeser 2001).
"""

from dataclasses import dataclass, replace

import numpy as np

from hpadapt._arrays import Floats, Ints, chunks
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.obstacles import Bounds
from hpadapt._discretization.points import Points
from hpadapt._discretization.residual import Residual
from hpadapt._estimators.rims import dips, line_forces, pulls
from hpadapt._estimators.spectrum import Spectrum
from hpadapt._polynomials import analysis, derivative, gauss, legendre, legendre_at_gauss, tensor

_CONTRAST = 0.3  # of the squared error; above it, a cell counts as crossed by the free boundary


@dataclass(frozen=True, eq=False)
class Defect:
    """The contact force and the error that goes with it.

    force, pressure : shaped like `Residual.volume`
        The series of the force, and of the strong residual from which it is cut out.
    bands : shaped like `Spectrum.bands`
    contrast : shape (cell,)
        The lesser of the energies of a cell's force and of its gap. Both are large only on the free boundary.
    """

    force: Floats
    pressure: Floats
    bands: Floats
    contrast: Floats

    def balanced(self, residual: Residual) -> Residual:
        """Return the residual with the contact force."""
        return replace(residual, volume=residual.volume + self.force)

    def added_to(self, spectrum: Spectrum) -> Spectrum:
        """Add the bands. On the free boundary no degree helps, so there the error moves to the last band."""
        bands = spectrum.bands + self.bands
        beyond = np.arange(bands.shape[2]) > spectrum.degrees[..., None]
        errors = (bands * beyond).sum(axis=2)
        crossed = self.contrast > _CONTRAST * errors.sum(axis=1)
        bands[crossed] *= 1 - beyond[crossed] / 2
        bands[crossed, :, -1] += errors[crossed] / 2
        return replace(spectrum, bands=bands, driven=spectrum.driven & ~crossed[:, None])


def defect(bounds: Bounds, time: float, data: Data, mortars: Mortars, field: Field, residual: Residual) -> Defect:
    """Compare a solution with the obstacles between the nodes at which it meets them."""
    pressure = -residual.strong()
    count, modes = len(pressure), pressure.shape[2]
    result, overlap = (
        Defect(np.zeros_like(pressure), pressure, np.zeros((count, 2, modes)), np.zeros(count)),
        np.zeros(count),
    )
    n, lines = min(modes, max(field.size + 4, 8)), line_forces(data, mortars, residual)
    counts = n, n if data.layout.dimension == 2 else 1
    for part in chunks(count, n * n):
        cells, diffusion = np.arange(count)[part], data.form.scales.diffusion[part, 0]
        overlap[part], pushes = _compare(result, bounds, time, data, field, cells, counts)
        result.bands[part, :, -1] += pulls(
            lines[part], bounds.signs[..., None, None], pushes, diffusion, field.degrees[part]
        )
        result.bands[part, :, -1] += dips(bounds, time, field, cells, counts, diffusion)
    result.bands[:, :, -1] += _overlooked(bounds, time, data, field, overlap)
    return result


def _compare(
    result: Defect, bounds: Bounds, time: float, data: Data, field: Field, cells: Ints, counts: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Fill in `result` for some cells, on a Gauss grid. Return their deepest overlaps, and the stiff forces."""
    points = Points(data.layout, cells, gauss(counts[0])[0], gauss(counts[1])[0])
    (nx, ny), (to_x, to_y), (of_x, of_y) = counts, map(legendre_at_gauss, counts), map(analysis, counts)
    scales, degrees, signs = data.form.scales, field.degrees[cells], bounds.signs[..., None, None]
    diffusion = scales.diffusion[cells, 0] * (np.array(counts) > 1)
    c = ((8 * diffusion * (degrees + 1) ** 2).sum(axis=1) + scales.reaction[cells, 0])[:, None, None]
    values = tensor(to_x[:, : field.size], field.series[cells, 0, 0, :, :ny], to_y[:, : field.size])
    gaps = signs * (values - bounds.heights(points, time))
    pushes = signs * tensor(to_x, result.pressure[cells, 0, :nx, :ny], to_y)
    reach = np.maximum(pushes, 0) / c
    touching = gaps < reach
    held = 0 * gaps
    if touching.any():
        # A penalty that is soft on the cell's scale is part of the equation. A stiff one acts as a constraint.
        softness = bounds.penalty / points.measure
        stiff = 1 / (1 + c * softness)
        force = np.maximum(pushes * stiff * (2 - stiff) - gaps * c * stiff * (1 - stiff), 0) * touching
        result.force[cells, 0, :nx, :ny] = tensor(of_x, (signs * force).sum(axis=0), of_y)
        held = force * (stiff > 0.5)
        sizes = (force * stiff) ** 2 / c, (gaps * ~touching.any(axis=0)).min(axis=0, keepdims=True) ** 2 * c
        result.contrast[cells] = np.minimum(*(size.mean(axis=(0, 2, 3)) for size in sizes))
        misses = stiff * np.where(touching, stiff * (gaps + softness * np.maximum(pushes, 0)), reach)
        series = tensor(of_x, misses, of_y)
        slopes = tensor(to_x @ derivative(nx), series, to_y), tensor(to_x, series, to_y @ derivative(ny))
        energies = [(tensor(of_x, slope * touching, of_y) ** 2).sum(axis=0) for slope in slopes]
        result.bands[cells] = _by_band(energies, diffusion, degrees, result.bands.shape[2])
    return np.maximum(-gaps, 0).max(axis=(0, 2, 3)), held


def _by_band(energies: list[Floats], diffusion: Floats, degrees: Ints, modes: int) -> Floats:
    """Sort the squared series of the two derivatives into the bands beyond the degrees."""
    count, nx, ny = energies[0].shape
    cell, i, j = np.ogrid[:count, :nx, :ny]
    px, py, bands = degrees[:, 0, None, None], degrees[:, 1, None, None], np.zeros(count * 2 * modes)
    for d, energy in enumerate(energies):
        a, b = i + (d == 0) - px, j + (d == 1) - py
        direction = np.where((np.maximum(a, b) < -1) | (a == b) | (ny == 1), d, b > a)
        band = np.where(direction, py + np.maximum(b, 1), px + np.maximum(a, 1)).clip(max=modes - 1)
        places = (2 * cell + direction) * modes + band
        bands += np.bincount(places.ravel(), (energy * diffusion[:, d, None, None]).ravel(), len(bands))
    return bands.reshape(count, 2, modes)


def _overlooked(bounds: Bounds, time: float, data: Data, field: Field, seen: Floats) -> Floats:
    """Return the energy, shape (cell, direction), of lifting the solution over witnesses that the grid missed."""
    layout, (points, widths) = data.layout, bounds.located(data.layout)
    cells, (x, y) = points.cells, (legendre(t, field.size) for t in (points.xi, points.eta))
    gaps = bounds.signs * (tensor(x, field.series[cells, 0, 0], y) - bounds.heights(points, time))[:, :, 0, 0]
    depth, diffusion = np.maximum(-gaps.min(axis=0) - 3 * seen[cells], 0), data.form.scales.diffusion[cells, 0]
    real = np.arange(2) < layout.dimension
    conductivity, narrowness = data.form.scales.conductivity[cells, 0], (layout.sizes[cells] / widths) ** 2 * real
    depth /= 1 + bounds.penalty * conductivity / widths[:, real].min(axis=1) ** 2
    squares, energy = depth**2 * (2 * conductivity if real.all() else 4 * diffusion[:, 0]), np.zeros((len(layout), 2))
    np.maximum.at(energy, cells, squares[:, None] * narrowness / narrowness.sum(axis=1, keepdims=True))
    return energy
