"""Going on from an earlier result."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpadapt._errors import InputError, InputWarning
from hpadapt._geometry.curves import NODES
from hpadapt._geometry.roots import Roots
from hpadapt._io.problem_tables import FUNCTION, tables_of
from hpadapt._mesh.layout import Layout
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._result import Result
from hpadapt._solvers.drivers import run_for
from hpadapt._solvers.method import Run
from hpadapt._solvers.passes import Passes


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
    """Return the time up to which an earlier run's saved times stand, if any do."""
    passes = _usable_passes(problem, start, settings) if isinstance(start, Result) else None
    return passes.verified if passes and passes.verified else None


def _usable_passes(problem: Problem, earlier: Result, settings: Settings) -> Passes | None:
    """Return the passes of a result in time, unless the run has to start from t = 0."""
    passes = earlier._run.passes
    if passes is None or problem.time is None or passes.error > settings.tol:
        return None
    if problem.time.end <= passes.verified:
        raise InputError(f"the result to resume is at t = {passes.verified:g}; give a later time.end")
    following = min(t for t in (*problem.time.save, problem.time.end) if t > passes.verified)
    for each in passes.pair:
        if each.time >= following or (each.field and each.field.degrees.max() > settings.max_degree):
            return None
    return passes


def _unchanged(problem: Problem, earlier: Result) -> bool:
    """Return whether a problem is known to be that of a result. Functions and geometries cannot be compared."""
    physics = _physics(tables_of(problem))
    return FUNCTION not in physics and "<shapely" not in physics and physics == _physics(earlier._run.tables)


def _physics(tables: dict[str, Any]) -> str:
    """Return, as text, the part of a problem that decides its solution."""
    kept = {key: table for key, table in tables.items() if key not in ("title", "quantities", "exact")}
    return json.dumps(kept | {"time": tables["time"].get("initial")}, sort_keys=True, default=float)


def resumed_run(problem: Problem, earlier: Result, settings: Settings, started: float) -> Run:
    """Return the computation that goes on from a result."""
    if problem.time is None or earlier.time is None:
        return run_for(problem, earlier.mesh, replace(settings, degree=None), started)
    run: Any = run_for(problem, Mesh(Layout.of(earlier.mesh._layout.roots)), settings, started)
    if passes := _usable_passes(problem, earlier, settings):
        run.resume(replace(passes, repeatable=passes.repeatable and _unchanged(problem, earlier)))
    elif earlier.time:
        warnings.warn(
            f"the result at t = {earlier.time:g} is not known to meet the tolerance, has passed a time that is now to "
            "be saved, or has degrees above max_degree. That cannot be undone; solving from t = 0 instead.",
            InputWarning,
            stacklevel=2,
        )
    return run
