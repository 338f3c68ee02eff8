"""Whether the stress is singular at a vertex, from the angles, materials and supports that meet there.

Near the vertex the displacement is a sum of terms `r**a * f(theta)` (Williams 1952). With the tractions `t_r` and
`t_theta` of such a term, equilibrium is `a*t_r + d(t_theta)/d(theta) = 0`. Spectral elements in theta, one per cell,
turn that into a quadratic eigenproblem for `a`. The stress is unbounded if some real part lies between 0 and 1.
"""

import numpy as np
from scipy.linalg import eigvals

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.points import Points
from hpadapt._polynomials import basis, gauss, legendre_at_gauss, slopes_of_basis

_SIZE = 13  # basis functions per cell
_MARGIN = 1e-3  # 0 and 1 are multiple eigenvalues, which round-off splits
_STIFFEST = 1000  # Lamé's constant over the shear modulus; more would hardly move an exponent, but costs digits


def singular_exponent(equation: Equation, x: float, y: float) -> float | None:
    """Return the lowest exponent below 1 at a point, or None if there is none. Points on the axis are not examined."""
    layout, ends = equation.binding.layout, np.array([0.0, 1.0])
    near, topology = 1e-9 * layout.roots.diameter, layout.topology
    at_x, at_y = layout.place(np.arange(len(layout)), ends, ends)
    touching = np.broadcast_to(np.hypot(at_x - x, at_y - y) <= near, (len(layout), 2, 2)).ravel()
    if layout.axisymmetric and x <= near:
        return None
    vertices = np.setdiff1d(topology.vertices[touching], topology.hanging[0])
    exponents = [a for vertex in vertices for a in _exponents(equation, np.flatnonzero(topology.vertices == vertex))]
    return min((a for a in exponents if _MARGIN < a < 1 - _MARGIN), default=None)


def _exponents(equation: Equation, corners: Ints) -> Floats:
    """Return the real parts of the exponents at the vertex where these corners, 4*cell + 2*i + j, meet."""
    topology, cells = equation.binding.layout.topology, corners // 4
    sides = 4 * cells[:, None] + np.stack([2 + corners % 2, corners // 2 % 2], axis=1)  # along xi, along eta
    if not (
        topology.on_boundary.ravel()[sides].any()
        or np.ptp(equation.binding.material[cells])
        or equation.varying[cells].any()
    ):
        return np.zeros(0)
    ray = np.arange(4 * topology.cell_count)
    shared = topology.sides[np.isin(topology.corners[:, 0], corners).any(axis=1)]
    ray[shared[:, 1]] = shared[:, 0]
    rays, ends = np.unique(ray[sides], return_inverse=True)
    inner = len(rays) + np.arange(len(corners) * (_SIZE - 2)).reshape(len(corners), -1)
    unknowns = (2 * np.c_[ends.reshape(-1, 2), inner][..., None] + [0, 1]).reshape(len(corners), -1)
    matrices = np.zeros((2, 2, unknowns.max() + 1, unknowns.max() + 1))
    for corner, own in zip(corners.tolist(), unknowns, strict=True):
        matrices[:, :, own[:, None], own] += _sector(equation, corner)
    free = np.r_[~equation.fixed.reshape(-1, 2)[rays].ravel(), np.ones(2 * inner.size, dtype=bool)]
    scale = 1 / np.sqrt(matrices[1, 1].diagonal()[free])
    (radial, mixed), (_, angular) = matrices[:, :, free][..., free] * np.outer(scale, scale)
    one, zero = np.eye(len(radial)), np.zeros_like(radial)
    return eigvals(np.block([[zero, one], [angular, mixed.T - mixed]]), np.block([[one, zero], [zero, radial]])).real


def _sector(equation: Equation, corner: int) -> Floats:
    """Return a cell's matrices by the derivative (radial, angular) of the test and of the trial function."""
    layout, place = equation.binding.layout, np.array(divmod(corner % 4, 2), dtype=float)
    cell = np.array([corner // 4])
    (x_xi, x_eta), (y_xi, y_eta) = Points(layout, cell, place[:1], place[1:]).jacobian
    first, last = np.ravel([x_xi + 1j * y_xi, x_eta + 1j * y_eta]) * (1 - 2 * place)
    (t, weights), opening = gauss(2 * _SIZE), np.angle(last / first)
    radial = first / abs(first) * np.exp(1j * opening * t)
    slopes = legendre_at_gauss(2 * _SIZE)[:, :_SIZE] @ slopes_of_basis(_SIZE) / opening
    along = np.array([radial[:, None] * basis(t, _SIZE), 1j * radial[:, None] * slopes])
    gradients = np.stack([along.real, along.imag], axis=1)  # (derivative, x or y, point, function)
    inside = 1e-9 + (1 - 2e-9) * place
    matrices = np.zeros((2, 2, _SIZE, 2, _SIZE, 2))
    terms = equation.terms(Points(layout, cell, inside[:1], inside[1:]))
    excess = max((terms[0, 1, 1, 2] - _STIFFEST * terms[0, 2, 0, 2]).item(), 0)
    for (i, test, j, trial), value in terms.items():
        if test and trial:
            products = np.einsum("aqm,q,bqn->abmn", gradients[:, test - 1], weights, gradients[:, trial - 1])
            matrices[:, :, :, i, :, j] += (
                (value.item() - excess * (test == i + 1 and trial == j + 1)) * abs(opening) * products
            )
    return matrices.reshape(2, 2, 2 * _SIZE, 2 * _SIZE)
