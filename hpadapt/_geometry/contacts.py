"""Sides that lie against each other without sharing both of their points: hanging nodes and joined blocks."""

from dataclasses import dataclass, replace

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints
from hpadapt._errors import InputError
from hpadapt._geometry.curves import Curves
from hpadapt._geometry.plane import Points, as_points, as_xy, cross, dot, spot
from hpadapt._geometry.quads import FORWARD, determinants
from hpadapt._geometry.roots import SIDE_CORNERS, Contacts, Roots
from hpadapt._sparse import clusters

_HAIRLINE = 1e-3  # of the thinner cell
_ROUND_OFF = 1e-11  # of the coordinates


@dataclass(frozen=True, eq=False)
class Meetings:
    """Stretches along which two sides face each other across at most a hairline.

    reach, slack : shape (contact,)
        The width of a hairline there, and the distance that round-off explains.
    """

    contacts: Contacts
    reach: Floats
    slack: Floats

    def __getitem__(self, which: Bools) -> "Meetings":
        return Meetings(self.contacts[which], self.reach[which], self.slack[which])


def loose_sides(roots: Roots) -> Ints:
    """Return the sides 4*root + side that other roots do not cover fully."""
    contacts = roots.contacts
    covered = np.bincount(contacts.numbers.ravel(), np.ptp(contacts.spans, axis=2).ravel(), 4 * len(roots))
    loose = np.flatnonzero(covered < 1 - 1e-12)
    return loose if roots.dimension == 2 else loose[loose % 4 < 2]


