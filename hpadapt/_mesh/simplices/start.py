"""The starting simplices: their names, and the maps that bend them.

A point has a straight position, in the simplex that the vertices span, and a true one. The two differ by the sum over
the edges (i, j) of `a*b*q(b - a)`, where a and b are its barycentric coordinates i and j, and q is the edge's series
as in `_geometry.curves`. Bisection works on straight positions, so every mesh fills the curved domain exactly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval

from hpadapt._arrays import Bools, Floats, Ints, chunks
from hpadapt._errors import InputError
from hpadapt._geometry import values
from hpadapt._mesh.simplices.locate import holders
from hpadapt._mesh.simplices.shapes import distinct, edges, gradients, lattice, sides

_FACES = ("left", "right"), ("front", "back"), ("bottom", "top")


@dataclass(frozen=True, eq=False)
class Start:
    """A conforming mesh of simplices.

    points : shape (point, axis)
    cells : shape (cell, vertex)
    boundaries : name to shape (cell, side)
    regions : name to shape (cell,)
    bends : shape (cell, edge, term, axis), or None
    """

    points: Floats
    cells: Ints
    boundaries: Mapping[str, Bools] = field(default_factory=dict)
    regions: Mapping[str, Bools] = field(default_factory=dict)
    bends: Floats | None = None
    axisymmetric: bool = False

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and highest coordinate of the vertices, shape (axis, 2)."""
        return np.stack([self.points.min(axis=0), self.points.max(axis=0)], axis=1)

    @cached_property
    def diameter(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.bounds, axis=1).max())

    @property
    def centers(self) -> Floats:
        """The straight midpoints, shape (cell, axis)."""
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def facets(self) -> Ints:
        """A number for each side, which its two cells share; shape (cell, side)."""
        return distinct(self.cells[:, sides(self.dimension)])[1]

    @cached_property
    def on_boundary(self) -> Bools:
        """Which sides have no neighbour, shape (cell, side)."""
        return np.bincount(self.facets.ravel())[self.facets] == 1

    @cached_property
    def slits(self) -> Bools:
        """Which boundary sides have more of the domain right behind them, shape (cell, side)."""
        cell, side = np.nonzero(self.on_boundary)
        middle = (1 - np.eye(self.dimension + 1)[side, None]) / self.dimension
        behind = middle + 1e-6 * (middle - 1 / (self.dimension + 1))
        slits = np.zeros_like(self.on_boundary)
        found, holder, _ = holders(self, self.bent(cell, self.straight(cell, behind))[0][:, :, 0].T)
        slits[cell[found], side[found]] = holder != cell[found]
        return slits

    @cached_property
    def ashore(self) -> Bools:
        """Which cells have a vertex on a slit, shape (cell,)."""
        return np.any(np.isin(self.cells, self.cells[:, sides(self.dimension)][self.slits]), axis=1)

    @cached_property
    def curved(self) -> Bools:
        """Shape (cell,)."""
        return np.zeros(len(self), bool) if self.bends is None else np.any(self.bends, axis=(1, 2, 3))

    @cached_property
    def slopes(self) -> Floats:
        """The gradients of the barycentric coordinates, shape (vertex, axis, cell)."""
        return gradients(self.points, self.cells)[0]

    def boundary(self, name: str) -> Bools:
        """Return which sides belong to a named boundary, shape (cell, side). The name `all` always exists."""
        return self.on_boundary if name == "all" else self.on_boundary & self.boundaries[name]

    def region(self, name: str) -> Bools:
        """Return which cells belong to a named region, shape (cell,)."""
        return self.regions[name]

    def as_start(self, boundaries: Mapping[str, Bools], regions: Mapping[str, Bools]) -> "Start":
        """Return the same cells with further names."""
        return replace(self, boundaries={**self.boundaries, **boundaries}, regions={**self.regions, **regions})

    def describe(self, point: Floats) -> str:
        """Write a point for a message, without the round-off in its coordinates."""
        return "({})".format(", ".join(f"{at * (abs(at) > 1e-9 * self.diameter) + 0.0:.6g}" for at in point))

    def barycentric(self, cells: Ints, straight: Floats) -> Floats:
        """Return the coordinates, shape (vertex, item, point), of straight positions, shape (axis, item, point)."""
        offsets = straight - self.points[self.cells[cells, 0]].T[:, :, None]
        weights = np.einsum("vai,aip->vip", self.slopes[:, :, cells], offsets)
        weights[0] += 1
        return weights

    def bent(self, cells: Ints, straight: Floats) -> tuple[Floats, Floats]:
        """Return true positions, shape (axis, item, point), and their derivatives, shape (axis, by, item, point)."""
        position = straight.copy()
        jacobian = np.eye(self.dimension)[:, :, None, None] + np.zeros(straight.shape[1:])
        if self.bends is None:
            return position, jacobian
        weights = self.barycentric(cells, straight)
        for edge, (i, j) in enumerate(edges(self.dimension)):
            used = self.bends[cells, edge].any(axis=2)
            if len(items := np.flatnonzero(used.any(axis=1))):
                series = self.bends[cells[items], edge, : np.flatnonzero(used.any(axis=0))[-1] + 1]
                series, a, b = series.transpose(1, 2, 0)[..., None], weights[i, items], weights[j, items]
                q, slope = (chebval(b - a, terms, tensor=False) for terms in (series, chebder(series)))
                position[:, items] += a * b * q
                for vertex, partial in (i, b * (q - a * slope)), (j, a * (q + b * slope)):
                    jacobian[:, :, items] += partial[:, None] * self.slopes[vertex][:, cells[items], None]
        return position, jacobian

    def straight(self, cells: Ints, weights: Floats) -> Floats:
        """Return positions, shape (axis, item, point), for barycentric coordinates of shape ([item,] point, vertex)."""
        return (weights @ self.points[self.cells[cells]]).transpose(2, 0, 1)

    def folded(self) -> Ints:
        """Return the cells that their bends turn inside out, or nearly."""
        cells, weights, found = np.flatnonzero(self.curved), lattice(self.dimension, 6) / 6, [np.zeros(0, int)]
        for part in chunks(len(cells), len(weights)):
            jacobian = self.bent(cells[part], self.straight(cells[part], weights))[1]
            found.append(cells[part][np.linalg.det(jacobian.transpose(2, 3, 0, 1)).min(axis=1) < 0.02])
        return np.concatenate(found)


