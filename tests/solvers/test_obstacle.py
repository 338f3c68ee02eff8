"""Obstacle problems against exact solutions, the complementarity conditions and Djeridi (2021)."""

import runpy
from pathlib import Path

import meshio
import numpy as np
import pytest
import shapely
from support import l_shape, once, square

import hpadapt as hp
from hpadapt._io.problem_file import read_problem

EXAMPLES = Path(__file__).parents[2] / "examples" / "obstacle"
LINE = hp.Mesh.interval(0, 1)
EDGE = 0.6979651482233736
TABLE_4_1 = {
    2: [3.93e-1, 3.96e-2, 5.31e-3, 6.72e-4],
    4: [3.15e-2, 7.26e-4, 2.45e-5, 7.79e-7],
    8: [1.37e-5, 1.87e-8, 3.83e-11],
    10: [1.16e-7, 3.97e-11],
}


def resting(exact, sign=1, penalty=None, **equation):
    """Return a problem whose solution `sign*exact` rests on an obstacle of height zero."""
    obstacle = {"lower" if sign > 0 else "upper": 0} | ({"penalty": penalty} if penalty else {})
    u = f"{sign}*({exact})"
    return hp.Problem(**{"boundary": [hp.Dirichlet(u)]} | equation, obstacle=obstacle, exact=u)


def assert_accurate(result, tol):
    assert result.status == "converged", result.message
    assert result.true_error <= tol
    assert 0.7 * result.true_error <= result.error_estimate <= 3 * result.true_error


@pytest.fixture(scope="module")
def hemisphere():
    problem, mesh, _ = read_problem(EXAMPLES / "hemisphere.toml", [])
    return list(hp.adapt(problem, mesh, tol=2e-3))


def test_the_hemisphere_has_its_known_contact(hemisphere):
    result = hemisphere[-1].result
    assert_accurate(result, 2e-3)
    disc = shapely.Point(0, 0).buffer(EDGE, quad_segs=64)
    assert result.contact.region.symmetric_difference(disc).area < 0.05
    assert result.contact.boundary.hausdorff_distance(disc.exterior) < 0.03
    assert result.contact.total == pytest.approx(2 * np.pi * EDGE**2 / np.sqrt(1 - EDGE**2), rel=1e-4)
    assert result.solution.flux() == pytest.approx(result.contact.total, rel=1e-9)
    assert result.contact.force([0.3, 1.0], 0.1) == pytest.approx([1.9 / 0.9**1.5, 0], rel=0.05)


def test_cells_shrink_along_the_free_boundary_and_degrees_rise_elsewhere(hemisphere):
    mesh = hemisphere[-1].mesh
    distance = abs(np.hypot(*mesh.centers.T) - EDGE)
    assert distance[mesh.sizes.prod(axis=1).argmin()] < 0.1
    assert mesh.sizes[distance > 0.5].max(axis=1).min() > 3 * np.median(mesh.sizes[distance < 0.05])
    assert mesh.degrees[distance > 0.5].max() > mesh.degrees[distance < 0.05].mean() + 1


def test_the_iterations_do_not_grow_with_the_mesh(hemisphere):
    assert max(step.solution._iterations for step in hemisphere) <= 7
    problem = hp.Problem(source=-5, boundary=[hp.Dirichlet(0)], obstacle={"lower": -0.1})
    assert max(once(problem, square(cells), degree=2).solution._iterations for cells in (8, 32)) <= 6


def test_the_export_holds_the_contact(hemisphere, tmp_path):
    hemisphere[-1].result.write(tmp_path / "u.vtu")
    mesh = meshio.read(tmp_path / "u.vtu")
    r, touching, force = np.hypot(*mesh.points[:, :2].T), mesh.point_data["contact"], mesh.point_data["contact_force"]
    assert touching[r < EDGE - 0.1].all()
    assert not touching[r > EDGE + 0.1].any()
    assert np.median(force[r < 0.3]) == pytest.approx(2.1, abs=0.2)


def test_complementarity_holds_between_two_obstacles():
    problem = hp.Problem(source="40*sin(2*pi*x)", boundary=[hp.Dirichlet(0)], obstacle={"lower": -0.2, "upper": 0.3})
    result, (x, y) = hp.solve(problem, square(), tol=5e-3), np.random.default_rng(0).random((2, 4000))
    u, force, source = result.solution(x, y), result.contact.force(x, y), 40 * np.sin(2 * np.pi * x)
    assert -0.2 - 1e-3 < u.min() < u.max() < 0.3 + 1e-3
    assert abs(u[force > 1] + 0.2).max() < 2e-3
    assert abs(u[force < -1] - 0.3).max() < 2e-3
    assert np.median(abs(force + source)[force != 0]) < 0.5  # on a flat obstacle the force cancels the source


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("edge", [0.498, 0.5037, 0.71])
def test_a_free_boundary_beside_a_vertex_is_found(edge, sign):
    result = hp.solve(resting(f"max(x - {edge}, 0)**2", sign, source=-2 * sign), LINE, tol=1e-6)
    assert_accurate(result, 1e-6)
    assert [point.x for point in result.contact.boundary.geoms] == pytest.approx([edge], abs=1e-3)
    assert result.contact.region.length == pytest.approx(edge, abs=1e-3)


