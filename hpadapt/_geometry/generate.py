"""Choosing how a shape is cut into quadrilaterals."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._geometry import grids
from hpadapt._geometry.curves import Curves
from hpadapt._geometry.drawing import Drawing, Features, draw
from hpadapt._geometry.patches import Patch, quartered
from hpadapt._geometry.plane import edges_of
from hpadapt._geometry.roots import Roots
from hpadapt._geometry.ruppert import triangulated
from hpadapt._geometry.shapes import read_lines, read_shape
from hpadapt._geometry.smoothing import smoothed

_RING_NAMES = ("bottom", "right", "top", "left")


def generate(kind: str, value: Any, what: str, cells: tuple[int, ...], features: Features) -> Roots:
    """Return the roots of the shape `kind = value`, with about `cells` of them across it or more."""
    side_names: tuple[str, ...] = ()
    guides = None
    if kind in ("rectangle", "grid"):
        x, y = read_lines(kind, value, what)
        if not features:
            return grids.grid(grids.lines_through(x, cells[0], 0.0), grids.lines_through(y, cells[1], 0.0))
        side_names, guides = _RING_NAMES, _inner_lines(x, y)
    drawing = draw(read_shape({kind: value}, what), features, side_names, guides)
    drawing = _with_open_cracks(drawing, [name for name, _ in features.cracks])
    patch = grids.rectilinear(drawing, cells) or grids.four_sided(drawing, cells) or _unstructured(drawing, cells)
    roots = patch.roots()
    cracked = np.zeros(4 * len(roots), bool)
    for name, _ in features.cracks:
        cracked |= roots.boundaries[name].ravel()
    return replace(roots, contacts=roots.contacts[~cracked[roots.contacts.numbers[:, 0]]])


def _inner_lines(x: Floats, y: Floats) -> Curves | None:
    start, end = (np.r_[x[1:-1] + 1j * y[k], x[k] + 1j * y[1:-1]] for k in (0, -1))
    return Curves.straight(start, end) if len(start) else None


def _with_open_cracks(drawing: Drawing, names: list[str]) -> Drawing:
    """Halve each crack that is one piece with two tips, since its faces need a vertex at which they can part."""
    outer = drawing.ends[~drawing.inside.all(axis=1)]
    for name in names:
        pieces = np.flatnonzero(drawing.boundaries[name])
        if len(pieces) == 1 and not np.isin(drawing.ends[pieces], outer).any():
            drawing = drawing.halved(int(pieces[0]))
    return drawing


def _unstructured(drawing: Drawing, cells: tuple[int, ...]) -> Patch:
    hull = drawing.pieces.sample(np.linspace(0, 1, 5))
    size = max(np.ptp(hull.real) / cells[0], np.ptp(hull.imag) / cells[1])
    # Quartering halves every edge. The private name keeps track of those that lie on the drawing.
    patch, along = triangulated(drawing, 2 * size)
    names = patch.boundaries
    patch = replace(patch, boundaries={**names, "": along})
    if len(patch.triangles) or (abs(patch.curves(edges_of(patch.quads)).chord) > 1.001 * size).any():
        patch = quartered(patch, conforming=True)
    patch = smoothed(patch, fixed=patch.boundaries[""].ravel())
    return replace(patch, boundaries={name: patch.boundaries[name] for name in names})
