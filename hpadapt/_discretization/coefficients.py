"""The coefficients of a weak form on the cells of a mesh."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TypeVar

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._discretization.boxes import Boxes, Sampling
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.points import MASS, XX, XY, YY, Points, Term, Terms
from hpadapt._discretization.quadrature import Rule, rules
from hpadapt._discretization.scales import Scales
from hpadapt._mesh.layout import Layout
from hpadapt._threads import streamed

_R = TypeVar("_R")


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The bilinear form in cell coordinates.

    uniform : shape (cell,)
        Where it is constant, so that `means` says all.
    means : term to shape (cell,)
    boxes
        The quadrature of the other cells.
    """

    equation: Equation
    layout: Layout
    modes: int
    uniform: Bools
    means: dict[Term, Floats]
    boxes: Boxes

    @classmethod
    def sample(
        cls, equation: Equation, layout: Layout, modes: int, accuracy: float, start: Boxes, survey: bool
    ) -> "Coefficients":
        """Sample the cells that `start` tiles. The means of all other cells are left at zero."""
        roots = layout.roots
        uniform = roots.affine[layout.root] & ~equation.varying[layout.origin] & (not roots.axisymmetric)
        boxes, means = start[~uniform[start.owner]], {}
        if len(boxes):
            boxes = _resolve(equation, layout, modes, accuracy, boxes, survey and bool(equation.varying.any()))
        plain = Boxes.whole(start.owner[uniform[start.owner]])

        def integrals(rule: Rule) -> Terms:
            terms = rule.points.pull_back(equation.terms(rule.points))
            return {key: rule.integrals(value) for key, value in terms.items()}

        for rule, parts in streamed(
            integrals, chain(rules(layout, plain, 1), rules(layout, boxes, modes)), equation.thread_safe
        ):
            for key, part in parts.items():
                if key not in means:
                    means[key] = np.zeros(len(layout))
                rule.accumulate(means[key], part)
        return cls(equation, layout, modes, uniform, means, boxes)

    def completed(self, old: "Coefficients", kept: Bools) -> "Coefficients":
        """Fill in the cells `kept`, a mask over those of `old`, which have the same indices here."""
        means = {key: self.means.get(key, np.zeros(len(self.layout))) for key in old.means | self.means}
        for key, values in old.means.items():
            means[key][: len(kept)][kept] = values[kept]
        boxes = Boxes.joined(old.boxes[kept[old.boxes.owner]], self.boxes)
        return Coefficients(self.equation, self.layout, self.modes, self.uniform, means, boxes)

    def terms_at(self, rule: Rule) -> Terms:
        """Return the form's terms at a rule's points, in cell coordinates."""
        return rule.points.pull_back(self.equation.terms(rule.points))

    def mean(self, key: Term) -> Floats:
        return self.means[key] if key in self.means else np.zeros(len(self.layout))

    def rules(self, cells: Bools | None = None, entries: int = 1 << 17) -> Iterator[Rule]:
        """Yield the quadrature of the cells that are not uniform, or of those among them that a mask selects."""
        if cells is None and len(self.boxes) <= 64:
            return iter(self._few_rules)
        return rules(
            self.layout, self.boxes if cells is None else self.boxes[cells[self.boxes.owner]], self.modes, entries
        )

    def over_rules(self, function: Callable[[Rule], _R]) -> Iterator[tuple[Rule, _R]]:
        """Yield each of the `rules` with the function's value for it."""
        return streamed(function, self.rules(), self.equation.thread_safe)

    @cached_property
    def _few_rules(self) -> list[Rule]:
        return list(rules(self.layout, self.boxes, self.modes))

    @cached_property
    def scales(self) -> Scales:
        """The diagonal of the mean form."""
        parts = range(self.equation.components)
        diffusion = np.array([[self.mean((i, d, i, d)) for i in parts] for d in (1, 2)]).T
        drift = np.array([[self.mean((i, 0, i, d)) - self.mean((i, d, i, 0)) for i in parts] for d in (1, 2)]).T
        reaction = np.array([self.mean((i, 0, i, 0)) for i in parts]).T
        return Scales(diffusion, abs(drift), np.maximum(reaction, 0))

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """Diagonal forms below and above each cell's scalar one: diffusion per direction, and reaction; (cell, 3)."""

        def bounds(terms: Terms) -> Floats:
            xx, yy, mass = terms[XX], terms[YY], terms.get(MASS, np.zeros(1))
            skew = abs(terms.get(XY, np.zeros(1))) / np.sqrt(xx) / np.sqrt(yy)
            return np.array([np.broadcast_arrays(xx * factor, yy * factor, mass) for factor in (1 - skew, 1 + skew)])

        lowest, highest = bounds(self.means).swapaxes(1, 2)
        for rule, (low, high) in self.over_rules(lambda rule: bounds(self.terms_at(rule))):
            np.minimum.at(lowest, rule.points.cells, low.min(axis=(2, 3)).T)
            np.maximum.at(highest, rule.points.cells, high.max(axis=(2, 3)).T)
        return lowest, highest

    @cached_property
    def symmetric(self) -> bool:
        """Whether there is no advection."""
        keys = {(i, bool(test), j, bool(trial)) for i, test, j, trial in self.means}
        return all((j, trial, i, test) in keys for i, test, j, trial in keys)


def _resolve(equation: Equation, layout: Layout, modes: int, accuracy: float, start: Boxes, survey: bool) -> Boxes:
    largest = np.zeros(1)

    def sample(cells: Ints, xi: Floats, eta: Floats, lenient: bool) -> Floats:
        points = Points(layout, cells, xi, eta, lenient=lenient)
        shape = [] if layout.roots.affine.all() and equation.varying.any() else [_distortion(points)]
        return points.stacked([*equation.coefficients(points), *shape])

    def allowed(boxes: Boxes, series: Floats) -> Floats:
        nonlocal largest
        size = np.sqrt(np.einsum("bqij,bqij->bq", series, series))
        largest = np.maximum(largest, size.max(axis=0))
        return accuracy * (size + 1e-4 * largest) / np.sqrt(boxes.area)[:, None]

    sampling = Sampling.on_cells(layout, modes, sample, allowed, equation.thread_safe)
    return sampling.resolve(start, survey, 4000 + 4 * len(np.unique(start.owner)) - len(start))[0]


def _distortion(points: Points) -> Floats:
    """A function of order one that is as hard to integrate as the cell's metric."""
    sizes = points.layout.sizes[points.cells].T[:, :, None, None]
    squares = [(row[d] / sizes[d]) ** 2 for row in points.jacobian for d in (0, 1)]
    return sum(squares[1:], squares[0]) * (sizes[0] * sizes[1] / points.determinant)