def meetings(roots: Roots, sides: Ints) -> Meetings:
    """Find where the given sides meet."""
    import shapely

    curves = roots.curves(sides)
    area = determinants(roots, sides // 4, np.array([0.5]))[:, 0, 0]
    reach = _HAIRLINE * np.minimum(abs(curves.chord), area / abs(curves.chord))
    size = abs(as_points(roots.corners[sides // 4])).max(axis=(1, 2))
    if roots.dimension == 1:
        reach, size = _HAIRLINE * area, abs(roots.corners[sides // 4, :, 0, 0]).max(axis=1)
    boxes = curves.boxes(reach)
    pairs = shapely.STRtree(boxes).query(boxes).T
    pairs = pairs[sides[pairs[:, 0]] // 4 < sides[pairs[:, 1]] // 4]
    reach, size = reach[pairs].min(axis=1), size[pairs].min(axis=1)
    slack = np.minimum(_ROUND_OFF * size, reach / 4) + 8 * EPS * size
    first, second = curves[pairs[:, 0]], curves[pairs[:, 1]]
    spans = _common_spans(first, second, reach, slack)

    lengths = abs(curves.chord)[pairs]
    ahead = np.where(FORWARD[sides[pairs] % 4], 1, -1).prod(axis=1)
    turn = first.tangent(spans[:, 0].mean(axis=1)) / second.tangent(spans[:, 1].mean(axis=1))
    met = ((np.ptp(spans, axis=2) * lengths).min(axis=1) > slack) & (ahead * turn.real < -0.9 * abs(turn))
    numbers = sides[pairs[met]]
    spans = _tidied(spans[met], numbers, slack[met, None] / lengths[met])
    return Meetings(Contacts(numbers // 4, numbers % 4, spans), reach[met], slack[met])


def _common_spans(first: Curves, second: Curves, reach: Floats, slack: Floats) -> Floats:
    """Return the stretch that pairs of curves share, shape (pair, curve, end); of no length where there is none."""
    found, valid = np.zeros((len(first), 2, 4)), np.zeros((len(first), 4), bool)
    for k, (own, other) in enumerate([(first, second), (second, first)]):
        for end, point in enumerate([own.start, own.end]):
            u = other.nearest(point)
            miss, tangent = point - other.at(u), other.tangent(u)
            along, across = abs(dot(miss, tangent)) / abs(tangent), abs(cross(miss, tangent)) / abs(tangent)
            # A point that misses the curve was rounded, and may then miss its end by a good deal more.
            blur = slack + np.clip(reach / 100, 4 * across, 1000 * across)
            u[abs(point - other.start) <= blur], u[abs(point - other.end) <= blur] = 0.0, 1.0
            valid[:, 2 * k + end] = (across <= reach + slack) & (along <= blur)
            found[:, k, 2 * k + end], found[:, 1 - k, 2 * k + end] = end, u
    ends = np.c_[np.where(valid, found[:, 0], 2).argmin(axis=1), np.where(valid, found[:, 0], -1).argmax(axis=1)]
    return np.take_along_axis(found, ends[:, None], axis=2)


def _tidied(spans: Floats, numbers: Ints, slack: Floats) -> Floats:
    """Round parameters to simple dyadic fractions, and make those equal that mean the same point of a side."""
    side, room, u = np.repeat(numbers.ravel(), 2), np.repeat(slack.ravel(), 2), spans.ravel()
    simple = np.round(u * 64) / 64
    u = np.where((abs(u - simple) <= room) & (simple % 1 > 0), simple, u)
    order = np.lexsort((u, side))
    fresh = np.ones(len(u), bool)
    fresh[1:] = (np.diff(side[order]) > 0) | (np.diff(u[order]) > np.minimum(room[order][1:], room[order][:-1]))
    u[order] = u[order][fresh][np.cumsum(fresh) - 1]
    return u.reshape(spans.shape)


def joined(roots: Roots, met: Meetings, what: str, remedy: str, precision: float = 0.0) -> Roots:
    """Return the roots with the meetings as contacts.

    A gap or an overlap between `what` is an error, unless coordinates of the relative `precision` explain it.
    """
    contacts, u = met.contacts, np.linspace(0, 1, 5)
    first, second = (roots.curves(contacts.numbers[:, k]) for k in (0, 1))
    here, there = (contacts.spans[:, k, :1] * (1 - u) + contacts.spans[:, k, 1:] * u for k in (0, 1))
    points = first.sample(here)
    miss = second.sample(there) - points
    round_off = 8 * EPS * (abs(first.chord) + abs(second.chord)) * (roots.dimension - 1)
    allowed = 4 * met.slack + round_off + np.minimum(precision * abs(points).max(axis=1), met.reach)
    apart = np.flatnonzero(abs(miss).max(axis=1) > allowed)
    if len(apart):
        k = apart[0]
        worst = abs(miss[k]).argmax()
        inward = cross(first.chord[k], miss[k, worst]) * (1 if FORWARD[contacts.sides[k, 0]] else -1) > 0
        fault = "overlap by" if inward else "leave a gap of"
        raise InputError(f"{what} {fault} {abs(miss[k, worst]):.2g} at {spot(points[k, worst])}; {remedy}")
    roots = replace(roots, contacts=roots.contacts + contacts)
    _refuse_overlap(roots, what, remedy)
    return roots


def _refuse_overlap(roots: Roots, what: str, remedy: str) -> None:
    """Raise an error if a cell at the boundary covers part of another one; every overlap has such a cell."""
    import shapely

    outlines, curved = np.empty(len(roots), object), roots.curved.any(axis=1)
    for chosen, count in (np.flatnonzero(~curved), 2), (np.flatnonzero(curved), 9):
        grid = np.linspace(_HAIRLINE / 4, 1 - _HAIRLINE / 4, count)
        z = roots.sample(chosen, grid, grid)
        ring = np.concatenate([z[:, :-1, 0], z[:, -1, :-1], z[:, :0:-1, -1], z[:, 0, :0:-1]], axis=1)
        outlines[chosen] = shapely.polygons(as_xy(ring))
    outer = np.unique(loose_sides(roots) // 4)
    own, other = shapely.STRtree(outlines).query(outlines[outer], predicate="intersects")
    pairs = np.c_[outer[own], other][outer[own] != other]
    common = shapely.intersection(*shapely.make_valid(outlines[pairs.T]))
    # The outlines only approximate curved cells, so the maps have the last word.
    suspects = shapely.get_coordinates(shapely.point_on_surface(common))
    point, _, _, s, t = roots.locate(*suspects.T)
    depth = abs(s) if roots.dimension == 1 else np.minimum(abs(s), abs(t))
    twice = np.bincount(point[depth > _HAIRLINE / 8], minlength=len(suspects)) > 1
    if twice.any():
        raise InputError(f"{what} overlap at {spot(as_points(suspects[twice][0]))}; {remedy}")


def hung(points: Points, nodes: Ints, ends: Ints, u: Floats, lift: Points | float = 0.0) -> Points:
    """Return `points` with `nodes` put at the fractions `u` of the chords `ends`, shape (node, 2), plus `lift`."""
    points = points.copy()
    for _ in range(500):  # a chord may end at another hanging node
        start, end = points[ends.T]
        wanted = np.where(u < 0.5, start + u * (end - start), end - (1 - u) * (end - start)) + lift
        moved = abs(wanted - points[nodes]) > 4 * EPS * abs(wanted)
        if not moved.any():
            break
        points[nodes[moved]] = wanted[moved]
    return points


def with_nodes_on_sides(roots: Roots) -> Roots:
    """Return the roots with every hanging node exactly on the side that it hangs on."""
    contacts = roots.contacts
    at_corner = contacts.spans % 1 == 0
    points, number = np.unique(as_points(roots.corners).ravel(), return_inverse=True)
    corner = number[4 * contacts.roots[..., None] + SIDE_CORNERS[contacts.sides[..., None], contacts.spans.astype(int)]]
    # Corners that a contact pairs become one point.
    label = clusters(corner.transpose(0, 2, 1)[at_corner.all(axis=1)], len(points))
    points, number = points[np.unique(label, return_index=True)[1]], label[number]
    side_ends = number.reshape(-1, 4)[:, SIDE_CORNERS].reshape(-1, 2)
    k, own, end = np.nonzero(at_corner & ~at_corner[:, ::-1])
    nodes = label[corner[k, own, end]]
    nodes, first = np.unique(nodes, return_index=True)
    sides, u = contacts.numbers[k, 1 - own][first], contacts.spans[k, 1 - own, end][first]
    curves = roots.curves(sides)
    lift = curves.at(u) - Curves.straight(curves.start, curves.end).at(u)
    return replace(roots, corners=as_xy(hung(points, nodes, side_ends[sides], u, lift)[number]).reshape(-1, 2, 2, 2))
