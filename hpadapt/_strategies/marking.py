"""The built-in marking strategies."""

import numpy as np

from hpadapt._arrays import Bools, Ints
from hpadapt._strategies.step import Step

_REDUCTION = 20.0  # the most by which one step tries to cut the error


def target(step: Step) -> float:
    """Return the norm of the indicators that the next step should reach."""
    total = float(np.linalg.norm(step.indicators))
    remaining = max(total / step._aim, 1.2)
    return total / remaining ** (1 / np.ceil(np.log(remaining) / np.log(_REDUCTION)))


def doerfler(step: Step) -> Ints:
    """Mark the fewest elements that hold all but a part of the error (Dörfler 1996).

    The part left is half of the square that the next step aims for. Where the refinement cannot jump ahead, it is a
    quarter of the present one.
    """
    squares = np.sort(step.indicators) ** 2
    total = squares.sum()
    leaps = step._insight is not None and step._insight.leaps
    left = 0.5 * target(step) ** 2 if leaps else max(0.25 * total, 0.8 * min(step._aim**2, total))
    first = min(np.searchsorted(np.cumsum(squares), left), len(squares) - 1)
    return np.flatnonzero(step.indicators**2 >= squares[first] * (1 - 1e-3))  # equals up to round-off go together


def maximum(step: Step) -> Bools:
    """Mark the elements with at least half of the largest indicator."""
    return step.indicators >= 0.5 * step.indicators.max()


def fixed_fraction(step: Step) -> Bools:
    """Mark the worst 30 % of the elements."""
    return step.indicators >= np.quantile(step.indicators, 0.7, method="higher") * (1 - 1e-6)


def equidistribution(step: Step) -> Bools:
    """Mark the elements that hold more than an equal share of the squared error."""
    return step.indicators**2 >= np.mean(step.indicators**2) * (1 - 1e-6)
