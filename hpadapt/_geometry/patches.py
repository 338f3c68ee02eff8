"""Triangles and quadrilaterals on numbered points, and how they become quadrilaterals only."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints
from hpadapt._geometry.curves import NODES, Curves, fit, kernel, reversed_where, stacked
from hpadapt._geometry.plane import Points, as_xy, edge_keys, edges_of, find
from hpadapt._geometry.quads import counter_clockwise, roots_from_quads
from hpadapt._geometry.roots import Roots

_FLAT_QUAD = np.radians([175, 182])  # beyond this range a corner is taken for a mistake
_FLAT_TRIANGLE = np.radians(140)


@dataclass(frozen=True, eq=False)
class Patch:
    """Cells on numbered points. The edge tables may list edges that no cell has.

    points : shape (point,)
    triangles, quads : shape (cell, 3) and (cell, 4)
    bent, series : shape (edge, 2) and (edge, term)
        The curved edges and their bends.
    boundaries : name to shape (edge, 2)
    regions : name to shape (cell,), triangles first
    """

    points: Points
    triangles: Ints
    quads: Ints
    bent: Ints = field(default_factory=lambda: np.zeros((0, 2), int))
    series: Points = field(default_factory=lambda: np.zeros((0, 1), complex))
    boundaries: Mapping[str, Ints] = field(default_factory=dict)
    regions: Mapping[str, Bools] = field(default_factory=dict)

    def curves(self, ends: Ints) -> Curves:
        """Return the edges between pairs of point numbers, shape (..., 2), as a flat batch."""
        ends = ends.reshape(-1, 2)
        at = find(edge_keys(self.bent), edge_keys(ends))
        series, known = np.zeros((len(ends), self.series.shape[1]), complex), at >= 0
        series[known] = reversed_where(self.series[at[known]], self.bent[at[known], 0] != ends[known, 0])
        return Curves(self.points[ends[:, 0]], self.points[ends[:, 1]], series)

    def legs(self, cells: Ints) -> tuple[Points, Points]:
        """Return the tangents from each corner towards the next and the previous one, each of shape (cell, corner)."""
        edges = self.curves(edges_of(cells))
        return edges.tangent(0.0).reshape(cells.shape), -np.roll(edges.tangent(1.0).reshape(cells.shape), 1, axis=1)

    def angles(self, cells: Ints) -> Floats:
        """Return the angles of counter-clockwise cells, shape (cell, corner)."""
        return angle_between(*self.legs(cells))

    def with_curves(self, ends: Ints, series: Points) -> "Patch":
        """Return the patch with further curved edges."""
        curved = series.any(axis=1)
        return replace(self, bent=np.r_[self.bent, ends[curved]], series=stacked([self.series, series[curved]]))

    def with_cells(self, triangles: Ints, quads: Ints, parents: Ints) -> "Patch":
        """Return the patch with other cells, which inherit the regions of their parents."""
        regions = {name: members[parents] for name, members in self.regions.items()}
        return replace(self, triangles=triangles, quads=quads, regions=regions)

    def divided(self, ends: Ints, fraction: Floats | float) -> tuple["Patch", Ints]:
        """Put a new point on each of some edges, shape (edge, 2). Return the patch and the numbers of those points."""
        edges, middle = self.curves(ends), len(self.points) + np.arange(len(ends))
        halves = np.stack([np.c_[ends[:, 0], middle], np.c_[middle, ends[:, 1]]])
        keys = edge_keys(ends)
        names = {
            name: np.concatenate([named, *halves[:, np.isin(keys, edge_keys(named))]])
            for name, named in self.boundaries.items()
        }
        patch = replace(self, points=np.r_[self.points, edges.at(fraction)], boundaries=names)
        curved = edges.curved
        at = np.broadcast_to(fraction, len(ends))[curved]
        patch = patch.with_curves(halves[0, curved], edges[curved].part(0.0, at).series)
        return patch.with_curves(halves[1, curved], edges[curved].part(at, 1.0).series), middle

    def roots(self) -> Roots:
        """Return the quadrilaterals as roots; there must be no triangles."""
        bends = (lambda ends: self.curves(ends).series) if len(self.bent) else None
        xy = as_xy(self.points)
        return roots_from_quads(xy, self.quads, boundaries=self.boundaries, regions=self.regions, bends=bends)


def angle_between(ahead: Points, behind: Points) -> Floats:
    """Return the angle from one leg of a corner to the other, in (-pi/2, 3 pi/2] so that a fold shows."""
    return np.angle(-1j * behind * ahead.conj()) + np.pi / 2


def without_flat_corners(patch: Patch) -> Patch:
    """Return counter-clockwise cells, cut through every corner that is too close to 180 degrees."""
    triangles, quads = (counter_clockwise(patch.points, cells) for cells in (patch.triangles, patch.quads))
    angles = patch.angles(quads)
    flat = (angles.max(axis=1) > _FLAT_QUAD[0]) & (angles.max(axis=1) < _FLAT_QUAD[1]) & (angles.min(axis=1) > 0)
    cut = _starting_at(quads[flat], angles[flat].argmax(axis=1))
    number = len(triangles) + np.arange(len(quads))
    parents = np.r_[np.arange(len(triangles)), number[flat], number[flat], number[~flat]]
    triangles = np.r_[triangles, cut[:, [0, 1, 2]], cut[:, [0, 2, 3]]]
    patch = patch.with_cells(triangles, quads[~flat], parents)

    angles = patch.angles(triangles)
    flat = (angles.max(axis=1) > _FLAT_TRIANGLE) & (angles.min(axis=1) > 0)
    cut = _starting_at(triangles[flat], angles[flat].argmax(axis=1))
    patch, foot = patch.divided(cut[:, 1:], patch.curves(cut[:, 1:]).nearest(patch.points[cut[:, 0]]))
    number = np.arange(len(triangles))
    parents = np.r_[number[~flat], number[flat], number[flat], len(triangles) + np.arange(len(patch.quads))]
    triangles = np.r_[triangles[~flat], np.c_[cut[:, :2], foot], np.c_[cut[:, 0], foot, cut[:, 2]]]
    return patch.with_cells(triangles, patch.quads, parents)


def _starting_at(cells: Ints, first: Ints) -> Ints:
    return np.take_along_axis(cells, (first[:, None] + np.arange(cells.shape[1])) % cells.shape[1], axis=1)


def quartered(patch: Patch, *, conforming: bool) -> Patch:
    """Cut each triangle into three quadrilaterals. Quadrilaterals stay whole, or become four if `conforming`."""
    blocks = [patch.triangles, patch.quads] if conforming else [patch.triangles]
    ends = np.concatenate([edges_of(cells).reshape(-1, 2) for cells in blocks])
    keys, first = np.unique(edge_keys(ends), return_index=True)
    patch, middles = patch.divided(ends[first], 0.5)
    pieces = []
    for cells in blocks:
        middle = middles[np.searchsorted(keys, edge_keys(edges_of(cells)))]
        patch, centre = _with_centres(patch, cells, middle)
        around = np.broadcast_arrays(cells, middle, centre[:, None], np.roll(middle, 1, axis=1))
        pieces.append(np.stack(around, axis=-1).reshape(-1, 4))
    counts = np.repeat([3, 4 if conforming else 1], [len(patch.triangles), len(patch.quads)])
    quads = np.concatenate(pieces if conforming else [*pieces, patch.quads])
    return patch.with_cells(patch.triangles[:0], quads, np.repeat(np.arange(len(counts)), counts))


def _with_centres(patch: Patch, cells: Ints, middle: Ints) -> tuple[Patch, Ints]:
    """Add a point inside each cell, and the spokes that lead to it from the middles of the edges."""
    count, corners = cells.shape[1], patch.points[cells]
    weights = _triangle_centres(corners) if count == 3 else np.full(cells.shape, 0.25)
    centres = corners[:, 0] + (weights * (corners - corners[:, :1])).sum(axis=1)
    numbers = len(patch.points) + np.arange(len(cells))
    series = patch.curves(edges_of(cells)).series.reshape(*cells.shape, patch.series.shape[1])
    curved = series.any(axis=(1, 2))
    noise = EPS * abs(corners[curved, 1] - corners[curved, 0])
    for k in range(count):
        start = (np.eye(count)[k] + np.eye(count)[(k + 1) % count]) / 2
        spoke = _blend(series[curved], start[:, None] * (1 - NODES) + weights[curved, :, None] * NODES)
        patch = patch.with_curves(np.c_[middle[curved, k], numbers[curved]], fit(spoke, noise))
    centres[curved] += spoke[:, -1]
    return replace(patch, points=np.r_[patch.points, centres]), numbers


def _triangle_centres(corners: Points) -> Floats:
    """Return barycentric coordinates, shape (cell, 3), of a point that sees the edges' middles 120 degrees apart.

    From the centroid of a slender triangle two of them would lie in nearly opposite directions.
    """
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    angles = abs(np.angle(behind * ahead.conj())).clip(max=np.radians(100))
    fermat = abs(ahead - behind) / np.sin(angles + np.pi / 3)
    return (1 - fermat / fermat.sum(axis=1, keepdims=True)) / 2


def _blend(series: Points, weights: Floats) -> Points:
    """Return how far the edges' bends, shape (cell, corner, term), move points of the straight cell.

    `weights`, shape (cell, corner, a), are the linear or bilinear shape functions at those points.
    """
    count, total = weights.shape[1], np.zeros(weights.shape[::2], complex)
    for k in range(count):
        a, b = weights[:, k], weights[:, (k + 1) % count]
        share = 1.0 if count == 3 else np.maximum(a + b, EPS)
        total += a * b / share * kernel(series[:, k], (b - a) / share)
    return total
