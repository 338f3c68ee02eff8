"""Polynomials on [0, 1].

`L_k` is the Legendre polynomial of unit norm. The element basis is `phi_0 = 1 - t`, `phi_1 = t` and the bubbles
`phi_m`, the integrals of `L_(m-1)` from 0, for m >= 2.
"""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre as series

from hpadapt._arrays import Bools, Floats, Ints, frozen


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss points and weights."""
    points, weights = series.leggauss(count)
    return frozen((points + 1) / 2), frozen(weights / 2)


@cache
def lobatto(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss-Lobatto points and weights (Bernardi 1996, eq. 1.2)."""
    degree, k = count - 1, np.arange(1.0, count - 2)
    jacobi = np.diag(np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3))), -1)
    points = np.r_[0.0, (np.linalg.eigvalsh(jacobi)[: count - 2] + 1) / 2, 1.0]
    return frozen(points), frozen((2 * degree + 1) / (degree * count * legendre(points, count)[:, -1] ** 2))


def legendre(t: Floats, count: int) -> Floats:
    """Return `L_k(t)` for k < count, shape (*t.shape, count)."""
    return series.legvander(2 * t - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)


@cache
def legendre_at_gauss(count: int) -> Floats:
    """Return `L_k` at the Gauss points, shape (point, mode)."""
    return frozen(legendre(gauss(count)[0], count))


@cache
def analysis(count: int) -> Floats:
    """Return the matrix (mode, point) from values at the Gauss points to Legendre coefficients."""
    return frozen(np.linalg.inv(legendre_at_gauss(count)))


@cache
def end_values(count: int) -> Floats:
    """Return `L_k` at 0 and at 1, shape (2, count)."""
    return frozen(legendre(np.array([0.0, 1.0]), count))


@cache
def values_of_basis(count: int) -> Floats:
    """Return the Legendre coefficients of the basis, shape (mode, function)."""
    table, m = np.zeros((count, count)), np.arange(2, count)
    table[0, :2], table[1, :2] = 0.5, np.array([-0.5, 0.5]) / np.sqrt(3)
    table[m, m] = 0.5 / np.sqrt((2 * m - 1) * (2 * m + 1))
    table[m - 2, m] = -0.5 / np.sqrt((2 * m - 1) * (2 * m - 3))
    return frozen(table)


@cache
def slopes_of_basis(count: int) -> Floats:
    """Return the Legendre coefficients of the derivatives of the basis, shape (mode, function)."""
    table = np.eye(count, k=1)
    table[0, 0] = -1
    return frozen(table)


@cache
def derivative(count: int) -> Floats:
    """Return the matrix that differentiates a Legendre series."""
    j, k = np.ogrid[:count, :count]
    return frozen(np.where((k > j) & ((k - j) % 2 == 1), 2 * np.sqrt((2 * j + 1) * (2 * k + 1)), 0.0))


def basis(t: Floats, count: int) -> Floats:
    """Return `phi_m(t)` for m < count, shape (*t.shape, count)."""
    values = legendre(t, count) @ values_of_basis(count)
    values[..., 0], values[..., 1] = 1 - t, t
    return values


def tensor(along_x: Floats, array: Floats, along_y: Floats) -> Floats:
    """Apply one matrix (new, old) to each of the last two axes of `array`."""
    if along_y.ndim == 2:  # one large product is much faster than many small ones
        return along_x @ (array.reshape(-1, array.shape[-1]) @ along_y.T).reshape(*array.shape[:-1], len(along_y))
    return along_x @ (array @ along_y.swapaxes(-1, -2))


def within(degrees: Ints, size: int) -> Bools:
    """Return which of `size` modes per direction are at most `degrees`; shapes (..., 2) to (..., size, size)."""
    inside = np.arange(size) <= degrees[..., None]
    return inside[..., 0, :, None] & inside[..., 1, None, :]


@lru_cache(maxsize=8192)
def _restriction(start: float, length: float, count: int) -> Floats:
    if abs(length) == 1:
        return np.diag(length ** np.arange(count))
    angles = np.arccos(np.clip(2 * (start + length * gauss(count)[0]) - 1, -1, 1))
    return np.triu(analysis(count) @ np.cos(angles[:, None] * np.arange(count)) @ _chebyshev_series(count))


@cache
def _chebyshev_series(count: int) -> Floats:
    """The Chebyshev coefficients of each `L_k`; cosines avoid a recurrence in Python."""
    angles = (np.arange(count) + 0.5) * np.pi / count
    return np.linalg.solve(np.cos(angles[:, None] * np.arange(count)), legendre((np.cos(angles) + 1) / 2, count))


def restriction(starts: Floats, lengths: Floats, count: int) -> Floats:
    """Return the matrices that re-expand a Legendre series on sub-intervals, shape (interval, count, count).

    Entry (j, k) is the integral of `L_j(t) * L_k(start + length*t)`. A negative length reverses the interval.
    """
    matrices = [
        _restriction(start, length, count) for start, length in zip(starts.tolist(), lengths.tolist(), strict=True)
    ]
    return np.array(matrices).reshape(-1, count, count)


class Intervals:
    """Moves Legendre series, shape (interval, component, count), between [0, 1] and one sub-interval each."""

    def __init__(self, starts: Floats, lengths: Floats, count: int) -> None:
        self.lengths = lengths
        self._reversed = np.flatnonzero(lengths == -1)
        self._partial = np.flatnonzero(abs(lengths) < 1)
        self._matrices = restriction(starts[self._partial], lengths[self._partial], count)

    def restrict(self, whole: Floats) -> Floats:
        """Return the series of the same functions on the sub-intervals."""
        return self._apply(whole, self._matrices.swapaxes(1, 2))

    def moments(self, pieces: Floats) -> Floats:
        """Return the integrals of `piece(t) * L_k(start + length*t)`."""
        return self._apply(pieces, self._matrices)

    def _apply(self, coefficients: Floats, matrices: Floats) -> Floats:
        result = coefficients.copy()
        result[self._reversed, :, 1::2] *= -1
        result[self._partial] = coefficients[self._partial] @ matrices
        return result
