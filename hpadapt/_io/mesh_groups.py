"""The named and numbered groups of a meshio mesh, as boundaries and regions."""

from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import unquote

import meshio
import numpy as np

from hpadapt._arrays import Bools, Ints
from hpadapt._geometry.patches import Patch
from hpadapt._geometry.plane import edge_keys, edges_of

# A cell array named with one of these in front is 1 on the members of a group.
BOUNDARY_PREFIX, REGION_PREFIX = "boundary:", "region:"

_TAG_ARRAYS = ("gmsh:physical", "medit:ref", "nastran:ref", "cell_tags", "material", "mat_id", "CellEntityIds")
_MOST_TAGS = 1000  # an array with more values numbers the cells instead of grouping them


def with_groups(patch: Patch, sources: Ints, mesh: meshio.Mesh) -> Patch:
    """Return the patch with the mesh's groups; `patch` and `sources` are the results of `plane_cells`."""
    dimension = np.repeat([block.dim for block in mesh.cells], [len(block) for block in mesh.cells])
    lines = [block.data[:, :2].astype(int) for block in mesh.cells if block.dim == 1 and len(block)]
    ends = np.concatenate([np.zeros((0, 2), int), *lines])
    boundaries: dict[str, Ints] = {}
    regions: dict[str, Bools] = {}
    for name, members in cell_groups(mesh, dimension, (1, 2)):
        if (chosen := members[dimension == 1]).any():
            boundaries[name] = np.r_[boundaries.get(name, ends[:0]), ends[chosen]]
        if (chosen := members[dimension == 2]).any():
            cells = regions.setdefault(name, np.zeros(len(patch.triangles) + len(patch.quads), bool))
            cells[sources[chosen[sources[:, 1]], 0]] = True
    return _with_point_sets(replace(patch, boundaries=boundaries, regions=regions), mesh)


def cell_groups(mesh: meshio.Mesh, dimension: Ints, kinds: tuple[int, int]) -> Iterator[tuple[str, Bools]]:
    """Yield names, and their members among the cells of all blocks. Tags count on cells of the dimensions `kinds`."""
    starts = np.cumsum([0, *(len(block) for block in mesh.cells)])
    for name, parts in mesh.cell_sets.items():
        if name != "gmsh:bounding_entities":
            members = np.zeros(len(dimension), bool)
            for start, part in zip(starts, parts, strict=False):
                members[start + np.asarray([] if part is None else part, int)] = True
            yield str(name), members
    arrays = _integer_arrays(mesh, len(dimension))
    if flags := [name for name in arrays if name.startswith((BOUNDARY_PREFIX, REGION_PREFIX))]:
        yield from ((unquote(name.partition(":")[2]), arrays[name] == 1) for name in flags)
        return
    for rank, array in enumerate(sorted(arrays, key=lambda name: name not in _TAG_ARRAYS)):
        for kind in kinds:
            tags = np.unique(arrays[array][dimension == kind]).tolist()
            if tags in ([0], [-1]) or (len(tags) > _MOST_TAGS and array not in _TAG_ARRAYS):
                continue
            for tag in tags:
                names = [f"{array}={tag}"] if rank else _tag_names(mesh, array, kind, tag)
                yield from ((name, (arrays[array] == tag) & (dimension == kind)) for name in names)


def _integer_arrays(mesh: meshio.Mesh, count: int) -> dict[str, Ints]:
    arrays = {}
    for name, parts in mesh.cell_data.items():
        values = np.concatenate([np.zeros(0, np.int8), *(np.ravel(part) for part in parts)])
        whole = values.dtype.kind in "iu" or (
            name in _TAG_ARRAYS and values.dtype.kind == "f" and not (values % 1).any()
        )
        if whole and len(values) == count and name != "gmsh:geometrical" and not name.startswith("vtk"):
            arrays[name] = values.astype(int)
    return arrays


def _tag_names(mesh: meshio.Mesh, array: str, dimension: int, tag: int) -> list[str]:
    """Return the names of a tag, or else its number."""
    names = [name for name, value in mesh.field_data.items() if np.array_equal(value, [tag, dimension])]
    names += getattr(mesh, "cell_tags", {}).get(tag, [])  # the families of a MED file
    return names or ([] if tag == 0 and array in ("gmsh:physical", "cell_tags") else [str(tag)])


def _with_point_sets(patch: Patch, mesh: meshio.Mesh) -> Patch:
    """Add each point set as the boundary edges between its points, or as a region if it covers an area."""
    if not mesh.point_sets:
        return patch
    boundaries, regions = dict(patch.boundaries), dict(patch.regions)
    edges = np.concatenate([edges_of(cells).reshape(-1, 2) for cells in (patch.triangles, patch.quads)])
    _, first, counts = np.unique(edge_keys(edges), return_index=True, return_counts=True)
    outer = edges[first[counts == 1]]
    for name, numbers in mesh.point_sets.items():
        held = np.isin(np.arange(len(patch.points)), numbers)
        covered = np.r_[held[patch.triangles].all(axis=1), held[patch.quads].all(axis=1)]
        inner = held[np.setdiff1d(edges, outer)].any()
        if name in patch.boundaries or (name in regions and covered[regions[name]].all()):
            continue
        if inner and covered.any():
            regions.setdefault(name, covered)
            continue
        lines = edges if inner else outer
        if len(lines := lines[held[lines].all(axis=1)]):
            boundaries[name] = lines
            regions.pop(name, None)  # Abaqus/CAE gives the cells along a boundary its name too
    return replace(patch, boundaries=boundaries, regions=regions)
