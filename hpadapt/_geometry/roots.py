"""The starting quadrilaterals, each the image of the unit square (s, t).

Sides are numbered 0: s = 0, 1: s = 1, 2: t = 0, 3: t = 1. A side's parameter is the other coordinate, rising.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints
from hpadapt._geometry.locate import Located, locate

Pair = tuple[Floats, Floats]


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
    """

    corners: Floats
    contacts: Contacts
    boundaries: Mapping[str, Bools] = field(default_factory=dict)
    regions: Mapping[str, Bools] = field(default_factory=dict)
    degrees: Ints | None = None
    dimension: int = 2
    axisymmetric: bool = False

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
        return np.hstack(
            [self.corners.min(axis=(1, 2)) - self.tolerance, self.corners.max(axis=(1, 2)) + self.tolerance]
        )

    @cached_property
    def tree(self) -> Any:
        """A shapely search tree of `boxes`."""
        import shapely

        return shapely.STRtree(shapely.box(*self.boxes.T))

    @cached_property
    def affine(self) -> Bools:
        """Which roots are straight parallelograms, shape (root,)."""
        return ~self._twist.any(axis=1)

    @cached_property
    def _twist(self) -> Floats:
        c = self.corners
        twist = (c[:, 1, 1] - c[:, 0, 1]) - (c[:, 1, 0] - c[:, 0, 0])
        return np.where(abs(twist) <= 4 * EPS * abs(c).max(axis=(1, 2)), 0.0, twist)

    def _frame(self, root: Ints, anchor: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the two edges at the anchor corner and the twist, each of shape (2, item, 1, 1)."""
        c, i, j = self.corners, anchor[:, 0], anchor[:, 1]
        parts = c[root, 1, j] - c[root, 0, j], c[root, i, 1] - c[root, i, 0], self._twist[root]
        along_s, along_t, twist = (part.T[:, :, None, None] for part in parts)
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
        s, t = s[:, :, None], t[:, None, :]
        dx, dy = (
            np.asarray(_term(along_s, s) + _term(along_t, t) + _term(twist, s, t))
            for along_s, along_t, twist in zip(*self._frame(root, anchor), strict=True)
        )
        return dx, dy

    def jacobian(self, root: Ints, anchor: Ints, s: Floats, t: Floats) -> tuple[Pair, Pair]:
        """Return ((dx/ds, dx/dt), (dy/ds, dy/dt)) at the points of `place`, each broadcastable to (item, a, b)."""
        s, t = s[:, :, None], t[:, None, :]
        of_x, of_y = (
            (along_s + _term(twist, t), along_t + _term(twist, s))
            for along_s, along_t, twist in zip(*self._frame(root, anchor), strict=True)
        )
        return of_x, of_y

    def locate(self, x: Floats, y: Floats) -> Located:
        """Return (point, root, anchor, s, t) for every root that holds a point to round-off, ordered by point.

        `point` indexes the flattened `x` and `y`, and `anchor`, shape (item, 2), is the corner nearest in (s, t), from
        which `s` and `t` are measured as in `place`. A point outside, or NaN, does not appear. In 1D `y` is ignored.
        """
        return locate(self, x, y)


def _term(factor: Floats, first: Floats, second: Floats | float = 1.0) -> Floats | float:
    # Leaving out a zero term keeps x and y one-dimensional on rectangles, which makes formulas far cheaper.
    return factor * first * second if factor.any() else 0.0
