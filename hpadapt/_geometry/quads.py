"""Root cells from numbered points and quadrilaterals."""

from collections.abc import Callable, Mapping

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints, chunks
from hpadapt._errors import InputError
from hpadapt._geometry.plane import Points, as_points, cross, edge_keys, spot
from hpadapt._geometry.roots import Contacts, Roots

# The start and the end of each side, as places in a counter-clockwise quadrilateral.
SIDE_ENDS = np.array([[0, 3], [1, 2], [0, 1], [3, 2]])
# Whether a side has its cell on the left.
FORWARD = np.array([False, True, True, False])


def roots_from_quads(
    points: Floats,
    quads: Ints,
    *,
    boundaries: Mapping[str, Ints] | None = None,
    regions: Mapping[str, Bools] | None = None,
    bends: Callable[[Ints], Points] | None = None,
) -> Roots:
    """Return one root per quadrilateral. Cells touch where they share two point numbers.

    points : shape (point, 2)
    quads : shape (cell, 4)
        Point numbers round each cell, in either sense. A root's s is the direction nearest to +x.
    boundaries : name to shape (edge, 2)
    regions : name to shape (cell,)
    bends
        Gives the series, shape (edge, term), of the curves between pairs of point numbers, shape (edge, 2).
    """
    points = np.asarray(points, float)
    quads = upright(as_points(points), np.asarray(quads))
    ends = quads[:, SIDE_ENDS]
    contacts, clashes = _shared_sides(ends.reshape(-1, 2))
    keys = edge_keys(ends)
    named = {name: np.isin(keys, edge_keys(np.asarray(edges))) for name, edges in (boundaries or {}).items()}
    series = None if bends is None else bends(ends.reshape(-1, 2)).reshape(len(quads), 4, -1)
    roots = Roots(points[quads[:, [[0, 3], [1, 2]]]], contacts, named, dict(regions or {}), bends=series)
    refuse_folds(roots)
    if len(clashes):
        start, end = as_points(points[clashes[0]])
        raise InputError(f"cells overlap along the edge from {spot(start)} to {spot(end)}; remove or mend one of them")
    return roots


def counter_clockwise(points: Points, cells: Ints) -> Ints:
    """Return cells, shape (cell, corner), with the clockwise ones reversed."""
    corners = points[cells] - points[cells[:, :1]]
    return np.where(cross(corners[:, :-1], corners[:, 1:]).sum(axis=1, keepdims=True) < 0, cells[:, ::-1], cells)


def upright(points: Points, quads: Ints) -> Ints:
    """Turn cells counter-clockwise, and start each at the corner from which s runs most nearly along +x."""
    quads = counter_clockwise(points, quads)
    a, b, c, d = points[quads.T]
    s, t = (b - a) + (c - d), (d - a) + (c - b)
    s_x, t_x = s.real * abs(t), t.real * abs(s)
    first = np.argmax([s_x, t_x, -s_x, -t_x], axis=0)
    return np.take_along_axis(quads, (first[:, None] + np.arange(4)) % 4, axis=1)


def determinants(roots: Roots, root: Ints, grid: Floats) -> Floats:
    """Return the Jacobian determinant, shape (item, a, a), on a grid of shape (a,) in both directions."""
    (x_s, x_t), (y_s, y_t) = roots.jacobian(root, np.zeros((len(root), 2), int), grid[None], grid[None])
    return np.broadcast_to(x_s * y_t - x_t * y_s, (len(root), len(grid), len(grid)))


def refuse_folds(roots: Roots, remedy: str = "move that point, or list the corners in order round the cell") -> None:
    """Raise an error at the first place where a Jacobian is not positive."""
    curved = np.any(roots.curved, axis=1)
    # On a straight cell the determinant is linear, so the corners decide.
    for chosen, grid in (
        (np.flatnonzero(~curved), np.array([0.0, 1.0])),
        (np.flatnonzero(curved), np.linspace(0, 1, 13)),
    ):
        for part in chunks(len(chosen), len(grid) ** 2):
            folds = np.argwhere(~(determinants(roots, chosen[part], grid) > 0))
            if len(folds):
                root, (i, j) = chosen[part][folds[:1, 0]], folds[0, 1:]
                corners = ", ".join(map(spot, as_points(roots.corners[root[0], [0, 1, 1, 0], [0, 0, 1, 1]])))
                fault = "is folded by its curved sides" if curved[root[0]] else "is folded or not convex"
                place = spot(roots.sample(root, grid, grid)[0, i, j])
                raise InputError(f"the cell with corners {corners} {fault} at {place}; {remedy}")


def _shared_sides(ends: Ints) -> tuple[Contacts, Ints]:
    """Pair the sides, shape (side, 2), that have the same two points. Also return edges with two cells on one hand."""
    keys = edge_keys(ends)
    order = np.argsort(keys, kind="stable")
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = np.stack([order[twins], order[twins + 1]], axis=1)
    opposed = ends[pairs[:, 0], 0] != ends[pairs[:, 1], 0]
    clash = (FORWARD[pairs[:, 0] % 4] == FORWARD[pairs[:, 1] % 4]) != opposed
    clash[1:] |= np.diff(twins) == 1
    spans = np.tile([0.0, 1.0], (len(pairs), 2, 1))
    spans[opposed, 1] = 1.0, 0.0
    return Contacts(pairs // 4, pairs % 4, spans), ends[pairs[clash, 0]]
