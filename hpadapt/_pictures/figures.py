"""Choosing pictures, and putting them in figures and images. Images need no display and never touch pyplot."""

import io
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpadapt._checks import choice, listed
from hpadapt._errors import InputError
from hpadapt._pictures import charts, maps
from hpadapt._pictures.subject import Subject
from hpadapt._text import printable

_PICTURES: dict[str, Callable[..., None]] = {
    "solution": maps.solution,
    "mesh": maps.mesh,
    "zoom": maps.zoom,
    "convergence": charts.convergence,
    "spectrum": charts.spectrum,
}
_CHARTS = ("convergence", "spectrum")
_OPTIONS = {"field": "solution", "element": "spectrum"}
_PANEL = 4.8, 3.9  # inches
_DPI = 130
_SOLID = "a domain in three dimensions is not drawn. Write a .vtu file, and open it in ParaView."


def plot(given: Any, picture: str | None, ax: Axes | None, **options: Any) -> Axes | list[Axes]:
    """Draw one picture or all of them, and return the axes. A notebook would show a returned figure twice."""
    subject = Subject.of(given)
    options = {key: value for key, value in options.items() if value is not None}
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    if picture is None and ax is None:
        from matplotlib import pyplot

        return overview(subject, pyplot.figure, **options).axes
    name = [*subject.pictures, "mesh"][0] if picture is None else choice(picture, "the picture", _PICTURES)
    if name not in subject.pictures:
        if subject.dimension == 3 and name not in _CHARTS:
            raise InputError(_SOLID)
        raise InputError(f"there is no picture of the {name} here. Choose from {listed(subject.pictures)}.")
    for key in options:
        if _OPTIONS[key] != name:
            raise InputError(f"{key} belongs to the picture {_OPTIONS[key]!r}, not {name!r}. Leave it out.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    _PICTURES[name](ax, subject, **options)
    return ax


def worthwhile(subject: Subject) -> list[str]:
    """Return the pictures that have something to show."""
    return [name for name in subject.pictures if name != "zoom" or maps.has_zoom(subject)]


def overview(subject: Subject, new_figure: Callable[..., Figure] = Figure, **options: Any) -> Figure:
    """Return a figure of all the worthwhile pictures."""
    if not (names := worthwhile(subject)):
        raise InputError(_SOLID)
    rows = [names] if len(names) <= 3 else [names[:-2], names[-2:]]
    figure = new_figure(figsize=(_PANEL[0] * max(map(len, rows)), _PANEL[1] * len(rows)), layout="constrained")
    grid = figure.add_gridspec(len(rows))
    for k, row in enumerate(rows):
        for name, ax in zip(row, grid[k].subgridspec(1, len(row)).subplots(squeeze=False)[0], strict=True):
            _PICTURES[name](ax, subject, **{key: value for key, value in options.items() if _OPTIONS[key] == name})
    if subject.title:
        title = textwrap.shorten(printable(subject.title), 240, placeholder=" ...")
        figure.suptitle(textwrap.fill(title, 45 * max(map(len, rows))), parse_math=False, usetex=False, size="x-large")
    return figure


def single(subject: Subject, name: str) -> Figure:
    """Return a figure of one picture."""
    figure = Figure(figsize=_PANEL, layout="constrained")
    _PICTURES[name](figure.subplots(), subject)
    return figure


def rendered(figure: Figure, kind: str, dpi: int = _DPI) -> bytes:
    """Return a figure as the content of a "png" or "svg" file."""
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # one warning for each letter of a title
        figure.savefig(content, format=kind, dpi=dpi, bbox_inches="tight", facecolor="white")
    return content.getvalue()
