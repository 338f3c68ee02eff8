"""Delaunay refinement of a drawing into well-shaped triangles and quadrilaterals.

This is Ruppert's algorithm with the off-centres of Üngör, inserting many points per round. Two triangles that make a
good quadrilateral are left alone however slender they are, so that a thin part needs few cells.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._errors import InputError
from hpadapt._geometry.drawing import Drawing
from hpadapt._geometry.patches import Patch
from hpadapt._geometry.plane import Points, arrow_keys, as_xy, cross, dot, edge_keys, edges_of, find, spot
from hpadapt._geometry.scaffold import Scaffold
from hpadapt._geometry.triangles import delaunay, neighbours, subtended

_SMALLEST, _LARGEST = np.radians([26, 125])  # angles of a triangle
_SKEW = np.radians(48)  # of a quadrilateral's angles from a right angle
_TILT = np.radians(23)  # of a curve against its chord
_ASPECT = 4  # of a quadrilateral that does not span a thin part
_ROUNDS = 200
_MOST_POINTS = 200_000


@dataclass(frozen=True, eq=False)
class _Cells:
    """The cells of one round: the triangles that are left in `patch` found no partner.

    banks : shape (cell,), triangles first
    segment : shape (triangle, 3)
        The segment along the edge from each corner to the next, or -1.
    """

    patch: Patch
    banks: Ints
    segment: Ints


def triangulated(drawing: Drawing, size: float) -> tuple[Patch, Ints]:
    """Return cells with edges of about `size` at most, and the edges, shape (edge, 2), that lie on the drawing."""
    scaffold = Scaffold.of(drawing)
    while len(long := np.flatnonzero((scaffold.tilts > _TILT) | (abs(scaffold.curves.chord) > 1.001 * size))):
        scaffold = scaffold.split(long, 0.5)
    for _ in range(_ROUNDS):
        points, finest = scaffold.points, abs(scaffold.curves.chord).min()
        if finest < drawing.tolerance / 16 or len(points) > _MOST_POINTS or len(np.unique(points)) < len(points):
            break
        triangles = delaunay(points)
        if len(unfit := _unfit_segments(scaffold, triangles)):
            scaffold = scaffold.split(unfit, scaffold.halfway(unfit))
            continue
        cells = _paired(scaffold, triangles, size)
        refined = _refined(scaffold, cells, size)
        if refined is None:
            return drawing.named(cells.patch, scaffold.ends, scaffold.piece, cells.banks), scaffold.ends
        scaffold = refined
    place = scaffold.curves.start[abs(scaffold.curves.chord).argmin()]
    raise InputError(
        f"lines of the domain touch at a zero angle or come too close to mesh near {spot(place)}; "
        "move them apart, or let them meet at a common vertex and a clear angle"
    )


def _unfit_segments(scaffold: Scaffold, triangles: Ints) -> Ints:
    """Return the segments that are no edge of the triangles, or that bulge too close to a point or another one."""
    curves, ends = scaffold.curves, scaffold.ends
    to_right = cross(curves.chord, curves.at(0.5) - curves.start) < 0
    ends = np.where(to_right[:, None], ends[:, ::-1], ends)
    edge = find(arrow_keys(edges_of(triangles)).ravel(), arrow_keys(ends))
    apex = scaffold.points[triangles[edge // 3, (edge + 2) % 3]]
    seen = subtended(curves.start, curves.end, apex)
    _, chord, sharing = np.unique(edge_keys(ends), return_inverse=True, return_counts=True)
    crowded = (seen > np.pi - 2.5 * scaffold.tilts) | (sharing[chord] > 1)
    return np.flatnonzero((edge < 0) | (curves.curved & crowded))


def _paired(scaffold: Scaffold, triangles: Ints, size: float) -> _Cells:
    """Keep the triangles in the domain, and merge pairs into good quadrilaterals, the best first."""
    banks = scaffold.drawing.banks(triangles, scaffold.ends, scaffold.piece)
    triangles, banks = triangles[banks >= 0], banks[banks >= 0]
    patch = Patch(scaffold.points, triangles, np.zeros((0, 4), int)).with_curves(scaffold.ends, scaffold.curves.series)
    walls = edge_keys(scaffold.ends)
    pairs, quads = neighbours(triangles)
    skew, sides = abs(patch.angles(quads) - np.pi / 2).max(axis=1), patch.curves(edges_of(quads))
    lengths, walled = abs(sides.chord).reshape(-1, 4), np.isin(edge_keys(edges_of(quads)), walls)
    shortest = lengths.min(axis=1, keepdims=True)
    good = ~np.isin(edge_keys(quads[:, ::2]), walls) & (skew < _SKEW)
    good &= (walled | (lengths < _ASPECT * shortest)).all(axis=1)
    good &= ((sides.sag.reshape(-1, 4) < 0.3 * shortest) & (lengths < 1.3 * size)).all(axis=1)
    single, merged = [True] * len(triangles), []
    order = np.flatnonzero(good)[np.argsort(skew[good], kind="stable")]
    for k, (first, second) in zip(order.tolist(), pairs[order].tolist(), strict=True):
        if single[first] and single[second]:
            single[first] = single[second] = False
            merged.append(k)
    patch = replace(patch, triangles=triangles[single], quads=quads[merged])
    return _Cells(
        patch, np.r_[banks[single], banks[pairs[merged, 0]]], find(walls, edge_keys(edges_of(patch.triangles)))
    )


def _refined(scaffold: Scaffold, cells: _Cells, size: float) -> Scaffold | None:
    """Return the scaffold with points that remove poor triangles, or None if there are none."""
    corners, segment = scaffold.points[cells.patch.triangles], cells.segment
    angles = cells.patch.angles(cells.patch.triangles)
    forced = (segment >= 0) & np.roll(segment >= 0, 1, axis=1)
    poor = (((angles < _SMALLEST) & ~forced) | (angles > _LARGEST)).any(axis=1)
    poor |= abs(corners - np.roll(corners, 1, axis=1)).max(axis=1) > 1.5 * size
    tight = (segment >= 0) & scaffold.curves.curved[segment] & ~poor[:, None]
    tight &= scaffold.tilts[segment] > 0.7 * angles.min(axis=1, keepdims=True)
    if not (poor.any() or tight.any()):
        return None
    corners, segment = corners[poor], segment[poor]
    facing, feet = _feet(scaffold, corners, segment)
    if len(facing):  # these go first, or halving would keep the two walls of a thin part out of step
        return scaffold.split(facing, feet)
    targets, radii = _off_centres(corners)
    target, crowded = _encroached(scaffold, corners.mean(axis=1), targets)
    free = np.bincount(target, minlength=len(targets)) == 0
    chosen = np.unique(np.r_[crowded, cells.segment[tight]])
    refined = scaffold.split(chosen, scaffold.halfway(chosen))
    fresh = _spaced(targets[free], radii[free], refined.points[len(scaffold.points) :])
    return replace(refined, points=np.r_[refined.points, fresh])


def _off_centres(corners: Points) -> tuple[Points, Floats]:
    """Return each circumcentre, moved to where the shortest edge is seen at a good angle, and the room round it."""
    edges = np.roll(corners, -1, axis=1) - corners
    row, k = np.arange(len(corners)), abs(edges).argmin(axis=1)
    start, edge, apex = corners[row, k], edges[row, k], corners[row, (k + 2) % 3]
    seen = subtended(start, start + edge, apex)
    height = np.minimum(0.5 / np.tan(np.maximum(seen, 1e-9)), 0.45 / np.tan(_SMALLEST / 2))
    targets = start + edge * (0.5 + 1j * height)
    return targets, abs(targets - start)


def _encroached(scaffold: Scaffold, sources: Points, targets: Points) -> tuple[Ints, Ints]:
    """Return pairs of a target and a segment that hides it from its source, or whose diametral circle holds it."""
    import shapely

    curves = scaffold.curves
    target, segment = shapely.STRtree(curves.boxes(abs(curves.chord) / 2)).query(
        shapely.linestrings(as_xy(np.c_[sources, targets]))
    )
    a, b, p, q = curves.start[segment], curves.end[segment], sources[target], targets[target]
    before, after = cross(b - a, p - a), cross(b - a, q - a)
    hides = (np.sign(before) != np.sign(after)) & (np.sign(cross(q - p, a - p)) != np.sign(cross(q - p, b - p)))
    # Only the first segment on the way matters, and only one that faces the source.
    way = np.where(hides, abs(before) / np.maximum(abs(before - after), np.finfo(float).tiny), np.inf)
    first = np.full(len(targets), np.inf)
    np.minimum.at(first, target, way)
    facing = scaffold.drawing.inside[scaffold.piece[segment], (before < 0).astype(int)]
    hit: Bools = np.where(first[target] < np.inf, way == first[target], facing & (dot(a - q, b - q) < 0))
    return target[hit], segment[hit]


def _feet(scaffold: Scaffold, corners: Points, segment: Ints) -> tuple[Ints, Floats]:
    """Return segments that a point lies close to, and the fraction opposite it. Cutting there gives rectangles."""
    row, k = np.nonzero(segment >= 0)
    curves, apex = scaffold.curves[segment[row, k]], corners[row, (k + 2) % 3]
    u = curves.nearest(apex)
    height = abs(apex - curves.at(u)) / abs(curves.chord)
    fits = np.flatnonzero((height < 0.25) & (np.minimum(u, 1 - u) > 0.7 * height))
    facing, first = np.unique(segment[row, k][fits], return_index=True)
    return facing, u[fits[first]]


def _spaced(targets: Points, radii: Floats, taken: Points) -> Points:
    """Thin out the targets, small triangles first, so that none lies in another's room or next to a point `taken`."""
    from scipy.spatial import KDTree

    points = np.r_[targets, taken]
    near = KDTree(as_xy(points)).query_ball_point(as_xy(targets), 0.9 * radii)
    kept = np.arange(len(points)) >= len(targets)
    for k in np.argsort(radii, kind="stable"):
        kept[k] = not kept[near[k]].any()
    return targets[kept[: len(targets)]]
