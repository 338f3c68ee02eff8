"""The tetrahedra of a meshio mesh, with their curved edges and their groups."""

import warnings
from dataclasses import replace

import meshio
import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints
from hpadapt._errors import InputError, InputWarning
from hpadapt._io.mesh_groups import cell_groups
from hpadapt._mesh.simplices.shapes import distinct, edge_lengths, edges, sides
from hpadapt._mesh.simplices.start import Start

_MIDDLES = [4, 6, 7, 5, 8, 9]  # of a `tetra10`, in the order of `edges`


def tetrahedra(mesh: meshio.Mesh) -> Start:
    """Return the volume cells. One that the file lists once per group is kept once."""
    blocks = _solid_blocks(mesh)
    used, corners = np.unique(np.concatenate([block[:, :4] for block in blocks]), return_inverse=True)
    points, corners = np.asarray(mesh.points, float), corners.reshape(-1, 4)
    if points.shape[1:] != (3,) or not all((abs(points[block]) < 1e100).all() for block in blocks):
        raise InputError("its tetrahedra need three finite coordinates for each point; write the file again")
    number = distinct(corners)[1]
    first = np.sort(np.unique(number, return_index=True)[1])
    bends = np.concatenate([_bends(points, block) for block in blocks])[first]
    start = Start(points[used], corners[first], bends=bends if bends.any() else None)
    _check(start)
    renumbered = np.full(len(points), len(used))
    renumbered[used] = np.arange(len(used))
    return _with_groups(start, mesh, np.argsort(number[first])[number], renumbered)


def _solid_blocks(mesh: meshio.Mesh) -> list[Ints]:
    for block in filter(len, mesh.cells):
        if block.dim == 3 and block.type not in ("tetra", "tetra10"):
            raise InputError(f"it is a volume mesh with cells of type {block.type}; give tetrahedra of 4 or 10 nodes")
        if block.data.min() < 0 or block.data.max() >= len(mesh.points):
            raise InputError(f"a {block.type} cell uses a point that is not defined; write the file again")
    return [block.data.astype(int) for block in mesh.cells if block.dim == 3 and len(block)]


def _bends(points: Floats, block: Ints) -> Floats:
    """Return the series of each edge, shape (cell, edge, 1, axis)."""
    if block.shape[1] == 4:
        return np.zeros((len(block), 6, 1, 3))
    ends = points[block[:, edges(3)]]
    offsets = points[block[:, _MIDDLES]] - ends.mean(axis=2)
    noise = 1e-10 * np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2) + 16 * EPS * abs(ends).max(axis=(2, 3))
    return (4 * offsets * (np.linalg.norm(offsets, axis=2) > noise)[..., None])[:, :, None]


def _check(start: Start) -> None:
    def refuse(cells: Ints, fault: str) -> None:
        if len(cells):
            raise InputError(f"the tetrahedron at {start.describe(start.centers[cells[0]])} {fault}")

    corners = start.points[start.cells]
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    flat = volumes <= 1e-13 * edge_lengths(start.points, start.cells).max(axis=1) ** 3
    refuse(np.flatnonzero(flat), "has no volume; remove it from the mesh")
    # Two cells on a face lie on opposite sides of it, so that their unit normals cancel.
    normals = (start.slopes / np.linalg.norm(start.slopes, axis=1, keepdims=True)).transpose(1, 2, 0)
    net = np.linalg.norm([np.bincount(start.facets.ravel(), part.ravel()) for part in normals], axis=0)
    overlaps = (net[start.facets] > 0.5) & ~start.on_boundary
    refuse(np.flatnonzero(overlaps.any(axis=1)), "overlaps a neighbour; remove or mend one of them")
    refuse(start.folded(), "is folded by its curved edges; refine the mesh there, or let the generator optimise it")
    if len(touching := np.flatnonzero(start.slits.any(axis=1))):
        warnings.warn(
            f"tetrahedra touch without sharing a face, so the mesh stays slit open near "
            f"{start.describe(start.centers[touching[0]])}; if it should be closed there, make it conforming in the "
            "mesh generator",
            InputWarning,
            stacklevel=2,
        )


def _with_groups(start: Start, mesh: meshio.Mesh, cell: Ints, point: Ints) -> Start:
    """Add the names. `cell` and `point` give our number for each of the file's volume cells and points."""
    dimension = np.repeat([block.dim for block in mesh.cells], [len(block) for block in mesh.cells])
    own = start.cells[:, sides(3)].reshape(-1, 3)
    faces = [point[block.data[:, :3].astype(int)] for block in mesh.cells if block.dim == 2 and len(block)]
    of_sides, of_faces = np.split(distinct(np.concatenate([own, *faces]))[1], [len(own)])
    boundaries: dict[str, Bools] = {}
    regions: dict[str, Bools] = {}
    for name, members in cell_groups(mesh, dimension, (2, 3)):
        if (chosen := members[dimension == 2]).any():
            boundaries[name] = boundaries.get(name, False) | np.isin(of_sides, of_faces[chosen]).reshape(-1, 4)
        if (chosen := members[dimension == 3]).any():
            regions.setdefault(name, np.zeros(len(start), bool))[cell[chosen]] = True
    for name, numbers in mesh.point_sets.items():
        held = np.isin(start.cells, point[np.asarray(numbers, int)])
        covered = held[:, sides(3)].all(axis=2) & start.on_boundary
        if name not in boundaries and covered.any() and not (name in regions and held[regions[name]].all()):
            boundaries[name] = covered
    return replace(start, boundaries=boundaries, regions=regions)
