"""Small problems and shortcuts that several test files use."""

import warnings

import numpy as np
from hypothesis import strategies

import hpadapt as hp

seeds = strategies.integers(0, 2**32).map(np.random.default_rng)

L_SHAPE = np.array([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
CORNER = "hypot(x, y)**(2/3) * sin(2/3*(atan2(-x - y, y - x) + 3*pi/4))"


def square(cells=2):
    return hp.Mesh.rectangle(0, 0, 1, 1, cells=(cells, cells))


def l_shape():
    return hp.Mesh.from_polygon(L_SHAPE)


def manufactured(exact, **equation):
    """Return the Dirichlet problem that has this solution."""
    return hp.Problem(**{"source": "manufactured", "boundary": [hp.Dirichlet(exact)]} | equation, exact=exact)


def corner():
    return manufactured(CORNER, source=0)


def quietly(problem, mesh, **settings):
    """Solve without the warning about a missed tolerance."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hp.AccuracyWarning)
        return hp.solve(problem, mesh, **settings)


def once(problem, mesh, **settings):
    """Solve on the mesh as it is."""
    return quietly(problem, mesh, **{"tol": 1e-10, "max_steps": 1} | settings)


def assert_kept_promise(result, tol, sharp=3):
    assert result.status == "converged", result.message
    assert result.true_error / 1.005 <= (result.error_bound or result.error_estimate) <= tol
    assert result.true_error / 1.2 <= result.error_estimate <= sharp * result.true_error
