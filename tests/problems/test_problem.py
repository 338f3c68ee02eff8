"""The problem description and the settings."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from hpadapt._errors import InputError
from hpadapt._problems.conditions import Dirichlet, Displacement, Pressure, Robin
from hpadapt._problems.problem import Problem, Region
from hpadapt._problems.quantities import Flux
from hpadapt._problems.settings import Settings

X, Y = np.random.default_rng(1).uniform(0.1, 0.9, (2, 50))


def test_definitions_reach_every_formula_and_can_be_replaced():
    quantities = {"p": {"value": "u", "at": ["k", 0]}, "q": {"flux": 3}}
    problem = Problem(source="k", boundary=Robin("k", "2*k"), define={"k": 3}, quantities=quantities)
    assert (problem.quantities["p"].at, problem.quantities["q"]) == ((3, 0), Flux("3"))
    other = replace(pickle.loads(pickle.dumps(problem)), define={"k": 5})
    assert [each.boundary[0].value.constant for each in (problem, other)] == [6, 10]
    assert other.source.constant == 5


def test_one_function_may_return_the_whole_advection():
    along_x, along_y = Problem(advection=lambda x, y: (y, -1)).advection
    assert np.array_equal(along_x(x=X, y=Y), Y)
    assert (along_y(x=X, y=Y) == -1).all()


@pytest.mark.parametrize(
    ("keys", "dimension", "axisymmetric", "expected"),
    [
        ({"exact": "x**3", "diffusion": "1 + x"}, 1, False, -6 * X - 9 * X**2),
        ({"exact": "x*y + y**2", "diffusion": [[2, 1], [1, 3]]}, 2, False, -8),
        ({"exact": "x*y", "advection": [2, "x"], "reaction": 3}, 2, False, 2 * Y + X**2 + 3 * X * Y),
        ({"exact": "x**2 + y**2"}, 2, True, -6),
        ({"exact": "t*x**2", "capacity": 2}, 2, False, 2 * X**2 - 1),
        ({"exact": "x + y", "diffusion": "u**2 + u_x"}, 2, False, -4 * (X + Y)),
        ({"exact": lambda x, y: np.exp(x) * y, "diffusion": lambda x, y: 1 + x}, 2, False, -(2 + X) * np.exp(X) * Y),
    ],
)
def test_manufactured_sources(keys, dimension, axisymmetric, expected):
    problem = Problem(source="manufactured", **keys)
    source = problem._material(problem._coefficients, dimension, axisymmetric).source
    assert np.allclose(source(x=X, y=Y, t=0.5), expected, rtol=1e-8)


def test_a_manufactured_source_has_its_limit_on_the_axis():
    problem = Problem(source="manufactured", exact="cos(x)")
    assert problem._material(problem._coefficients, 2, True).source(x=0.0) == 2


def test_the_other_kinds_of_problem_are_plain_data():
    timed = Problem(time={"end": "2*T", "initial": "x", "save": [1, 0.5]}, obstacle={"lower": 0}, define={"T": 1})
    assert (timed.time.end, timed.time.save, timed.obstacle.upper, timed.eigen) == (2, (0.5, 1), None, None)
    solid = Problem(elasticity={"young": 2, "poisson": 0.3}, boundary=[Displacement(v=0, on="a"), Pressure(1)])
    elastic = replace(solid)._material(solid._coefficients, 2, False).elastic
    assert (elastic.young.constant, elastic.plane, solid.boundary[0].u) == (2, "strain", None)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"diffusion": -1}, "diffusion must be above 0"),
        ({"diffusion": {"steel": 0}}, "diffusion in 'steel' must be above 0"),
        ({"diffusion": [1, 2]}, "square matrix"),
        ({"diffusion": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"diffusion": [[1, 2], [2, 1]]}, "positive definite"),
        ({"source": float("nan")}, "finite"),
        ({"source": "manufactured"}, "exact"),
        ({"boundary": [0]}, "boundary 1 must be an entry such as Dirichlet"),
        ({"boundary": [Dirichlet(0, "a"), Dirichlet("g")]}, "boundary 2: dirichlet: unknown name 'g'"),
        ({"boundary": [Dirichlet(0, where="x - 1")]}, "must be a condition"),
        ({"boundary": [Pressure(1)]}, "belongs to elasticity"),
        ({"regions": [Region(reaction="q")]}, "region 1: reaction"),
        ({"elasticity": {"young": 1, "poisson": 0.5}}, "below 0.5"),
        ({"elasticity": {"young": 1, "poisson": 0}, "source": 1}, "source belongs to the scalar equation"),
        ({"quantities": {"a": {"value": "u"}}}, "'at' is missing"),
        ({"quantities": {"a": {"intergal": "u"}}}, "Did you mean 'integral'"),
        ({"quantities": {"a": {"flux": "left", "at": [0, 0]}}}, "with flux"),
        ({"time": {"end": 1, "initial": 0, "save": [2]}}, "from 0 to the end"),
        ({"eigen": {"count": 0}}, "whole number"),
        ({"obstacle": {"penalty": 1}}, "lower, upper"),
    ],
)
def test_bad_problems(keys, words):
    with pytest.raises(InputError, match=words):
        Problem(**keys)


def test_settings_are_normalised():
    settings = Settings.checked(max_unknowns=1e5, quadrature="GLL", tol=None, method="simplex", degree=1)
    assert settings == Settings(max_unknowns=100_000, quadrature="gll", method="simplex", degree=1)
    assert isinstance(settings.max_unknowns, int)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"tol": 0}, "above 0 and below 1"),
        ({"tol": "small"}, "must be a number"),
        ({"tolerance": 1e-3}, "Did you mean 'tol'"),
        ({"max_step": 1}, "Did you mean 'max_steps'"),
        ({"degree": 1}, "from 2 to 40"),
        ({"degree": 20}, "Raise max_degree"),
        ({"max_degree": 2.5}, "whole number"),
        ({"atol": -1}, "at least 0"),
        ({"alpha": 2}, "from 0 to 1"),
        ({"coupling": "pined"}, "Did you mean 'pinned'"),
        ({"marking": 0.5}, "strategy"),
    ],
)
def test_bad_settings(keys, words):
    with pytest.raises(InputError, match=words):
        Settings.checked(**keys)
