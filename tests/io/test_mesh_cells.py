"""Cells and groups of meshio meshes."""

import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
from geometry.measures import angles, area, length, mismatch
from scipy.spatial import Delaunay

import hpadapt as hp

pytestmark = pytest.mark.filterwarnings("error::hpadapt.InputWarning")

SAMPLES = Path(__file__).parents[2] / "meshes"
SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)
PAIR = np.r_[SQUARE, [(2, 0), (2, 1)]]


def read(points, *cells, **data):
    return hp.read_mesh(meshio.Mesh(np.array(points, float), list(cells), **data))


@pytest.mark.parametrize("seed", range(6))
def test_poor_triangles_give_cells_without_flat_corners(seed):
    rng = np.random.default_rng(seed)
    points = np.r_[SQUARE, rng.random((40, 2))]
    triangles = rng.permuted(Delaunay(points).simplices, axis=1)
    mesh = read(points * [1, 30 ** (seed % 2)], ("triangle", triangles))
    height = 30 ** (seed % 2)
    assert (area(mesh), length(mesh)) == pytest.approx((height, 2 + 2 * height), rel=1e-12)
    assert angles(mesh).max() < 160
    assert mismatch(mesh) < 1e-12


def test_quadrilaterals_beside_triangles_stay_whole():
    mesh = read(np.r_[PAIR, [(9, 9)]], ("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 5], [2, 5, 1]]))
    assert (len(mesh), area(mesh), length(mesh)) == pytest.approx((7, 2, 6))


@pytest.mark.parametrize(
    ("points", "cell", "size"),
    [
        (SQUARE, ("quad", [[0, 1, 2, 2]]), 0.5),
        ([(0, 0), (1, 0), (2, 0), (1, 1)], ("quad", [[0, 1, 2, 3]]), 1),
        ([(0, 0), (2, 0), (2, 2), (1, 1), (0, 2)], ("polygon", [[0, 1, 2, 3, 4]]), 3),
        ([(0, 0), (1, 0), (0, 1), (0.25, 0), (0.5, 0.5), (0, 0.25)], ("triangle6", [range(6)]), 0.5),
    ],
    ids=["collapsed", "flat corner", "polygon", "quarter points"],
)
def test_odd_cells(points, cell, size):
    mesh = read(points, cell)
    assert area(mesh) == pytest.approx(size)
    assert angles(mesh).max() < 160


THIRDS = [(0, 0), (3, 0), (3, 3), (0, 3), (1, 0), (2, 0), (3, 1), (3, 2)]
INNER = [(1, 1), (2, 1), (2, 2), (1, 2)]
HALVES = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]


@pytest.mark.parametrize(
    ("kind", "lattice"),
    [
        ("quad8", HALVES),
        ("quad9", [*HALVES, (1, 1)]),
        ("quad16", [*THIRDS, (2, 3), (1, 3), (0, 2), (0, 1), *INNER]),
        ("VTK_LAGRANGE_QUADRILATERAL", [*THIRDS, (1, 3), (2, 3), (0, 1), (0, 2), *INNER]),
        ("triangle6", [(0, 0), (2, 0), (0, 2), (1, 0), (1, 1), (0, 1)]),
        ("triangle10", [(0, 0), (3, 0), (0, 3), (1, 0), (2, 0), (2, 1), (1, 2), (0, 2), (0, 1), (1, 1)]),
    ],
)
@pytest.mark.parametrize("mirror", [1, -1])
def test_curved_cells_keep_their_area(kind, lattice, mirror):
    # The map z + z**2/4 stretches areas by |1 + z/2|**2.
    z = np.array(lattice) @ [1, 1j] / np.max(lattice)
    z += z**2 / 4
    mesh = read(np.c_[mirror * z.real, z.imag], (kind, [range(len(z))]))
    assert area(mesh) == pytest.approx(17 / 24 if "tri" in kind else 5 / 3, rel=1e-13)


def hanging(offset=0.0):
    points = np.r_[PAIR, [(1 + offset, 0.3), (2, 0.3)]]
    return read(points, ("quad", [[0, 1, 2, 3], [1, 4, 7, 6], [6, 7, 5, 2]]))


def test_hanging_nodes_are_joined():
    assert length(hanging()) == pytest.approx(6)


def test_a_hanging_node_with_few_digits_is_moved_onto_its_side():
    with pytest.warns(hp.InputWarning, match="moved onto their sides"):
        mesh = hanging(1e-6)
    assert mismatch(mesh) < 1e-15


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("height", [0.5, 0.3])
def test_turned_triangles_with_a_hanging_node_and_six_digits(seed, height):
    z = np.r_[PAIR, [(1, height)]] @ [1, 1j] * np.exp(1j * np.random.default_rng(seed).uniform(0, 7))
    triangles = [[0, 1, 2], [0, 2, 3], [1, 4, 6], [6, 4, 5], [6, 5, 2]]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "hanging nodes were moved")
        mesh = read(np.c_[z.real, z.imag].round(6), ("triangle", triangles))
    assert length(mesh) == pytest.approx(6, rel=1e-5)
    assert mismatch(mesh) < 1e-14


