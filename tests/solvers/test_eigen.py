"""Eigenvalues against spectra that are known in closed form."""

import runpy
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jn_zeros
from support import l_shape, once, square

import hpadapt as hp
from hpadapt._solvers.krylov import dominant

FIXED = [hp.Dirichlet(0)]
L_SHAPE_FIRST = 9.6397238440219410527
SQUARES = np.arange(12.0) ** 2


def sums(first, second):
    return np.add.outer(first, second).ravel()


def check(exact, count, mesh, tol=1e-7, **keys):
    """Assert that the lowest eigenvalues are found, each as often as it occurs, within a sharp estimate."""
    result, exact = hp.solve(hp.Problem(eigen={"count": count}, **keys), mesh, tol=tol), np.sort(exact)[:count]
    assert result.status == "converged" and result.error_estimate <= tol
    assert result.eigenvalues == pytest.approx(exact, rel=result.error_estimate + 1e-14, abs=0)
    if exact.all():
        assert result.error_estimate < 3 * abs(result.eigenvalues / exact - 1).max() + 2e-3 * tol
    return result


@pytest.mark.parametrize(("width", "count"), [(1, 2), (1, 10), (1 + 1e-6, 2), (1.7, 5), (30, 2)])
def test_rectangle(width, count):
    """The square has double eigenvalues, which the other shapes turn into clusters."""
    exact = np.pi**2 * sums(SQUARES[1:] / width**2, SQUARES[1:])
    check(exact, count, hp.Mesh.rectangle(0, 0, width, 1), tol=1e-9, boundary=FIXED)


def test_disc():
    exact = np.concatenate([jn_zeros(abs(order), 2) ** 2 for order in range(-3, 4)])
    modes = check(exact, 6, hp.Mesh.circle(0, 0, 1), boundary=FIXED).modes
    t, weights = np.polynomial.legendre.leggauss(12)
    points = (t[:, None] + 1) / 2 * np.exp(2j * np.pi * np.arange(8) / 8)
    values = np.array([mode(points.real, points.imag) for mode in modes])
    products = np.einsum("irt,jrt,r->ij", values, values, weights * (t + 1) * np.pi / 16)
    assert products == pytest.approx(np.eye(6), abs=1e-4)


def test_l_shape():
    check([L_SHAPE_FIRST], 1, l_shape(), tol=1e-10, boundary=FIXED)


def test_an_absolute_tolerance_leaves_the_figure_relative():
    result = hp.solve(hp.Problem(boundary=FIXED, eigen={"count": 1}), l_shape(), tol=1e-12, atol=1e-2)
    error = result.eigenvalues[0] - L_SHAPE_FIRST
    assert result.status == "converged" and 1e-4 < error < L_SHAPE_FIRST * result.error_estimate < 1e-2


def test_more_modes_than_the_starting_mesh_has_unknowns():
    check(np.arange(1, 21) ** 2 / 4, 20, hp.Mesh.interval(0, np.pi), tol=1e-3, boundary=FIXED, capacity=4)
    assert np.isnan(once(hp.Problem(boundary=FIXED, eigen={"count": 3}), square(1), degree=2).eigenvalues[1:]).all()


def test_varying_density():
    exact = 0.25 + (np.pi / np.log(3)) ** 2 * SQUARES[1:]
    check(exact, 3, hp.Mesh.interval(1, 3), boundary=FIXED, capacity="1/x**2")


def test_cylinder():
    mesh = hp.Mesh.rectangle(0, 0, 1, np.pi, axisymmetric=True)
    check(sums(jn_zeros(0, 3) ** 2, SQUARES), 4, mesh, boundary=[hp.Dirichlet(0, on="right")])


@pytest.mark.parametrize("count", [1, 4])
def test_each_insulated_part_has_a_zero_mode(count):
    mesh = hp.Mesh.from_polygon("MULTIPOLYGON(((0 0, 1 0, 1 1, 0 1, 0 0)), ((2 0, 4 0, 4 1, 2 1, 2 0)))")
    check(np.pi**2 * np.r_[sums(SQUARES, SQUARES), sums(SQUARES / 4, SQUARES)], count, mesh)


def test_a_reaction_moves_the_spectrum_through_zero():
    check(SQUARES[1:] - 4, 3, hp.Mesh.interval(0, np.pi), boundary=FIXED, reaction=-4)


