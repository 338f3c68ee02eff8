"""Rates, the indicator's bounds, and the promise of `converged`."""

import numpy as np
import pytest

import hpadapt as hp
from hpadapt._mesh.simplices.cells import Cells
from hpadapt._simplex import system
from hpadapt._simplex.binding import bind_simplices
from hpadapt._simplex.equation import Equation
from hpadapt._simplex.indicators import Residual, indicator
from hpadapt._simplex.space import Field, Space

L_SHAPE = hp.Mesh.from_polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
SQUARE, CUBE = hp.Mesh.rectangle(0, 0, 1, 1), hp.Mesh.box(0, 0, 0, 1, 1, 1)
CORNER = "hypot(x, y)**(2/3) * sin(2/3*(atan2(-x - y, y - x) + 3*pi/4))"
UNFINISHED = pytest.mark.filterwarnings("ignore::hpadapt.AccuracyWarning")


def manufactured(exact, **keys):
    return hp.Problem(**{"source": "manufactured", "boundary": [hp.Dirichlet(exact)], "exact": exact} | keys)


def slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def raw_indicator(solution):
    field = solution._field
    space, residual = Space(field.cells, field.degree), Residual.of(solution._equation, field)
    return np.linalg.norm(indicator(solution._equation, space, residual))


def check_promise(result, tol):
    assert result.status == "converged"
    assert result.error_bound is None
    assert result.true_error <= tol
    assert 0.9 < result.error_estimate / result.true_error < 3


@pytest.mark.parametrize(("degree", "tol"), [(1, 1e-2), (2, 1e-3), (3, 1e-4), (4, 1e-5)])
def test_optimal_rate_at_a_corner_and_bounded_effectivity(degree, tol):
    problem = manufactured(CORNER, source=0)
    steps = [
        s for s in hp.adapt(problem, L_SHAPE, method="simplex", degree=degree, tol=tol) if s.unknowns > 100 * degree
    ]
    check_promise(steps[-1].result, tol)
    steps = steps[::-3]
    errors = np.array([step.solution._true_error(problem.exact) for step in steps])

    rate = -slope([step.unknowns for step in steps], errors)
    ratios = np.array([raw_indicator(step.solution) for step in steps]) / (1.355 * errors)  # that is the norm

    assert degree / 2 - 0.05 < rate < degree / 2 + 0.5, f"rate {rate:.2f}; uniform meshes give 1/3"
    assert 2 < ratios.min() <= ratios.max() < min(12, 2 * ratios.min()), ratios


def test_the_indicator_is_that_of_the_thesis():
    """On two triangles, u = max(0, x + y - 1) has the jump sqrt(2) on the diagonal, whose length is sqrt(2)."""
    problem = hp.Problem(source=3, boundary=[hp.Dirichlet(0)])
    equation = Equation(bind_simplices(problem, hp.Mesh.rectangle(0, 0, 1, 1, cells=1)))
    space = Space(Cells(equation.binding.forest), 1)
    field = Field.of(space, np.maximum(0, space.cells.forest.points.sum(axis=1) - 1))
    h = np.sqrt(2)

    eta = indicator(equation, space, Residual.of(equation, field))

    assert eta == pytest.approx([h * 3 * np.sqrt(0.5) + 0.5 * np.sqrt(h) * np.sqrt(2 * h)] * 2)


@pytest.mark.parametrize(("degree", "tol"), [(1, 0.08), (2, 1e-2)])
def test_a_singular_corner_in_3d(degree, tol):
    problem = manufactured("(x*x + y*y + z*z)**0.25")
    result = hp.solve(problem, CUBE, method="simplex", degree=degree, tol=tol)
    check_promise(result, tol)
    late = result.history[-3:]
    assert slope([r.unknowns for r in late], [r.error_estimate for r in late]) < -0.85 * degree / 3


