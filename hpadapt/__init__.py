"""hp-adaptive spectral elements on nonconforming quadrilateral meshes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpadapt._api import adapt, load, solve
    from hpadapt._errors import AccuracyWarning, InputError, InputWarning
    from hpadapt._io.mesh_reader import read_mesh
    from hpadapt._mesh.mesh import Mesh
    from hpadapt._problems.conditions import Dirichlet, Displacement, Neumann, Pressure, Robin, Traction
    from hpadapt._problems.problem import Problem, Region
    from hpadapt._result import Result, plot
    from hpadapt._strategies.step import Refinement, Step
    from hpadapt._sweep.run import sweep

__all__ = [
    "AccuracyWarning",
    "Dirichlet",
    "Displacement",
    "InputError",
    "InputWarning",
    "Mesh",
    "Neumann",
    "Pressure",
    "Problem",
    "Refinement",
    "Region",
    "Result",
    "Robin",
    "Step",
    "Traction",
    "adapt",
    "load",
    "plot",
    "read_mesh",
    "solve",
    "sweep",
]

# Names load on first use, so that `hpadapt --help` does not wait for SciPy.
_HOMES = {
    "_api": "adapt load solve",
    "_errors": "AccuracyWarning InputError InputWarning",
    "_io.mesh_reader": "read_mesh",
    "_mesh.mesh": "Mesh",
    "_problems.conditions": "Dirichlet Displacement Neumann Pressure Robin Traction",
    "_problems.problem": "Problem Region",
    "_result": "Result plot",
    "_strategies.step": "Refinement Step",
    "_sweep.run": "sweep",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"hpadapt.{home}"), name)
    raise AttributeError(f"module 'hpadapt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
