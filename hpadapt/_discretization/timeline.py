"""The data of a problem in time. Only the parts that depend on t are sampled more than once per mesh."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from hpadapt._arrays import EPS, Floats, Ints
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.boundary import Boundary
from hpadapt._discretization.boxes import Boxes, Sampling
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.data import Data
from hpadapt._discretization.obstacles import Bounds
from hpadapt._discretization.points import MASS, Points, Terms
from hpadapt._discretization.snapshot import Snapshot
from hpadapt._discretization.source import Source
from hpadapt._mesh.layout import Layout
from hpadapt._problems.conditions import Robin
from hpadapt._problems.expression import Expression
from hpadapt._problems.material import Material
from hpadapt._problems.problem import Problem

_PROBES = 0.0, 0.137, 0.382, 0.618, 0.859, 1.0  # parts of the span at which moving data are surveyed


class Storage(Snapshot):
    """The term of the time derivative as a form, with the stored quantity at the start as its source."""

    def __init__(self, binding: Binding, initial: Expression) -> None:
        super().__init__(binding)
        self.initial = initial

    def terms(self, points: Points) -> Terms:
        return {MASS: self.capacity(points)}

    def source(self, points: Points) -> Sequence[Floats]:
        return [self.terms(points)[MASS] * self.value(self.initial, points)]

    def coefficients_of(self, material: Material) -> Sequence[Expression]:
        return [material.capacity]

    def sources_of(self, material: Material) -> Sequence[Expression]:
        return [self.initial]


class Timeline:
    """The surveyed data on the starting mesh.

    moves
        The parts that depend on t, of "form", "source", "boundary", "robin", "capacity" and "obstacle".
    stops
        Times that no step may pass over, because the data change between them in a way that it could miss.
    """

    def __init__(self, problem: Problem, binding: Binding, degree: int, tol: float) -> None:
        self.end, self.layout = problem.time.end, binding.layout
        self.equation, self.storage = Snapshot(binding), Storage(binding, problem.time.initial)
        self.outset = 1e-14 * self.end  # stands for t = 0, where a formula may be singular
        moving = {name: _of_time(formulas) for name, formulas in self._formulas(problem).items()}
        self.moves = {name for name, formulas in moving.items() if formulas}
        self.stops = self._stops([formula for formulas in moving.values() for formula in formulas])
        self._base = Data.survey(self.equation.at(self.outset), self.layout, degree, tol)
        whole, accuracy = Boxes.whole(np.arange(len(self.layout))), self._base.accuracy
        self._mass = Coefficients.sample(self.storage, self.layout, self._base.form.modes, accuracy, whole, True)
        self._initial = Source.sample(self._mass, accuracy, whole, True)
        middles = (self.stops[1:] + self.stops[:-1])[np.argsort(np.diff(self.stops))[:: len(self.stops) // 4 + 1]] / 2
        probes = [*(self.end * np.array(_PROBES)).tolist(), *middles.tolist()]
        self._narrow = False
        self._narrow = bool(self.moves & {"form", "source", "boundary", "capacity"}) and any(
            map(self._hides, probes[1:])
        )
        self.bounds = None
        if problem.obstacle is not None:
            self.bounds = Bounds(problem.obstacle, self.equation, tol, probes if self.moves else probes[:1])
            self.bounds.check_initial(problem.time.initial)

    def on(self, layout: Layout, degree: int) -> tuple[Data, Coefficients]:
        """Return the data and the storage form on a finer layout, as far as they do not depend on t."""
        data = self._base.refined(layout, layout.origin, degree)
        start = self._inherited(self._mass.boxes, layout)
        return data, Coefficients.sample(self.storage, layout, data.form.modes, data.accuracy, start, False)

    def initial(self, mass: Coefficients) -> Source:
        """Return capacity times the initial data."""
        start = self._inherited(self._initial.boxes, mass.layout)
        return Source.sample(mass, self._base.accuracy, start, False, self._initial.size)

    def at(self, data: Data, mass: Coefficients, time: float, survey: bool = False) -> tuple[Data, Coefficients]:
        """Bring the results of `on` to a time."""
        if not self.moves:
            return data, mass
        equation, layout, survey = self.equation.at(time), data.layout, survey or self._narrow
        frame, whole = (layout, mass.modes, data.accuracy), Boxes.whole(np.arange(len(layout)))
        form, source, boundary = replace(data.form, equation=equation), data.source, data.boundary
        if "form" in self.moves:
            form = Coefficients.sample(equation, *frame, whole, survey)
        if "source" in self.moves:
            source = Source.sample(form, data.accuracy, whole, survey)
        if "boundary" in self.moves:
            boundary = Boundary.sample(
                equation, *frame, Boxes.whole(np.arange(4 * len(layout))), None if survey else np.zeros(2)
            )
        if "capacity" in self.moves:
            mass = Coefficients.sample(self.storage.at(time), *frame, whole, survey)
        return Data(form, source, boundary, data.accuracy), mass

    def _inherited(self, boxes: Boxes, layout: Layout) -> Boxes:
        cells = np.arange(len(layout))
        return boxes.inherited(Boxes(cells, *layout.within(self.layout, cells, layout.origin)), layout.origin)

    def _formulas(self, problem: Problem) -> dict[str, list[Expression]]:
        materials, conditions = self.equation.binding.materials, self.equation.binding.conditions
        return {
            "form": [formula for material in materials for formula in self.equation.coefficients_of(material)],
            "source": [material.source for material in materials],
            "capacity": [material.capacity for material in materials],
            "boundary": [formula for condition in conditions for formula in condition._expressions],
            "robin": [condition.coefficient for condition in conditions if isinstance(condition, Robin)],
            "obstacle": [bound for bound in (problem.obstacle.lower, problem.obstacle.upper) if bound is not None]
            if problem.obstacle
            else [],
        }

    def _hides(self, time: float) -> bool:
        """Return whether a survey finds what plain sampling misses. Then every stage needs one."""
        seen, found = (
            [data.source.series, data.boundary.series, *data.form.means.values(), mass.means[MASS]]
            for data, mass in (self.at(self._base, self._mass, time, survey) for survey in (False, True))
        )
        level = 100 * self._base.accuracy
        return any(np.linalg.norm(a - b) > level * np.linalg.norm(b) for a, b in zip(seen, found, strict=True))

    def _stops(self, formulas: list[Expression]) -> Floats:
        """Halve the span until random sums of the data over the domain are nearly polynomials in t."""
        if not formulas:
            return np.array([0.0, self.end])
        layout, random = self.layout, np.random.default_rng(0)
        t = np.linspace(1e-9, 1 - 1e-9, 2 + int((1000 / len(layout)) ** (1 / layout.dimension)))
        points = Points(layout, np.arange(len(layout)), t, t[: len(t) if layout.dimension == 2 else 1])
        x, y = points.stacked(points.position).swapaxes(0, 1).reshape(2, -1, 1)
        weights, sizes = random.random(len(x)), [np.zeros(len(formulas))]

        def sample(_: Ints, times: Floats, __: Floats, lenient: bool) -> Floats:
            sums = np.zeros((len(formulas), *times.shape))
            for row, formula in zip(sums, formulas, strict=True):
                for item, some in enumerate(self.end * times):
                    values = np.broadcast_to(formula.unchecked(x=x, y=y, t=some[None]), (len(x), len(some)))
                    row[item] = weights @ np.nan_to_num(values, posinf=0, neginf=0)
            sizes.append(abs(sums).max(axis=(1, 2)))
            return sums.swapaxes(0, 1)[..., None]

        sampling = Sampling(
            sample, (12, 1), np.ones((1, 2)), np.full((1, 2), EPS), lambda *_: 1e-2 * np.max(sizes, axis=0)
        )
        boxes = sampling.resolve(Boxes.whole(np.zeros(1, dtype=int)), True, 4000)[0]
        return self.end * np.r_[np.sort(boxes.low[:, 0]), 1]


def _of_time(formulas: Iterable[Expression]) -> list[Expression]:
    return [formula for formula in formulas if "t" in formula.variables]
