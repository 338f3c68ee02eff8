"""Exact cell boxes and mortars, and the local edit of the graph that cuts a cell in two."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import networkx as nx

# Positions in a root are integers up to ONE. Below 1/ONE, the area of a cell would underflow.
BITS = 480
ONE = 1 << BITS

Span = tuple[int, int]


class Cell(NamedTuple):
    """A box in a root cell; `spans[direction]` are its ends. `parent` is the cell that was cut to make it."""

    root: int
    spans: tuple[Span, Span]
    parent: "Cell | None" = None


class Bank(NamedTuple):
    """One cell's view of a mortar: its side, and where the segment starts and ends in its root's coordinate."""

    cell: int
    side: int
    start: int
    end: int

    def position(self, other: "Bank", at: int) -> int:
        """Return this bank's coordinate of the point that is `at` on `other`."""
        return self.start + (at - other.start) * (self.end - self.start) // (other.end - other.start)


# The two banks of a shared segment. Their starts are the same point, so `start > end` marks a reversed side.
Mortar = tuple[Bank, Bank]


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the cycle collector, which would scan a large graph again and again while it is being built."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def exact(fraction: float) -> int:
    """Return the integer position of a number in [0, 1]."""
    numerator, denominator = float(fraction).as_integer_ratio()
    return numerator * ONE // denominator


def join(graph: nx.MultiGraph, first: Bank, second: Bank) -> None:
    """Record a mortar."""
    graph.add_edge(first.cell, second.cell, mortar=(first, second))


def cut(graph: nx.MultiGraph, cells: list[Cell], index: int, direction: int, at: int) -> int:
    """Cut cell `index` at position `at`. The lower part keeps the index; return that of the upper part."""
    cell, upper = cells[index], len(cells)
    around = [
        (key, *(data["mortar"] if data["mortar"][0].cell == index else data["mortar"][::-1]))
        for neighbour in graph.neighbors(index)
        for key, data in graph.get_edge_data(index, neighbour).items()
    ]
    low, high = cell.spans[direction]
    ends = [end for _, own, _ in around if own.side // 2 != direction for end in (own.start, own.end)]
    at = _snapped(at, ends, min(at - low, high - at))
    across = cell.spans[1 - direction]
    lower_part, upper_part = (
        Cell(cell.root, (across, span) if direction else (span, across), cell) for span in ((low, at), (at, high))
    )
    cells[index] = lower_part
    cells.append(upper_part)

    for key, own, other in around:
        if own.side == 2 * direction or (own.side // 2 != direction and max(own.start, own.end) <= at):
            continue
        graph.remove_edge(index, other.cell, key)
        if own.side == 2 * direction + 1 or min(own.start, own.end) >= at:
            join(graph, Bank(upper, own.side, own.start, own.end), other)
            continue
        first, second = (index, upper) if own.start < own.end else (upper, index)
        middle = other.position(own, at)
        join(graph, Bank(first, own.side, own.start, at), Bank(other.cell, other.side, other.start, middle))
        join(graph, Bank(second, own.side, at, own.end), Bank(other.cell, other.side, middle, other.end))
    join(graph, Bank(index, 2 * direction + 1, *across), Bank(upper, 2 * direction, *across))
    return upper


def _snapped(at: int, ends: list[int], room: int) -> int:
    """Move a cut onto a neighbour's vertex that it misses only by the round-off of non-matching roots."""
    if not ends or at in ends:
        return at
    nearest = min(ends, key=lambda end: abs(end - at))
    return nearest if abs(nearest - at) <= room >> 36 else at
