"""Writing a mesh as linear cells."""

import importlib.util
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._errors import InputError, InputWarning
from hpadapt._geometry.contacts import hung
from hpadapt._geometry.plane import Points, as_xy, spot
from hpadapt._geometry.roots import SIDE_CORNERS
from hpadapt._io.atomic import replacing
from hpadapt._io.mesh_text import quietly
from hpadapt._mesh.layout import Layout
from hpadapt._mesh.mesh import Mesh
from hpadapt._mesh.simplices import shapes
from hpadapt._mesh.simplices.mesh import SimplexMesh

if TYPE_CHECKING:
    import meshio

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "tetra": 3}
_LACKING = {"line": (".obj",), "tetra": (".obj", ".ply")}


@dataclass(frozen=True)
class _Block:
    """Cells of one type, shape (cell, node), and the members of each group among them."""

    type: str
    cells: Ints
    groups: dict[str, Bools]

    @property
    def tags(self) -> Ints:
        """The number, from 1, of each cell's first group; 0 for none."""
        return np.argmax([np.zeros(len(self.cells), bool), *self.groups.values()], axis=0)


def check_mesh_format(path: Path) -> None:
    """Raise an error unless `write_mesh` can write this kind of file."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"cannot write a mesh to {path.name}; use one of the extensions {' '.join(FORMATS)}")
    if path.suffix.lower() == ".med" and importlib.util.find_spec("h5py") is None:
        raise InputError(f"writing {path.name} needs another package; run `pip install h5py`")


def write_mesh(mesh: Mesh, path: Path) -> None:
    """Write the elements with straight sides, and the named boundaries, in the format of the extension."""
    check_mesh_format(path)
    points, blocks = _simplices(mesh) if isinstance(mesh, SimplexMesh) else _linear_cells(mesh)
    if path.suffix.lower() in _LACKING.get(blocks[0].type, ()):
        raise InputError(f"{path.name} cannot hold a {_DIMENSIONS[blocks[0].type]}D mesh; write .vtu or .msh")
    with replacing(path) as temporary, quietly():
        FORMATS[path.suffix.lower()](temporary, points, blocks)


def _linear_cells(mesh: Mesh) -> tuple[Floats, list[_Block]]:
    """Return points of shape (point, 3), the block of elements, and that of the named boundaries if there are any."""
    layout = mesh._layout
    vertices, points = layout.topology.vertices.reshape(-1, 4), _vertex_points(layout)
    sides = vertices[:, SIDE_CORNERS]
    regions = {name: layout.region(name) for name in mesh.region_names}
    named = {name: layout.boundary(name) for name in mesh.boundary_names}
    chosen = np.any([np.zeros((len(layout), 4), bool), *named.values()], axis=0)
    named = {name: members[chosen] for name, members in named.items()}
    if layout.dimension == 1:
        points = points.real + 0j
        blocks = [_Block("line", sides[:, 2], regions), _Block("vertex", sides[chosen][:, :1], named)]
    else:
        blocks = [_Block("quad", vertices[:, [0, 2, 3, 1]], regions), _Block("line", sides[chosen], named)]
        if len(collapsed := sides[points[sides[..., 0]] == points[sides[..., 1]]]):
            message = f"cells at {spot(points[collapsed[0, 0]])} are too small for the file's coordinates, and collapse"
            warnings.warn(message, InputWarning, stacklevel=3)
    return np.c_[as_xy(points), np.zeros(len(points))], blocks[: 2 if named else 1]


def _simplices(mesh: SimplexMesh) -> tuple[Floats, list[_Block]]:
    """Return what `_linear_cells` does, for triangles or tetrahedra."""
    cells, dimension = mesh._cells, mesh._cells.dimension
    points = np.zeros((len(cells.forest.points), 3))
    position = cells.start.bent(cells.origin, cells.forest.points.T[:, cells.vertices])[0]
    points[cells.vertices, :dimension] = np.moveaxis(position, 0, 2)
    upright = np.where(
        cells.affine[1][:, None] < 0, cells.vertices[:, [1, 0, *range(2, dimension + 1)]], cells.vertices
    )
    named = {name: cells.on_sides(cells.start.boundary(name)) for name in mesh.boundary_names}
    chosen = np.any([np.zeros(cells.vertices.shape, bool), *named.values()], axis=0)
    side, cell = ("line", "triangle") if dimension == 2 else ("triangle", "tetra")
    blocks = [
        _Block(cell, upright, {name: cells.start.region(name)[cells.origin] for name in mesh.region_names}),
        _Block(side, cells.vertices[:, shapes.sides(dimension)][chosen], {name: named[name][chosen] for name in named}),
    ]
    return points, blocks[: 2 if named else 1]


def _vertex_points(layout: Layout) -> Points:
    """Return the vertices, with the hanging ones on the chord that stands in for their side."""
    topology, ends = layout.topology, np.array([0.0, 1.0])
    x, y = layout.place(np.arange(len(layout)), ends, ends)
    vertices, points = topology.vertices, np.zeros(topology.vertices.max() + 1, complex)
    points[vertices] = np.broadcast_to(x + 1j * y, (len(layout), 2, 2)).ravel()
    nodes, sides, along = topology.hanging
    nodes, first = np.unique(nodes, return_index=True)
    chords = vertices.reshape(-1, 4)[:, SIDE_CORNERS].reshape(-1, 2)[sides[first]]
    return hung(points, nodes, chords, along[first])


def _meshio(points: Floats, blocks: list[_Block], **data: Any) -> "meshio.Mesh":
    import meshio

    return meshio.Mesh(points, [(block.type, block.cells.astype(np.int32)) for block in blocks], **data)


def _flagged(**options: Any) -> Callable[[Path, Floats, list[_Block]], None]:
    """Return a writer that stores each group as a cell array of zeros and ones, which a viewer lists by name."""

    def write(path: Path, points: Floats, blocks: list[_Block]) -> None:
        from hpadapt._io.mesh_groups import BOUNDARY_PREFIX, REGION_PREFIX

        safe = ":=+()[]" + " " * (path.suffix.lower() != ".vtk")
        arrays = {
            prefix + quote(name, safe): [
                (members if other is block else np.zeros(len(other.cells))).astype(np.int32) for other in blocks
            ]
            for prefix, block in zip((REGION_PREFIX, BOUNDARY_PREFIX), blocks, strict=False)
            for name, members in block.groups.items()
        }
        _meshio(points, blocks, cell_data=arrays).write(path, **options)

    return write


def _tagged(array: str | None, **options: Any) -> Callable[[Path, Floats, list[_Block]], None]:
    """Return a writer for a format that holds one number per cell in `array`, or only the elements."""

    def write(path: Path, points: Floats, blocks: list[_Block]) -> None:
        data = {array: [block.tags for block in blocks]} if array else {}
        _meshio(points, blocks if array else blocks[:1], cell_data=data).write(path, **options)

    return write


def _write_gmsh(path: Path, points: Floats, blocks: list[_Block]) -> None:
    """Write format 2.2, in which a cell is listed once for each of its groups."""
    listed, tags, names = [], [], {}
    for block in blocks:
        tag, cell = np.nonzero([block.tags == 0, *block.groups.values()])
        order = np.argsort(cell, kind="stable")
        listed.append(_Block(block.type, block.cells[cell[order]], {}))
        tags.append(tag[order])
        for k, name in enumerate(block.groups, 1):
            # meshio keys the names by their text, so a boundary that shares a region's name gets a distinct key.
            names[_Name(name.replace('"', "'"))] = [k, _DIMENSIONS[block.type]]
    data = {"gmsh:physical": tags, "gmsh:geometrical": [tag + 1 for tag in tags]}
    _meshio(points, listed, cell_data=data, field_data=names).write(path, file_format="gmsh22", binary=False)


class _Name(str):
    """A string that equals only itself."""

    __hash__ = object.__hash__
    __eq__ = object.__eq__


def _write_abaqus(path: Path, points: Floats, blocks: list[_Block]) -> None:
    import meshio

    sets: dict[str, list[Any]] = {}
    nodes = {}
    for k, block in enumerate(blocks):
        for name, members in block.groups.items():
            label = name if name.isidentifier() else '"{}"'.format(name.replace('"', "'"))
            if block.type == "vertex":
                nodes[label] = block.cells[members, 0]
            else:
                sets.setdefault(label, [[]] * len(blocks))[k] = np.flatnonzero(members)
    solid = blocks[0].type == "tetra"
    mesh = _meshio(
        points if solid else points[:, :2],
        [block for block in blocks if block.type != "vertex"],
        cell_sets=sets,
        point_sets=nodes,
    )
    for cells in mesh.cells:  # meshio would choose an axisymmetric type
        cells.type = {"tetra": "C3D4", "quad": "CPS4", "triangle": "S3" if solid else "CPS3", "line": "T2D2"}[
            cells.type
        ]
    meshio.abaqus.write(path, mesh, translate_cell_names=False)


def _write_nastran(path: Path, points: Floats, blocks: list[_Block]) -> None:
    # With more digits, meshio overruns the 16 columns of a field.
    rounded = np.char.mod("%.9e", points).astype(float)
    _meshio(rounded, blocks[:1], cell_data={"nastran:ref": [blocks[0].tags + 1]}).write(path, file_format="nastran")


FORMATS = {
    ".vtu": _flagged(file_format="vtu"),
    ".vtk": _flagged(file_format="vtk"),
    ".xdmf": _flagged(file_format="xdmf", data_format="XML"),
    ".xmf": _flagged(file_format="xdmf", data_format="XML"),
    ".msh": _write_gmsh,
    ".inp": _write_abaqus,
    ".mesh": _tagged("medit:ref", file_format="medit"),
    ".meshb": _tagged("medit:ref", file_format="medit"),
    ".med": _tagged("cell_tags", file_format="med"),
    ".bdf": _write_nastran,
    ".nas": _write_nastran,
    ".fem": _write_nastran,
    ".avs": _tagged(None, file_format="avsucd"),
    ".dat": _tagged(None, file_format="tecplot"),
    ".tec": _tagged(None, file_format="tecplot"),
    ".mdpa": _tagged(None, file_format="mdpa"),
    ".obj": _tagged(None, file_format="obj"),
    ".ply": _tagged(None, file_format="ply"),
    ".vol": _tagged(None, file_format="netgen"),
    ".post": _tagged(None, file_format="permas"),
}
