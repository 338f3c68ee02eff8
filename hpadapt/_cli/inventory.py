"""What `hpadapt mesh` prints: the cells, and the size of each named boundary and region."""

from typing import Any

import numpy as np

from hpadapt._arrays import Floats, chunks
from hpadapt._discretization.binding import bind
from hpadapt._mesh.layout import Layout
from hpadapt._mesh.mesh import Mesh
from hpadapt._mesh.simplices.mesh import SimplexMesh
from hpadapt._mesh.simplices.shapes import gradients
from hpadapt._mesh.simplices.start import Start
from hpadapt._polynomials import gauss
from hpadapt._problems.problem import Problem
from hpadapt._simplex.binding import bind_simplices
from hpadapt._text import columns

_POINTS = 12
_MEASURES = ("points", "length", "area", "volume")


def inventory(problem: Problem, mesh: Mesh) -> tuple[Mesh, str]:
    """Return a starting mesh with the problem's labels, and a description of it and of where each condition applies."""
    if isinstance(mesh, SimplexMesh):
        solid = bind_simplices(problem, mesh)
        return SimplexMesh(solid.forest), _description(solid, solid.forest.start, 3, *_volumes(solid.forest.start))
    binding = bind(problem, mesh._layout)
    layout, roots = binding.layout, binding.layout.roots
    return Mesh(layout), _description(binding, layout, roots.dimension, *_areas(layout), roots.axisymmetric)


def _description(
    binding: Any, cells: Layout | Start, dimension: int, areas: Floats, lengths: Floats, axisymmetric: bool = False
) -> str:
    of_cells, of_sides = _MEASURES[dimension], _MEASURES[dimension - 1]
    sides = {name: cells.boundary(name) for name in (*cells.boundaries, "all")}
    conditions = {f"{k + 1}: {entry._kind}": binding.condition == k for k, entry in enumerate(binding.conditions)}
    conditions["none (insulated)"] = sides["all"] & (binding.condition < 0)
    sections = (
        ("regions", "cells", of_cells, areas, {name: cells.region(name) for name in cells.regions}),
        ("boundaries", "sides", of_sides, lengths, sides),
        ("conditions", "sides", of_sides, lengths, conditions),
    )
    lines = [f"{len(cells)} cells, {of_cells} {areas.sum():.10g}" + ", axisymmetric" * axisymmetric]
    for heading, unit, measure, sizes, masks in sections:
        rows = [(name, str(mask.sum()), f"{sizes[mask].sum():.10g}") for name, mask in masks.items() if mask.any()]
        if rows:
            lines += ["", columns([(heading, unit, measure), *rows])]
    return "\n".join(lines)


def _areas(layout: Layout) -> tuple[Floats, Floats]:
    """Return the areas in the plane, shape (cell,), and the lengths of the sides, shape (cell, 4)."""
    (inner, weights), ends = gauss(_POINTS), np.array([0.0, 1.0])
    areas, lengths = np.empty(len(layout)), np.empty((len(layout), 4))
    for part in chunks(len(layout), _POINTS**2):
        cells = np.arange(len(layout))[part]
        (x_s, x_t), (y_s, y_t) = layout.jacobian(cells, inner, inner)
        areas[part] = ((x_s * y_t - x_t * y_s) * np.outer(weights, weights)).sum(axis=(1, 2))
        (_, x_t), (_, y_t) = layout.jacobian(cells, ends, inner)
        lengths[part, :2] = (np.hypot(x_t, y_t) * weights).sum(axis=2)
        (x_s, _), (y_s, _) = layout.jacobian(cells, inner, ends)
        lengths[part, 2:] = (np.hypot(x_s, y_s) * weights[:, None]).sum(axis=1)
    return areas, lengths


def _volumes(start: Start) -> tuple[Floats, Floats]:
    """Return the volumes of the flat-sided tetrahedra, shape (cell,), and the areas of their sides, shape (cell, 4)."""
    slopes, determinants = gradients(start.points, start.cells)
    return abs(determinants) / 6, (np.linalg.norm(slopes, axis=1) * abs(determinants) / 2).T
