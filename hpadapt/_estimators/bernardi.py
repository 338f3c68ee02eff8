"""The weighted residual indicators of Bernardi (1996), and their coefficients.

In 1D the indicator is `h**(1 - alpha)/N * |(I f + u'') d**(alpha/2)|`: eq. 1.14 for alpha = 1, and eq. 1.20 for 0.
In 2D it is eq. 2.9, whose flux jumps are taken mortar by mortar; for alpha = 0 that is eq. 2.36. The paper has
Poisson's equation on squares of one degree. Elsewhere h is the longer size, N the lower degree, and the residual that
of the equation at hand, divided by the root of the diffusion.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import eval_jacobi, roots_jacobi

from hpadapt._arrays import Floats, Ints, groups, sum_by
from hpadapt._discretization.collocation import source_interpolant
from hpadapt._discretization.data import Data
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.residual import Residual
from hpadapt._estimators.spectrum import Spectrum
from hpadapt._mesh.topology import ALONG
from hpadapt._polynomials import Intervals, legendre, tensor, within


def bernardi(data: Data, mortars: Mortars, residual: Residual, sharp: Spectrum, alpha: float | None) -> Spectrum:
    """Return the spectrum whose indicators, and whose bands N + 1 and N + 2, are the paper's.

    `sharp` gives the solution's own bands, and what the data hold beyond the interpolant.
    """
    degrees, flat = sharp.degrees, data.layout.dimension == 1
    strong = (residual.strong() - data.source.series + source_interpolant(data, degrees))[:, 0]
    if flat:
        indicators, coefficients = _on_intervals(data, degrees[:, 0], strong[:, :, 0], 1.0 if alpha is None else alpha)
        rows = np.stack([coefficients**2, 0 * coefficients], axis=1)
        exists = np.arange(coefficients.shape[1]) <= degrees[:, :1]
    else:
        indicators, coefficients = _on_quadrilaterals(
            data, mortars, degrees, residual, strong, 0.5 if alpha is None else alpha
        )
        exists = within(degrees, coefficients.shape[1])
        rows = np.stack([(coefficients**2 * exists).sum(axis=axis) for axis in (2, 1)], axis=1)

    # The Jacobi polynomials of degree N - 1 and N test the residual as the bubbles of degree N + 1 and N + 2 do.
    top = np.take_along_axis(rows, degrees[..., None] + [-1, 0], axis=2)
    top = top + 1e-300 * (np.arange(2) < 2 - flat)[:, None]
    further = sharp.beyond(2).sum(axis=1)
    scale = float(np.sqrt(np.maximum(indicators**2, further).sum() / (np.sum(sharp.errors**2) + 1e-300))) or 1.0
    wanted = np.maximum(indicators**2, further) / scale**2
    bands = sharp.bands.copy()
    kept = np.minimum(1, wanted / (2 * further + 1e-300))
    bands *= np.where(np.arange(bands.shape[2]) > degrees[..., None], kept[:, None, None], 1)
    shares = top / top.sum(axis=(1, 2), keepdims=True) * (wanted - kept * further)[:, None, None]
    np.put_along_axis(bands, degrees[..., None] + [1, 2], shares, axis=2)
    size = degrees.max() + 1
    shown = np.where(exists, coefficients, np.nan)[(slice(None), *[slice(size)] * (2 - flat))]
    return replace(sharp, bands=bands, driven=np.zeros_like(sharp.driven), scale=scale, coefficients=shown)


def _on_intervals(data: Data, degrees: Ints, strong: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Return the indicators, and `eta_km` for m = 1, 2, ... (Theorem 1.4)."""
    m, unit = np.arange(1, strong.shape[1] + 1), 1 / (degrees * np.sqrt(data.form.scales.diffusion[:, 0, 0]))
    indicators = unit * np.linalg.norm(strong @ _orthonormal(alpha, len(m)).T, axis=1)
    return indicators, unit[:, None] * (strong @ _jacobi_moments(1.0, len(m)).T) * (m + 1) / np.sqrt(m)


