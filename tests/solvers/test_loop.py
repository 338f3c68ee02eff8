import numpy as np
import pytest
from support import CORNER, L_SHAPE, assert_kept_promise, corner, l_shape, manufactured, quietly, square

import hpadapt as hp
from hpadapt._solvers import memory


def test_the_error_at_a_corner_falls_exponentially_in_few_steps():
    results = [hp.solve(corner(), l_shape(), tol=tol) for tol in (1e-2, 1e-4, 1e-6, 1e-8)]
    gains = np.diff(np.cbrt([result.unknowns for result in results]))

    assert_kept_promise(results[-1], 1e-8)
    assert gains.max() < 7.5, gains
    assert len(results[-1].history) <= 14


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_refinement_does_not_depend_on_the_scale_of_the_domain(scale):
    def run(size):
        problem = hp.Problem(source=f"exp(x/{size})", boundary=[hp.Dirichlet(0)])
        return hp.solve(problem, hp.Mesh.from_polygon(size * L_SHAPE), tol=1e-4)

    unit, scaled = run(1.0), run(scale)

    assert np.array_equal(scaled.mesh.degrees, unit.mesh.degrees)
    assert scaled.mesh.centers / scale == pytest.approx(unit.mesh.centers, abs=1e-12)
    assert scaled.error_bound == pytest.approx(unit.error_bound, rel=1e-5)


@pytest.mark.parametrize("value", [0, 1, -3e9])
@pytest.mark.parametrize("equation", [{}, {"advection": [1, 2]}, {"diffusion": "1 + x*y"}])
def test_a_constant_solution_converges_at_once(value, equation):
    result = hp.solve(hp.Problem(boundary=[hp.Dirichlet(value)], **equation), l_shape(), tol=1e-10)

    assert (result.status, len(result.history)) == ("converged", 1)
    assert result.error_estimate <= 1e-10
    assert result.solution(-0.3, 0.2) == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize("exact", ["cos(5*x)*cos(4*y)", "sin(5*x)*sin(4*y)", "sin(5*x)*cos(4*y)"])
def test_even_and_odd_solutions_do_not_fool_the_spectrum(exact):
    result = hp.solve(manufactured(exact), hp.Mesh.rectangle(-1, -1, 1, 1, cells=(1, 1)), tol=1e-7)

    assert_kept_promise(result, 1e-7)
    assert result.unknowns < 1300


def test_a_solution_of_x_alone_is_refined_in_x_alone():
    exact = "atan(40*(x - 0.3))"
    result = hp.solve(
        manufactured(exact, boundary=[hp.Dirichlet(exact, ["left", "right"])]), square(), tol=1e-8, degree=2
    )

    assert_kept_promise(result, 1e-8)
    assert (result.mesh.sizes[:, 1] == 0.5).all()
    assert (result.mesh.degrees[:, 1] == 2).all()


def test_a_large_offset_costs_no_more_digits_than_it_must():
    assert_kept_promise(hp.solve(manufactured(f"1e6 + {CORNER}", source=0), l_shape(), tol=1e-5), 1e-5)


def test_in_1d_the_same_loop_resolves_a_singular_end():
    assert_kept_promise(hp.solve(manufactured("x**0.75"), hp.Mesh.interval(0, 1), tol=1e-6), 1e-6)


@pytest.mark.parametrize("radii", [(0, 1), (0.5, 1)])
def test_axisymmetric_problems_converge_exponentially(radii):
    exact = "1/hypot(x, y + 0.2)"
    problem = hp.Problem(boundary=[hp.Dirichlet(exact, where="x > 0")], exact=exact)
    result = hp.solve(problem, hp.Mesh.rectangle(radii[0], 0, radii[1], 1, axisymmetric=True), tol=1e-8)

    assert_kept_promise(result, 1e-8)
    assert result.unknowns < 1500
    assert result.solution.integral(1) == pytest.approx(np.pi * (1 - radii[0] ** 2))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_steps": 2}, "max_steps"),
        ({"max_unknowns": 500}, "max_unknowns"),
        ({"max_seconds": 1e-9}, "max_seconds"),
        ({"decision": "p", "max_degree": 6}, "max_degree"),
    ],
)
def test_a_limit_ends_the_run_with_a_warning_and_an_honest_figure(settings, words):
    with pytest.warns(hp.AccuracyWarning, match=words):
        result = hp.solve(corner(), l_shape(), tol=1e-9, **settings)

    assert result.status == "limit"
    assert result.unknowns <= settings.get("max_unknowns", np.inf)
    assert result.error_estimate == pytest.approx(result.true_error, rel=0.5)
    assert result.history[-1].error_estimate == result.error_estimate


def test_a_run_stops_before_the_memory_runs_out(monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available", lambda: 3e6)
    result = quietly(corner(), l_shape(), tol=1e-9)

    assert (result.status, "memory" in result.message) == ("limit", True)
    assert result.true_error < 0.05


def test_ctrl_c_returns_the_best_result_so_far():
    def mark(step):
        if step.index == 2:
            raise KeyboardInterrupt
        return step.indicators > 0.3 * step.indicators.max()

    result = quietly(corner(), l_shape(), marking=mark)

    assert (result.status, len(result.history), result.error_bound) == ("limit", 3, None)
    assert result.true_error < 0.05


def test_a_tolerance_below_round_off_stalls():
    result = quietly(manufactured("sin(3*x)*exp(y)"), square(), tol=1e-17)

    assert (result.status, "round-off" in result.message) == ("stalled", True)
    assert result.true_error < 1e-12
    assert result.unknowns < 5000


def test_an_absolute_tolerance_ends_the_run():
    result = hp.solve(corner(), l_shape(), tol=1e-12, atol=1e-3)

    assert result.status == "converged"
    assert 1e-5 < result.true_error * 1.355 < 1e-3


def test_adapt_yields_every_step_and_the_result_last():
    steps = list(hp.adapt(corner(), l_shape(), tol=1e-4))

    assert [step.index for step in steps] == list(range(len(steps)))
    assert [step.unknowns for step in steps] == [record.unknowns for record in steps[-1].result.history]
    assert all(step.result is None for step in steps[:-1])


def test_an_unsupported_combination_is_refused_by_name():
    with pytest.raises(hp.InputError, match=r"\[eigen\] cannot be combined with a goal"):
        hp.solve(hp.Problem(eigen={"count": 1}, quantities={"m": {"integral": "u"}}), square(), goal="m")


def test_no_condition_acts_on_the_axis():
    cylinder = hp.Mesh.interval(0, 1, axisymmetric=True)

    assert hp.solve(hp.Problem(source=4, boundary=[hp.Dirichlet(0)]), cylinder).solution(0) == pytest.approx(1)
    with pytest.raises(hp.InputError, match="only the axis"):
        hp.solve(hp.Problem(boundary=[hp.Dirichlet(1, "left"), hp.Dirichlet(0)]), cylinder)
