"""Boundary data on the sides of a mesh. Arrays are indexed by the side, 4*cell + side."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints, grown, sum_by
from hpadapt._discretization.boxes import Boxes, Sampling
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.lifting import project_pieces
from hpadapt._discretization.points import Points, on_sides
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import derivative, end_values, gauss, legendre_at_gauss, restriction


@dataclass(frozen=True, eq=False)
class Boundary:
    """Dirichlet, Neumann and Robin data as polynomials, and what those leave out.

    fixed : shape (side, component)
    ends : shape (side, component, 2)
        The Dirichlet data at the two ends.
    series : shape (side, component, mode)
        The Legendre series of the derivative of Dirichlet data, or else of the flux per unit of the side's parameter.
    remainder : shape (side, component, 2)
        The norms (see `lifting`) of the integral of the rest.
    has_robin : shape (side,)
    size : shape (2,)
        The range of the Dirichlet data and the total flux, which set the accuracy of the quadrature.
    """

    equation: Equation
    layout: Layout
    fixed: Bools
    has_robin: Bools
    ends: Floats
    series: Floats
    remainder: Floats
    boxes: Boxes
    size: Floats

    @classmethod
    def sample(
        cls, equation: Equation, layout: Layout, modes: int, accuracy: float, start: Boxes, size: Floats | None = None
    ) -> "Boundary":
        """Sample the sides that `start` tiles, with a survey unless `size` is known. Others are left at zero."""
        outside = layout.topology.on_boundary
        fixed = (equation.fixed[layout.origin] & outside[..., None]).reshape(4 * len(layout), -1)
        has_robin = (equation.has_robin[layout.origin] & outside).ravel()
        ends, series, remainder = (np.zeros((*fixed.shape, length)) for length in (2, modes, 2))
        start = start[((equation.binding.condition[layout.origin] >= 0) & outside).ravel()[start.owner]]
        data = cls(
            equation,
            layout,
            fixed,
            has_robin,
            ends,
            series,
            remainder,
            start,
            np.zeros(2) if size is None else size.copy(),
        )
        return data._sampled(accuracy, size is None) if len(start) else data

    def completed(self, old: "Boundary", kept: Bools) -> "Boundary":
        """Fill in the sides of the cells `kept`, a mask over those of `old`, which have the same indices here."""
        kept = np.repeat(kept, 4)
        for name in ("ends", "series", "remainder"):
            grown(getattr(self, name), getattr(old, name), kept)
        return replace(self, boxes=Boxes.joined(old.boxes[kept[old.boxes.owner]], self.boxes))

    @property
    def robin_boxes(self) -> Boxes:
        return self.boxes[self.has_robin[self.boxes.owner]]

    @cached_property
    def robin(self) -> tuple[Ints, Floats]:
        """The Robin sides, and on each the integrals of the coefficient times `L_i*L_j`, shape (item, mode, mode)."""
        modes, boxes = self.series.shape[2], self.robin_boxes
        sides, rows = np.unique(boxes.owner, return_inverse=True)
        if not len(sides):
            return sides, np.zeros((0, modes, modes))
        weights = self.robin_at(boxes, gauss(modes)[0]) * gauss(modes)[1] * boxes.width[:, :1]
        tables = legendre_at_gauss(modes) @ restriction(boxes.low[:, 0], boxes.width[:, 0], modes)
        return sides, sum_by(rows, tables.swapaxes(1, 2) * weights[:, None] @ tables, len(sides))

    def robin_at(self, boxes: Boxes, t: Floats) -> Floats:
        """Return the Robin coefficient per unit of the side's parameter, shape (box, point)."""

        def weighted(points: Points) -> list[Floats]:
            return [self.equation.robin(points)[0] * points.measure]

        return on_sides(self.layout, boxes.owner, boxes.grid(t, t)[0], weighted)[:, 0]

    def values(self, sides: Ints, t: Floats, lenient: bool) -> Floats:
        """Return the data, then the Robin coefficient where there is one; shape (item, quantity, point)."""

        def weighted(points: Points) -> list[Floats]:
            fixed = self.fixed[4 * points.cells + points.sides, :, None, None]
            values = list(self.equation.boundary_values(points))
            if not fixed.all():
                values = [value * np.where(fixed[:, i], 1, points.measure) for i, value in enumerate(values)]
            return [*values, *self.equation.robin(points)] if self.has_robin.any() else values

        return on_sides(self.layout, sides, t, weighted, lenient)

    def _sampled(self, accuracy: float, survey: bool) -> "Boundary":
        layout, parts, modes = self.layout, *self.series.shape[1:]

        def allowed(boxes: Boxes, local: Floats) -> Floats:
            fixed, width, data = self.fixed[boxes.owner], boxes.width[:, :1], local[:, :parts, :, 0]
            spread = np.ptp(data[fixed][:, 0]) + abs(data[fixed][:, 1:4]).max(initial=0) if fixed.any() else 0
            self.size[:] = np.maximum(self.size, [spread, (np.linalg.norm(data, axis=2) * width)[~fixed].sum()])
            sizes = np.where(fixed, self.size[0], self.size[1] / width), abs(local[:, parts:, 0, 0]) / width
            return accuracy * np.concatenate(sizes, axis=1)

        def sample(sides: Ints, t: Floats, _: Floats, lenient: bool) -> Floats:
            return self.values(sides, t, lenient)[..., None]

        sampling = Sampling.on_sides(layout, modes, sample, allowed)
        boxes, local = sampling.resolve(
            self.boxes, survey, 1000 + 4 * len(np.unique(self.boxes.owner)) - len(self.boxes)
        )
        order = np.lexsort((boxes.low[:, 0], boxes.owner))
        boxes, pieces = boxes[order], np.zeros((len(boxes), parts, modes))
        pieces[:, :, : local.shape[2]] = local[order, :parts, :, 0]
        pieces[abs(pieces) < 2 * EPS * abs(pieces).max(axis=2, keepdims=True)] = 0
        sides, first, rows = np.unique(boxes.owner, return_index=True, return_inverse=True)
        ends = self._end_values(boxes, pieces)
        self.ends[sides] = np.stack([ends[first, :, 0], ends[np.r_[first[1:], 0] - 1, :, 1]], axis=2)
        slopes = np.where(self.fixed[boxes.owner, :, None], _slopes(pieces, ends), pieces * boxes.width[:, :1, None])
        projected = project_pieces(rows, boxes.low[:, 0], boxes.width[:, 0], slopes, len(sides))
        self.series[sides], self.remainder[sides] = projected
        return replace(self, boxes=boxes)

    def _end_values(self, boxes: Boxes, pieces: Floats) -> Floats:
        """Return values at the ends of the sorted boxes that agree along each side, shape (box, component, 2).

        A formula's own value is the most accurate, unless it is NaN or jumps right there. Then its limit counts.
        """
        limits = pieces @ end_values(pieces.shape[2]).T
        with np.errstate(all="ignore"):
            own = self.values(boxes.owner, boxes.grid(np.array([0.0, 1.0]), np.zeros(1))[0], True)[:, : pieces.shape[1]]
        doubt = 1e5 * abs(pieces[:, :, -4:]).max(axis=2) + 1e-10 * abs(pieces).max(axis=2)
        ends = np.where(abs(own - limits) <= doubt[..., None], own, limits)
        inner = np.flatnonzero(boxes.owner[1:] == boxes.owner[:-1])
        ends[inner + 1, :, 0] = ends[inner, :, 1]
        return ends


def _slopes(series: Floats, ends: Floats) -> Floats:
    """Return the series of the derivative of functions with these series and end values, by parts."""
    centred, modes = series.copy(), series.shape[2]
    centred[:, :, 0] -= ends[:, :, 0]
    return (ends[:, :, 1:] - ends[:, :, :1]) * end_values(modes)[1] - centred @ derivative(modes)
