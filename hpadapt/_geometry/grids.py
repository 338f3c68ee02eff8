"""Structured meshes: cells between axis-parallel lines, and a four-sided shape cut along its own coordinates."""

from dataclasses import replace

import numpy as np

from hpadapt._arrays import EPS, Floats, Ints, ragged
from hpadapt._geometry.curves import NODES, fit
from hpadapt._geometry.drawing import Drawing
from hpadapt._geometry.patches import Patch
from hpadapt._geometry.plane import Points, as_xy, edge_keys, edges_of, find
from hpadapt._geometry.quads import SIDE_ENDS, determinants, roots_from_quads, upright
from hpadapt._geometry.roots import Roots
from hpadapt._geometry.values import check_count

SIDE_NAMES = ("left", "right", "bottom", "top")

_NO_TRIANGLES = np.zeros((0, 3), int)
_CELLS_PER_NODE = 16  # a staircase would otherwise get a number of cells that is quadratic in its steps
_WIDEST = np.radians(60)  # from a right angle


def grid(x: Floats, y: Floats) -> Roots:
    """Return the cells between rising lines, with x running fastest."""
    check_count((len(x) - 1) * (len(y) - 1))
    roots = roots_from_quads(as_xy(x + 1j * y[:, None]).reshape(-1, 2), _lattice(len(x), len(y)))
    row, column = np.divmod(np.arange(len(roots)), len(x) - 1)
    outermost = column == 0, column == len(x) - 2, row == 0, row == len(y) - 2
    names = {name: outermost[side][:, None] & (np.arange(4) == side) for side, name in enumerate(SIDE_NAMES)}
    return replace(roots, boundaries=names)


def strips(x: Floats) -> Roots:
    """Return the cells of a 1D mesh."""
    roots = grid(x, np.array([0.0, 1.0]))
    return replace(roots, boundaries={name: roots.boundaries[name] for name in SIDE_NAMES[:2]}, dimension=1)


def lines_through(fixed: Floats, cells: int, tolerance: float) -> Floats:
    """Return rising lines through the values `fixed`, and those of `cells` equal parts that make no sliver."""
    values, first = np.unique(fixed, return_index=True)
    # Of values that differ by round-off, the one given first is kept.
    lines = fixed[np.minimum.reduceat(first, np.flatnonzero(np.diff(values, prepend=-np.inf) > tolerance))]
    even = np.linspace(lines[0], lines[-1], cells + 1)
    clear = abs(even - lines[_nearest(lines, even)]) > (even[1] - even[0]) / 4
    return np.sort(np.r_[lines, even[clear]])


def rectilinear(drawing: Drawing, cells: tuple[int, ...]) -> Patch | None:
    """Return the cells between the lines through all nodes, if every piece is axis-parallel and they are few."""
    chord, nodes = drawing.pieces.chord, drawing.nodes
    if drawing.pieces.curved.any() or (np.minimum(abs(chord.real), abs(chord.imag)) > drawing.tolerance).any():
        return None
    x, y = (
        lines_through(nodes.real, cells[0], drawing.tolerance),
        lines_through(nodes.imag, cells[1], drawing.tolerance),
    )
    if max(len(x) - cells[0], 1) * max(len(y) - cells[1], 1) > _CELLS_PER_NODE * len(nodes):
        return None
    start, end = (_nearest(y, nodes.imag) * len(x) + _nearest(x, nodes.real))[drawing.ends.T]
    stride = np.sign(end - start) * np.where(abs(end - start) < len(x), 1, len(x))
    piece, step = ragged(abs(end - start) // abs(stride).clip(min=1))
    along = start[piece, None] + stride[piece, None] * np.c_[step, step + 1]
    quads = _lattice(len(x), len(y))
    banks = drawing.banks(quads, along, piece)
    patch = Patch((x + 1j * y[:, None]).ravel(), _NO_TRIANGLES, quads[banks >= 0])
    return drawing.named(patch, along, piece, banks[banks >= 0])


def four_sided(drawing: Drawing, cells: tuple[int, ...]) -> Patch | None:
    """Return a grid mapped onto a drawing that is one well-shaped quadrilateral, which may be curved."""
    ends, nodes = drawing.ends, drawing.nodes
    if len(ends) != 4 or len(nodes) != 4 or (ends[:, 1] != np.roll(ends[:, 0], -1)).any():
        return None
    quad = upright(nodes, ends[None, :, 0])
    whole = Patch(nodes, _NO_TRIANGLES, quad).with_curves(ends, drawing.pieces.series)
    bends = whole.curves(quad[:, SIDE_ENDS]).series[None]
    root, only = (
        replace(grid(*np.tile([0.0, 1.0], (2, 1))), corners=as_xy(nodes[quad[:, [[0, 3], [1, 2]]]]), bends=bends),
        np.array([0]),
    )
    stretch = determinants(root, only, np.linspace(0, 1, 13))
    if (abs(whole.angles(quad) - np.pi / 2) > _WIDEST).any() or stretch.min() < stretch.max() / 8:
        return None
    s, t = (np.linspace(0, 1, count + 1) for count in cells)
    points, number = root.sample(only, s, t)[0].T.flatten(), np.arange(len(s) * len(t)).reshape(len(t), len(s))
    points[number[[0, 0, -1, -1], [0, -1, -1, 0]]] = nodes[quad[0]]
    patch = Patch(points, _NO_TRIANGLES, _lattice(len(s), len(t)))
    if drawing.pieces.curved.any():
        patch = _with_mapped_edges(patch, root, (s + 1j * t[:, None]).ravel())
    rims = number[0], number[:, -1], number[-1], number[:, 0]
    pieces = find(edge_keys(ends), edge_keys(edges_of(quad)[0]))
    along = np.concatenate([np.c_[rim[:-1], rim[1:]] for rim in rims])
    banks = np.full(len(patch.quads), drawing.inside.argmax())
    return drawing.named(patch, along, np.repeat(pieces, [len(rim) - 1 for rim in rims]), banks)


def _with_mapped_edges(patch: Patch, root: Roots, reference: Points) -> Patch:
    """Bend every edge as the root's map does; `reference` holds s + it for each point."""
    ends = edges_of(patch.quads).reshape(-1, 2)
    path = (reference[ends[:, :1]] * (1 - NODES) + reference[ends[:, 1:]] * NODES).reshape(-1, 1)
    dx, dy = root.displacement(np.zeros(len(path), int), np.zeros((len(path), 2), int), path.real, path.imag)
    return patch.with_curves(ends, fit((dx + 1j * dy).reshape(len(ends), -1), 4 * EPS * root.diameter))


def _lattice(columns: int, rows: int) -> Ints:
    """Return the quadrilaterals of a lattice of points that are numbered row by row."""
    first = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].reshape(-1, 1)
    return first + np.array([0, 1, columns + 1, columns])


def _nearest(lines: Floats, values: Floats) -> Ints:
    return np.searchsorted((lines[1:] + lines[:-1]) / 2, values)
