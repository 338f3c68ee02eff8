"""Problems that fix their solution only up to a constant."""

import numpy as np

from hpadapt._discretization.floating import imbalance, loose_part
from hpadapt._mesh.simplices.cells import Cells
from hpadapt._simplex.equation import Equation
from hpadapt._simplex.integrals import integrate
from hpadapt._sparse import clusters


def is_floating(equation: Equation, cells: Cells) -> bool:
    """Return whether nothing fixes the level of the solution. Refuse the cases that a zero mean does not settle."""
    start, materials = equation.start, equation.binding.materials
    reacting = np.array([material.reaction.constant != 0 for material in materials])[equation.binding.material]
    held = equation.fixed.any(axis=1) | reacting
    for batch in equation.along(cells, equation.robin, 8):
        held[cells.origin[batch.points.items[batch.points.integral(abs(batch.reaction)) > 0]]] = True
    links = np.c_[np.repeat(np.arange(len(start)), start.dimension + 1), len(start) + start.facets.ravel()]
    parts = clusters(links, links.max() + 1)[: len(start)]
    loose = np.bincount(parts, held)[parts] == 0
    if loose.any() and np.ptp(parts):
        raise loose_part(start.describe(start.centers[loose.argmax()]))
    if loose.any():
        _check_balance(equation, cells)
    return bool(loose.any())


def _check_balance(equation: Equation, cells: Cells) -> None:
    inside, through = (
        integrate(equation, cells, lambda batch: batch.source, where, 6, survey=True)
        for where in (np.ones(len(equation.start), bool), equation.condition >= 0)
    )
    doubt = 10 * (inside.error + through.error) + 1e-9 * (inside.gross + through.gross)
    if abs(inside.value + through.value) > doubt:
        raise imbalance(inside.value, through.value)
