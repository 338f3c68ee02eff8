"""Adaptive integrals of functions of a field, over cells and over sides."""

from collections.abc import Callable, Sequence

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.boundary import side_sampling_frame
from hpadapt._discretization.boxes import Boxes, Sampling
from hpadapt._discretization.coefficients import cell_sampling_frame
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import Points, on_sides

Integrand = Callable[[Points], Sequence[Floats]]

_BATCH = 8192  # cells; bounds the memory of the series


def integrate(
    field: Field,
    integrand: Integrand,
    where: Ints,
    *,
    sides: bool = False,
    accuracy: float = 1e-11,
    survey: bool = True,
) -> Floats:
    """Return the integral of each of the integrand's arrays over the cells `where`, or the sides 4*cell + side.

    `accuracy` is relative to the integral of the absolute value. A `survey` looks for narrow features.
    """
    layout, modes = field.layout, max(12, 2 * field.size + 2)
    gross = np.zeros(1)

    def weighted(points: Points) -> Sequence[Floats]:
        return [values * points.measure for values in integrand(points)]

    def sample(owners: Ints, xi: Floats, eta: Floats, lenient: bool) -> Floats:
        if sides:
            return on_sides(layout, owners, xi, weighted, lenient)[..., None]
        points = Points(layout, owners, xi, eta, lenient=lenient)
        return points.stacked(weighted(points))

    def allowed(boxes: Boxes, series: Floats) -> Floats:
        nonlocal gross
        gross = np.maximum(gross, boxes.area @ np.linalg.norm(series, axis=(2, 3)))
        return accuracy * gross / boxes.area[:, None]

    sampling = Sampling(sample, *(side_sampling_frame if sides else cell_sampling_frame)(layout, modes), allowed)
    total = np.zeros(1)
    for start in range(0, len(where), _BATCH):
        boxes, series = sampling.resolve(Boxes.whole(where[start : start + _BATCH]), survey, 4_000_000 // modes**2)
        total = total + boxes.area @ series[:, :, 0, 0]
    return total
