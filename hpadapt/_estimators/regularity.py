"""Signs that the data rule out a finite-energy solution, or the guaranteed bound."""

from itertools import islice

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._discretization.boxes import SMALLEST_BOX
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import Points, on_sides
from hpadapt._discretization.zoom import FACTOR, GRID, zoom
from hpadapt._estimators.mismatch import dirichlet_jumps


def discontinuity(data: Data, field: Field) -> tuple[float, float, float] | None:
    """Return x, y and the height of the largest jump in the Dirichlet data, if there is one."""
    boundary, layout = data.boundary, data.layout
    at_ends = 2 * dirichlet_jumps(data, field).max(axis=1)
    sides, end = np.nonzero(at_ends)
    heights, t = at_ends[sides, end], end.astype(float)
    inner = boundary.boxes[(boundary.boxes.low[:, 0] > 1e-5) & (boundary.boxes.low[:, 0] < 1 - 1e-5)]
    inner = inner[boundary.fixed[inner.owner].any(axis=1) & (layout.grain[inner.owner // 4].max(axis=1) < 1e-12)]
    if len(inner):  # the boxes close in on a jump, which keeps its height as the window around it shrinks
        window = inner.low[:, :1] + np.array([-4, 4, -4096, 4096]) * SMALLEST_BOX
        values = on_sides(layout, inner.owner, window, boundary.equation.boundary_values, lenient=True)
        near, far = (abs(values[..., ::2] - values[..., 1::2]) * boundary.fixed[inner.owner, :, None]).max(axis=1).T
        jumps = (near > 0.95 * far) & (near > 1e-7 * boundary.size[0] + 1e-13 * abs(values).max())
        sides, heights, t = np.r_[sides, inner.owner[jumps]], np.r_[heights, near[jumps]], np.r_[t, inner.low[jumps, 0]]
    if not len(sides):
        return None
    worst = [heights.argmax()]
    x, y = on_sides(layout, sides[worst], t[worst, None], lambda points: points.position).ravel()
    return x, y, heights.max()


def unresolved(data: Data) -> Floats:
    """Return per cell the squared energy of the data that its series cannot follow; infinite for rough coefficients."""
    boundary, count = data.boundary, len(data.layout)
    conductivity = np.repeat(data.form.scales.conductivity, 4, axis=0)
    half_norms = (boundary.series[..., -3:] ** 2).sum(axis=2) / data.form.modes + boundary.remainder[..., 0]
    sides = (half_norms * np.where(boundary.fixed, conductivity, 1 / conductivity)).reshape(count, -1).sum(axis=1)
    return np.where(
        np.bincount(data.form.boxes.owner, minlength=count) > 1, np.inf, sides + data.source.unseen.sum(axis=1)
    )


def square_integrable(data: Data) -> bool:
    """Return whether the source is in L2. The limit is `r**-1` at a point and `d**-0.5` at a line."""
    at_point, at_line = _powers(data)
    return at_point < 0.93 and at_line < 0.45


def missed_mass(data: Data) -> Floats:
    """Return per cell the error due to the part of a singular line's mass that lies between all quadrature points."""
    mass, count = data.source.singular.T
    if not mass.any():
        return mass
    # Of n points, the nearest is about 1/n of a box from the line. An oblique line crosses every row of many boxes.
    points = 40 * max(1, count.sum() - 2 * np.count_nonzero(count)) ** 1.5
    missed = 2 * mass * points ** (min(_powers(data)[1], 0.97) - 1)
    return np.sqrt(missed * missed.sum() / data.form.scales.conductivity.min(axis=1)) / 2


def _powers(data: Data) -> tuple[float, float]:
    """Return the powers of the distance with which the source grows towards its worst point and its worst line."""
    source, layout = data.source, data.layout
    boxes = source.boxes[source.boxes.area < 1]
    if not len(boxes):
        return 0.0, 0.0
    sizes = layout.sizes[boxes.owner] * boxes.width
    strength = source.remainder[boxes.owner] / layout.sizes[boxes.owner].prod(axis=1)
    boxes = boxes[np.unique(np.r_[np.argsort(sizes.min(axis=1))[:6], np.lexsort((boxes.area, -strength))[:6]])]

    def magnitude(points: Points) -> Floats:
        return abs(points.stacked(data.form.equation.source(points))).sum(axis=1)

    first = np.maximum(boxes.width, np.maximum(2.0**-8, 1e8 * layout.grain[boxes.owner]))
    if (layout.grain[boxes.owner].max(axis=1) > 1e-7).all():
        return 1.0, 0.9  # the cells have reached round-off, and the source is still not resolved
    windows = zoom(layout, boxes.owner, boxes.low + boxes.width / 2, first, magnitude)
    levels = [values.reshape(len(boxes), -1) for values, _ in islice(windows, 8)]
    typical = np.log(np.quantile(levels, 0.8, axis=2) + 1e-300) / np.log(FACTOR)
    power = (typical[-1] + typical[-2] - typical[1] - typical[2]) / 10
    power *= typical[-1] - typical[-4] > 1.5 * power  # a narrow peak stops growing
    i, j = np.unravel_index(np.argsort(-levels[-1], axis=1)[:, :24], GRID)
    on_line = (np.ptp(i, axis=1) > 10) | (np.ptp(j, axis=1) > 11)
    return float(power[~on_line].max(initial=0)), float(power[on_line].max(initial=0))
