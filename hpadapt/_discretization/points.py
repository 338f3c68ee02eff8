"""Tensor grids of points in cells, with the geometry there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpadapt._arrays import EPS, Floats, Ints, groups
from hpadapt._geometry.roots import Pair
from hpadapt._mesh.layout import Layout
from hpadapt._problems.expression import Expression

# Test component, its derivative, trial component, its derivative. A derivative is 0 (none), 1 or 2 (a direction).
Term = tuple[int, int, int, int]
Terms = Mapping[Term, Floats]
XX, XY, YY, MASS = (0, 1, 0, 1), (0, 1, 0, 2), (0, 2, 0, 2), (0, 0, 0, 0)  # those of a scalar equation


@dataclass(frozen=True, eq=False)
class Points:
    """A grid in each of some cells. Every array here broadcasts to `shape`, which is (item, a, b).

    xi, eta : shape (item, a) and (item, b), or (a,) and (b,)
    sides : shape (item,), or None
        The side that the points lie on. All are normal to the same direction.
    lenient
        Whether a formula may give NaN or infinity, as it may next to a singularity.
    """

    layout: Layout
    cells: Ints
    xi: Floats
    eta: Floats
    sides: Ints | None = None
    lenient: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.cells), self.xi.shape[-1], self.eta.shape[-1]

    @cached_property
    def position(self) -> Pair:
        """x and y. On a side they are moved a hair inwards, so that a formula takes its limit from inside."""
        x, y = self.layout.place(self.cells, self.xi, self.eta)
        if self.sides is None:
            return x, y
        on_slit = self.layout.on_slit(self.cells, self.sides)[:, None, None]
        x, y = (
            value - np.sign(outward) * (1e-200 + 4 * EPS * on_slit * abs(value))
            for value, outward in zip((x, y), self.normal, strict=True)
        )
        return x, y

    @cached_property
    def jacobian(self) -> tuple[Pair, Pair]:
        return self.layout.jacobian(self.cells, self.xi, self.eta)

    @cached_property
    def determinant(self) -> Floats:
        (x_xi, x_eta), (y_xi, y_eta) = self.jacobian
        return x_xi * y_eta - x_eta * y_xi

    @cached_property
    def inverse(self) -> tuple[Pair, Pair]:
        """The gradients of xi and of eta."""
        (x_xi, x_eta), (y_xi, y_eta) = self.jacobian
        scale = 1 / self.determinant
        return (y_eta * scale, -x_eta * scale), (-y_xi * scale, x_xi * scale)

    @cached_property
    def normal(self) -> Pair:
        """The outward unit normal of the sides."""
        assert self.sides is not None
        x, y = self.inverse[self.sides[0] // 2]
        scale = (2 * (self.sides % 2) - 1)[:, None, None] / np.hypot(x, y)
        return x * scale, y * scale

    @cached_property
    def measure(self) -> Floats:
        """Volume per unit of cell coordinates; on sides, area per unit of their parameter."""
        if self.sides is None:
            measure = self.determinant
        else:
            measure = np.hypot(*(row[1 - self.sides[0] // 2] for row in self.jacobian))
        return measure * 2 * np.pi * self.position[0] if self.layout.axisymmetric else measure

    def evaluate(self, expression: Expression, **others: Floats | float) -> Floats:
        """Return the values of a formula, which may read further variables from `others`."""
        if expression.constant is not None:
            return np.full((1, 1, 1), expression.constant)
        x, y = self.position
        values = (expression.unchecked if self.lenient else expression)(x=x, y=y, **others)
        return values if np.ndim(values) == 3 else np.reshape(values, (1, 1, 1))

    def subset(self, items: Ints) -> "Points":
        xi, eta = (t if t.ndim == 1 else t[items] for t in (self.xi, self.eta))
        sides = None if self.sides is None else self.sides[items]
        return replace(self, cells=self.cells[items], xi=xi, eta=eta, sides=sides)

    def by_kind(self, kinds: Ints, function: Callable[[int, "Points"], Sequence[Floats]]) -> Sequence[Floats]:
        """Call `function(kind, points)` on the items of each kind, and merge the arrays that it returns."""
        if (kinds == kinds[0]).all():
            return function(int(kinds[0]), self)
        members = groups(kinds)
        merged = []
        for parts in zip(*(function(int(kinds[items[0]]), self.subset(items)) for items in members), strict=True):
            array = np.empty((len(kinds), *np.broadcast_shapes(*(part.shape[1:] for part in parts))))
            for items, part in zip(members, parts, strict=True):
                array[items] = part
            merged.append(array)
        return merged

    def stacked(self, arrays: Sequence[Floats]) -> Floats:
        """Return the arrays as one, of shape (item, array, a, b)."""
        if len(arrays) == 1 and arrays[0].shape == self.shape:
            return arrays[0][:, None]
        result = np.empty((self.shape[0], len(arrays), *self.shape[1:]))
        for k, array in enumerate(arrays):
            result[:, k] = array
        return result

    def pull_back(self, terms: Terms) -> Terms:
        """Rewrite the terms of a bilinear form in x and y as terms in the cell coordinates."""
        chain: list[list[tuple[int, Floats | float]]] = [[(0, 1.0)]]
        chain += [[(d + 1, row[axis]) for d, row in enumerate(self.inverse) if row[axis].any()] for axis in (0, 1)]
        result: dict[Term, Floats] = {}
        for (i, test, j, trial), value in terms.items():
            weighted = value * self.measure
            for a, first in chain[test]:
                for b, second in chain[trial]:
                    key, part = (i, a, j, b), weighted * first * second
                    result[key] = result[key] + part if key in result else part
        return result


def on_sides(
    layout: Layout, sides: Ints, t: Floats, function: Callable[[Points], Sequence[Floats]], lenient: bool = False
) -> Floats:
    """Evaluate `function` at parameters `t`, shape (item, a), on the sides 4*cell + side; return (item, array, a)."""
    result = np.empty(0)
    for items in groups(sides % 4 // 2):
        local = sides[items] % 4
        end = (local % 2)[:, None].astype(float)
        xi, eta = (end, t[items]) if local[0] < 2 else (t[items], end)
        points = Points(layout, sides[items] // 4, xi, eta, local, lenient)
        values = points.stacked(function(points))
        if not result.size:
            result = np.empty((len(sides), values.shape[1], t.shape[1]))
        result[items] = values.reshape(len(items), -1, t.shape[1])
    return result
