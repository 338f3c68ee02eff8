"""The entry points `solve`, `adapt` and `load`."""

import warnings
from collections.abc import Iterator
from os import PathLike
from typing import Any

from hpadapt._computation import Computation, last_result
from hpadapt._errors import AccuracyWarning
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._result import Details, Result
from hpadapt._strategies.step import Step


def solve(problem: Problem, mesh: Mesh | Result, **settings: Any) -> Result:
    """Refine `mesh` until the solution of `problem` meets the tolerance. Warn if it does not.

    An earlier result in place of the mesh is resumed: from its cells and degrees, or from its solution and time.

    The settings are `tol`, `atol`, `goal`, `degree`, `max_degree`, `max_unknowns`, `max_steps`, `max_seconds`,
    `marking`, `decision`, `estimator`, `alpha`, `quadrature`, `coupling` and `method`.
    """
    result = last_result(Computation(problem, mesh, Settings.checked(**settings)).steps())
    _warn_if_missed(result)
    return result


def adapt(problem: Problem, mesh: Mesh | Result, **settings: Any) -> Iterator[Step]:
    """Yield each step of `solve`. The last one holds the `result`."""

    def warned(steps: Iterator[Step]) -> Iterator[Step]:
        for step in steps:
            if step.result:
                _warn_if_missed(step.result)
            yield step

    return warned(Computation(problem, mesh, Settings.checked(**settings)).steps())


def load(path: str | PathLike[str]) -> Result:
    """Return the result that `write` stored in an `.npz` file."""
    from hpadapt._io.restart import read_restart

    attributes, details = read_restart(path)
    return Result(**attributes, _run=Details(**details))


def _warn_if_missed(result: Result) -> None:
    if result.status != "converged":
        text = f"the tolerance is not reached (error about {result.error_estimate:.2g}): {result.message}"
        warnings.warn(text, AccuracyWarning, stacklevel=3)
