import numpy as np
import pytest
from numpy.polynomial import Legendre
from scipy.integrate import quad
from support import assert_kept_promise, corner, l_shape, manufactured, square

import hpadapt as hp
from hpadapt._polynomials import lobatto

PAPER = {"estimator": "bernardi", "quadrature": "gll", "tol": 1e-13, "max_degree": 40}


def first_step(problem, mesh, **settings):
    return next(hp.adapt(problem, mesh, **PAPER | settings))


def effectivity(problem, mesh, **settings):
    step = first_step(problem, mesh, **settings)
    return np.linalg.norm(step.indicators) / step.solution._true_error(problem.exact)


@pytest.mark.parametrize("degree", [2, 5, 9])
def test_the_1d_indicator_is_the_sum_of_its_coefficients(degree):
    step = first_step(manufactured("sin(9*x)"), hp.Mesh.interval(0, 3, 3), degree=degree)
    m = np.arange(1, degree + 2)

    assert (2 * (m + 0.5) / (m + 1) * step.coefficients**2).sum(axis=1) == pytest.approx(step.indicators**2, rel=1e-6)


@pytest.mark.parametrize("alpha", [0, 1])
def test_the_1d_indicators_are_equations_1_14_and_1_20(alpha):
    problem = hp.Problem(source="exp(2*x)", boundary=[hp.Dirichlet(0)])
    step = first_step(problem, hp.Mesh.interval(0, 2, 1), degree=4, alpha=alpha)
    nodes = 2 * lobatto(5)[0]
    u = Legendre.fit(nodes, step.solution(nodes), 4)
    residual = Legendre.fit(nodes, np.exp(2 * nodes), 4) + u.deriv(2)
    squared = quad(lambda x: residual(x) ** 2 * (x * (2 - x) if alpha else 4), 0, 2)[0] / 16

    assert step.indicators[0] ** 2 == pytest.approx(squared / quad(u.deriv() ** 2, 0, 2)[0], rel=1e-8)


def test_the_2d_indicator_is_equation_2_9():
    problem = hp.Problem(source=1, boundary=[hp.Dirichlet(0)])
    step, alpha = first_step(problem, hp.Mesh.rectangle(0, 0, 4, 2, cells=(2, 1)), degree=2, alpha=0.3), 0.3
    u, t = step.solution, np.linspace(0, 2, 3)
    series = np.linalg.solve(
        np.vander(t, increasing=True), np.linalg.solve(np.vander(t, increasing=True), u(t[:, None], t)).T
    ).T
    at, derivative = np.polynomial.polynomial.polyval2d, np.polynomial.polynomial.polyder

    def weighted(function):
        return quad(function, 0, 2, weight="alg", wvar=(alpha, alpha))[0]

    def residual(x, y):
        return 1 + at(x, y, derivative(series, 2, axis=0)) + at(x, y, derivative(series, 2, axis=1))

    inside = weighted(lambda x: weighted(lambda y: residual(x, y) ** 2)) ** 0.5
    jump = weighted(lambda y: (2 * at(2, y, derivative(series, axis=0))) ** 2) ** 0.5
    expected = 2 ** (1 - 2 * alpha) / 2 * inside + 2 ** (0.5 - alpha) / 2**0.5 * jump / 2

    assert step.indicators[0] * u.integral("u_x**2 + u_y**2") ** 0.5 == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("size", [1, 0.03, 0.001])
def test_the_1d_constants_are_free_of_h_and_n(size):
    ratios = [
        effectivity(manufactured(f"sin({degree / size}*x + 1)"), hp.Mesh.interval(0, 3 * size, 3), degree=degree)
        for degree in (2, 3, 5, 9, 16, 30)
    ]

    assert 0.8 < min(ratios) <= max(ratios) < 1.2, ratios


@pytest.mark.parametrize(("alpha", "upper", "lower"), [(0, 0, 1.5), (0.5, 0.25, 0.5), (1, 1.25, 0)])
def test_the_2d_constants_grow_no_faster_than_theorems_2_8_and_2_9_allow(alpha, upper, lower):
    degrees = np.array([4, 6, 9, 14, 20])
    for problem_of, mesh in (
        (lambda n: manufactured(f"sin({n}*x)*cos({n}*y)"), square()),
        (lambda n: corner(), l_shape()),
    ):
        ratios = [effectivity(problem_of(degree), mesh, degree=degree, alpha=alpha) for degree in degrees.tolist()]
        growth = np.polyfit(np.log(degrees), np.log(ratios), 1)[0]

        assert -upper - 0.15 <= growth <= lower + 0.15, ratios


@pytest.mark.parametrize("alpha", [0, 1])
def test_the_run_keeps_its_promise_with_the_papers_settings(alpha):
    result = hp.solve(
        corner(), l_shape(), tol=1e-4, estimator="bernardi", quadrature="gll", coupling="free", alpha=alpha
    )

    assert_kept_promise(result, 1e-4)
