"""A field on the equispaced nodes of VTK's Lagrange cells, which hold it exactly."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hpadapt._arrays import Floats, Ints, chunks, groups, joined
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import Points
from hpadapt._polynomials import analysis, gauss, tensor

_HIGHEST = 16  # beyond it, VTK's equispaced nodes lose digits, so a cell is written in pieces


@dataclass(frozen=True, eq=False)
class Frame:
    """What one `.vtu` file shows. `indicators` has shape (cell,)."""

    field: Field
    equation: Equation
    indicators: Floats

    def to_meshio(self) -> Any:
        import meshio

        layout, degrees = self.field.layout, self.field.degrees
        flat = layout.dimension == 1
        orders = np.maximum(degrees.max(axis=1), _geometric_order(self.field))
        blocks, owners, batches, count = [], [], [], 0
        for cells in groups(orders):
            # Pieces of equal degree would lose as many digits; shorter ones need a lower degree for the same accuracy.
            pieces, order = 1 + (orders[cells[0]] - 1) // _HIGHEST * 3, min(int(orders[cells[0]]), _HIGHEST)
            t = np.linspace(0, 1, pieces * order + 1)
            eta = np.array([0.0]) if flat else t
            batches += [(cells[part], t, eta) for part in chunks(len(cells), len(t) * len(eta), 1 << 14)]
            nodes = _connectivity(order, int(pieces), flat)
            first = count + len(t) * len(eta) * np.arange(len(cells))
            kind = "VTK_LAGRANGE_CURVE" if flat else "VTK_LAGRANGE_QUADRILATERAL"
            blocks.append((kind, (first[:, None, None] + nodes).reshape(-1, nodes.shape[1])))
            owners.append(np.repeat(cells, len(nodes)))
            count += len(t) * len(eta) * len(cells)
        point_data = joined((self.point_arrays(Points(layout, *batch)) for batch in batches), count)
        cell_data = {name: [values[cells] for cells in owners] for name, values in self._cell_arrays().items()}
        return meshio.Mesh(point_data.pop("position"), blocks, point_data, cell_data)

    def point_arrays(self, points: Points) -> dict[str, Floats]:
        """Return the positions and the exported arrays, each of shape (point,) or (point, 3)."""
        named = {"position": points.position} | self.equation.exported(points, *self.field.at(points))
        arrays = {}
        for name, parts in named.items():
            padded = [*parts, *[np.zeros((1, 1, 1))] * (len(parts) == 2)]
            table = np.moveaxis(points.stacked(padded), 1, -1).reshape(-1, len(padded))
            arrays[name] = table[:, 0] if len(padded) == 1 else table
        return arrays

    def _cell_arrays(self) -> dict[str, Floats]:
        layout, degrees = self.field.layout, self.field.degrees
        region = np.zeros(len(layout), dtype=np.int32)
        for number, name in reversed(list(enumerate(layout.regions, start=1))):
            region[layout.region(name)] = number
        if not layout.regions:
            region[:] = self.equation.binding.material[layout.origin]
        return {
            "degree_x": degrees[:, 0].astype(np.int32),
            "degree_y": degrees[:, 1].astype(np.int32) * (layout.dimension == 2),
            "level": np.round(-np.log2(layout.width.min(axis=1))).astype(np.int32),
            "indicator": self.indicators,
            "region": region,
        }


def _geometric_order(field: Field) -> Ints:
    """Return the lowest degree that gives each cell's shape to round-off, or the highest usable one."""
    layout, orders = field.layout, np.ones(len(field.degrees), dtype=int)
    cells, (t, _), k = np.flatnonzero(~layout.roots.affine[layout.root]), gauss(_HIGHEST + 1), np.arange(_HIGHEST + 1)
    for part in chunks(len(cells), len(t) ** 2):
        points = Points(layout, cells[part], t, t)
        series = abs(tensor(analysis(len(t)), points.stacked(points.position), analysis(len(t)))).max(axis=1)
        noise = 1e-14 * series[:, 0, 0] + 1e-12 * layout.sizes[cells[part]].min(axis=1)
        orders[cells[part]] = ((series > noise[:, None, None]) * np.maximum.outer(k, k)).max(axis=(1, 2))
    return orders


@cache
def _connectivity(order: int, pieces: int, flat: bool) -> Ints:
    """Return the nodes of each piece in VTK's order, as indices into a cell's grid; shape (piece, node)."""
    inner, starts = range(1, order), order * np.arange(pieces)
    if flat:
        return starts[:, None] + [0, order, *inner]
    lattice = [(0, 0), (order, 0), (order, order), (0, order)]
    for along_x, at in (True, 0), (False, order), (True, order), (False, 0):
        lattice += [(k, at) if along_x else (at, k) for k in inner]
    i, j = np.array(lattice + [(i, j) for j in inner for i in inner]).T
    row = pieces * order + 1
    return np.add.outer(starts * row, starts).reshape(-1, 1) + i * row + j
