"""The one adaptive loop: solve, estimate, mark, refine. It knows a method only through `Method`."""

import time
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpadapt._arrays import frozen
from hpadapt._errors import InputError
from hpadapt._problems.settings import Settings
from hpadapt._solvers.method import Approximation, Method, Outcome, Record, Stop, Verdict, round_off_stop, stop_for
from hpadapt._strategies.plugins import Strategy
from hpadapt._strategies.step import Step

_MARGIN = 0.85  # a step aims this far below the tolerance, so that its verification seldom fails


class Loop:
    """Drives a method to the tolerance. `steps` yields each step; the last one sets `outcome` before it is yielded."""

    def __init__(self, method: Method, settings: Settings, started: float | None = None) -> None:
        self.method, self.settings = method, settings
        self.outcome: Outcome | None = None
        self._marking = Strategy.find("marking", settings.marking)
        self._started = time.perf_counter() if started is None else started
        self._history: list[Record] = []
        self._calibration = 1.1  # the verified error over the indicators' norm
        self._verified: list[tuple[float, float]] = []  # each verified figure, and its ratio to the indicators
        self._best: tuple[Approximation, Verdict | None] | None = None

    def steps(self, report: Callable[[Record], None] | None = None) -> Generator[Step, None, None]:
        step = None
        try:
            while True:
                current = self.method.solve()
                verdict = self._verify_if_due(current)
                step = self._record(current, verdict)
                if report:
                    report(self._history[-1])
                self._check(current, verdict)
                yield step
                marked = self._marking.mark(step)
                if not len(marked):
                    raise Stop("stalled", f"{self._marking.title} marked no element")
                self.method.refine(step, marked)
        except (Stop, KeyboardInterrupt, MemoryError) as stop:
            if self._best is None:
                if isinstance(stop, KeyboardInterrupt):
                    raise
                raise InputError(f"the starting mesh cannot be solved: {stop}") from None
            self._finish(stop_for(stop), verify=isinstance(stop, Stop))
        assert self.outcome is not None
        if step is None or step.solution is not self.outcome.approximation.solution:
            step = self._step(self.outcome.approximation, None)
        yield replace(step, error_estimate=self.outcome.error_estimate)

    def passes(self) -> None:
        """The mesh is all that a stationary run needs to go on."""

    def between(self) -> None:
        """Every step is yielded."""

    def _allowed(self, current: Approximation) -> float:
        """Return the largest absolute error that meets the tolerance."""
        root, atol = 1 / current.power, self.settings.atol
        if atol is None:  # round-off excuses only a solution that is nothing but round-off
            return 4 * current.noise if current.norm <= current.noise else self.settings.tol**root * current.norm
        return max(self.settings.tol**root * current.norm, atol**root)

    def _figure(self, current: Approximation, error: float, guaranteed: bool = False) -> float:
        """Return the relative figure. A bound divides by a lower bound on the exact solution's norm."""
        norm = current.norm
        if norm <= current.noise and error <= self._allowed(current):
            norm = self._allowed(current) / self.settings.tol ** (1 / current.power)
        elif guaranteed and error < norm:
            norm -= error
        return float((error / norm) ** current.power) if norm > 0 else float(error > 0)

    def _meets(self, current: Approximation, verdict: Verdict) -> bool:
        absolute = self.settings.atol is not None and verdict.error**current.power <= self.settings.atol
        relative = self._figure(current, verdict.error, verdict.guaranteed) <= self.settings.tol
        return absolute or (relative and verdict.error <= self._allowed(current))

    def _verify_if_due(self, current: Approximation) -> Verdict | None:
        indicated = float(np.linalg.norm(current.errors)) / current.scale
        self._latest: tuple[Approximation, Verdict | None] = current, None
        self._best = self._best or self._latest
        if current.fault or self._calibration * indicated > 1.1 * max(self._allowed(current), current.noise):
            return None
        verdict = self.method.verify()
        self._latest = current, verdict
        ratio = verdict.error / (indicated + current.noise + 1e-300)
        self._verified.append((self._error(current, verdict), ratio))
        self._calibration = float(np.clip(ratio, 0.1, 3))
        return verdict

    def _error(self, current: Approximation, verdict: Verdict | None) -> float:
        if verdict:
            return self._figure(current, verdict.error, verdict.guaranteed)
        return self._figure(current, float(np.linalg.norm(current.errors)))

    def _step(self, current: Approximation, verdict: Verdict | None) -> Step:
        norm = max(current.norm, float(np.linalg.norm(current.errors))) or 1.0
        errors = current.errors
        aim = _MARGIN * max(self._allowed(current), current.noise) * current.scale / self._calibration
        if verdict:  # the verification has the last word on where the error is
            errors = np.maximum(errors, verdict.parts * current.scale / self._calibration / 2)
            aim = min(aim, _MARGIN * self._allowed(current) * float(np.linalg.norm(errors)) / (verdict.error + 1e-300))
        index, figure = len(self._history), self._error(current, verdict)
        aim = max(aim / norm, 1e-3 * self.settings.tol ** (1 / current.power))
        relative = frozen(errors / norm)
        return Step(
            index,
            current.mesh,
            current.solution,
            relative,
            figure,
            self.settings.tol,
            current.unknowns,
            aim,
            current.insight,
        )

    def _record(self, current: Approximation, verdict: Verdict | None) -> Step:
        step = self._step(current, verdict)
        self._history.append(Record(current.unknowns, len(current.errors), step.error_estimate, self._seconds()))
        assert self._best is not None
        # Indicators on a coarse mesh can be far too low, so only a clearly worse step is passed over.
        best = self._error(*self._best)
        if self._best[0] is current or step.error_estimate <= 10 * best or best > 0.02:
            self._best = current, verdict
        return step

    def _check(self, current: Approximation, verdict: Verdict | None) -> None:
        """Raise `Stop` if the run is over."""
        settings, history, indicated = self.settings, self._history, np.linalg.norm(current.errors)
        if verdict and self._meets(current, verdict):
            self._best = current, verdict
            raise Stop("converged", "the tolerance is met")
        if current.fault and (len(history) >= 6 or indicated <= self._allowed(current)):
            raise Stop("stalled", current.fault)
        recent = [record.error_estimate for record in history[-4:]]
        stuck = len(recent) == 4 and recent[-1] > 0.8 * recent[0] and indicated < 30 * current.noise
        if stuck or (verdict and verdict.error <= 2 * current.noise):
            raise round_off_stop(recent[-1])
        if len(self._verified) >= 12 and self._verified[-1][0] > 0.95 * self._verified[-12][0]:
            raise Stop("stalled", "refining no longer lowers the verified error; the data may be too singular")
        if len(history) >= settings.max_steps:
            raise Stop("limit", f"max_steps = {settings.max_steps} is reached")
        if settings.max_seconds is not None and self._seconds() >= settings.max_seconds:
            raise Stop("limit", f"max_seconds = {settings.max_seconds:g} is reached")

    def _finish(self, stop: Stop, verify: bool) -> None:
        assert self._best is not None
        (current, verdict), status, reason = self._best, stop.status, stop.reason
        late = self.settings.max_seconds is not None and self._seconds() >= self.settings.max_seconds
        if verify and not late and verdict is None and current is self._latest[0] and not current.fault:
            with suppress(Stop, MemoryError, KeyboardInterrupt):
                verdict = self.method.verify()
        if verdict and self._meets(current, verdict):
            status, reason = "converged", "the tolerance is met"
        figure = bound = self._error(current, verdict)
        if verdict is None and self._verified:
            figure *= max(self._verified[-1][1], 1) ** current.power
        elif verdict and verdict.estimate is not None:
            figure = self._figure(current, verdict.estimate)
        guaranteed = (
            verdict is not None and verdict.guaranteed and (verdict.error < current.norm or status == "converged")
        )
        last = Record(current.unknowns, len(current.errors), figure, self._seconds())
        kept = self._history[:-1] if self._history and self._history[-1].unknowns == last.unknowns else self._history
        self.outcome = Outcome(
            status, reason, bool(verdict), current, figure, bound if guaranteed else None, [*kept, last]
        )

    def _seconds(self) -> float:
        return time.perf_counter() - self._started
