"""Root cells from the description of a domain."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._checks import table
from hpadapt._errors import InputError
from hpadapt._geometry import grids, shapes, values
from hpadapt._geometry.blocks import join_blocks
from hpadapt._geometry.curves import NODES
from hpadapt._geometry.drawing import Features
from hpadapt._geometry.generate import generate
from hpadapt._geometry.imported import snapped
from hpadapt._geometry.plane import as_points, spot
from hpadapt._geometry.roots import Roots

Reader = Callable[[Any], Roots]
Zones = Sequence[tuple[str, Any]]

_KINDS = ("interval", *shapes.KINDS, "file")
_OPTIONS = ("cells", "holes", "cracks", "snap")


def build_domain(domain: Mapping[str, Any], *, shapes: Zones = (), read: Reader | None = None) -> Roots:
    """Return the roots of a `[domain]` table whose numbers are evaluated. A key that is None counts as absent.

    `shapes` are (region name, shape) pairs that the mesh follows, and `read` reads the value of a `file` key.
    """
    entries = table(domain, "domain", (*_KINDS, "block", *_OPTIONS, "axisymmetric"))
    features = _features(entries, "domain")
    if values.one_of(entries, (*_KINDS, "block"), "domain") == "block":
        roots = _blocks(entries, features, shapes, read)
    else:
        roots = _block(entries, "domain", features, shapes, read)
    _refuse_unused(roots, features)
    for name, _ in shapes:
        if not roots.regions[name].any():
            raise InputError(f"the shape of region {name!r} lies outside the domain; move it inside")
    return _revolved(roots) if entries.get("axisymmetric") else roots


def _blocks(entries: Mapping[str, Any], shared: Features, zones: Zones, read: Reader | None) -> Roots:
    _refuse_keys(entries, ("cells", "snap"), "domain", "belongs to a single block, so move it there")
    blocks, degrees, cracks = [], [], {name for name, _ in shared.cracks}
    for k, item in enumerate(values.items(entries["block"], "domain.block")):
        what = f"block {k + 1}"
        block = table(item, what, (*_KINDS, *_OPTIONS, "degree", "name"))
        own = _features(block, what, prefix=f"block{k + 1}_")
        roots = _block(block, what, own + shared, zones, read)
        _refuse_unused(roots, own)
        if "name" in block:
            roots = replace(roots, regions={**roots.regions, str(block["name"]): np.ones(len(roots), bool)}, patch=None)
        blocks.append(roots)
        degrees.append(block.get("degree"))
        cracks |= {name for name, _ in own.cracks}
    return join_blocks(blocks, degrees, cracks)


def _block(entries: Mapping[str, Any], what: str, features: Features, zones: Zones, read: Reader | None) -> Roots:
    kind = values.one_of(entries, _KINDS, what)
    if kind != "file":
        _refuse_keys(entries, ("snap",), what, "is for mesh files; draw an arc with `circle` or a vertex's bulge")
    if features and kind in ("interval", "file"):
        raise InputError(f"{what}: holes and cracks need a 2D shape, not `{kind}`; draw the domain with them instead")
    if kind == "interval":
        return _interval(entries, what, zones)
    regions = [(name, shapes.read_shape(shape, f"region {name!r}")) for name, shape in zones]
    if kind == "file":
        return _with_regions(_from_file(entries, what, read), regions)
    if kind == "grid":
        _refuse_keys(entries, ("cells",), what, "does not go with `grid`; add grid lines instead")
    cells = values.cell_counts(entries.get("cells", 2 if kind == "rectangle" else 1), 2)
    return generate(kind, entries[kind], what, cells, features + Features(regions=regions))


def _features(entries: Mapping[str, Any], what: str, prefix: str = "") -> Features:
    holes, cracks = [], []
    for k, hole in enumerate(values.items(entries.get("holes", ()), f"{what}: holes")):
        name = (hole.get("name") if isinstance(hole, Mapping) else None) or f"{prefix}hole{k + 1}"
        holes.append((str(name), shapes.read_shape(hole, f"{what}: hole {k + 1}")))
    for k, crack in enumerate(values.items(entries.get("cracks", ()), f"{what}: cracks")):
        cracks.append((f"{prefix}crack{k + 1}", shapes.read_path(crack, f"{what}: crack {k + 1}")))
    return Features(holes, cracks)


def _interval(entries: Mapping[str, Any], what: str, zones: Zones) -> Roots:
    a, b = _ends(entries["interval"], what)
    spans = [
        (name, _ends(table(shape, f"in 1D, region {name!r}", ("interval",)).get("interval"), f"region {name!r}"))
        for name, shape in zones
    ]
    fixed = np.concatenate([[a, b], *(ends for _, ends in spans)]).clip(a, b)
    x = grids.lines_through(fixed, values.cell_counts(entries.get("cells", 2), 1)[0], 1e-12 * (b - a))
    middles = (x[1:] + x[:-1]) / 2
    regions: dict[str, Any] = {}
    for name, (low, high) in spans:
        regions[name] = regions.get(name, False) | (low < middles) & (middles < high)
    return replace(grids.strips(x), regions=regions)


def _ends(value: Any, what: str) -> Floats:
    return values.rising(values.numbers(value, f"{what}: interval", "[a, b]", [2]), f"{what}: interval")


def _from_file(entries: Mapping[str, Any], what: str, read: Reader | None) -> Roots:
    _refuse_keys(entries, ("cells",), what, "does not go with `file`, which brings its own; remove it")
    if read is None:
        raise InputError(f"{what}: a mesh file cannot be read here; use `hpadapt.read_mesh`")
    roots = read(entries["file"])
    for item in values.items(entries.get("snap", ()), f"{what}: snap"):
        snap = table(item, f"{what}: snap", ("name", "circle"))
        if len(snap) < 2:
            raise InputError(f"{what}: a snap needs both the `name` of a group and `circle = [x, y, radius]`")
        roots = snapped(roots, str(snap["name"]), *shapes.read_circle(snap["circle"], f"{what}: snap"))
    return roots


def _with_regions(roots: Roots, regions: Sequence[tuple[str, shapes.Shape]]) -> Roots:
    """Name the cells of a file that lie in shapes, which must not cut through any of them."""
    names, grid = dict(roots.regions), np.linspace(0.01, 0.99, 5)
    for name, shape in regions:
        points = roots.sample(np.arange(len(roots)), grid, grid)
        inside = shape.contains(points).reshape(len(roots), -1)
        if (cut := inside.any(axis=1) & ~inside.all(axis=1)).any():
            raise InputError(
                f"the shape of region {name!r} cuts through the file's cell at {spot(points[cut][0, 2, 2])}; "
                "select a group of the file by name, or `snap` the mesh onto the shape"
            )
        names[name] = names.get(name, False) | np.all(inside, axis=1)
    return replace(roots, regions=names, patch=None) if regions else roots


def _refuse_keys(entries: Mapping[str, Any], keys: Sequence[str], what: str, reason: str) -> None:
    for key in keys:
        if key in entries and not (isinstance(entries[key], list) and not entries[key]):
            raise InputError(f"{what}: `{key}` {reason}")


def _refuse_unused(roots: Roots, features: Features) -> None:
    for name, hole in features.holes:
        if name not in roots.boundaries:
            raise InputError(
                f"the hole through {spot(hole.shells[0].start[0])} lies outside the domain; move it inside"
            )
    for name, crack in features.cracks:
        if name not in roots.boundaries or not roots.boundaries[name].any():
            raise InputError(f"the crack from {spot(crack.start[0])} lies outside the domain; move it inside")


def _revolved(roots: Roots) -> Roots:
    points = np.r_[roots.curves(np.flatnonzero(roots.curved)).sample(NODES).ravel(), as_points(roots.corners).ravel()]
    innermost = points[points.real.argmin()]
    if innermost.real < -roots.tolerance:
        place = spot(innermost) if roots.dimension == 2 else f"{innermost.real:g}"
        raise InputError(f"the radius x is negative at {place}; an axisymmetric domain must lie in x >= 0")
    return replace(roots, axisymmetric=True)
