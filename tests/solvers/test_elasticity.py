"""Elasticity against closed-form solutions."""

import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
from support import L_SHAPE, l_shape, once, quietly, square

import hpadapt as hp
from hpadapt._discretization.binding import bind
from hpadapt._discretization.elastic import ElasticEquation
from hpadapt._discretization.wedges import singular_exponent
from hpadapt._io.problem_file import read_problem
from hpadapt._problems.expression import as_expression

EXAMPLES = Path(__file__).parents[2] / "examples" / "physics"
BULGE = np.tan(np.pi / 8)
QUARTER_RING = [(1, 0), (2, 0, BULGE), (0, 2), (0, 1, -BULGE)]
WILLIAMS = 0.5444837367825  # the lowest root of sin(3*pi*a/2) = a
X, Y = np.random.default_rng(1).uniform(0.05, 0.95, (2, 30))


def solid(*boundary, poisson=0.3, plane="strain", force=None, **others):
    return hp.Problem(
        elasticity={"young": 1, "poisson": poisson, "plane": plane, "force": force}, boundary=boundary, **others
    )


def ring():
    return hp.Mesh.circle(0, 0, 2, holes=[{"circle": (0, 0, 1)}])


def hanging():
    """Return the unit square in skewed cells, with hanging nodes two deep and unequal degrees."""
    rng = np.random.default_rng(0)

    def decide(step, marked):
        return hp.Refinement(rng.random((len(marked), 2)) < 0.6, rng.integers(0, 2, (len(marked), 2)))

    mesh = hp.Mesh.rectangle(0, 0, 1, 1, regions={"patch": [(0.2, 0.3), (0.7, 0.2), (0.5, 0.8)]})
    steps = hp.adapt(hp.Problem(source=1, boundary=[hp.Dirichlet(0)]), mesh, degree=2, decision=decide)
    return next(step.mesh for step in steps if step.index == 2)


def energy_error(result, exact, poisson, define=None):
    """Return the relative error in plane strain, from the stresses and the derivatives of the exact displacement."""
    shear, lame = 0.5 / (1 + poisson), poisson / ((1 + poisson) * (1 - 2 * poisson))
    slopes = [[as_expression(part, "exact", define).derivative(axis) for axis in "xy"] for part in exact]

    def density(xx, yy, xy):
        return (xx - yy) ** 2 / (4 * shear) + (xx + yy) ** 2 / (4 * (lame + shear)) + xy**2 / shear

    def error(x, y, sxx, syy, sxy):
        (u_x, u_y), (v_x, v_y) = ([slope.unchecked(x=x, y=y) for slope in row] for row in slopes)
        pressure = lame * (u_x + v_y)
        return density(sxx - pressure - 2 * shear * u_x, syy - pressure - 2 * shear * v_y, sxy - shear * (u_y + v_x))

    integral = result.solution.integral
    return np.sqrt(integral(error) / integral(lambda sxx, syy, sxy: density(sxx, syy, sxy)))


@pytest.mark.parametrize("mesh", [hanging, lambda: hp.Mesh.circle(0.5, 0.5, 0.75)])
def test_a_rigid_motion_has_no_stress(mesh):
    result = hp.solve(solid(hp.Displacement("1 - y/2", "x/2 - 3")), mesh())
    assert result.solution(X, Y) == pytest.approx(np.array([1 - Y / 2, X / 2 - 3]), abs=1e-10)
    assert result.solution.stress("mises", X, Y).max() < 1e-9


@pytest.mark.parametrize(("plane", "lame", "lateral"), [("strain", 0.4, 0.4), ("stress", 4 / 15, 0)])
def test_patch_with_hanging_nodes(plane, lame, lateral):
    u = once(solid(hp.Displacement("2*x + y", "3*x - y"), poisson=0.25, plane=plane), hanging()).solution
    sxx, syy, szz, sxy = lame + 1.6, lame - 0.8, lateral, 1.6
    mises = np.sqrt(sxx**2 + syy**2 + szz**2 - sxx * syy - syy * szz - szz * sxx + 3 * sxy**2)
    for name, value in {"sxx": sxx, "syy": syy, "szz": szz, "sxy": sxy, "mises": mises}.items():
        assert u.stress(name, X, Y) == pytest.approx(value, abs=1e-10)


def test_patch_on_a_free_curved_body():
    """Uniform pressure balances, and the solution has no mean translation or rotation."""
    mesh = hp.Mesh.from_polygon([(-0.2, 0, 0.3), (1.5, -0.2), (1, 1.2, 0.2), (0, 1)])
    u = hp.solve(solid(hp.Pressure(2)), mesh, tol=1e-9).solution
    assert [u.stress(name, X, Y) for name in ("sxx", "syy", "sxy")] == pytest.approx(
        np.outer([-2, -2, 0], X**0), abs=1e-7
    )
    assert [u.integral(mean) for mean in ("u", "v", "x*v - y*u")] == pytest.approx([0, 0, 0], abs=1e-11)


