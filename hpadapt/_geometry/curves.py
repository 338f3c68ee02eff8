"""Curves stored as plain arrays.

A curve on 0 <= u <= 1 is its chord plus the bend u (1 - u) q(2u - 1), where q is a Chebyshev series fitted to
round-off. The factor in front makes the bend vanish at both ends with full relative precision.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from hpadapt._arrays import EPS, Bools, Floats
from hpadapt._geometry.plane import Points, dot

DEGREE = 32
NODES = np.sin(np.linspace(0, np.pi / 2, DEGREE + 1)) ** 2


@cache
def _transforms() -> tuple[Floats, Floats]:
    """Return the matrices from values at NODES to coefficients, and from those to their quotient by u (1 - u)."""
    quotients = np.zeros((DEGREE + 1, DEGREE - 1))
    for k in range(2, DEGREE + 1):
        quotients[k, : k - 1] = chebyshev.chebdiv(np.eye(k + 1)[k], [1 / 8, 0, -1 / 8])[0]
    return np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE)).T, quotients


def fit(values: Points, noise: Floats | float = 0.0) -> Points:
    """Return q, shape (curve, term), from values at NODES, shape (curve, node), that are good to `noise`."""
    to_modes, quotients = _transforms()
    modes = (values - values[:, :1] - (values[:, -1:] - values[:, :1]) * NODES) @ to_modes
    floor = noise + 2 * EPS * abs(values).max(axis=1)
    needed = np.logical_or.accumulate(abs(modes[:, ::-1]) > floor[:, None], axis=1)[:, ::-1]
    return (modes * needed) @ quotients[:, : max(1, int(needed.any(axis=0).sum()) - 2)]


def stacked(series: Sequence[Points]) -> Points:
    """Concatenate arrays of series, padding the shorter ones with zeros."""
    terms = max(part.shape[-1] for part in series)
    return np.concatenate([np.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, terms - part.shape[-1])]) for part in series])


def kernel(series: Points, x: Floats) -> Points:
    """Return q(x), shape (curve, a), for `series` of shape (curve, term) and `x` of shape (curve, a) or (a,)."""
    # Clenshaw's recurrence, written out because NumPy's copies the series on every call.
    twice, nearer, farther = 2 * x, 0.0, 0.0
    for term in series.T[:0:-1, :, None]:
        nearer, farther = term + twice * nearer - farther, nearer
    return series[:, :1] + x * nearer - farther


def bend(series: Points, u: Floats, rest: Floats) -> Points:
    """Return the bend at `u`, where `rest` is 1 - u; shapes as in `kernel`."""
    return u * rest * kernel(series, u - rest)


def bend_and_slope(series: Points, u: Floats, rest: Floats) -> tuple[Points, Points]:
    """Return `bend` and its derivative by u."""
    x, weight = u - rest, u * rest
    q, slope = kernel(series, x), kernel((_derivative(series.shape[1]) @ series.T).T, x)
    return weight * q, 2 * weight * slope - x * q


@cache
def _derivative(terms: int) -> Points:
    return chebyshev.chebder(np.eye(terms, dtype=complex))


def reversed_where(series: Points, backwards: Bools) -> Points:
    """Return the series, shape (curve, term), with some curves run from end to start."""
    return np.where(backwards[:, None], series * (-1) ** np.arange(series.shape[1]), series)


def arc_series(chord: Points, angle: Floats) -> Points:
    """Return q for circular arcs that turn counter-clockwise by `angle` at constant speed; both have shape (arc,)."""
    turn = angle[:, None] / (2 * np.pi)
    shape = NODES * np.sinc(turn * NODES) / np.sinc(turn) * np.exp(1j * np.pi * turn * (NODES - 1))
    return chord[:, None] * fit(shape)


@dataclass(frozen=True, eq=False)
class Curves:
    """A batch of curves, straight where the series is zero.

    start, end : shape (curve,)
    series : shape (curve, term)
    """

    start: Points
    end: Points
    series: Points

    @classmethod
    def straight(cls, start: Points, end: Points) -> "Curves":
        """Return line segments."""
        return cls(start, end, np.zeros((len(start), 1), complex))

    @classmethod
    def chain(cls, parts: Sequence["Curves"]) -> "Curves":
        """Return several batches as one."""
        start, end = np.concatenate([[part.start, part.end] for part in parts], axis=1)
        return cls(start, end, stacked([part.series for part in parts]))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: Any) -> "Curves":
        return Curves(self.start[which], self.end[which], self.series[which])

    @property
    def chord(self) -> Points:
        """The vector from start to end, shape (curve,)."""
        return self.end - self.start

    @property
    def curved(self) -> Bools:
        """Which curves have a bend, shape (curve,)."""
        return np.any(self.series, axis=1)

    @property
    def sag(self) -> Floats:
        """A bound on the size of the bend, shape (curve,)."""
        return abs(self.series).sum(axis=1) / 4

    def sample(self, u: Floats) -> Points:
        """Return points of shape (curve, a) for `u` of shape (curve, a) or (a,)."""
        return self.start[:, None] + self.chord[:, None] * u + bend(self.series, u, 1 - u)

    def slopes(self, u: Floats) -> Points:
        """Return the derivative of `sample`."""
        return self.chord[:, None] + bend_and_slope(self.series, u, 1 - u)[1]

    def at(self, u: Floats | float) -> Points:
        """Return one point per curve."""
        return self.sample(np.reshape(u, (-1, 1)))[:, 0]

    def tangent(self, u: Floats | float) -> Points:
        """Return the derivative of `at`."""
        return self.slopes(np.reshape(u, (-1, 1)))[:, 0]

    def part(self, low: Floats | float, high: Floats | float) -> "Curves":
        """Return each curve between two of its parameters."""
        start, end = self.at(low), self.at(high)
        u = np.reshape(low, (-1, 1)) * (1 - NODES) + np.reshape(high, (-1, 1)) * NODES
        return Curves(start, end, fit(bend(self.series, u, 1 - u), EPS * abs(end - start)))

    def nearest(self, points: Points) -> Floats:
        """Return the parameter nearest to one point per curve. It is accurate for points close to their curve."""
        u = (dot(points - self.start, self.chord) / abs(self.chord) ** 2).clip(0, 1)
        curved = self.curved
        bent, points = self[curved], points[curved]
        for _ in range(8 if len(bent) else 0):
            tangent = bent.tangent(u[curved])
            u[curved] = (u[curved] + dot(points - bent.at(u[curved]), tangent) / abs(tangent) ** 2).clip(0, 1)
        return u

    def boxes(self, margin: Floats | float) -> Any:
        """Return a shapely box round each curve."""
        import shapely

        x, y = np.sort([self.start.real, self.end.real], axis=0), np.sort([self.start.imag, self.end.imag], axis=0)
        margin = margin + self.sag
        return shapely.box(x[0] - margin, y[0] - margin, x[1] + margin, y[1] + margin)
