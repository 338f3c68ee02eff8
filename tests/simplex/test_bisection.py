"""Bisection and coarsening keep a mesh conforming, well shaped and named."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

from hpadapt._mesh.simplices.cells import Cells
from hpadapt._mesh.simplices.forest import Forest
from hpadapt._mesh.simplices.shapes import distinct, edge_lengths, sides
from hpadapt._mesh.simplices.start import Start, box


def unstructured(dimension):
    """A Delaunay mesh of the unit square or cube, with the side x = 0 named."""
    corners = np.indices([2] * dimension).reshape(dimension, -1).T
    points = np.r_[corners, np.random.default_rng(3).uniform(0.2, 0.8, (6, dimension))]
    cells = Delaunay(points).simplices
    cells = cells[abs(np.linalg.det(np.diff(points[cells], axis=1))) > 1e-9]
    return Start(points, cells, {"left": (points[cells[:, sides(dimension)], 0] == 0).all(axis=2)})


STARTS = {"triangles": unstructured(2), "tetrahedra": unstructured(3), "box": box([0, 0, 0, 1, 1, 1], [1, 2, 1])}


def quality(forest):
    cells = Cells(forest)
    return abs(cells.affine[1]) / cells.diameters**cells.dimension


def check_mesh(forest):
    cells = Cells(forest)
    dimension, corners = cells.dimension, forest.points[cells.vertices[:, sides(cells.dimension)]]
    facets = distinct(cells.vertices[:, sides(dimension)])[1]
    outside = ((corners == 0).all(axis=2) | (corners == 1).all(axis=2)).any(axis=2)
    assert (np.bincount(facets.ravel())[facets] == 2 - outside).all(), "a vertex hangs"
    assert abs(cells.affine[1]).sum() == pytest.approx(2 if dimension == 2 else 6, rel=1e-12)
    assert (cells.on_sides(forest.start.boundary("left")) == (corners[..., 0] == 0).all(axis=2)).all()


def towards(forest, point, times):
    for _ in range(times):
        marks = np.zeros(len(forest), int)
        marks[Cells(forest).locate(np.array([point]))[1]] = 1
        forest = forest.bisected(marks)[0]
    return forest


@pytest.mark.parametrize("name", STARTS)
def test_random_bisection_conforms_and_keeps_names(name):
    forest, rng = Forest.of(STARTS[name]), np.random.default_rng(0)
    for _ in range(4):
        times = rng.choice(3, len(forest), p=[0.8, 0.15, 0.05])
        finer, old = forest.bisected(times)
        assert (finer.level[finer.leaves] >= (forest.level[forest.leaves] + times)[old]).all()
        check_mesh(forest := finer)


@pytest.mark.parametrize("name", STARTS)
def test_shapes_stay_bounded_after_20_and_40_bisections(name):
    start = Forest.of(STARTS[name])
    point = [0.31, 0.57, 0.43][: start.start.dimension]
    forest = towards(start, point, 20)
    deeper = towards(forest, point, 20)

    check_mesh(deeper)
    assert deeper.level.max() >= 40
    assert quality(deeper).min() > 0.15 * quality(start).min()
    assert len(deeper) < 4 * len(forest), "the closure must stay local"


def test_a_cube_yields_three_shapes():
    forest = towards(Forest.of(box([0, 0, 0, 1, 1, 1], 1)), [0.3, 0.6, 0.1], 20)
    lengths = np.sort(edge_lengths(forest.points, forest.vertices), axis=1)
    assert len(np.unique((lengths / lengths[:, -1:]).round(6), axis=0)) == 3


@pytest.mark.parametrize("name", STARTS)
def test_coarsening_conforms_and_returns_to_the_start(name):
    start = Forest.of(STARTS[name])
    first, second = ([at] * start.start.dimension for at in (0.13, 0.91))
    forest = towards(towards(start, first, 15), second, 15)
    costs = np.zeros(len(forest))
    costs[Cells(forest).locate(np.array([second]))[1]] = np.inf

    partly = forest.coarsened(costs, 2.0)

    check_mesh(partly)
    levels = partly.level[partly.leaves[Cells(partly).locate(np.array([first, second]))[1]]]
    assert levels[0] < 6
    assert levels[1] >= 15
    check_mesh(towards(partly, first, 6))
    wholly = partly.coarsened(np.zeros(len(partly)), 2.0)
    assert np.array_equal(wholly.vertices, start.vertices)
    assert np.array_equal(wholly.points, start.points)
