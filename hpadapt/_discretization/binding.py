"""Attaching a problem to a mesh: a material for each cell and a condition for each side of the boundary."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints, frozen
from hpadapt._checks import check_name, listed
from hpadapt._discretization.selection import first_match
from hpadapt._discretization.selection_cuts import select_cells, select_sides
from hpadapt._errors import InputError, InputWarning
from hpadapt._mesh.layout import Layout
from hpadapt._problems.conditions import Dirichlet
from hpadapt._problems.consistency import check_consistency
from hpadapt._problems.material import Material
from hpadapt._problems.problem import Problem
from hpadapt._problems.selector import Selector


class NamedCells(Protocol):
    """Cells of any shape, with names. `Layout` documents each member."""

    @property
    def dimension(self) -> int: ...
    @property
    def axisymmetric(self) -> bool: ...
    @property
    def bounds(self) -> Floats: ...
    @property
    def centers(self) -> Floats: ...
    @property
    def boundaries(self) -> Mapping[str, Bools]: ...
    @property
    def regions(self) -> Mapping[str, Bools]: ...
    def __len__(self) -> int: ...
    def boundary(self, name: str) -> Bools: ...
    def region(self, name: str) -> Bools: ...
    def as_start(self, boundaries: Mapping[str, Bools], regions: Mapping[str, Bools]) -> Self: ...


_C = TypeVar("_C", bound=NamedCells)


@dataclass(frozen=True, eq=False)
class Binding:
    """A problem on a starting mesh, whose cells follow every selector and carry the labels as names.

    parent : shape (cell,)
        The cell of the layout given that holds each cell of `layout`.
    material : shape (cell,)
        An index into `materials`.
    condition : shape (cell, 4)
        An index into `conditions`, or -1 on interior and insulated sides.
    """

    layout: Layout
    parent: Ints
    materials: tuple[Material, ...]
    material: Ints
    conditions: tuple[Any, ...]
    condition: Ints


def bind(problem: Problem, layout: Layout) -> Binding:
    """Match a problem's selectors to a layout, which is cut where they change inside a cell or a side.

    A refined layout inherits the binding of its roots if it can: its cells may be too small for their coordinates to
    place them, and the labels of an earlier binding may hide the names of the mesh.
    """
    if len(layout) > len(layout.roots):
        with suppress(InputError):
            start = _bound(problem, Layout.of(layout.roots))
            if (origin := layout.ancestors(start.layout)) is not None:
                return _inherited(start, layout, origin)
    return _bound(problem, layout)


def _inherited(start: Binding, layout: Layout, origin: Ints) -> Binding:
    outside = layout.topology.on_boundary
    boundaries = {name: sides[origin] & outside for name, sides in start.layout.boundaries.items()}
    return replace(
        start,
        layout=layout.as_start(boundaries, {name: cells[origin] for name, cells in start.layout.regions.items()}),
        parent=frozen(np.arange(len(layout))),
        material=frozen(start.material[origin]),
        condition=frozen(np.where(outside, start.condition[origin], -1)),
    )


def _bound(problem: Problem, layout: Layout) -> Binding:
    check_selectors(problem, layout)
    layout, first_parent, in_region = select_cells(problem._region_selectors, layout)
    layout, second_parent, on_side = select_sides(problem._boundary_selectors, layout)
    layout, materials, material, condition = attach(problem, layout, in_region[:, second_parent], on_side)
    if problem.elasticity is None:
        condition = off_axis(problem.boundary, condition, layout.on_axis)
    return Binding(layout, frozen(first_parent[second_parent]), materials, material, problem.boundary, condition)


def off_axis(conditions: Sequence[Any], condition: Ints, on_axis: Bools) -> Ints:
    """Take a scalar problem's conditions off the axis, which has no area. Refuse a value that is fixed there alone."""
    kept = np.where(on_axis, -1, condition)
    for k in np.setdiff1d(condition[on_axis], kept).tolist():
        if k >= 0 and isinstance(conditions[k], Dirichlet):
            raise InputError(f"boundary {k + 1} selects only the axis, where a value cannot be fixed. Remove it.")
    return frozen(kept)


def check_selectors(problem: Problem, layout: NamedCells) -> None:
    """Refuse a problem of another dimension, or one that selects a name which the cells do not have."""
    check_consistency(problem, layout.dimension)
    for kind, selectors in (("region", problem._region_selectors), ("boundary", problem._boundary_selectors)):
        for selector in selectors:
            for name in selector.names:
                _check_name(name, layout, selector.place, kind)


