"""Files as their programs write them."""

from pathlib import Path

import numpy as np
import pytest
from geometry.measures import area, length

import hpadapt as hp

SAMPLES = Path(__file__).parents[2] / "meshes"


@pytest.fixture
def read(tmp_path, capfd):
    def read(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return hp.read_mesh(tmp_path / name)

    yield read
    assert capfd.readouterr() == ("", "")


@pytest.fixture(scope="module")
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("needs gmsh")
    gmsh.initialize(interruptible=False)
    yield gmsh
    gmsh.finalize()


def half_disc(gmsh, path, options):
    """Write a half disc whose arc is in two groups, one unnamed, and whose diameter shares the surface's name."""
    gmsh.clear()
    gmsh.option.restoreDefaults()
    for key, value in {"General.Terminal": 0, "Mesh.MeshSizeMax": 0.4, **options}.items():
        gmsh.option.setNumber(key if "." in key else f"Mesh.{key}", value)
    shapes = gmsh.model.geo
    centre, *rim = (shapes.addPoint(x, y, 0) for x, y in [(0, 0), (1, 0), (0, 1), (-1, 0)])
    arcs = [shapes.addCircleArc(rim[k], centre, rim[k + 1]) for k in (0, 1)]
    diameter = shapes.addLine(rim[2], rim[0])
    surface = shapes.addPlaneSurface([shapes.addCurveLoop([*arcs, diameter])])
    shapes.synchronize()
    gmsh.model.addPhysicalGroup(1, arcs, 1, "arc")
    gmsh.model.addPhysicalGroup(1, arcs[:1], 2)
    gmsh.model.addPhysicalGroup(1, [diameter], 3, "base")
    gmsh.model.addPhysicalGroup(2, [surface], 1, "base")
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    return path


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"ElementOrder": 2, "MshFileVersion": 2.2}, 1e-4),
        ({"ElementOrder": 2, "RecombineAll": 1, "SecondOrderIncomplete": 1, "Binary": 1}, 1e-4),
        ({"ElementOrder": 4, "SaveAll": 1}, 1e-7),
        ({"ElementOrder": 6, "RecombineAll": 1, "MshFileVersion": 2.2, "Binary": 1}, 1e-10),
    ],
)
def test_gmsh_groups_and_curves(gmsh, tmp_path, options, error):
    mesh = hp.read_mesh(half_disc(gmsh, tmp_path / "a.msh", options))
    measured = area(mesh, "base"), length(mesh, "arc"), length(mesh, "2"), length(mesh, "base")
    assert measured == pytest.approx((np.pi / 2, np.pi, np.pi / 2, 2), rel=error)


@pytest.mark.parametrize("suffix", ["inp", "bdf", "vtk"])
def test_second_order_exports_of_gmsh(gmsh, tmp_path, suffix):
    mesh = hp.read_mesh(half_disc(gmsh, tmp_path / f"a.{suffix}", {"ElementOrder": 2, "RecombineAll": 1}))
    assert (area(mesh), length(mesh)) == pytest.approx((np.pi / 2, np.pi + 2), rel=1e-4)


@pytest.mark.parametrize("options", [{"SaveParametric": 1}, {"MshFileVersion": 4.0}])
def test_unreadable_gmsh_files_name_the_option(gmsh, tmp_path, options):
    with pytest.raises(hp.InputError, match=f"Mesh.{next(iter(options))}"):
        hp.read_mesh(half_disc(gmsh, tmp_path / "a.msh", options))


def test_the_sample_plate():
    mesh = hp.read_mesh(SAMPLES / "plate_with_hole.msh")
    measured = area(mesh, "plate"), length(mesh, "hole"), length(mesh, "left")
    assert measured == pytest.approx((8 - np.pi / 4, np.pi, 2), rel=1e-3)


