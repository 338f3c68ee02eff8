"""The arrays of a restart file that hold the mesh. `docs/restart.md` defines them."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from hpadapt._arrays import Bools
from hpadapt._geometry.roots import Contacts, Roots
from hpadapt._mesh.cells import ONE
from hpadapt._mesh.layout import Layout

Arrays = dict[str, Any]


def shaped(arrays: Mapping[str, Any], name: str, kind: type, *shape: int | None) -> Any:
    """Return an array that was read, if it has this type and shape; None stands for any length."""
    array = arrays[name].astype(kind, casting="same_kind")
    if array.ndim != len(shape) or any(want not in (None, has) for want, has in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} has the shape {array.shape}")
    return array


def mesh_arrays(layout: Layout) -> tuple[dict[str, Any], Arrays]:
    """Return a layout's part of the header, and its arrays."""
    roots = layout.roots
    bends = np.zeros((len(roots), 4, 0)) if roots.bends is None else roots.bends
    header = {"dimension": roots.dimension, "axisymmetric": bool(roots.axisymmetric)}
    arrays = {
        "root_corners": roots.corners,
        "root_bends": np.stack([bends.real, bends.imag], axis=-1),
        "contact_roots": roots.contacts.roots,
        "contact_sides": roots.contacts.sides,
        "contact_spans": roots.contacts.spans,
        **cut_arrays(layout),
    }
    named: dict[str, Mapping[str, Bools]] = {
        "root_boundaries": roots.boundaries,
        "root_regions": roots.regions,
        "boundaries": {name: layout.boundary(name) for name in layout.boundaries},
        "regions": {name: layout.region(name) for name in layout.regions},
    }
    for key, masks in named.items():
        shape = (len(roots if key.startswith("root") else layout), 4)[: 1 + key.endswith("boundaries")]
        arrays[key] = np.array(list(masks.values()), dtype=bool).reshape(-1, *shape)
    return header | {key: list(masks) for key, masks in named.items()}, arrays


def cut_arrays(layout: Layout) -> Arrays:
    """Return the arrays that say how a layout is cut from its roots."""
    cuts = _cuts(layout)
    return {
        "cuts": np.array([cut[:2] for cut in cuts], dtype=int).reshape(-1, 2),
        "cut_positions": np.array([_position(cut[2]) for cut in cuts], dtype=bytes),
    }


def _cuts(layout: Layout) -> list[tuple[int, int, int]]:
    """Return (cell, direction, position) of the cuts in their order: the lower part keeps a cell's number."""
    numbers, uppers = {}, []
    for index, cell in enumerate(layout.cells):
        while cell.parent and all(own[0] == whole[0] for own, whole in zip(cell.spans, cell.parent.spans, strict=True)):
            cell = cell.parent
            numbers[id(cell)] = index
        if cell.parent:
            direction = int(cell.spans[0] == cell.parent.spans[0])
            uppers.append((id(cell.parent), direction, cell.spans[direction][0]))
    return [(numbers[parent], direction, at) for parent, direction, at in uppers]


def _position(at: int) -> str:
    zeros = (at & -at).bit_length() - 1
    return f"{at >> zeros}/{ONE >> zeros}"


def layout_from(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Layout:
    """Return the layout of `mesh_arrays`, in which each cell is a starting cell."""

    def masks(key: str, *shape: int) -> dict[str, Bools]:
        return dict(zip(map(str, header[key]), shaped(arrays, key, bool, None, *shape), strict=True))

    corners, pairs = shaped(arrays, "root_corners", float, None, 2, 2, 2), shaped(arrays, "contact_roots", int, None, 2)
    count, bends = len(corners), shaped(arrays, "root_bends", float, len(corners), 4, None, 2)
    sides = shaped(arrays, "contact_sides", int, len(pairs), 2)
    roots = Roots(
        corners,
        Contacts(pairs, sides, shaped(arrays, "contact_spans", float, len(pairs), 2, 2)),
        masks("root_boundaries", count, 4),
        masks("root_regions", count),
        dimension={1: 1, 2: 2}[header["dimension"]],
        axisymmetric=bool(header["axisymmetric"]),
        bends=bends[..., 0] + 1j * bends[..., 1] if bends.size else None,
    )
    layout = cut_from(roots, arrays)
    count = len(layout)
    return replace(
        layout, origin=np.arange(count), boundaries=masks("boundaries", count, 4), regions=masks("regions", count)
    )


def cut_from(roots: Roots, arrays: Mapping[str, Any]) -> Layout:
    """Undo `cut_arrays`."""
    positions = [
        int(Fraction(*map(int, text.split(b"/"))) * ONE) for text in shaped(arrays, "cut_positions", bytes, None)
    ]
    cuts = zip(shaped(arrays, "cuts", int, None, 2).tolist(), positions, strict=True)
    layout = Layout.of(roots, [(cell, direction, at) for (cell, direction), at in cuts])
    if not ((layout.width > 0).all() and np.isfinite(roots.corners).all()):
        raise ValueError("a cell has no area")
    return layout