@pytest.mark.parametrize("poisson", [0.3, 0.4999])
def test_lame_tube(poisson):
    result = hp.solve(solid(hp.Pressure(1, on="hole1"), poisson=poisson), ring(), tol=1e-5)
    exact = [f"{axis} * {(1 + poisson) / 3} * ({1 - 2 * poisson} + 4/(x**2 + y**2))" for axis in "xy"]
    assert result.error_estimate / 2 < energy_error(result, exact, poisson) < result.error_estimate <= 1e-5
    assert result.unknowns < 3000


def test_hollow_sphere():
    problem = solid(hp.Displacement(v=0, where="y == 0"), hp.Pressure(7, where="hypot(x, y) == 1"), poisson=0.4999)
    u = hp.solve(problem, hp.Mesh.from_polygon(QUARTER_RING, axisymmetric=True), tol=1e-9).solution
    x, y = np.array([1, 0.9, 0]), np.array([0, 1.2, 1.5])  # the last point is on the axis
    assert u.stress("szz", x, y) == pytest.approx(1 + 4 / np.hypot(x, y) ** 3, rel=1e-5)
    assert u.flux()[1] == pytest.approx(0, abs=1e-8)  # the support bears what the pressure lifts


def test_kirsch_factor():
    """The ring bears the tractions of the infinite plate, and nothing holds it."""
    define = {"c": "(x**2 - y**2)/4", "s": "x*y/2", "radial": "3/8 + 3/32*c", "shear": "-21/32*s"}
    loads = hp.Traction("(radial*x - shear*y)/2", "(radial*y + shear*x)/2", on="outer")
    quantities = {"factor": {"value": "mises", "at": [0, 1]}}
    result = hp.solve(solid(loads, plane="stress", define=define, quantities=quantities), ring(), goal="factor")
    assert result.quantities["factor"] == pytest.approx(3, rel=1e-6)
    assert result.solution.stress("syy", 1, 0) == pytest.approx(-1, abs=0.05)


def test_column_of_two_materials_under_its_weight():
    supports = hp.Displacement(u=0, on=["left", "right"]), hp.Displacement(v=0, on="bottom")
    upper = hp.Region(where="y > 0.5", young=5, poisson=0)
    u = hp.solve(solid(*supports, poisson=0.25, force=(0, -1), regions=[upper]), square()).solution
    assert u(0.3, 1) == pytest.approx([0, -3 / 8 / 1.2 - 1 / 8 / 5], abs=1e-12)
    assert u.flux("bottom") == pytest.approx([0, -1], abs=1e-12)


def notch(poisson, **others):
    """Return the L-shape's problem with a free notch, and its solution: Williams' symmetric mode."""
    define = {"a": WILLIAMS, "b": "0.5430755788367*(a + 1)", "k": 3 - 4 * poisson, "w": "atan2(-x - y, y - x)"}
    define["along"] = "hypot(x, y)**a * ((k - b)*cos(a*w) - a*cos((a - 2)*w))"
    define["across"] = "hypot(x, y)**a * ((k + b)*sin(a*w) + a*sin((a - 2)*w))"
    exact = "-along - across", "along - across"
    outside = hp.Displacement(*exact, where="max(abs(x), abs(y)) == 1")
    return solid(outside, poisson=poisson, define=define, **others), exact


@pytest.mark.parametrize(("poisson", "tol"), [(0.3, 1e-2), (0.4999, 3e-2), (0.4999, 1e-3)])
def test_a_free_notch_does_not_lock(poisson, tol):
    problem, exact = notch(poisson)
    result = hp.solve(problem, l_shape(), tol=tol)
    assert (
        result.error_estimate / 2 < energy_error(result, exact, poisson, problem.define) < result.error_estimate <= tol
    )
    assert result.unknowns < 14000


