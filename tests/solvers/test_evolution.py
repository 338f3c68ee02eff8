"""Problems in time against exact solutions, and the orders of the methods."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from support import manufactured, square

import hpadapt as hp
from hpadapt._discretization.binding import bind
from hpadapt._discretization.space import Space
from hpadapt._discretization.timeline import Timeline
from hpadapt._solvers.position import Position
from hpadapt._solvers.schemes import EULER, FOURTH, SECOND

EXAMPLES = Path(__file__).parents[2] / "examples" / "time"
LINE, COLD = hp.Mesh.interval(0, 1), [hp.Dirichlet(0)]


def cooling(initial, exact, end, boundary=COLD, method="sdirk", save=(), **equation):
    time = {"end": end, "initial": initial, "method": method, "save": save}
    return hp.Problem(boundary=boundary, exact=exact, time=time, **equation)


def slab(a, b):
    """Return the solution that starts as 1 between a and b."""
    return "+".join(
        f"2*(cos({k * a}*pi) - cos({k * b}*pi))/({k}*pi)*sin({k}*pi*x)*exp(-{k * k}*pi**2*t)" for k in range(1, 20)
    )


def known(exact, end, **equation):
    return manufactured(exact, time={"end": end, "initial": exact, "save": [end / 3]}, **equation)


@pytest.mark.parametrize("scheme", [EULER, SECOND, FOURTH], ids=["euler", "second", "fourth"])
def test_the_order_in_time(scheme):
    problem = cooling("cos(x)", None, 1, [], diffusion=0.1, reaction="t", source="cos(3*t)*cos(x)", capacity="1 + t")
    timeline = Timeline(problem, bind(problem, hp.Mesh.interval(0, np.pi, 1)._layout), 8, 1e-10)
    start, ends = Position.start(timeline, Space(timeline.layout, np.array([[8, 1]]))), []
    for count in 5, 10, 20:
        vector = start.vector
        for k in range(count):
            vector = start.stepper.advance(scheme, vector, k / count, 1 / count, None, 0).vector
        ends.append(vector)
    first, second = np.linalg.norm(np.diff(ends, axis=0), axis=1)
    assert np.log2(first / second) == pytest.approx(scheme.order, abs=0.2)


@pytest.mark.parametrize("scheme", [EULER, SECOND, FOURTH], ids=["euler", "second", "fourth"])
def test_the_methods_are_l_stable(scheme):
    z = np.r_[1j * np.geomspace(1e-2, 1e4, 200), -1e9][:, None, None]
    growth = abs(np.linalg.inv(np.eye(len(scheme.matrix)) - z * scheme.matrix)[:, -1].sum(axis=1))
    assert growth.max() <= 1 + 1e-12
    assert growth[-1] < 1e-7


CASES = {
    "jumps in the initial data": (
        cooling("where(x > 0.3 and x < 0.55, 1, 0)", slab(0.3, 0.55), 0.1, save=[0.02]),
        1e-4,
    ),
    "initial data against the boundary's": (cooling(1, slab(0, 1), 0.1, save=[0.02]), 1e-4),
    "moving coefficients": (known("sin(2*t + 3*x)", 0.6, diffusion="1 + x*t", capacity="2 + t", advection=["t"]), 1e-3),
    "a start from nothing": (known("t**2*sin(3*x)", 1), 1e-4),
    "decay by twelve digits": (cooling("sin(pi*x)", "sin(pi*x)*exp(-pi**2*t)", 2.8), 1e-3),
    "growth": (cooling("sin(pi*x)", "sin(pi*x)*exp((30 - pi**2)*t)", 1, reaction=-30), 1e-3),
    "a short pulse": (
        cooling(
            0,
            "sin(pi*x)*(exp(-pi**2*(t - 0.402)) - exp(-pi**2*(t - 0.4)))/pi**2",
            0.6,
            source="sin(pi*x)*where(t > 0.4 and t < 0.402, 1, 0)",
        ),
        1e-3,
    ),
    "a moving Robin term": (
        cooling("cos(x)", "exp(-t)*cos(x)", 1, [hp.Robin("1 + t", "exp(-t)*((1 + t)*cos(1) - sin(1))", "right")]),
        1e-5,
    ),
    "implicit Euler": (cooling("sin(pi*x)", "sin(pi*x)*exp(-pi**2*t)", 0.1, method="euler"), 1e-2),
    "a melting front": (
        known("where(x < t, exp(t - x) - 1 - t + x, 0)", 0.77, source=-1, obstacle={"lower": 0}),
        2e-3,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_tolerance_holds_at_each_saved_time(name):
    problem, tol = CASES[name]
    steps = list(hp.adapt(problem, LINE, tol=tol))
    assert [step.time for step in steps] == [*problem.time.save, problem.time.end]
    assert steps[-1].result.status == "converged"
    for step in steps:
        error = step.solution._true_error(problem.exact)
        assert tol / 1000 < error <= tol
        assert error <= 1.5 * step.error_estimate


def test_a_narrow_initial_spike_is_found():
    exact = "1e-6/(1e-6 + 4*t)*exp(-((x - 0.41)**2 + (y - 0.53)**2)/(1e-6 + 4*t))"
    assert hp.solve(cooling(exact, exact, 2e-3), square(), tol=0.1).true_error <= 0.1


def test_a_constant_is_controlled_although_it_has_no_energy():
    result = hp.solve(cooling(1, None, 1, [], source="cos(9*t)"), LINE, tol=1e-5)
    assert result.status == "converged"
    assert result.solution(0.3) == pytest.approx(1 + np.sin(9) / 9, rel=1e-5)


def test_an_obstacle_that_jumps_lifts_the_solution():
    result = hp.solve(cooling(0, "sin(pi*x)", 0.5, obstacle={"lower": "where(t > 0.3, sin(pi*x), 0)"}), LINE, tol=1e-2)
    assert result.true_error <= 1e-2


def test_the_mesh_follows_the_solution_and_the_heat_is_kept():
    problem = cooling("exp(-1e4*(x - 0.3)**2)", None, 0.2, [], save=[0, 1e-5], capacity="1 + x")
    steps = list(hp.adapt(problem, LINE, tol=1e-4))
    assert steps[0].solution(0.3) == pytest.approx(1, abs=1e-3)
    assert steps[2].unknowns < steps[1].unknowns / 2
    assert len(steps[2].mesh) < len(steps[1].mesh) / 2
    heat = [step.solution.integral("(1 + x)*u") for step in steps]
    assert heat == pytest.approx([1.3 * np.sqrt(np.pi) / 100] * 3, rel=1e-9)


def test_the_outflow_balances_the_storage():
    result = hp.solve(cooling("sin(pi*x)", None, 0.1), LINE, tol=1e-5)
    assert result.solution.flux() == pytest.approx(2 * np.pi * np.exp(-0.1 * np.pi**2), rel=1e-4)
    assert result.solution.integral("t") == pytest.approx(0.1)


def test_a_limit_says_how_far_the_run_came():
    with pytest.warns(hp.AccuracyWarning, match="max_unknowns .* at t = "):
        result = hp.solve(known("atan(300*t*(x - 0.4))", 1), LINE, tol=1e-5, max_unknowns=30)
    assert result.status == "limit"
    assert result.error_estimate > 1e-5


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"capacity": "x - 0.5"}, "capacity is -0.4.* at x = "),
        ({"obstacle": {"lower": "2*sin(pi*x)"}}, "obstacle.lower is .* at x = 0.(5|49).*above time.initial"),
        ({"obstacle": {"lower": "t - 0.5"}}, "at x = 0 at t = 0.6.*above the Dirichlet value"),
        ({"method": "leapfrog"}, "time.method"),
    ],
)
def test_bad_input(keys, words):
    with pytest.raises(hp.InputError, match=words):
        hp.solve(cooling("sin(pi*x)", None, 1, **keys), LINE)


def main(name):
    return runpy.run_path(str(EXAMPLES / name))["main"]


def test_the_american_put(tmp_path):
    price, boundary = main("american_put.py")(tmp_path, 1e-3, 2)
    assert price == pytest.approx(6.09037, abs=2e-3)  # from the integral equation of the early exercise premium
    assert boundary[1.0] == pytest.approx(80.875, abs=0.5)
    assert boundary[1.0] < boundary[0.25] < 100


def test_two_assets(tmp_path):
    result = main("two_assets.py")(tmp_path, 0.15)
    assert result.solution(100, 100) == pytest.approx(8.8, abs=0.4)
    assert result.solution(30, 20) == pytest.approx(70, abs=0.5)  # exercised


def test_the_moving_source(tmp_path):
    last = main("moving_source.py")(tmp_path, 5e-2, 200)[-1]
    # On an insulated plate the heat obeys H' + 5 H = the source's integral, which the edges reduce a little.
    assert last.solution.integral("u") == pytest.approx(np.pi / 10 * (1 - np.exp(-5)), rel=0.02)
