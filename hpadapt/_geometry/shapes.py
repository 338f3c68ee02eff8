"""The shapes that users describe, as closed rings of curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints, ragged
from hpadapt._checks import table
from hpadapt._errors import InputError
from hpadapt._geometry import values
from hpadapt._geometry.curves import DEGREE, NODES, Curves, arc_series, fit
from hpadapt._geometry.plane import Points, as_points, as_xy, extent, spot

KINDS = ("rectangle", "grid", "polygon", "circle", "wkt")
SAMPLES = 64  # chords per curve, where a polygon stands in for it


@dataclass(frozen=True, eq=False)
class Shape:
    """The points that an odd number of the rings go round."""

    shells: Sequence[Curves]
    holes: Sequence[Curves] = ()

    @property
    def rings(self) -> list[Curves]:
        """All the rings."""
        return [*self.shells, *self.holes]

    def contains(self, points: Points) -> Bools:
        """Return which points lie in the polygons that stand in for the rings."""
        import shapely

        inside = np.zeros(points.shape, bool)
        for ring in self.rings:
            inside ^= shapely.contains_xy(_outline(ring), points.real, points.imag)
        return inside


def polyline(curves: Curves) -> tuple[Ints, Floats, Floats]:
    """Return the chords that stand in for curves: the curve of each, and its parameters at both ends."""
    counts = np.where(curves.curved, SAMPLES, 1)
    curve, step = ragged(counts)
    return curve, step / counts[curve], (step + 1) / counts[curve]


def _outline(ring: Curves) -> Any:
    import shapely

    curve, u, _ = polyline(ring)
    return shapely.Polygon(as_xy(ring[curve].at(u)))


def read_shape(value: Any, what: str) -> Shape:
    """Return the shape of a table, a list of vertices and curves, a closed curve, WKT or a shapely geometry."""
    if isinstance(value, Mapping):
        entries = table(value, what, (*KINDS, "name"))
        kind = values.one_of(entries, KINDS, what)
        value = entries[kind]
        if kind == "circle":
            centre, radius = read_circle(value, what)
            start = centre + radius * np.array([1, 1j, -1, -1j])
            end = np.roll(start, -1)
            return Shape([Curves(start, end, arc_series(end - start, np.full(4, np.pi / 2)))])
        if kind in ("rectangle", "grid"):
            x, y = read_lines(kind, value, what)
            start = x[[0, -1, -1, 0]] + 1j * y[[0, 0, -1, -1]]
            return Shape([Curves.straight(start, np.roll(start, -1))])
    if isinstance(value, str) or hasattr(value, "geom_type"):
        return _from_geometry(value, what)
    return Shape([_ring([value] if callable(value) else values.items(value, f"{what}: a polygon"), what)])


def read_circle(value: Any, what: str) -> tuple[complex, float]:
    """Return the centre and the radius."""
    x, y, radius = values.numbers(value, f"{what}: circle", "[x, y, radius]", [3])
    if not radius > 1e-12 * max(abs(x), abs(y)):
        raise InputError(f"{what}: the circle round {spot(complex(x, y))} needs a positive radius, got {radius:g}")
    return complex(x, y), radius


def read_lines(kind: str, value: Any, what: str) -> tuple[Floats, Floats]:
    """Return the lines in x and in y of a `rectangle` or a `grid`."""
    if kind == "grid":
        lines = table(value, f"{what}: grid", ("x", "y"))
        return values.rising(lines.get("x"), f"{what}: grid.x"), values.rising(lines.get("y"), f"{what}: grid.y")
    box = values.numbers(value, f"{what}: rectangle", "[xmin, ymin, xmax, ymax]", [4])
    if not (box[:2] < box[2:]).all():
        raise InputError(
            f"{what}: the rectangle {box.tolist()} has no area; "
            "give [xmin, ymin, xmax, ymax] with xmin < xmax and ymin < ymax"
        )
    return box[::2], box[1::2]


def read_path(value: Any, what: str) -> Curves:
    """Return the open line through a list of vertices and curves, or along a shapely LineString."""
    if getattr(value, "geom_type", None) == "LineString":
        value = np.array(value.coords)[:, :2]
    path = _path([value] if callable(value) else values.items(value, what), what, closed=False)
    if not len(path):
        raise InputError(f"{what} has no length; give two or more different points, [[x, y], [x, y]]")
    return path


def _from_geometry(geometry: Any, what: str) -> Shape:
    import shapely

    if isinstance(geometry, str):
        try:
            with np.errstate(invalid="ignore"):
                geometry = shapely.from_wkt(geometry)
        except (shapely.errors.ShapelyError, NotImplementedError) as error:
            raise InputError(f"{what}: cannot read the WKT ({error}); write 'POLYGON ((0 0, 1 0, 0 1, 0 0))'") from None
    parts = shapely.get_parts(geometry)
    if geometry.is_empty or any(part.geom_type != "Polygon" for part in parts):
        empty = "empty " * geometry.is_empty
        raise InputError(f"{what}: the {empty}{geometry.geom_type} has no area; give a Polygon or a MultiPolygon")
    parts = parts[~shapely.is_empty(parts)]
    shells = [_ring(list(shapely.get_coordinates(part.exterior)), what) for part in parts]
    holes = [_ring(list(shapely.get_coordinates(ring)), what) for part in parts for ring in part.interiors]
    _refuse_invalid(shapely.MultiPolygon(list(parts)), what)
    return Shape(shells, holes)


def _ring(items: list[Any], what: str) -> Curves:
    ring = _path(items, what, closed=True)
    if len(ring) < 3 and not ring.curved.any():
        raise InputError(f"{what}: the polygon has no area; give three or more different vertices")
    outline = _outline(ring)
    if outline.convex_hull.area <= 1e-14 * outline.length**2:
        raise InputError(f"{what}: the polygon has no area, as its vertices lie on one line from {spot(ring.start[0])}")
    _refuse_invalid(outline, what)
    return ring


def _refuse_invalid(geometry: Any, what: str) -> None:
    import shapely

    if not geometry.is_valid:
        reason, _, place = shapely.is_valid_reason(geometry).rstrip("]").partition("[")
        where = f" at {spot(complex(*map(float, place.split()[:2])))}" if place else ""
        raise InputError(
            f"{what}: the outline is not valid: {reason.lower()}{where}; "
            "list the vertices in order, keep holes inside, and let no two edges cross or touch"
        )


def _path(items: list[Any], what: str, closed: bool) -> Curves:
    """Link vertices and parametric curves by straight lines, or by arcs where a vertex has a bulge."""
    stops: list[tuple[complex, complex, float, Curves | None]] = []
    for item in items:
        if callable(item):
            curve = _parametric(item, what)
            stops.append((curve.start[0], curve.end[-1], 0.0, curve))
        else:
            x, y, *bulge = values.numbers(item, f"{what}: a vertex", "[x, y] or [x, y, bulge]", [2, 3])
            stops.append((complex(x, y), complex(x, y), sum(bulge), None))
    parts = [Curves.straight(*np.zeros((2, 0), complex))]
    known = [[first] if curve is None else curve.start for first, _, _, curve in stops]
    same = 1e-12 * extent(np.concatenate(known)) if stops else 0.0
    for k, (_, start, bulge_, inner) in enumerate(stops):
        parts += [] if inner is None else [inner]
        end = stops[(k + 1) % len(stops)][0]
        if (closed or k + 1 < len(stops)) and abs(end - start) > same:
            parts.append(_arc(start, end, 4 * np.arctan(bulge_)))
    return Curves.chain(parts)


def _arc(start: complex, end: complex, angle: float) -> Curves:
    """Return an arc in parts of at most a quarter turn, or a straight line."""
    if abs(angle) < 1e-14:
        return Curves.straight(np.array([start]), np.array([end]))
    count = int(np.ceil(abs(angle) / (np.pi / 2) * (1 - 1e-6)))
    u = np.arange(count) / count
    points = np.r_[start + (end - start) * np.expm1(1j * angle * u) / np.expm1(1j * angle), end]
    return Curves(points[:-1], points[1:], arc_series(np.diff(points), np.full(count, angle / count)))


def _parametric(function: Callable[[Floats], Any], what: str) -> Curves:
    """Cut t -> (x, y), 0 <= t <= 1, into gentle parts, each fitted to round-off."""
    noise = 16 * EPS * abs(_traced(function, NODES, what)).max()
    pending, parts = [(0.0, 1.0)], []
    while pending:
        low, high = pending.pop()
        points = _traced(function, low * (1 - NODES) + high * NODES, what)
        part = Curves(points[:1], points[-1:], fit(points[None], noise))
        slopes = part.slopes(NODES)[0]
        turn = abs(np.angle(slopes[1:] * slopes[:-1].conj())).sum()
        if part.series.shape[1] < DEGREE - 6 and turn < 1.6 and abs(slopes).max() < 2.5 * abs(slopes).min():
            parts.append(part)
        elif high - low > 2**-18:
            pending += [((low + high) / 2, high), (low, (low + high) / 2)]
        else:
            raise InputError(
                f"{what}: the curve has a corner, a jump or no speed at t = {low:.4g}, {spot(points[0])}; "
                "give one function for each smooth part"
            )
    return Curves.chain(parts)


def _traced(function: Callable[[Floats], Any], t: Floats, what: str) -> Points:
    try:
        x, y = function(t)
        xy = np.stack(np.broadcast_arrays(x, y, t)[:2], axis=-1).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}: a curve must take an array t in [0, 1] and return (x, y); {error}") from error
    if not np.isfinite(xy).all():
        raise InputError(f"{what}: the curve is not finite at t = {t[~np.isfinite(xy).all(axis=1)][0]:.4g}")
    return as_points(xy)
