from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from random_problems import random_mesh
from support import corner, l_shape, manufactured, once

import hpadapt as hp
from hpadapt._io import vtu

xml = pytest.importorskip("vtkmodules.vtkIOXML")
from vtkmodules.util.numpy_support import vtk_to_numpy  # noqa: E402
from vtkmodules.vtkCommonCore import reference  # noqa: E402


def load(path):
    reader = xml.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def between_nodes(grid, name):
    """Return x, y and an array's values as VTK interpolates them at a random point of each cell."""
    rng, values, rows = np.random.default_rng(0), vtk_to_numpy(grid.GetPointData().GetArray(name)), []
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        nodes = [cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())]
        position, weights = [0.0] * 3, [0.0] * len(nodes)
        cell.EvaluateLocation(reference(0), [*rng.uniform(0.05, 0.95, 2), 0], position, weights)
        rows.append(np.r_[position[:2], weights @ values[nodes]])
    return np.transpose(rows)


@pytest.mark.parametrize(
    "mesh",
    [
        random_mesh(np.random.default_rng(2), degrees=(2, 9), distortion=1),
        random_mesh(np.random.default_rng(3), cuts=2, degrees=(15, 22)),
        hp.Mesh.circle(0, 0, 1),
    ],
)
def test_vtk_evaluates_the_solution_between_the_nodes(mesh, tmp_path):
    result = once(manufactured("sin(4*x)*exp(y)"), mesh, max_degree=24)
    result.write(tmp_path / "u.vtu")
    x, y, u = between_nodes(load(tmp_path / "u.vtu"), "u")

    assert u == pytest.approx(result.solution(x, y), abs=1e-11)


def test_the_file_holds_gradients_and_the_cells_degrees(tmp_path):
    result = hp.solve(corner(), l_shape(), tol=1e-3)
    result.write(tmp_path / "u.vtu")
    grid = load(tmp_path / "u.vtu")
    x, y, *gradient = between_nodes(grid, "gradient")
    cells = {
        name: vtk_to_numpy(grid.GetCellData().GetArray(name)) for name in ("degree_x", "level", "indicator", "region")
    }

    assert gradient[:2] == pytest.approx(result.solution.gradient(x, y), rel=1e-9, abs=1e-9)
    assert sorted(cells["degree_x"]) == sorted(result.mesh.degrees[:, 0])
    assert cells["level"].max() == round(-np.log2(result.mesh.sizes.min()))
    assert np.linalg.norm(cells["indicator"]) == pytest.approx(result.true_error, rel=0.5)


def test_a_1d_solution_is_written_as_curves(tmp_path):
    result = hp.solve(manufactured("sin(9*x)"), hp.Mesh.interval(0, 1))
    result.write(tmp_path / "u.vtu")
    x, _, u = between_nodes(load(tmp_path / "u.vtu"), "u")

    assert u == pytest.approx(result.solution(x), abs=1e-12)


@pytest.mark.parametrize("mesh", [l_shape(), hp.Mesh.interval(0, 1), hp.Mesh.box(0, 0, 0, 1, 1, 1)])
def test_a_large_file_holds_what_a_compressed_one_would(mesh, tmp_path, monkeypatch):
    method = "simplex" if mesh.centers.shape[1] == 3 else "spectral"
    result = hp.solve(
        hp.Problem(source="exp(3*x)", boundary=[hp.Dirichlet(0)]),
        mesh,
        tol=0.05 if method == "simplex" else 1e-4,
        method=method,
    )
    result.write(tmp_path / "small.vtu")
    monkeypatch.setattr(vtu, "_COMPRESSED_UP_TO", 0)
    monkeypatch.setattr(vtu, "_PIECE", 30)
    result.write(tmp_path / "large.vtu")
    small, large = (meshio.read(tmp_path / name) for name in ("small.vtu", "large.vtu"))

    assert b"compressor" not in (tmp_path / "large.vtu").read_bytes()
    np.testing.assert_equal(
        *([m.points, m.point_data, m.cell_data, [(c.type, c.data) for c in m.cells]] for m in (small, large))
    )
    np.testing.assert_equal(*(between_nodes(load(tmp_path / name), "u") for name in ("small.vtu", "large.vtu")))


def test_a_series_lists_every_step_and_leaves_nothing_of_an_older_one(tmp_path):
    for tol in 1e-5, 1e-2:
        result = hp.solve(corner(), l_shape(), tol=tol)
        result.write(tmp_path / "run.pvd")
    members = [tmp_path / entry.get("file") for entry in ElementTree.parse(tmp_path / "run.pvd").iter("DataSet")]

    assert [load(member).GetNumberOfCells() for member in members] == [record.elements for record in result.history]
    assert sorted(tmp_path.rglob("*.vtu")) == members
