"""The data as the Gauss-Lobatto rule of each cell's own degree sees them (Bernardi 1996, eq. 1.3 and 2.2)."""

from dataclasses import replace

import numpy as np

from hpadapt._arrays import Floats, Ints, groups, pair_keys
from hpadapt._discretization.data import Data
from hpadapt._discretization.quadrature import lobatto_rule
from hpadapt._mesh.topology import ALONG
from hpadapt._polynomials import derivative, legendre, lobatto, within


def source_moments(data: Data, degrees: Ints, lenient: bool = False) -> Floats:
    """Return the rule's moments of the source against the Legendre polynomials up to the degrees."""
    moments = np.zeros_like(data.source.series)
    for cells in groups(pair_keys(degrees)):
        px, py = degrees[cells[0]].tolist()
        rule = lobatto_rule(data.layout, cells, px, py)
        points = replace(rule.points, lenient=lenient)
        values = points.stacked([part * points.measure for part in data.form.equation.source(points)])
        moments[cells, :, : px + 1, : py + 1] = rule.moments(values)
    return moments


def source_interpolant(data: Data, degrees: Ints) -> Floats:
    """Return the series of the source's interpolant, or of its projection where it is singular at a node."""
    k = np.arange(data.form.modes)
    inside = k <= degrees[..., None]
    # The rule overrates the norm of the last polynomial, and no other.
    factors = np.where(k == degrees[..., None], degrees[..., None] / (2 * degrees[..., None] + 1), inside)
    with np.errstate(all="ignore"):
        series = source_moments(data, degrees, lenient=True) * factors[:, None, 0, :, None] * factors[:, None, 1, None]
    projection = data.source.series * within(degrees, len(k))[:, None]
    return np.where(np.isfinite(series).all(axis=(1, 2, 3), keepdims=True), series, projection)


def collocated(data: Data, degrees: Ints) -> Data:
    """Return the data with the rule's moments for loads, and interpolated Dirichlet values."""
    boundary, series = data.boundary, data.boundary.series.copy()
    sides = np.unique(boundary.boxes.owner)
    orders = degrees[:, ALONG].ravel()[sides]
    for members in groups(orders):
        some, count = sides[members], int(orders[members[0]]) + 1
        (t, weights), fixed = lobatto(count), boundary.fixed[some, :, None]
        values = boundary.values(some, np.tile(t, (len(some), 1)), bool(fixed.all()))[:, : fixed.shape[1]]
        values[..., [0, -1]] = np.where(fixed, boundary.ends[some], values[..., [0, -1]])
        slopes = values @ (derivative(count) @ np.linalg.inv(legendre(t, count))).T
        series[some] = 0
        series[some, :, :count] = np.where(fixed, slopes, values * weights @ legendre(t, count))
    source = replace(data.source, series=source_moments(data, degrees))
    return replace(data, source=source, boundary=replace(boundary, series=series))
