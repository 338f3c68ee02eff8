"""The lowest eigenvalues, on one mesh that is adapted to all of their modes.

The error of an eigenvalue is the squared energy error of its mode of unit mass (Babuška and Osborn 1991). So each mode
gets the spectrum of a source problem, divided by its eigenvalue, and the loop refines for the sum of these.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints, frozen
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.data import Data
from hpadapt._discretization.pencil import ElasticPencil, Mass, Pencil, ScalarPencil
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.rigid import RigidMotions
from hpadapt._discretization.solution import Solution
from hpadapt._discretization.space import Space
from hpadapt._errors import InputError
from hpadapt._estimators.incompressible import elastic_spectrum
from hpadapt._estimators.spectrum import Spectrum, spectrum
from hpadapt._problems.conditions import Robin
from hpadapt._problems.problem import Problem
from hpadapt._problems.settings import Settings
from hpadapt._solvers.elasticity import ElasticSolution, check_reports
from hpadapt._solvers.loop import Verdict
from hpadapt._solvers.model import Model, State, round_off
from hpadapt._solvers.shift_invert import Modes, lowest_modes

_RESOLVED = 2.5  # radians of a wave across a cell, per degree; the limit is pi


def eigen_model(problem: Problem, binding: Binding, settings: Settings) -> Model:
    """Return the model of an eigenvalue problem."""
    equation = ElasticPencil(binding) if problem.elasticity else ScalarPencil(binding)
    _check_homogeneous(problem, equation)
    if problem.elasticity:
        check_reports(problem, equation)
    return Eigenvalues(equation, problem, settings)


def _check_homogeneous(problem: Problem, equation: Pencil) -> None:
    if problem.exact is not None:
        raise InputError("[exact] cannot be combined with [eigen]; leave one of them out")
    materials, conditions = equation.binding.materials, equation.binding.conditions
    formulas = [
        part for material in materials for part in (*equation.sources_of(material), *(material.advection or ()))
    ]
    formulas += [part for c in conditions for part in ([c.value] if isinstance(c, Robin) else c.expressions)]
    for formula in formulas:
        if formula.constant != 0:
            raise InputError(
                f"{formula.place} cannot be combined with [eigen], which needs a symmetric equation with no loads; "
                "set it to 0"
            )


@dataclass(frozen=True, eq=False)
class _Pairs(State):
    """Also holds the modes, and for each wanted one the size that its error is relative to, and that relative error."""

    modes: Modes = field(kw_only=True)
    sizes: Floats = field(kw_only=True)
    errors: Floats = field(kw_only=True)


class Eigenvalues(Model):
    """The figure is the largest relative error. That of a zero eigenvalue is relative to the next one that is not."""

    power = 2

    def __init__(self, equation: Pencil, problem: Problem, settings: Settings) -> None:
        self.equation, self.settings, self.define, self.count = equation, settings, problem.define, problem.eigen.count
        self._elastic = problem.elasticity is not None
        self._rigid = len(RigidMotions(equation)) if self._elastic else 0

    def solve(self, space: Space, previous: State | None, parent: Ints) -> State:
        degree, tol = int(space.degrees.max()), self.settings.tol
        old = previous.modes if isinstance(previous, _Pairs) else None
        if previous is None:
            data = Data.survey(self.equation, space.layout, degree, tol)
        else:
            data = previous.data.refined(space.layout, parent, degree)
        mass = Mass(data, space.degrees)
        modes = lowest_modes(mass, space, max(self.count, self._rigid + 1), tol, old, parent)
        values, sizes = self._values_and_sizes(modes)
        total, errors = self._spectrum(mass, space, modes, sizes)
        # The indicators add up the modes' errors, so the norm is raised to make the figure their largest.
        unit = float(sizes[: self.count].max())
        norm = np.sqrt(unit * (total.errors @ total.errors + 1e-300) / (errors.max() + 1e-300))
        kind, fields = ElasticSolution if self._elastic else Solution, modes.fields[: self.count]
        solutions = tuple(
            kind(mass.shifted(value, fields), space, mode, self.define)
            for value, mode in zip(modes.values.tolist(), fields, strict=False)
        )
        noise = np.sqrt(sum(round_off(data, mode) ** 2 / size for mode, size in zip(fields, sizes, strict=False)))
        noise = np.hypot(noise * unit**0.5, norm * np.sqrt(EPS / len(noise)))
        extras = {"eigenvalues": frozen(values[: self.count]), "modes": solutions}
        return _Pairs(
            data,
            space,
            fields[0],
            solutions[0],
            total.scaled(unit**0.5),
            modes.galerkin.unknowns,
            norm,
            noise,
            extras=extras,
            modes=modes,
            sizes=sizes,
            errors=errors,
        )

    def compare(self, state: State, richer: State, parent: Ints) -> Verdict:
        """Add to the change in each eigenvalue twice what the indicators say is left, scaled up if they read low."""
        assert isinstance(state, _Pairs) and isinstance(richer, _Pairs)
        count = min(self.count, len(state.sizes))
        change = abs(state.modes.values[:count] - richer.modes.values[:count]) / state.sizes[:count]
        own, left = state.errors.max() + 1e-300, richer.errors.max()
        error = change.max() + 2 * left * max(1, change.max() / (own + 100 * EPS)) / (1 - min(left / own, 0.9))
        error = 1.05 * error + 8 * EPS + (count < self.count)
        return Verdict(state.norm * error**0.5, state.spectrum.errors * (error / own) ** 0.5)

    def _values_and_sizes(self, modes: Modes) -> tuple[Floats, Floats]:
        """Return the eigenvalues to report, and what each one's error is relative to."""
        zero = abs(modes.values) <= modes.noise
        zero[: self._rigid] = True
        values, tol = np.where(zero, 0, modes.values), self.settings.tol
        sizes = np.where(zero, abs(values[~zero]).min() if not zero.all() else 1, abs(values))
        sizes = np.maximum(sizes, (self.settings.atol or 0) / tol)
        # A mode beyond those wanted need only be accurate enough to stay beyond them.
        last = min(self.count, len(values)) - 1
        sizes[last + 1 :] = np.maximum(sizes[last + 1 :], (values[last + 1 :] - values[last]) / (4 * tol))
        return np.r_[values, np.full(max(self.count - len(values), 0), np.nan)], sizes

    def _spectrum(self, mass: Mass, space: Space, modes: Modes, sizes: Floats) -> tuple[Spectrum, Floats]:
        """Return the sum of the modes' relative spectra, and each one's relative error."""
        data, estimate = mass.data, elastic_spectrum if self._elastic else spectrum
        bands, lean, errors, watched = np.zeros(1), np.zeros(1), [], self.count + 3 + self.count // 8
        for value, mode, size in zip(modes.values, modes.fields[:watched], sizes, strict=False):
            residual = Residual.of(data, mode)
            volume = residual.volume + value * mass.series(mode.coefficients, data.form.modes)
            own = estimate(data, space.mortars, mode, replace(residual, volume=volume))
            bands, lean = bands + own.bands / size, lean + own.lean * own.by_direction / size
            errors.append(own.by_direction.sum() / size)
        total = replace(own, bands=bands)
        lean = lean / (total.by_direction + 1e-300)
        coarse = _unresolved(mass, modes.values[: self.count][-1]) | (len(modes.values) <= self.count)
        coarse[:, data.layout.roots.dimension :] = False
        bands[:, :, -1] += coarse * (penalty := max(max(errors), 10 * self.settings.tol)) / max(coarse.sum(), 1)
        return replace(total, lean=lean), np.array([*errors, penalty * coarse.any()])


def _unresolved(mass: Mass, value: float) -> Bools:
    """Return where a cell is too coarse for the waves of this eigenvalue, shape (cell, direction).

    A mode that lives there would be missed, and would leave no trace in the residuals of the others. A well that is
    too narrow for a wave binds a mode whose rate of decay is its depth times its width, so that counts instead.
    """
    boxes, phases = mass.samples, np.zeros(mass.degrees.shape)
    deepest, deep = (
        np.maximum(value - r, 0)[:, None] / boxes.diffusion for r in (boxes.lowest_reaction, boxes.low_reaction)
    )
    decay = np.where(boxes.widths < 0.2, 2 * deep * boxes.widths, np.inf)
    np.maximum.at(phases, boxes.cells, np.minimum(np.sqrt(deepest), decay))
    return phases > _RESOLVED * mass.degrees
