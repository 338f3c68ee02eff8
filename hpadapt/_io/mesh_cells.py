"""The plane cells of a meshio mesh, with their curved edges."""

import re
import warnings
from dataclasses import replace
from math import isqrt

import meshio
import numpy as np
from meshio._common import num_nodes_per_cell
from numpy.polynomial.chebyshev import chebvander

from hpadapt._arrays import EPS, Floats, Ints
from hpadapt._errors import InputError, InputWarning
from hpadapt._geometry.curves import NODES, fit
from hpadapt._geometry.patches import Patch
from hpadapt._geometry.plane import Points, as_points, as_xy, cross, edges_of, spot
from hpadapt._geometry.triangles import numbered
from hpadapt._sparse import clusters

_INCOMPLETE = {"triangle7": 2, "quad8": 2}


def plane_cells(mesh: meshio.Mesh) -> tuple[Patch, Ints]:
    """Return the 2D cells as a patch without names.

    Also return pairs, shape (pair, 2), of a cell of the patch and a 2D cell of the file, counted through its blocks.
    A cell that the file lists twice is kept once, and a polygon becomes several triangles.
    """
    blocks = _plane_blocks(mesh)
    points = _in_plane(mesh.points, np.unique(np.concatenate([block.data.ravel() for block in blocks])))
    patch = Patch(points, np.zeros((0, 3), int), np.zeros((0, 4), int))
    found: dict[int, list[Ints]] = {3: [np.zeros((0, 4), int)], 4: [np.zeros((0, 5), int)]}
    first = 0
    for block in blocks:
        nodes, edges = _corners_and_edges(block)
        patch = _with_bends(patch, edges)
        for cells in _simple_cells(points, nodes, first):
            found[cells.shape[1] - 1].append(cells)
        first += len(nodes)
    for block in mesh.cells:
        if block.type == "VTK_LAGRANGE_CURVE":
            patch = _with_bends(patch, block.data[:, [0, *range(2, block.data.shape[1]), 1]])
    (triangles, of_triangles), (quads, of_quads) = (_distinct(np.concatenate(found[k])) for k in (3, 4))
    return replace(patch, triangles=triangles, quads=quads), np.r_[
        of_triangles, of_quads + np.array([len(triangles), 0])
    ]


def _plane_blocks(mesh: meshio.Mesh) -> list[meshio.CellBlock]:
    blocks = [block for block in mesh.cells if len(block)]
    for block in blocks:
        if block.data.ndim != 2 or block.data.shape[1] < max(block.dim + 1, num_nodes_per_cell.get(block.type, 0)):
            raise InputError(f"a {block.type} cell lacks some of its points; write the file again")
        if np.ndim(mesh.points) != 2 or block.data.min() < 0 or block.data.max() >= len(mesh.points):
            raise InputError(f"a {block.type} cell uses a point that is not defined; write the file again")
    if not any(block.dim == 2 for block in blocks):
        kinds = " and ".join(sorted({block.type for block in blocks}))
        raise InputError(
            f"it has no 2D cells{f', only cells of type {kinds}' * bool(kinds)}; mesh the surface, and in Gmsh "
            "put it in a physical group if any curve is in one"
        )
    return [meshio.CellBlock(block.type, block.data.astype(int)) for block in blocks if block.dim == 2]


def _in_plane(points: Floats, used: Ints) -> Points:
    """Return coordinates in the plane of the points `used`."""
    points = np.asarray(points, float)
    if points.shape[1] not in (2, 3):
        raise InputError(f"its points have shape {points.shape}; give two or three coordinates for each")
    if not (sane := (abs(points[used]) < 1e100).all(axis=1)).all():
        raise InputError(f"a cell uses the point {tuple(points[used[~sane][0]].tolist())}; give finite coordinates")
    points = np.where(abs(points) < 1e100, points, 0.0)
    widths = np.ptp(points[used], axis=0)
    if points.shape[1] == 2 or widths[2] <= 1e-6 * widths[:2].min():
        return as_points(points)
    if widths.min() <= 1e-6 * np.median(widths):
        kept = np.delete(np.arange(3), widths.argmin())
        meaning, axes = "its {} and {} are taken as x and y".format(*np.array(list("xyz"))[kept]), np.eye(3)[kept]
    else:
        centred = points[used] - points[used].mean(axis=0)
        normal = np.linalg.svd(centred, full_matrices=False)[2][-1]
        if (height := abs(centred @ normal)).max() > 1e-5 * widths.max():
            place = ", ".join(f"{value:.6g}" for value in points[used[height.argmax()]])
            raise InputError(
                f"it is not flat: ({place}) is {height.max():.3g} off the nearest plane; give a plane mesh"
            )
        normal *= np.copysign(1, normal[2])
        first = np.cross([0, 1, 0], normal) / np.hypot(normal[0], normal[2])
        axes = np.array([first, np.cross(normal, first)])
        meaning = "x and y are measured along {} and {}".format(*(tuple(axis.tolist()) for axis in axes.round(6) + 0.0))
    warnings.warn(f"the mesh is not parallel to the plane z = 0, so {meaning}", InputWarning, stacklevel=2)
    return as_points(points @ axes.T)


