"""The present cells of a forest, and batches of points in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpadapt._arrays import Floats, Ints, frozen
from hpadapt._mesh.simplices.forest import Forest
from hpadapt._mesh.simplices.locate import holders
from hpadapt._mesh.simplices.shapes import edge_lengths, gradients, inverted


class Cells:
    """The leaves of a forest.

    vertices : shape (cell, vertex)
        They rise, so that neighbours list the nodes and the quadrature points of their common side in the same order.
    origin : shape (cell,)
    """

    def __init__(self, forest: Forest) -> None:
        self.forest, self.start, self.dimension = forest, forest.start, forest.start.dimension
        vertices = forest.vertices[forest.leaves]
        order = np.argsort(vertices, axis=1)
        self.vertices = np.take_along_axis(vertices, order, axis=1)
        self.origin = forest.origin[forest.leaves]
        self._sides = np.take_along_axis(forest.sides[forest.leaves], order, axis=1)

    def __len__(self) -> int:
        return len(self.vertices)

    @cached_property
    def affine(self) -> tuple[Floats, Floats]:
        """The straight cells' barycentric gradients, shape (vertex, axis, cell), and signed determinants."""
        return gradients(self.forest.points, self.vertices)

    @cached_property
    def diameters(self) -> Floats:
        """The longest straight edge, shape (cell,)."""
        return edge_lengths(self.forest.points, self.vertices).max(axis=1)

    @cached_property
    def centers(self) -> Floats:
        """Shape (cell, axis)."""
        middle = np.full((1, self.dimension + 1), 1 / (self.dimension + 1))
        return frozen(Points(self, np.arange(len(self)), middle).position[:, :, 0].T)

    def on_sides(self, table: Ints, inner: int = 0, items: Ints | slice = slice(None)) -> Ints:
        """Hand a table of shape (starting cell, side) down to shape (item, side); new sides get `inner`."""
        sides = self._sides[items]
        return np.where(sides < 0, np.array(inner, table.dtype), table[self.origin[items, None], sides])

    def locate(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Return which points, shape (point, axis), are in the domain, a cell for each, and their coordinates there."""
        found, origin, straight = holders(self.start, points)
        weights = self.start.barycentric(origin, straight.T[:, :, None])[:, :, 0].T
        items = self.forest.descend(origin, np.take_along_axis(weights, self.forest.sides[origin], axis=1))
        local = np.einsum(
            "vai,ia->iv", self.affine[0][:, :, items], straight - self.forest.points[self.vertices[items, 0]]
        )
        local[:, 0] += 1
        return found, items, local.clip(0) / local.clip(0).sum(axis=1, keepdims=True)

    def describe(self, cell: int) -> str:
        """Write the place of a cell for a message."""
        return self.start.describe(self.centers[cell])


@dataclass(frozen=True, eq=False)
class Points:
    """Points in some cells. Arrays end in the axes (item, point), and the last may have length 1.

    items : shape (item,)
    local : shape (point, vertex) or (item, point, vertex)
        Barycentric coordinates.
    weights : shape (point,) or (item, point)
        Of a quadrature rule on the reference cell, or on its side `side`.
    given : shape (item, point)
        The `measure` itself, for a rule that has none on the reference cell.
    """

    cells: Cells
    items: Ints
    local: Floats
    weights: Floats | float = 1.0
    side: int | None = None
    given: Floats | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.items), self.local.shape[-2]

    @cached_property
    def _curved(self) -> bool:
        return bool(self.cells.start.curved[self.cells.origin[self.items]].any())

    @cached_property
    def _straight(self) -> Floats:
        corners = self.cells.forest.points.T[:, self.cells.vertices[self.items]]
        legs = corners - corners[:, :, :1]  # so that a coordinate which a side shares comes out exactly
        if self.side == 0:
            corners, legs = corners[:, :, 1:], corners - corners[:, :, 1:2]
        if self.local.ndim == 2:
            return corners[:, :, :1] + legs @ self.local.T
        return np.add(corners[:, :, :1], (legs.transpose(1, 0, 2) @ self.local.mT).transpose(1, 0, 2), order="C")

    @cached_property
    def _bent(self) -> tuple[Floats, Floats]:
        return self.cells.start.bent(self.cells.origin[self.items], self._straight)

    @property
    def position(self) -> Floats:
        """Shape (axis, item, point)."""
        return self._bent[0] if self._curved else self._straight

    @cached_property
    def _metric(self) -> tuple[Floats, Floats]:
        slopes, determinant = (part[..., self.items, None] for part in self.cells.affine)
        if not self._curved:
            return slopes, abs(determinant)
        inverse, stretch = inverted(self._bent[1])
        return np.einsum("vbip,baip->vaip", slopes, inverse), abs(determinant * stretch)

    @property
    def slopes(self) -> Floats:
        """The gradients of the barycentric coordinates, shape (vertex, axis, item, point)."""
        return self._metric[0]

    @property
    def normal(self) -> Floats:
        """The outward unit normal of the side, shape (axis, item, point)."""
        return -self.slopes[self.side] / np.linalg.norm(self.slopes[self.side], axis=0)

    @cached_property
    def measure(self) -> Floats:
        """The quadrature weights in the domain or on the side, with 2*pi*x about an axis; shape (item, point)."""
        if self.given is not None:
            return self.given
        measure = self._metric[1] * self.weights
        if self.side is not None:
            measure = measure * np.linalg.norm(self.slopes[self.side], axis=0)
        if self.cells.start.axisymmetric:
            measure = measure * (2 * np.pi * abs(self.position[0]))
        return np.broadcast_to(measure, self.shape)

    def gradient(self, derivatives: Floats) -> Floats:
        """Turn reference derivatives into those by x, y and z; both have shape (axis, item, point)."""
        return np.asarray(sum(slope * part for slope, part in zip(self.slopes[1:], derivatives, strict=True)))

    def pushed(self, straight: Floats) -> Floats:
        """Turn vectors of the straight cells into those of the true ones; both have shape (axis, item, point)."""
        return np.einsum("abip,bip->aip", self._bent[1], straight)

    def integral(self, values: Floats) -> Floats:
        """Return shape (item,)."""
        return np.einsum("ip,ip->i", self.measure, np.broadcast_to(values, self.shape))
