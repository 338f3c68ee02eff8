import networkx as nx
import numpy as np
import pytest
import shapely
from hypothesis import given, strategies
from random_problems import random_mesh
from support import L_SHAPE, corner, once, quietly, seeds, square

import hpadapt as hp


def outlines(layout):
    x, y = np.broadcast_arrays(*layout.place(np.arange(len(layout)), *np.array([[0.0, 1.0]] * 2)))
    return shapely.polygons(np.stack([x, y], axis=3)[:, [0, 1, 1, 0], [0, 0, 1, 1]])


@given(seeds, strategies.booleans())
def test_the_graph_has_an_edge_exactly_where_cells_share_a_segment(rng, uneven):
    mesh = random_mesh(rng, cuts=14, uneven=uneven)
    cells = outlines(mesh._layout)
    shared = shapely.length(shapely.intersection(cells[:, None].copy(), cells)) > 0

    assert shapely.area(cells).sum() == pytest.approx(1)
    assert (nx.to_numpy_array(mesh.graph, range(len(mesh))) == shared - np.eye(len(mesh))).all()


@given(seeds)
def test_each_inner_side_is_covered_once_by_its_mortars(rng):
    topology = random_mesh(rng, cuts=25, distortion=1, uneven=True)._layout.topology
    covered = np.bincount(topology.sides.ravel(), abs(topology.lengths).ravel(), topology.on_boundary.size)

    assert covered == pytest.approx(1.0 * ~topology.on_boundary.ravel())


def test_a_mesh_is_a_value():
    mesh = square()
    edges = list(mesh.graph.edges(data="mortar"))
    refined = quietly(corner(), mesh, max_steps=3).mesh

    assert len(refined) > len(mesh) == 4
    assert list(mesh.graph.edges(data="mortar")) == edges
    with pytest.raises(nx.NetworkXError):
        refined.graph.add_edge(0, 1)
    with pytest.raises(ValueError, match="read-only"):
        refined.degrees[0] = 9


def test_refinement_keeps_names_lengths_and_areas():
    problem = hp.Problem(
        source=1,
        regions=[hp.Region(where="x < 0", diffusion=9, label="west")],
        boundary=[hp.Dirichlet(0, where="y == 1", label="lid"), hp.Dirichlet(0)],
    )
    result = hp.solve(problem, hp.Mesh.from_polygon(L_SHAPE), tol=1e-4)

    assert len(result.mesh) > 20
    assert result.solution.integral(1, region="west") == pytest.approx(2, rel=1e-13)
    assert result.solution.integral(1, boundary="lid") == pytest.approx(2, rel=1e-13)
    assert result.solution.integral(1, boundary="all") == pytest.approx(8, rel=1e-13)


@pytest.mark.parametrize("end", [0, 1])
def test_two_hundred_levels_of_hanging_nodes_lose_nothing(end):
    layout, cell = hp.Mesh.rectangle(-1, -1, 1, 1)._layout, 0 if end else 3
    for _ in range(200):
        layout, _ = layout.cut([(cell, [(0, 0, 0.5), (end, 1, 0.5)])])
        cell = len(layout) - 1 if end else cell
    mesh = hp.Mesh(layout)
    result = once(hp.Problem(source=-2, boundary=[hp.Dirichlet("x**2 + 3*y")], exact="x**2 + 3*y"), mesh)

    assert (mesh.sizes[cell] == 2.0**-200).all()
    assert (abs(mesh.centers[cell]) == 2.0**-201).all()
    assert result.true_error < 1e-12
