"""A mesh and its fields as the points that a picture needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpadapt._arrays import Floats, Ints, chunks, groups, pair_keys
from hpadapt._discretization.points import Points
from hpadapt._mesh.layout import Layout

_PIXELS = 800  # across the domain


@dataclass(frozen=True, eq=False)
class Surface:
    """Fields on flat pieces so small that they show the true polynomials.

    points : shape (point, 2)
    pieces : shape (piece, 3), or (piece, 2) on an interval
    arrays : name to shape (point,) or (point, component)
    """

    points: Floats
    pieces: Ints
    arrays: dict[str, Floats]

    @classmethod
    def joined(cls, parts: list[tuple[dict[str, Floats], Ints]]) -> "Surface":
        """Join parts that have arrays, "position" among them, and pieces that index those."""
        starts = np.cumsum([0, *(len(arrays["position"]) for arrays, _ in parts)])
        named = {name: np.concatenate([arrays[name] for arrays, _ in parts]) for name in parts[0][0]}
        pieces = np.concatenate([pieces + start for (_, pieces), start in zip(parts, starts, strict=False)])
        return cls(named.pop("position")[:, :2], pieces, named)


@dataclass(frozen=True, eq=False)
class Tiles:
    """The cells of a mesh as polygons.

    halves : shape (cell, direction, point, 2)
        Each cell is cut along a diagonal. A half has a side along its direction, and shows that direction's degree.
    outlines : shape (cell, point, 2)
    degrees : shape (cell, direction)
    origin : shape (2,)
        The point from which these coordinates are measured.
    """

    halves: Floats
    outlines: Floats
    degrees: Ints
    origin: Floats


def intervals(lengths: Floats, degrees: Ints | int) -> Ints:
    """Return how many samples lengths need, as parts of the domain: one per few pixels, and two per visible degree."""
    wanted = np.maximum(_PIXELS * lengths / 4, np.minimum(_PIXELS * lengths, 2 * degrees)).clip(1, _PIXELS)
    return np.ceil(1.5 ** np.ceil(np.log(wanted) / np.log(1.5))).astype(int)  # few distinct counts


def side_points(cells: int, curved: bool) -> Floats:
    """Return the parameters at which the sides are drawn in a mesh of so many cells."""
    return np.linspace(0, 1, int(np.clip(200 / np.sqrt(cells), 4, 16)) + 1 if curved else 2)


def pieces_of(count: int, a: int, b: int) -> Ints:
    """Return the triangles, or for b = 1 the segments, between the points of grids of shape (count, a, b)."""
    index = np.arange(count * a * b).reshape(count, a, b)
    if b == 1:
        return np.stack([index[:, :-1].ravel(), index[:, 1:].ravel()], axis=1)
    quads = np.stack([index[:, :-1, :-1], index[:, 1:, :-1], index[:, 1:, 1:], index[:, :-1, 1:]], axis=-1)
    return quads[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def surface_of(frame: Any) -> Surface:
    """Sample a frame of quadrilaterals or intervals."""
    layout, parts = frame.field.layout, []
    counts = intervals(layout.sizes / layout.roots.diameter, frame.field.degrees)
    if layout.dimension == 1:  # a curve shows more than colours do, and costs little
        counts *= [4, 0]
    for cells in groups(pair_keys(counts)):
        xi, eta = (np.linspace(0, 1, count + 1) for count in counts[cells[0]])
        for some in (cells[part] for part in chunks(len(cells), max(len(xi) * len(eta), frame.field.size**2))):
            parts.append((frame.point_arrays(Points(layout, some, xi, eta)), pieces_of(len(some), len(xi), len(eta))))
    return Surface.joined(parts)


def tiles_of(layout: Layout, degrees: Ints, about: int | None = None) -> Tiles:
    """Return the cells, measured from the root corner nearest to the cell `about`, where no digit is lost."""
    roots, cells = layout.roots, np.arange(len(layout))
    t = side_points(len(layout), bool(roots.curved.any()))
    ones = np.ones_like(t)
    # Round the cell from its first corner, and then along the diagonal; each point is a grid of its own.
    path = np.array([np.r_[t, ones, t[::-1], 0 * t, t], np.r_[0 * t, t, ones, t[::-1], t]]).T
    local = (layout.offset[:, None] + layout.width[:, None] * path).reshape(-1, 2)
    each = np.repeat(cells, len(path))
    shifts = roots.displacement(layout.root[each], layout.anchor[each], local[:, :1], local[:, 1:])
    corners = roots.corners[layout.root, layout.anchor[:, 0], layout.anchor[:, 1]]
    origin = np.zeros(2) if about is None else corners[about]
    points = np.stack(shifts, axis=-1).reshape(len(cells), -1, 2) + (corners - origin)[:, None]
    lower, upper, diagonal = np.split(points, [2 * len(t), 4 * len(t)], axis=1)
    halves = np.stack([np.hstack([lower, diagonal[:, ::-1]]), np.hstack([upper, diagonal])], axis=1)
    return Tiles(halves, points[:, : 4 * len(t)], degrees, origin)
