"""Going on from an earlier result."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpadapt._errors import AccuracyWarning, InputError, InputWarning
from hpadapt._geometry.curves import NODES
from hpadapt._geometry.roots import Roots
from hpadapt._mesh.layout import Layout
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._result import Result
from hpadapt._solvers.drivers import run_for
from hpadapt._solvers.method import Run


def transferred(earlier: Result, mesh: Mesh, path: Path) -> Result:
    """Return a result that was read from `path`, with its cells cut from `mesh` and under the names of that."""
    layout, roots = earlier.mesh._layout, mesh._layout.roots
    if not _same(layout.roots, roots):
        raise InputError(
            f"{path} was made for another domain or another starting mesh: it has {_described(layout.roots)}, and the "
            f"problem has {_described(roots)}. Resume with the problem that made it, or leave out --resume."
        )
    renamed = replace(layout, roots=roots, origin=layout.root, boundaries=roots.boundaries, regions=roots.regions)
    return replace(earlier, mesh=Mesh(renamed, earlier.mesh._degrees))


def _same(first: Roots, second: Roots) -> bool:
    if (len(first), first.dimension, first.axisymmetric) != (len(second), second.dimension, second.axisymmetric):
        return False
    points = [roots.curves(np.arange(4 * len(roots))).sample(NODES[::4]) for roots in (first, second)]
    touching = [sorted(map(sorted, roots.contacts.numbers.tolist())) for roots in (first, second)]
    return bool(abs(points[0] - points[1]).max() <= 100 * first.tolerance) and touching[0] == touching[1]


def _described(roots: Roots) -> str:
    low, high = roots.corners.min(axis=(0, 1, 2)), roots.corners.max(axis=(0, 1, 2))
    spans = " and ".join(f"{'xy'[d]} from {low[d]:.6g} to {high[d]:.6g}" for d in range(roots.dimension))
    return f"{len(roots)} {'axisymmetric ' * roots.axisymmetric}cells with corners at {spans}"


def resumed_time(problem: Problem, start: Mesh | Result, settings: Settings) -> float | None:
    """Return the time from which a run goes on, if it does not start at the beginning."""
    if not isinstance(start, Result) or start.time is None or problem.time is None:
        return None
    unverified_end = start.time == problem.time.end and start.status != "converged"
    return None if _carried_error(start) > settings.tol or unverified_end or start.time == 0 else start.time


def _carried_error(earlier: Result) -> float:
    """Between saved times a mesh serves only the next one, so much of the present error would have faded by then."""
    span = earlier._run.tables["time"]
    saved = earlier.time in (*span.get("save", ()), span["end"])
    return earlier.error_estimate if saved else min(earlier.error_estimate, earlier._run.tol)


def resumed_run(problem: Problem, earlier: Result, settings: Settings, started: float) -> Run:
    """Return the computation that goes on from a result."""
    if problem.time is None or earlier.time is None:
        return run_for(problem, earlier.mesh, replace(settings, degree=None), started)
    run: Any = run_for(problem, Mesh(Layout.of(earlier.mesh._layout.roots)), settings, started)
    if resumed_time(problem, earlier, settings) is not None:
        run.resume(replace(earlier.solution._field, layout=earlier.mesh._layout), earlier.time, _carried_error(earlier))
        if earlier.status != "converged":
            message = f"the resumed run had not ended, so its error up to t = {earlier.time:g} is not verified."
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    elif earlier.time:
        warnings.warn(
            f"the result at t = {earlier.time:g} is not known to meet the tolerance, and its error cannot be undone; "
            "solving from t = 0 instead.",
            InputWarning,
            stacklevel=2,
        )
    return run
