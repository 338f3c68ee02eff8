"""Make the sample meshes: `pip install gmsh`, then `python meshes/make.py`."""

from pathlib import Path

import gmsh

import hpadapt as hp
from hpadapt._io.mesh_writer import write_mesh

HERE = Path(__file__).parent


def plate_with_hole() -> None:
    """Second-order triangles on [0, 4] x [0, 2], with a hole of radius 0.5."""
    shapes = gmsh.model.occ
    shapes.cut([(2, shapes.addRectangle(0, 0, 0, 4, 2))], [(2, shapes.addDisk(2, 1, 0, 0.5, 0.5))])
    shapes.synchronize()
    for name, box in {"left": (0, 0, 0, 2), "right": (4, 0, 4, 2), "hole": (1.5, 0.5, 2.5, 1.5)}.items():
        name_group(name, 1, *box)
    name_group("plate", 2, 0, 0, 4, 2)
    save("plate_with_hole.msh", size=0.6, order=2)


def cable() -> None:
    """Straight triangles on a disc of radius 2 with a core of radius 1, to be snapped onto both circles."""
    shapes = gmsh.model.occ
    shapes.fragment([(2, shapes.addDisk(0, 0, 0, 2, 2))], [(2, shapes.addDisk(0, 0, 0, 1, 1))])
    shapes.synchronize()
    core, surfaces = name_group("core", 2, -1, -1, 1, 1), gmsh.model.getEntities(2)
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in surfaces if tag not in core], name="sheath")
    gmsh.model.addPhysicalGroup(1, [abs(tag) for _, tag in gmsh.model.getBoundary(surfaces)], name="rim")
    save("cable.msh", size=0.9, order=1)


def bracket() -> None:
    """Straight quadrilaterals on an L with a chamfer and a square hole, as an Abaqus file."""
    outline = [(0, 0), (3, 0), (3, 1), (1.5, 1), (1, 1.5), (1, 3), (0, 3)]
    mesh = hp.Mesh.from_polygon(outline, holes=[{"rectangle": (0.4, 0.4, 0.8, 0.8), "name": "bolt"}])
    write_mesh(mesh, HERE / "bracket.inp")


def name_group(name: str, dimension: int, xmin: float, ymin: float, xmax: float, ymax: float) -> list[int]:
    """Name the entities that lie in a box, and return their tags."""
    found = gmsh.model.getEntitiesInBoundingBox(xmin - 0.01, ymin - 0.01, -1, xmax + 0.01, ymax + 0.01, 1, dimension)
    tags = [tag for _, tag in found]
    gmsh.model.addPhysicalGroup(dimension, tags, name=name)
    return tags


def save(name: str, size: float, order: int) -> None:
    """Mesh the model, write it, and start a new one."""
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeMin", size / 2)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(HERE / name))
    gmsh.clear()


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    plate_with_hole()
    cable()
    bracket()
    gmsh.finalize()
