"""Generated meshes fill their shapes exactly, with good cells."""

import numpy as np
import pytest
import shapely
from geometry.measures import angles, area, length, mismatch, random_polygon
from scipy.special import ellipe

import hpadapt as hp
from hpadapt._geometry.domain import build_domain

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def exactly(value):
    return pytest.approx(value, rel=1e-12, abs=0)


def assert_well_shaped(mesh):
    """Only a corner between two boundary sides may be sharp."""
    outer, corners = mesh._layout.boundary("all"), angles(mesh)
    assert corners.max() < 160
    assert corners[~(outer[:, :2, None] & outer[:, None, 2:])].min() > 20


def test_an_l_is_three_exact_squares():
    roots = hp.Mesh.from_polygon([(0, 0), (0, -1), (-1, -1), (-1, 1), (1, 1), (1, 0)])._layout.roots
    assert roots.corners[:, 0, 0].tolist() == [[-1, -1], [-1, 0], [0, 0]]
    assert (roots.corners[:, 1, 0] - roots.corners[:, 0, 0]).tolist() == [[1, 0]] * 3
    assert roots.affine.all()


@pytest.mark.parametrize("seed", range(24))
def test_random_polygons_with_holes(seed):
    polygon = shapely.transform(random_polygon(seed), lambda xy: xy * [(-1) ** seed, 1] * 1e3 ** (seed % 5 - 2))
    mesh = hp.Mesh.from_polygon(polygon)
    assert (area(mesh), length(mesh)) == exactly((polygon.area, polygon.length))
    assert_well_shaped(mesh)
    assert len(mesh) < 40 * shapely.count_coordinates(polygon)


@pytest.mark.parametrize("seed", range(3))
def test_a_harmonic_function_converges_on_random_polygons(seed):
    exact = "exp(2*x) * sin(2*y + 1)"
    problem = hp.Problem(boundary=[hp.Dirichlet(exact)], exact=exact)
    result = hp.solve(problem, hp.Mesh.from_polygon(random_polygon(seed)), tol=1e-7)
    assert result.status == "converged"
    assert result.true_error <= 1e-7


@pytest.mark.parametrize("seed", range(12))
def test_random_polygons_with_arcs(seed):
    rng = np.random.default_rng(seed)
    count = 3 + seed % 4
    z, turn = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0, 0.3, count)) / count), rng.uniform(-0.5, 2, count)
    mesh = hp.Mesh.from_polygon(np.c_[z.real, z.imag, np.tan(turn / 4)], 1 + seed % 3)
    radius = abs(np.roll(z, -1) - z) / (2 * np.sin(turn / 2))
    assert area(mesh) == exactly(((z.conj() * np.roll(z, -1)).imag + radius**2 * (turn - np.sin(turn))).sum() / 2)
    assert length(mesh) == exactly(radius @ turn)
    assert mismatch(mesh) < 1e-14
    assert_well_shaped(mesh)


def test_a_lens_has_two_edges_between_the_same_vertices():
    turn, mesh = 0.2, hp.Mesh.from_polygon([(0, 0, np.tan(0.05)), (1, 0)])
    assert area(mesh) == exactly((turn - np.sin(turn)) / (8 * np.sin(turn / 2) ** 2))


def test_a_parametric_ellipse():
    mesh = hp.Mesh.from_polygon(lambda t: (5 * np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)))
    assert (area(mesh), length(mesh)) == exactly((5 * np.pi, 20 * ellipe(1 - 1 / 25)))
    assert_well_shaped(mesh)


def test_vertices_and_curves_mix():
    mesh = hp.Mesh.from_polygon([(1, 0), (0, 0), lambda t: (t, np.exp(t))])
    assert area(mesh) == exactly(np.e - 1)


def test_holes_may_cut_the_outline_and_are_named():
    mesh = hp.Mesh.rectangle(0, 0, 4, 2, holes=[{"circle": (0, 0, 1)}, {"circle": (3, 1, 0.1), "name": "pin"}])
    assert area(mesh) == exactly(8 - np.pi / 4 - np.pi / 100)
    names = "hole1", "pin", "left", "bottom", "right", "outer"
    assert [length(mesh, name) for name in names] == exactly([np.pi / 2, np.pi / 5, 1, 3, 2, 10])


def test_regions_that_cross_each_other_and_the_boundary_are_followed():
    zones = {"disc": {"circle": (1, 0, 1)}, "upper": shapely.box(-5, 0, 5, 5), "all of it": {"circle": (0, 0, 1)}}
    mesh = hp.Mesh.circle(0, 0, 1, regions=zones)
    assert [area(mesh, name) for name in zones] == exactly([2 * np.pi / 3 - np.sqrt(3) / 2, np.pi / 2, np.pi])
    assert length(mesh) == exactly(2 * np.pi)
    assert mismatch(mesh) < 1e-14


def test_grid_lines_survive_a_circle():
    mesh = hp.Mesh.grid([0, 1.1, 3], [0, 2], regions={"disc": {"circle": (1, 1, 0.7)}})
    x = mesh._layout.roots.corners[..., 0].reshape(-1, 4)
    assert ((x.max(axis=1) < 1.1 + 1e-14) | (x.min(axis=1) > 1.1 - 1e-14)).all()


