"""Functions on two meshes of the same starting mesh: moving one to the other, and comparing them."""

import numpy as np

from hpadapt._arrays import Floats, Ints, chunks, sum_by
from hpadapt._discretization.boxes import Boxes
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import Points
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import gauss, restriction, tensor


def gathered(series: Floats, fine: Layout, coarse: Layout, holder: Ints) -> Floats:
    """Return the Legendre series on `coarse` with the same moments as a density's on `fine`.

    The series have shape (cell, component, m, m), and are per unit of cell coordinates.
    """
    low, width = fine.within(coarse, np.arange(len(fine)), holder)
    x, y = (restriction(low[:, d], width[:, d], series.shape[2]).swapaxes(1, 2)[:, None] for d in (0, 1))
    return sum_by(holder, tensor(x, series, y), len(coarse))


def overlay(first: Layout, second: Layout) -> tuple[Boxes, Boxes]:
    """Return the overlaps of the cells of two layouts, as boxes in the cells of each."""
    import shapely

    def outlines(layout: Layout) -> Floats:  # the roots side by side; round-off only adds candidates
        low = layout.anchor + layout.offset + 2 * layout.root[:, None]
        return shapely.box(*low.T - 1e-9, *(low + layout.width).T + 1e-9)

    a, b = shapely.STRtree(outlines(second)).query(outlines(first))
    boxes = []
    for own, cells, other, others in (first, a, second, b), (second, b, first, a):
        low, width = other.within(own, others, cells)
        boxes.append(Boxes(cells, low.clip(0, 1), (low + width).clip(0, 1) - low.clip(0, 1)))
    real = np.flatnonzero((np.maximum(boxes[0].width, boxes[1].width) > 1e-9).all(axis=1))
    return boxes[0][real], boxes[1][real]


def separations(first: Field, second: Field, equations: tuple[Equation, ...]) -> Floats:
    """Return the distance of two scalar fields in each equation's energy norm, without its boundary terms."""
    own, other = overlay(first.layout, second.layout)
    count = max(first.size, second.size) + 2
    (xi, in_x), (eta, in_y) = gauss(count), gauss(count if first.layout.dimension == 2 else 1)
    squares = np.zeros(len(equations))
    for part in chunks(len(own), count**2):
        points, others = (
            Points(field.layout, boxes[part].owner, *boxes[part].grid(xi, eta))
            for field, boxes in ((first, own), (second, other))
        )
        value, gradient = (a - b for a, b in zip(first.at(points), second.at(others), strict=True))
        gaps = value[:, 0], *gradient[:, :, 0]
        weights = points.measure * own[part].area[:, None, None] * np.outer(in_x, in_y)
        for k, equation in enumerate(equations):
            for (_, test, _, trial), term in equation.energy_terms(points).items():
                squares[k] += (weights * term * gaps[test] * gaps[trial]).sum()
    return np.sqrt(np.maximum(squares, 0))
