"""Static condensation by fast diagonalisation, for cells whose form is `a K(x)M + b M(x)K + c M(x)M`.

In the eigenvectors of the bubbles' mass matrix the interior block is diagonal (Lynch, Rice and Thomas 1964). The
tables are padded with zeros, so that one batch holds cells of all degrees.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hpadapt._arrays import Floats, Ints, chunks
from hpadapt._discretization.families import Family, value_table
from hpadapt._discretization.skeleton import ring

_ENDS = np.array([[1.0, -1.0], [-1.0, 1.0]])  # the stiffness of the two vertex functions


class _Axis(NamedTuple):
    vectors: Floats  # (item, function, eigenfunction); the vertex functions are kept as they are
    masses: Floats  # (item, bubble)
    coupling: Floats  # (item, vertex, bubble)
    ends: Floats  # (item, vertex, vertex)


@cache
def axis_tables(size: int, family: Family) -> _Axis:
    """Return the tables of each degree below `size`."""
    r = size - 2
    tables = _Axis(np.zeros((size, size, size)), np.zeros((size, r)), np.zeros((size, 2, r)), np.zeros((size, 2, 2)))
    for degree in range(1, size):
        values = value_table(degree, family)
        mass = values.T @ values
        masses, vectors = np.linalg.eigh(mass[2:, 2:])
        tables.vectors[degree, :2, :2], tables.vectors[degree, 2 : degree + 1, 2 : degree + 1] = np.eye(2), vectors
        tables.masses[degree, : degree - 1], tables.coupling[degree, :, : degree - 1] = masses, mass[:2, 2:] @ vectors
        tables.ends[degree] = mass[:2, :2]
    return tables


class SeparableCells:
    """A batch of scalar cells; `terms`, shape (item, 3), holds a, b and c."""

    def __init__(self, cells: Ints, degrees: Ints, terms: Floats, family: Family) -> None:
        self.cells, self.degrees, self.terms, self.family = cells, degrees, terms, family
        self.size = int(degrees.max()) + 1
        same = (degrees == degrees[0]).all() and (terms == terms[0]).all()
        degrees, terms = (degrees[:1], terms[:1]) if same else (degrees, terms)
        self._x, self._y = (_Axis(*(table[p] for table in axis_tables(self.size, family))) for p in degrees.T)
        a, b, self._c = terms.T[:, :, None, None]
        x, y = self._x.masses[:, :, None], self._y.masses[:, None]
        self._across_x, self._across_y = b + self._c * y, a + self._c * x
        diagonal = self._across_y * y + b * x
        self._inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=(x > 0) & (y > 0))

    def definite(self) -> bool:
        """Return whether the interior blocks are positive definite."""
        return bool((self._inverse >= 0).all())

    def reduce(self, load: Floats) -> Floats:
        """Return the load, shape (item, 1, size, size), with its interior part moved to the skeleton."""
        x, y = self._x, self._y
        load = x.vectors.swapaxes(1, 2) @ load[:, 0] @ y.vectors
        interior = load[:, 2:, 2:] * self._inverse
        to_x = x.coupling @ interior
        load[:, :2, 2:] -= to_x * self._across_x
        load[:, 2:, :2] -= interior @ y.coupling.swapaxes(1, 2) * self._across_y
        load[:, :2, :2] -= to_x @ y.coupling.swapaxes(1, 2) * self._c
        return (x.vectors @ load @ y.vectors.swapaxes(1, 2))[:, None]

    def expand(self, known: Floats) -> Floats:
        """Return all coefficients, given the skeleton's coefficients around the interior's load."""
        x, y = self._x, self._y
        field = x.vectors.swapaxes(1, 2) @ known[:, 0] @ y.vectors
        from_x = field[:, :2, 2:] * self._across_x + field[:, :2, :2] @ y.coupling * self._c
        field[:, 2:, 2:] -= x.coupling.swapaxes(1, 2) @ from_x + field[:, 2:, :2] @ y.coupling * self._across_y
        field[:, 2:, 2:] *= self._inverse
        return (x.vectors @ field @ y.vectors.swapaxes(1, 2))[:, None]

    def complements(self, old: dict, new: dict) -> list[Floats]:
        """Return each cell's flattened Schur complement. Reuse those in `old`, and record all in `new`."""
        keys = np.c_[self.degrees, self.terms].view("V40").ravel().tolist()  # tuples would wake the cycle collector
        distinct = dict(zip(keys, range(len(keys)), strict=True))
        new.update({key: old[key] for key in distinct if key in old})
        missing = np.array([item for key, item in distinct.items() if key not in old], dtype=int)
        missing = missing[np.argsort(self.degrees[missing].max(axis=1), kind="stable")]
        for part in chunks(len(missing), 16 * self.size**2):
            items = missing[part]
            flat = SeparableCells(items, self.degrees[items], self.terms[items], self.family)._complements()
            new.update(zip([keys[item] for item in items.tolist()], flat, strict=True))
        return [new[key] for key in keys]

    def _complements(self) -> list[Floats]:
        x, y, c, inverse, r = self._x, self._y, self._c, self._inverse, self.size - 2
        count = len(c)
        a, b = self.terms[:count, :2].T[:, :, None, None]
        matrix = np.empty((count, 4 + 4 * r, 4 + 4 * r))
        corners, of_x, of_y = slice(0, 4), slice(4, 4 + 2 * r), slice(4 + 2 * r, None)
        pairs_x, pairs_y = (
            (axis.coupling[:, :, None] * axis.coupling[:, None]).reshape(count, 4, r) for axis in (x, y)
        )
        ends_x, ends_y, stiff = x.ends.reshape(-1, 4, 1), y.ends.reshape(-1, 4, 1), _ENDS.reshape(4, 1)

        for rows, own, other, ends, softness, across, order in (
            (of_x, a, y, ends_x, pairs_x @ inverse, self._across_x, (0, 1, 2, 3, 4)),
            (of_y, b, x, ends_y, pairs_y @ inverse.swapaxes(1, 2), self._across_y.swapaxes(1, 2), (0, 2, 1, 3, 4)),
        ):
            vectors, relaxed = other.vectors[:, 2:, 2:], ends - across * softness
            diagonal = own * stiff * other.masses[:, None] + across * relaxed
            block = (vectors[:, None] * diagonal[:, :, None]).reshape(count, 4 * r, r) @ vectors.swapaxes(1, 2)
            matrix[:, rows, rows] = block.reshape(count, 2, 2, r, r).swapaxes(2, 3).reshape(count, 2 * r, 2 * r)
            mixed = (own * stiff + c * relaxed).reshape(count, 2, 1, 2, r) * other.coupling[:, None, :, None]
            mixed = mixed.transpose(order).reshape(count, 8, r) @ vectors.swapaxes(1, 2)
            matrix[:, corners, rows] = mixed.reshape(count, 4, 2 * r)
            matrix[:, rows, corners] = matrix[:, corners, rows].swapaxes(1, 2)

        left = y.vectors[:, None, 2:, 2:] * y.coupling[:, :, None]
        right = x.vectors[:, None, 2:, 2:] * x.coupling[:, :, None]
        block = (
            left.reshape(count, 2 * r, r)
            @ (-a * b * inverse).swapaxes(1, 2)
            @ right.reshape(count, 2 * r, r).swapaxes(1, 2)
        )
        matrix[:, of_x, of_y] = block.reshape(count, 2, r, 2, r).swapaxes(1, 3).reshape(count, 2 * r, 2 * r)
        matrix[:, of_y, of_x] = matrix[:, of_x, of_y].swapaxes(1, 2)
        block = (a * stiff + c * ends_x) * ends_y.swapaxes(1, 2) + b * ends_x * stiff.T
        block -= c * c * (pairs_x @ inverse @ pairs_y.swapaxes(1, 2))
        matrix[:, corners, corners] = block.reshape(count, 2, 2, 2, 2).swapaxes(2, 3).reshape(count, 4, 4)

        i, j = ring(self.size)
        exists = (i <= self.degrees[:count, :1]) & (j <= self.degrees[:count, 1:])
        return np.split(matrix[exists[:, :, None] & exists[:, None]], np.cumsum(exists.sum(axis=1) ** 2)[:-1])
