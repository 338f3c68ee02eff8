"""Root cells from numbered points and quadrilaterals."""

from collections.abc import Mapping

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._errors import InputError
from hpadapt._geometry.roots import Contacts, Roots

# The start and the end of each side, as places in a counter-clockwise quadrilateral.
SIDE_ENDS = np.array([[0, 3], [1, 2], [0, 1], [3, 2]])


def cross(a: Floats, b: Floats) -> Floats:
    """Return the cross product of plane vectors, shape (..., 2)."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def spot(point: Floats) -> str:
    """Return a point as an error message shows it."""
    return f"({point[0] + 0.0:.8g}, {point[1] + 0.0:.8g})"


def edge_keys(ends: Ints) -> Ints:
    """Return one integer per pair of point numbers, shape (..., 2), whatever their order."""
    return ends.min(axis=-1).astype(np.int64) << 32 | ends.max(axis=-1)


def roots_from_quads(
    points: Floats,
    quads: Ints,
    *,
    boundaries: Mapping[str, Ints] | None = None,
    regions: Mapping[str, Bools] | None = None,
) -> Roots:
    """Return one root per quadrilateral. Cells touch where they share two point numbers.

    points : shape (point, 2)
    quads : shape (cell, 4)
        Point numbers round each cell, in either sense. A root's s is the direction nearest to +x.
    boundaries : name to shape (edge, 2)
    regions : name to shape (cell,)
    """
    points = np.asarray(points, float)
    quads = _upright(points, np.asarray(quads))
    _refuse_folds(points[quads])
    ends = quads[:, SIDE_ENDS]
    keys = edge_keys(ends)
    named = {name: np.isin(keys, edge_keys(np.asarray(edges))) for name, edges in (boundaries or {}).items()}
    return Roots(points[quads[:, [[0, 3], [1, 2]]]], _shared_sides(points, ends), named, dict(regions or {}))


def _upright(points: Floats, quads: Ints) -> Ints:
    """Turn cells counter-clockwise, and start each at the corner from which s runs most nearly along +x."""
    a, b, c, d = points[quads.T]
    quads = np.where((cross(c - a, d - b) < 0)[:, None], quads[:, ::-1], quads)
    a, b, c, d = points[quads.T]
    s, t = (b - a) + (c - d), (d - a) + (c - b)
    s_x, t_x = s[:, 0] * np.hypot(*t.T), t[:, 0] * np.hypot(*s.T)
    first = np.argmax([s_x, t_x, -s_x, -t_x], axis=0)
    return np.take_along_axis(quads, (first[:, None] + np.arange(4)) % 4, axis=1)


def _refuse_folds(corners: Floats) -> None:
    edges = np.roll(corners, -1, axis=1) - corners
    folded = np.argwhere(~(cross(np.roll(edges, 1, axis=1), edges) > 0))
    if len(folded):
        raise InputError(
            f"the cell with corners {', '.join(map(spot, corners[folded[0, 0]]))} is folded or not convex at "
            f"{spot(corners[tuple(folded[0])])}; move that point, or list the corners in order round the cell"
        )


def _shared_sides(points: Floats, ends: Ints) -> Contacts:
    """Pair the sides, shape (cell, 4, 2), that have the same two points."""
    ends = ends.reshape(-1, 2)
    keys = edge_keys(ends)
    order = np.argsort(keys, kind="stable")
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = np.stack([order[twins], order[twins + 1]], axis=1)
    opposed = ends[pairs[:, 0], 0] != ends[pairs[:, 1], 0]
    on_left = np.isin(pairs % 4, (1, 2))
    clash = (on_left[:, 0] == on_left[:, 1]) != opposed
    clash[1:] |= np.diff(twins) == 1
    if clash.any():
        start, end = points[ends[pairs[clash][0, 0]]]
        raise InputError(f"cells overlap along the edge from {spot(start)} to {spot(end)}; remove or mend one of them")
    spans = np.tile([0.0, 1.0], (len(pairs), 2, 1))
    spans[opposed, 1] = 1.0, 0.0
    return Contacts(pairs // 4, pairs % 4, spans)
