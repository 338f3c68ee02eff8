import numpy as np
import pytest
from support import CORNER, l_shape, manufactured, square

import hpadapt as hp

SMOOTH = "exp(x)*sin(3*y + 1)"
MEAN_Y = (np.cos(1) - np.cos(4)) / 3
QUANTITIES = [
    ({"value": "u", "at": [0.3, 0.4]}, np.exp(0.3) * np.sin(2.2)),
    ({"value": "u_x**2", "at": [0.5, 0.25]}, np.e * np.sin(1.75) ** 2),
    ({"integral": "u"}, (np.e - 1) * MEAN_Y),
    ({"integral": "u_y*x"}, np.sin(4) - np.sin(1)),
    ({"integral": "u", "boundary": "right"}, np.e * MEAN_Y),
    ({"flux": "left"}, MEAN_Y),
    ({"flux": "right"}, -np.e * MEAN_Y),
]


@pytest.mark.parametrize("advection", [None, [7, -3]])
@pytest.mark.parametrize(("quantity", "exact"), QUANTITIES)
def test_each_kind_of_quantity_meets_the_tolerance(quantity, exact, advection):
    boundary = [hp.Robin(2, f"3*{SMOOTH}", "right"), hp.Dirichlet(SMOOTH)]
    problem = manufactured(SMOOTH, advection=advection, boundary=boundary, quantities={"q": quantity})
    result = hp.solve(problem, square(), tol=1e-7, goal="q")

    assert (result.status, result.error_bound) == ("converged", None)
    assert abs(result.quantities["q"] / exact - 1) <= result.error_estimate + 1e-13 <= 1e-7


def test_a_goal_takes_far_fewer_unknowns_than_the_energy():
    problem = manufactured(CORNER, source=0, quantities={"q": {"value": "u", "at": [-0.5, 0.5]}})
    result = hp.solve(problem, l_shape(), tol=1e-8, goal="q")

    assert result.quantities["q"] == pytest.approx(0.5 ** (1 / 3), rel=1e-8)
    assert result.unknowns < hp.solve(problem, l_shape(), tol=1e-8).unknowns / 4


def test_a_goal_converges_where_the_energy_is_infinite():
    boundary = [hp.Dirichlet(1, "top"), hp.Dirichlet(0)]
    result = hp.solve(
        hp.Problem(boundary=boundary, quantities={"q": {"value": "u", "at": [0.5, 0.5]}}), square(), goal="q"
    )

    assert result.status == "converged"
    assert result.quantities["q"] == pytest.approx(0.25, rel=1e-6)


def test_a_goal_works_with_pure_neumann_data():
    problem = hp.Problem(source="cos(pi*x)", quantities={"q": {"value": "u", "at": [0, 0.3]}})

    assert hp.solve(problem, square(), tol=1e-9, goal="q").quantities["q"] == pytest.approx(np.pi**-2, rel=1e-9)


def test_an_unknown_goal_lists_the_quantities():
    with pytest.raises(hp.InputError, match=r"names no quantity.*mean"):
        hp.solve(manufactured(SMOOTH, quantities={"mean": {"integral": "u"}}), square(), goal="man")


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_an_energy_meets_the_tolerance_although_its_adjoint_vanishes(tol):
    boundary = [hp.Dirichlet(0, where="y == 0 and x < 0"), hp.Dirichlet(500, "right")]
    problem = hp.Problem(boundary=boundary, quantities={"q": {"integral": "u_x**2 + u_y**2"}})
    result = hp.solve(problem, hp.Mesh.rectangle(-1, 0, 1, 1), tol=tol, goal="q")

    assert result.status == "converged"
    assert result.quantities["q"] == pytest.approx(170158.543265, rel=tol)
