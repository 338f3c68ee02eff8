"""Adaptive integrals over cells and over sides."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints, chunks, groups
from hpadapt._mesh.simplices.cells import Cells
from hpadapt._mesh.simplices.shapes import pieces
from hpadapt._simplex.equation import Batch, Equation
from hpadapt._simplex.reference import rule

Integrand = Callable[[Batch], Floats]

_SURVEY = 100_000  # points in the whole domain that look for narrow features of an integrand
_BUDGET = 400_000  # further points that an integral may take, or as many again as it began with


@dataclass(frozen=True)
class Integral:
    """A value, an estimate of its error, and the integral of the absolute value. A divergent one is not settled."""

    value: float
    error: float
    gross: float
    settled: bool


@dataclass(frozen=True, eq=False)
class Pieces:
    """Parts of cells, or of their sides `side`; that is -1 for a part of the cell itself.

    items, side, share : shape (piece,)
        The share is the part's size in the reference cell, relative to the whole.
    corners : shape (piece, vertex, coordinate)
        Barycentric in the cell or the side.
    """

    items: Ints
    side: Ints
    corners: Floats
    share: Floats

    @classmethod
    def whole(cls, cells: Cells, where: Bools) -> "Pieces":
        """Return the cells or the sides that lie in a mask, shape (starting cell,) or (starting cell, side)."""
        if where.ndim == 1:
            items = np.flatnonzero(where[cells.origin])
            side = np.full(len(items), -1)
        else:
            items, side = np.nonzero(cells.on_sides(where))
        count = cells.dimension + 2 - where.ndim
        return cls(items, side, np.broadcast_to(np.eye(count), (len(items), count, count)), np.ones(len(items)))

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, which: Ints | slice) -> "Pieces":
        return Pieces(*(array[which] for array in vars(self).values()))

    def __add__(self, other: "Pieces") -> "Pieces":
        return Pieces(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def dimension(self) -> int:
        return self.corners.shape[1] - 1

    def divisible(self, cells: Cells) -> Bools:
        """Return which pieces are well above the round-off in their coordinates."""
        reach = abs(cells.forest.points[cells.vertices[self.items]]).max(axis=(1, 2))
        return cells.diameters[self.items] * self.share ** (1 / self.dimension) > 1e3 * EPS * reach

    def cut(self, bisections: int) -> "Pieces":
        corners = pieces(self.corners, bisections).reshape(-1, *self.corners.shape[1:])
        items, side, share = (np.repeat(array, 2**bisections) for array in (self.items, self.side, self.share))
        return Pieces(items, side, corners, share / 2**bisections)

    def surveyed(self, cells: Cells, order: int, points: int) -> "Pieces":
        """Cut the large pieces, so that a rule spreads about so many points evenly over them all."""
        sizes = abs(cells.affine[1][self.items]) ** (self.dimension / cells.dimension)
        count = (8 * points**0.5 if self.dimension == 1 else points) / len(rule(self.dimension, order)[1])
        levels = np.log2(1 + count * sizes / (sizes.sum() or 1)).round().astype(int)
        return sum((self[group].cut(levels[group[0]]) for group in groups(levels)), self[:0])

    def integrals(self, equation: Equation, cells: Cells, integrand: Integrand, order: int) -> Floats:
        """Return the integrals of the integrand and of its absolute value by one rule, shape (2, piece)."""
        (local, weights), found = rule(self.dimension, order), np.zeros((2, len(self)))
        for group in groups(2 * self.side + (self.share < 1)):
            side = None if self.side[group[0]] < 0 else int(self.side[group[0]])
            for part in (group[chunk] for chunk in chunks(len(group), len(weights))):
                cut = self.share[part[0]] < 1
                own = (local @ self.corners[part], self.share[part, None] * weights) if cut else (local, weights)
                for places, batch in equation.batches(cells, self.items[part], *own, side):
                    values = integrand(batch)
                    found[:, part[places]] = batch.points.integral(values), batch.points.integral(abs(values))
        return found


def integrate(
    equation: Equation,
    cells: Cells,
    integrand: Integrand,
    where: Bools,
    order: int,
    *,
    accuracy: float = 1e-9,
    survey: bool = False,
) -> Integral:
    """Integrate over a mask as in `Pieces.whole`, and cut the pieces on which two rules from `order` up disagree.

    `accuracy` is the lower rule's, relative to the integral of the absolute value. A `survey` seeks narrow features.
    """

    def compared(some: Pieces) -> Floats:
        rough, fine = (some.integrals(equation, cells, integrand, each) for each in (order, higher))
        return np.r_[fine, abs(fine - rough)[:1]]

    parts = Pieces.whole(cells, where)
    counts = [len(rule(parts.dimension, order + step)[1]) for step in range(5)]
    higher = order + next(step for step in (2, 3, 4) if counts[step] > counts[0])
    parts = parts.surveyed(cells, higher, _SURVEY) if survey else parts
    table = compared(parts)
    left = max(_BUDGET // (counts[0] + counts[higher - order]), len(parts)) // 2**parts.dimension
    for _ in range(40):
        _, gross, errors = table
        worst = np.flatnonzero(errors > max(errors.max(initial=0) / 30, accuracy * gross.sum() / max(len(parts), 1)))
        worst = worst[parts[worst].divisible(cells)]
        worst = worst[np.argsort(-errors[worst])[:left]]
        if errors.sum() <= accuracy * gross.sum() or not len(worst):
            break
        finer, kept = parts[worst].cut(parts.dimension), np.delete(np.arange(len(parts)), worst)
        parts, table, left = parts[kept] + finer, np.c_[table[:, kept], compared(finer)], left - len(worst)
    value, gross, error = table.sum(axis=1).tolist()
    deep = parts.share < 2.0 ** (-12 * parts.dimension)
    return Integral(value, error, gross, bool(table[2, deep].sum() <= 1e-3 * gross))
