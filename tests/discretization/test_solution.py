import numpy as np
import pytest
from hypothesis import given
from random_problems import conditions, random_mesh
from support import corner, l_shape, manufactured, once, seeds, square

import hpadapt as hp

CUBIC = "x**3 - 2*x*y**2 + y"


@given(seeds)
def test_values_and_gradients_hold_on_edges_and_hanging_nodes(rng):
    mesh = random_mesh(rng, 20, (4, 6), distortion=1)
    u, t = once(manufactured(CUBIC), mesh).solution, np.array([0, 0.3, 1])
    x, y = np.broadcast_arrays(*mesh._layout.place(np.arange(len(mesh)), t, t))

    assert u(x, y) == pytest.approx(x**3 - 2 * x * y**2 + y, abs=1e-11)
    assert u.gradient(x, y) == pytest.approx(np.array([3 * x**2 - 2 * y**2, 1 - 4 * x * y]), abs=1e-8)


def test_points_broadcast_and_are_nan_outside():
    u = hp.solve(corner(), l_shape(), tol=1e-6).solution

    assert isinstance(u(-0.5, 0.5), float)
    assert u(np.zeros((3, 1)), [0.1, 0.2]).shape == (3, 2)
    assert u([], []).shape == (0,)
    assert np.isnan(u([0.5, 2, np.nan], [-0.5, 0, 0])).all()
    assert u(-1e-6, 1e-6) == pytest.approx(2 ** (1 / 3) * 1e-4, rel=1e-2)
    with pytest.raises(hp.InputError, match="both x and y"):
        u(0.5)


def test_integrals_follow_narrow_and_broken_integrands():
    u = once(manufactured(CUBIC), square()).solution

    assert u.integral("2*u") == pytest.approx(2 * (1 / 4 - 1 / 3 + 1 / 2), rel=1e-13)
    assert u.integral(lambda x, y, u_x: u_x) == pytest.approx(1 / 3, rel=1e-13)
    assert u.integral("u", boundary="top") == pytest.approx(1 / 4, rel=1e-13)
    assert u.integral("x < 0.3") == pytest.approx(0.3, rel=1e-8)
    assert u.integral("exp(-1e7*((x - 0.3)**2 + (y - 0.6)**2))") == pytest.approx(np.pi * 1e-7, rel=1e-8)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda u: u.flux("lft"), "left"),
        (lambda u: u.integral("sxx"), "sxx"),
        (lambda u: u.integral("u", region="steel"), "steel"),
        (lambda u: u.integral("log(x - 0.5)"), "integrand"),
    ],
)
def test_a_wrong_request_names_its_cause(call, words):
    with pytest.raises(hp.InputError, match=words):
        call(once(manufactured(CUBIC), square()).solution)


@given(seeds)
def test_the_outflow_balances_the_source_on_the_coarsest_mesh(rng):
    boundary = conditions(rng, "sin(4*x)*y", lambda x, y: np.eye(2))
    problem = hp.Problem(diffusion="1 + x*x", reaction=2, source="exp(3*x*y)", boundary=boundary)
    u = once(problem, random_mesh(rng, 20, (2, 4), distortion=1, uneven=True)).solution

    assert u.flux("all") == pytest.approx(u.integral("exp(3*x*y) - 2*u"), abs=1e-9)


def test_sides_that_meet_each_get_their_own_flux():
    u = once(manufactured(CUBIC), square()).solution

    assert [u.flux(name) for name in ("left", "right", "bottom", "top")] == pytest.approx([-2 / 3, -7 / 3, 1, 1])


def test_heat_enters_the_motz_plate_through_its_hot_side():
    boundary = [hp.Dirichlet(0, where="y == 0 and x < 0"), hp.Dirichlet(500, "right")]
    u = hp.solve(hp.Problem(boundary=boundary), hp.Mesh.rectangle(-1, 0, 1, 1), tol=1e-5).solution

    # Green's identity: the energy is the integral of u times the inflow.
    assert -500 * u.flux("right") == pytest.approx(u.integral("u_x**2 + u_y**2"), rel=1e-9)
    assert u.flux("right") == pytest.approx(-340.3170865, rel=1e-8)
