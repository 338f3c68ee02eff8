"""Adaptive integrals of functions of a field, over cells and over sides."""

from collections.abc import Callable, Sequence

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.boxes import Boxes, Sampling
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import Points, on_sides

Integrand = Callable[[Points], Sequence[Floats]]

_BATCH = 8192  # cells; bounds the memory of the series


def integrate(
    field: Field,
    integrand: Integrand,
    start: Boxes,
    *,
    sides: bool = False,
    survey: Integrand | None = None,
    allowance: Callable[[Floats], Floats] = lambda gross: 1e-11 * gross,
) -> Floats:
    """Return the integral of each of the integrand's arrays over boxes of cells, or of the sides 4*cell + side.

    A `survey` is a cheaper integrand with the same narrow features, which are then searched for.
    `allowance` gives a box's error from the integral of the absolute value.
    """
    layout, modes = field.layout, max(12, 2 * field.size + 2)

    def sampling(function: Integrand) -> Sampling:
        gross = np.zeros(1)

        def weighted(points: Points) -> Sequence[Floats]:
            return [values * points.measure for values in function(points)]

        def sample(owners: Ints, xi: Floats, eta: Floats, lenient: bool) -> Floats:
            if sides:
                return on_sides(layout, owners, xi, weighted, lenient)[..., None]
            points = Points(layout, owners, xi, eta, lenient=lenient)
            return points.stacked(weighted(points))

        def allowed(boxes: Boxes, series: Floats) -> Floats:
            nonlocal gross
            gross = np.maximum(gross, boxes.area @ np.linalg.norm(series, axis=(2, 3)))
            return allowance(gross) / boxes.area[:, None]

        return (Sampling.on_sides if sides else Sampling.on_cells)(layout, modes, sample, allowed)

    total, exact, budget = np.zeros(1), sampling(integrand), 4_000_000 // modes**2
    for first in range(0, len(start), _BATCH):
        boxes = start[first : first + _BATCH]
        if survey:
            boxes = sampling(survey).resolve(boxes, True, budget // 2)[0]
        boxes, series = exact.resolve(boxes, False, budget)
        total = total + boxes.area @ series[:, :, 0, 0]
    return total
