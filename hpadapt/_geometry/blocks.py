"""Joining blocks that were meshed apart."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from hpadapt._arrays import Bools, Ints
from hpadapt._checks import whole
from hpadapt._errors import InputError
from hpadapt._geometry.contacts import joined, loose_sides, meetings
from hpadapt._geometry.curves import stacked
from hpadapt._geometry.roots import Contacts, Roots


def join_blocks(blocks: Sequence[Roots], degrees: Sequence[int | None], cracks: Collection[str] = ()) -> Roots:
    """Join blocks by contacts where they touch, except along the boundaries named in `cracks`."""
    if not blocks:
        raise InputError("there are no blocks to join; give at least one")
    if len(degrees) != len(blocks):
        raise InputError(f"give one degree for each of the {len(blocks)} blocks, got {len(degrees)}")
    if len({(block.dimension, block.axisymmetric) for block in blocks}) > 1:
        raise InputError("the blocks are of different kinds; make all or none of them intervals, or axisymmetric")
    roots = _side_by_side(blocks, degrees)
    sides = loose_sides(roots)
    for name in roots.boundaries.keys() & cracks:
        sides = sides[~roots.boundaries[name].ravel()[sides]]
    met = meetings(roots, sides)
    owner = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])[met.contacts.roots]
    remedy = "give them exactly the same line to meet on, or move them clearly apart"
    return joined(roots, met[owner[:, 0] != owner[:, 1]], "blocks", remedy)


def _side_by_side(blocks: Sequence[Roots], degrees: Sequence[int | None]) -> Roots:
    counts = [len(block) for block in blocks]
    starts = np.cumsum([0, *counts[:-1]])
    contacts = [
        Contacts(block.contacts.roots + start, block.contacts.sides, block.contacts.spans)
        for block, start in zip(blocks, starts, strict=True)
    ]
    wanted = np.concatenate([_degrees(block, degree) for block, degree in zip(blocks, degrees, strict=True)])
    bends = [np.zeros((len(block), 4, 1), complex) if block.bends is None else block.bends for block in blocks]
    return Roots(
        np.concatenate([block.corners for block in blocks]),
        sum(contacts[1:], contacts[0]),
        _merged([block.boundaries for block in blocks], [(count, 4) for count in counts]),
        _merged([block.regions for block in blocks], [(count,) for count in counts]),
        wanted if wanted.any() else None,
        blocks[0].dimension,
        blocks[0].axisymmetric,
        stacked(bends) if any(block.bends is not None for block in blocks) else None,
    )


def _degrees(block: Roots, degree: int | None) -> Ints:
    if degree is not None:
        return np.full(len(block), whole(degree, "a block's degree", 2))
    return np.zeros(len(block), int) if block.degrees is None else block.degrees


def _merged(tables: Sequence[Mapping[str, Bools]], shapes: Sequence[tuple[int, ...]]) -> dict[str, Bools]:
    return {
        name: np.concatenate(
            [table.get(name, np.zeros(shape, bool)) for table, shape in zip(tables, shapes, strict=True)]
        )
        for name in dict.fromkeys(name for table in tables for name in table)
    }
