"""Following selectors on a layout of quadrilaterals, with cuts where they change inside a side or a cell."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NoReturn

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints, chunks, groups, pair_keys
from hpadapt._discretization.selection import Curves, Matcher, Scale, changes, first_match, spaced, trace
from hpadapt._errors import InputError
from hpadapt._geometry.roots import Pair
from hpadapt._mesh.layout import Cut, Layout
from hpadapt._problems.selector import Selector

# A border that passes more sample columns than this in one cell is taken to be oblique.
_MOST_CUTS = 200

# Fractions at which to cut, by cell and direction.
Fractions = Mapping[tuple[int, int], list[float]]


def select_sides(selectors: Sequence[Selector], layout: Layout) -> tuple[Layout, Ints, Bools]:
    """Return the layout cut where the first match changes, its cells' parents, and each selector's sides.

    The last has shape (selector, cell, 4). Positions are judged along whole sides of root cells, so that the
    tiny cells of a refined mesh get the condition of the stretch that they lie in.
    """
    named = _named_sides(selectors, layout)
    if not any(selector.by_position for selector in selectors):
        return layout, np.arange(len(layout)), named
    scale, (cells, sides) = _scale(layout), np.nonzero(layout.topology.on_boundary)
    root_sides, curve = np.unique(4 * layout.root[cells] + sides, return_inverse=True)
    curves = _root_sides(layout, root_sides)
    traces = [trace(Matcher(selector, scale), curves, scale.slack) for selector in selectors]
    low, width = _spans(layout, cells, sides)
    fractions = defaultdict(list)
    for k in np.flatnonzero(np.isin(curve, [curve for found in traces for curve in found.flips])):
        eligible = [found for found, mask in zip(traces, named, strict=True) if mask[cells[k], sides[k]]]
        sliver = scale.sliver(selectors) / curves.lengths[curve[k]]
        for at in changes(eligible, curve[k], (low[k], low[k] + width[k]), sliver):
            fractions[int(cells[k]), int(sides[k] < 2)].append((at - low[k]) / width[k])
    layout, parent = _cut(layout, fractions, scale)

    cells, sides = np.nonzero(layout.topology.on_boundary)
    curve, (low, width) = np.searchsorted(root_sides, 4 * layout.root[cells] + sides), _spans(layout, cells, sides)
    matches = _named_sides(selectors, layout)
    matches[:, cells, sides] &= [found.at(curve, low + width / 2) for found in traces]
    return layout, parent, matches


def select_cells(selectors: Sequence[Selector], layout: Layout) -> tuple[Layout, Ints, Bools]:
    """Return the layout cut where the first match changes, its cells' parents, and each selector's cells.

    The last has shape (selector, cell). A border that cuts cannot follow is refused.
    """
    named, parent = _named_cells(selectors, layout), np.arange(len(layout))
    if not any(selector.by_position for selector in selectors):
        return layout, parent, named
    scale = _scale(layout)
    matchers = [Matcher(selector, scale) for selector in selectors]
    lines = [line for grid in _mixed(matchers, named, layout, parent) for line in grid.crossing_lines()]
    if lines:
        cell, direction, level = (np.array(column) for column in zip(*lines, strict=True))
        curves = _cell_lines(layout, cell, direction, level)
        fractions: dict[tuple[int, int], list[float]] = defaultdict(list)
        traces = [trace(matcher, curves, 0.0) for matcher in matchers]
        for k in range(len(lines)):
            eligible = [found for found, mask in zip(traces, named, strict=True) if mask[cell[k]]]
            sliver = scale.sliver(selectors) / curves.lengths[k]
            fractions[int(cell[k]), int(direction[k])] += changes(eligible, k, (0.0, 1.0), sliver)
        layout, parent = _cut(layout, fractions, scale)
        named = named[:, parent]
        for grid in _mixed(matchers, named, layout, np.flatnonzero(np.isin(parent, cell))):
            grid.refuse()
    x, y = layout.centers.T
    matches = [matcher(x, y * (layout.dimension > 1), 0.0) for matcher in matchers]
    return layout, parent, np.array([mask & match for mask, match in zip(named, matches, strict=True)])


def _named_sides(selectors: Sequence[Selector], layout: Layout) -> Bools:
    masks = [np.any([layout.boundary(name) for name in each.names or ["all"]], axis=0) for each in selectors]
    return np.array(masks, dtype=bool).reshape(-1, len(layout), 4)


def _named_cells(selectors: Sequence[Selector], layout: Layout) -> Bools:
    masks = np.ones((len(selectors), len(layout)), dtype=bool)
    for mask, selector in zip(masks, selectors, strict=True):
        if selector.names:
            mask[:] = np.any([layout.region(name) for name in selector.names], axis=0)
    return masks


def _scale(layout: Layout) -> Scale:
    roots = layout.roots
    shortest = (layout.sizes / layout.width)[:, : roots.dimension].min()
    return Scale.of(roots.diameter, float(abs(roots.corners[..., : roots.dimension]).max()), float(shortest))


def _spans(layout: Layout, cells: Ints, sides: Ints) -> Pair:
    """Return where sides start along their root's side, and how far they reach."""
    along = (sides < 2).astype(int)
    return layout.anchor[cells, along] + layout.offset[cells, along], layout.width[cells, along]