@pytest.mark.parametrize("degree", [1, 2])
def test_multigrid_agrees_with_the_direct_solve(degree, monkeypatch):
    problem, solutions = manufactured("exp(x*y - z)", diffusion="1 + 9*x"), []
    equation = Equation(bind_simplices(problem, hp.Mesh.box(0, 0, 0, 1, 1, 1, cells=12 // degree)))
    space = Space(Cells(equation.binding.forest), degree)
    data = system.Dirichlet.of(equation, space)
    solutions.append(system.solve(equation, space, data, floating=False, accuracy=1e-10))
    monkeypatch.setattr(system, "_DIRECT_UP_TO", 50)
    monkeypatch.setattr(system, "factorize", None)
    solutions.append(system.solve(equation, space, data, floating=False, accuracy=1e-10))
    assert solutions[1].field.values == pytest.approx(solutions[0].field.values, abs=1e-8)


@pytest.mark.parametrize(
    ("problem", "tol"),
    [
        pytest.param(
            manufactured("exp(-1e5*((x - 0.51)**2 + (y - 0.117)**2))", boundary=[hp.Dirichlet(0)]), 2e-2, id="peak"
        ),
        pytest.param(manufactured("x*y + 0.1*exp(-1e5*((x - 0.7)**2 + (y - 0.3)**2))"), 1e-2, id="peak on a slope"),
        pytest.param(manufactured("exp(-60*y)*sin(60*x + 1)", source=0), 3e-2, id="waves in the Dirichlet data"),
        pytest.param(manufactured("exp(-50*x) + y", diffusion=1 / 2500, reaction=1), 1e-3, id="reaction layer"),
        pytest.param(manufactured("sin(7*x + 3*y)", reaction=-58), 1e-2, id="indefinite"),
        pytest.param(manufactured("((x - 0.5)**2 + y*y)**0.1"), 0.1, id="strong singularity"),
    ],
)
def test_the_tolerance_is_met(problem, tol):
    check_promise(hp.solve(problem, SQUARE, method="simplex", degree=2, tol=tol), tol)


def test_the_tolerance_is_met_where_degrees_gain_little():
    """Kellogg's solution is like r**0.1."""
    theta = "mod(atan2(y, x), 2*pi)"
    define = {"g": 0.1, "p": "pi/4", "s": -14.92256510455152, "a": theta}
    pieces = [
        "cos((pi/2 - s)*g)*cos((a - pi/2 + p)*g)",
        "cos(p*g)*cos((a - pi + s)*g)",
        "cos(s*g)*cos((a - pi - p)*g)",
        "cos((pi/2 - p)*g)*cos((a - 3*pi/2 - s)*g)",
    ]
    exact = "hypot(x, y)**g*where(a < pi/2, {}, where(a < pi, {}, where(a < 3*pi/2, {}, {})))".format(*pieces)
    regions = [hp.Region(where="x*y > 0", diffusion=161.4476387975881)]
    problem = manufactured(exact, source=0, regions=regions, define=define)
    check_promise(hp.solve(problem, hp.Mesh.rectangle(-1, -1, 1, 1), method="simplex", degree=2, tol=0.1), 0.1)


def el_hatri(cells, degree):
    exact = "cos(pi*x/2)*sin(pi*y)*exp(y)"
    problem = manufactured(exact, diffusion=[["1 + x*x", 0], [0, "2 + x*y"]], boundary=[hp.Dirichlet(0, where="x > 0")])
    mesh = hp.Mesh.rectangle(0, 0, 1, 1, cells=cells, axisymmetric=True)
    return problem, hp.solve(problem, mesh, method="simplex", degree=degree, quadrature="nodal", max_steps=1)


@UNFINISHED
@pytest.mark.parametrize(("degree", "ceiling"), [(1, 0.1), (2, 3e-3)])
def test_el_hatri_orders(degree, ceiling):
    errors = [el_hatri(cells, degree)[1].true_error for cells in (6, 12, 24)]
    assert -slope([6, 12, 24], errors) == pytest.approx(degree, abs=0.1), errors
    assert errors[-1] < ceiling


@UNFINISHED
def test_el_hatri_superconvergence():
    """His discrete norm sums x times the squared derivative along each edge, times its squared length."""
    errors = []
    for cells in 6, 12, 24:
        problem, result = el_hatri(cells, 1)
        (x, y), tangents, gradients = result.solution.midpoint_gradients()
        exact = np.array([problem.exact.derivative(axis)(x=x, y=y) for axis in "xy"])
        lengths = 1 / (cells * abs(tangents).max(axis=0))
        errors.append(np.sqrt(x @ (lengths * (tangents * (exact - gradients)).sum(axis=0)) ** 2))
    rate = -slope([6, 12, 24], errors)
    assert 1.8 < rate < 2.1, f"rate {rate:.2f} from {errors}"
    assert errors[-1] < 0.1 * result.true_error


@UNFINISHED
def test_the_nodal_rule_reads_the_source_at_the_nodes():
    """The source vanishes at every node. Its integral is not zero, and the verification sees what is missing."""
    problem = hp.Problem(source="sin(2*pi*x)**2", boundary=[hp.Dirichlet(0, where="x > 0")])
    mesh = hp.Mesh.rectangle(0, 0, 1, 1, axisymmetric=True)
    result = hp.solve(problem, mesh, method="simplex", degree=1, quadrature="nodal", tol=0.1, max_steps=1)
    assert abs(result.solution(0.5, 0.5)) < 1e-20
    assert result.status == "limit"


@pytest.mark.parametrize(("mesh", "width", "tol"), [(SQUARE, 2000, 5e-3), (CUBE, 200, 8e-2)], ids=["2D", "3D"])
def test_a_refined_region_coarsens_when_the_source_moves(mesh, width, tol):
    def solved(at, start):
        distance = " + ".join(f"({axis} - {at})**2" for axis in "xyz"[: start.centers.shape[1]])
        problem = hp.Problem(source=f"exp(-{width}*({distance}))", boundary=[hp.Dirichlet(0)])
        return hp.solve(problem, start, method="simplex", degree=2, tol=tol).mesh

    def near(cells, at):
        return (abs(cells.centers - at) < 0.12).all(axis=1).sum()

    first = solved(0.25, mesh)
    second = solved(0.75, first)

    assert near(second, 0.25) < 0.1 * near(first, 0.25)
    assert near(second, 0.75) > 0.5 * near(first, 0.25)
    assert len(second) < 1.6 * len(first)


@pytest.mark.parametrize(
    "boundary",
    [[hp.Dirichlet(1, "top"), hp.Dirichlet(0)], [hp.Dirichlet("where(x + y < 0.5, 1, 0)")]],
    ids=["two conditions", "one formula"],
)
def test_a_jump_in_the_dirichlet_data_stalls(boundary):
    with pytest.warns(hp.AccuracyWarning, match="finite energy|round-off in the coordinates"):
        result = hp.solve(hp.Problem(boundary=boundary), SQUARE, method="simplex", degree=1, tol=0.05)
    assert result.status == "stalled"
