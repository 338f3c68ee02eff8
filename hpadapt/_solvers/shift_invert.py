"""The lowest discrete eigenpairs in one space, from the condensed solver with a shift below all of them."""

from dataclasses import dataclass, replace

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints
from hpadapt._discretization.field import Field
from hpadapt._discretization.pencil import Mass
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.space import Space
from hpadapt._discretization.system import Galerkin
from hpadapt._solvers.krylov import Ritz, dominant
from hpadapt._solvers.memory import require_memory
from hpadapt._solvers.method import Stop

ALGEBRAIC_SHARE = 1e-3  # of the tolerance
_GAP = 0.03  # the block grows until its last eigenvalue is this far beyond those wanted, as seen from the shift
_MOST_SPARE = 40


@dataclass(frozen=True, eq=False)
class Modes:
    """Rising eigenvalues, with modes of unit mass. There are more than were asked for, if the space has more.

    noise : shape (mode,)
        The round-off in each eigenvalue.
    """

    values: Floats
    fields: list[Field]
    noise: Floats
    shift: float
    sweeps: int
    galerkin: Galerkin


def lowest_modes(mass: Mass, space: Space, count: int, tol: float, previous: Modes | None, parent: Ints) -> Modes:
    """Return at least `count` pairs whose algebraic error is far below `tol`. `previous` are a coarser mesh's."""
    search, spare = _Search(mass, space, count, tol), 1 + count // 8
    rows, shift, values = np.empty((0, len(mass))), max(search.floor, 0) - 1e-3 * search.scale, np.zeros(1)
    if previous is not None:
        size = max(previous.fields[0].size, space.skeleton.size)
        rows = np.array([mass.packed(mode.on(space.layout, parent, size)) for mode in previous.fields])
        search.shift, search.sweeps, search.galerkin = previous.shift, previous.sweeps, previous.galerkin
        shift, values = _better(previous.shift, previous.values), previous.values
    for _ in range(30):
        search.factorise(shift, float(np.ptp(values)))
        ritz = search.iterate(rows, max(count + spare, len(rows)))
        rows, values = ritz.vectors, search.shift + 1 / ritz.values
        shift = _better(search.shift, values)
        if shift != search.shift:
            continue
        if count < len(rows) < count + _MOST_SPARE and ritz.values[-1] > (1 - _GAP) * ritz.values[count - 1]:
            spare = 2 * (len(rows) - count)
        elif ritz.converged:
            return search.modes(rows)
        elif search.sweeps < 4:
            search.sweeps += 2
        else:
            break
    raise Stop("stalled", "round-off keeps the eigenvalue iteration from converging; ask for a larger tolerance")


def _better(shift: float, values: Floats) -> float:
    """Return the shift, unless it is so far off that it slows the iteration, or so close that it costs digits."""
    spread, distance = values[-1] - values[0], values[0] - shift
    if spread <= 1e-7 * distance:  # one multiple eigenvalue fills the block, which has to grow instead
        return shift
    spread = max(spread, 1e-4 * abs(values[0]))
    return shift if 1e-3 * spread < distance < 4 * spread else float(values[0] - 0.3 * spread)


