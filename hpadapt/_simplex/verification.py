"""The error of a solution, from a second one of the next degree.

Their distance is the part of the error that one more degree removes. If that degree leaves the part r of the squared
error, the rest is `r/(1 - r)` times the squared distance. The ratio r is small where the solution is smooth but nears 1
at a strong singularity, so it is read locally, from the indicators of the two solutions.
"""

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._simplex.equation import Equation
from hpadapt._simplex.indicators import Residual, energies, indicator
from hpadapt._simplex.oscillation import oscillation
from hpadapt._simplex.space import Field
from hpadapt._simplex.system import Dirichlet, Solved, solve

_MARGIN = 1.15  # with rough data inside cells, the sum alone reads up to an eighth too low
_SLOWEST = 0.97  # the largest r; a solution like r**0.05 has less at every degree offered


def overstatement(dimension: int, degree: int) -> float:
    """Return about how many times the indicator exceeds the error, on well-shaped cells."""
    return (3.0 if dimension == 2 else 5.0) + 0.5 * degree


def verified(equation: Equation, solved: Solved, eta: Floats, floating: bool, survey: bool = True) -> Floats:
    """Return the squared error by cell. `eta` is the solution's indicator."""
    space = solved.space.with_degree(solved.space.degree + 1)
    field = solve(
        equation, space, Dirichlet.of(equation, space), floating=floating, accuracy=3e-3, coarser=solved
    ).field
    gap = energies(equation, Field.of(space, field.values - space.embedding(solved.space) @ solved.field.values))
    residual = Residual.of(equation, field)
    finer, vertices = indicator(equation, space, residual) ** 2, space.cells.vertices
    ratio = np.minimum(_around(vertices, finer) / (_around(vertices, eta**2) + 1e-300), _SLOWEST)
    # By symmetry one degree may add nothing, so the finer indicator sets a floor.
    rest = np.maximum(gap * ratio / (1 - ratio), finer / overstatement(space.cells.dimension, space.degree) ** 2)
    return _MARGIN**2 * (gap + rest + oscillation(equation, residual, survey))


def _around(vertices: Ints, values: Floats) -> Floats:
    """Add up values, shape (cell,), over the cells at each vertex of each cell."""
    return np.bincount(vertices.ravel(), np.repeat(values, vertices.shape[1]))[vertices].sum(axis=1)
