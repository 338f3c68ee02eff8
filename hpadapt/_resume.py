"""Going on from an earlier result."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpadapt._errors import InputError
from hpadapt._geometry.curves import NODES
from hpadapt._geometry.roots import Roots
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._result import Result
from hpadapt._solvers.drivers import run_for
from hpadapt._solvers.loop import Run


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


def resumed_run(problem: Problem, earlier: Result, settings: Settings, started: float) -> Run:
    """Return the computation that goes on from a result."""
    return run_for(problem, earlier.mesh, replace(settings, degree=None), started)
