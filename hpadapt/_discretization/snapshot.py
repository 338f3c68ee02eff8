"""The scalar equation at one time, with what its solution then touches."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

from hpadapt._arrays import Floats
from hpadapt._discretization.equation import ScalarEquation
from hpadapt._discretization.points import Points
from hpadapt._problems.expression import Expression


class Snapshot(ScalarEquation):
    """Supplies `t` to every formula, and adds the contact to the export."""

    time = 0.0
    contact: Any = None

    def at(self, time: float, contact: Any = None) -> Self:
        """Return the equation at another time."""
        other = copy(self)
        other.time, other.contact = time, contact
        return other

    def value(self, expression: Expression, points: Points) -> Floats:
        return points.evaluate(expression, t=self.time)

    def outputs(self, points: Points, values: Floats, gradients: Floats) -> dict[str, Any]:
        return super().outputs(points, values, gradients) | {"t": self.time}

    def exported(self, points: Points, values: Floats, gradients: Floats) -> dict[str, Sequence[Floats]]:
        arrays = super().exported(points, values, gradients)
        return arrays if self.contact is None else arrays | self.contact._exported(points)
