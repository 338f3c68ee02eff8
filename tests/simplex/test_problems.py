"""Equations, conditions and quantities, against solutions that the elements hold exactly; and what is refused."""

import numpy as np
import pytest

import hpadapt as hp
from hpadapt._solvers import simplex

SQUARE, CUBE = hp.Mesh.rectangle(0, 0, 1, 1), hp.Mesh.box(0, 0, 0, 1, 1, 1)
HELD = [hp.Dirichlet(0)]


def solve(problem, mesh, **settings):
    return hp.solve(problem, mesh, method="simplex", **settings)


@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (2, 2), (2, 3), (2, 4), (3, 1), (3, 2)])
def test_polynomials_are_exact_under_all_three_conditions(dimension, degree):
    direction = np.array([1.0, 2.0, -1.0])[:dimension]
    diffusion = np.array([[2, 0.5, 0], [0.5, 1, 0.25], [0, 0.25, 3]])[:dimension, :dimension]
    flow, define = diffusion @ direction, {"s": "1 + x + 2*y" + " - z" * (dimension == 3), "k": degree}
    boundary = [
        hp.Neumann(f"{flow[0]}*k*s**(k - 1)", "right"),
        hp.Robin(5, f"{flow[1]}*k*s**(k - 1) + 5*s**k", where="y == 1"),
        hp.Dirichlet("s**k"),
    ]
    spread = f"{direction @ flow}*k*(k - 1)*s**max(k - 2, 0)"
    problem = hp.Problem(diffusion.tolist(), None, 3, f"3*s**k - {spread}", boundary, define=define)
    result = solve(problem, SQUARE if dimension == 2 else CUBE, degree=degree, tol=1e-9, max_steps=2)
    points = np.random.default_rng(1).random((dimension, 5, 4))
    u, s = result.solution, 1 + np.tensordot(direction, points, 1)

    assert (result.status, len(result.history)) == ("converged", 1)
    assert u(*points) == pytest.approx(s**degree)
    assert u.gradient(*points) == pytest.approx(np.multiply.outer(direction, degree * s ** (degree - 1)))
    assert np.isnan(u(*[1.01] * dimension))
    assert u.flux("left") == pytest.approx(flow[0] * u.integral("k*s**(k - 1)", boundary="left"))
    assert u.flux() == pytest.approx(u.integral(f"-{spread}"), abs=1e-9)


@pytest.mark.parametrize("mesh", [hp.Mesh.rectangle(0, 0, 1, 1, cells=3), CUBE], ids=["2D", "3D"])
def test_two_materials_in_series(mesh):
    problem = hp.Problem(
        boundary=[hp.Dirichlet(1, "left"), hp.Dirichlet(0, lambda x, y: x == 1, label="cold")],
        regions=[hp.Region(where="x > 0.5", diffusion=4, label="steel")],
        quantities={
            "out": {"flux": "cold"},
            "middle": {"value": "u", "at": [0.5] * mesh.centers.shape[1]},
            "mean": {"integral": "2*u", "region": "steel"},
        },
    )
    result = solve(problem, mesh, degree=1)
    assert result.quantities == pytest.approx({"out": 1.6, "middle": 0.2, "mean": 0.1})
    assert result.mesh.region_names == ("steel",)
    assert "cold" in result.mesh.boundary_names


def test_only_neumann_conditions_give_the_mean_zero():
    problem = hp.Problem(source="pi**2*cos(pi*x) - 2", boundary=[hp.Neumann(2, "top")])
    u = solve(problem, SQUARE, degree=3, tol=1e-4).solution
    assert u(0.2, 0.7) == pytest.approx(np.cos(0.2 * np.pi) + 0.49 - 1 / 3, abs=1e-4)


@pytest.mark.parametrize("value", [0, 273.15])
def test_a_constant_converges_at_once(value):
    result = solve(hp.Problem(boundary=[hp.Dirichlet(value)]), CUBE)
    assert (result.status, len(result.history)) == ("converged", 1)
    assert result.solution(0.3, 0.3, 0.3) == pytest.approx(value)


def test_no_condition_acts_on_the_axis():
    problem = hp.Problem(source=4, boundary=[hp.Dirichlet(0, ["left", "right"])])
    u = solve(problem, hp.Mesh.rectangle(0, 0, 1, 2, axisymmetric=True), degree=2).solution
    assert u(0, 1) == pytest.approx(1)
    assert u.flux("right") == pytest.approx(4 * 2 * np.pi)


