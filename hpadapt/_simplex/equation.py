"""The coefficients and boundary data of a problem, at batches of points."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints, chunks, groups
from hpadapt._discretization.binding import off_axis
from hpadapt._errors import InputError
from hpadapt._mesh.simplices.cells import Cells, Points
from hpadapt._mesh.simplices.shapes import on_side, sides
from hpadapt._problems.conditions import Dirichlet, Robin
from hpadapt._problems.expression import Expression
from hpadapt._problems.functions import COORDINATES
from hpadapt._problems.material import Material, expressions_in
from hpadapt._simplex.binding import Binding
from hpadapt._simplex.reference import rule

_BATCH = 1 << 15  # points; their arrays stay in the cache


@dataclass(frozen=True, eq=False)
class Batch:
    """Points of one material and, on the boundary, of one condition. That is None where the boundary is insulated."""

    points: Points
    material: Material
    condition: Any = None

    @cached_property
    def diffusion(self) -> Floats:
        """Shape (axis, axis, item, point), or (1, 1, item, point) for a scalar; either of the last may be 1."""
        rows = self.material.diffusion
        entries = np.broadcast_arrays(*(self.evaluate(entry) for row in rows for entry in row))
        tensor = np.array(entries).reshape(len(rows), len(rows), *entries[0].shape)
        minors = [np.linalg.det(tensor[:k, :k].transpose(2, 3, 0, 1)) for k in range(2, len(rows) + 1)]
        if (faulty := np.minimum.reduce([tensor[0, 0], *minors]) <= 0).any():
            item, point = np.argwhere(faulty)[0]
            place = self.points.cells.start.describe(self.points.position[:, item, point])
            shown = tensor[:, :, item, point].squeeze().tolist()
            raise InputError(
                f"{rows[0][0].place.removesuffix('[0][0]')} is {shown} at {place}; "
                f"make it positive{' definite' * (len(rows) > 1)} inside the domain"
            )
        return tensor

    @cached_property
    def reaction(self) -> Floats:
        """The factor of u in the weak form: the reaction in cells, and Robin's coefficient on sides."""
        if self.points.side is None:
            return self.evaluate(self.material.reaction)
        return self.evaluate(self.condition.coefficient) if isinstance(self.condition, Robin) else np.zeros((1, 1))

    @cached_property
    def source(self) -> Floats:
        """The source in cells, and the value of the condition on sides."""
        if self.points.side is None:
            return self.evaluate(self.material.source)
        return np.zeros((1, 1)) if self.condition is None else self.evaluate(self.condition.value)

    def flow(self, gradient: Floats) -> Floats:
        """Return the diffusion times a gradient, shape (axis, item, point)."""
        if len(self.diffusion) == 1:
            return self.diffusion[0] * gradient
        return (self.diffusion * gradient).sum(axis=1)

    def energy(self, value: Floats, gradient: Floats) -> Floats:
        """Return the integrand of the squared energy norm."""
        density = np.maximum(self.reaction, 0) * value**2
        return density if self.points.side is not None else density + (self.flow(gradient) * gradient).sum(axis=0)

    def evaluate(self, expression: Expression) -> Floats:
        """Return a formula's values. At a slit they are those of the own shore."""
        points, cells = self.points, self.points.cells
        if points.side is None or expression.constant is not None:
            return evaluated(expression, points)
        position = points.position
        middle = np.full((1, cells.dimension + 1), 1 / (cells.dimension + 1))
        inwards = Points(cells, points.items, middle).position - position
        if (ashore := cells.start.ashore[cells.origin[points.items], None]).any():
            position = position + 32 * EPS * ashore * abs(position).max(axis=0) * inwards / abs(inwards).max(axis=0)
        values = np.broadcast_to(expression.unchecked(**_named(position)), points.shape)
        if (finite := np.isfinite(values)).all():
            return values
        # Data such as x*log(x) have only a limit at a node. It stands in if it has settled.
        far, near, nearer = (expression(**_named(position + step * inwards)) for step in (0.5, 1e-10, 1e-13))
        settled = abs(near - nearer) <= 1e-4 * (abs(far) + abs(near))
        return np.where(finite, values, nearer) if (finite | settled).all() else expression(**_named(position))


