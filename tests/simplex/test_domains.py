"""Curved and nonconforming domains, mesh files, and the export."""

import meshio
import numpy as np
import pytest

import hpadapt as hp
from hpadapt._io.mesh_writer import write_mesh
from hpadapt._io.problem_file import read_problem

TORSION = hp.Problem(source=4, boundary=[hp.Dirichlet(0)])
CORNERS = np.r_[np.zeros((1, 3)), np.eye(3)]
EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]


def solve(problem, mesh, **settings):
    return hp.solve(problem, mesh, method="simplex", **settings)


def held(exact, **keys):
    return hp.Problem(boundary=[hp.Dirichlet(exact)], exact=exact, **keys)


@pytest.mark.parametrize(("degree", "tol"), [(1, 0.1), (4, 1e-5)])
def test_a_disc_is_exact_at_every_degree(degree, tol):
    u = solve(TORSION, hp.Mesh.circle(0, 0, 1), degree=degree, tol=tol).solution
    angles = np.linspace(0, 6, 20)

    assert u.integral("1") == pytest.approx(np.pi, rel=1e-10)
    assert u.integral("(u_x + 2*x)**2 + (u_y + 2*y)**2") <= 2 * np.pi * tol**2
    assert u(np.cos(angles), np.sin(angles)) == pytest.approx(0, abs=1e-10)
    assert np.isnan(u(1.0001 * np.cos(angles), 1.0001 * np.sin(angles))).all()
    assert u(0.9 * np.cos(angles), 0.9 * np.sin(angles)) == pytest.approx(0.19, abs=tol)


def test_blocks_with_hanging_nodes_become_conforming():
    mesh = hp.Mesh.join([hp.Mesh.rectangle(0, 0, 1, 1, cells=2), hp.Mesh.rectangle(1, 0.2, 2, 1, cells=3)])
    result = solve(held("x*x - y*y"), mesh, degree=2)
    assert result.true_error < 1e-12
    assert result.solution.integral("1", boundary="all") == pytest.approx(6)


def test_each_shore_of_a_crack_has_its_own_data():
    mesh = hp.Mesh.rectangle(-1, -1, 1, 1, cracks=[[(0, 0), (1, 0)]])
    result = solve(held("hypot(x, y)**0.5*cos(mod(atan2(y, x), 2*pi)/2)"), mesh, degree=2, tol=1e-2)
    assert result.true_error < 1e-2
    assert result.solution(0.49, np.array([1e-9, -1e-9])) == pytest.approx([0.7, -0.7], abs=1e-3)


def test_a_crack_of_one_side_stays_open():
    mesh = hp.Mesh.rectangle(0, 0, 3, 2, cells=(3, 2), cracks=[[(1, 1), (2, 1)]])
    problem = hp.Problem(boundary=[hp.Dirichlet(0, "bottom"), hp.Dirichlet(1, "top")])
    u = solve(problem, mesh, degree=2, tol=3e-2).solution
    assert u(1.5, 1 + 1e-9) - u(1.5, 1 - 1e-9) > 0.3


def fan():
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (0.4, 0.3)]
    cells = [("triangle", [(0, 1, 4), (1, 4, 2), (2, 3, 4), (3, 0, 4)]), ("line", [(0, 3)])]
    return hp.read_mesh(meshio.Mesh(points, cells, cell_sets={"wall": [[], [0]], "low": [[0], []]}))


def test_a_file_keeps_its_triangles_and_names():
    result = solve(hp.Problem(boundary=[hp.Dirichlet(0, "wall"), hp.Neumann(1, where="x == 1")]), fan(), degree=1)
    assert len(result.mesh) == 4
    assert result.solution.flux("wall") == pytest.approx(1)
    assert result.solution.integral("1", region="low") == pytest.approx(0.15)


def test_a_condition_that_changes_inside_a_files_edge_is_followed():
    problem = hp.Problem(boundary=[hp.Dirichlet(0, "wall"), hp.Neumann(1, where="x == 1 and y < 0.37")])
    assert solve(problem, fan(), degree=2, tol=0.1).solution.flux("wall") == pytest.approx(0.37)


def test_a_hanging_node_in_a_file_opens_no_slit():
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0.5)]
    mesh = hp.read_mesh(meshio.Mesh(points, [("triangle", [(0, 1, 2), (0, 4, 3), (4, 2, 3)])]))
    assert solve(held("x"), mesh).solution.integral("1", boundary="all") == pytest.approx(4)


def test_curved_cells_of_a_file_stay_curved():
    """Lifting the middle of an edge by d adds a parabola's 2*d/3 to an area, and a sixth of d to this volume."""
    flat = meshio.Mesh([(0, 0), (1, 0), (0, 1), (0.5, -0.12), (0.5, 0.5), (0, 0.5)], [("triangle6", [range(6)])])
    points = np.r_[CORNERS, CORNERS[np.array(EDGES)].mean(axis=1)]
    points[4, 2] = -0.12
    for mesh, size in (flat, 0.5 + 0.08), (meshio.Mesh(points, [("tetra10", [range(10)])]), 1 / 6 + 0.02):
        result = solve(hp.Problem(boundary=[hp.Dirichlet("x + y")]), hp.read_mesh(mesh), degree=2, tol=5e-2)
        assert result.solution.integral("1") == pytest.approx(size)
        assert result.solution.integral("(u_x - 1)**2 + (u_y - 1)**2") < 2 * size * 5e-2**2


