"""The starting quadrilaterals, each the image of the unit square (s, t).

Sides are numbered 0: s = 0, 1: s = 1, 2: t = 0, 3: t = 1. A side's parameter is the other coordinate, rising.
The map is bilinear in the corners, plus each curved side's bend fading linearly towards the opposite side: the
transfinite interpolation of Gordon and Hall.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints
from hpadapt._geometry.curves import NODES, Curves, bend, bend_and_slope
from hpadapt._geometry.locate import Located, locate
from hpadapt._geometry.plane import Points, as_points, dot

Pair = tuple[Floats, Floats]

# The start and the end of each side, as corners 2*i + j.
SIDE_CORNERS = np.array([[0, 1], [2, 3], [0, 2], [1, 3]])


@dataclass(frozen=True, eq=False)
class Contacts:
    """Segments that two root cells share.

    roots, sides : shape (contact, 2)
    spans : shape (contact, 2, 2)
        `spans[k, m]` holds the side parameters of the segment's two ends on root `roots[k, m]`. Both roots list the
        ends in the same order, and their parameters are affine in each other. An end at a corner is exactly 0 or 1.
    """

    roots: Ints
    sides: Ints
    spans: Floats

    def __len__(self) -> int:
        return len(self.roots)

    def __getitem__(self, which: Any) -> "Contacts":
        return Contacts(self.roots[which], self.sides[which], self.spans[which])

    def __add__(self, other: "Contacts") -> "Contacts":
        return Contacts(np.r_[self.roots, other.roots], np.r_[self.sides, other.sides], np.r_[self.spans, other.spans])

    @property
    def numbers(self) -> Ints:
        """The two sides as 4*root + side, shape (contact, 2)."""
        return 4 * self.roots + self.sides


@dataclass(frozen=True, eq=False)
class Roots:
    """Root cells with positive Jacobians, how they touch, and their names.

    corners : shape (root, 2, 2, 2)
        `corners[r, i, j]` is the point at (s, t) = (i, j).
    boundaries : name to shape (root, 4)
        Which sides carry the name. Only the parts of a side that touch no other root count.
    regions : name to shape (root,)
    degrees : shape (root,), or None
        The starting degree that a block asks for; 0 leaves it to the solver.
    dimension
        In 1D a root is a strip 0 <= y <= 1 in which nothing depends on y.
    axisymmetric
        Whether x is a radius.
    bends : complex, shape (root, 4, term), or None
        Each side's series as in `curves`; zero for a straight side.
    patch
        The `Patch` of a file that these roots were cut from, for as long as it has their shape and names.
    """

    corners: Floats
    contacts: Contacts
    boundaries: Mapping[str, Bools] = field(default_factory=dict)
    regions: Mapping[str, Bools] = field(default_factory=dict)
    degrees: Ints | None = None
    dimension: int = 2
    axisymmetric: bool = False
    bends: Points | None = None
    patch: Any = None

    def __len__(self) -> int:
        return len(self.corners)

    @cached_property
    def diameter(self) -> float:
        """The longer side of the bounding box."""
        return float(np.ptp(self.corners.reshape(-1, 2), axis=0)[: self.dimension].max())

    @cached_property
    def tolerance(self) -> float:
        """The distance below which two points count as one."""
        return 1e-12 * self.diameter + 16 * EPS * float(abs(self.corners[..., : self.dimension]).max())

    @cached_property
    def boxes(self) -> Floats:
        """(xmin, ymin, xmax, ymax) of a box round each root, shape (root, 4)."""
        margin = self.tolerance + (0.0 if self.bends is None else abs(self.bends).sum(axis=(1, 2))[:, None] / 4)
        return np.hstack([self.corners.min(axis=(1, 2)) - margin, self.corners.max(axis=(1, 2)) + margin])

    @cached_property
    def fences(self) -> tuple[Points, Floats]:
        """Half planes that hold each root, as normals and offsets from its first corner, both of shape (root, 4)."""
        corners = as_points(self.corners.reshape(-1, 4, 2))
        chords = np.diff(corners[:, SIDE_CORNERS])[..., 0]
        normals = np.array([1j, -1j, -1j, 1j]) * chords / abs(chords)
        offsets = dot(normals[:, :, None], (corners - corners[:, :1])[:, None]).max(axis=2)
        # A cell lies in the hull of its sides; between the samples, a curve strays by far less than this margin.
        curved = np.flatnonzero(self.curved)
        sides, root = self.curves(curved), curved // 4
        reach = dot(normals[root, :, None], (sides.sample(NODES) - corners[root, :1])[:, None]).max(axis=2)
        np.maximum.at(offsets, root, reach + sides.sag[:, None] / 10)
        return normals, offsets + 2 * self.tolerance

    @cached_property
    def tree(self) -> Any:
        """A shapely search tree of `boxes`."""
        import shapely

        return shapely.STRtree(shapely.box(*self.boxes.T))

    @cached_property
    def affine(self) -> Bools:
        """Which roots are straight parallelograms, shape (root,)."""
        return ~(np.any(self._twist, axis=1) | np.any(self.curved, axis=1))

    @cached_property
    def curved(self) -> Bools:
        """Which sides are curved, shape (root, 4)."""
        return np.zeros((len(self), 4), bool) if self.bends is None else np.any(self.bends, axis=2)

    def curves(self, numbers: Ints) -> Curves:
        """Return the sides 4*root + side, shape (item,)."""
        root, side = np.divmod(numbers, 4)
        start, end = as_points(self.corners.reshape(-1, 4, 2)[root[:, None], SIDE_CORNERS[side]]).T
        return Curves.straight(start, end) if self.bends is None else Curves(start, end, self.bends[root, side])

    def sample(self, root: Ints, s: Floats, t: Floats) -> Points:
        """Return the points x + iy, shape (item, a, b), of one grid in [0, 1], shapes (a,) and (b,), in some roots."""
        x, y = self.place(root, np.zeros((len(root), 2), int), s[None], t[None])
        return np.broadcast_to(x + 1j * y, (len(root), len(s), len(t)))

    @cached_property
    def _twist(self) -> Floats:
        c = self.corners
        twist = (c[:, 1, 1] - c[:, 0, 1]) - (c[:, 1, 0] - c[:, 0, 0])
        return np.where(abs(twist) <= 4 * EPS * abs(c).max(axis=(1, 2)), 0.0, twist)

    @cached_property
    def _terms(self) -> list[Points]:
        """For each side, the series with shape (term, root), in which order they are fastest to evaluate."""
        assert self.bends is not None
        counts = 1 + (np.any(self.bends, axis=0) * np.arange(self.bends.shape[2])).max(axis=1)
        return [np.ascontiguousarray(self.bends[:, side, :count].T) for side, count in enumerate(counts)]

    @cached_property
    def _frames(self) -> Floats:
        """The parts of `_frame` for every corner, shape (3, 2, 4*root)."""
        c = self.corners
        parts = c[:, 1:] - c[:, :1], c[:, :, 1:] - c[:, :, :1], self._twist[:, None, None]
        return np.array([np.broadcast_to(part, c.shape).reshape(-1, 2).T for part in parts])

    def _frame(self, root: Ints, anchor: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the two edges at the anchor corner and the twist, each of shape (2, item, 1, 1)."""
        along_s, along_t, twist = self._frames.take(4 * root + 2 * anchor[:, 0] + anchor[:, 1], axis=2)[..., None, None]
        return along_s, along_t, twist

    def place(self, root: Ints, anchor: Ints, s: Floats, t: Floats) -> Pair:
        """Return x and y on tensor grids, each broadcastable to (item, a, b).

        `s`, shape (item, a), and `t`, shape (item, b), are measured from the corner `anchor`, shape (item, 2), so
        that a point keeps its distance to that corner at full relative precision.
        """
        x, y = self.corners[root, anchor[:, 0], anchor[:, 1]].T[:, :, None, None]
        dx, dy = self.displacement(root, anchor, s, t)
        return x + dx, y + dy

    def displacement(self, root: Ints, anchor: Ints, s: Floats, t: Floats) -> Pair:
        """Return the points of `place` less their anchor corners, with no cancellation."""
        across, up = s[:, :, None], t[:, None, :]
        dx, dy = (
            np.asarray(_term(along_s, across) + _term(along_t, up) + _term(twist, across, up))
            for along_s, along_t, twist in zip(*self._frame(root, anchor), strict=True)
        )
        if self.bends is None or not self.curved[root].any():
            return dx, dy
        extra = np.zeros((len(root), s.shape[1], t.shape[1]), complex)
        for side, items, curve, weight in self._bent_sides(root, anchor, s, t):
            extra[items] += _spread(side, bend(*curve), weight)
        return dx + extra.real, dy + extra.imag

    def jacobian(self, root: Ints, anchor: Ints, s: Floats, t: Floats) -> tuple[Pair, Pair]:
        """Return ((dx/ds, dx/dt), (dy/ds, dy/dt)) at the points of `place`, each broadcastable to (item, a, b)."""
        (x_s, x_t), (y_s, y_t) = (
            (along_s + _term(twist, t[:, None, :]), along_t + _term(twist, s[:, :, None]))
            for along_s, along_t, twist in zip(*self._frame(root, anchor), strict=True)
        )
        if self.bends is None or not self.curved[root].any():
            return (x_s, x_t), (y_s, y_t)
        extra = np.zeros((2, len(root), s.shape[1], t.shape[1]), complex)
        for side, items, curve, weight in self._bent_sides(root, anchor, s, t):
            value, slope = bend_and_slope(*curve)
            extra[1 - side // 2, items] += _spread(side, slope, weight)
            extra[side // 2, items] += _spread(side, value, np.array([[1.0 if side % 2 else -1.0]]))
        return (x_s + extra[0].real, x_t + extra[1].real), (y_s + extra[0].imag, y_t + extra[1].imag)

    def _bent_sides(
        self, root: Ints, anchor: Ints, s: Floats, t: Floats
    ) -> Iterator[tuple[int, Ints, tuple[Points, Floats, Floats], Floats]]:
        """Yield a side, the items in which it is curved, the arguments of `bend`, and the weight of that bend."""
        rising = anchor[:, :1] + s, anchor[:, 1:] + t
        falling = (1 - anchor[:, :1]) - s, (1 - anchor[:, 1:]) - t
        for side in range(4):
            items, along = np.flatnonzero(self.curved[root, side]), 1 - side // 2
            if len(items):
                curve = self._terms[side].take(root[items], axis=1).T, rising[along][items], falling[along][items]
                yield side, items, curve, (rising if side % 2 else falling)[1 - along][items]

    def locate(self, x: Floats, y: Floats) -> Located:
        """Return (point, root, anchor, s, t) for every root that holds a point to round-off, ordered by point.

        `point` indexes the flattened `x` and `y`, and `anchor`, shape (item, 2), is the corner nearest in (s, t), from
        which `s` and `t` are measured as in `place`. A point outside, or NaN, does not appear. In 1D `y` is ignored.
        """
        return locate(self, x, y)


def _term(factor: Floats, first: Floats, second: Floats | float = 1.0) -> Floats | float:
    # Leaving out a zero term keeps x and y one-dimensional on rectangles, which makes formulas far cheaper.
    return factor * first * second if factor.any() else 0.0


def _spread(side: int, along: Points, across: Floats) -> Points:
    """Return the tensor product, shape (item, a, b), of values along a side and across it."""
    return across[:, :, None] * along[:, None, :] if side < 2 else along[:, :, None] * across[:, None, :]
