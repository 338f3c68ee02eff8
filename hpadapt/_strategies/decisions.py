"""The simple built-in decisions."""

import numpy as np

from hpadapt._arrays import Ints
from hpadapt._strategies.step import Refinement, Step


def always_split(step: Step, marked: Ints) -> Refinement:
    """Halve each marked element in all directions."""
    return Refinement(split=True)


def always_raise(step: Step, marked: Ints) -> Refinement:
    """Raise each marked element's degrees by one."""
    return Refinement(degree_change=1)


def prediction(step: Step, marked: Ints) -> Refinement:
    """Raise the degree where the last refinement did what it would for a smooth solution (Melenk and Wohlmuth 2001)."""
    insight = step._insight
    assert insight is not None
    smooth = insight.spectrum.errors[marked] ** 2 <= insight.lineage.expected[marked]
    smooth &= step.mesh.degrees[marked].max(axis=1) < insight.max_degree
    return Refinement(~smooth[:, None], smooth[:, None].astype(np.int64))


def bernardi(step: Step, marked: Ints) -> Refinement:
    """Raise the degree where the residual's two bands are of one size, and split where the higher one is small.

    This is the reading that the introduction of Bernardi (1996) suggests.
    """
    assert step._insight is not None
    degrees = step.mesh.degrees[marked]
    lower, higher = np.take_along_axis(step.spectra[marked], degrees[..., None] + [1, 2], axis=2).transpose(2, 0, 1)
    flat = (higher >= 0.5 * lower) & (degrees < step._insight.max_degree)
    return Refinement(~flat, flat.astype(np.int64))