def test_dirichlet_data_may_have_only_a_limit():
    problem = hp.Problem(boundary=[hp.Dirichlet("1 + x*log(hypot(x, y)) - y*atan2(y, x)")])
    assert solve(problem, SQUARE, degree=2, tol=1e-2).solution(0, 0) == pytest.approx(1)


def test_strategies_plug_in():
    def mark(step):
        assert step.mesh.graph.number_of_edges() > len(step.mesh)
        assert step.mesh.sizes.shape == step.mesh.degrees.shape == step.decay.shape == (len(step.indicators), 3)
        return step.mesh.centers[:, 2] < 0.25

    with pytest.warns(hp.AccuracyWarning, match="max_unknowns"):
        result = solve(hp.Problem(source=1, boundary=HELD), CUBE, degree=1, marking=mark, max_unknowns=300)
    low = result.mesh.centers[:, 2] < 0.5
    assert result.unknowns <= 300
    assert low.sum() > 4 * (~low).sum()


@pytest.mark.parametrize(
    ("keys", "mesh", "settings", "words"),
    [
        ({"obstacle": {"lower": 0}}, SQUARE, {}, r"support \[obstacle\]"),
        ({"time": {"end": 1, "initial": 0}}, SQUARE, {}, r"support \[time\]"),
        ({"eigen": {"count": 2}}, SQUARE, {}, r"support \[eigen\]"),
        ({"advection": [1, 0]}, SQUARE, {}, "support advection"),
        ({"diffusion": "1 + u_z**2"}, CUBE, {}, r"depend on u \(diffusion\)"),
        ({"quantities": {"J": {"integral": "u"}}}, SQUARE, {"goal": "J"}, "support a goal"),
        ({}, SQUARE, {"decision": "p"}, 'decision = "p"'),
        ({}, SQUARE, {"quadrature": "gll"}, 'quadrature = "gll"'),
        ({}, SQUARE, {"estimator": "bernardi"}, 'estimator = "bernardi"'),
        ({}, SQUARE, {"coupling": "free"}, 'coupling = "free"'),
        ({}, SQUARE, {"degree": 5}, "degrees 1 to 4"),
        ({}, CUBE, {"degree": 3}, "degrees 1 to 2"),
        ({}, SQUARE, {"degree": 3, "quadrature": "nodal"}, "degrees 1 to 2"),
        ({}, CUBE, {"quadrature": "nodal"}, "rule for triangles"),
        ({}, hp.Mesh.interval(0, 1), {}, "support an interval"),
        ({}, CUBE, {"method": "spectral"}, 'method = "simplex"'),
        ({"diffusion": "x - 0.5"}, CUBE, {}, "make it positive"),
        ({"source": 1, "boundary": []}, CUBE, {}, "do not balance"),
        ({"boundary": [hp.Dirichlet("log(x)")]}, SQUARE, {}, "is infinite"),
        ({"boundary": [hp.Dirichlet(0, where="z < 0.3")]}, CUBE, {}, "boundary 1: its border crosses a cell"),
        ({"regions": [hp.Region(where="z < 0.3", diffusion=2)]}, CUBE, {}, "region 1: its border crosses a cell"),
        ({"boundary": [hp.Dirichlet(0, where="z == 2")]}, CUBE, {}, "selects nothing.*z from 0 to 1"),
        ({"boundary": [hp.Dirichlet(0, "frnt")]}, CUBE, {}, "front"),
        ({"quantities": {"T": {"value": "u", "at": [0, 0, 2]}}}, CUBE, {}, "outside the domain"),
        (
            {"boundary": [hp.Dirichlet(0, "left")]},
            hp.Mesh.rectangle(0, 0, 1, 1, axisymmetric=True),
            {},
            "only the axis",
        ),
    ],
)
def test_refusals_name_their_cause(keys, mesh, settings, words):
    with pytest.raises(hp.InputError, match=words):
        hp.solve(hp.Problem(**{"boundary": HELD} | keys), mesh, **{"method": "simplex"} | settings)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(simplex, "find_spec", lambda name: None)
    with pytest.raises(hp.InputError, match=r"hpadapt\[simplex\]"):
        solve(hp.Problem(), SQUARE)