def _root_sides(layout: Layout, root_sides: Ints) -> Curves:
    root, side = np.divmod(root_sides, 4)
    anchor = np.where(side[:, None] // 2 == np.arange(2), side[:, None] % 2, 0)

    def place(curve: Ints, s: Floats, t: Floats) -> Pair:
        return layout.roots.place(root[curve], anchor[curve], s, t)

    return _coordinate_lines(place, (side < 2).astype(int), np.zeros(len(root)), layout.dimension)


def _cell_lines(layout: Layout, cell: Ints, direction: Ints, level: Floats) -> Curves:
    def place(curve: Ints, xi: Floats, eta: Floats) -> Pair:
        return layout.place(cell[curve], xi, eta)

    return _coordinate_lines(place, direction, level, layout.dimension)


def _coordinate_lines(on_grids: Callable[..., Pair], direction: Ints, level: Floats, dimension: int) -> Curves:
    """Return the curves along which coordinate `direction` runs while the other stays at `level`."""

    def place(curve: Ints, parameters: Floats) -> Pair:
        x, y = np.zeros((2, *parameters.shape))
        for running in (0, 1):
            rows = np.flatnonzero(direction[curve] == running)
            if len(rows):
                grid = parameters[rows], level[curve[rows], None]
                found = on_grids(curve[rows], *(grid[::-1] if running else grid))
                x[rows], y[rows] = (values.reshape(len(rows), -1) for values in found)
        return x, y * (dimension > 1)

    x, y = place(np.arange(len(level)), np.tile(np.linspace(0, 1, 9), (len(level), 1)))
    return Curves(place, np.hypot(np.diff(x), np.diff(y)).sum(axis=1))


class _Grid:
    """The samples of a cell in which the first matching selector changes; `winner` has shape (a, b)."""

    def __init__(
        self, matchers: Sequence[Matcher], layout: Layout, cell: int, axes: Sequence[Floats], winner: Ints
    ) -> None:
        self.matchers, self.layout, self.cell, self.axes, self.winner = matchers, layout, cell, axes, winner

    def crossing_lines(self) -> Iterator[tuple[int, int, float]]:
        """Yield the cell, direction and level of coordinate lines that together cross every border."""
        for direction, winner in enumerate((self.winner, self.winner.T)):
            steps = winner[1:] != winner[:-1]
            steps = steps[steps.any(axis=1)]
            if len(steps) > _MOST_CUTS:
                self.refuse()
            for column in np.unique(steps.argmax(axis=1)):
                yield self.cell, direction, float(self.axes[1 - direction][column])

    def refuse(self) -> NoReturn:
        """Raise the error for a border that cuts cannot follow."""
        inside = self.winner == self.winner[self.winner >= 0].min()
        border = np.diff(inside, axis=0, prepend=inside[:1]) | np.diff(inside, axis=1, prepend=inside[:, :1])
        i, j = np.argwhere(border)[border.sum() // 2]
        x, y = self.layout.place(np.array([self.cell]), self.axes[0][i, None], self.axes[1][j, None])
        raise InputError(
            f"{self.matchers[self.winner[inside][0]].selector.place}: its border crosses a cell of the mesh near "
            f"({x.item():.4g}, {y.item():.4g}), where the mesh cannot follow it. Give the region as a shape (such as "
            "polygon or circle) when the mesh is made, or write the coefficient as a formula with where(...)."
        )


def _mixed(matchers: Sequence[Matcher], named: Bools, layout: Layout, cells: Ints) -> Iterator[_Grid]:
    """Sample cells densely, and yield those in which the first matching selector changes."""
    scale, flat = matchers[0].scale, layout.dimension == 1
    sliver, sizes = scale.sliver([matcher.selector for matcher in matchers]), layout.sizes[cells]
    counts = np.ceil(1.2 ** np.ceil(np.log(scale.samples(sizes)) / np.log(1.2))).astype(int)  # few distinct shapes
    if flat:
        counts[:, 1] = 1
    for group in groups(pair_keys(counts)):
        a, b = counts[group[0]]
        for items in (group[chunk] for chunk in chunks(len(group), a * b, 1 << 18)):
            xi, eta = (spaced(np.linspace(0, 1, n), sizes[items, d, None], sliver) for d, n in enumerate((a, b)))
            x, y = layout.place(cells[items], xi, eta)
            masks = [
                mask[cells[items], None, None] & matcher(x, 0 * y if flat else y, 0.0)
                for matcher, mask in zip(matchers, named, strict=True)
            ]
            winner = first_match(masks, (len(items), a, b))
            for k in np.flatnonzero(winner.min(axis=(1, 2)) != winner.max(axis=(1, 2))):
                yield _Grid(matchers, layout, int(cells[items[k]]), (xi[k], eta[k]), winner[k])


def _cut(layout: Layout, fractions: Fractions, scale: Scale) -> tuple[Layout, Ints]:
    """Cut cells right across at the fractions; those that differ only by round-off count as one."""
    plans = []
    for cell in sorted({cell for cell, _ in fractions}):
        cuts: list[Cut] = []
        for direction in (0, 1):
            sliver = scale.slack / layout.sizes[cell, direction]
            found = sorted(map(_rounded, fractions.get((cell, direction), ())), reverse=True)
            distinct = [at for at, above in zip(found, [1.0, *found], strict=False) if above - at > sliver]
            # From the top down, so that each cut falls in the lower piece, which keeps its part number.
            cuts += [
                (part, direction, at / above)
                for part in range(len(cuts) + 1)
                for at, above in zip(distinct, [1.0, *distinct], strict=False)
            ]
        plans.append((cell, cuts))
    return layout.cut(plans)


def _rounded(fraction: float) -> float:
    """Turn 0.49999999999999994 into 0.5, so that later halvings of the neighbours meet the cut."""
    dyadic = round(fraction * 1024) / 1024
    return dyadic if abs(dyadic - fraction) < 1e-13 else float(fraction)
