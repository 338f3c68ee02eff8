"""The spectral element method as the loop sees it, for any `Model`."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._discretization.breaks import breaks
from hpadapt._discretization.free_space import FreeSpace
from hpadapt._discretization.space import Space
from hpadapt._estimators.regularity import discontinuity, missed_mass, unresolved
from hpadapt._mesh.layout import Layout
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.settings import Settings
from hpadapt._solvers.memory import check_memory
from hpadapt._solvers.method import Approximation, Stop, Verdict, round_off_stop
from hpadapt._solvers.model import Model, State
from hpadapt._strategies.decay import decay, reach
from hpadapt._strategies.lineage import Lineage
from hpadapt._strategies.plans import Plan
from hpadapt._strategies.plugins import Strategy
from hpadapt._strategies.step import Insight, Step

_DEEPEST = 400  # halvings; the areas of smaller cells would underflow
_COARSEST_GRAIN = 2.0**-20  # a formula that is singular in a cell with fewer floats across cannot be integrated


class Spectral:
    """Holds the present space and its solution."""

    state: State

    def __init__(self, model: Model, layout: Layout, degrees: Ints, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self._decision = Strategy.find("decision", settings.decision)
        self._next = self._space(layout, degrees), np.arange(len(layout)), Lineage.start(len(layout))
        self._solved = False
        self._jump: tuple[float, float, float] | bool | None = None  # looked for once

    def solve(self) -> Approximation:
        space, parent, lineage = self._next
        self._check_size(space, self.settings.max_unknowns if self._solved else np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            state = self.model.solve(space, self.state if self._solved else None, parent)
        if not (np.isfinite(state.norm) and np.isfinite(state.spectrum.bands).all()):
            raise Stop("stalled", "the solution overflows; rescale the data")
        scale = state.spectrum.scale
        errors, unseen = scale * state.spectrum.errors, state.data.source.unseen.sum(axis=1)
        norm = max(state.norm, float(np.linalg.norm(errors))) or 1.0
        self.state, self._solved = state, True
        layers, room = state.data.form.scales.layer_widths(), _room(state)
        self._insight = Insight(
            space.layout,
            state.spectrum,
            lineage,
            layers,
            room,
            unseen,
            partial(breaks, state.data),
            norm / scale,
            self.settings.max_degree,
            self._decision.function is decay,
        )
        mesh, noise = Mesh(space.layout, space.degrees), float(np.linalg.norm(state.noise))
        return Approximation(
            mesh,
            state.solution,
            state.unknowns,
            errors,
            state.norm,
            noise,
            self.model.power,
            self._insight,
            state.fault or self._fault(),
            state.extras,
        )

    def verify(self) -> Verdict:
        state = self.state
        self._check_size(state.space, np.inf, extra=3)
        verdict = self.model.bound(state)
        if verdict is None or not np.isfinite(verdict.error):
            verdict, missed = self._compared(state), missed_mass(state.data) * (self.model.power == 1)
            verdict = Verdict(float(np.hypot(verdict.error, np.linalg.norm(missed))), np.hypot(verdict.parts, missed))
        elif verdict.error > 2 * max(np.linalg.norm(state.spectrum.errors), np.linalg.norm(state.noise)):
            verdict = replace(verdict, estimate=min(verdict.error, self._compared(state).error))
        frozen = self._frozen()
        if not frozen.any():
            return verdict
        # Neither check sees what lies below round-off in the coordinates.
        parts = np.where(frozen, np.maximum(verdict.parts, 3 * state.spectrum.errors), verdict.parts)
        return Verdict(max(verdict.error, float(np.linalg.norm(parts))), parts, verdict.guaranteed)

    def _compared(self, state: State) -> Verdict:
        layout, parent, degrees = self._richer().apply(state.space.layout)
        space = self._space(layout, degrees)
        self._check_size(space, np.inf)
        richer = self.model.solve(space, state, parent)
        if richer.fault:
            raise Stop("stalled", richer.fault)
        return self.model.compare(state, richer, parent)

    def refine(self, step: Step, marked: Ints) -> None:
        state, layout = self.state, self.state.space.layout
        frozen, quiet = self._frozen(), step.indicators * self._insight.norm <= state.noise / 2
        if (frozen | quiet)[marked].all() and step.indicators[marked].any():
            if not frozen[marked].any():
                raise round_off_stop(step.error_estimate)
            place = layout.describe(*layout.centers[(step.indicators * frozen).argmax()])
            raise Stop(
                "stalled",
                f"near {place} the cells have shrunk to the round-off in the coordinates, and the solution is still "
                "not resolved; move that point to the origin, or ask for a larger tolerance",
            )
        marked = marked[~(frozen | quiet)[marked]] if step.indicators[marked].any() else marked
        plan = self._decision.decide(step, marked, state.space.degrees, self.settings.max_degree)
        finer, parent, degrees = plan.apply(layout)
        if finer is layout and (degrees == state.space.degrees).all():
            if degrees[marked].max() >= self.settings.max_degree:
                raise Stop("limit", f"max_degree = {self.settings.max_degree} is reached")
            raise Stop("stalled", f"{self._decision.title} changed no element")
        boxes = finer.within(layout, np.arange(len(finer)), parent)
        self._next = (
            self._space(finer, degrees),
            parent,
            self._insight.lineage.passed_on(state.spectrum, parent, *boxes, degrees, plan.trims),
        )

    def _space(self, layout: Layout, degrees: Ints) -> Space:
        if self.settings.coupling == "free" and layout.dimension == 2:
            return FreeSpace(layout, degrees, self.settings.max_degree)
        return Space(layout, degrees)

    def _richer(self) -> Plan:
        """Plan a space with two more degrees, but with cuts where degrees would not help."""
        state, frozen = self.state, self._frozen()
        squares, degrees = state.spectrum.errors**2, state.space.degrees
        cells = np.flatnonzero((squares > 0.02 * squares.mean()) & (state.spectrum.errors > state.noise) & ~frozen)
        goals = np.maximum(squares[cells] / 25, 0.01 * squares.mean())
        plan = reach(replace(self._insight, max_degree=self.settings.max_degree + 4), cells, goals, goals)
        least = degrees + 2 * (np.arange(2) < state.space.layout.dimension)
        for cell, cuts in plan.cuts.items():
            for direction in {cut[1] for cut in cuts}:
                least[cell, direction] = degrees[cell, direction] + (cell not in plan.parts)
        plan.degrees = np.maximum(plan.degrees, least)
        plan.parts = {cell: np.maximum(parts, least[cell]) for cell, parts in plan.parts.items()}
        return plan

    def _frozen(self) -> Bools:
        """Return which cells have their error in a direction that cannot be cut again."""
        energy = self.state.spectrum.by_direction
        return ((self._insight.room < 1) & (energy >= 0.1 * energy[:, ::-1]) & (energy > 0)).any(axis=1)

    def _fault(self) -> str | None:
        """Return why the solution has no finite energy, if that is evident."""
        state, lineage, layout = self.state, self._insight.lineage, self.state.space.layout
        if self._jump is None:
            self._jump = self.settings.goal is None and (discontinuity(state.data, state.field) or False)
        if isinstance(jump := self._jump, tuple):
            return (
                f"the Dirichlet data jump by {jump[2]:.3g} at {layout.describe(*jump[:2])}, so no solution has finite "
                "energy; make the data continuous there"
            )
        worst = state.spectrum.errors.argmax()
        if lineage.streak[worst] >= 30 and max(lineage.exponent(state.spectrum)[worst], lineage.rate[worst]) < 0.005:
            return (
                f"the error near {layout.describe(*layout.centers[worst])} does not fall as the cells shrink, so the "
                "solution has no finite energy there; check the data for a singularity that is too strong"
            )
        return None

    def _check_size(self, space: Space, most: float, extra: int = 0) -> None:
        parts = self.state.field.coefficients.shape[1] if self._solved else 1
        if parts * (space.extension.shape[1] + (space.degrees - 1).prod(axis=1).sum()) - self._fixed(space) > most:
            raise Stop("limit", f"the next step would exceed max_unknowns = {self.settings.max_unknowns}")
        check_memory(space.degrees + extra, self.state.data.form if self._solved else None)

    def _fixed(self, space: Space) -> int:
        """Return a lower bound on the number of Dirichlet values in `space`."""
        if not self._solved:
            return 0
        layout = space.layout
        fixed = self.state.data.form.equation.fixed[layout.origin].sum(axis=2) * layout.topology.on_boundary
        return int(fixed.ravel() @ space.skeleton.side_degrees)


def _room(state: State) -> Floats:
    """Return how many halvings each cell has left, per direction. Coordinates limit only cells with rough data."""
    layout = state.space.layout
    rough = unresolved(state.data) > 1e-7 * state.spectrum.errors**2 + 100 * state.noise**2
    room = _DEEPEST + np.log2(layout.width)
    return np.where(rough[:, None], np.minimum(room, np.log2(_COARSEST_GRAIN / (layout.grain + 1e-300))), room)


def starting_degrees(layout: Layout, given: Ints | None, settings: Settings) -> Ints:
    """Return the degrees of the first solve: the settings', else the mesh's or its blocks', else by the tolerance."""
    automatic = 2 + int(settings.tol < 5e-3) + 2 * int(settings.tol < 5e-5 and len(layout) < 200)
    degrees = np.full((len(layout), 2), settings.degree or automatic)
    if given is not None and settings.degree is None:
        degrees = given.copy()
    elif layout.roots.degrees is not None:
        degrees = np.where(
            layout.roots.degrees[layout.root, None] > 0, layout.roots.degrees[layout.root, None], degrees
        )
    degrees = np.clip(degrees, 2, settings.max_degree)
    degrees[:, layout.dimension :] = 1
    return degrees