def test_a_goal_sees_the_locking_of_its_adjoint():
    problem, exact = notch(0.4999, quantities={"shift": {"value": "u", "at": [-0.3, 0.4]}})
    result = hp.solve(problem, l_shape(), goal="shift", tol=1e-2)
    value = as_expression(exact[0], "exact", problem.define)(x=np.array(-0.3), y=np.array(0.4))
    assert abs(result.quantities["shift"] / value - 1) < 1.05 * result.error_estimate < 1e-2


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (solid(hp.Displacement(u=0, on="left"), force=(0, -2)), "free to move along y.*net force is -2"),
        (solid(hp.Traction(0, 1, on="right"), hp.Traction(0, -1, on="left")), "free to rotate.*net moment is 1"),
        (
            solid(hp.Displacement(u=0, on="top"), hp.Displacement(v=0, on="left"), force=(0, 1)),
            r"rotate about \(0, 1\)",
        ),
        (solid(hp.Displacement(0, 0), poisson="x"), r"poisson is 0\.\d+ at"),
        (solid(hp.Displacement(0, 0), quantities={"q": {"flux": "left"}}), "flux cannot be combined"),
        (solid(hp.Displacement(0, 0), exact="x"), r"\[exact\] cannot be combined"),
    ],
)
def test_refusals(problem, message):
    with pytest.raises(hp.InputError, match=message):
        hp.solve(problem, square())


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (solid(hp.Pressure(1), plane="stress"), "cannot be combined with an axisymmetric"),
        (solid(hp.Displacement(0, 0, on="left")), "only the axis"),
        (solid(hp.Pressure(1, on="top")), "move along y"),
    ],
)
def test_refusals_about_an_axis(problem, message):
    with pytest.raises(hp.InputError, match=message):
        hp.solve(problem, hp.Mesh.rectangle(0, 0, 1, 1, axisymmetric=True))


def test_exponents_of_corners():
    def exponent(mesh, at, *boundary, **others):
        return singular_exponent(ElasticEquation(bind(solid(*boundary, **others), mesh._layout)), *at)

    cracked = hp.Mesh.rectangle(-1, -1, 1, 1, cracks=[[(0, 0), (1, 0)]])
    assert exponent(l_shape(), (0, 0)) == pytest.approx(WILLIAMS, abs=1e-7)
    assert exponent(cracked, (0, 0)) == pytest.approx(0.5, abs=1e-5)
    a, k = exponent(square(), (0, 0), hp.Displacement(0, 0, on="left")), 3 - 4 * 0.3
    assert np.sin(a * np.pi / 2) ** 2 == pytest.approx(((k + 1) ** 2 / 4 - a**2) / k)  # clamped beside free
    assert exponent(square(), (0.5, 0.5), regions=[hp.Region(where="x < 0.5 and y < 0.5", young=10)]) < 1
    for at in (0, 0), (0.5, 0), (0.5, 0.5), (1, 1), (0.3, 0.4):
        assert exponent(square(), at, hp.Displacement(u=0, on="left"), poisson=0.4999) is None


def test_the_stress_at_a_singular_corner_warns():
    quantities = {"peak": {"value": "mises", "at": [0, 0]}, "shift": {"value": "u", "at": [0, 0]}}
    problem = solid(hp.Displacement(0, 0, where="y == -1"), force=(0, -1), quantities=quantities)
    with pytest.warns(hp.AccuracyWarning, match=r"peak: the stress has no finite value at \(0, 0\)") as caught:
        u = hp.solve(problem, l_shape(), tol=0.1).solution
    assert len(caught) == 1
    with pytest.warns(hp.AccuracyWarning, match="no finite value"):
        u.stress("sxx", *L_SHAPE[:3].T)
    with warnings.catch_warnings(action="error"):
        u.stress("sxx", *L_SHAPE[1:4].T)
    result = quietly(problem, l_shape(), goal="peak")
    assert result.status == "stalled" and "no finite value" in result.message


def test_export(tmp_path):
    once(solid(hp.Displacement("x", 0), poisson=0.25), square()).write(tmp_path / "solid.vtu")
    mesh = meshio.read(tmp_path / "solid.vtu")
    assert mesh.point_data["u"] == pytest.approx(mesh.points * [1, 0, 0], abs=1e-12)
    for name, value in {"sxx": 1.2, "syy": 0.4, "szz": 0.4, "sxy": 0, "mises": 0.8}.items():
        assert mesh.point_data[name] == pytest.approx(value, abs=1e-11)


def test_example_plate_tends_to_kirsch():
    overrides = ["solve.tol=1e-3", "define.radius=1"]
    problem, mesh, settings = read_problem(EXAMPLES / "plate_with_hole.toml", overrides)
    assert hp.solve(problem, mesh, **settings).quantities["concentration"] == pytest.approx(3, rel=3e-3)


def test_example_nist3():
    problem, mesh, settings = read_problem(EXAMPLES / "nist3.toml", ["solve.tol=1e-2"])
    result = hp.solve(problem, mesh, **settings)
    assert energy_error(result, ("exact_u", "exact_v"), 0.3, problem.define) < 1e-2
    assert result.quantities["squared_distance"] < 1e-5