ASSEMBLY = """*Heading
two tiles
*Part, name=Tile
*Node
10, 0., 0.
20, 2., 0.
*Node
30, 2., 1.
40, 0., 1.
50, 3., 0.
*Element, type=cpe4r
1, 10, 20,
30, 40
*Element, type=DC2D3,
 elset=Spitze ä
2, 20, 50, 30
*Nset, nset=Floor, generate
10, 20, 10
*End Part
*Assembly, name=A
*Instance, name=One, part=Tile
*End Instance
*Instance, name=Two, part=TILE
10., 0., 0.
10., 0., 0., 10., 0., 1., 90.
*End Instance
*Elset, elset=_Lid_S3, internal, instance=Two
1,
*Surface, type=ELEMENT, name=Lid
_Lid_S3, S3
*Elset, elset=Both
One.1, Two.1
*End Assembly
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_abaqus_assembly(read, encoding):
    mesh = read("a.INP", ASSEMBLY.replace("\n", "\r\n"), encoding)
    assert (set(mesh.region_names), set(mesh.boundary_names)) == ({"Spitze ä", "Both"}, {"Floor", "Lid"})
    measured = area(mesh, "Spitze ä"), area(mesh, "Both"), length(mesh, "Floor"), length(mesh, "Lid")
    assert measured == pytest.approx((1, 4, 4, 2))
    assert mesh.centers[mesh._layout.boundary("Lid").any(axis=1)].ravel() == pytest.approx([9.5, 1])


def test_an_abaqus_include(read, tmp_path):
    (tmp_path / "nodes.txt").write_text("1, 0, 0\n2, 1.D0, 0\n3, 0, 1\n")
    assert area(read("a.inp", "*NODE\n*INCLUDE, INPUT=nodes.txt\n*ELEMENT, TYPE=CAX3\n1, 1, 2, 3")) == pytest.approx(
        0.5
    )


def test_the_comments_of_hohqmesh(read):
    head = "*NODE\n1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n*ELEMENT, type=CPS4\n1,1,2,3,4\n"
    roof = [f"{x} {1 + x * (1 - x)} 0" for x in (0, 0.25, 0.75, 1)]
    notes = ["HOHQMesh boundary information", "mesh polynomial degree = 3", "1 2 3 4", "0 0 1 0", *roof, "a --- --- b"]
    mesh = read("a.inp", head + "".join(f"** {note}\n" for note in notes))
    assert (area(mesh), length(mesh, "a")) == pytest.approx((7 / 6, 1))
    assert length(mesh, "b") == pytest.approx((np.sqrt(2) + np.arcsinh(1)) / 2)


def test_nastran_in_all_three_field_formats(read):
    cards = [
        "$ no BEGIN BULK",
        "GRID,1,,0.,0.,0.",
        "GRID           2           20.-1",
        f"GRID*   {3:>16}{'':16}{'2.0D0':>16}{'1.':>16}",
        f"*       {'0.':>16}",
        "GRID\t4\t\t0.\t1.",
        "CQUAD4,1,7,1,2,3,4,30.,0.1",
    ]
    assert area(read("a.bdf", "\n".join(cards)), "7") == pytest.approx(2)


def test_medit_keeps_double_precision(read):
    text = "MeshVersionFormatted 1\nDimension 2\nVertices\n3\n0 0 0\n0.1 0 0\n0 1 0\nTriangles\n1\n1 2 3 4\nEnd\n"
    assert area(read("a.mesh", text), "4") == pytest.approx(0.05, rel=1e-14)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", "", "empty"),
        ("a.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n", "ends before"),
        ("a.vtu", "<html>", "cannot be read in the vtu format"),
        ("a.ply", "ply\nformat ascii 1.0\n", "ends too early"),
        ("a.txt", "0 0", "extension '.txt'"),
        ("a.mesh", "MFEM mesh v1.0", "MFEM"),
        ("a.inp", "*NODE\n1, 0, 0\n*ELEMENT, TYPE=CPS3\n1, 1, 2, 3", "uses node 2"),
        ("a.inp", "*NODE\n1, zero, 0", r"\*NODE at line 1"),
        ("a.inp", "*NODE, SYSTEM=C\n1, 1, 90", "Cartesian"),
        ("a.inp", "*INCLUDE, INPUT=a.inp", "includes itself"),
        ("a.inp", "*INCLUDE, INPUT=b.inp", "No such file.*b.inp"),
        ("a.bdf", "GRID,1,5,1.,90.,0.", "coordinate system 5"),
        ("a.bdf", "BEGIN BULK\nGRID,1,,1.,0.,0.", "ENDDATA"),
    ],
)
def test_bad_files_are_refused_in_silence(read, name, text, message):
    with pytest.raises(hp.InputError, match=f"{name}: .*{message}"):
        read(name, text)
