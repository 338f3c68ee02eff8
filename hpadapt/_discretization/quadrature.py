"""Gauss and Gauss-Lobatto rules on cells, and on boxes in them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpadapt._arrays import Floats, Ints, chunks, sum_by
from hpadapt._discretization.boxes import Boxes
from hpadapt._discretization.points import Points
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import gauss, legendre, legendre_at_gauss, lobatto, restriction, tensor


@dataclass(frozen=True, eq=False)
class Rule:
    """A Gauss rule on each of some boxes.

    weights : shape (box, a, b), in cell coordinates
    along : per direction, the cell's Legendre polynomials at the points; shape (box, 1, point, mode) or (point, mode)
    """

    points: Points
    weights: Floats
    along: tuple[Floats, Floats]

    def values(self, series: Floats) -> Floats:
        """Evaluate the series, shape (cell, quantity, m, m), of all cells; return shape (box, quantity, a, b)."""
        x, y = (table[..., : series.shape[-1]] for table in self.along)
        return tensor(x, series[self.points.cells], y)

    def moments(self, values: Floats) -> Floats:
        """Return each box's part of the Legendre series of `values`, shape (box, quantity, a, b)."""
        x, y = (table.swapaxes(-1, -2) for table in self.along)
        return tensor(x, values * self.weights[:, None], y)

    def accumulate(self, total: Floats, parts: Floats) -> None:
        """Add what each box contributes to its cell's row of `total`."""
        if self.along[0].ndim == 2:
            total[self.points.cells] += parts
        else:
            cells, rows = np.unique(self.points.cells, return_inverse=True)
            total[cells] += sum_by(rows, parts, len(cells))

    def integrals(self, values: Floats) -> Floats:
        """Integrate over each box."""
        return (values * self.weights).sum(axis=(1, 2))


def rules(layout: Layout, boxes: Boxes, modes: int, entries: int = 1 << 17) -> Iterator[Rule]:
    """Yield Gauss rules of `modes` points per direction that cover the boxes, in batches of about `entries` points."""
    (t, weights), table = gauss(modes), legendre_at_gauss(modes)
    whole, products = boxes.area == 1, np.outer(weights, weights)
    cells, pieces = boxes.owner[whole], boxes[~whole]
    for part in chunks(len(cells), modes**2, entries):
        yield Rule(Points(layout, cells[part], t, t), products[None], (table, table))
    for part in chunks(len(pieces), modes**2, entries):
        some = pieces[part]
        x, y = (table @ restriction(some.low[:, d], some.width[:, d], modes)[:, None] for d in (0, 1))
        yield Rule(Points(layout, some.owner, *some.grid(t, t)), some.area[:, None, None] * products, (x, y))


def lobatto_rule(layout: Layout, cells: Ints, px: int, py: int) -> Rule:
    """Return the Gauss-Lobatto rule of cells with these degrees."""
    (xi, in_x), (eta, in_y) = lobatto(px + 1), lobatto(py + 1)
    return Rule(
        Points(layout, cells, xi, eta), np.outer(in_x, in_y)[None], (legendre(xi, px + 1), legendre(eta, py + 1))
    )
