"""Equations as the discretisation sees them: a weak form and its data, point by point."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from hpadapt._arrays import Bools, Floats
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.points import MASS, XX, XY, YY, Points, Term, Terms
from hpadapt._errors import InputError
from hpadapt._problems.conditions import Dirichlet, Robin
from hpadapt._problems.expression import Expression
from hpadapt._problems.material import Material

ZERO = np.zeros((1, 1, 1))


class Equation(ABC):
    """A linear weak form on a starting mesh. Its masks are indexed by the cells of that mesh."""

    components = 1

    def __init__(self, binding: Binding) -> None:
        self.binding = binding

    @abstractmethod
    def terms(self, points: Points) -> Terms:
        """Return the coefficients of the bilinear form, in x and y."""

    @abstractmethod
    def source(self, points: Points) -> Sequence[Floats]:
        """Return the source of each component."""

    @abstractmethod
    def boundary_values(self, points: Points) -> Sequence[Floats]:
        """Return each component's value where it is fixed, and its flux elsewhere."""

    @property
    @abstractmethod
    def fixed(self) -> Bools:
        """Where a component has Dirichlet data, shape (cell, 4, component)."""

    @abstractmethod
    def coefficients_of(self, material: Material) -> Sequence[Expression]:
        """Return the formulas that `terms` reads."""

    @abstractmethod
    def sources_of(self, material: Material) -> Sequence[Expression]:
        """Return the formulas that `source` reads."""

    def energy_terms(self, points: Points) -> Terms:
        """Return the coefficients of the energy norm."""
        return self.terms(points)

    def robin(self, points: Points) -> Sequence[Floats]:
        """Return the coefficient of the boundary term, on the sides that `has_robin` names."""
        return [ZERO]

    @property
    def has_robin(self) -> Bools:
        """Shape (cell, 4)."""
        return np.zeros(self.binding.condition.shape, dtype=bool)

    def outputs(self, points: Points, values: Floats, gradients: Floats) -> dict[str, Floats]:
        """Name what quantities may read, given the arrays of `Field.at`."""
        return {"u": values[:, 0], "u_x": gradients[0, :, 0], "u_y": gradients[1, :, 0]}

    def exported(self, points: Points, values: Floats, gradients: Floats) -> dict[str, Sequence[Floats]]:
        """Name the components of each array that a ParaView file holds."""
        return {"u": [values[:, 0]], "gradient": list(gradients[:, :, 0])}

    def value(self, expression: Expression, points: Points) -> Floats:
        """Evaluate a formula. A driver overrides this to supply `t` or `u`."""
        return points.evaluate(expression)

    def capacity(self, points: Points) -> Floats:
        """Return the capacity, which must be positive."""

        def checked(material: Material, some: Points) -> list[Floats]:
            values = self.value(material.capacity, some)
            require(some, values > 0, material.capacity, values, "make it positive inside the domain")
            return [values]

        return self._by_material(points, checked)[0]

    def coefficients(self, points: Points) -> Sequence[Floats]:
        """Return the varying coefficients, which quadrature has to resolve."""
        formulas = [_varying(self.coefficients_of(material)) for material in self.binding.materials]
        count = max(map(len, formulas))

        def values(kind: int, some: Points) -> Sequence[Floats]:
            return [self.value(formula, some) for formula in formulas[kind]] + [ZERO] * (count - len(formulas[kind]))

        return points.by_kind(self.binding.material[points.layout.origin[points.cells]], values)

    @cached_property
    def varying(self) -> Bools:
        """Where the coefficients are not constant, shape (cell,)."""
        return self._where(lambda material: bool(_varying(self.coefficients_of(material))))

    @cached_property
    def source_varies(self) -> Bools:
        return self._where(lambda material: bool(_varying(self.sources_of(material))))

    @cached_property
    def has_source(self) -> Bools:
        return self._where(lambda material: any(source.constant != 0 for source in self.sources_of(material)))

    @cached_property
    def thread_safe(self) -> bool:
        """Whether the coefficients and the source are all formulas. A user's function may keep a state."""
        data = (f for each in self.binding.materials for f in (*self.coefficients_of(each), *self.sources_of(each)))
        return not any(formula.calls_python for formula in data)

    def _where(self, test: Callable[[Material], bool]) -> Bools:
        return np.array([test(material) for material in self.binding.materials])[self.binding.material]

    def _by_material(
        self, points: Points, function: Callable[[Material, Points], Sequence[Floats]]
    ) -> Sequence[Floats]:
        kinds = self.binding.material[points.layout.origin[points.cells]]
        return points.by_kind(kinds, lambda kind, some: function(self.binding.materials[kind], some))

    def _by_condition(self, points: Points, function: Callable[..., Sequence[Floats]]) -> Sequence[Floats]:
        kinds = self.binding.condition[points.layout.origin[points.cells], points.sides]
        return points.by_kind(kinds, lambda kind, some: function(self.binding.conditions[kind], some))

    def _sides_with(self, kind: type) -> Bools:
        return np.array([*(isinstance(c, kind) for c in self.binding.conditions), False])[self.binding.condition]