@pytest.mark.parametrize("suffix", [".msh", ".inp", ".vtu"])
@pytest.mark.parametrize("start", [hp.Mesh.rectangle(0, 0, 1, 1), hp.Mesh.box(0, 0, 0, 1, 1, 1)], ids=["2D", "3D"])
def test_a_written_mesh_reads_back_with_its_names(tmp_path, start, suffix):
    boundary = [hp.Dirichlet(1, "left"), hp.Dirichlet(0, "right")]
    first = solve(
        hp.Problem(1, None, 5, boundary=boundary, regions=[hp.Region(where="x > 0.5", label="steel")]), start, tol=1e-2
    )
    write_mesh(first.mesh, tmp_path / f"part{suffix}")

    second = solve(
        hp.Problem({"steel": 4}, boundary=boundary, regions=[hp.Region(where="x < 0.5", diffusion=1)]),
        hp.read_mesh(tmp_path / f"part{suffix}"),
    )

    assert len(second.mesh) == len(first.mesh) > len(start)
    assert second.solution.flux("right") == pytest.approx(1.6)


def test_abaqus_surfaces_and_nastran_tetrahedra(tmp_path):
    nodes = [f"{k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(CORNERS, 1)]
    inp = [
        "*NODE",
        *nodes,
        "*ELEMENT, TYPE=DC3D4",
        "1, 1, 2, 3, 4",
        "*SURFACE, NAME=lid",
        "1, S3",
        "*NSET, NSET=foot",
        "1, 2, 3",
    ]
    bdf = [*(f"GRID,{k},,{x},{y},{z}" for k, (x, y, z) in enumerate(CORNERS, 1)), "CTETRA,1,7,1,2,3,4"]
    for name, lines in ("a.inp", inp), ("a.bdf", bdf):
        (tmp_path / name).write_text("\n".join(lines))
    first, second = (solve(held("z"), hp.read_mesh(tmp_path / name)).solution for name in ("a.inp", "a.bdf"))
    assert [first.integral("1", boundary=name) for name in ("lid", "foot")] == pytest.approx([3**0.5 / 2, 0.5])
    assert second.integral("1", region="7") == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("apex", "words"),
    [((0.2, 0.2, 0.5), "overlaps a neighbour"), ((2, 2, 0), "has no volume"), ((0, 0, np.nan), "finite")],
)
def test_faulty_tetrahedra_are_refused(apex, words):
    with pytest.raises(hp.InputError, match=words):
        hp.read_mesh(meshio.Mesh([*CORNERS, apex], [("tetra", [(0, 1, 2, 3), (0, 1, 2, 4)])]))


def test_tetrahedra_that_touch_without_a_common_face_give_a_warning():
    points, cells = [*CORNERS, (0, 0, -1), (0.5, 0.5, 0)], [(0, 1, 2, 3), (0, 1, 5, 4), (0, 5, 2, 4)]
    with pytest.warns(hp.InputWarning, match="slit open"):
        hp.read_mesh(meshio.Mesh(points, [("tetra", cells)]))


@pytest.mark.parametrize(
    ("domain", "words"),
    [
        ("axisymmetric = true", "`axisymmetric` does not go with"),
        ("cells = [2, 2]", r"\[nx, ny, nz\]"),
        ("rectangle = [0, 0, 1, 1]", "`rectangle`"),
    ],
)
def test_a_box_takes_no_plane_keys(tmp_path, domain, words):
    (tmp_path / "box.toml").write_text(f"[domain]\nbox = [0, 0, 0, 1, 1, 1]\n{domain}\n")
    with pytest.raises(hp.InputError, match=words):
        read_problem(tmp_path / "box.toml")


@pytest.mark.parametrize(
    ("mesh", "degree", "within"),
    [
        *((hp.Mesh.rectangle(0, 0, 1, 1), degree, 1e-12) for degree in (1, 2, 3, 4)),
        *((hp.Mesh.box(0, 0, 0, 1, 1, 1), degree, 1e-12) for degree in (1, 2)),
        (hp.Mesh.circle(0, 0, 1), 2, 1e-7),
    ],
)
def test_vtk_evaluates_the_export_to_the_solution(tmp_path, mesh, degree, within):
    xml, core = (pytest.importorskip(f"vtkmodules.{name}") for name in ("vtkIOXML", "vtkCommonCore"))
    result = solve(TORSION, mesh, degree=degree, tol=0.4)
    result.write(tmp_path / "u.vtu")
    reader, written = xml.vtkXMLUnstructuredGridReader(), meshio.read(tmp_path / "u.vtu")
    reader.SetFileName(str(tmp_path / "u.vtu"))
    reader.Update()
    dimension, rows = mesh.centers.shape[1], []
    for index in range(len(result.mesh)):
        cell = reader.GetOutput().GetCell(index)
        nodes = [cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())]
        position, weights = [0.0] * 3, [0.0] * len(nodes)
        cell.EvaluateLocation(core.reference(0), [0.13, 0.41, 0.22 * (dimension == 3)], position, weights)
        legs = np.diff(written.points[nodes[: dimension + 1], :dimension], axis=0)
        rows.append([*position[:dimension], written.point_data["u"][nodes] @ weights, np.linalg.det(legs)])
    *points, values, volumes = np.transpose(rows)

    assert values == pytest.approx(result.solution(*points), abs=within)
    assert volumes.min() > 0
    assert set(written.cell_data) == {"degree_x", "degree_y", "level", "indicator", "region"}
