"""Nonlinear problems against exact solutions."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from support import CORNER, assert_kept_promise, l_shape, manufactured, square

import hpadapt as hp
from hpadapt._io.problem_file import read_problem
from hpadapt._solvers import newton

UNIT = hp.Mesh.interval(0, 1)
FOLD = 3.513830719  # of Bratu's problem on the unit interval


def bratu(load):
    return hp.Problem(source=f"{load}*exp(u)", boundary=[hp.Dirichlet(0)])


@pytest.mark.parametrize(
    "keys",
    [
        {"diffusion": "1 + u**2"},
        {"diffusion": [["2 + u**2", "u/4"], ["u/4", "1 + u_x**2/4"]]},
        {"diffusion": "1/sqrt(1 + u_x**2 + u_y**2)", "source": 1},
        {"advection": ["u/4", "u_x/4"], "reaction": "u**2"},
        {"source": lambda x, y, u, u_y: np.sin(u_y) - 9 * np.exp(u)},
        {"boundary": [hp.Dirichlet(2, on="left"), hp.Robin("u**3", "cos(u)", on="top"), hp.Neumann("-u**4")]},
    ],
)
def test_convergence_is_quadratic(keys, monkeypatch):
    attempts, iterate = [], newton.newton
    monkeypatch.setattr(newton, "newton", lambda *given: attempts.append(iterate(*given)) or attempts[-1])
    next(hp.adapt(hp.Problem(**{"source": 5, "boundary": [hp.Dirichlet("x*y")]} | keys), square(), tol=1e-10))
    first = attempts[0]
    sizes = np.array(first.sizes) / first.iterate.norm
    sizes = sizes[(sizes < 0.1) & (sizes > 1e-13)]
    assert first.failure is None and len(sizes) >= 2 and sizes[-1] < 1e-5
    assert (sizes[1:] < 10 * sizes[:-1] ** 2).all(), sizes


def test_conductivity_that_grows_with_temperature():
    problem = manufactured(f"log(1 + 3*{CORNER})", diffusion="exp(u)", source=0)
    assert_kept_promise(hp.solve(problem, l_shape(), tol=1e-3), 1e-3)


def test_everything_depends_on_u():
    keys = {"diffusion": [["2 + u**2", "u/4"], ["u/4", "1 + u_x**2"]], "advection": ["u", "u_x"], "reaction": "u**2"}
    assert_kept_promise(hp.solve(manufactured("sin(2*x)*exp(y)", **keys), square(), tol=1e-6), 1e-6)


@pytest.mark.parametrize(
    ("exact", "keys"),
    [
        ("log(1 + 2000*x*(1 - x))", {"diffusion": "exp(u)", "source": 4000}),  # a full first step would overflow
        ("sqrt(0.01 + x*(1 - x))", {"diffusion": "u", "source": 1}),  # undefined at zero
        ("(0.5**1.5 - abs(x - 0.5)**1.5)/1.5", {"diffusion": "abs(u_x)", "source": 1}),  # degenerate at the first guess
        ("-tanh(250*x)", {"diffusion": 2e-3, "advection": ["u"], "source": 0}),  # Burgers' layer
    ],
)
def test_poor_starts(exact, keys):
    assert_kept_promise(hp.solve(manufactured(exact, **keys), UNIT, tol=1e-3), 1e-3)


def test_only_radiation_fixes_the_level():
    rod = hp.Mesh.interval(0, 1, axisymmetric=True)
    u = hp.solve(hp.Problem(diffusion=10, source=1e5, boundary=[hp.Neumann("-5e-8*u**4", on="right")]), rod).solution
    assert u([1, 0]) == pytest.approx([1000, 3500], rel=1e-9)
    assert u.flux("right") == pytest.approx(1e5 * np.pi, rel=1e-9)


def test_a_narrow_source_that_vanishes_at_the_first_guess():
    """It acts as a point source of strength 4*u**2, so u(0.3) = 0.105 + 0.21*4*u(0.3)**2."""
    source = "1 + 4*u**2 * exp(-((x - 0.3)/3e-4)**2)/(3e-4*sqrt(pi))"
    u = hp.solve(hp.Problem(source=source, boundary=[hp.Dirichlet(0)]), UNIT, tol=1e-3).solution
    assert u(0.3) == pytest.approx(np.roots([0.84, -1, 0.105]).min(), rel=1e-3)


@pytest.mark.parametrize("load", [1, FOLD - 1e-4])
def test_bratu_below_the_fold(load):
    rate = brentq(lambda k: k - np.sqrt(load / 2) * np.cosh(k / 2), 0, 2.3993572, xtol=1e-15)
    problem = replace(bratu(load), exact=f"2*log(cosh({rate / 2})/cosh({rate}*(x - 0.5)))")
    assert_kept_promise(hp.solve(problem, UNIT, tol=1e-7), 1e-7)


@pytest.mark.parametrize(("load", "settings"), [(FOLD + 1e-2, {"tol": 1e-2}), (5, {"goal": "mean"})])
def test_bratu_beyond_the_fold(load, settings):
    problem = replace(bratu(load), quantities={"mean": {"integral": "u"}})
    with pytest.warns(hp.AccuracyWarning, match="Newton's method does not converge.*fold"):
        assert hp.solve(problem, UNIT, degree=4, **settings).status == "stalled"


def test_newtons_own_error_is_counted(monkeypatch):
    monkeypatch.setattr(newton, "_SHARE", 1e8)
    problem = manufactured("x*(1 - x)", reaction="30*u")  # the space holds the solution
    step = next(hp.adapt(problem, UNIT, tol=1e-10))
    error = step.solution._true_error(problem.exact)
    assert error > 1e-6 and step.error_estimate == pytest.approx(error, rel=0.5)


def test_goal():
    problem = manufactured("log(1 + 9*x*y)", diffusion="exp(u)", source=0)
    result = hp.solve(
        replace(problem, quantities={"q": {"value": "u", "at": [0.3, 0.6]}}), square(), goal="q", tol=1e-7
    )
    assert result.quantities["q"] == pytest.approx(np.log(2.62), rel=result.error_estimate)
    assert result.error_estimate <= 1e-7


def test_a_constant_solution_converges_at_once():
    result = hp.solve(hp.Problem(source="u - u**3", boundary=[hp.Dirichlet(1)]), square())
    assert result.status == "converged" and len(result.history) == 1 and result.solution(0.3, 0.4) == pytest.approx(1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"diffusion": "1 + u**2"}, "nothing fixes the level"),
        ({"boundary": [hp.Robin(1, "u_x")]}, "cannot depend on the gradient"),
        ({"diffusion": "-1 - u**2", "boundary": [hp.Dirichlet(0)]}, "no field to start from.*diffusion is -1"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(hp.InputError, match=message):
        hp.solve(hp.Problem(**keys), square())


def test_example_fin_radiates_what_it_conducts():
    path = Path(__file__).parents[2] / "examples" / "physics" / "radiating_fin.toml"
    problem, mesh, settings = read_problem(path, ["solve.tol=1e-2"])
    quantities = hp.solve(problem, mesh, **settings).quantities
    assert quantities["radiated"] == pytest.approx(-quantities["conducted"], rel=1e-5)
    assert 300 < quantities["tip"] < 1100
