"""Gmsh files with all of their physical groups.

meshio keeps one group per entity and one dimension per name, and fails if only some entities are in a group. So it
reads the nodes and elements, and the groups are read here.
"""

import re
import struct
import warnings
from collections.abc import Callable
from typing import Any

import meshio
import numpy as np

from hpadapt._errors import InputError, InputWarning
from hpadapt._io.mesh_text import decoded, quietly, read_copy

Group = tuple[int, int]  # dimension and tag

_PARAMETRIC = "parametric nodes cannot be read; save the mesh with Mesh.SaveParametric = 0"


def read_gmsh(raw: bytes) -> meshio.Mesh:
    """Return the mesh in a file's content, with each physical group as a cell set."""
    if b"$ParametricNodes" in raw:
        raise InputError(_PARAMETRIC)
    version, binary, size = _cut(raw, b"MeshFormat")[0].split()[:3]
    if not version.startswith(b"2") and version != b"4.1":
        raise InputError(
            f"Gmsh format {decoded(version)} cannot be read; save it with Mesh.MshFileVersion = 4.1 or 2.2"
        )
    listing, raw = _cut(raw, b"PhysicalNames")
    entities, raw = _cut(raw, b"Entities")
    if (end := raw.find(b"$EndElements")) < 0:
        raise InputError("the file ends before its elements do; mesh the model and save it again")
    try:
        with quietly():
            mesh = read_copy(meshio.gmsh.read, raw[:end].lstrip() + b"$EndElements\n", "mesh.msh")
    except meshio.ReadError as error:
        if "parametric" in str(error):
            raise InputError(_PARAMETRIC) from None
        raise
    lines = re.findall(r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?\s*$', decoded(listing), re.MULTILINE)
    names = {(int(dimension), int(tag)): name for dimension, tag, name in lines}
    tags = _entity_tags(entities, binary == b"1", int(size)) if entities else None
    sets = _cell_sets(mesh, names, tags)
    if names and not sets:
        warnings.warn(
            "the Gmsh file names physical groups but puts no element in them; save it unpartitioned in format 4.1, "
            "or without Mesh.SaveAll",
            InputWarning,
            stacklevel=2,
        )
    return meshio.Mesh(mesh.points, mesh.cells, cell_sets=sets)


def _cut(raw: bytes, section: bytes) -> tuple[bytes, bytes]:
    """Return the body of a section, and the file without it."""
    found = re.search(rb"\$%b[ \t\r]*\n(.*?)\$End%b[ \t\r]*\n" % (section, section), raw, re.DOTALL)
    return (found[1], raw[: found.start()] + raw[found.end() :]) if found else (b"", raw)


def _entity_tags(body: bytes, binary: bool, size: int) -> dict[Group, list[int]]:
    """Return the physical tags of each entity."""
    take, count = _scanner(body, binary), "Q" if size == 8 else "I"
    tags = {}
    for dimension, entities in enumerate(take(count, 4)):
        for _ in range(entities):
            (entity,) = take("i", 1)
            take("d", 6 if dimension else 3)
            tags[dimension, entity] = [abs(tag) for tag in take("i", *take(count, 1))]
            if dimension:
                take("i", *take(count, 1))
    return tags


def _scanner(body: bytes, binary: bool) -> Callable[..., Any]:
    """Return a function that reads the next numbers of a `struct` type."""
    words, offset = iter(body.split()), 0

    def take(kind: str, count: int) -> Any:
        nonlocal offset
        if not binary:
            return [(float if kind == "d" else int)(next(words)) for _ in range(count)]
        values = struct.unpack_from(f"={count}{kind}", body, offset)
        offset += count * struct.calcsize(f"={kind}")
        return values

    return take


def _cell_sets(mesh: meshio.Mesh, names: dict[Group, str], tags: dict[Group, list[int]] | None) -> dict[str, Any]:
    sets: dict[str, Any] = {}
    for k, labels in enumerate(mesh.cell_data.get("gmsh:physical" if tags is None else "gmsh:geometrical", [])):
        dimension = mesh.cells[k].dim
        for label in np.unique(labels).tolist():
            for tag in filter(None, [label] if tags is None else tags.get((dimension, label), [])):
                members = sets.setdefault(names.get((dimension, tag), str(tag)), [np.zeros(0, int)] * len(mesh.cells))
                members[k] = np.r_[members[k], np.flatnonzero(labels == label)]
    return sets