@pytest.mark.parametrize(
    ("crack", "inside"),
    [
        ([(0.5, 0.5), (2, 0.5)], 0.5),
        ([(0.2, 0.3), (0.7, 0.3)], 0.5),
        ([(0.2, 0.2), (0.5, 0.6), (0.8, 0.2)], 1),
        ([(0.25, 0.5, 1), (0.75, 0.5)], np.pi / 4),
    ],
)
def test_a_crack_has_two_faces_that_part(crack, inside):
    mesh = hp.Mesh.from_polygon(SQUARE, cracks=[crack])
    assert (area(mesh), length(mesh), length(mesh, "crack1")) == exactly((1, 4 + 2 * inside, 2 * inside))
    points = np.unique(mesh._layout.roots.corners.reshape(-1, 2), axis=0)
    assert mesh._layout.topology.vertices.max() + 1 > len(points)


def test_a_thin_part_needs_far_fewer_cells_than_its_aspect_ratio():
    polygon = shapely.LineString([(0, 0), (3, 1), (4, -2)]).buffer(1e-4, cap_style="flat", join_style="mitre")
    mesh = hp.Mesh.from_polygon(polygon)
    assert area(mesh) == pytest.approx(polygon.area, rel=1e-10)
    assert len(mesh) < 300
    assert_well_shaped(mesh)


def test_an_outline_of_many_vertices_with_a_minute_edge():
    turn = np.r_[0, 1e-7, np.linspace(0, 2 * np.pi, 400)[1:-1]]
    polygon = shapely.Polygon(np.c_[np.cos(turn), np.sin(turn)] * (1 + 0.2 * np.cos(5 * turn))[:, None])
    mesh = hp.Mesh.from_polygon(polygon.wkt)
    assert (area(mesh), length(mesh)) == exactly((polygon.area, polygon.length))
    assert_well_shaped(mesh)


def test_cells_sets_the_size():
    assert hp.Mesh.circle(0, 0, 1, 10).sizes.max() < 0.3
    assert len(hp.Mesh.from_polygon([(0, 0), (2, 0), (3, 1), (0, 2)], (3, 2))) == 6


def test_an_interval_follows_its_regions():
    mesh = hp.Mesh.interval(0, 1, 2, regions={"a": (-1, 0.2)})
    assert mesh.sizes.ravel() == exactly([0.2, 0.3, 0.5])
    assert (mesh._layout.region("a").tolist(), mesh.boundary_names) == ([True, False, False], ("left", "right"))


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ({"polygon": [(0, 0), (1, 1), (1, 0), (0, 1)]}, r"self-intersection at \(0.5, 0.5\)"),
        ({"polygon": [(0, 0), (1, 1), (2, 2)]}, "no area"),
        ({"polygon": []}, "no area"),
        ({"polygon": [(0, 0), (1, np.nan), (0, 1)]}, "finite"),
        ({"polygon": lambda t: (t, abs(t - 0.3))}, r"corner.* t = 0.3"),
        ({"wkt": "POLYGON ((0 0, 1 0"}, "cannot read the WKT"),
        ({"wkt": "LINESTRING (0 0, 1 0)"}, "LineString has no area"),
        ({"wkt": "POLYGON ((0 0, 1 0, 0 1, 0 0), (5 5, 6 5, 5 6, 5 5))"}, r"outside shell at \(5, 5\)"),
        ({"rectangle": [0, 0, 0, 1]}, "xmin < xmax"),
        ({"rectangle": [0, 0, 1, 1], "cells": [0, 2]}, "from 1 to"),
        ({"grid": {"x": [0, 2, 1], "y": [0, 1]}}, "grid.x .* rise"),
        ({"interval": [1, 0]}, "rise"),
        ({"circle": [0, 0, -1]}, "positive radius"),
        ({"circle": [0, 0, 1], "rectangle": [0, 0, 1, 1]}, "exactly one of"),
        ({"circle": [0, 0, 1], "hole": []}, "Did you mean 'holes'"),
        ({"circle": [0, 0, 1], "holes": [{"circle": [5, 0, 1]}]}, r"\(6, 0\) lies outside"),
        ({"circle": [0, 0, 1], "holes": [{"circle": [0, 0, 2]}]}, "nothing of the domain"),
        ({"circle": [0, 0, 1], "holes": [{"circle": [0, 0, 1e-11]}]}, "smaller than"),
        ({"circle": [0, 0, 2], "holes": [{"circle": [1, 0, 1]}]}, r"zero angle .* near \(2, "),
        ({"circle": [0, 0, 1], "cracks": [[(2, 0), (3, 0)]]}, r"\(2, 0\) lies outside"),
        ({"circle": [0, 0, 1], "cracks": [[(0, 0), (0, 0)]]}, "no length"),
        ({"polygon": [(0, 0), (1, 0), (1, 1), (0, 1, 0.1)], "axisymmetric": True}, r"negative at \(-0.05, 0.5\)"),
    ],
)
def test_bad_domains_are_refused_with_the_cause(domain, message):
    with pytest.raises(hp.InputError, match=message):
        build_domain(domain)