def _corners_and_edges(block: meshio.CellBlock) -> tuple[Ints, Ints]:
    """Return the corners, shape (cell, corner), and the nodes along each edge, shape (edge, degree + 1)."""
    nodes, count = block.data, block.data.shape[1]
    if re.match("triangle|VTK_LAGRANGE_TRIANGLE", block.type):
        corners, degree = 3, (isqrt(8 * count + 1) - 3) // 2
    elif re.match("quad|VTK_LAGRANGE_QUADRILATERAL", block.type):
        corners, degree = 4, isqrt(count) - 1
    elif block.type.startswith("polygon"):
        corners, degree = count, 1
    else:
        raise InputError(f"cells of type {block.type} cannot be read; write triangles or quadrilaterals")
    degree = _INCOMPLETE.get(block.type, degree)
    if block.type == "VTK_LAGRANGE_QUADRILATERAL" and (degree + 1) ** 2 != count:
        raise InputError(f"a Lagrange cell with {count} nodes has two different degrees; write it with equal ones")
    inner = nodes[:, corners : corners * degree].reshape(len(nodes), corners, degree - 1).copy()
    if block.type == "VTK_LAGRANGE_QUADRILATERAL":  # its last two edges run against the boundary
        inner[:, 2:] = inner[:, 2:, ::-1]
    ends = edges_of(nodes[:, :corners])
    return nodes[:, :corners], np.concatenate([ends[..., :1], inner, ends[..., 1:]], axis=2).reshape(-1, degree + 1)


def _with_bends(patch: Patch, edges: Ints) -> Patch:
    """Add the curves through equispaced nodes, shape (edge, node).

    An edge whose nodes lie on its chord is straight however they are spaced, as in a quarter-point element.
    """
    degree = edges.shape[1] - 1
    if degree < 2:
        return patch
    start = patch.points[edges[:, :1]]
    offsets = patch.points[edges] - start
    length = abs(offsets[:, -1:])
    curved = (abs(cross(offsets[:, -1:], offsets)) > length * (1e-10 * length + 16 * EPS * abs(start))).any(axis=1)
    resample = chebvander(2 * NODES - 1, degree) @ np.linalg.inv(chebvander(np.linspace(-1, 1, degree + 1), degree))
    return patch.with_curves(edges[curved][:, [0, -1]], fit(offsets[curved] @ resample.T)[:, : degree - 1])


def _simple_cells(points: Points, corners: Ints, first: int) -> list[Ints]:
    """Return arrays of triangles or quadrilaterals; a last column holds the file's cell, counted from `first`."""
    number = first + np.arange(len(corners))
    if corners.shape[1] > 4:
        parts = [_triangles_of(points, polygon) for polygon in corners]
        return [np.c_[np.concatenate(parts), np.repeat(number, [len(part) for part in parts])]]
    fresh = corners != np.roll(corners, 1, axis=1)
    collapsed = (fresh.sum(axis=1) == 3) & (corners.shape[1] == 4)  # a triangle written as a quadrilateral
    triangles = corners[collapsed][fresh[collapsed]].reshape(-1, 3)
    return [np.c_[corners, number][~collapsed], np.c_[triangles, number[collapsed]]]


def _triangles_of(points: Points, polygon: Ints) -> Ints:
    import shapely

    outline = shapely.Polygon(as_xy(points[polygon]))
    if not outline.is_valid:
        raise InputError(f"the polygonal cell at {spot(points[polygon[0]])} crosses itself; list its corners in order")
    return polygon[numbered(points[polygon], shapely.constrained_delaunay_triangles(outline))]


def _distinct(rows: Ints) -> tuple[Ints, Ints]:
    """Drop repeated cells from rows as in `_simple_cells`. Return the cells, and pairs as in `plane_cells`."""
    corners = np.sort(rows[:, :-1], axis=1)
    order = np.lexsort(corners.T)
    label = clusters(np.c_[order[:-1], order[1:]][~np.diff(corners[order], axis=0).any(axis=1)], len(rows))
    return rows[np.unique(label, return_index=True)[1], :-1], np.c_[label, rows[:, -1]]