class _Search:
    """The shifted system of one space. No eigenvalue lies below `floor`, unless a Robin coefficient is negative.

    `sweeps` of iterative refinement follow each solve, where the system is as ill-conditioned as a slender beam's.
    """

    sweeps = 0

    def __init__(self, mass: Mass, space: Space, count: int, tol: float) -> None:
        self.mass, self.space, self.count, self.tol = mass, space, count, tol
        self.shift, self.galerkin = np.nan, Galerkin(mass.data, space)
        self._random = np.random.default_rng(0)
        samples, layout = mass.samples, space.layout
        self.floor, lengths = float(samples.lowest_reaction.min()), layout.sizes[samples.cells, 0]
        self.scale = float(np.median(samples.diffusion[:, 0] * lengths**2)) / layout.roots.diameter**2
        self.scale += 1e-6 * max(self.floor, 0)

    def factorise(self, shift: float, step: float) -> None:
        """Factorise at this shift, or go down by growing steps until it is below all eigenvalues."""
        masses = self.mass.data.boundary.robin[1]
        floor = self.floor if (masses.diagonal(axis1=1, axis2=2) >= 0).all() else -np.inf
        step = step or self.scale
        while True:
            if shift != self.shift or self.galerkin.space is not self.space:
                kept = self.galerkin.elements if shift == self.shift else None
                self.shift, self.galerkin = shift, Galerkin(self.mass.shifted(shift), self.space, "gauss", kept)
            if shift < floor or self.galerkin.system.definite():
                return
            shift, step = shift - step, 4 * step

    def iterate(self, known: Floats, width: int) -> Ritz:
        """Iterate on a block of `width` rows that begins with the `known` ones.

        Noise is added to those. The iteration has to remove it, and so comes upon any mode that they lack.
        """
        width = min(width, self.galerkin.unknowns)
        require_memory(200.0 * (width + 4) * len(self.mass), f"a block of {width} modes", "ask for fewer")
        start = self._solve(self.mass(self._random.standard_normal((width, len(self.mass)))))
        start /= np.sqrt(np.einsum("ve,ve->v", start, self.mass(start)))[:, None]
        start[: len(known)] = known[:width] + 0.01 * start[: len(known)]
        return dominant(self._solve, self.mass, start, self._unsettled, 40)

    def _solve(self, loads: Floats) -> Floats:
        mass, system, solved = self.mass, self.galerkin.system, np.empty_like(loads)
        for row, load in zip(solved, map(mass.unpacked, loads), strict=True):
            field = Field(self.space.layout, self.space.degrees, system.solve(load))
            for _ in range(self.sweeps):
                left = load + Residual.of(self.galerkin.data, field).load(field.size)
                field = replace(field, coefficients=field.coefficients + system.solve(left))
            row[:] = mass.packed(field.coefficients)
        return solved

    def _unsettled(self, inverses: Floats, residuals: Floats) -> Bools:
        """A Ritz value is off by at most its residual, and by its square over the gap to those beyond the block."""
        last = min(self.count, len(inverses)) - 1
        tol = ALGEBRAIC_SHARE * self.tol * np.clip(abs(1 + self.shift * inverses), 1e-3, 1)
        allowed = np.clip(np.sqrt(tol * np.maximum(1 - inverses[-1] / inverses, tol)), 1e-12, 1e-5)
        allowed[last + 1 :] = np.maximum(allowed[last], 0.01 * (1 - inverses[last + 1 :] / inverses[last]))
        return residuals > allowed

    def modes(self, rows: Floats) -> Modes:
        """Return the pairs. Rayleigh quotients of the weak form are free of the round-off in the factorisation."""
        mass, space = self.mass, self.space
        rows = rows / np.sqrt(np.einsum("ve,ve->v", rows, mass(rows)))[:, None]
        rows *= np.sign(mass(rows) @ self._tilt() + 1e-300)[:, None]
        fields = [Field(space.layout, space.degrees, mass.unpacked(row)) for row in rows]
        work = [mode.coefficients * Residual.of(mass.data, mode).load(mode.size) for mode in fields]
        values, noise = -np.sum(work, axis=(1, 2, 3, 4)), 20 * EPS * np.abs(work).sum(axis=(1, 2, 3, 4))
        order = np.argsort(values, kind="stable")
        noise = noise[order] + 100 * EPS * abs(values).max()
        return Modes(values[order], [fields[k] for k in order], noise, self.shift, self.sweeps, self.galerkin)

    def _tilt(self) -> Floats:
        """Return a positive field without symmetries, which settles the sign of each mode."""
        layout, ends = self.space.layout, np.array([0.0, 1.0])
        x, y = (at / layout.roots.diameter for at in layout.place(np.arange(len(layout)), ends, ends))
        coefficients = self.mass.unpacked(np.zeros(len(self.mass)))
        coefficients[:, :, :2, :2] = np.exp(3 * (x - x.max()) + 2 * (y - y.max()))[:, None]
        coefficients[:, 1:] *= 0.7
        return self.mass.packed(coefficients)
