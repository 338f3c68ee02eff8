"""A nonlinear scalar equation at one iterate: frozen there for its residual, and differentiated for its Jacobian."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.boundary import Boundary
from hpadapt._discretization.boxes import Boxes
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.data import Data
from hpadapt._discretization.equation import ZERO, ScalarEquation
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import MASS, Points, Term, Terms
from hpadapt._discretization.scales import Scales
from hpadapt._discretization.source import Source
from hpadapt._problems.conditions import Condition, Robin
from hpadapt._problems.expression import Expression, depends
from hpadapt._problems.material import Material

_STATE = ("u", "u_x", "u_y")  # in the order of a `Term`'s derivatives
_KEEP_BOXES = 1e100  # an accuracy at which sampling halves no box


class Frozen(ScalarEquation):
    """The linear equation whose data are those at the `iterate`. Its residual there is the nonlinear one."""

    iterate: Field
    _latest: tuple[Points | None, dict[str, Floats]] = None, {}

    def at(self, iterate: Field) -> Self:
        """Return the equation at another iterate. It can be evaluated on that one's layout only."""
        equation = copy(self)
        equation.iterate, equation._latest = iterate, (None, {})
        return equation

    def state(self, points: Points) -> dict[str, Floats]:
        """Return the iterate's value and gradient by name."""
        latest = self._latest
        if latest[0] is not points:
            latest = self._latest = points, self.outputs(points, *self.iterate.at(points))
        return latest[1]

    def value(self, expression: Expression, points: Points) -> Floats:
        return points.evaluate(expression, **(self.state(points) if depends(expression) else {}))


class Jacobian(Frozen):
    """The derivative of the weak form at the `iterate`. It has no loads."""

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self._slopes = {id(material): _slopes(material) for material in binding.materials}
        self._extra = sorted({MASS} | {key for slopes in self._slopes.values() for key, _, _ in slopes})
        self._on_boundary = {id(condition): _boundary_slopes(condition) for condition in binding.conditions}

    @property
    def keeps_symmetry(self) -> bool:
        """Whether differentiation adds nothing but a reaction."""
        return len(self._extra) == 1

    def terms(self, points: Points) -> Terms:
        terms = dict(super().terms(points))
        for key, value in zip(self._extra, self._by_material(points, self._extra_of), strict=True):
            terms[key] = terms.get(key, 0) + value
        return terms

    def _extra_of(self, material: Material, points: Points) -> Sequence[Floats]:
        extra = dict.fromkeys(self._extra, ZERO)
        for key, slope, factor in self._slopes[id(material)]:
            extra[key] = extra[key] + self._product(slope, factor, points)
        return list(extra.values())

    def _product(self, slope: Expression, factor: str | None, points: Points) -> Floats:
        """A derivative that does not exist, as that of `hypot(u_x, u_y)` at zero, counts as zero."""
        (x, y), state = points.position, self.state(points)
        with np.errstate(all="ignore"):
            values = slope.unchecked(x=x, y=y, **state) * (-np.ones((1, 1, 1)) if factor is None else state[factor])
        return np.where(np.isfinite(values), values, 0)

    def robin(self, points: Points) -> Sequence[Floats]:
        def extra(condition: Condition, some: Points) -> list[Floats]:
            return [sum((self._product(*pair, some) for pair in self._on_boundary[id(condition)]), ZERO)]

        return [super().robin(points)[0] + self._by_condition(points, extra)[0]]

    @cached_property
    def has_robin(self) -> Bools:
        moving = np.array([*(depends(*condition._expressions) for condition in self.binding.conditions), False])
        return self._sides_with(Robin) | moving[self.binding.condition]

    def boundary_values(self, points: Points) -> Sequence[Floats]:
        return [ZERO]

    def sources_of(self, material: Material) -> Sequence[Expression]:
        return []

    def coefficients_of(self, material: Material) -> Sequence[Expression]:
        return [*super().coefficients_of(material), *(slope for _, slope, _ in self._slopes[id(material)])]

    def coefficients(self, points: Points) -> Sequence[Floats]:
        return list(self.terms(points).values())


def _slopes(material: Material) -> list[tuple[Term, Expression, str | None]]:
    """Return what differentiating the data adds to each term: a derivative times a part of the state, or times -1."""
    rows = material.diffusion
    data: list[tuple[int, Expression, str | None]] = [(0, material.source, None), (0, material.reaction, "u")]
    data += [(0, part, _STATE[1 + b]) for b, part in enumerate(material.advection or ())]
    if len(rows) == 1:
        data += [(a, rows[0][0], _STATE[a]) for a in (1, 2)]
    else:
        data += [(1 + a, entry, _STATE[1 + b]) for a, row in enumerate(rows) for b, entry in enumerate(row)]
    return [
        ((0, test, 0, trial), formula.derivative(name), factor)
        for test, formula, factor in data
        for trial, name in enumerate(_STATE)
        if name in formula.variables
    ]


def _boundary_slopes(condition: Condition) -> list[tuple[Expression, str | None]]:
    factors = ("u", None) if isinstance(condition, Robin) else (None,)
    return [
        (e.derivative("u"), factor) for e, factor in zip(condition._expressions, factors, strict=True) if depends(e)
    ]


@dataclass(frozen=True, eq=False)
class _JacobianForm(Coefficients):
    """Only the equation's own advection is stabilised, not the terms of first order that differentiation adds."""

    frozen: Coefficients

    @cached_property
    def scales(self) -> Scales:
        return self.frozen.scales

    @cached_property
    def symmetric(self) -> bool:
        return isinstance(self.equation, Jacobian) and self.equation.keeps_symmetry and self.frozen.symmetric


def stabilised_like(jacobian: Data, frozen: Data) -> Data:
    """Return the Jacobian's data, with the stabilisation of the frozen equation."""
    form = jacobian.form
    parts = form.equation, form.layout, form.modes, form.uniform, form.means, form.boxes
    return replace(jacobian, form=_JacobianForm(*parts, frozen.form))


def resampled(
    data: Data, equation: Frozen, accuracy: float = _KEEP_BOXES, survey: bool = False, noise: float = 0.0
) -> Data:
    """Return the data of another equation on the same mesh. Its quadrature starts from that of `data`.

    `noise` is the size, as in `Source`, of the round-off that the iterate carries into the source.
    """
    layout, modes, cells = data.layout, data.form.modes, len(data.layout)
    form = Coefficients.sample(equation, layout, modes, accuracy, data.form.boxes.tiling(cells), survey)
    source = Source.sample(form, accuracy, data.source.boxes.tiling(cells), survey, noise / accuracy)
    sides = data.boundary.boxes.tiling(4 * cells)
    boundary = Boundary.sample(equation, layout, modes, accuracy, sides, None if survey else data.boundary.size)
    return Data(form, source, boundary, min(accuracy, data.accuracy))


def carried(data: Data, equation: Frozen, parent: Ints, surveyed: bool) -> Data:
    """Return the data on the refined mesh of the equation's iterate, to start `resampled` from.

    Only a `surveyed` quadrature is kept. Any other follows features of the old solution, which have moved.
    """
    form, source, whole = replace(data.form, equation=equation), data.source, Boxes.whole(np.arange(len(data.layout)))
    if not surveyed:
        form, source = replace(form, boxes=whole), replace(source, boxes=whole)
    iterate = equation.iterate
    return Data(form, source, data.boundary, _KEEP_BOXES).refined(iterate.layout, parent, int(iterate.degrees.max()))
