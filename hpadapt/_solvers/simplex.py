"""The simplex method's entry: what it refuses, and the run that it makes of the rest."""

from importlib.util import find_spec

from hpadapt._errors import InputError
from hpadapt._mesh.mesh import Mesh
from hpadapt._mesh.simplices.cells import Cells
from hpadapt._mesh.simplices.mesh import SimplexMesh
from hpadapt._problems.expression import depends
from hpadapt._problems.material import expressions_in
from hpadapt._problems.problem import Problem
from hpadapt._problems.quantities import PointValue
from hpadapt._problems.settings import Settings
from hpadapt._simplex.binding import Binding, bind_simplices
from hpadapt._solvers.loop import Loop
from hpadapt._solvers.method import Run

_HIGHEST = {2: 4, 3: 2}  # the degree, by dimension


def simplex_run(problem: Problem, mesh: Mesh, settings: Settings, started: float) -> Run:
    """Return the computation that solves a problem on triangles or tetrahedra."""
    if not (find_spec("skfem") and find_spec("pyamg")):
        raise InputError('method = "simplex" needs scikit-fem and pyamg; run `pip install "hpadapt[simplex]"`')
    from hpadapt._simplex.equation import Equation
    from hpadapt._simplex.solution import point_of
    from hpadapt._solvers.bisection import Bisection

    _refuse(_unsupported_keys(problem, mesh, settings))
    binding = bind_simplices(problem, mesh)
    _refuse(_unsupported_data(binding))
    for quantity in problem.quantities.values():
        if isinstance(quantity, PointValue):
            point_of(quantity, Cells(binding.forest))
    degree = _degree(binding.forest.start.dimension, mesh, settings)
    return Loop(Bisection(Equation(binding), degree, settings, problem.define), settings, started)


def _refuse(features: list[str]) -> None:
    if features:
        raise InputError(
            f'method = "simplex" does not support {features[0]}; leave that out, or use method = "spectral" in 1D or 2D'
        )


def _unsupported_keys(problem: Problem, mesh: Mesh, settings: Settings) -> list[str]:
    found = [f"[{key}]" for key in ("obstacle", "time", "eigen", "elasticity") if getattr(problem, key) is not None]
    found += ["a goal"] * (settings.goal is not None)
    found += ["an interval"] * (not isinstance(mesh, SimplexMesh) and mesh._layout.dimension == 1)
    harmless = {"estimator": (), "alpha": (), "coupling": (), "quadrature": ("nodal",), "decision": ("h",)}
    for key, others in harmless.items():
        if (value := getattr(settings, key)) not in (getattr(Settings, key), *others):
            found.append(
                f"{key} = " + (f'"{value}"' if isinstance(value, str) else getattr(value, "__name__", str(value)))
            )
    return found


def _unsupported_data(binding: Binding) -> list[str]:
    flows = [part for material in binding.materials for part in material.advection or ()]
    formulas = [f for m in binding.materials for f in expressions_in((m.diffusion, m.reaction, m.source))]
    formulas += [formula for condition in binding.conditions for formula in condition._expressions]
    found = ["advection"] * any(part.constant != 0 for part in flows)
    return found + [f"data that depend on u ({f.place})" for f in formulas if depends(f)]


def _degree(dimension: int, mesh: Mesh, settings: Settings) -> int:
    """Return the settings' degree, else that of an earlier result's mesh, else one by the tolerance."""
    nodal = settings.quadrature == "nodal"
    if nodal and dimension == 3:
        raise InputError('quadrature = "nodal" is a rule for triangles; choose "gauss" for tetrahedra')
    highest = 2 if nodal else _HIGHEST[dimension]
    if (settings.degree or 0) > highest:
        owner = 'quadrature = "nodal"' if nodal else f'method = "simplex" in {dimension}D'
        raise InputError(f"degree is {settings.degree}, but {owner} has the degrees 1 to {highest}; lower it")
    earlier = mesh._degree if isinstance(mesh, SimplexMesh) else None
    automatic = 2 + (settings.tol < 1e-3) + (settings.tol < 1e-5)
    return settings.degree or min(earlier or automatic, highest, settings.max_degree)
