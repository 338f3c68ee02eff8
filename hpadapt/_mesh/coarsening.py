"""Undoing cuts: two cells that came from one are merged, and so are their mortars."""

from dataclasses import replace

import networkx as nx
import numpy as np

from hpadapt._arrays import Ints
from hpadapt._mesh.cells import Bank, Mortar, join
from hpadapt._mesh.layout import Layout, boxes_of


def siblings(layout: Layout) -> Ints:
    """Return the cuts that can be undone, as rows (lower cell, upper cell, direction). The starting mesh stays."""
    first: dict[int, int] = {}
    rows, origin = [], layout.origin.tolist()
    for index, cell in enumerate(layout.cells):
        lower = first.setdefault(id(cell.parent), index)
        if cell.parent is not None and lower != index and origin[lower] == origin[index]:
            rows.append((lower, index, int(cell.spans[0] == cell.parent.spans[0])))
    return np.array(rows, dtype=int).reshape(-1, 3)


def merged(layout: Layout, pairs: Ints) -> tuple[Layout, Ints]:
    """Merge some of the `siblings`. Return the new layout, and its cell that holds each old one.

    The lower cell takes the place of both and the rest close up, as if the cuts had never been made.
    """
    if not len(pairs):
        return layout, np.arange(len(layout))
    kept = np.delete(np.arange(len(layout)), pairs[:, 1])
    holder = np.empty(len(layout), dtype=int)
    holder[kept] = np.arange(len(kept))
    holder[pairs[:, 1]] = changed = holder[pairs[:, 0]]
    cells = [layout.cells[index] for index in kept.tolist()]
    for index in changed.tolist():
        cells[index] = cells[index].parent or cells[index]
    graph: nx.MultiGraph = nx.MultiGraph()
    graph.add_nodes_from(range(len(cells)))
    for mortar in _mortars(layout, holder.tolist(), set(changed.tolist())):
        join(graph, *mortar)
    anchor, offset, width = layout.anchor[kept], layout.offset[kept], layout.width[kept]
    anchor[changed], offset[changed], width[changed] = boxes_of([cells[index] for index in changed.tolist()])
    root, origin = layout.root[kept], layout.origin[kept]
    coarser = replace(layout, cells=cells, graph=nx.freeze(graph), root=root, origin=origin)
    return replace(coarser, anchor=anchor, offset=offset, width=width), holder


def _mortars(layout: Layout, holder: list[int], changed: set[int]) -> list[Mortar]:
    """Return the mortars between the new cells, with consecutive segments of the same two sides joined."""
    plain, pieces = [], []
    for _, _, mortar in layout.graph.edges(data="mortar"):
        own, other = sorted(Bank(holder[bank.cell], *bank[1:]) for bank in mortar)
        if own.cell not in changed and other.cell not in changed:
            plain.append((own, other))
        elif own.cell != other.cell:
            backwards = own.start > own.end
            pieces.append([Bank(*bank[:2], bank.end, bank.start) if backwards else bank for bank in (own, other)])
    joined: list[Mortar] = []
    for own, other in sorted(pieces):
        if joined and all((*a[:2], a.end) == b[:3] for a, b in zip(joined[-1], (own, other), strict=True)):
            before, across = joined.pop()
            own, other = own._replace(start=before.start), other._replace(start=across.start)
        joined.append((own, other))
    return plain + joined
