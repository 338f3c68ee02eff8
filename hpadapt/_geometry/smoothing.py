"""Moving the free points of a quadrilateral mesh to improve its worst angles."""

from dataclasses import replace

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._geometry.patches import Patch, angle_between
from hpadapt._geometry.plane import Points

_GOOD = np.radians(50)  # from a right angle
_SWEEPS = 48
_MOVES = np.r_[0, np.exp(2j * np.pi * np.arange(6) / 6)]


def smoothed(patch: Patch, fixed: Ints) -> Patch:
    """Return the patch after a pattern search on the points of poor cells, except for the points `fixed`."""
    points, quads = patch.points.copy(), patch.quads
    # A curved edge keeps its bend when its ends move.
    extras = np.stack(patch.legs(quads)) - _chords(points[quads])
    step = np.full(len(points), np.inf)
    np.minimum.at(step, quads, abs(_chords(points[quads])).min(axis=0) / 4)
    tries = np.full(len(points), 4)
    tries[fixed] = 0
    cost, generator = _cost(points[quads], extras), np.random.default_rng(0)
    for _ in range(_SWEEPS):
        rank = np.zeros(len(points))
        rank[quads[cost > 1]] = 1
        rank *= (tries > 0) * (1 + generator.random(len(points)))
        if not rank.any():
            break
        # Points that outrank all the others in their cells share no cell, and can move at once.
        beaten = rank[quads] < rank[quads].max(axis=1, keepdims=True)
        moving = rank > 0
        moving[quads[beaten]] = False
        cell, corner = np.nonzero(moving[quads])
        owners, owner = np.unique(quads[cell, corner], return_inverse=True)
        moves = _MOVES[:, None] * step[owners] * np.exp(2j * np.pi * generator.random())
        trials = np.repeat(points[quads[cell]][None], len(moves), axis=0)
        trials[:, np.arange(len(cell)), corner] += moves[:, owner]
        costs = _cost(trials, extras[:, None, cell])
        best = np.argmin([np.bincount(owner, each) for each in costs], axis=0)
        points[owners] += moves[best, np.arange(len(owners))]
        cost[cell] = costs[best[owner], np.arange(len(cell))]
        step[owners[best == 0]] /= 2
        tries[owners[best == 0]] -= 1
    return replace(patch, points=points)


def _chords(corners: Points) -> Points:
    return np.stack([np.roll(corners, -1, axis=-1), np.roll(corners, 1, axis=-1)]) - corners


def _cost(corners: Points, extras: Points) -> Floats:
    """Return a smooth stand-in for each cell's worst angle, about 1 where that stops being good."""
    return (((angle_between(*(_chords(corners) + extras)) - np.pi / 2) / _GOOD) ** 12).sum(axis=-1)
