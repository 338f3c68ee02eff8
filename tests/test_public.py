"""The public names. A release keeps each of them, so one is added only on purpose."""

import pytest

import hpadapt as hp

SELECTING = "label on where"
EQUATION = "advection capacity diffusion reaction source"
PROBLEM = hp.Problem(source=1, boundary=[hp.Dirichlet(0)])
SQUARE = hp.Mesh.rectangle(0, 0, 1, 1)


def test_the_names_of_the_package():
    names = """AccuracyWarning Dirichlet Displacement InputError InputWarning Mesh Neumann Pressure Problem Refinement
    Region Result Robin Step Traction adapt load plot read_mesh solve sweep"""
    assert sorted(hp.__all__) == names.split()


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (
            lambda: SQUARE,
            "boundary_names box centers circle degrees from_polygon graph grid interval join rectangle "
            "region_names sizes",
        ),
        (lambda: PROBLEM, f"{EQUATION} boundary define eigen elasticity exact obstacle quantities regions time title"),
        (lambda: hp.Region("a"), f"{SELECTING} {EQUATION} force plane poisson young"),
        (lambda: hp.Dirichlet(0), f"{SELECTING} value"),
        (lambda: hp.Robin(1, 0), f"{SELECTING} coefficient value"),
        (lambda: hp.Displacement(0), f"{SELECTING} u v"),
        (lambda: hp.Traction(0, 0), f"{SELECTING} x y"),
        (
            lambda: next(hp.adapt(PROBLEM, SQUARE)),
            "coefficients decay error_estimate index indicators mesh result solution spectra time tol unknowns",
        ),
        (
            lambda: hp.solve(PROBLEM, SQUARE, tol=0.1),
            "contact eigenvalues error_bound error_estimate history mesh message modes plot quantities seconds "
            "solution status time true_error unknowns write",
        ),
        (lambda: hp.solve(PROBLEM, SQUARE, tol=0.1).solution, "flux gradient integral"),
    ],
)
def test_the_attributes_of_what_users_hold(make, names):
    assert {name for name in dir(make()) if not name.startswith("_")} == set(names.split())
