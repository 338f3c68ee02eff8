"""The lowest eigenvalues, on one mesh that is adapted to all of their modes.

The error of an eigenvalue is the squared energy error of its mode of unit mass (Babuška and Osborn 1991). So each mode
gets the spectrum of a source problem, divided by its eigenvalue, and the loop refines for the sum of these.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints, frozen
from hpadapt._discretization.binding import Binding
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
from hpadapt._solvers.method import Verdict
from hpadapt._solvers.model import Model, State, round_off
from hpadapt._solvers.shift_invert import ALGEBRAIC_SHARE, Modes, lowest_modes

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
    formulas += [part for c in conditions for part in ([c.value] if isinstance(c, Robin) else c._expressions)]
    for formula in formulas:
        if formula.constant != 0:
            raise InputError(
                f"{formula.place} cannot be combined with [eigen], which needs a symmetric equation with no loads; "
                "set it to 0"
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Pairs(State):
    """Also holds the modes, what each one's error is relative to, and the largest of those relative errors.

    reference
        The norm of the indicators at which that error would be 1.
    """

    modes: Modes
    sizes: Floats
    error: float
    reference: float


class Eigenvalues(Model):
    """The figure is the largest relative error. That of a zero eigenvalue is relative to the nearest other one."""

    power = 2

    def __init__(self, equation: Pencil, problem: Problem, settings: Settings) -> None:
        self.equation, self.settings, self.define, self.count = equation, settings, problem.define, problem.eigen.count
        self._elastic = problem.elasticity is not None
        self._rigid = len(RigidMotions(equation)) if self._elastic else 0

    def solve(self, space: Space, previous: State | None, parent: Ints) -> State:
        data, tol = self.sample(space, previous, parent), self.settings.tol
        mass, old = Mass(data, space.degrees), previous.modes if isinstance(previous, _Pairs) else None
        return self._state(mass, space, lowest_modes(mass, space, max(self.count, self._rigid + 1), tol, old, parent))

    def compare(self, state: State, richer: State, parent: Ints) -> Verdict:
        """Add to the change in each eigenvalue twice what the indicators say is left, scaled up if they read low."""
        assert isinstance(state, _Pairs) and isinstance(richer, _Pairs)
        count, own, left = min(self.count, len(state.sizes)), state.error, richer.error
        change = (abs(state.modes.values[:count] - richer.modes.values[:count]) / state.sizes[:count]).max()
        error = change + 2 * left * max(1, change / (own + 100 * EPS)) / (1 - min(left / own, 0.9))
        error = 1.05 * error + ALGEBRAIC_SHARE * self.settings.tol + 8 * EPS + (count < self.count)
        return Verdict(state.reference * error**0.5, state.spectrum.errors * (error / own) ** 0.5)

    def _state(self, mass: Mass, space: Space, modes: Modes) -> _Pairs:
        values, magnitudes = self._reported(modes)
        sizes, fields = self._sizes(values, magnitudes), modes.fields[: self.count]
        total, error = self._spectrum(mass, space, modes, sizes)
        # The indicators add up the modes' errors, so the norm is raised to make the figure their largest.
        unit, excused = sizes[magnitudes[: self.count].argmin()], (sizes / magnitudes)[: self.count].max()
        reference = float(np.sqrt(unit * (total.errors @ total.errors + 1e-300) / error))
        noise = sum(round_off(mass.data, mode) ** 2 * unit / size for mode, size in zip(fields, sizes, strict=False))
        kind, missing = ElasticSolution if self._elastic else Solution, max(self.count - len(values), 0)
        solutions = tuple(
            kind(mass.shifted(value, fields), space, mode, self.define)
            for value, mode in zip(modes.values.tolist(), fields, strict=False)
        )
        return _Pairs(
            mass.data,
            space,
            fields[0],
            solutions[0],
            total.scaled(unit**0.5),
            modes.galerkin.unknowns,
            reference / excused**0.5,
            np.sqrt(noise + EPS * reference**2 / excused / len(space.layout)),
            extras={"eigenvalues": frozen(np.r_[values[: self.count], [np.nan] * missing]), "modes": solutions},
            modes=modes,
            sizes=sizes,
            error=error,
            reference=reference,
        )

    def _reported(self, modes: Modes) -> tuple[Floats, Floats]:
        """Return the eigenvalues with exact zeros, and their magnitudes, for which a zero takes its neighbour's."""
        zero = abs(modes.values) <= modes.noise
        zero[: self._rigid] = True
        values = np.where(zero, 0, modes.values)
        return values, np.where(zero, 1 if zero.all() else abs(values[~zero]).min(), abs(values))

    def _sizes(self, values: Floats, magnitudes: Floats) -> Floats:
        """Return the error that each eigenvalue may have, over the tolerance.

        One beyond those wanted need only be accurate enough to stay beyond them.
        """
        tol, last = self.settings.tol, values[: self.count][-1]
        return np.maximum(np.maximum(magnitudes, (self.settings.atol or 0) / tol), (values - last) / (4 * tol))

    def _spectrum(self, mass: Mass, space: Space, modes: Modes, sizes: Floats) -> tuple[Spectrum, float]:
        """Return the sum of the modes' relative spectra, and the largest relative error."""
        data, estimate = mass.data, elastic_spectrum if self._elastic else spectrum
        bands, lean, error, watched = np.zeros(1), np.zeros(1), 1e-300, self.count + 3 + self.count // 8
        for value, mode, size in zip(modes.values, modes.fields[:watched], sizes, strict=False):
            residual = Residual.of(data, mode)
            volume = residual.volume + value * mass.series(mode.coefficients, data.form.modes)
            own = estimate(data, space.mortars, mode, replace(residual, volume=volume))
            bands, lean = bands + own.bands / size, lean + own.lean * own.by_direction / size
            error = max(error, own.by_direction.sum() / size)
        lean = lean / (replace(own, bands=bands).by_direction + 1e-300)
        coarse = _unresolved(mass, modes.values[: self.count][-1]) | (len(modes.values) <= self.count)
        coarse[:, data.layout.dimension :] = False
        if coarse.any():
            error = max(error, 10 * self.settings.tol)
            bands[:, :, -1] += coarse * error / coarse.sum()
        return replace(own, bands=bands, lean=lean), error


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
