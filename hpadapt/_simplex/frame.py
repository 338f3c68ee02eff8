"""A field on the nodes of VTK's triangles and tetrahedra, which hold it exactly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpadapt._arrays import Floats, Ints, chunks, groups
from hpadapt._mesh.simplices.cells import Cells, Points
from hpadapt._mesh.simplices.forest import Forest
from hpadapt._simplex.space import Field

_CURVED_ORDER = 8  # gives an arc of a quarter turn to about 1e-8
_TYPES = {(2, 1): "triangle", (2, 2): "triangle6", (3, 1): "tetra", (3, 2): "tetra10"}
_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]


@dataclass(frozen=True, eq=False)
class Frame:
    """What one `.vtu` file shows. Every cell has its own nodes, because the gradient jumps.

    indicators : shape (cell,)
    material : shape (starting cell,)
    """

    forest: Forest
    degree: int
    dofs: Ints
    values: Floats
    indicators: Floats
    material: Ints

    def to_meshio(self) -> Any:
        import meshio

        cells = Cells(self.forest)
        field, dimension = Field(cells, self.degree, self.dofs, self.values), cells.dimension
        orders = np.where(cells.start.curved[cells.origin], _CURVED_ORDER if dimension == 2 else 2, self.degree)
        mirrored, blocks, arrays, count = cells.affine[1] < 0, [], [], 0
        owners = groups(orders)
        for items in owners:
            order = int(orders[items[0]])
            local = _vtk_nodes(dimension, order) / order
            # Exchanging two vertices turns the cells with a negative volume the right way round.
            swapped = abs(local[:, [1, 0, *range(2, dimension + 1)], None] - local.T).sum(axis=1).argmin(axis=1)
            nodes = np.where(mirrored[items, None], swapped, np.arange(len(local)))
            nodes += count + len(local) * np.arange(len(items))[:, None]
            blocks.append((_TYPES.get((dimension, order), "VTK_LAGRANGE_TRIANGLE"), nodes))
            arrays += [
                _point_arrays(field, Points(cells, items[part], local)) for part in chunks(len(items), len(local))
            ]
            count += nodes.size
        position, u, gradient = map(np.concatenate, zip(*arrays, strict=True))
        cell_data = {name: [values[items] for items in owners] for name, values in self._cell_arrays(cells).items()}
        return meshio.Mesh(position, blocks, {"u": u, "gradient": gradient}, cell_data)

    def _cell_arrays(self, cells: Cells) -> dict[str, Floats]:
        regions, degrees = cells.start.regions, np.full(len(cells), self.degree, np.int32)
        region = np.argmax([np.zeros(len(cells.start), bool), *regions.values()], axis=0) if regions else self.material
        return {
            "degree_x": degrees,
            "degree_y": degrees,
            "level": self.forest.level[self.forest.leaves].astype(np.int32),
            "indicator": self.indicators,
            "region": region[cells.origin].astype(np.int32),
        }


def _point_arrays(field: Field, points: Points) -> tuple[Floats, Floats, Floats]:
    def vectors(parts: Floats) -> Floats:
        return np.pad(parts.reshape(len(parts), -1).T, [(0, 0), (0, 3 - len(parts))])

    value, gradient = field.at(points)
    return vectors(points.position), value.ravel(), vectors(gradient)


def _vtk_nodes(dimension: int, order: int) -> Ints:
    """Return barycentric coordinates times `order`, shape (node, vertex): vertices, edges, then a smaller triangle."""
    unit = np.eye(dimension + 1, dtype=int)
    if order <= 0:
        return np.zeros((int(order == 0), dimension + 1), int)
    along = [(order - k) * unit[i] + k * unit[j] for i, j in _EDGES[: 3 * dimension - 3] for k in range(1, order)]
    return np.array([*(order * unit), *along, *(_vtk_nodes(dimension, order - 3) + 1)])
