"""Attaching a problem to starting simplices."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpadapt._arrays import Bools, Ints, chunks, groups
from hpadapt._discretization.binding import attach, bind, check_selectors
from hpadapt._discretization.selection import Matcher, Scale, first_match
from hpadapt._errors import InputError
from hpadapt._mesh.mesh import Mesh
from hpadapt._mesh.simplices.forest import Forest
from hpadapt._mesh.simplices.mesh import SimplexMesh
from hpadapt._mesh.simplices.shapes import edge_lengths, lattice, on_side
from hpadapt._mesh.simplices.start import Start
from hpadapt._problems.material import Material
from hpadapt._problems.problem import Problem
from hpadapt._problems.selector import Selector
from hpadapt._simplex.triangulate import own_triangles, triangulated

_ACROSS = {1: 1100, 2: 300, 3: 40}  # samples across the domain, by the dimension of what is selected


class _Unfollowed(InputError):
    """A selector changes inside a simplex."""


@dataclass(frozen=True, eq=False)
class Binding:
    """A problem on a forest, whose starting cells carry the labels as names.

    material : shape (starting cell,)
        An index into `materials`.
    condition : shape (starting cell, side)
        An index into `conditions`, or -1 on interior and insulated sides.
    """

    forest: Forest
    materials: tuple[Material, ...]
    material: Ints
    conditions: tuple[Any, ...]
    condition: Ints


def bind_simplices(problem: Problem, mesh: Mesh) -> Binding:
    """Match a problem's selectors to a mesh. Quadrilaterals are cut to follow them before they become triangles."""
    if isinstance(mesh, SimplexMesh):
        return _bound(problem, mesh._forest)
    if (own := own_triangles(mesh._layout)) is not None:
        with suppress(_Unfollowed):
            return _bound(problem, Forest.of(own))
    binding = bind(problem, mesh._layout)
    start, cell, side = triangulated(binding.layout)
    condition = np.where(start.on_boundary, binding.condition[cell[:, None], side], -1)
    return Binding(Forest.of(start), binding.materials, binding.material[cell], binding.conditions, condition)


def _bound(problem: Problem, forest: Forest) -> Binding:
    start = forest.start
    check_selectors(problem, start)
    in_region = _selected(problem._region_selectors, start, None)
    at_side = np.stack([_selected(problem._boundary_selectors, start, k) for k in range(start.dimension + 1)], axis=2)
    start, materials, material, condition = attach(problem, start, in_region, at_side)
    return Binding(replace(forest, start=start), materials, material, problem.boundary, condition)


def _selected(selectors: Sequence[Selector], start: Start, side: int | None) -> Bools:
    """Return the cells that each selector matches, or those whose side `side` it matches; shape (selector, cell)."""
    masks = np.ones((len(selectors), len(start)), bool)
    for mask, selector in zip(masks, selectors, strict=True):
        if selector.geometry is not None and start.dimension == 3:
            raise InputError(f"{selector.place}: a shapely geometry is plane, but the domain is 3D; select with where")
        if side is not None:
            mask[:] = np.any([start.boundary(name)[:, side] for name in selector.names or ["all"]], axis=0)
        elif selector.names:
            mask[:] = np.any([start.region(name) for name in selector.names], axis=0)
    if any(selector.by_position for selector in selectors):
        _narrow(masks, selectors, start, side)
    return masks


def _narrow(masks: Bools, selectors: Sequence[Selector], start: Start, side: int | None) -> None:
    """Keep in `masks` what also matches by position. Refuse a first match that changes between the samples."""
    lengths, dimension = edge_lengths(start.points, start.cells), start.dimension - (side is not None)
    scale = Scale.of(start.diameter, float(abs(start.bounds).max()), float(lengths.min()))
    cells, slack = np.flatnonzero(masks.any(axis=0)), 0.0 if side is None else scale.slack
    inset = (4 * scale.sliver(selectors) * np.linalg.norm(start.slopes, axis=1).max(axis=0)).clip(max=0.01)
    counts = np.ceil(1.5 ** np.ceil(np.log(2 + lengths.max(axis=1) / scale.size * _ACROSS[dimension]) / np.log(1.5)))
    for group in groups(counts[cells]):
        count = int(counts[cells[group[0]]])
        nodes = (lattice(dimension, count) / count) ** (1 + np.arange(dimension + 1) / 997)  # off round numbers
        nodes /= nodes.sum(axis=1, keepdims=True)
        for items in (cells[group[part]] for part in chunks(len(group), len(nodes))):
            weights = on_side(nodes + inset[items, None, None] * (1 - (dimension + 1) * nodes), side)
            x, y, *z = position = start.bent(items, start.straight(items, weights))[0]
            found = [
                np.broadcast_to(mask[items, None] & Matcher(selector, scale)(x, y, slack, *z), x.shape)
                for selector, mask in zip(selectors, masks, strict=True)
            ]
            winner = first_match(found, x.shape)
            for item in np.flatnonzero(np.ptp(winner, axis=1))[:1]:
                raise _Unfollowed(
                    f"{selectors[winner[item][winner[item] >= 0].min()].place}: its border crosses a cell of the "
                    f"starting mesh near {start.describe(position[:, item].mean(axis=1))}. Choose cells so that the "
                    "mesh follows it, select a group of a mesh file, or write the data as a formula with where(...)."
                )
            masks[:, items] = np.all(found, axis=2)
