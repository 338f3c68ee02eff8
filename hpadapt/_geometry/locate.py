"""Which root cells hold given points, and where in them."""

from typing import TYPE_CHECKING

import numpy as np

from hpadapt._arrays import EPS, Floats, Ints, chunks
from hpadapt._geometry.plane import as_points, dot

if TYPE_CHECKING:
    from hpadapt._geometry.roots import Roots

Located = tuple[Ints, Ints, Ints, Floats, Floats]

_FEW_ROOTS = 48  # up to here, testing every box is faster than a tree
_NEWTON_STEPS = 40


def locate(roots: "Roots", x: Floats, y: Floats) -> Located:
    """See `Roots.locate`."""
    x, y = (np.ravel(values).astype(float) for values in np.broadcast_arrays(x, y))
    if roots.dimension == 1:
        y = np.zeros_like(x)
    parts = []
    for part in chunks(max(len(x), 1), 1, 1 << 13):
        point, *rest = _locate_batch(roots, x[part], y[part])
        parts.append((point + part.start, *rest))
    point, root, anchor, s, t = (np.concatenate(column) for column in zip(*parts, strict=True))
    return point, root, anchor, s, t


def _locate_batch(roots: "Roots", x: Floats, y: Floats) -> Located:
    point, root = _candidates(roots, x, y)
    normals, offsets = roots.fences
    away = x[point] + 1j * y[point] - as_points(roots.corners[root, 0, 0])
    near = (dot(normals[root], away[:, None]) <= offsets[root]).all(axis=1)
    point, root = point[near], root[near]
    target = np.stack([x[point], y[point]])
    anchor, local, miss, round_off = _invert(roots, root, target)
    # Near a corner at the origin the strict test tells roots apart at any depth. The lenient one catches the rest.
    holds = miss <= round_off
    placed = np.bincount(point[holds], minlength=len(x)) > 0
    holds |= ~placed[point] & (miss <= roots.tolerance)
    return point[holds], root[holds], anchor[holds], local[0, holds], local[1, holds]


def _candidates(roots: "Roots", x: Floats, y: Floats) -> tuple[Ints, Ints]:
    """Return the pairs of a point and a root whose box holds it, ordered by point."""
    if len(roots) <= _FEW_ROOTS:
        left, bottom, right, top = roots.boxes.T
        x, y = x[:, None], y[:, None]
        point, root = np.nonzero((x >= left) & (x <= right) & (y >= bottom) & (y <= top))
        return point, root
    import shapely

    finite = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    point, root = roots.tree.query(shapely.points(x[finite], y[finite]))
    return finite[point], root


def _invert(roots: "Roots", root: Ints, target: Floats) -> tuple[Ints, Floats, Floats, Floats]:
    """Solve place(s, t) = target, shape (2, item), by Newton's method within the unit square.

    Return the anchors, (s, t) of shape (2, item), the distance that remains, and the round-off in that distance.
    """
    anchor, local = np.zeros((len(root), 2), int), np.full((2, len(root)), 0.5)
    miss, round_off = np.full(len(root), np.inf), np.zeros(len(root))
    active = np.arange(len(root))
    for _ in range(_NEWTON_STEPS):
        r, a, at, goal = root[active], anchor[active], local[:, active], target[:, active]
        grid = r, a, at[0, :, None], at[1, :, None]
        wanted = goal - roots.corners[r, a[:, 0], a[:, 1]].T
        dx, dy = (want - np.ravel(got) for want, got in zip(wanted, roots.displacement(*grid), strict=True))
        distance, reach = np.hypot(dx, dy), abs(wanted).sum(axis=0)
        miss[active], round_off[active] = distance, 8 * EPS * (reach + abs(goal).sum(axis=0))
        going = np.flatnonzero(distance > 4 * EPS * reach)
        if not len(going):
            break
        r, a, at, dx, dy, active = r[going], a[going], at[:, going], dx[going], dy[going], active[going]
        of_x, of_y = roots.jacobian(r, a, at[0, :, None], at[1, :, None])
        moved = _step(at, a.T, dx, dy, *(np.ravel(entry) for entry in (*of_x, *of_y)))
        far = abs(moved) > 0.5
        shift = np.where(far, 1 - 2 * a.T, 0)
        anchor[active], local[:, active] = a + shift.T, moved - shift
        active = active[abs(moved - at).sum(axis=0) > 8 * EPS * abs(at).sum(axis=0)]
    return anchor, local, miss, round_off


def _step(at: Floats, anchor: Ints, dx: Floats, dy: Floats, *jacobian: Floats) -> Floats:
    """Take one Newton step from `at`, shape (2, item); one that would leave the square slides along its side."""
    x_s, x_t, y_s, y_t = jacobian
    with np.errstate(divide="ignore", invalid="ignore"):
        free = at + np.nan_to_num(np.stack([y_t * dx - x_t * dy, x_s * dy - y_s * dx]) / (x_s * y_t - x_t * y_s))
    moved = np.clip(free, -anchor, 1 - anchor)
    blocked = (moved != free) & (moved == at)
    if blocked.any():
        slide = np.stack([(x_s * dx + y_s * dy) / (x_s**2 + y_s**2), (x_t * dx + y_t * dy) / (x_t**2 + y_t**2)])
        moved = np.where(blocked[::-1], np.clip(at + slide, -anchor, 1 - anchor), moved)
    return moved
