"""The energy that it takes to carry a mismatch on one side into its cell.

A mismatch is a function J on the side that vanishes at both ends. With its sine coefficients `b_k`, the harmonic
extension that vanishes on the other three sides has an energy that two norms bound: `sum(k*pi/2 * b_k**2)`, the
square of the H^(1/2) norm, and the square of the L2 norm. Pairs of these make up the last axis of the arrays here.
"""

from functools import cache

import numpy as np

from hpadapt._arrays import Floats, Ints, groups, sum_by
from hpadapt._polynomials import Intervals, basis, gauss, values_of_basis


def lifting_energy(norms: Floats, normal: Floats, tangential: Floats, reaction: Floats | float = 0.0) -> Floats:
    """Bound the energy of the extension, for a cell with these coefficients in its own coordinates."""
    root = np.sqrt(normal)
    return root * np.sqrt(tangential) * norms[..., 0] + (root * np.sqrt(reaction) + normal) * norms[..., 1]


@cache
def gram(count: int) -> Floats:
    """Return both norms as quadratic forms in the Legendre series of J', shape (2, count, count)."""
    (s, s_weights), (t, t_weights) = gauss(3 * count), gauss(3 * count + 1)
    bubbles = values_of_basis(count + 1)[:, 2:]
    forms = np.zeros((2, count, count))
    forms[0, 1:, 1:] = _douglas(s, s_weights, basis(s, count + 1)[:, 2:], t, t_weights, basis(t, count + 1)[:, 2:])
    forms[1, 1:, 1:] = bubbles.T @ bubbles
    return forms


def norms_of_series(slopes: Floats) -> Floats:
    """Return the norms of J from the Legendre series of J', shape (..., count)."""
    return np.stack([((slopes @ form) * slopes).sum(axis=-1) for form in gram(slopes.shape[-1])], axis=-1)


def project_pieces(owner: Ints, starts: Floats, lengths: Floats, slopes: Floats, count: int) -> tuple[Floats, Floats]:
    """Split piecewise polynomials into one polynomial per side and a mismatch.

    `slopes`, shape (piece, component, mode), are the series of the derivative along each piece's own parameter, and
    the pieces tile some of `count` sides. Return the series of the derivative on each side, shape
    (side, component, mode), and the norms of what that leaves out, shape (side, component, 2).
    """
    whole = sum_by(owner, Intervals(starts, lengths, slopes.shape[2]).moments(slopes), count)
    norms = np.zeros((count, slopes.shape[1], 2))
    split = np.flatnonzero(lengths < 1)
    if len(split):
        split = split[np.lexsort((starts[split], owner[split]))]
        owner, starts, lengths = owner[split], starts[split], lengths[split]
        smooth = Intervals(starts, lengths, slopes.shape[2]).restrict(whole[owner])
        norms = _norms_of_pieces(owner, lengths, slopes[split] - smooth * lengths[:, None, None], count)
    return whole, norms


def _norms_of_pieces(owner: Ints, lengths: Floats, slopes: Floats, count: int) -> Floats:
    modes, rises = slopes.shape[2], slopes[:, :, :1]
    upper = np.cumsum(rises, axis=0)  # the rises of each side add up to zero
    upper -= (upper - rises)[np.searchsorted(owner, owner)]
    potential = np.concatenate([upper - rises, upper, slopes[:, :, 1:]], axis=2)
    squares = sum_by(owner, lengths[:, None] * ((potential @ values_of_basis(modes + 1).T) ** 2).sum(axis=2), count)
    steepness = sum_by(owner, (slopes**2).sum(axis=2) / lengths[:, None], count)
    half = np.sqrt(squares * steepness)  # an upper bound, which is sharp unless J has several scales
    for pieces in groups(owner):
        if lengths[pieces].min() < 1 / 64 and len(pieces) <= 64:
            # The norm is free of scale, so pieces too short for floats to tell apart are stretched.
            width = np.maximum(lengths[pieces, None], 2.0**-36)
            width /= width.sum()
            low, grids = np.cumsum(width, axis=0) - width, []
            for points, weights in gauss(modes // 2 + 2), gauss(modes // 2 + 3):
                values = (potential[pieces] @ basis(points, modes + 1).T).swapaxes(1, 2).reshape(-1, slopes.shape[1])
                grids += [(low + width * points).ravel(), (width * weights).ravel(), values]
            half[owner[pieces[0]]] = np.minimum(half[owner[pieces[0]]], 1.1 * abs(np.diag(_douglas(*grids))))
    return np.stack([half, squares], axis=2)


def _douglas(s: Floats, s_weights: Floats, at_s: Floats, t: Floats, t_weights: Floats, at_t: Floats) -> Floats:
    """Return the H^(1/2) products of functions given on two rules, by Douglas' integral for their odd extension."""
    weights = np.pi / 8 * np.outer(s_weights, t_weights)
    near, mirrored = (weights / np.sin(np.pi / 2 * (s[:, None] + sign * t)) ** 2 for sign in (-1, 1))
    both, cross = near + mirrored, at_s.T @ (mirrored - near) @ at_t
    return (at_s.T * both.sum(axis=1)) @ at_s + (at_t.T * both.sum(axis=0)) @ at_t + cross + cross.T
