"""How much of an error in space is still there at the next saved time.

A mode with the decay rate k leaves about `1/(k*span)` of its energy norm in the modes that outlast the span, because
the Galerkin error is that much smaller in the dual norm. These weights steer the mesh; they verify nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.scales import Scales
from hpadapt._estimators.spectrum import Spectrum

_LAG = 4  # a step damps a stiff mode so many times less than implicit Euler does
_POWER = 1.5  # 2 holds for a smooth solution; corners and free boundaries pass on more


@dataclass(frozen=True, eq=False)
class Fading:
    """The weights of squared errors at a time `span` before the next saved time, `horizon`.

    diffusion, reaction : shapes (cell, direction) and (cell, 1)
        The mean coefficients in cell coordinates, divided by the capacity.
    """

    diffusion: Floats
    reaction: Floats
    span: float
    horizon: float

    @classmethod
    def of(cls, scales: Scales, capacity: Floats, span: float, horizon: float) -> "Fading":
        rates = scales.diffusion[:, 0] / capacity[:, None], scales.reaction / capacity[:, None]
        return cls(*rates, span, horizon)

    def rates(self, bands: Ints) -> Floats:
        """Return the decay rates of some bands, shape (cell, direction, band)."""
        return 8 * self.diffusion[..., None] * bands**2 + self.reaction[..., None]

    def weights(self, bands: Ints) -> Floats:
        """Return the factors for the squared errors in some bands, shaped like `rates`."""
        return (1 + self.rates(bands) * self.span / _LAG) ** -_POWER

    def weighted(self, spectrum: Spectrum) -> Spectrum:
        """Weigh a spectrum that was taken with the further reaction `capacity/horizon`, and take that part out."""
        first = spectrum.degrees[..., None] + 1
        own = 1 / (1 + 1 / (self.rates(first) * self.horizon))
        return replace(spectrum, bands=spectrum.bands * self.weights(first) * own)

    def of_projection(self, defect: Floats, unseen: Floats, degrees: Ints) -> Floats:
        """Return the weighted bands of an L2 projection's error.

        `defect`, shape (cell, m, m), is its series in the norm of the capacity, and `unseen` as in `Source`.
        """
        m, squares = np.arange(defect.shape[1]), defect**2
        beyond = m > degrees[..., None]
        bands = np.stack([squares.sum(axis=2), squares.sum(axis=1)], axis=1) * beyond
        inner = (squares * ~beyond[:, 0, :, None] * ~beyond[:, 1, None]).sum(axis=(1, 2))
        bands += (m == degrees[..., None] + 1) * inner[:, None, None] / 2
        bands[:, :, -1] += unseen
        return bands * self.rates(m) * self.weights(m) * (degrees > 1)[..., None]
