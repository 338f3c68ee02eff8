"""The coefficients of a weak form on the cells of a mesh, and the quadrature that resolves them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints, chunks, sum_by
from hpadapt._discretization.boxes import Boxes, Sampling
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.points import Points, Term
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import gauss, legendre, legendre_at_gauss, lobatto, restriction, tensor


@dataclass(frozen=True, eq=False)
class Rule:
    """A Gauss rule on each of some boxes.

    weights : shape (box, a, b), in cell coordinates
    along : per direction, the cell's Legendre polynomials at the points; shape (box, 1, point, mode) or (point, mode)
    """

    points: Points
    weights: Floats
    along: tuple[Floats, Floats]

    def values(self, series: Floats) -> Floats:
        """Evaluate the series, shape (cell, quantity, m, m), of all cells; return shape (box, quantity, a, b)."""
        x, y = (table[..., : series.shape[-1]] for table in self.along)
        return tensor(x, series[self.points.cells], y)

    def moments(self, values: Floats) -> Floats:
        """Return each box's part of the Legendre series of `values`, shape (box, quantity, a, b)."""
        x, y = (table.swapaxes(-1, -2) for table in self.along)
        return tensor(x, values * self.weights[:, None], y)

    def accumulate(self, total: Floats, parts: Floats) -> None:
        """Add what each box contributes to its cell's row of `total`."""
        if self.along[0].ndim == 2:
            total[self.points.cells] += parts
        else:
            cells, rows = np.unique(self.points.cells, return_inverse=True)
            total[cells] += sum_by(rows, parts, len(cells))

    def integrals(self, values: Floats) -> Floats:
        """Integrate over each box."""
        return (values * self.weights).sum(axis=(1, 2))


def rules(layout: Layout, boxes: Boxes, modes: int, entries: int = 1 << 15) -> Iterator[Rule]:
    """Yield Gauss rules of `modes` points per direction that cover the boxes, in batches of about `entries` points."""
    (t, weights), table = gauss(modes), legendre_at_gauss(modes)
    whole, products = boxes.area == 1, np.outer(weights, weights)
    cells, pieces = boxes.owner[whole], boxes[~whole]
    for part in chunks(len(cells), modes**2, entries):
        yield Rule(Points(layout, cells[part], t, t), products[None], (table, table))
    for part in chunks(len(pieces), modes**2, entries):
        some = pieces[part]
        x, y = (table @ restriction(some.low[:, d], some.width[:, d], modes)[:, None] for d in (0, 1))
        yield Rule(Points(layout, some.owner, *some.grid(t, t)), some.area[:, None, None] * products, (x, y))


def lobatto_rule(layout: Layout, cells: Ints, px: int, py: int) -> Rule:
    """Return the Gauss-Lobatto rule of cells with these degrees."""
    (xi, in_x), (eta, in_y) = lobatto(px + 1), lobatto(py + 1)
    return Rule(
        Points(layout, cells, xi, eta), np.outer(in_x, in_y)[None], (legendre(xi, px + 1), legendre(eta, py + 1))
    )


