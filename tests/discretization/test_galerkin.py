import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, strategies
from random_problems import conditions, random_mesh
from support import manufactured, once, seeds, square

import hpadapt as hp
from hpadapt._discretization import direct, elements
from hpadapt._discretization.skeleton import side_traces
from hpadapt._polynomials import basis, gauss, legendre

SMOOTH = "sin(3*x + 1)*exp(y)"


def polynomial(rng, degree):
    return " + ".join(f"{rng.normal()}*x**{i}*y**{j}" for i in range(degree + 1) for j in range(degree + 1 - i))


@given(seeds, strategies.integers(2, 5), strategies.booleans(), strategies.booleans())
def test_polynomials_are_reproduced_on_any_mesh(rng, degree, distorted, uneven):
    mesh = random_mesh(rng, 16, (degree + 1, degree + 4), distorted, uneven)
    tensor, exact = np.array([[2, 0.5], [0.5, 1]]) if rng.random() < 0.5 else np.eye(2), polynomial(rng, degree)
    boundary = conditions(rng, exact, lambda x, y: tensor)
    problem = manufactured(exact, diffusion=tensor.tolist(), reaction=rng.choice([0, 3]), boundary=boundary)

    assert once(problem, mesh).true_error < 1e-10


@given(seeds)
def test_the_full_degree_is_reproduced_where_sides_are_nested(rng):
    exact = "(x - 0.3)**3*(y + 0.2)**3"

    assert once(manufactured(exact), random_mesh(rng, 16, (3, 3))).true_error < 1e-11


@pytest.mark.parametrize("quadrature", ["gauss", "gll"])
@pytest.mark.parametrize("degree", [2, 3, 5])
def test_the_error_falls_like_h_to_the_degree_on_meshes_with_hanging_nodes(degree, quadrature):
    errors = []
    for count in 2, 4, 8:
        layout = square(count)._layout
        layout, _ = layout.cut((cell, [(0, 0, 0.5), (0, 1, 0.5), (1, 1, 0.5)]) for cell in range(0, count**2, 2))
        problem = manufactured(SMOOTH, diffusion="1 + x*y", boundary=[hp.Dirichlet(SMOOTH)])
        errors.append(once(problem, hp.Mesh(layout), degree=degree, quadrature=quadrature).true_error)

    assert np.log2(errors[1] / errors[2]) == pytest.approx(degree, abs=0.25), errors


@pytest.mark.parametrize("settings", [{}, {"quadrature": "gll"}, {"coupling": "free"}])
def test_the_error_falls_exponentially_in_the_degree(settings):
    rng = np.random.default_rng(1)
    mesh = random_mesh(rng, distortion=1, uneven=True)
    problem = manufactured(SMOOTH, boundary=conditions(rng, SMOOTH, lambda x, y: np.eye(2)))
    errors = np.array([once(problem, mesh, degree=degree, **settings).true_error for degree in (3, 5, 7, 9)])

    assert (errors[1:] < errors[:-1] / 30).all(), errors
    assert errors[-1] < 1e-7


@pytest.mark.parametrize("coupling", ["pinned", "free"])
@given(seeds)
def test_the_jump_is_orthogonal_to_degree_n_minus_2_on_every_slave_side(coupling, rng):
    solution = once(manufactured(SMOOTH), random_mesh(rng, 20, (2, 7), uneven=True), coupling=coupling).solution
    mortars, field, (t, weights) = solution._space.mortars, solution._field, gauss(12)
    along = mortars.starts[..., None] + mortars.lengths[..., None] * t
    values = np.einsum("mbpk,mbk->bmp", basis(along, field.size), side_traces(field.coefficients)[mortars.sides, 0])
    jumps = (values[0] - values[1]) * weights * mortars.lengths[:, :1]
    moments = np.zeros((4 * len(field.degrees), field.size))
    np.add.at(moments, mortars.sides[:, 0], np.einsum("mp,mpk->mk", jumps, legendre(along[:, 0], field.size)))
    tested = np.arange(field.size) <= solution._space.skeleton.side_degrees[:, None] - 2

    assert abs(moments[tested]).max() < 1e-12