def attach(
    problem: Problem, layout: _C, in_region: Bools, on_side: Bools
) -> tuple[_C, tuple[Material, ...], Ints, Ints]:
    """Return the cells with their labels, and the `materials`, `material` and `condition` of a binding.

    The masks say what each selector matches, with shapes (selector, cell) and (selector, cell, side).
    """
    region = _winners(problem._region_selectors, in_region, layout, "region")
    condition = _winners(problem._boundary_selectors, on_side, layout, "boundary")
    layout = layout.as_start(
        _labels(problem._boundary_selectors, condition), _labels(problem._region_selectors, region)
    )
    for name, quantity in problem.quantities.items():
        for kind in ("region", "boundary"):
            if getattr(quantity, kind, None) is not None:
                _check_name(getattr(quantity, kind), layout, f"quantities.{name}", kind)
    materials, material = _materials(problem, layout, region)
    return layout, materials, frozen(material), frozen(condition)


def _names(layout: NamedCells, kind: str) -> list[str]:
    if kind == "region":
        return list(layout.regions)
    return [*(name for name in layout.boundaries if layout.boundary(name).any()), "all"]


def _check_name(name: str, layout: NamedCells, place: str, kind: str) -> None:
    if kind == "boundary" and name in layout.boundaries and not layout.boundary(name).any():
        known = listed(_names(layout, kind))
        raise InputError(f"{place}: {name!r} lies inside the domain, not on its boundary, whose names are {known}.")
    if name not in (layout.boundaries if kind == "boundary" else layout.regions):
        check_name(name, _names(layout, kind), place, kind)


def _winners(selectors: Sequence[Selector], matches: Bools, layout: NamedCells, kind: str) -> Ints:
    """Return the first match, shape `matches.shape[1:]`, and refuse an entry that wins nothing."""
    winner = first_match(list(matches), matches.shape[1:]).astype(int)
    for index, selector in enumerate(selectors):
        if not matches[index].any():
            raise InputError(f"{selector.place} selects nothing. {_inventory(layout, kind)}")
        if not (winner == index).any():
            earlier = listed(selectors[k].place for k in np.unique(winner[matches[index]]))
            raise InputError(
                f"{selector.place} selects nothing: the first entry that matches wins, and all that it matches goes "
                f"to {earlier}. Move it up, or remove it."
            )
    return winner


def _inventory(layout: NamedCells, kind: str) -> str:
    ranges = zip("xyz", layout.bounds, strict=False)
    spans = " and ".join(f"{axis} from {low:.9g} to {high:.9g}" for axis, (low, high) in ranges)
    return f"The domain has {spans}; its {kind} names are: {listed(_names(layout, kind)) or 'none'}."


def _labels(selectors: Sequence[Selector], winner: Ints) -> dict[str, Bools]:
    """Return what each label names. Entries may share one, and it replaces a name that the mesh has."""
    labels = [selector.label for selector in selectors]
    return {
        label: np.isin(winner, [k for k, other in enumerate(labels) if other == label])
        for label in labels
        if label is not None
    }


def _materials(problem: Problem, layout: NamedCells, region: Ints) -> tuple[tuple[Material, ...], Ints]:
    """Return the distinct materials and each cell's, given the region entry of each cell."""
    tables = [problem._coefficients, *problem._region_coefficients]
    by_name = [(k, key) for k, table in enumerate(tables) for key in table if isinstance(table[key], Mapping)]
    choices = {(k, key): _first_named(tables[k][key], layout, key) for k, key in by_name}
    material = region + 1
    for choice in choices.values():
        material = np.unique(material * (choice.max() + 2) + choice + 1, return_inverse=True)[1]
    _, examples, material = np.unique(material, return_index=True, return_inverse=True)
    materials = []
    for cell in examples:
        chosen = {}
        for k in (0, region[cell] + 1):
            for key, value in tables[k].items():
                if (k, key) not in choices:
                    chosen[key] = value
                elif choices[k, key][cell] >= 0:
                    chosen[key] = list(value.values())[choices[k, key][cell]]
        if "diffusion" not in chosen:
            place = listed(f"{at:.4g}" for at in layout.centers[cell, : layout.dimension])
            message = f"diffusion names no region that holds the point ({place}), so it is 1 there."
            warnings.warn(message, InputWarning, stacklevel=2)
        materials.append(problem._material(chosen, layout.dimension, layout.axisymmetric))
    return tuple(materials), material


def _first_named(values: Mapping[str, Any], layout: NamedCells, key: str) -> Ints:
    """Return the index of the first of these region names that holds each cell, or -1."""
    for name in values:
        _check_name(name, layout, key, "region")
    return first_match([layout.region(name) for name in values], (len(layout),)).astype(int)
