"""Pictures over the domain: the solution, and the mesh coloured by degree."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from hpadapt._arrays import Floats, Ints
from hpadapt._checks import listed, shown
from hpadapt._discretization.elastic import STRESSES
from hpadapt._errors import InputError
from hpadapt._pictures.sampling import Tiles
from hpadapt._pictures.subject import Subject

ACCENT = "#d6336c"

_DERIVATIVES = ("gradient", "contact_force", *STRESSES)  # these may be infinite at a point
_MOST_VECTOR_CELLS = 3000  # more would make a vector file slow to open
_ZOOM_CELLS = 12  # how many of the finest cells fit from the middle of the zoom to its edge


def solution(ax: Axes, subject: Subject, field: str | None = None) -> None:
    """Draw a field of the `.vtu` file, by default u, or the stress of a solid. Of a vector, draw the length."""
    surface = subject.surface
    name = ("mises" if "mises" in surface.arrays else "u") if field is None else field
    if name not in list(surface.arrays):
        raise InputError(f"there is no field {shown(name)} to draw. The fields are {listed(surface.arrays)}.")
    values = surface.arrays[name]
    if values.ndim > 1:
        values, name = (values[:, 0], name) if subject.dimension == 1 else (np.linalg.norm(values, axis=1), f"|{name}|")
    ax.set_title(name if subject.time is None else f"{name} at t = {subject.time:.6g}", parse_math=False)
    pieces = surface.pieces[np.isfinite(values[surface.pieces]).all(axis=1)]
    if subject.dimension == 1:
        order = pieces[np.argsort(surface.points[pieces, 0].sum(axis=1), kind="stable")].ravel()
        ax.plot(surface.points[order, 0], values[order])
        ax.set_xlabel("x")
        ax.grid(alpha=0.3)
    else:
        _shade(ax, surface.points, pieces, values, spiky=name.strip("|") in _DERIVATIVES)


def _shade(ax: Axes, points: Floats, pieces: Ints, values: Floats, spiky: bool) -> None:
    low, high = _range(values[pieces])
    if spiky:
        low, high = _without_spikes(points[pieces], values[pieces].mean(axis=1), low, high)
    triangles, values = Triangulation(points[:, 0], points[:, 1], pieces), np.nan_to_num(values)
    colours = ax.tripcolor(triangles, values, shading="gouraud", vmin=low, vmax=high, rasterized=True)
    levels = np.linspace(low, high, 13)[:-1] + (high - low) / 24
    if np.ptp(values[pieces]) > (high - low) / 2:
        ax.tricontour(triangles, values, levels, colors="white", linewidths=0.4, alpha=0.5, linestyles="solid")
    _frame_plane(ax, points.min(axis=0), points.max(axis=0))
    below, above = values[pieces].min() < low, values[pieces].max() > high
    _colour_bar(ax, colours, extend=("neither", "min", "max", "both")[below + 2 * above])


def _range(values: Floats) -> tuple[float, float]:
    """Return the ends of the colour scale, which must not magnify the round-off in a constant."""
    low, high = float(values.min()), float(values.max())
    margin = 0.0 if high - low > 1e-12 * abs(high) else 0.1 * abs(high) or 1.0
    return low - margin, high + margin


def _without_spikes(corners: Floats, means: Floats, low: float, high: float) -> tuple[float, float]:
    """Narrow the colour scale if a singular corner would take most of it. `corners` has shape (piece, 3, 2)."""
    order = np.argsort(means)
    area = np.cumsum(abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))[order])
    first, last = means[order[np.searchsorted(area, area[-1] * np.array([2e-4, 1 - 2e-4]))]].tolist()
    span = last - first
    return first if first - low > span > 0 else low, last if high - last > span > 0 else high


def mesh(ax: Axes, subject: Subject) -> None:
    """Draw the cells in the colours of their degrees."""
    tiles = subject.tiles()
    ax.set_title(f"{len(tiles.degrees)} element{'s' * (len(tiles.degrees) > 1)}")
    _cells(ax, subject, tiles, tiles.outlines.min(axis=(0, 1)), tiles.outlines.max(axis=(0, 1)))
    if has_zoom(subject) and subject.dimension == 2:
        ax.plot(
            *subject.mesh.centers[subject.finest], "o", color=ACCENT, markersize=11, fillstyle="none", clip_on=False
        )


def has_zoom(subject: Subject) -> bool:
    """Tell whether the finest cells are too small to see in the whole mesh."""
    centers, sizes = subject.mesh.centers, subject.mesh.sizes
    return bool(4 * _reach(subject) < max(np.ptp(centers, axis=0).max(), sizes.max()))


def _reach(subject: Subject) -> float:
    return _ZOOM_CELLS * float(np.exp(np.log(subject.mesh.sizes[subject.finest]).mean()))


def zoom(ax: Axes, subject: Subject) -> None:
    """Draw the mesh round its finest cell, in coordinates measured from there."""
    tiles = subject.tiles(about=subject.finest)
    own = tiles.outlines[subject.finest]
    corner = own[np.hypot(*own.T).argmin()] if subject.dimension == 2 else own[abs(own[:, 0]).argmin()]
    # Inside a root, positions are good only to round-off.
    reach = max(
        min(_reach(subject), np.ptp(tiles.outlines[..., 0]) / 2), 1e-13 * abs(corner[: subject.dimension]).max()
    )
    unit = 10 ** np.floor(np.log10(reach))
    near = Tiles((tiles.halves - corner) / unit, (tiles.outlines - corner) / unit, tiles.degrees, tiles.origin + corner)
    low, high = near.outlines.min(axis=(0, 1)), near.outlines.max(axis=(0, 1))
    _cells(ax, subject, near, np.maximum(low, -reach / unit), np.minimum(high, reach / unit))
    place = [at if abs(at) > 1e-9 * np.ptp(tiles.outlines) else 0 for at in near.origin[: subject.dimension]]
    ax.set_title(f"zoom on ({listed(f'{at:.4g}' for at in place)})")
    ax.set_xlabel(f"distance from there, in units of {unit:.0e}")
    if subject.dimension == 2:
        ax.set_ylabel("")


def _cells(ax: Axes, subject: Subject, tiles: Tiles, low: Floats, high: Floats) -> None:
    """Draw the tiles that reach into a window."""
    first, last = tiles.outlines.min(axis=1), tiles.outlines.max(axis=1)
    seen = np.flatnonzero(((last >= low) & (first <= high))[:, : subject.dimension].all(axis=1))
    scale = _degree_scale(tiles.degrees)
    width = float(np.clip(12 / np.sqrt(len(seen)), 0.15, 0.6))
    if subject.dimension == 1:
        left, right = (ends[seen, 0].clip(2 * low[0] - high[0], 2 * high[0] - low[0]) for ends in (first, last))
        degrees = tiles.degrees[seen, 0]
        ax.bar(left, degrees, right - left, align="edge", color=scale.to_rgba(degrees), edgecolor="0.15", lw=width)
        ax.set(xlim=(low[0], high[0]), xlabel="x", ylabel="degree")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        return
    many = len(seen) > _MOST_VECTOR_CELLS
    halves = _clipped(tiles.halves[seen].reshape(-1, *tiles.halves.shape[2:]), low, high)
    colours = scale.to_rgba(tiles.degrees[seen, : tiles.halves.shape[1]].ravel())
    ax.add_collection(PolyCollection(halves, facecolors=colours, edgecolors="face", lw=0.3, rasterized=many))
    ax.add_collection(
        LineCollection(_clipped(tiles.outlines[seen], low, high), colors="0.15", lw=width, rasterized=many)
    )
    _frame_plane(ax, low, high)
    _colour_bar(ax, scale, label="degree", ticks=MaxNLocator(integer=True, min_n_ticks=1)).minorticks_off()


def _clipped(polygons: Floats, low: Floats, high: Floats) -> list[Floats]:
    """Cut down polygons, shape (polygon, point, 2), that reach so far beyond a window that the renderer overflows."""
    margin, result = (high - low).max(), list(polygons)
    for k in np.flatnonzero(abs(polygons - low).max(axis=(1, 2)) > 100 * margin):
        import shapely

        inside = shapely.clip_by_rect(shapely.Polygon(polygons[k]), *(low - margin), *(high + margin))
        result[k] = shapely.get_coordinates(inside)
    return result


def _degree_scale(degrees: Ints) -> ScalarMappable:
    edges = np.arange(degrees.min(), degrees.max() + 2) - 0.5
    spread = min(0.4, 0.1 * (len(edges) - 1))  # the dark ends would hide the outlines
    colours = ListedColormap(colormaps["Spectral_r"](np.linspace(0.5 - spread, 0.5 + spread, max(len(edges) - 1, 2))))
    return ScalarMappable(BoundaryNorm(edges, colours.N), colours)


def _frame_plane(ax: Axes, low: Floats, high: Floats) -> None:
    extent = high - low
    aspect = "equal" if extent.max() < 20 * extent.min() else "auto"  # or a thin domain would be a line
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=aspect, xlabel="x", ylabel="y")
    ax.locator_params(nbins=5)
    ax.spines[:].set_color("0.8")


def _colour_bar(ax: Axes, colours: Any, **options: Any) -> Any:
    return ax.figure.colorbar(colours, cax=ax.inset_axes((1.04, 0, 0.045, 1)), **options)
