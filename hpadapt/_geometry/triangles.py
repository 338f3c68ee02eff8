"""The Delaunay triangulation of points, at any ratio of scales."""

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._geometry.plane import Points, arrow_keys, as_points, as_xy, cross, edges_of, find


def delaunay(points: Points) -> Ints:
    """Return the counter-clockwise triangles, shape (triangle, 3), of distinct points.

    SciPy's triangulation loses features below 1e-7 of the whole. Shapely's keeps them, but now and then leaves an
    edge that is not Delaunay, so Lawson's flips finish it.
    """
    import shapely

    triangles = numbered(points, shapely.delaunay_triangles(shapely.linestrings(as_xy(points))))
    # They all have the same sense, which a flat one on collinear points would not tell by itself.
    a, b, c = points[triangles.T]
    triangles = triangles if cross(b - a, c - a).sum() > 0 else triangles[:, ::-1]
    while True:
        pairs, quads = neighbours(triangles)
        a, b, c, d = points[quads.T]
        wrong = np.flatnonzero(subtended(a, c, b) + subtended(a, c, d) > np.pi + 1e-6)
        if not len(wrong):
            return triangles
        # A triangle takes part in one flip at a time. Shuffled ranks let many edges of a fan win at once.
        claim, rank = np.full(len(triangles), -1), np.random.default_rng(0).permutation(len(wrong))[:, None]
        np.maximum.at(claim, pairs[wrong], rank)
        flips = wrong[(claim[pairs[wrong]] == rank).all(axis=1)]
        triangles[pairs[flips]] = quads[flips][:, [[0, 1, 3], [1, 2, 3]]]


def numbered(points: Points, collection: object) -> Ints:
    """Return a shapely collection of triangles on `points` as point numbers."""
    import shapely

    order, corners = np.argsort(points), as_points(shapely.get_coordinates(collection)).reshape(-1, 4)[:, :3]
    return order[np.searchsorted(points[order], corners)]


def neighbours(triangles: Ints) -> tuple[Ints, Ints]:
    """Return the pairs of triangles with a common edge, and their unions with that edge from corner 0 to corner 2."""
    edges = edges_of(triangles).reshape(-1, 2)
    twin = find(arrow_keys(edges), arrow_keys(edges[:, ::-1]))
    pairs = np.c_[np.arange(len(twin)), twin][twin > np.arange(len(twin))]
    return pairs // 3, triangles[pairs[:, :, None] // 3, (pairs[:, :, None] + [1, 2]) % 3].reshape(-1, 4)


def subtended(start: Points, end: Points, apex: Points) -> Floats:
    """Return the angle under which a segment is seen from `apex`."""
    return abs(np.angle((start - apex) * (end - apex).conj()))
