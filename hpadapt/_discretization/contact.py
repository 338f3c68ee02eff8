"""Where a solution touches its obstacles, and how hard."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpadapt._arrays import Floats
from hpadapt._discretization.points import Points
from hpadapt._discretization.solution import Solution


class Contact:
    """The contact set is where an obstacle pushes. It is located to within the spacing of the nodes.

    total
        The integral of the force.
    """

    def __init__(self, force: Solution, level: Solution, nodes: Floats, total: float) -> None:
        """`level` is positive in contact, and `nodes`, shape (node, 3), holds x, y and its value."""
        self._force, self._level, self._nodes, self.total = force, level, nodes, total

    def __repr__(self) -> str:
        return f"<Contact with a total force of {self.total:.6g}>"

    def force(self, x: ArrayLike, y: ArrayLike | None = None) -> Any:
        """Return the force per unit of volume. Like a source, it is positive from a lower obstacle."""
        return self._force(x, y) * (self._level(x, y) > 0)

    @property
    def region(self) -> Any:
        """The contact set: a shapely MultiPolygon, or in 1D a MultiLineString on the x axis."""
        return self._shapes[0]

    @property
    def boundary(self) -> Any:
        """The free boundary: a shapely MultiLineString, or in 1D a MultiPoint on the x axis."""
        return self._shapes[1]

    def _exported(self, points: Points) -> dict[str, Sequence[Floats]]:
        force, level = (part._field.at(points)[0][:, 0] for part in (self._force, self._level))
        return {"contact": [1.0 * (level > 0)], "contact_force": [force * (level > 0)]}

    @cached_property
    def _shapes(self) -> tuple[Any, Any]:
        if self._level._layout.dimension == 1:
            return _intervals(self._nodes[np.unique(self._nodes[:, 0], return_index=True)[1]] * [1, 0, 1])
        from scipy.spatial import Delaunay

        corners = self._nodes[Delaunay(self._nodes[:, :2] - self._nodes[0, :2]).simplices]
        corners = corners[(corners[..., 2] > 0).any(axis=1)]
        return _polygons(corners[self._level._layout.locate(*corners[..., :2].mean(axis=1).T)[0]])


def _crossings(inside: Floats, outside: Floats) -> Floats:
    """Return where the level vanishes between points (x, y, level)."""
    return (inside + (outside - inside) * inside[:, 2:] / (inside[:, 2:] - outside[:, 2:]))[:, :2]


def _intervals(nodes: Floats) -> tuple[Any, Any]:
    import shapely

    inside = nodes[:, 2] > 0
    changes = np.flatnonzero(inside[1:] != inside[:-1])
    free = _crossings(nodes[changes], nodes[changes + 1])
    ends = np.concatenate([nodes[:1][inside[:1], :2], free, nodes[-1:][inside[-1:], :2]])
    return shapely.MultiLineString(list(ends.reshape(-1, 2, 2))), shapely.MultiPoint(list(free))


def _polygons(corners: Floats) -> tuple[Any, Any]:
    """Clip triangles, shape (triangle, corner, 3), to a positive level. Return their union, and the cuts."""
    import shapely

    corners = np.take_along_axis(corners, np.argsort(-corners[..., 2], axis=1)[..., None], axis=1)
    one, two, three = (corners[(corners[..., 2] > 0).sum(axis=1) == count].swapaxes(0, 1) for count in (1, 2, 3))
    tips = np.stack([one[0, :, :2], _crossings(one[0], one[1]), _crossings(one[0], one[2])], axis=1)
    stumps = np.stack([*two[:2, :, :2], _crossings(two[1], two[2]), _crossings(two[0], two[2])], axis=1)
    pieces = np.concatenate([shapely.polygons(rings) for rings in (tips, stumps, three.swapaxes(0, 1)[..., :2])])
    region = shapely.union_all(pieces[shapely.is_valid(pieces)])
    cuts = shapely.line_merge(shapely.MultiLineString([*tips[:, 1:], *stumps[:, 2:]]))
    return shapely.MultiPolygon(list(shapely.get_parts(region))), shapely.MultiLineString(list(shapely.get_parts(cuts)))
