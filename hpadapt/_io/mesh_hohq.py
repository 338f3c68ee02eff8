"""The curved edges and boundary names that HOHQMesh writes as comments of an Abaqus file."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from hpadapt._arrays import Floats

_CURVE_ENDS = (0, 1), (1, 2), (3, 2), (0, 3)
_NAME_ENDS = (0, 3), (1, 2), (0, 1), (3, 2)


def hohq_edges(comments: list[str]) -> Iterator[tuple[list[int], Floats, str | None]]:
    """Yield edges as their two node numbers, their equispaced inner points of shape (point, 3), and their name."""
    start = next((k for k, line in enumerate(comments) if "HOHQMesh boundary information" in line), None)
    if start is None:
        return
    degree = int(comments[start + 1].partition("=")[2])
    # The curves are given at Chebyshev-Lobatto points.
    given, wanted = -np.cos(np.linspace(0, np.pi, degree + 1)), np.linspace(-1, 1, degree + 1)[1:-1]
    resample = chebvander(wanted, degree) @ np.linalg.inv(chebvander(given, degree))
    rows = [line[2:].split() for line in reversed(comments[start + 2 :])]
    cells: list[list[int]] = []
    while len(cells) < len(rows):  # one row of names per cell is left at the end
        cells.append([int(word) for word in rows.pop()])
        for ends, flag in zip(_CURVE_ENDS, rows.pop(), strict=True):
            if flag == "1":
                points = np.array([[*rows.pop(), 0][:3] for _ in given], float)
                yield [cells[-1][k] for k in ends], resample @ points, None
    for cell, names in zip(cells, reversed(rows), strict=True):
        for ends, name in zip(_NAME_ENDS, names, strict=True):
            if name != "---":
                yield [cell[k] for k in ends], np.zeros((0, 3)), name
