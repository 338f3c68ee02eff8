"""Lagrange elements of one degree on bisected simplices, as the loop sees them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._mesh.simplices.cells import Cells
from hpadapt._mesh.simplices.mesh import SimplexMesh
from hpadapt._problems.settings import Settings
from hpadapt._simplex.equation import Equation
from hpadapt._simplex.floating import is_floating
from hpadapt._simplex.grading import Patches, bisections, refined
from hpadapt._simplex.indicators import Residual, energies, indicator
from hpadapt._simplex.oscillation import oscillation
from hpadapt._simplex.solution import SimplexSolution
from hpadapt._simplex.space import Space
from hpadapt._simplex.system import Dirichlet, Solved, solve
from hpadapt._simplex.verification import overstatement, verified
from hpadapt._solvers.memory import require_memory
from hpadapt._solvers.method import Approximation, Stop, Verdict
from hpadapt._strategies.step import Step

_CALIBRATE_AT = 200, 2000  # unknowns; a verification costs next to nothing there
_COARSENING_STEPS = 4  # later steps only refine, so that no run can cycle
_PATIENCE = 30  # halvings of a cell in which its error must fall


class Bisection:
    """Holds the present mesh and its solution."""

    _solved: Solved

    def __init__(self, equation: Equation, degree: int, settings: Settings, define: Mapping[str, Any]) -> None:
        self._equation, self._degree, self._settings, self._define = equation, degree, settings, define
        self._next = SimplexMesh(equation.binding.forest, degree)
        self._floating = is_floating(equation, self._next._cells)
        self._inherited = len(self._next) > len(equation.start)
        self._scale, self._calibrations = 1.0, list(_CALIBRATE_AT)
        self._patches: Patches | None = None
        self._worst: list[tuple[float, float]] = []  # per step: the halvings and the error of the worst cell
        # The factor by which a bisection cuts a cell's squared error where the solution is smooth.
        self._gain = 2 ** (2 * degree / equation.start.dimension)

    def solve(self) -> Approximation:
        equation, mesh, settings = self._equation, self._next, self._settings
        space = Space(mesh._cells, self._degree)
        data = Dirichlet.of(equation, space)
        unknowns = space.size - int(data.fixed.sum())
        if self._worst and unknowns > settings.max_unknowns:
            raise Stop("limit", f"the next step would exceed max_unknowns = {settings.max_unknowns}")
        _check_memory(space.cells, self._degree)
        nodal, accuracy = settings.quadrature == "nodal", min(1e-8, 1e-4 * settings.tol)
        solved = solve(equation, space, data, floating=self._floating, accuracy=accuracy, nodal=nodal)
        norm, residual = float(np.sqrt(energies(equation, solved.field).sum())), Residual.of(equation, solved.field)
        eta = indicator(equation, space, residual)
        errors = np.sqrt(
            (eta / overstatement(space.cells.dimension, self._degree)) ** 2 + oscillation(equation, residual)
        )
        if not np.isfinite(norm + errors.sum()):
            raise Stop("stalled", "the solution overflows; rescale the data")
        self._solved, self._eta, self._errors = solved, eta, errors
        self._calibrate(unknowns, float(np.linalg.norm(errors)))
        solution = SimplexSolution(equation, solved.field, solved.reactions, self._define)
        fault = self._fault(data, errors)
        return Approximation(mesh, solution, unknowns, self._scale * errors, norm, solved.noise, fault=fault)

    def verify(self) -> Verdict:
        _check_memory(self._solved.space.cells, self._degree + 1)
        parts = np.sqrt(verified(self._equation, self._solved, self._eta, self._floating))
        return Verdict(float(np.linalg.norm(parts)), parts)

    def refine(self, step: Step, marked: Ints) -> None:
        cells, squares = self._solved.space.cells, step.indicators**2
        divisible = cells.forest.divisible(cells.forest.leaves[marked])
        stuck, marked = marked[~divisible], marked[divisible]
        if not len(marked) or squares[stuck].sum() > max(squares[marked].sum(), step._aim**2):
            raise Stop(
                "stalled",
                f"near {cells.describe(stuck[squares[stuck].argmax()])} the cells have shrunk to the round-off in the "
                "coordinates, and the solution is still not resolved; move that point to the origin, or ask for a "
                "larger tolerance",
            )
        times, depths = bisections(squares, marked, self._gain, cells.dimension + 2), np.zeros(0, int)
        earlier, self._patches = self._patches, Patches.of(cells, self._errors**2)
        if earlier and self._errors.any():
            depths = self._patches.depths(
                earlier, min((self._errors[marked] ** 2).min() or np.inf, np.mean(self._errors**2))
            )
        forest, old = refined(cells, times, depths)
        if self._inherited and step.index < _COARSENING_STEPS:
            costs = np.where(times > 0, np.inf, squares / (0.25 * step._aim**2 / len(forest)))
            forest, self._patches = forest.coarsened(costs[old], self._gain), None
        self._next = SimplexMesh(forest, self._degree)

    def _calibrate(self, unknowns: int, indicated: float) -> None:
        """Find the indicator's constant while the mesh is small, so that the costly verification is seldom repeated."""
        if (due := [size for size in self._calibrations if size <= unknowns]) and indicated > 100 * self._solved.noise:
            self._calibrations = self._calibrations[len(due) :]
            if unknowns < 10 * _CALIBRATE_AT[-1]:
                squares = verified(self._equation, self._solved, self._eta, self._floating, survey=False)
                self._scale = float(np.clip(np.sqrt(squares.sum()) / indicated, 0.1, 2))

    def _fault(self, data: Dirichlet, errors: Floats) -> str | None:
        """Return why the solution has no finite energy, if that is evident."""
        cells, worst = self._solved.space.cells, int(errors.argmax())
        depth = cells.forest.level[cells.forest.leaves[worst]] / cells.dimension
        earlier = [error for halvings, error in self._worst if halvings <= depth - _PATIENCE]
        self._worst.append((depth, errors[worst]))
        if data.jump:
            return (
                f"the Dirichlet data jump by {data.jump[1]:.3g} at {cells.start.describe(data.jump[0])}, so no "
                "solution has finite energy; make the data continuous there"
            )
        if earlier and errors[worst] > 0.9 * max(earlier):
            return (
                f"the error near {cells.describe(worst)} does not fall as the cells shrink, so the solution has no "
                "finite energy there; check the data for a jump, or for a singularity that is too strong"
            )
        return None


def _check_memory(cells: Cells, degree: int) -> None:
    nodes = (degree + 1) * (degree + 2) // 2 * ((degree + 3) / 3) ** (cells.dimension - 2)
    require_memory(len(cells) * (1500 + (100 if cells.dimension == 2 else 20) * nodes**2))
