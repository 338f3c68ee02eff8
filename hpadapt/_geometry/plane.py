"""Points of the plane as complex numbers, and the edges between numbered points."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpadapt._arrays import Floats, Ints

Points = NDArray[Any]  # x + iy


def as_points(xy: Floats) -> Points:
    """Return coordinates of shape (..., 2) as points of shape (...)."""
    return xy[..., 0] + 1j * xy[..., 1]


def as_xy(points: Points) -> Floats:
    """Return points of shape (...) as coordinates of shape (..., 2)."""
    return np.stack([points.real, points.imag], axis=-1)


def cross(a: Points, b: Points) -> Floats:
    """Return the cross product of two vectors."""
    return a.real * b.imag - a.imag * b.real


def dot(a: Points, b: Points) -> Floats:
    """Return the scalar product of two vectors."""
    return a.real * b.real + a.imag * b.imag


def extent(points: Points) -> float:
    """Return the longer side of the bounding box."""
    return float(max(np.ptp(points.real), np.ptp(points.imag)))


def spot(point: Any) -> str:
    """Return a point as a message shows it."""
    return f"({point.real + 0.0:.8g}, {point.imag + 0.0:.8g})"


def edges_of(cells: Ints) -> Ints:
    """Return the edges from each corner to the next, shape (cell, corner, 2)."""
    return np.stack([cells, np.roll(cells, -1, axis=1)], axis=-1)


def arrow_keys(ends: Ints) -> Ints:
    """Return one integer per ordered pair of point numbers, shape (..., 2)."""
    return ends[..., 0].astype(np.int64) << 32 | ends[..., 1]


def edge_keys(ends: Ints) -> Ints:
    """Return one integer per pair of point numbers, shape (..., 2), whatever their order."""
    return arrow_keys(np.sort(ends, axis=-1))


def find(keys: Ints, wanted: Ints) -> Ints:
    """Return the first position of each wanted key in `keys`, shape (key,), or -1."""
    if not len(keys):
        return np.full(wanted.shape, -1)
    order = np.argsort(keys, kind="stable")
    at = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where(keys[at] == wanted, at, -1)
