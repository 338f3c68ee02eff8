"""Refined meshes go out through meshio and come back."""

from contextlib import suppress

import meshio
import numpy as np
import pytest
from geometry.measures import area, length

import hpadapt as hp
from hpadapt._io.mesh_writer import check_mesh_format, write_mesh

pytestmark = pytest.mark.filterwarnings("ignore:.*slit open")


def refined(mesh):
    layout, rng = mesh._layout, np.random.default_rng(0)
    for _ in range(3):
        chosen = np.flatnonzero(rng.random(len(layout)) < 0.3).tolist()
        layout, _ = layout.cut([(k, [(0, int(rng.integers(2)), rng.choice([0.5, 0.25]))]) for k in chosen])
    return hp.Mesh(layout)


@pytest.fixture(scope="module")
def mesh():
    zones = {"outer": {"rectangle": (0, 0, 1, 1)}, "Öl, heiß": [(0, 0), (2, 0), (0, 1)]}
    outline = [(0, 0), (3, 0), (2, 2), (0, 2)]
    return refined(hp.Mesh.from_polygon(outline, cracks=[[(1, 1.5), (1.7, 1.2)]], regions=zones))


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "msh", "inp"])
def test_names_slits_and_hanging_nodes_come_back(mesh, tmp_path, capfd, suffix):
    write_mesh(mesh, tmp_path / f"a.{suffix}")
    again = hp.read_mesh(tmp_path / f"a.{suffix}")
    np.testing.assert_allclose(again.centers, mesh.centers, atol=1e-14)
    assert length(again) == pytest.approx(length(mesh))
    for measure, names in (area, "region_names"), (length, "boundary_names"):
        wanted = {name: measure(mesh, name) for name in getattr(mesh, names)}
        assert {name: measure(again, name) for name in getattr(again, names)} == pytest.approx(wanted)
    assert [path.name for path in tmp_path.iterdir()] == [f"a.{suffix}"]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["mesh", "meshb", "med", "bdf", "avs", "dat", "mdpa", "obj", "ply", "vol", "post"])
def test_formats_without_names_keep_the_shape(mesh, tmp_path, suffix):
    if suffix == "med":
        pytest.importorskip("h5py")
    write_mesh(mesh, tmp_path / f"a.{suffix}")
    again = hp.read_mesh(tmp_path / f"a.{suffix}")
    assert (len(again), area(again), length(again)) == pytest.approx((len(mesh), 5, length(mesh)))


def test_hanging_nodes_on_curves_leave_no_gaps(tmp_path):
    write_mesh(refined(hp.Mesh.circle(0, 0, 1, regions={"core": {"circle": (0.1, 0, 0.5)}})), tmp_path / "a.vtu")
    again = hp.read_mesh(tmp_path / "a.vtu")
    assert 0.97 < area(again) / np.pi < 1
    assert 0.99 < length(again) / (2 * np.pi) < 1


def test_an_interval_is_written_as_lines(tmp_path):
    write_mesh(hp.Mesh.interval(1, 2, 4), tmp_path / "a.vtu")
    written = meshio.read(tmp_path / "a.vtu")
    assert written.points[written.cells[0].data, 0].tolist() == [[1, 1.25], [1.25, 1.5], [1.5, 1.75], [1.75, 2]]
    assert written.points[written.cells[1].data[written.cell_data["boundary:right"][1] == 1], 0] == 2


def test_an_unknown_extension_lists_the_known_ones(tmp_path):
    with pytest.raises(hp.InputError, match=r"\.vtu .*\.msh"):
        check_mesh_format(tmp_path / "a.stl")


@pytest.mark.parametrize("suffix", [".avs", ".dat", ".mdpa", ".obj", ".ply", ".post", ".vol", ".msh", ".vtk", ".mesh"])
@pytest.mark.filterwarnings("error::hpadapt.InputWarning")
def test_a_file_that_is_cut_short_is_not_taken_for_a_smaller_mesh(tmp_path, suffix):
    path = tmp_path / f"m{suffix}"
    write_mesh(hp.Mesh.rectangle(0, 0, 4, 3, cells=(4, 3)), path)
    whole = path.read_bytes()
    for end in range(0, len(whole), 7):
        path.write_bytes(whole[:end])
        with suppress(hp.InputError, hp.InputWarning):
            assert area(hp.read_mesh(path)) == pytest.approx(12), whole[:end]
