"""Outflow through the boundary, from the weak form."""

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.space import Space
from hpadapt._polynomials import values_of_basis


def outflows(data: Data, space: Space, field: Field) -> Floats:
    """Return the integral of `-flux.n` over each boundary side, shape (side, component).

    Where the flux is given, it is that. On Dirichlet sides it is the residual against their vertices' test functions,
    so the outflows balance the source exactly. Sides that meet divide a vertex by their own fluxes, and share the rest.
    """
    residual, skeleton, fixed = Residual.of(data, field), space.skeleton, data.boundary.fixed
    cell, i, j = skeleton.slots
    reactions = space.extension.T @ residual.load(skeleton.size)[cell, :, i, j]
    result = -residual.natural[:, :, 0]
    own = -residual.outflux()[:, :, :2] @ values_of_basis(2)
    for part in range(fixed.shape[1]):
        sides = np.flatnonzero(fixed[:, part])
        vertices, count = space.unknown_of[skeleton.trace_slots(sides)[0][:, :2]].ravel(), len(reactions)
        rest = reactions[:, part] - np.bincount(vertices, own[sides, part].ravel(), count)
        rest /= np.maximum(np.bincount(vertices, minlength=count), 1)
        result[sides, part] = (own[sides, part] + rest[vertices].reshape(-1, 2)).sum(axis=1)
    return result
