"""Reading mesh files."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpadapt._errors import InputError, InputWarning
from hpadapt._geometry.imported import roots_from_patch
from hpadapt._geometry.roots import Roots
from hpadapt._io.domains import domain_mesh
from hpadapt._io.mesh_text import content, decoded, quietly, read_copy, read_guarded
from hpadapt._mesh.mesh import Mesh
from hpadapt._mesh.simplices.start import Start

if TYPE_CHECKING:
    import meshio

# The formats whose readers take an open file, and whether they want it binary.
_BINARY = {"ansys": True, "mdpa": True, "ply": True} | dict.fromkeys(
    ("avsucd", "obj", "off", "permas", "tecplot"), False
)


def read_mesh(
    source: "str | os.PathLike[str] | meshio.Mesh",
    *,
    snap: Mapping[str, Sequence[float]] | None = None,
    axisymmetric: bool = False,
) -> Mesh:
    """Return the mesh in a file of any format that meshio knows, or in a `meshio.Mesh`, with its groups.

    Triangles are cut into quadrilaterals, curved cells stay curved, and hanging nodes are joined by mortars.
    `method="simplex"` uses the triangles as they are, and is the method for tetrahedra.

    snap
        For some groups, the circle `(x, y, radius)` onto which their polygonal line or outline is moved.
    axisymmetric
        Whether x is a radius.
    """
    if not isinstance(snap, Mapping | None):
        raise InputError(f"snap must be a dict from a group's name to (x, y, radius), got {snap!r}")
    circles = [{"name": name, "circle": circle} for name, circle in (snap or {}).items()]
    return domain_mesh({"file": source, "snap": circles, "axisymmetric": axisymmetric}, read=read_roots)


def read_roots(source: Any) -> Roots | Start:
    """Return the root cells, or the tetrahedra, of a path or a `meshio.Mesh`."""
    import meshio

    from hpadapt._io.mesh_cells import plane_cells
    from hpadapt._io.mesh_groups import with_groups
    from hpadapt._io.mesh_tetrahedra import tetrahedra

    given = isinstance(source, meshio.Mesh)
    if not given and not isinstance(source, str | os.PathLike):
        raise InputError(f"a mesh is read from a path or a meshio.Mesh, got a {type(source).__name__}")
    try:
        mesh = source if given else _load(Path(source))
        if any(block.dim == 3 and len(block) for block in mesh.cells):
            return tetrahedra(mesh)
        return roots_from_patch(with_groups(*plane_cells(mesh), mesh))
    except InputError as error:
        raise InputError(f"{'the mesh' if given else f'mesh file {source}'}: {error}") from None


def _load(path: Path) -> "meshio.Mesh":
    import meshio

    known = meshio.extension_to_filetypes
    kind = next((kinds[0] for suffix, kinds in known.items() if path.name.lower().endswith(suffix)), None)
    try:
        raw = content(path)
        if b"$MeshFormat" in raw[:4096]:
            kind = "gmsh"
        if kind in (None, "svg"):
            readable = " ".join(sorted(known.keys() - {".svg"}))
            raise InputError(f"the extension {path.suffix!r} is not that of a mesh; use one of {readable}")
        if not raw.strip():
            raise InputError("it is empty; write it again")
        return _parse(path, str(kind), raw)
    except InputError:
        raise
    except OSError as error:
        other = f" ({error.filename})" if error.filename not in (None, str(path)) else ""
        raise InputError(f"{error.strerror or error}{other}; check the path") from None
    except ImportError as error:
        raise InputError(f"this format needs another package; run `pip install {error.name}`") from None
    except (Exception, SystemExit) as error:  # meshio's readers fail in every way on a damaged file
        reason = f"unknown cell type or entry {error.args[0]}" if isinstance(error, KeyError) else str(error)
        detail = f" ({reason[:200]})" if reason else ""
        name = "Gmsh or ANSYS" if kind == "ansys" else kind
        raise InputError(
            f"it cannot be read in the {name} format{detail}; check that it is whole, or export it again"
        ) from None


def _parse(path: Path, kind: str, raw: bytes) -> "meshio.Mesh":
    from meshio._helpers import reader_map  # `meshio.read` would print and exit

    from hpadapt._io import mesh_abaqus, mesh_gmsh, mesh_nastran

    if kind == "gmsh":
        return mesh_gmsh.read_gmsh(raw)
    if kind == "abaqus":
        return mesh_abaqus.read_abaqus(path)
    if kind == "nastran" or (kind == "tecplot" and re.search(rb"(?im)^GRID[ ,*]", raw)):
        return mesh_nastran.read_nastran(decoded(raw))
    if raw.startswith(b"MFEM"):
        raise InputError("MFEM's own format cannot be read; save the mesh as VTK")
    if path.suffix.lower() == ".mesh":  # version 1 would be rounded to single precision
        raw = re.sub(rb"MeshVersionFormatted\s+\d", b"MeshVersionFormatted 2", raw, count=1) + b"\n"
    reader = reader_map[kind]
    if kind in _BINARY and path.suffix != ".gz":
        reader = partial(read_guarded, reader, _BINARY[kind])
    with quietly():
        unchanged = kind == "xdmf" or raw == path.read_bytes()  # XDMF may refer to files beside it
        mesh = reader(str(path)) if unchanged else read_copy(reader, raw, path.name.lower())
    _check_whole(path, kind, raw, mesh)
    if kind == "su2":  # meshio replaces a marker's name by the next number
        tag = 0
        for name in re.findall(r"(?m)^MARKER_TAG\s*=\s*(.*\S)", decoded(raw)):
            tag = int(name) if name.isdigit() else tag + 1
            mesh.field_data[name] = [tag, 1]
    return mesh


def _check_whole(path: Path, kind: str, raw: bytes, mesh: "meshio.Mesh") -> None:
    """Look for the signs of a file that is cut short, where meshio takes it for a smaller mesh."""
    if kind == "permas" and path.suffix != ".gz" and not re.search(rb"(?im)^\s*\$(END|FIN)", raw):
        raise EOFError("it has no $END")
    faces = re.search(rb"(?m)^element face (\d+)", raw) if kind == "ply" else None
    if faces and sum(map(len, mesh.cells)) < int(faces[1]):
        raise EOFError("it has fewer faces than its header says")
    # OBJ has neither a count nor an end mark.
    if kind == "obj" and 0 < len({k for block in mesh.cells for k in block.data.flat}) < len(mesh.points):
        message = f"mesh file {path} has vertices that no face uses; check that it is not cut short"
        warnings.warn(message, InputWarning, stacklevel=2)