def cell_sampling_frame(layout: Layout, modes: int) -> tuple[tuple[int, int], Floats, Floats]:
    """Return the arguments of `Sampling` that describe the cells."""
    return (modes, modes if layout.roots.dimension == 2 else 1), layout.sizes / layout.roots.diameter, layout.grain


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
        for rule in (*rules(layout, plain, 1), *rules(layout, boxes, modes)):
            for key, value in rule.points.pull_back(equation.terms(rule.points)).items():
                if key not in means:
                    means[key] = np.zeros(len(layout))
                rule.accumulate(means[key], rule.integrals(value))
        return cls(equation, layout, modes, uniform, means, boxes)

    def completed(self, old: "Coefficients", kept: Bools) -> "Coefficients":
        """Fill in the cells `kept`, a mask over those of `old`, which have the same indices here."""
        means = {key: self.means.get(key, np.zeros(len(self.layout))) for key in old.means | self.means}
        for key, values in old.means.items():
            means[key][: len(kept)][kept] = values[kept]
        boxes = Boxes.joined(old.boxes[kept[old.boxes.owner]], self.boxes)
        return Coefficients(self.equation, self.layout, self.modes, self.uniform, means, boxes)

    def mean(self, key: Term) -> Floats:
        return self.means[key] if key in self.means else np.zeros(len(self.layout))

    def rules(self, cells: Bools | None = None, entries: int = 1 << 15) -> Iterator[Rule]:
        """Yield the quadrature of the cells that are not uniform, or of those among them that a mask selects."""
        if cells is None and len(self.boxes) <= 64:
            return iter(self._few_rules)
        return rules(
            self.layout, self.boxes if cells is None else self.boxes[cells[self.boxes.owner]], self.modes, entries
        )

    @cached_property
    def _few_rules(self) -> list[Rule]:
        return list(rules(self.layout, self.boxes, self.modes))

    @cached_property
    def scales(self) -> "Scales":
        """The diagonal of the mean form."""
        parts = range(self.equation.components)
        diffusion = np.array([[self.mean((i, d, i, d)) for i in parts] for d in (1, 2)]).T
        drift = np.array([[self.mean((i, 0, i, d)) - self.mean((i, d, i, 0)) for i in parts] for d in (1, 2)]).T
        reaction = np.array([self.mean((i, 0, i, 0)) for i in parts]).T
        return Scales(diffusion, abs(drift), np.maximum(reaction, 0))

    @cached_property
    def symmetric(self) -> bool:
        """Whether there is no advection."""
        keys = {(i, bool(test), j, bool(trial)) for i, test, j, trial in self.means}
        return all((j, trial, i, test) in keys for i, test, j, trial in keys)


@dataclass(frozen=True, eq=False)
class Scales:
    """The size of each kind of term; `diffusion` and `drift` have shape (item, component, direction)."""

    diffusion: Floats
    drift: Floats
    reaction: Floats

    def on(self, boxes: Boxes) -> "Scales":
        """Return the scales in the coordinates of some boxes."""
        width, area = boxes.width[:, None], boxes.area[:, None]
        across = width[..., ::-1]
        return Scales(
            self.diffusion[boxes.owner] * across / width,
            self.drift[boxes.owner] * across,
            self.reaction[boxes.owner] * area,
        )

    def damped(self, degrees: Ints | int) -> Floats:
        """Return the diffusion that resists a mode above `degrees` as much as diffusion and advection together do."""
        return np.hypot(self.diffusion, self.drift / (2 * degrees)) if self.drift.any() else self.diffusion

    def layer_widths(self) -> Floats:
        """Return the width of an outflow, reaction or shear layer as a part of the item, shape (item, direction)."""
        sheared = np.sqrt(self.diffusion) * np.sqrt(self.reaction[..., None] + self.drift[..., ::-1])
        return (self.diffusion / np.maximum(self.drift, sheared).clip(min=1e-9 * self.diffusion)).min(axis=1)

    def compliance(self, along_x: Floats, along_y: Floats, degrees: Ints | int) -> Floats:
        """Return the energy of the response to a unit load, for modes with these squared wave numbers.

        The wave numbers broadcast to the result's shape, (item, component, a, b).
        """

        def stiffness(diffusion: Floats) -> Floats:
            x, y = diffusion[..., 0, None, None], diffusion[..., 1, None, None]
            return (x * along_x + self.reaction[..., None, None]) + y * along_y

        return 1 / stiffness(self.damped(degrees))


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

    sampling = Sampling(sample, *cell_sampling_frame(layout, modes), allowed)
    return sampling.resolve(start, survey, 4000 + 4 * len(np.unique(start.owner)) - len(start))[0]


def _distortion(points: Points) -> Floats:
    """A function of order one that is as hard to integrate as the cell's metric."""
    sizes = points.layout.sizes[points.cells].T[:, :, None, None]
    squares = [(row[d] / sizes[d]) ** 2 for row in points.jacobian for d in (0, 1)]
    return sum(squares[1:], squares[0]) * (sizes[0] * sizes[1] / points.determinant)
