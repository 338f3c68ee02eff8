"""Triangles for a plane mesh: those of its file, or else a conforming cut of its quadrilaterals."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from hpadapt._arrays import EPS, Floats, Ints, ragged
from hpadapt._errors import InputError
from hpadapt._geometry.curves import NODES, Curves, fit
from hpadapt._geometry.plane import as_points, as_xy, edge_keys
from hpadapt._geometry.quads import counter_clockwise
from hpadapt._mesh.layout import Layout
from hpadapt._mesh.simplices.shapes import edges, sides
from hpadapt._mesh.simplices.start import Start

_SQUARE = np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]])  # corner 2*i + j
_HALVES = np.array([[[0, 2, 1], [3, 1, 2]], [[2, 3, 0], [1, 0, 3]]])  # by diagonal


def own_triangles(layout: Layout) -> Start | None:
    """Return the cells of the mesh's file, if it has triangles and they conform. Its quadrilaterals are halved."""
    patch, roots = layout.roots.patch, layout.roots
    if patch is None or not len(patch.triangles) or len(layout) > len(roots):
        return None
    quads = counter_clockwise(patch.points, patch.quads)
    turned = (patch.angles(quads).argmax(axis=1)[:, None] + np.arange(4)) % 4  # the widest corner is cut
    quads, count = np.take_along_axis(quads, turned, axis=1), len(patch.triangles)
    cells = np.r_[patch.triangles, quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]]
    parent = np.r_[np.arange(count + len(quads)), count + np.arange(len(quads))]
    used, numbers = np.unique(cells, return_inverse=True)
    keys, series = edge_keys(cells[:, sides(2)]), patch.curves(cells[:, edges(2)]).series
    start = Start(
        as_xy(patch.points[used]),
        numbers.reshape(-1, 3),
        {name: np.isin(keys, edge_keys(named)) for name, named in patch.boundaries.items()},
        {name: members[parent] for name, members in patch.regions.items()},
        as_xy(series).reshape(len(cells), 3, -1, 2) if series.any() else None,
        roots.axisymmetric,
    )
    # A hanging node would open the side that it lies on.
    outline = _length(patch.curves(cells[:, sides(2)][start.on_boundary]))
    closed = outline <= (1 + 1e-11) * _length(roots.curves(np.flatnonzero(layout.topology.on_boundary)))
    return start if closed and not len(start.folded()) else None


def _length(curves: Curves) -> float:
    nodes, weights = leggauss(24)
    return float((abs(curves.slopes((nodes + 1) / 2)) @ weights).sum() / 2)


def triangulated(layout: Layout) -> tuple[Start, Ints, Ints]:
    """Cut quadrilaterals into triangles that fill them exactly.

    Also return the quadrilateral of each triangle, and the side of that on which each of its sides lies, or -1.
    """
    parent = np.arange(len(layout))
    for _ in range(4):
        start, cell, side = _cut(layout)
        # Two sides with the same two vertices, as along a short crack, would be taken for one.
        sealed = (layout.topology.on_boundary[cell[:, None], side] & (side >= 0)) != start.on_boundary
        if not len(faulty := np.union1d(start.folded(), np.flatnonzero(sealed.any(axis=1)))):
            return start, parent[cell], side
        quarters = [(0, 0, 0.5), (0, 1, 0.5), (1, 1, 0.5)]
        layout, coarser = layout.cut((k, quarters) for k in range(len(layout)))
        parent = parent[coarser]
    place = start.describe(start.centers[faulty[0]])
    raise InputError(f"the curved cell at {place} cannot be cut into triangles; give the domain more cells")


def _cut(layout: Layout) -> tuple[Start, Ints, Ints]:
    cell, local, numbers = _triangles(layout)
    used, first, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    points = _placed(layout, cell[first // 3], local.reshape(-1, 2)[first])
    ends, side = local[:, sides(2)], np.full((len(cell), 3), -1)
    for k in range(4):
        side[(ends[..., k // 2] == k % 2).all(axis=2)] = k
    start = Start(
        points.reshape(len(used), 2),
        numbers.reshape(-1, 3),
        {name: layout.boundaries[name][layout.origin[cell, None], side] & (side >= 0) for name in layout.boundaries},
        {name: layout.region(name)[cell] for name in layout.regions},
        _bends(layout, cell, local),
        layout.axisymmetric,
    )
    return start, cell, side


def _placed(layout: Layout, cells: Ints, local: Floats) -> Floats:
    """Return the positions, shape (item, 2), of one point in each of some cells."""
    x, y = layout.place(cells, local[:, :1], local[:, 1:])
    return np.c_[x.ravel(), y.ravel()]


def _triangles(layout: Layout) -> tuple[Ints, Floats, Ints]:
    """Return each triangle's cell, its vertices' coordinates there, shape (triangle, 3, 2), and their numbers."""
    vertices, (owner, hanging, numbers) = layout.topology.vertices.reshape(-1, 4), _hanging_nodes(layout)
    plain, fanned = np.setdiff1d(np.arange(len(layout)), owner), np.unique(owner)
    corners = as_points(_placed(layout, np.repeat(plain, 4), np.tile(_SQUARE, (len(plain), 1)))).reshape(-1, 4)
    shorter = abs(corners[:, 3] - corners[:, 0]) < (1 - 1e-9) * abs(corners[:, 2] - corners[:, 1])
    halves, cell = _HALVES[shorter.astype(int)].reshape(-1, 3), np.repeat(plain, 2)
    # A cell with hanging nodes becomes a fan round its midpoint.
    owner, rim = np.r_[owner, np.repeat(fanned, 4)], np.r_[hanging, np.tile(_SQUARE, (len(fanned), 1))]
    order = np.lexsort([np.angle(as_points(rim - 0.5)), owner])
    owner, rim, numbers = owner[order], rim[order], np.r_[numbers, vertices[fanned].ravel()][order]
    counts = np.bincount(owner)
    place = ragged(counts)[1]
    following = np.arange(len(owner)) - place + (place + 1) % counts[owner]
    return (
        np.r_[cell, owner],
        np.r_[_SQUARE[halves], np.stack([rim, rim[following], np.full_like(rim, 0.5)], axis=1)],
        np.r_[vertices[cell[:, None], halves], np.c_[numbers, numbers[following], vertices.max() + 1 + owner]],
    )


def _hanging_nodes(layout: Layout) -> tuple[Ints, Floats, Ints]:
    """Return the vertices inside sides: the cell, the coordinates in it, shape (node, 2), and the vertex's number."""
    numbers, side, along = layout.topology.hanging
    local = np.where((side % 4 < 2)[:, None], np.c_[side % 2, along], np.c_[along, side % 2])
    once = np.unique(np.c_[side, numbers], axis=0, return_index=True)[1]
    return side[once] // 4, local[once], numbers[once]


def _bends(layout: Layout, cell: Ints, local: Floats) -> Floats | None:
    """Return the series of the triangles' edges in curved cells, as `Start` holds them."""
    curved = np.flatnonzero(np.any(layout.roots.curved, axis=1)[layout.root[cell]])
    if not len(curved):
        return None
    ends = local[curved][:, edges(2), None]
    along = ends[:, :, 0] + NODES[:, None] * (ends[:, :, 1] - ends[:, :, 0])
    values = as_points(_placed(layout, np.repeat(cell[curved], 3 * len(NODES)), along.reshape(-1, 2)))
    series = fit(values.reshape(-1, len(NODES)), 8 * EPS * abs(values).max())
    bends = np.zeros((len(cell), 3, series.shape[1], 2))
    bends[curved] = as_xy(series).reshape(len(curved), 3, -1, 2)
    return bends
