"""Root cells between axis-parallel lines."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpadapt._arrays import Bools, Floats
from hpadapt._errors import InputError
from hpadapt._geometry.quads import roots_from_quads, spot
from hpadapt._geometry.roots import Roots

SIDE_NAMES = ("left", "right", "bottom", "top")


def interval(a: float, b: float, cells: int) -> Roots:
    """Return strips 0 <= y <= 1 over equal parts of an interval."""
    roots = grid(np.linspace(a, b, cells + 1), [0.0, 1.0])
    return replace(roots, boundaries={name: roots.boundaries[name] for name in SIDE_NAMES[:2]}, dimension=1)


def rectangle(xmin: float, ymin: float, xmax: float, ymax: float, cells: tuple[int, int]) -> Roots:
    """Return equal cells on a rectangle."""
    return grid(np.linspace(xmin, xmax, cells[0] + 1), np.linspace(ymin, ymax, cells[1] + 1))


def grid(x: Any, y: Any) -> Roots:
    """Return the cells between grid lines, with x running fastest."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    for name, lines in (("x", x), ("y", y)):
        if lines.ndim != 1 or len(lines) < 2 or not np.isfinite(lines).all() or not (np.diff(lines) > 0).all():
            raise InputError(f"{name} must be two or more finite numbers that rise, got {lines.tolist()}")
    roots = _cells(x, y, np.ones((len(y) - 1, len(x) - 1), bool))
    row, column = np.divmod(np.arange(len(roots)), len(x) - 1)
    outermost = column == 0, column == len(x) - 2, row == 0, row == len(y) - 2
    names = {name: outermost[side][:, None] & (np.arange(4) == side) for side, name in enumerate(SIDE_NAMES)}
    return replace(roots, boundaries=names)


def rectilinear(polygon: Any) -> Roots:
    """Return the cells that the lines through a rectilinear polygon's vertices cut it into."""
    import shapely

    shape = polygon if isinstance(polygon, shapely.Geometry) else shapely.Polygon(polygon)
    x, y = (np.unique(values) for values in shapely.get_coordinates(shape).T)
    return _cells(x, y, shapely.contains_xy(shape, (x[1:] + x[:-1]) / 2, ((y[1:] + y[:-1]) / 2)[:, None]))


def revolved(roots: Roots) -> Roots:
    """Return the same roots with x as a radius."""
    corners = roots.corners.reshape(-1, 2)
    innermost = corners[corners[:, 0].argmin()]
    if innermost[0] < -roots.tolerance:
        raise InputError(f"the radius x is negative at {spot(innermost)}; an axisymmetric domain must lie in x >= 0")
    return replace(roots, axisymmetric=True)


def _cells(x: Floats, y: Floats, kept: Bools) -> Roots:
    row, column = np.nonzero(kept)
    quads = (row * len(x) + column)[:, None] + np.array([0, 1, len(x) + 1, len(x)])
    return roots_from_quads(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), quads)
