"""Stopping before a solve that would not fit in memory."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from hpadapt._arrays import Ints
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.elements import separable
from hpadapt._solvers.method import Stop

_ALWAYS_FITS = 2e8


def check_memory(degrees: Ints, form: Coefficients | None) -> None:
    """Raise `Stop` if a solve with these degrees needs more than is free. `form` is that of a similar mesh."""
    require_memory(bytes_needed(degrees, form))


def require_memory(needed: float, purpose: str = "the next solve", remedy: str = "") -> None:
    """Raise `Stop` unless so many bytes are free."""
    if needed > _ALWAYS_FITS and needed > (free := available()):
        shortage = f"{purpose} needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free"
        raise Stop("limit", f"{shortage}; {remedy}" if remedy else shortage)


def bytes_needed(degrees: Ints, form: Coefficients | None) -> float:
    """Estimate the peak memory of one step: the skeleton's matrices and factors, dense elements, and series."""
    parts, dense = (form.equation.components, 1 - separable(form).mean()) if form else (1, 0.0)
    skeleton = float(((2.0 * parts * degrees.sum(axis=1)) ** 2).sum())
    elements = float(((parts * (degrees + 1.0).prod(axis=1)) ** 2).sum())
    series = len(degrees) * parts * (degrees.max() + 4.0) ** 2
    return skeleton * (40 + 5 * np.log2(len(degrees) + 1)) + 24 * dense * elements + 100 * series + 3000 * len(degrees)


def available() -> float:
    """Return the free memory in bytes, within the limits of the process and of its container."""
    import psutil

    free = [float(psutil.virtual_memory().available)]
    with suppress(OSError, ValueError):
        group = Path("/sys/fs/cgroup")
        free.append(int((group / "memory.max").read_text()) - psutil.Process().memory_info().rss)
    with suppress(AttributeError):
        limit = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if limit > 0:
            free.append(limit - psutil.Process().memory_info().vms)
    return min(free)
