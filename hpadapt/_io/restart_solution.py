"""The arrays of a restart file that hold the solution, its modes and its contact, and the objects that they give."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.binding import Binding, bind
from hpadapt._discretization.contact import Contact
from hpadapt._discretization.elastic import STRESSES
from hpadapt._discretization.equation import Equation, ScalarEquation
from hpadapt._discretization.field import Field
from hpadapt._discretization.pencil import ElasticPencil, Pencil
from hpadapt._discretization.points import Points
from hpadapt._discretization.snapshot import Snapshot
from hpadapt._discretization.solution import Solution
from hpadapt._errors import InputError
from hpadapt._io.problem_file import problem_of
from hpadapt._io.problem_tables import FUNCTION
from hpadapt._io.restart_mesh import Arrays, shaped
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import within
from hpadapt._problems.expression import Expression
from hpadapt._solvers.elasticity import ElasticSolution

_NO_STRESS = (
    "stresses need the problem, and a file cannot store one that has Python functions or shapely geometries. Give it "
    "by formulas, or get them back with solve(problem, loaded)."
)


def solution_arrays(result: Any) -> Arrays:
    """Return the arrays. Outflows are among them because they need more than the problem's text, such as du/dt."""
    first, solutions = result.solution, result.modes or [result.solution]
    layout, degrees = first._layout, first._field.degrees
    sides = layout.topology.on_boundary.ravel()
    arrays = {
        "degrees": degrees,
        "material": first._equation.binding.material[layout.origin],
        "coefficients": np.array([packed(each._field.coefficients, degrees) for each in solutions]),
        "outflows": np.array([each._outflows[sides] for each in solutions]),
    }
    if (contact := getattr(first, "contact", None)) is not None:
        parts = [packed(part._field.coefficients, degrees) for part in (contact._force, contact._level)]
        arrays |= {
            "obstacle_fields": np.array(parts),
            "obstacle_nodes": contact._nodes,
            "obstacle_total": contact.total,
        }
    return arrays


def solutions_from(
    arrays: Mapping[str, Any], layout: Layout, tables: dict[str, Any], time: float | None
) -> list["StoredSolution"]:
    """Return the solution, or each mode."""
    degrees, sides = degrees_from(arrays, layout), layout.topology.on_boundary.ravel()

    def fields_of(name: str, count: int | None, parts: int) -> list[Field]:
        return [
            Field(layout, degrees, unpacked(each, degrees)) for each in shaped(arrays, name, float, count, None, parts)
        ]

    fields = fields_of("coefficients", None, 1 + ("elasticity" in tables))
    outflows = np.zeros((len(fields), len(sides), fields[0].coefficients.shape[1]))
    outflows[:, sides] = shaped(arrays, "outflows", float, len(fields), sides.sum(), outflows.shape[2])
    equation = _equation(layout, shaped(arrays, "material", int, len(layout)), tables)
    equation.modes = fields if "eigen" in tables else ()
    define = {name: value for name, value in tables.get("define", {}).items() if value != FUNCTION}
    kind = StoredDisplacement if "elasticity" in tables else StoredSolution
    solutions = [kind(equation, field, flows, define) for field, flows in zip(fields, outflows, strict=True)]
    if isinstance(equation, Snapshot):
        equation.time = time or 0.0
        if "obstacle_fields" in arrays:
            force, level = (
                StoredSolution(equation, field, outflows[0]) for field in fields_of("obstacle_fields", 2, 1)
            )
            nodes, total = shaped(arrays, "obstacle_nodes", float, None, 3), shaped(arrays, "obstacle_total", float)
            equation.contact = solutions[0].contact = Contact(force, level, nodes, float(total))
    return solutions


def degrees_from(arrays: Mapping[str, Any], layout: Layout) -> Ints:
    """Return the degrees of a layout's cells, shape (cell, 2)."""
    degrees = shaped(arrays, "degrees", int, len(layout), 2)
    if not 1 <= degrees.min() <= degrees.max() <= 100:
        raise ValueError("a degree is out of range")
    return degrees


def packed(coefficients: Floats, degrees: Ints) -> Floats:
    """Return the coefficients within each cell's degrees, shape (coefficient, component), from a `Field`'s."""
    return np.moveaxis(coefficients, 1, 3)[within(degrees, coefficients.shape[2])]


def unpacked(values: Floats, degrees: Ints) -> Floats:
    """Undo `packed`."""
    exists = within(degrees, int(degrees.max()) + 1)
    coefficients = np.zeros((len(degrees), values.shape[1], *exists.shape[1:]))
    np.moveaxis(coefficients, 1, 3)[exists] = values.reshape(exists.sum(), values.shape[1])
    return coefficients


def _equation(layout: Layout, material: Ints, tables: dict[str, Any]) -> Pencil:
    """Return what names a solution's outputs. Only stresses need the problem for that."""
    bare = Binding(layout, layout.origin, (), material, (), np.full((len(layout), 4), -1))
    if "elasticity" not in tables:
        return _Scalar(bare)
    with suppress(InputError):
        binding = bind(problem_of({key: table for key, table in tables.items() if key != "quantities"}), layout)
        if len(binding.layout) == len(layout):
            return ElasticPencil(binding)
    return _Unstressed(bare)


class _Scalar(Pencil, Snapshot):
    """A scalar field, with its time, its contact and its modes if it has them."""


class _Motion(ScalarEquation):
    def outputs(self, points: Points, values: Floats, gradients: Floats) -> dict[str, Floats]:
        return {"u": values[:, 0], "v": values[:, 1]}

    def exported(self, points: Points, values: Floats, gradients: Floats) -> dict[str, Sequence[Floats]]:
        return {"u": [values[:, 0], values[:, 1]]}


class _Unstressed(Pencil, _Motion):
    """A displacement whose material is not known."""


class StoredSolution(Solution):
    """A solution that was read from a file."""

    contact: Contact | None = None

    def __init__(self, equation: Equation, field: Field, outflows: Floats, define: Any = None) -> None:
        self._equation, self._field, self._layout, self._define = equation, field, field.layout, define
        self._outflows = outflows


class StoredDisplacement(StoredSolution, ElasticSolution):
    """A displacement that was read from a file."""

    def stress(self, name: str, x: Any, y: Any) -> Any:
        if isinstance(self._equation, _Unstressed):
            raise InputError(_NO_STRESS)
        return super().stress(name, x, y)

    def _evaluate(self, expression: Expression, points: Points) -> Floats:
        if isinstance(self._equation, _Unstressed) and expression.variables & set(STRESSES):
            raise InputError(f"{expression.place}: {_NO_STRESS}")
        return super()._evaluate(expression, points)
