"""The lines that a generated mesh must follow, and what lies on either hand of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpadapt._arrays import EPS, Bools, Ints, groups
from hpadapt._errors import InputError
from hpadapt._geometry.curves import Curves
from hpadapt._geometry.noding import noded, originals
from hpadapt._geometry.patches import Patch
from hpadapt._geometry.plane import Points, arrow_keys, edges_of, extent, find, spot
from hpadapt._geometry.shapes import SAMPLES, Shape
from hpadapt._sparse import clusters

Named = Sequence[tuple[str, Shape]]


@dataclass(frozen=True)
class Features:
    """What is cut out of a shape or drawn on it, each with its name."""

    holes: Named = ()
    cracks: Sequence[tuple[str, Curves]] = ()
    regions: Named = ()

    def __bool__(self) -> bool:
        return bool(self.holes or self.cracks or self.regions)

    def __add__(self, other: "Features") -> "Features":
        return Features([*self.holes, *other.holes], [*self.cracks, *other.cracks], [*self.regions, *other.regions])


@dataclass(frozen=True, eq=False)
class Drawing:
    """Pieces of curves that meet only at their ends. Bank 2*piece is the left of a piece, and the next its right.

    nodes : shape (node,)
    ends : shape (piece, 2)
    inside : shape (piece, 2)
        Which banks lie in the domain.
    boundaries : name to shape (piece,)
        A hole that misses the shape is absent; one that lies within another hole is only empty.
    regions : name to shape (piece, 2)
    """

    nodes: Points
    ends: Ints
    pieces: Curves
    inside: Bools
    boundaries: Mapping[str, Bools]
    regions: Mapping[str, Bools]
    tolerance: float

    def halved(self, piece: int) -> "Drawing":
        """Return the drawing with a node in the middle of one piece."""
        kept = np.delete(np.arange(len(self.ends)), piece)
        parents, middle = np.r_[kept, piece, piece], len(self.nodes)
        halves = self.pieces[[piece, piece]].part(np.array([0, 0.5]), np.array([0.5, 1]))
        return Drawing(
            np.r_[self.nodes, halves.end[0]],
            np.r_[self.ends[kept], [[self.ends[piece, 0], middle], [middle, self.ends[piece, 1]]]],
            Curves.chain([self.pieces[kept], halves]),
            self.inside[parents],
            {name: members[parents] for name, members in self.boundaries.items()},
            {name: members[parents] for name, members in self.regions.items()},
            self.tolerance,
        )

    def banks(self, cells: Ints, along: Ints, piece: Ints) -> Ints:
        """Return for each counter-clockwise cell a bank of the face that holds it, or -1 outside the domain.

        `along`, shape (edge, 2), are the edges that run along the pieces `piece`, in the same direction.
        """
        edges = edges_of(cells).reshape(-1, 2)
        keys, count = arrow_keys(edges), cells.shape[1]
        walls = find(keys, arrow_keys(np.stack([along, along[:, ::-1]], axis=1)))
        twin = find(keys, arrow_keys(edges[:, ::-1]))
        twin[walls[walls >= 0]] = -1
        face = clusters(np.c_[np.arange(len(twin)), twin][twin >= 0] // count, len(cells))
        bank, within = np.full(len(cells), -1), self.inside[piece] & (walls >= 0)
        bank[face[walls[within] // count]] = (2 * piece[:, None] + np.arange(2))[within]
        return bank[face]

    def named(self, patch: Patch, along: Ints, piece: Ints, banks: Ints) -> Patch:
        """Return a patch with the drawing's names; the other arguments are as in `banks`."""
        boundaries = {name: along[members[piece]] for name, members in self.boundaries.items()}
        regions = {name: members.ravel()[banks] for name, members in self.regions.items()}
        return replace(patch, boundaries=boundaries, regions=regions)


def draw(shape: Shape, features: Features, side_names: Sequence[str] = (), guides: Curves | None = None) -> Drawing:
    """Lay a shape, its features and further lines to follow over each other, and keep what touches the domain."""
    shapes = [shape, *(other for _, other in (*features.holes, *features.regions))]
    lines = [ring for each in shapes for ring in each.rings] + [path for _, path in features.cracks]
    lines += [] if guides is None else [guides]
    outline = np.concatenate([ring.sample(np.array([0, 0.5])) for ring in shape.shells])
    tolerance = 1e-9 * extent(outline) + 16 * EPS * float(abs(outline).max())
    nodes, ends, pieces, parent = noded(Curves.chain(lines), tolerance)
    line = np.repeat(np.arange(len(lines)), [len(each) for each in lines])[parent]
    _refuse_specks(lines, line, tolerance)

    # The rings are rebuilt from the pieces, so that each probe is tested against the very chord it stands beside.
    rings = (pieces[members] for members in groups(line))
    probes = _probes(pieces, tolerance)
    within = [Shape([next(rings) for _ in each.rings]).contains(probes) for each in shapes]
    holes, zones = within[1 : 1 + len(features.holes)], within[1 + len(features.holes) :]
    inside = within[0] & ~np.any(holes, axis=0)
    if not inside.any():
        raise InputError("the holes leave nothing of the domain; make them smaller than its outline")
    regions: dict[str, Bools] = {}
    for (name, _), members in zip(features.regions, zones, strict=True):
        regions[name] = regions.get(name, False) | members

    original = originals(pieces, ends, tolerance)
    kept = np.flatnonzero((original == np.arange(len(pieces))) & inside.any(axis=1))
    names = {name: parent == k for k, name in enumerate(side_names)}
    for k, name in enumerate(_line_names(shape, features)):
        if name:
            names[name] = names.get(name, False) | (line == k)
    boundaries = {name: np.isin(kept, original[members]) for name, members in names.items()}
    for (name, _), members in zip(features.holes, holes, strict=True):
        if not (members & within[0]).any():
            boundaries.pop(name, None)
    regions = {name: members[kept] for name, members in regions.items()}
    used, number = np.unique(ends[kept], return_inverse=True)
    return Drawing(nodes[used], number.reshape(-1, 2), pieces[kept], inside[kept], boundaries, regions, tolerance)


def _refuse_specks(lines: Sequence[Curves], line: Ints, tolerance: float) -> None:
    for k, count in enumerate(np.bincount(line, minlength=len(lines))):
        if count < min(len(lines[k]), 2):
            raise InputError(
                f"the shape at {spot(lines[k].start[0])} is smaller than {tolerance:.2g}, which is a point beside "
                "the domain; enlarge it or leave it out"
            )


def _probes(pieces: Curves, tolerance: float) -> Points:
    """Return a point just left and one just right of each piece, shape (piece, 2)."""
    start, end = pieces.at(0.5), pieces.at(0.5 + 1 / SAMPLES)
    return ((start + end) / 2)[:, None] + (1j * (end - start) / abs(end - start))[:, None] * [
        tolerance / 2,
        -tolerance / 2,
    ]


def _line_names(shape: Shape, features: Features) -> list[str]:
    """Return the boundary name of each ring and crack, in the order of `draw`; empty where there is none."""
    outer = "outer" if shape.holes or features.holes or features.cracks else ""
    names = [outer] * len(shape.shells) + [f"inner{k + 1}" for k in range(len(shape.holes))]
    names += [name for name, hole in features.holes for _ in hole.rings]
    names += ["" for _, region in features.regions for _ in region.rings]
    return names + [name for name, _ in features.cracks]
