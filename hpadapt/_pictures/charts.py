"""Pictures of figures: the convergence of a run, and an element's spectrum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, LogFormatter, MaxNLocator

from hpadapt._checks import listed, whole
from hpadapt._pictures.maps import ACCENT
from hpadapt._pictures.subject import Subject


def convergence(ax: Axes, subject: Subject) -> None:
    """Draw the error against the unknowns, on a scale that makes the expected rate a straight line; or against time."""
    history, timed = subject.history, subject.time is not None
    errors = np.array([record.error_estimate for record in history], dtype=float)
    along = np.array([record.time if timed else record.unknowns for record in history], dtype=float)
    shown = np.isfinite(errors) & (errors > 0)
    ax.plot(along[shown], errors[shown], "-" if len(along) > 60 else "o-", markersize=4, label="estimate")
    if subject.tol is not None:
        ax.axhline(subject.tol, color=ACCENT, linestyle="--", linewidth=1, label="tolerance")
    ax.set(yscale="log", ylabel="relative error", title="convergence", xlabel="time" if timed else "unknowns")
    if not timed and not subject.simplicial:
        _root_scale(ax, subject.dimension + 1, along.max())
    elif not timed and along.min() > 0:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(LogFormatter())
        ax.xaxis.set_minor_formatter(LogFormatter())
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)


def _root_scale(ax: Axes, root: int, most: float) -> None:
    """With corner singularities, the error falls as exp(-b*N**(1/3)) in the plane and exp(-b*N**(1/2)) on a line."""
    ax.set_xscale(
        "function", functions=(lambda n: np.sign(n) * abs(n) ** (1 / root), lambda r: r * abs(r) ** (root - 1))
    )
    ticks = (np.linspace(0, 1, 6) ** root * most).tolist()
    ax.xaxis.set_major_locator(FixedLocator(sorted({round(float(f"{tick:.1g}")) for tick in ticks})))
    ax.set(xlim=(0, 1.1 * most + 1), xlabel=f"unknowns, on a {'square' if root == 2 else 'cube'}-root scale")


def spectrum(ax: Axes, subject: Subject, element: int | None = None) -> None:
    """Draw the bands of an element, by default the one with the largest error."""
    assert subject.spectra is not None
    last = len(subject.spectra) - 1
    element = int(subject.frame.indicators.argmax()) if element is None else whole(element, "element", 0, last)
    spectra, degrees = subject.spectra[element], subject.mesh.degrees[element]
    floor = 1e-14 * np.nan_to_num(spectra).max()
    for d, (bands, degree) in enumerate(zip(spectra, degrees, strict=True)):
        m = np.flatnonzero(np.nan_to_num(bands[: degree + 3]) > floor)
        colour, marker, own = f"C{d}", "os"[d], m[m <= degree]
        ax.plot(m, bands[m], marker, linestyle=":", color=colour, markerfacecolor="white")
        label = f"direction {d + 1}, " * (len(degrees) > 1) + f"degree {degree}"
        ax.plot(own, bands[own], marker, linestyle="-", color=colour, label=label)
    ax.plot([], [], "o:", color="0.4", markerfacecolor="white", label="from the residual")
    place = listed(f"{at:.3g}" for at in subject.mesh.centers[element])
    ax.set(xlabel="degree of the band", ylabel="relative size", title=f"spectrum of element {element} at ({place})")
    ax.set_yscale("log" if floor > 0 else "linear")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