def box(corners: Sequence[Any], cells: Any) -> Start:
    """Return a grid of bricks, each cut into the six tetrahedra round its diagonal (Kuhn)."""
    bounds = values.numbers(corners, "box", "[xmin, ymin, zmin, xmax, ymax, zmax]", [6]).reshape(2, 3)
    if not (bounds[0] < bounds[1]).all():
        raise InputError(f"box must have each minimum below its maximum, got {bounds.ravel().tolist()}")
    if np.iterable(cells) and not isinstance(cells, str) and len(list(cells)) != 3:
        raise InputError(f"cells of a box must be a number or [nx, ny, nz], got {cells!r}")
    counts = np.array(values.cell_counts(cells, 3))
    if counts.prod(dtype=float) > 2e6:
        raise InputError(f"cells = {counts.tolist()} is more than two million bricks; start coarser, and let it refine")
    grid = np.indices(tuple(counts + 1)).reshape(3, -1).T
    paths = np.array([np.tri(4, 3, -1, dtype=int)[:, order] for order in permutations(range(3))])
    nodes = (np.indices(tuple(counts)).reshape(3, -1).T[:, None, None] + paths).reshape(-1, 4, 3)
    names = {
        name: (nodes[:, sides(3), axis] == end * counts[axis]).all(axis=2)
        for axis, pair in enumerate(_FACES)
        for end, name in enumerate(pair)
    }
    points = np.stack(
        [np.linspace(bounds[0, axis], bounds[1, axis], counts[axis] + 1)[grid[:, axis]] for axis in range(3)], axis=1
    )
    return Start(points, np.ravel_multi_index(tuple(np.moveaxis(nodes, 2, 0)), tuple(counts + 1)), names)
