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
    conductivity = np.repeat(np.sqrt(data.form.scales.diffusion).prod(axis=2), 4, axis=0)
    half_norms = (boundary.series[..., -3:] ** 2).sum(axis=2) / data.form.modes + boundary.remainder[..., 0]
    sides = (half_norms * np.where(boundary.fixed, conductivity, 1 / conductivity)).reshape(count, -1).sum(axis=1)
    return np.where(
        np.bincount(data.form.boxes.owner, minlength=count) > 1, np.inf, sides + data.source.unseen.sum(axis=1)
    )


def square_integrable(data: Data) -> bool:
    """Return whether the source is in L2, judged by how fast it grows towards its worst points.

    The limit is `r**-1` at a point and `d**-0.5` at a line.
    """
    source, layout = data.source, data.layout
    boxes = source.boxes[source.boxes.area < 1]
    if not len(boxes):
        return True
    sizes = layout.sizes[boxes.owner] * boxes.width
    strength = source.remainder[boxes.owner] / layout.sizes[boxes.owner].prod(axis=1)
    worst = np.r_[np.argsort(sizes.min(axis=1))[:6], np.lexsort((boxes.area, -strength))[:6]]
    boxes = boxes[np.unique(worst)]
    root_grain = (layout.grain * layout.width)[boxes.owner].max(axis=1)
    if (root_grain / layout.width[boxes.owner].min(axis=1) > 1e-7).all():
        return False  # the cells have reached round-off, and the source is still not resolved

    def magnitude(points: Points) -> Floats:
        return abs(points.stacked(data.form.equation.source(points))).sum(axis=1)

    windows = zoom(layout, boxes.owner, boxes.low + boxes.width / 2, np.maximum(boxes.width, 2.0**-8), magnitude)
    levels = [values.reshape(len(boxes), -1) for values, _ in islice(windows, 8)]
    typical = np.log(np.quantile(levels, 0.8, axis=2) + 1e-300) / np.log(FACTOR)
    power = (typical[-1] + typical[-2] - typical[1] - typical[2]) / 10
    growing = typical[-1] - typical[-4] > 1.5 * power
    i, j = np.unravel_index(np.argsort(-levels[-1], axis=1)[:, :24], GRID)
    on_line = (np.ptp(i, axis=1) > 10) | (np.ptp(j, axis=1) > 11)
    return not (growing & (power > np.where(on_line, 0.45, 0.93))).any()
