"""The obstacles as data: their heights, the points where they stick out, and their conflicts."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.assembly import NodalAssembly
from hpadapt._discretization.boxes import SURVEY_SPACING, Boxes, Sampling
from hpadapt._discretization.points import Points, on_sides
from hpadapt._discretization.snapshot import Snapshot
from hpadapt._errors import InputError, InputWarning
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import gauss, legendre, tensor
from hpadapt._problems.expression import Expression
from hpadapt._problems.extensions import Obstacle

_MODES = 8  # no more than the points per direction at which the estimator compares a cell with the obstacle
_INWARDS = 1e-9  # of a cell; where a formula's limit from inside is taken


class Bounds:
    """The one or two obstacles of a problem. `signs*(u - height)` must not be negative.

    signs : shape (bound, 1)
    penalty
        The thesis's delta (Djeridi 2021), or 0 for the true constraint.
    witnesses : shape (4, point)
        x, y and the two widths of each feature that a survey found, so that no mesh can overlook a narrow obstacle.
    """

    def __init__(self, obstacle: Obstacle, equation: Snapshot, tol: float, times: Sequence[float] = (0.0,)) -> None:
        given = {sign: bound for sign, bound in ((1.0, obstacle.lower), (-1.0, obstacle.upper)) if bound is not None}
        self.formulas, self.signs = list(given.values()), np.array(list(given))[:, None]
        self.penalty, self._equation = obstacle.penalty or 0.0, equation
        self.moving = any("t" in formula.variables for formula in self.formulas)
        self._size, self._warned = 0.0, False
        surveys = [self._survey(time, tol) for time in (times if self.moving else times[:1])]
        self.witnesses = np.unique(np.concatenate([found for _, found in surveys], axis=1), axis=1)
        self._located: tuple[Points, Floats] | None = None
        self._points = surveys[0][0]
        for (points, _), time in zip(surveys, times, strict=False):
            self._check_order(points, time)
        for time in times:
            self._check_boundary(time)

    def heights(self, points: Points, time: float) -> Floats:
        """Return shape (bound, item, a, b)."""
        return points.stacked([points.evaluate(formula, t=time) for formula in self.formulas]).swapaxes(0, 1)

    def located(self, layout: Layout) -> tuple[Points, Floats]:
        """Return the witnesses as points of a mesh, and their widths."""
        if self._located is None or self._located[0].layout is not layout:
            found, cells, local = layout.locate(*self.witnesses[:2])
            self._located = Points(layout, cells, local[:, :1], local[:, 1:]), self.witnesses[2:, found].T
        return self._located

    def at_nodes(self, assembly: NodalAssembly, time: float) -> Floats:
        """Return the heights at the local nodes, shape (bound, local). At a cliff the stricter side counts."""
        nodes = assembly.nodes
        inside = replace(nodes, xi=nodes.xi.clip(_INWARDS, 1 - _INWARDS), eta=nodes.eta.clip(_INWARDS, 1 - _INWARDS))
        with np.errstate(all="ignore"):
            own = self.heights(replace(nodes, lenient=True), time)[:, assembly.exists]
        limit = self.heights(inside, time)[:, assembly.exists]
        strict = self.signs * np.where(abs(own - limit) <= 1e-4 * self._size, own, limit)
        shared = np.flatnonzero(assembly.own >= 0)
        for row in strict:
            highest = np.full(len(assembly.fixed), -np.inf)
            np.maximum.at(highest, assembly.own[shared], row[shared])
            row[shared] = highest[assembly.own[shared]]
        return self.signs * strict

    def _survey(self, time: float, tol: float) -> tuple[Points, Floats]:
        """Return a grid that resolves the obstacles, and the witnesses on it."""
        layout = self._equation.binding.layout

        def sample(cells: Ints, xi: Floats, eta: Floats, lenient: bool) -> Floats:
            return self.heights(Points(layout, cells, xi, eta, lenient=lenient), time).swapaxes(0, 1)

        def allowed(_: Boxes, series: Floats) -> Floats:
            self._size = max(self._size, float(np.median(np.linalg.norm(series, axis=(2, 3)))))
            return np.array(max(tol / 10, 1e-6) * np.median(np.linalg.norm(series[:, :, 1:], axis=(2, 3))))

        sampling = Sampling.on_cells(layout, _MODES, sample, allowed)
        varies = any(formula.variables - {"t"} for formula in self.formulas)
        boxes, series = sampling.resolve(Boxes.whole(np.arange(len(layout))), varies, 1000)
        xi, eta = (gauss(count + 2 * (count > 1))[0] for count in sampling.modes)
        points = Points(layout, boxes.owner, *boxes.grid(xi, eta))
        trend = tensor(legendre(xi, 2), series[:, :, :2, :2], legendre(eta, min(2, len(eta)))).swapaxes(0, 1)
        bulge = (self.signs[..., None, None] * (self.heights(points, time) - trend)).reshape(len(trend), len(boxes), -1)
        widths = (layout.sizes[boxes.owner] * boxes.width).T[..., None, None]
        table = points.stacked([*points.position, *widths]).reshape(len(boxes), 4, -1)
        return points, np.concatenate([table[np.arange(len(boxes)), :, top].T for top in bulge.argmax(axis=2)], axis=1)

    def _check_order(self, points: Points, time: float) -> None:
        if len(self.formulas) == 2:
            heights = self.heights(points, time)
            self._check(_rows(points, [heights[1], heights[0]]), 0, "obstacle.upper", time)

    def _check_boundary(self, time: float) -> None:
        equation, layout = self._equation.at(time), self._equation.binding.layout
        sides = np.flatnonzero(equation.fixed[layout.origin, :, 0] & layout.topology.on_boundary)
        if not len(sides):
            return
        count = int(layout.sizes.max() / layout.roots.diameter / SURVEY_SPACING) + 2 if layout.dimension == 2 else 1
        t = np.tile(np.linspace(_INWARDS, 1 - _INWARDS, count), (len(sides), 1))

        def values(points: Points) -> list[Floats]:
            return [*points.position, *equation.boundary_values(points), *self.heights(points, time)]

        table = on_sides(layout, sides, t, values).swapaxes(0, 1).reshape(3 + len(self.formulas), -1)
        for bound in range(len(self.formulas)):
            self._check(table[[0, 1, 2, 3 + bound]], bound, "the Dirichlet value", time)

    def check_initial(self, initial: Expression) -> None:
        """Refuse initial data on the wrong side of a true constraint."""
        values, heights = self._points.evaluate(initial, t=0.0), self.heights(self._points, 0.0)
        for bound in range(0 if self.penalty else len(heights)):
            self._check(_rows(self._points, [values, heights[bound]]), bound, "time.initial", 0.0)

    def _check(self, table: Floats, bound: int, name: str, time: float) -> None:
        """Report where a value lies beyond a bound. The rows of `table` are x, y, the value and the bound."""
        excess = self.signs[bound] * (table[3] - table[2]) - 1e-7 * (self._size + abs(table[2]).max())
        if excess.max() <= 0 or self._warned:
            return
        x, y, value, height = table[:, excess.argmax()]
        place = self._equation.binding.layout.describe(x, y) + (f" at t = {time:g}" if time else "")
        side = "above" if self.signs[bound] > 0 else "below"
        text = f"{self.formulas[bound].place} is {height:.6g} at {place}, {side} {name} {value:.6g}"
        if not self.penalty:
            raise InputError(f"{text}, so no solution can meet both; change one of them, or give obstacle.penalty")
        self._warned = True
        warnings.warn(f"{text}; only the penalised problem has a solution", InputWarning, stacklevel=2)


def _rows(points: Points, arrays: Sequence[Floats]) -> Floats:
    return points.stacked([*points.position, *arrays]).swapaxes(0, 1).reshape(2 + len(arrays), -1)
