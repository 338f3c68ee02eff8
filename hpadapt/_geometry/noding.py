"""Cutting curves where they cross or touch, so that they meet only at their ends."""

import numpy as np

from hpadapt._arrays import Floats, Ints, groups
from hpadapt._geometry.curves import Curves
from hpadapt._geometry.plane import Points, as_xy, cross, edge_keys
from hpadapt._geometry.shapes import polyline
from hpadapt._sparse import clusters

Cuts = tuple[Ints, Floats, Points]  # the curve, the parameter on it, and the point


def noded(curves: Curves, tolerance: float) -> tuple[Points, Ints, Curves, Ints]:
    """Return the nodes, and for each piece in order along the curves its two nodes, its curve and its parent.

    Of points within `tolerance` of each other, the one on the earliest curve is kept.
    """
    import shapely

    tips = (
        np.repeat(np.arange(len(curves)), 2),
        np.tile([0.0, 1.0], len(curves)),
        np.c_[curves.start, curves.end].ravel(),
    )
    found = tips, _touches(curves, tips[2], tolerance), _crossings(curves, tolerance)
    parent, u, points = (np.concatenate(column) for column in zip(*found, strict=True))
    dots = shapely.points(as_xy(points))
    label = clusters(shapely.STRtree(dots).query(dots, "dwithin", tolerance).T, len(points))
    first, node = np.unique(np.unique(label, return_index=True)[1][label], return_inverse=True)
    # One cut per curve and node; the tips come first, and so keep their exact parameters.
    cuts = np.unique(parent * len(first) + node, return_index=True)[1]
    cuts = cuts[np.lexsort((u[cuts], parent[cuts]))]
    pairs = np.c_[cuts[:-1], cuts[1:]][np.diff(parent[cuts]) == 0]
    nodes, ends, parents = points[first], node[pairs], parent[pairs[:, 0]]
    return nodes, ends, Curves(nodes[ends[:, 0]], nodes[ends[:, 1]], curves[parents].part(*u[pairs.T]).series), parents


def originals(pieces: Curves, ends: Ints, tolerance: float) -> Ints:
    """Return for each piece the first one that runs along the same line."""
    original = np.arange(len(pieces))
    for alike in groups(edge_keys(ends)):
        for k in range(1, len(alike)):
            earlier, middle = pieces[alike[:k]], np.repeat(pieces[alike[k : k + 1]].at(0.5), k)
            same = abs(earlier.at(earlier.nearest(middle)) - middle) <= 4 * tolerance
            if same.any():
                original[alike[k]] = original[alike[same.argmax()]]
    return original


def _touches(curves: Curves, points: Points, tolerance: float) -> Cuts:
    import shapely

    point, curve = shapely.STRtree(curves.boxes(tolerance)).query(shapely.points(as_xy(points)))
    u = curves[curve].nearest(points[point])
    on = abs(curves[curve].at(u) - points[point]) <= tolerance
    return curve[on], u[on], points[point[on]]


def _crossings(curves: Curves, tolerance: float) -> Cuts:
    """Find where the stand-in chords cross, and move those points onto the curves by Newton's method."""
    import shapely

    curve, low, high = polyline(curves)
    chords = shapely.linestrings(as_xy(np.c_[curves[curve].at(low), curves[curve].at(high)]))
    pairs = shapely.STRtree(chords).query(chords, predicate="intersects")
    pairs = pairs[:, curve[pairs[0]] < curve[pairs[1]]]
    first, second, u = curves[curve[pairs[0]]], curves[curve[pairs[1]]], (low + high)[pairs] / 2
    for _ in range(12):
        a, b, miss = first.tangent(u[0]), second.tangent(u[1]), second.at(u[1]) - first.at(u[0])
        sine = abs(cross(a, b)) / abs(a * b)
        u = (u + np.stack([cross(miss, b), cross(miss, a)]) / np.where(sine > 1e-9, cross(a, b), np.inf)).clip(0, 1)
    # A crossing that an end of either curve explains is a touch.
    clearance = (np.minimum(u, 1 - u) * abs(np.stack([a, b]))).min(axis=0) * sine
    real = (abs(miss) <= tolerance) & (clearance > tolerance) & (sine > 1e-4 * (first.curved | second.curved))
    return curve[pairs[:, real]].ravel(), u[:, real].ravel(), np.tile(first.at(u[0])[real], 2)