def test_negative_robin_coefficient():
    rates = [brentq(lambda k, power=power: k * np.tanh(k) ** power - 5, 1, 9, xtol=1e-15) for power in (1, -1)]
    check(-np.square(rates), 2, hp.Mesh.interval(-1, 1), boundary=[hp.Robin(-5, 0)])


@pytest.mark.parametrize("tol", [1e-1, 1e-6])
def test_hydrogen(tol):
    check([-1, -1 / 4], 2, hp.Mesh.interval(0, 100), tol=tol, boundary=FIXED, reaction="-2/x")


def test_a_mode_in_a_narrow_well_is_found():
    """The other modes vanish at the well, which alone would bind at -40**2; the slope there moves that by 1e-5."""
    reaction = "x**2 - 2*40**2/cosh(40*(x - 7))**2"
    result = hp.solve(hp.Problem(reaction=reaction, eigen={"count": 2}), hp.Mesh.interval(-10, 10), tol=1e-3)
    assert result.eigenvalues == pytest.approx([49 - 40**2, 1], rel=1e-3)


@pytest.mark.parametrize("poisson", [0.3, 0.4999])
def test_elastic_square_on_rollers(poisson):
    shear, lame = 0.5 / (1 + poisson), poisson / ((1 + poisson) * (1 - 2 * poisson))
    exact = np.r_[(lame + 2 * shear) * sums(SQUARES, SQUARES)[1:], shear * sums(SQUARES[1:], SQUARES[1:])]
    rollers = [hp.Displacement(u=0, on=["left", "right"]), hp.Displacement(v=0)]
    check(exact * np.pi**2 / 3, 5, square(), elasticity={"young": 1, "poisson": poisson}, capacity=3, boundary=rollers)


def test_free_slender_beam():
    """Three rigid motions, then Euler and Bernoulli's first bending mode."""
    problem = hp.Problem(elasticity={"young": 12, "poisson": 0.3, "plane": "stress"}, eigen={"count": 4})
    result = hp.solve(problem, hp.Mesh.rectangle(0, 0, 1000, 1), tol=1e-5)
    root = brentq(lambda k: np.cos(k) * np.cosh(k) - 1, 4, 5)
    assert result.eigenvalues == pytest.approx([0, 0, 0, (root / 1000) ** 4], rel=3e-5, abs=0)


def test_modes_in_quantities_and_export(tmp_path):
    quantities = {"peak": {"value": "u", "at": [0.5, 0.5]}, "outflow": {"flux": "all"}}
    result = check(np.pi**2 * sums(SQUARES[1:], SQUARES[1:]), 2, square(), 1e-10, boundary=FIXED, quantities=quantities)
    assert result.quantities == pytest.approx({"peak": 2, "outflow": 16}, rel=1e-6)
    result.write(tmp_path / "modes.vtu")
    mesh = meshio.read(tmp_path / "modes.vtu")
    assert mesh.point_data["mode_2"] == pytest.approx(result.modes[1](*mesh.points.T[:2]), abs=1e-10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source": 1}, "source cannot be combined"),
        ({"advection": (1, 0)}, "advection along x cannot be combined"),
        ({"boundary": [hp.Dirichlet(1)]}, "dirichlet cannot be combined"),
        ({"exact": "x"}, r"\[exact\] cannot be combined"),
        ({"diffusion": "1 + u**2"}, "cannot be combined with coefficients that depend on u"),
        ({"capacity": "x - 0.5"}, "capacity is -0.* make it positive"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(hp.InputError, match=message):
        hp.solve(hp.Problem(eigen={"count": 2}, **keys), square())


def test_lanczos_finds_every_copy():
    rng = np.random.default_rng(0)
    values, masses = np.r_[[1.0] * 4, 0.9, rng.uniform(0, 0.8, 300)], rng.uniform(1e-6, 1, 305)
    ritz = dominant(
        lambda x: x * values / masses, lambda x: x * masses, rng.normal(size=(5, 305)), lambda _, r: r > 1e-9, 200
    )
    assert ritz.converged and ritz.values == pytest.approx(values[:5], rel=1e-13)
    assert ritz.vectors * masses @ ritz.vectors.T == pytest.approx(np.eye(5), abs=1e-8)


def test_example_drums(tmp_path):
    main = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "physics" / "drums.py"))["main"]
    for eigenvalues in main(count=2, tol=1e-3, output=tmp_path / "drums.png"):
        assert eigenvalues == pytest.approx([2.5379439998, 3.6555097135], rel=1e-3)  # Driscoll (1997)
