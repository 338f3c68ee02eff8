"""Choosing the model and the method for a problem."""

from hpadapt._discretization.binding import Binding, bind
from hpadapt._discretization.equation import ScalarEquation
from hpadapt._discretization.solution import point_of
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.problem import Problem
from hpadapt._problems.quantities import PointValue
from hpadapt._problems.settings import Settings
from hpadapt._solvers.loop import Loop
from hpadapt._solvers.model import Linear, Model
from hpadapt._solvers.spectral import Spectral, starting_degrees


def loop_for(problem: Problem, mesh: Mesh, settings: Settings, started: float) -> Loop:
    """Return the loop that solves a problem."""
    binding = bind(problem, mesh._layout)
    for quantity in problem.quantities.values():
        if isinstance(quantity, PointValue):
            point_of(quantity, binding.layout)
    degrees = starting_degrees(
        binding.layout, None if mesh._degrees is None else mesh._degrees[binding.parent], settings
    )
    return Loop(Spectral(_model(problem, binding, settings), binding.layout, degrees, settings), settings, started)


def _model(problem: Problem, binding: Binding, settings: Settings) -> Model:
    return Linear(ScalarEquation(binding), settings, problem.define)
