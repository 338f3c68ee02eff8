"""Closing in on the places where a function of the data is largest."""

from collections.abc import Callable, Iterator

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.boxes import OFF_CENTRE, Boxes
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.points import XX, XY, YY, Points
from hpadapt._errors import InputError
from hpadapt._mesh.layout import Layout

GRID = 16, 18
FACTOR = 4


def zoom(
    layout: Layout, cells: Ints, centre: Floats, reach: Floats, function: Callable[[Points], Floats]
) -> Iterator[tuple[Floats, Floats]]:
    """Yield without end the function on windows that shrink by `FACTOR`, shape (item, *GRID), and its peak's place.

    `centre` and `reach`, shape (item, 2), give the first windows in cell coordinates.
    """
    grid, items = [(np.arange(count) + OFF_CENTRE) / count for count in GRID], np.arange(len(cells))
    # Along a ridge, the peak stays in the middle of the window.
    preference = 1 - np.add.outer((grid[0] - 0.5) ** 2, (grid[1] - 0.5) ** 2)
    while True:
        low = np.clip(centre - reach, 0, 1)
        xi, eta = Boxes(cells, low, np.clip(centre + reach, 0, 1) - low).grid(*grid)
        points = Points(layout, cells, xi, eta, lenient=True)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(np.broadcast_to(function(points), points.shape), posinf=0)
        i, j = np.unravel_index((values * preference).reshape(len(cells), -1).argmax(axis=1), GRID)
        centre, reach = np.stack([xi[items, i], eta[items, j]], axis=1), reach / FACTOR
        yield values, centre


def check_nondegenerate(form: Coefficients) -> None:
    """Refuse a diffusion that falls to zero at a point or along a line inside the domain, which samples would miss."""
    layout, cells = form.layout, np.flatnonzero(form.equation.varying[form.layout.origin])

    def softness(points: Points) -> Floats:
        terms = form.equation.terms(points)
        xx, yy, xy = terms[XX], terms[YY], terms.get(XY, 0)
        return (xx + yy) / (xx * yy - xy * xy)

    def windows(cells: Ints) -> Iterator[tuple[Floats, Floats]]:
        return zoom(layout, cells, np.full((len(cells), 2), 0.5), np.full((len(cells), 2), 0.5), softness)

    if not 0 < len(cells) <= 20_000:
        return
    values = next(windows(cells))[0]
    contrast = values.max(axis=(1, 2)) / (np.median(values, axis=(1, 2)) + 1e-300)
    cells = cells[np.argsort(-contrast)[: min(np.count_nonzero(contrast > 2), 256)]]
    if not len(cells):
        return
    (first, _), *_, (middle, _), _, _, _, (last, centre) = (
        level for _, level in zip(range(14), windows(cells), strict=False)
    )
    start, before, end = (np.median(level, axis=(1, 2)) for level in (first, middle, last))
    outside = layout.topology.on_boundary[cells].reshape(-1, 2, 2) & np.stack(
        [centre < 1e-5, centre > 1 - 1e-5], axis=2
    )
    vertex = layout.topology.vertices[4 * cells + (centre > 0.5) @ [2, 1]]
    at_outer_vertex = (abs(centre - 0.5) > 0.5 - 1e-5).all(axis=1) & layout.topology.outer_vertices[vertex]
    vanishes = (end > 3 * before) & (end > 100 * start) & ~outside.any(axis=(1, 2)) & ~at_outer_vertex
    if vanishes.any():
        item = [vanishes.argmax()]
        x, y = (float(value.item()) for value in layout.place(cells[item], centre[item, :1], centre[item, 1:]))
        raise InputError(f"the diffusion falls to zero at {layout.describe(x, y)}; make it positive inside the domain")