@pytest.mark.parametrize(
    ("problem", "mesh"),
    [
        (resting("max(x - 0.41, 0)**2", advection=[3, 1], source="6*max(x - 0.41, 0) - 2"), square()),
        (resting("max(x + y/2 - 0.7, 0)**2", diffusion=[[2, 0.5], [0.5, 2]], source=-6), l_shape()),
        (resting("max(x + y/2 - 0.7, 0)**2", penalty=1e-10, source=-2.5), square()),
        (resting("max(x - 0.3, 0)**2", source=-2, boundary=[hp.Neumann(1.4, "right")]), square()),
        (resting("max(x - 0.3, 0)**2", source=-2, boundary=[hp.Robin(2, 2.38, "right")]), square()),
        (resting("max(y - 0.3, 0)**2", source=-2), hp.Mesh.rectangle(0, 0, 1, 1, axisymmetric=True)),
        (
            resting("max(y - 0.3, 0)**2", source=-2),
            hp.Mesh.join([square(2), hp.Mesh.rectangle(1, 0, 2, 1, cells=(1, 3))]),
        ),
    ],
    ids=["advection", "tensor", "stiff penalty", "floating", "robin", "axisymmetric", "blocks"],
)
def test_other_equations_and_meshes(problem, mesh):
    assert_accurate(hp.solve(problem, mesh, tol=2e-3), 2e-3)


def test_torsion_of_a_disc_has_its_known_torque():
    problem = hp.Problem(source=4, boundary=[hp.Dirichlet(0)], obstacle={"upper": "1 - hypot(x, y)"})
    result = hp.solve(problem, hp.Mesh.circle(0, 0, 1), tol=3e-3)
    assert result.solution.integral("2*u") == pytest.approx(2 * np.pi * (1 - 0.5**3 / 4) / 3, rel=1e-4)


def test_a_narrow_obstacle_is_not_overlooked():
    spike = "where(abs(x - 0.37) < 1e-3, 1, -1)"
    exact = "min(min(x/0.369, 1), (1 - x)/0.629)"
    result = hp.solve(hp.Problem(boundary=[hp.Dirichlet(0)], obstacle={"lower": spike}, exact=exact), LINE, tol=1e-2)
    assert result.true_error <= 1e-2
    needle = {"lower": "2*exp(-1e6*((x - 0.37)**2 + (y - 0.6)**2)) - 1"}
    result = hp.solve(hp.Problem(source=1, boundary=[hp.Dirichlet(0)], obstacle=needle), square(), tol=0.1)
    assert result.solution(0.37, 0.6) == pytest.approx(1, abs=0.02)


def test_a_penalty_in_full_contact_is_a_reaction():
    mode = "sin(pi*x)*sin(pi*y)"
    obstacle, exact = {"lower": mode, "penalty": 0.03}, f"{mode}/(1 + 0.06*pi**2)"
    result = hp.solve(hp.Problem(boundary=[hp.Dirichlet(0)], obstacle=obstacle, exact=exact), square(), tol=1e-8)
    assert_accurate(result, 1e-8)
    assert len(result.mesh) == 4


@pytest.mark.parametrize("penalty", [None, 1e-9])
def test_the_weighted_indicator_reaches_the_tolerance(penalty):
    problem = resting("max(x + y/2 - 0.7, 0)**2", penalty=penalty, source=-2.5)
    assert_accurate(hp.solve(problem, square(), tol=3e-3, estimator="bernardi"), 3e-3)


@pytest.mark.parametrize("degree", TABLE_4_1)
def test_example_4_2_has_the_rates_of_table_4_1(degree):
    distance = runpy.run_path(str(EXAMPLES / "djeridi.py"))["distance_to_interpolant"]
    errors = np.array([distance(2**k, degree) for k in range(len(TABLE_4_1[degree]))])
    assert (errors <= TABLE_4_1[degree]).all()
    if len(errors) > 2:
        assert np.log2(errors[-2] / errors[-1]) == pytest.approx(degree + 1, abs=0.15)


@pytest.mark.parametrize(
    ("obstacle", "words"),
    [
        ({"lower": "x*y - 0.5"}, r"obstacle.lower is 0.5 at \(1, 1\), above the Dirichlet value 0"),
        ({"upper": "abs(x - 0.3) + y - 0.01"}, r"obstacle.upper .* at \(0.(3|29).*, 0\), below the Dirichlet"),
        (
            {"lower": "0.4 - 9*hypot(x - 0.2, y - 0.6)", "upper": 0.3},
            r"at \(0.(2|19).*, 0.(6|59).*above obstacle.upper",
        ),
    ],
)
def test_a_contradiction_is_placed_and_a_penalty_allows_it(obstacle, words):
    with pytest.raises(hp.InputError, match=words):
        hp.solve(hp.Problem(boundary=[hp.Dirichlet(0)], obstacle=obstacle), square())
    problem = hp.Problem(source=1, boundary=[hp.Dirichlet(0)], obstacle=obstacle | {"penalty": 0.1})
    with pytest.warns(hp.InputWarning, match=words):
        assert hp.solve(problem, square(), tol=3e-2).status == "converged"


def test_a_load_that_lifts_a_free_membrane_off_is_refused():
    with pytest.raises(hp.InputError, match="nothing holds the solution"):
        hp.solve(hp.Problem(source=1, obstacle={"lower": 0}), LINE)


def test_the_examples(tmp_path):
    tables, results = runpy.run_path(str(EXAMPLES / "djeridi.py"))["main"](tmp_path, (4,), (2, 4), 1e-2)
    assert all(table[4][1] < table[4][0] / 3 for table in tables.values())
    assert results["4.2"].contact.region.is_empty
    assert results["4.3"].contact.region.contains(shapely.Point(0.5, 0.5))
    assert not results["4.4"].contact.region.contains(shapely.Point(0.5, 0.5))
    bar = runpy.run_path(str(EXAMPLES / "free_boundaries.py"))["main"](tmp_path, 3e-2)["plastic_torsion"]
    assert 0.85 * 5 / 6 < bar.quantities["torque"] < 5 / 6  # the fully plastic torque
    assert len(list(tmp_path.glob("*.png"))) == 2
