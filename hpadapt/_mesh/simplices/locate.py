"""Finding the starting cells that hold points."""

from typing import TYPE_CHECKING

import numpy as np

from hpadapt._arrays import EPS, Floats, Ints, chunks, groups
from hpadapt._mesh.simplices.shapes import inverted

if TYPE_CHECKING:
    from hpadapt._mesh.simplices.start import Start


def holders(start: "Start", points: Floats) -> tuple[Ints, Ints, Floats]:
    """Return which points, shape (point, axis), are in the domain, a cell for each, and their straight positions."""
    from scipy.spatial import KDTree

    centers, slack = start.centers, 1e-12 * start.diameter + 16 * EPS * abs(start.bounds).max()
    radii = np.linalg.norm(start.points[start.cells] - centers[:, None], axis=2).max(axis=1) + slack
    if start.bends is not None:
        radii += np.linalg.norm(start.bends, axis=3).sum(axis=(1, 2)) / 4
    # Cells of like size share a tree, so that a graded mesh yields few candidates.
    trees = [(cells, KDTree(centers[cells])) for cells in groups(np.ceil(2 * np.log2(radii)))]
    finite = np.flatnonzero((abs(points) < 1e100).all(axis=1))
    found = [(finite[:0], finite[:0], points[:0])]
    for part in chunks(len(finite), 4):
        batch, pairs = KDTree(points[finite[part]]), []
        for cells, tree in trees:
            near = batch.sparse_distance_matrix(tree, radii[cells].max(), output_type="ndarray")
            near = near[near["v"] <= radii[cells[near["j"]]]]
            pairs.append([finite[part][near["i"]], cells[near["j"]]])
        point, cell = np.concatenate(pairs, axis=1)
        straight, depth = _pulled_back(start, cell, points[point], slack)
        order = np.lexsort([-depth, point])
        best = order[np.unique(point[order], return_index=True)[1]]
        best = best[depth[best] >= -slack]
        found.append((point[best], cell[best], straight[best]))
    point, cell, straight = map(np.concatenate, zip(*found, strict=True))
    return point, cell, straight


def _pulled_back(start: "Start", cells: Ints, points: Floats, slack: float) -> tuple[Floats, Floats]:
    """Return the straight positions, and how far they lie inside the cells. Newton's method undoes the bends."""
    target, straight = points.T[:, :, None], points.T[:, :, None].copy()
    active, lost = np.flatnonzero(start.curved[cells]), np.zeros(len(cells), bool)
    for _ in range(20 if len(active) else 0):
        # The series hold only in the cell, so the map goes on linearly from the nearest point of that.
        weights = start.barycentric(cells[active], straight[:, active]).clip(0)
        inside = start.straight(cells[active], (weights / weights.sum(axis=0)).transpose(1, 2, 0))
        position, jacobian = start.bent(cells[active], inside)
        better = inside + np.einsum("baip,aip->bip", inverted(jacobian)[0], target[:, active] - position)
        moved, straight[:, active] = abs(better - straight[:, active]).max(axis=(0, 2)), better
        if not len(active := active[moved > slack]):
            break
    lost[active] = True
    heights = start.barycentric(cells, straight)[:, :, 0] / np.linalg.norm(start.slopes[:, :, cells], axis=1)
    return straight[:, :, 0].T, np.where(lost, -np.inf, heights.min(axis=0))
