"""What a strategy sees, and what a decision returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpadapt._arrays import Floats, Ints, frozen
from hpadapt._estimators.spectrum import Spectrum
from hpadapt._mesh.layout import Layout
from hpadapt._strategies.lineage import Lineage


@dataclass(frozen=True, eq=False)
class Refinement:
    """A decision: booleans and integers of shape (marked element, direction), or anything that broadcasts to it.

    `split` halves an element across that direction, and its parts take the changed degrees.
    """

    split: ArrayLike = False
    degree_change: ArrayLike = 0


@dataclass(frozen=True, eq=False)
class Insight:
    """What the built-in decisions know beyond the public attributes of a step. Energies are absolute.

    layer : shape (cell, direction)
        The width of a boundary layer of the equation, as a part of the cell.
    room : shape (cell, direction)
        How many halvings floating point still allows.
    unseen : shape (cell,)
        The squared error due to data that are too fine for the cell's series.
    breaks
        Gives for some cells the coordinate, per direction, of a line on which the data jump; or NaN.
    leaps
        Whether the decision goes several degrees or cuts at once.
    """

    layout: Layout
    spectrum: Spectrum
    lineage: Lineage
    layer: Floats
    room: Floats
    unseen: Floats
    breaks: Callable[[Ints], Floats]
    norm: float
    max_degree: int
    leaps: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """One solve of the adaptive loop.

    indicators : shape (element,)
        Each element's error relative to the solution's norm, on the marking estimator's own scale.
    time
        The time of the solution, in a problem that has one.
    result
        None until the last step.
    """

    index: int
    mesh: Any
    solution: Any
    indicators: Floats
    error_estimate: float
    tol: float
    unknowns: int
    _aim: float  # the norm of the indicators at which the run is expected to end
    _insight: Insight | None
    time: float | None = None
    result: Any = None

    @property
    def spectra(self) -> Floats:
        """The size of each band, shape (element, direction, band). Band m belongs to degree m, or is NaN."""
        if self._insight is None:
            return np.full((*self.mesh.degrees.shape, 1), np.nan)
        spectra = np.sqrt(self._insight.spectrum.bands[:, : self.mesh.degrees.shape[1]]) / self._insight.norm
        spectra[:, :, 0] = np.nan
        return spectra

    @property
    def coefficients(self) -> Floats | None:
        """With `estimator="bernardi"`, the indicators' coefficients on their scale; NaN where there is none.

        In 1D they are `eta_km` of Bernardi (1996), shape (element, m - 1); in 2D, eq. 2.30, shape (element, m, n).
        """
        if self._insight is None or self._insight.spectrum.coefficients is None:
            return None
        return self._insight.spectrum.coefficients / (self._insight.norm * self._insight.spectrum.scale)

    @property
    def decay(self) -> Floats:
        """The fitted ratio from one band to the next, shape (element, direction)."""
        if self._insight is None:
            return np.full(self.mesh.degrees.shape, np.nan)
        return frozen(self._insight.spectrum.decay[:, : self.mesh.degrees.shape[1]])

    def __repr__(self) -> str:
        return f"<Step {self.index}: {self.unknowns} unknowns, error about {self.error_estimate:.2g}>"