def _on_quadrilaterals(
    data: Data, mortars: Mortars, degrees: Ints, residual: Residual, strong: Floats, alpha: float
) -> tuple[Floats, Floats]:
    """Return the indicators of eq. 2.9, and their coefficients of eq. 2.30."""
    modes, sizes, order = strong.shape[1], data.layout.sizes, degrees.min(axis=1)
    longest = sizes.max(axis=1)
    shape, unit = sizes.prod(axis=1) / longest**2, data.form.scales.conductivity[:, 0] ** -0.5
    lengths = sizes[:, ALONG] / longest[:, None]
    squares, moments = _side_terms(data, mortars, residual, alpha)
    normal, table = _orthonormal(alpha, modes), _jacobi_moments(alpha, modes) * np.sqrt(np.arange(modes) + 0.5)[:, None]
    inner = shape ** (alpha - 0.5) * np.linalg.norm(tensor(normal, strong, normal), axis=(1, 2)) / order
    outer = (lengths ** (alpha - 0.5) * np.sqrt(squares).reshape(-1, 4)).sum(axis=1) / (2 * order ** max(0.5, alpha))
    sides = (moments * np.sqrt(np.arange(modes) + 0.5)).reshape(-1, 4, modes) * lengths[..., None] ** (2 * alpha)
    sides /= 2 * order[:, None, None] ** max(1, 0.5 + alpha)
    coefficients = tensor(table, strong, table) * (shape ** (2 * alpha) / order)[:, None, None]
    coefficients += sides[:, 2:].sum(axis=1)[:, :, None] + sides[:, :2].sum(axis=1)[:, None]
    return unit * (inner + outer), unit[:, None, None] * coefficients


def _side_terms(data: Data, mortars: Mortars, residual: Residual, alpha: float) -> tuple[Floats, Floats]:
    """Return on each side the weighted square of the flux's jump, and its weighted Jacobi moments."""
    outflux, modes = residual.outflux(), residual.natural.shape[2]
    sides, starts, lengths = mortars.sides.ravel(), mortars.starts.ravel(), mortars.lengths.ravel()
    fluxes = (Intervals(starts, lengths, modes).restrict(outflux[sides]) * abs(lengths)[:, None, None])[:, 0]
    jumps = np.repeat(fluxes[::2] + fluxes[1::2], 2, axis=0)
    outer = np.flatnonzero(data.layout.topology.on_boundary.ravel() & ~data.boundary.fixed[:, 0])
    jumps = np.concatenate([jumps, 2 * (outflux - residual.natural)[outer, 0]])  # no neighbour takes the other half
    sides, starts, lengths = np.r_[sides, outer], np.r_[starts, 0 * outer], np.r_[lengths, 0 * outer + 1]
    at_end = np.concatenate([mortars.corners.reshape(-1, 2) >= 0, np.ones((len(outer), 2), dtype=bool)])
    squares, moments = np.empty(len(sides)), np.empty((len(sides), modes))
    for items in groups(at_end @ [1, 2]):
        first, last = alpha * at_end[items[0]]
        t, weights = _gauss_jacobi(first, last, modes)
        width = abs(lengths[items, None])
        along = np.clip(starts[items, None] + lengths[items, None] * t, 0, 1)
        # The rule holds the weight's singular factors, and the smooth rest is evaluated.
        weights = weights * (along * (1 - along)) ** alpha / (t**first * (1 - t) ** last)
        values = jumps[items] @ legendre(t, modes).T
        squares[items] = (values**2 * weights / width).sum(axis=1)
        moments[items] = np.einsum("ip,ipk->ik", values * weights, legendre(along, modes)) @ _jacobi_series(
            alpha, modes
        )
    return sum_by(sides, squares, len(outflux)), sum_by(sides, moments, len(outflux))


@cache
def _gauss_jacobi(first: float, last: float, count: int) -> tuple[Floats, Floats]:
    """Return the Gauss rule for the weight `t**first * (1 - t)**last` on [0, 1]."""
    points, weights = roots_jacobi(count, last, first)
    return (points + 1) / 2, weights / 2 ** (first + last + 1)


@cache
def _jacobi_series(alpha: float, count: int) -> Floats:
    """Return the Legendre series of the Jacobi polynomials, shape (mode, polynomial)."""
    t = _gauss_jacobi(0.0, 0.0, count)[0]
    return np.linalg.solve(legendre(t, count), eval_jacobi(np.arange(count), alpha, alpha, 2 * t[:, None] - 1))


@cache
def _jacobi_moments(alpha: float, count: int) -> Floats:
    """Return the weighted integrals of each Jacobi polynomial times each Legendre polynomial."""
    t, weights = _gauss_jacobi(alpha, alpha, count)
    return (legendre(t, count) @ _jacobi_series(alpha, count)).T * weights @ legendre(t, count)


@cache
def _orthonormal(alpha: float, count: int) -> Floats:
    """Return the matrix from a Legendre series to the coefficients in the weight's orthonormal polynomials."""
    moments = _jacobi_moments(alpha, count)
    return moments / np.sqrt(np.diag(moments @ _jacobi_series(alpha, count)))[:, None]