class ScalarEquation(Equation):
    """`-div(diffusion*grad(u)) + advection.grad(u) + reaction*u = source`."""

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        materials = binding.materials
        self._keys: list[Term] = [XX, YY]
        if any(len(material.diffusion) > 1 for material in materials):
            self._keys += [XY, (0, 2, 0, 1)]
        if any(part.constant != 0 for material in materials for part in material.advection or ()):
            self._keys += [(0, 0, 0, 1), (0, 0, 0, 2)]
        if any(material.reaction.constant != 0 for material in materials):
            self._keys.append(MASS)

    def terms(self, points: Points) -> Terms:
        return dict(zip(self._keys, self._by_material(points, self._terms_of), strict=True))

    def _terms_of(self, material: Material, points: Points) -> Sequence[Floats]:
        rows = [[self.value(entry, points) for entry in row] for row in material.diffusion]
        xx, yy = rows[0][0], rows[-1][-1]
        xy, yx = (rows[0][1], rows[1][0]) if len(rows) > 1 else (ZERO, ZERO)
        _check_diffusion(material, points, xx, yy, xy, yx)
        drift = [*(self.value(part, points) for part in material.advection or ()), ZERO, ZERO]
        values = {(1, 1): xx, (2, 2): yy, (1, 2): xy, (2, 1): xy, (0, 1): drift[0], (0, 2): drift[1]}
        values[0, 0] = self.value(material.reaction, points)
        return [values[key[1], key[3]] for key in self._keys]

    def energy_terms(self, points: Points) -> Terms:
        terms = self.terms(points).items()
        return {key: value if key[1] else np.maximum(value, 0) for key, value in terms if bool(key[1]) == bool(key[3])}

    def source(self, points: Points) -> Sequence[Floats]:
        return self._by_material(points, lambda material, some: [self.value(material.source, some)])

    def boundary_values(self, points: Points) -> Sequence[Floats]:
        return self._by_condition(points, lambda condition, some: [self.value(condition.value, some)])

    def robin(self, points: Points) -> Sequence[Floats]:
        return self._by_condition(
            points, lambda c, some: [self.value(c.coefficient, some) if isinstance(c, Robin) else ZERO]
        )

    @cached_property
    def fixed(self) -> Bools:
        return self._sides_with(Dirichlet)[..., None]

    @cached_property
    def has_robin(self) -> Bools:
        return self._sides_with(Robin)

    def coefficients_of(self, material: Material) -> Sequence[Expression]:
        return [*(entry for row in material.diffusion for entry in row), *(material.advection or ()), material.reaction]

    def sources_of(self, material: Material) -> Sequence[Expression]:
        return [material.source]


def _varying(formulas: Iterable[Expression]) -> list[Expression]:
    return [formula for formula in formulas if formula.constant is None]


def _check_diffusion(material: Material, points: Points, xx: Floats, yy: Floats, xy: Floats, yx: Floats) -> None:
    if len(material.diffusion) == 1:
        faults = [(xx <= 0, "is {0:g}", "make it positive inside the domain")]
    else:
        shown = "is [[{0:g}, {2:g}], [{3:g}, {1:g}]]"
        faults = [
            (abs(xy - yx) > 1e-12 * abs(xx + yy), shown, "make it symmetric"),
            ((xx <= 0) | (xx * yy <= xy * xy), shown, "make it positive definite inside the domain"),
        ]
    for wrong, value, remedy in faults:
        if wrong.any():
            at = np.unravel_index(np.broadcast_to(wrong, points.shape).argmax(), points.shape)
            x, y, *entries = (np.broadcast_to(array, points.shape)[at] for array in (*points.position, xx, yy, xy, yx))
            place = points.layout.describe(x, y)
            raise InputError(f"{material.diffusion[0][0].place} {value.format(*entries)} at {place}; {remedy}")


def require(points: Points, valid: Bools, formula: Expression, values: Floats, remedy: str) -> None:
    """Refuse the values of a formula unless they are `valid` at all the points."""
    if not valid.all():
        at = np.broadcast_to(valid, points.shape).argmin()
        x, y, value = (np.broadcast_to(array, points.shape).flat[at] for array in (*points.position, values))
        raise InputError(f"{formula.place} is {value:g} at {points.layout.describe(x, y)}; {remedy}")
