import numpy as np
import pytest
from support import assert_kept_promise, manufactured, square

import hpadapt as hp

WALLS = [hp.Dirichlet(0)]


@pytest.mark.parametrize("seed", range(4))
def test_a_source_a_thousandth_of_the_domain_wide_is_found_at_any_tolerance(seed):
    a, b = np.random.default_rng(seed).uniform(0.1, 0.9, 2)
    bump = f"max(1 - 4e6*((x - {a})**2 + (y - {b})**2), 0)**4"
    result = hp.solve(manufactured(f"x*y + {bump}"), square(1), tol=0.2)

    assert_kept_promise(result, 0.2)
    assert result.solution(a, b) == pytest.approx(1 + a * b, abs=0.2)


def test_a_narrow_wall_in_the_diffusion_is_found():
    problem = hp.Problem(
        diffusion="where(abs(x - 0.377) < 5e-4, 1e-3, 1)", boundary=[hp.Dirichlet(1, "left"), hp.Dirichlet(0, "right")]
    )
    result = hp.solve(problem, square(), tol=0.05)

    assert result.status == "converged"
    assert result.solution.flux("right") == pytest.approx(1 / 1.999, rel=0.01)


@pytest.mark.parametrize("kind", [hp.Dirichlet, hp.Neumann])
def test_a_narrow_feature_in_the_boundary_data_is_found(kind):
    data = "max(1 - 4e6*(x - 0.613)**2, 0)**3"
    result = hp.solve(hp.Problem(boundary=[kind(data, "bottom"), *WALLS]), square(), tol=0.05)

    assert result.status == "converged"
    assert result.mesh.sizes.min() < 2e-3
    assert result.solution(0.613, 0) > (0.9 if kind is hp.Dirichlet else 1e-3)


@pytest.mark.parametrize("at", [0.3, 0.5001, 0.2499])
def test_a_jump_in_the_source_is_integrated_wherever_it_lies(at):
    result = hp.solve(hp.Problem(source=f"x < {at}", boundary=[hp.Dirichlet(0, "right")]), square(), tol=1e-7)

    assert result.status == "converged"
    assert result.solution(0, 0.4) == pytest.approx(at - at**2 / 2, rel=1e-7)


def test_pure_neumann_data_give_the_solution_of_zero_mean():
    exact = "cos(pi*x)*cos(2*pi*y) + x**2 - 1/3"
    result = hp.solve(manufactured(exact, boundary=[hp.Neumann(2, "right")]), square(), tol=1e-8)

    assert_kept_promise(result, 1e-8)
    assert result.solution(0, 0) == pytest.approx(2 / 3, rel=1e-7)


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ({"source": 1}, "do not balance"),
        ({"source": "x - 0.499"}, "do not balance"),
        ({"advection": [1, 0]}, "no unique solution"),
        ({"diffusion": "x - 0.3", "boundary": WALLS}, r"diffusion is -0\.\d+ at"),
        ({"diffusion": "max(x - 0.3, 0)", "boundary": WALLS}, "diffusion is 0 at"),
        ({"diffusion": "abs(x - 0.5)", "boundary": WALLS}, r"falls to zero at \(0\.5,"),
        ({"diffusion": "(x - 0.3)**2", "boundary": WALLS}, r"falls to zero at \(0\.3,"),
        ({"diffusion": "hypot(x - 0.3, y - 0.7)", "boundary": WALLS}, r"falls to zero at \(0\.3, 0\.7\)"),
        ({"diffusion": [["1", "2*x"], ["2*x", "1"]], "boundary": WALLS}, "positive definite"),
        ({"source": "sqrt(x - 0.5)", "boundary": WALLS}, "source"),
        ({"source": "sqrt(hypot(x - 0.3, y - 0.6) - 1e-3)", "boundary": WALLS}, "source"),
        ({"source": 1e-200, "boundary": WALLS}, "rescale"),
        ({"source": 1e200, "boundary": WALLS}, "rescale"),
    ],
)
def test_bad_data_are_refused_with_their_cause(equation, words):
    with pytest.raises(hp.InputError, match=words):
        hp.solve(hp.Problem(**equation), square())


def test_the_diffusion_may_vanish_on_the_boundary():
    problem = manufactured("cos(x)*exp(y)", diffusion="x", boundary=[hp.Dirichlet("cos(x)*exp(y)", where="x > 0")])

    assert_kept_promise(hp.solve(problem, square(), tol=1e-6), 1e-6)


def test_a_floating_part_is_refused_with_its_place():
    mesh = hp.Mesh.join([square(), hp.Mesh.rectangle(3, 0, 4, 1, cells=1)])

    with pytest.raises(hp.InputError, match=r"around \(3\.5, 0\.5\)"):
        hp.solve(hp.Problem(source=1, boundary=[hp.Dirichlet(0, where="x == 0")]), mesh)
