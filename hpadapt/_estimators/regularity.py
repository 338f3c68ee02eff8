"""Signs that the data rule out a finite-energy solution, or the guaranteed bound."""

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._discretization.boxes import SMALLEST_BOX, Boxes
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import Points, on_sides
from hpadapt._estimators.mismatch import dirichlet_jumps
from hpadapt._polynomials import gauss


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
    boxes, typical = boxes[np.unique(worst)], []
    root_grain = (layout.grain * layout.width)[boxes.owner].max(axis=1)
    if (root_grain / layout.width[boxes.owner].min(axis=1) > 1e-7).all():
        return False  # the cells have reached round-off, and the source is still not resolved
    centre, reach = boxes.low + boxes.width / 2, np.maximum(boxes.width, 2.0**-8)
    for _ in range(8):
        low = np.clip(centre - reach, 0, 1)
        window = Boxes(boxes.owner, low, np.clip(centre + reach, 0, 1) - low)
        xi, eta = window.grid(gauss(16)[0], gauss(18)[0])
        values = _magnitudes(data, Points(layout, boxes.owner, xi, eta, lenient=True))
        i, j = np.unravel_index(values.argmax(axis=1), (16, 18))
        # Next to a line the largest values are anywhere along it, so the window keeps closing in on it.
        centre, reach = np.stack([xi[np.arange(len(i)), i], eta[np.arange(len(j)), j]], axis=1), reach / 4
        typical.append(np.log(np.quantile(values, 0.8, axis=1) + 1e-300))
    power = (typical[-1] + typical[-2] - typical[1] - typical[2]) / (10 * np.log(4))
    growing = typical[-1] - typical[-4] > 0.5 * power * 3 * np.log(4)
    top_i, top_j = np.unravel_index(np.argsort(-values, axis=1)[:, :24], (16, 18))
    on_line = (np.ptp(top_i, axis=1) > 10) | (np.ptp(top_j, axis=1) > 11)
    return not (growing & (power > np.where(on_line, 0.45, 0.93))).any()


def _magnitudes(data: Data, points: Points) -> Floats:
    with np.errstate(all="ignore"):
        values = abs(points.stacked(data.form.equation.source(points))).sum(axis=1)
    return np.nan_to_num(values, posinf=0).reshape(len(values), -1)