@pytest.mark.parametrize(("offset", "message"), [(2e-4, "gap of 0.0002"), (-0.1, "overlap at")])
def test_a_hanging_node_off_its_side_is_refused(offset, message):
    with pytest.raises(hp.InputError, match=message):
        hanging(offset)


@pytest.mark.parametrize("right", [("quad", [[6, 4, 5, 2]]), ("triangle", [[6, 4, 5], [6, 5, 2]])])
def test_coincident_points_stay_a_slit(right):
    with pytest.warns(hp.InputWarning, match=r"slit open at \(1, "):
        mesh = read(np.r_[PAIR, [(1, 0)]], ("triangle", [[0, 1, 2], [0, 2, 3]]), right)
    assert length(mesh) == pytest.approx(8)


@pytest.mark.parametrize("axes", [[(0, 1, 0), (0, 0, 1)], [(0.6, 0, 0.8), (0, 1, 0)]])
def test_other_planes(axes):
    with pytest.warns(hp.InputWarning, match="not parallel to the plane z = 0"):
        mesh = read(SQUARE * [2, 3] @ axes + 5, ("quad", [[0, 1, 2, 3]]))
    assert (area(mesh), length(mesh)) == pytest.approx((6, 10))


def test_tags_name_lines_and_cells_apart_and_interior_lines_are_no_boundary():
    cells = ("line", [[0, 3], [1, 2]]), ("quad", [[0, 1, 2, 3], [1, 4, 5, 2], [0, 1, 2, 3]])
    mesh = read(PAIR, *cells, cell_data={"gmsh:physical": [[1, 2], [1, 1, 7]]}, field_data={"wall": [1, 1]})
    assert (len(mesh), mesh.boundary_names, mesh.region_names) == (2, ("wall",), ("1", "7"))
    assert (area(mesh, "1"), area(mesh, "7"), length(mesh, "wall")) == pytest.approx((2, 1, 1))


def test_a_node_set_is_a_boundary_and_its_element_set_no_region():
    sets = {"point_sets": {"floor": [0, 1, 4], "half": [0, 1, 2, 3]}, "cell_sets": {"floor": [[0, 1]], "half": [[0]]}}
    mesh = read(PAIR, ("quad", [[0, 1, 2, 3], [1, 4, 5, 2]]), **sets)
    assert (mesh.boundary_names, mesh.region_names, length(mesh, "floor")) == (("floor",), ("half",), pytest.approx(2))


def test_snap_makes_circles_of_a_boundary_and_an_interface():
    mesh = hp.read_mesh(SAMPLES / "cable.msh", snap={"rim": (0, 0, 2), "core": (0, 0, 1)})
    measured = area(mesh, "core"), area(mesh, "sheath"), length(mesh, "rim")
    assert measured == pytest.approx(np.pi * np.array([1, 3, 4]), rel=1e-13)
    assert mismatch(mesh) < 1e-14


@pytest.mark.parametrize(("snap", "message"), [({"rim": (0, 0, 3)}, "away from"), ({"brim": (0, 0, 2)}, "has 'rim'")])
def test_a_wrong_snap_is_refused(snap, message):
    with pytest.raises(hp.InputError, match=message):
        hp.read_mesh(SAMPLES / "cable.msh", snap=snap)


@pytest.mark.parametrize(
    ("points", "cell", "message"),
    [
        (SQUARE, ("line", [[0, 1]]), "no 2D cells"),
        (np.zeros((8, 3)), ("hexahedron", [range(8)]), "volume mesh"),
        (SQUARE, ("quad", [[0, 1, 2, 4]]), "not defined"),
        (SQUARE, ("quad", [[0, 1, 3, 2]]), "folded"),
        (PAIR, ("triangle", [[0, 1, 4]]), "no area"),
        (SQUARE, ("triangle", [[0, 1, 2], [0, 1, 3]]), "overlap"),
        (np.c_[SQUARE, [0, 0, 0.5, 0]], ("quad", [[0, 1, 2, 3]]), "not flat"),
        (np.r_[SQUARE, [(0.5, 1.2), (1, 0.5), (0.5, 1), (0, 0.5)]], ("quad8", [range(8)]), "folded by its curved"),
    ],
)
def test_bad_cells_are_refused(points, cell, message):
    with pytest.raises(hp.InputError, match=message):
        read(points, cell)
