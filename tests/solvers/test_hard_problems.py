import pytest
from support import assert_kept_promise, manufactured, quietly, square

import hpadapt as hp


@pytest.mark.parametrize("width", [1e-2, 1e-6])
def test_outflow_layers_get_thin_cells_and_few_unknowns(width):
    exact = f"(1 - exp((x - 1)/{width}))*(1 - exp(-2*y/{width}))*cos(x + 2*y)"
    result = hp.solve(manufactured(exact, diffusion=width, advection=[1, -2]), square(), tol=1e-5)

    assert_kept_promise(result, 1e-5)
    assert result.unknowns < 5000
    assert result.mesh.sizes.min() < 20 * width


def test_reaction_layers_are_resolved_under_the_bound():
    exact = "(1 - exp(-x/1e-5) - exp((x - 1)/1e-5))*(2 + sin(3*y))"
    result = hp.solve(manufactured(exact, diffusion=1e-10, reaction=1), square(), tol=1e-7)

    assert_kept_promise(result, 1e-7)
    assert result.unknowns < 3000


def test_a_vertex_singularity_of_power_one_tenth():
    exact = "hypot(x, y)**0.1*cos(0.1*atan2(y, x))"
    result = hp.solve(manufactured(exact, source=0), square(), tol=1e-2)

    assert_kept_promise(result, 1e-2)
    assert result.error_bound is not None


def test_an_edge_singularity_of_power_six_tenths():
    result = hp.solve(manufactured("y**0.6*(1 + x)"), square(), tol=2e-2)

    assert_kept_promise(result, 2e-2)
    assert result.unknowns < 3000


def test_a_corner_far_from_the_origin_is_resolved_below_the_round_off_of_its_coordinates():
    def outflow(x):
        boundary = [hp.Dirichlet(0, where=f"y == 0 and x < {x}"), hp.Dirichlet(1, "right")]
        result = hp.solve(hp.Problem(boundary=boundary), hp.Mesh.rectangle(x - 1, 0, x + 1, 1), tol=1e-8)
        assert result.status == "converged"
        return result.solution.flux("right")

    assert outflow(1000) == pytest.approx(outflow(0), rel=1e-11)


@pytest.mark.parametrize(
    ("exact", "equation"),
    [("hypot(x - 1, y - 1)**0.1*cos(0.1*atan2(1 - y, 1 - x))", {"source": 0}), ("(1 - x)**0.6", {})],
)
def test_a_singular_formula_away_from_the_origin_stalls_and_says_so(exact, equation):
    result = quietly(manufactured(exact, **equation), square(), tol=1e-3)

    assert result.status == "stalled"
    assert "near (1, " in result.message
    assert "round-off" in result.message


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ({"boundary": [hp.Dirichlet(1, "top"), hp.Dirichlet(0)]}, r"jump by 1 at \([01], 1\)"),
        ({"boundary": [hp.Dirichlet("where(x < 0.5, 0, 2)*y")]}, r"jump by 2 at \(0.5, 1\)"),
        ({"boundary": [hp.Dirichlet("where(x < 0.3, 0, 2)*y")]}, r"jump by 2 at \(0.3, 1\)"),
        ({"boundary": [hp.Dirichlet("log(hypot(x, y))")]}, r"\(0, 0\).*finite energy"),
        ({"source": "x**-1.6", "boundary": [hp.Dirichlet(0)]}, r"near \(0, .*no finite energy"),
    ],
)
@pytest.mark.parametrize("tol", [0.3, 1e-6])
def test_a_problem_without_finite_energy_stalls_soon_and_says_where(equation, words, tol):
    with pytest.warns(hp.AccuracyWarning, match=words):
        result = hp.solve(hp.Problem(**equation), square(), tol=tol)

    assert (result.status, result.error_bound) == ("stalled", None)
    assert len(result.history) < 20


def test_a_resonance_is_never_called_converged():
    problem = hp.Problem(reaction="-2*pi**2", source=1, boundary=[hp.Dirichlet(0)])
    result = quietly(problem, square(), max_unknowns=20_000)

    assert result.status != "converged"


@pytest.mark.parametrize("at", [0.5, 0.3])
def test_a_barely_integrable_line_source_keeps_all_of_its_mass(at):
    result = hp.solve(manufactured(f"cos(y) + where(x > {at}, (x - {at})**1.1, 0)"), square(), tol=1e-4)

    assert_kept_promise(result, 1e-4)
    assert result.unknowns < 2000


def test_such_a_source_on_an_oblique_line_is_not_called_converged():
    problem = manufactured("cos(y) + where(x > 0.6*y, (x - 0.6*y)**1.1, 0)")
    result = quietly(problem, square(), tol=3e-2, max_steps=3)

    assert result.status != "converged"
    assert result.error_estimate > result.true_error / 2


def test_a_singular_formula_at_the_origin_is_resolved_inside_a_cell():
    result = hp.solve(manufactured("hypot(x, y)**0.2"), hp.Mesh.rectangle(-0.3, -0.7, 1, 1), tol=3e-2)

    assert_kept_promise(result, 3e-2)


def test_a_jump_in_a_formula_gets_a_cut_of_its_own():
    problem = hp.Problem(
        diffusion="where(x < 0.3, 10, 1)", boundary=[hp.Dirichlet(1, "left"), hp.Dirichlet(0, "right")]
    )
    result = hp.solve(problem, square(), tol=1e-6)

    assert len(result.mesh) == 6
    assert result.solution.flux("right") == pytest.approx(1 / 0.73, rel=1e-12)


def test_a_floating_inclusion_of_extreme_contrast_keeps_its_bound():
    inclusion = hp.Region(where="max(abs(x - 0.5), abs(y - 0.5)) < 0.25", diffusion=1e9)
    result = hp.solve(hp.Problem(regions=[inclusion], source=1, boundary=[hp.Dirichlet(0)]), square(), tol=1e-5)

    assert result.error_bound <= 1e-5
    assert result.unknowns < 15_000
