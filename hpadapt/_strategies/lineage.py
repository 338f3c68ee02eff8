"""What each cell remembers of the cell that it was refined from."""

from dataclasses import dataclass

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._estimators.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class Lineage:
    """Arrays of shape (cell,), unless stated.

    end : shape (cell, direction)
        The end of its ancestor that the cell kept at the last cut: -1, 1, or 0 for both or neither.
    at_start : shape (cell, direction, end)
        Whether the cell reaches that end of its cell in the starting mesh.
    levels, streak
        The halvings of that cut, and of all cuts in a row that kept the same ends.
    energy, rate
        The ancestor's energy beyond degree 1, and its own `exponent`.
    expected
        The squared indicator if the solution is smooth (Melenk and Wohlmuth 2001).
    trimmed
        Whether the run has lowered degrees already. Doing so twice could make it go round in a cycle.
    """

    end: Ints
    at_start: Bools
    levels: Floats
    streak: Floats
    energy: Floats
    rate: Floats
    expected: Floats
    trimmed: bool = False

    @classmethod
    def start(cls, count: int) -> "Lineage":
        none, unknown = np.zeros(count), np.full(count, np.nan)
        return cls(
            np.zeros((count, 2), dtype=int),
            np.ones((count, 2, 2), dtype=bool),
            none,
            none,
            unknown,
            unknown,
            none + np.inf,
        )

    def exponent(self, spectrum: Spectrum) -> Floats:
        """Return the power of the size with which each cell's error fell at its last cut; NaN if it had none."""
        with np.errstate(all="ignore"):
            return np.log2(self.energy / _energy(spectrum)) / (2 * self.levels)

    def passed_on(
        self, spectrum: Spectrum, parent: Ints, low: Floats, width: Floats, degrees: Ints, trims: bool
    ) -> "Lineage":
        """Return the lineage of the refined cells, given their boxes in their parents and their degrees."""
        cut, gained = width.min(axis=1) < 1, (degrees - spectrum.degrees[parent]).max(axis=1)
        reaches = np.stack([low, 1 - low - width], axis=2) < 1e-3 * width[..., None] + 1e-15
        end = reaches[..., 1].astype(int) - reaches[..., 0]
        levels = -np.log2(width.min(axis=1))
        again = (end == self.end[parent]).all(axis=1) & end.any(axis=1)
        squared, lowest = spectrum.errors[parent] ** 2, spectrum.degrees[parent].min(axis=1)
        expected = np.where(gained > 0, 0.4 ** np.maximum(gained, 0) * squared, self.expected[parent])
        return Lineage(
            np.where(cut[:, None], end, self.end[parent]),
            self.at_start[parent] & reaches,
            np.where(cut, levels, self.levels[parent]),
            np.where(cut, levels + again * self.streak[parent], self.streak[parent]),
            np.where(cut, _energy(spectrum)[parent], self.energy[parent]),
            np.where(cut, np.where(again, self.exponent(spectrum)[parent], np.nan), self.rate[parent]),
            np.where(cut, 4 * squared * 0.25**lowest * width.prod(axis=1), expected),
            self.trimmed or trims,
        )


def _energy(spectrum: Spectrum) -> Floats:
    return spectrum.tails[:, :, 1].sum(axis=1)
