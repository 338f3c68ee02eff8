import numpy as np
import pytest
from hypothesis import given, settings, strategies
from random_problems import random_mesh, random_problem
from scipy.fft import dst
from support import assert_kept_promise, corner, l_shape, manufactured, once, seeds, square

import hpadapt as hp
from hpadapt._discretization.lifting import gram
from hpadapt._polynomials import basis


@settings(max_examples=20)
@given(seeds, strategies.sampled_from([{}, {}, {}, {"coupling": "free"}, {"quadrature": "gll"}]))
def test_the_bound_is_never_below_the_true_error_on_coarse_random_meshes(rng, options):
    problem = random_problem(rng)
    mesh = random_mesh(rng, int(rng.integers(15)), (2, int(rng.integers(2, 7))), rng.choice([0, 1]), rng.random() < 0.5)
    if options.get("quadrature") and "hypot" in str(problem.exact.text):
        options = {}  # that rule would sample the singular point
    result = once(problem, mesh, tol=1e-6, **options)

    assert (result.error_bound or np.inf) >= result.true_error * 0.999
    assert result.error_estimate >= 0.7 * result.true_error


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-7])
def test_the_bound_is_sharp_at_a_corner(tol):
    result = hp.solve(corner(), l_shape(), tol=tol)

    assert_kept_promise(result, tol, sharp=1.5)
    assert result.error_bound == result.error_estimate


@pytest.mark.parametrize(
    "equation",
    [
        {"reaction": 1e8},
        {"diffusion": [[1, 0], [0, 1e-4]]},
        {"diffusion": [[1, 0.95], [0.95, 1]]},
        {
            "boundary": [
                hp.Robin(1e8, "1e8*sin(3*x)*exp(y) + 3*cos(3)*exp(y)", "right"),
                hp.Dirichlet("sin(3*x)*exp(y)"),
            ]
        },
    ],
)
def test_the_bound_stays_sharp_for_extreme_coefficients(equation):
    result = hp.solve(manufactured("sin(3*x)*exp(y)", **equation), square(), tol=1e-5)

    assert_kept_promise(result, 1e-5, sharp=2)
    assert result.error_bound <= 2.5 * result.true_error


@pytest.mark.parametrize(
    ("exact", "equation", "covered"),
    [
        ("sin(3*x)*y", {"advection": [1, 2]}, False),
        ("sin(3*x)*y", {"reaction": "5*x - 1"}, False),
        ("hypot(x, y)**0.8", {}, False),
        ("x**1.4", {}, False),
        ("hypot(x, y)**1.3", {}, True),
        ("x**1.7", {}, True),
    ],
)
def test_there_is_a_bound_exactly_where_the_theory_gives_one(exact, equation, covered):
    result = hp.solve(manufactured(exact, **equation), square(), tol=1e-3)

    assert (result.error_bound is not None) == covered
    assert_kept_promise(result, 1e-3)


def test_the_half_norm_of_the_bubbles_matches_their_sine_series():
    count = 4096
    sines = dst(basis(np.arange(1, count) / count, 9)[:, 2:], type=1, axis=0) / count

    assert gram(8)[0, 1:, 1:] == pytest.approx(sines.T * np.arange(1, count) * np.pi / 2 @ sines, abs=2e-5)


def test_the_indicator_alone_is_close_to_the_true_error():
    problem = manufactured("atan(8*(x + y*y - 0.7))")
    for step in hp.adapt(problem, square(), tol=1e-6):
        assert np.linalg.norm(step.indicators) == pytest.approx(step.solution._true_error(problem.exact), rel=0.3)
