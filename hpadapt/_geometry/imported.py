"""Root cells from a mesh that was made elsewhere."""

import warnings
from dataclasses import replace

import numpy as np

from hpadapt._arrays import Bools, Ints
from hpadapt._errors import InputError, InputWarning
from hpadapt._geometry.contacts import Meetings, joined, loose_sides, meetings, with_nodes_on_sides
from hpadapt._geometry.curves import arc_series, stacked
from hpadapt._geometry.patches import Patch, quartered, without_flat_corners
from hpadapt._geometry.plane import Points, as_points, as_xy, cross, spot
from hpadapt._geometry.quads import SIDE_ENDS, refuse_folds, upright
from hpadapt._geometry.roots import Roots
from hpadapt._sparse import clusters

_PRECISION = 2e-5  # text formats often keep only six digits


def roots_from_patch(patch: Patch) -> Roots:
    """Cut triangles into quadrilaterals and join hanging nodes. Coincident but distinct points stay a slit."""
    given, original = len(patch.points), patch
    _refuse_flat_triangles(patch.points[patch.triangles])
    patch = quartered(without_flat_corners(patch), conforming=False)
    patch = replace(patch, quads=upright(patch.points, patch.quads))
    roots = replace(patch.roots(), patch=original)
    met = meetings(roots, loose_sides(roots))
    slit = _slits(met, patch.points, patch.quads[:, SIDE_ENDS].reshape(-1, 2), given)
    if slit.any():
        place = spot(roots.curves(met.contacts.numbers[slit][:1, 0]).at(0.5)[0])
        warnings.warn(
            f"the mesh has coincident but distinct points, so it stays slit open at {place}; "
            "if it should be closed there, merge those points in the mesh generator",
            InputWarning,
            stacklevel=2,
        )
    roots = joined(roots, met[~slit], "cells", "mend the mesh there, or write it with more digits", _PRECISION)
    mended = with_nodes_on_sides(roots)
    moves = abs(as_points(mended.corners - roots.corners)).ravel()
    if moves.max() > 1e-9 * roots.diameter:
        place = spot(as_points(roots.corners).flat[moves.argmax()])
        message = f"hanging nodes were moved onto their sides, by {moves.max():.2g} at most, at {place}"
        warnings.warn(message, InputWarning, stacklevel=2)
    return mended


def _refuse_flat_triangles(corners: Points) -> None:
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    flat = abs(cross(first, second)) <= 1e-14 * abs(first) * abs(second)
    if flat.any():
        raise InputError(f"the triangle {', '.join(map(spot, corners[flat][0]))} has no area; remove it from the mesh")


def _slits(met: Meetings, points: Points, ends: Ints, given: int) -> Bools:
    """Return which meetings belong to a run of sides on which two of the first `given` points coincide."""
    numbers = met.contacts.numbers
    own, other = ends[numbers[:, 0], :, None], ends[numbers[:, 1], None, :]
    close = abs(points[own] - points[other]) <= met.reach[:, None, None]
    doubled = (close & (own != other) & (own < given) & (other < given)).any(axis=(1, 2))
    # The halves of a divided edge are one run, linked by the point between them.
    links = np.c_[np.repeat(numbers.ravel(), 2), len(ends) + ends[numbers].ravel()]
    links = links[links[:, 1] >= len(ends) + given]
    run = clusters(np.r_[numbers, links], len(ends) + len(points))[numbers[:, 0]]
    return np.isin(run, run[doubled])


def snapped(roots: Roots, name: str, centre: complex, radius: float) -> Roots:
    """Move a named line, or the outline of a named region, onto a circle."""
    sides = _sides_named(roots, name)
    curves = roots.curves(sides)
    ends = np.stack([curves.start, curves.end])
    distance = abs(abs(ends - centre) - radius)
    if (far := distance > np.minimum(abs(curves.chord), radius) / 2).any():
        raise InputError(
            f"snap: the point {spot(ends[far][0])} of {name!r} is {distance[far][0]:.3g} away from the circle of "
            f"radius {radius:g} round {spot(centre)}; check the circle, and name only lines that lie on it"
        )
    corners = as_points(roots.corners)
    moved = np.isin(corners, ends)
    corners[moved] = centre + radius * (corners[moved] - centre) / abs(corners[moved] - centre)
    roots = _with_arcs(replace(roots, corners=as_xy(corners), patch=None), sides, centre)
    roots = _with_arcs(with_nodes_on_sides(roots), sides, centre)
    refuse_folds(roots, f"the mesh is too coarse to snap {name!r} there, so refine it")
    return roots


def _sides_named(roots: Roots, name: str) -> Ints:
    numbers = roots.contacts.numbers
    if name in roots.boundaries:
        chosen = roots.boundaries[name].flatten()
    elif name in roots.regions:
        chosen = np.repeat(roots.regions[name], 4)
        chosen[numbers[chosen[numbers].all(axis=1)]] = False
    else:
        known = ", ".join(map(repr, {**roots.boundaries, **roots.regions})) or "no groups"
        raise InputError(f"snap: the mesh has no group {name!r}; it has {known}")
    chosen[numbers[chosen[numbers].any(axis=1)]] = True
    return np.flatnonzero(chosen)


def _with_arcs(roots: Roots, sides: Ints, centre: complex) -> Roots:
    curves = roots.curves(np.arange(4 * len(roots)))
    arcs = curves[sides]
    series = stacked([curves.series, arc_series(arcs.chord, np.angle((arcs.end - centre) / (arcs.start - centre)))])
    series[sides] = series[len(curves) :]
    return replace(roots, bends=series[: len(curves)].reshape(len(roots), 4, -1))
