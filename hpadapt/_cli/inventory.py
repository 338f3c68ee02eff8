"""What `hpadapt mesh` prints: the cells, and the size of each named boundary and region."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from hpadapt._arrays import Floats, chunks
from hpadapt._discretization.binding import Binding
from hpadapt._io.text import columns
from hpadapt._mesh.layout import Layout

_POINTS = 12


def inventory(binding: Binding) -> str:
    """Return the description of a starting mesh, and of where each boundary condition applies."""
    layout = binding.layout
    areas, lengths = _measures(layout)
    of_cells, of_sides = ("area", "length") if layout.roots.dimension == 2 else ("length", "points")
    sides = {name: layout.boundary(name) for name in (*layout.boundaries, "all")}
    conditions = {f"{k + 1}: {entry.kind}": binding.condition == k for k, entry in enumerate(binding.conditions)}
    conditions["none (insulated)"] = sides["all"] & (binding.condition < 0)
    sections = (
        ("regions", "cells", of_cells, areas, {name: layout.region(name) for name in layout.regions}),
        ("boundaries", "sides", of_sides, lengths, sides),
        ("conditions", "sides", of_sides, lengths, conditions),
    )
    lines = [f"{len(layout)} cells, {of_cells} {areas.sum():.10g}" + ", axisymmetric" * layout.roots.axisymmetric]
    for heading, unit, measure, sizes, masks in sections:
        rows = [(name, str(mask.sum()), f"{sizes[mask].sum():.10g}") for name, mask in masks.items() if mask.any()]
        if rows:
            lines += ["", columns([(heading, unit, measure), *rows])]
    return "\n".join(lines)


def _measures(layout: Layout) -> tuple[Floats, Floats]:
    """Return the areas in the plane, shape (cell,), and the lengths of the sides, shape (cell, 4)."""
    nodes, weights = leggauss(_POINTS)
    inner, weights, ends = (nodes + 1) / 2, weights / 2, np.array([0.0, 1.0])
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
