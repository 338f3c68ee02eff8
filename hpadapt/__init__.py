"""hp-adaptive spectral elements on nonconforming quadrilateral meshes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpadapt._api import Result, adapt, solve
    from hpadapt._errors import AccuracyWarning, InputError, InputWarning
    from hpadapt._io.mesh_reader import read_mesh
    from hpadapt._mesh.mesh import Mesh
    from hpadapt._problems.conditions import Dirichlet, Neumann, Robin
    from hpadapt._problems.problem import Problem, Region
    from hpadapt._strategies.step import Refinement, Step

__all__ = [
    "AccuracyWarning",
    "Dirichlet",
    "InputError",
    "InputWarning",
    "Mesh",
    "Neumann",
    "Problem",
    "Refinement",
    "Region",
    "Result",
    "Robin",
    "Step",
    "adapt",
    "read_mesh",
    "solve",
]

# Names load on first use, so that `hpadapt --help` does not wait for SciPy.
_HOMES = {
    "_api": "Result adapt solve",
    "_errors": "AccuracyWarning InputError InputWarning",
    "_io.mesh_reader": "read_mesh",
    "_mesh.mesh": "Mesh",
    "_problems.conditions": "Dirichlet Neumann Robin",
    "_problems.problem": "Problem Region",
    "_strategies.step": "Refinement Step",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"hpadapt.{home}"), name)
    raise AttributeError(f"module 'hpadapt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
