"""The cells and the graph with which a mesh starts."""

from collections.abc import Iterable

import networkx as nx
import numpy as np

from hpadapt._arrays import Bools
from hpadapt._geometry.roots import Roots
from hpadapt._mesh.cells import ONE, Bank, Cell, cut, exact, join


def first_cells(roots: Roots, cuts: Iterable[tuple[int, int, int]]) -> tuple[nx.MultiGraph, list[Cell]]:
    """Return the graph and the cells of `Layout.of`."""
    graph: nx.MultiGraph = nx.MultiGraph()
    graph.add_nodes_from(range(len(roots)))
    contacts, positions = roots.contacts, {0.0: 0, 1.0: ONE}
    positions |= {value: exact(value) for value in np.unique(contacts.spans).tolist()}
    # Flat lists, since nested ones would take more memory than the graph that they make.
    ends = (map(positions.__getitem__, contacts.spans[..., end].ravel().tolist()) for end in (0, 1))
    banks = map(Bank._make, zip(contacts.roots.ravel().tolist(), contacts.sides.ravel().tolist(), *ends, strict=True))
    for first in banks:
        join(graph, first, next(banks))
    whole = (0, ONE), (0, ONE)
    cells = [Cell(r, whole) for r in range(len(roots))]
    for index, direction, at in cuts:
        cut(graph, cells, index, direction, at)
    if len(positions) > 2:
        _cut_at_interface_ends(graph, cells)
    return graph, cells


def slit_sides(roots: Roots) -> Bools:
    """Return which boundary sides coincide with another one, shape (root, 4)."""
    slits = np.ones((len(roots), 4), dtype=bool)
    slits[roots.contacts.roots, roots.contacts.sides] = False
    root, side = np.nonzero(slits)
    s, t = np.array([[0, 1, 0.5, 0.5], [0.5, 0.5, 0, 1]])[:, side, None]
    x, y = roots.place(root, np.zeros((len(root), 2), dtype=int), s, t)
    middles = np.round((x + 1j * y).ravel() / roots.diameter + 0.1234567891234 * (1 + 1j), 10)
    _, group, counts = np.unique(middles, return_inverse=True, return_counts=True)
    slits[root, side] = counts[group] > 1
    return slits


def _cut_at_interface_ends(graph: nx.MultiGraph, cells: list[Cell]) -> None:
    """Cut cells until every side is wholly boundary or wholly interface."""
    pending = list(range(len(cells)))
    while pending:
        index = pending.pop()
        loose: set[tuple[int, int]] = set()  # an end inside a side pairs up with the next segment's, or is loose
        for _, _, mortar in graph.edges(index, data="mortar"):
            own = mortar[mortar[0].cell != index]
            loose ^= {(own.side, end) for end in (own.start, own.end) if end not in cells[index].spans[own.side < 2]}
        if loose:
            side, at = min(loose)
            pending += [index, cut(graph, cells, index, int(side < 2), at)]
