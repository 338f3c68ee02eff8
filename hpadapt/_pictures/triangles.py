"""The meshes and fields of the simplex method as the points that a picture needs."""

import numpy as np

from hpadapt._arrays import Ints, chunks, groups
from hpadapt._mesh.simplices.cells import Cells, Points
from hpadapt._pictures.sampling import Surface, Tiles, intervals, pieces_of, side_points
from hpadapt._simplex.frame import Frame
from hpadapt._simplex.space import Field


def surface_of(frame: Frame) -> Surface:
    """Sample each triangle on a square grid that has one side collapsed."""
    cells = Cells(frame.forest)
    field, parts = Field(cells, frame.degree, frame.dofs, frame.values), []
    counts = intervals(cells.diameters / cells.start.diameter, frame.degree)
    for items in groups(counts):
        size = counts[items[0]] + 1
        s, t = np.indices((size, size)).reshape(2, -1) / (size - 1)
        for some in (items[part] for part in chunks(len(items), len(s))):
            points = Points(cells, some, np.c_[(1 - s) * (1 - t), s * (1 - t), t])
            value, gradient = field.at(points)
            position, gradient = (part.reshape(2, -1).T for part in (points.position, gradient))
            arrays = {"position": position, "u": value.ravel(), "gradient": gradient}
            parts.append((arrays, pieces_of(len(some), size, size)))
    return Surface.joined(parts)


def tiles_of(cells: Cells, degrees: Ints) -> Tiles:
    """Return the triangles, each in one colour."""
    t, unit = side_points(len(cells), bool(cells.start.curved.any()))[:, None], np.eye(3)
    path = np.concatenate([unit[k - 1] * (1 - t) + unit[k] * t for k in range(3)])
    outlines = np.moveaxis(Points(cells, np.arange(len(cells)), path).position, 0, -1)
    return Tiles(outlines[:, None], outlines, degrees, np.zeros(2))
