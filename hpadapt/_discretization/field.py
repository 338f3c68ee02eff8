"""A piecewise polynomial field on a mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.points import Points
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import basis, legendre, restriction, slopes_of_basis, tensor, values_of_basis
from hpadapt._threads import batches_of, in_parallel


@dataclass(frozen=True, eq=False)
class Field:
    """`coefficients[cell, component, i, j]` multiplies `phi_i(xi)*phi_j(eta)`; it is zero beyond the cell's degrees."""

    layout: Layout
    degrees: Ints
    coefficients: Floats

    @property
    def size(self) -> int:
        return self.coefficients.shape[2]

    @cached_property
    def series(self) -> Floats:
        """The Legendre series of the value and of its two derivatives, shape (cell, component, 3, size, size)."""
        return series_of(self.coefficients)

    def at(self, points: Points) -> tuple[Floats, Floats]:
        """Return the values, shape (item, component, a, b), and the gradients in x and y, shape (2, ...)."""
        x, y = (legendre(t, self.size) for t in (points.xi, points.eta))
        x, y = (table if table.ndim == 2 else table[:, None, None] for table in (x, y))
        value, along_xi, along_eta = np.moveaxis(tensor(x, series_of(self.coefficients[points.cells]), y), 2, 0)
        of_xi, of_eta = points.inverse
        return value, np.array([along_xi * of_xi[d][:, None] + along_eta * of_eta[d][:, None] for d in (0, 1)])

    def on(self, finer: Layout, parent: Ints, size: int) -> Floats:
        """Return the coefficients of the same function on a layout cut from this one, padded to `size`."""
        result = np.zeros((len(finer), self.coefficients.shape[1], size, size))
        result[:, :, : self.size, : self.size] = self.coefficients[parent]
        cut = np.flatnonzero(np.bincount(parent)[parent] > 1)
        if len(cut):
            low, width = finer.within(self.layout, cut, parent[cut])
            x, y = (_sub_basis(low[:, d], width[:, d], self.size)[:, None] for d in (0, 1))
            result[cut, :, : self.size, : self.size] = tensor(x, self.coefficients[parent[cut]], y)
        return result


def series_of(coefficients: Floats) -> Floats:
    """Return `Field.series` for these coefficients."""
    count, parts, size, _ = coefficients.shape
    values, slopes, series = values_of_basis(size), slopes_of_basis(size), np.empty((count, parts, 3, size, size))

    def fill(cells: slice) -> None:
        some = coefficients[cells]
        # Differences come first, so that a large constant does not swamp a thin cell's slope.
        series[cells, :, 0] = tensor(values, some, values)
        series[cells, :, 1] = ((slopes @ some).reshape(-1, size) @ values.T).reshape(some.shape)
        series[cells, :, 2] = tensor(values, some, slopes)

    in_parallel(fill, batches_of(count, parts * size**2))
    return series


def _sub_basis(low: Floats, width: Floats, size: int) -> Floats:
    """Return the coefficients of the basis on sub-intervals, shape (item, new function, old function)."""
    ends = basis(np.stack([low, low + width], axis=1), size)
    slopes = width[:, None, None] * restriction(low, width, size) @ slopes_of_basis(size)
    return np.concatenate([ends, slopes[:, 1:-1]], axis=1)
