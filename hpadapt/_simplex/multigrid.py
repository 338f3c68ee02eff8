"""Conjugate gradients, with multigrid first in the degree and then algebraic."""

import numpy as np
from pyamg import ruge_stuben_solver
from pyamg.relaxation.relaxation import gauss_seidel
from scipy.sparse import csr_array

from hpadapt._arrays import Floats
from hpadapt._discretization.direct import Solver


def algebraic(matrix: csr_array) -> Solver:
    """Return one cycle of classical algebraic multigrid, for a matrix of degree 1."""
    return ruge_stuben_solver(matrix, max_coarse=500, coarse_solver="splu").aspreconditioner().matvec


def two_level(matrix: csr_array, embedding: csr_array, coarse: Solver) -> Solver:
    """Return a symmetric cycle: Gauss-Seidel sweeps round a correction in a space of lower degree."""

    def cycle(load: Floats) -> Floats:
        values = np.zeros_like(load)
        gauss_seidel(matrix, values, load, sweep="forward")
        values += embedding @ coarse(embedding.T @ (load - matrix @ values))
        gauss_seidel(matrix, values, load, sweep="backward")
        return values

    return cycle


def conjugate_gradients(matrix: csr_array, load: Floats, cycle: Solver, reduction: float, most: int) -> Floats | None:
    """Return the solution with its error cut by `reduction`, or None for an indefinite matrix or after `most` steps.

    The error is measured through the cycle, so in about the energy norm however strongly the mesh is graded.
    """
    values, residual = np.zeros_like(load), load.copy()
    direction = cycle(residual)
    size = first = residual @ direction
    for _ in range(most):
        if 0 <= size <= reduction**2 * first:
            return values
        image = matrix @ direction
        if not min(size, curvature := direction @ image) > 0:
            return None
        values += size / curvature * direction
        residual -= size / curvature * image
        smoothed, previous = cycle(residual), size
        size = residual @ smoothed
        direction = smoothed + size / previous * direction
    return None