def test_free_coupling_raises_a_degree_to_meet_its_solvability_condition():
    blocks = [hp.Mesh.rectangle(0, 0, 1, 1, cells=(1, 4)), hp.Mesh.grid([1, 2], [0, 0.8, 0.85, 0.9, 0.95, 1])]
    mesh, problem = hp.Mesh.join(blocks), manufactured("x - 2*y")
    result = once(problem, mesh, degree=2, coupling="free")

    assert result.mesh.degrees.max() == 5
    assert result.true_error < 1e-12
    with pytest.raises(hp.InputError, match="needs degree 5"):
        hp.solve(problem, mesh, coupling="free", max_degree=3)


def test_a_patch_test_holds_across_blocks_that_do_not_match():
    blocks = [
        hp.Mesh.rectangle(*box, cells=cells) for box, cells in [((0, 0, 1, 1), (2, 3)), ((1, 0.3, 2, 1.4), (3, 5))]
    ]

    assert once(manufactured("x*x - 3*x*y"), hp.Mesh.join(blocks, degrees=[3, 5])).true_error < 1e-12


def test_gll_is_collocation_at_the_inner_nodes():
    source = lambda x: np.exp(3 * x)  # noqa: E731
    solution = once(
        hp.Problem(source=source, boundary=[hp.Dirichlet(0)]), hp.Mesh.interval(-1, 1, 1), degree=4, quadrature="gll"
    ).solution
    x = np.linspace(-1, 1, 9)
    curvature, nodes = np.polynomial.Polynomial.fit(x, solution(x), 4).deriv(2), np.array([-1, 0, 1]) * (3 / 7) ** 0.5

    assert -curvature(nodes) == pytest.approx(source(nodes), rel=1e-10)


@pytest.mark.parametrize("reaction", [0, 40, -5])
def test_fast_diagonalisation_agrees_with_dense_condensation(monkeypatch, reaction):
    mesh = random_mesh(np.random.default_rng(3), degrees=(2, 9))
    problem = manufactured(SMOOTH, diffusion=[[3, 0], [0, 0.5]], reaction=reaction)
    fast = once(problem, mesh)
    monkeypatch.setattr(elements, "separable", lambda form: np.zeros_like(form.uniform))
    dense = once(problem, mesh)

    assert fast.solution._field.coefficients == pytest.approx(dense.solution._field.coefficients, abs=1e-10)
    assert fast.error_estimate == pytest.approx(dense.error_estimate, rel=1e-6)


@pytest.mark.parametrize("reaction", [0, -70])
def test_the_supernodal_solver_agrees_and_passes_on_what_is_indefinite(monkeypatch, reaction):
    pytest.importorskip("cvxopt")
    problem, mesh = manufactured(SMOOTH, reaction=reaction), random_mesh(np.random.default_rng(4))
    plain = once(problem, mesh).solution._field.coefficients
    monkeypatch.setattr(direct, "_SUPERNODAL_FROM", 0)

    assert once(problem, mesh).solution._field.coefficients == pytest.approx(plain, abs=1e-10)


def test_element_matrices_are_kept_from_step_to_step(monkeypatch):
    made, original = [], elements.element_matrices
    monkeypatch.setattr(
        elements, "element_matrices", lambda form, cells, *rest: made.append(len(cells)) or original(form, cells, *rest)
    )
    steps = hp.adapt(manufactured(SMOOTH, diffusion="1 + x"), square(4), marking=lambda step: [0], decision="p")
    next(steps), next(steps)

    assert made == [16, 1]


@pytest.mark.parametrize("peclet", [0.5, 30, 1e6])
def test_stabilised_elements_are_exact_at_the_vertices_in_1d(peclet):
    problem = hp.Problem(advection=[peclet], boundary=[hp.Dirichlet(0, "left"), hp.Dirichlet(1, "right")])
    x = np.linspace(0, 1, 5)
    solution = once(problem, hp.Mesh.interval(0, 1, 4), degree=3).solution

    assert solution(x) == pytest.approx(np.expm1(-peclet * x) / np.expm1(-peclet) * np.exp(peclet * (x - 1)), abs=2e-4)


def test_the_supernodal_solver_gets_modern_kernels_and_leaves_the_environment_alone():
    pytest.importorskip("cvxopt")
    script = """
import os, threadpoolctl
from hpadapt._discretization.direct import _cvxopt
os.environ.pop("OPENBLAS_CORETYPE", None)
def old(): return any(each.get("architecture") in ("Prescott", "Katmai") for each in threadpoolctl.threadpool_info())
before = old(), dict(os.environ)
_cvxopt()
assert (old(), dict(os.environ)) == before
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
