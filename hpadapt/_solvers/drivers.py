"""Choosing the model and the method for a problem. Those beyond the main job are imported when they are needed."""

from hpadapt._discretization.binding import Binding, bind
from hpadapt._discretization.equation import Equation, ScalarEquation
from hpadapt._discretization.solution import point_of
from hpadapt._errors import InputError
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.expression import depends
from hpadapt._problems.problem import Problem
from hpadapt._problems.quantities import PointValue
from hpadapt._problems.settings import Settings
from hpadapt._solvers.linear import Linear
from hpadapt._solvers.loop import Loop
from hpadapt._solvers.method import Run
from hpadapt._solvers.model import Model
from hpadapt._solvers.spectral import Spectral, starting_degrees

# Each feature, and those that it cannot be combined with.
_EXCLUDED = {
    "[obstacle]": ("[elasticity]", "[eigen]", "a goal", "coefficients that depend on u", 'quadrature = "gll"'),
    "[time]": ("[elasticity]", "a goal", "coefficients that depend on u"),
    "[eigen]": ("a goal", "coefficients that depend on u"),
    "[elasticity]": ("coefficients that depend on u", 'estimator = "bernardi"'),
    'quadrature = "gll"': ("[elasticity]", "[eigen]", "[time]", "a goal", "coefficients that depend on u"),
    'coupling = "free"': ("[elasticity]", "[eigen]", "[time]", "[obstacle]", "a goal"),
    'estimator = "bernardi"': ("[eigen]", "[time]", "a goal", "coefficients that depend on u"),
}


def run_for(problem: Problem, mesh: Mesh, settings: Settings, started: float) -> Run:
    """Return the computation that solves a problem."""
    if settings.method == "simplex":
        from hpadapt._solvers.simplex import simplex_run

        return simplex_run(problem, mesh, settings, started)
    if settings.quadrature == "nodal":
        raise InputError('quadrature = "nodal" belongs to method = "simplex"; choose "gauss" or "gll"')
    binding = bind(problem, mesh._layout)
    _check_combination(problem, binding, settings)
    for quantity in problem.quantities.values():
        if isinstance(quantity, PointValue):
            point_of(quantity, binding.layout)
    degrees = starting_degrees(
        binding.layout, None if mesh._degrees is None else mesh._degrees[binding.parent], settings
    )
    if problem.time is not None:
        from hpadapt._solvers.evolution import Evolution

        return Evolution(problem, binding, degrees, settings, started)
    return Loop(Spectral(_model(problem, binding, settings), binding.layout, degrees, settings), settings, started)


def _model(problem: Problem, binding: Binding, settings: Settings) -> Model:
    if problem.eigen is not None:
        from hpadapt._solvers.eigen import eigen_model

        return eigen_model(problem, binding, settings)
    if problem.obstacle is not None:
        from hpadapt._solvers.obstacle import obstacle_model

        return obstacle_model(problem, binding, settings)
    model: Linear
    if problem.elasticity is not None:
        from hpadapt._solvers.elasticity import elastic_model

        model = elastic_model(problem, binding, settings)
    elif _nonlinear(binding):
        from hpadapt._solvers.newton import newton_model

        model = newton_model(problem, binding, settings)
    else:
        model = Linear(ScalarEquation(binding), settings, problem.define)
    if settings.goal is None:
        return model
    from hpadapt._solvers.goal import Goal

    return Goal(model, problem, settings.goal)


def _nonlinear(binding: Binding) -> bool:
    equation: Equation = ScalarEquation(binding)
    formulas = [f for m in binding.materials for f in (*equation.coefficients_of(m), *equation.sources_of(m))]
    formulas += [formula for condition in binding.conditions for formula in condition._expressions]
    return depends(*formulas)


def _check_combination(problem: Problem, binding: Binding, settings: Settings) -> None:
    used = {
        f"[{table}]" for table in ("obstacle", "time", "eigen", "elasticity") if getattr(problem, table) is not None
    }
    used |= {f'{key} = "{getattr(settings, key)}"' for key in ("quadrature", "coupling", "estimator")}
    used |= {"a goal"} if settings.goal is not None else set()
    used |= {"coefficients that depend on u"} if _nonlinear(binding) else set()
    for feature, others in _EXCLUDED.items():
        for other in others:
            if {feature, other} <= used:
                raise InputError(f"{feature} cannot be combined with {other}; leave one of them out")