def evaluated(expression: Expression, points: Points, **fields: Floats) -> Floats:
    """Return a formula's values, shape (item, point), or (1, 1) for a constant."""
    if expression.constant is not None:
        return np.full((1, 1), expression.constant)
    return np.broadcast_to(expression(**_named(points.position), **fields), points.shape)


def _named(position: Floats) -> dict[str, Floats]:
    return dict(zip(COORDINATES, position, strict=False))


class Equation:
    """A bound problem, which hands out batches of points on any mesh of its forest."""

    def __init__(self, binding: Binding) -> None:
        self.binding, self.start = binding, binding.forest.start
        coefficients = [f for each in binding.materials for f in expressions_in((each.diffusion, each.reaction))]
        self._rough = (
            any(f.constant is None for f in coefficients) or self.start.axisymmetric or self.start.curved.any()
        )
        self._rough_source = any(each.source.constant is None for each in binding.materials)
        self.condition = self._off_axis(binding.condition)
        self.fixed, self.robin = self._sides_with(Dirichlet), self._sides_with(Robin)

    def _sides_with(self, kind: type) -> Bools:
        return np.isin(self.condition, [k for k, c in enumerate(self.binding.conditions) if isinstance(c, kind)])

    def _off_axis(self, condition: Ints) -> Ints:
        """The axis has no area, so no condition acts on it."""
        start = self.start
        if not start.axisymmetric:
            return condition
        ends = np.r_[np.eye(3), (1 - np.eye(3)) / 2]
        radii = start.bent(np.arange(len(start)), start.straight(np.arange(len(start)), ends))[0][0]
        near = abs(radii) <= 1e-12 * start.diameter
        return off_axis(self.binding.conditions, condition, near[:, sides(2)].all(axis=2) & near[:, 3:])

    def order(self, exact: int, source: bool = False) -> int:
        """Return the order of quadrature for an integrand that has the degree `exact` if the data are constant."""
        return exact + 2 * bool(self._rough or (source and self._rough_source))

    def batches(
        self, cells: Cells, items: Ints, local: Floats, weights: Floats | float = 1.0, side: int | None = None
    ) -> Iterator[tuple[Ints, Batch]]:
        """Yield places in `items`, and their points. The arguments are those of `Points`, but omit a side's zero."""
        material = self.binding.material[cells.origin[items]]
        condition = np.full(len(items), -1) if side is None else cells.on_sides(self.condition, -1, items)[:, side]
        local = on_side(local, side)
        kinds = 2 * (material * (len(self.binding.conditions) + 1) + condition) + self.start.curved[cells.origin[items]]
        for group in groups(kinds):
            entry = self.binding.conditions[condition[group[0]]] if condition[group[0]] >= 0 else None
            for part in (group[chunk] for chunk in chunks(len(group), local.shape[-2], _BATCH)):
                own = (local, weights) if local.ndim == 2 else (local[part], np.asarray(weights)[part])
                yield (
                    part,
                    Batch(Points(cells, items[part], *own, side), self.binding.materials[material[part[0]]], entry),
                )

    def inside(self, cells: Cells, order: int) -> Iterator[Batch]:
        """Yield the points of a rule in all cells."""
        return (batch for _, batch in self.batches(cells, np.arange(len(cells)), *rule(cells.dimension, order)))

    def along(self, cells: Cells, chosen: Bools, order: int) -> Iterator[Batch]:
        """Yield the points of a rule on the sides that lie on the chosen ones, shape (starting cell, side)."""
        for side, mask in enumerate(cells.on_sides(chosen).T):
            for _, batch in self.batches(cells, np.flatnonzero(mask), *rule(cells.dimension - 1, order), side):
                yield batch
