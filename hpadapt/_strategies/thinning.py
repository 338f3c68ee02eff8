"""Which degrees to lower and which cells to merge, once the solution has moved on."""

from dataclasses import replace

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.field import Field
from hpadapt._estimators.fading import Fading
from hpadapt._estimators.spectrum import Spectrum
from hpadapt._mesh.coarsening import siblings
from hpadapt._polynomials import restriction


def thinned(
    field: Field, spectrum: Spectrum, fading: Fading, capacity: Floats, level: float, limits: tuple[int, int]
) -> tuple[Ints, Ints]:
    """Return the pairs to merge, as `siblings` does, and new degrees for the present cells, equal within a pair.

    No change leaves a weighted squared error above `level` in a cell's direction. Degrees stay within `limits`.
    """
    m = np.arange(field.size)
    enough = _lowest(spectrum.tails[..., : field.size] * fading.weights(m + 1), level)
    degrees = np.minimum(field.degrees, np.maximum(enough, limits[0]))
    pairs = siblings(field.layout)
    if not len(pairs):
        return pairs, degrees
    cells, direction = pairs[:, :2], pairs[:, 2:]
    along = degrees[cells, direction]
    errors = _merging_errors(field, spectrum, fading, capacity, pairs)
    needed = np.maximum(_lowest(errors, level), limits[0])
    good = (needed <= np.minimum(along.sum(axis=1), limits[1])) & (needed < errors.shape[1])
    joint = degrees[cells].max(axis=1)
    joint[np.arange(len(pairs)), pairs[:, 2]] = needed
    degrees[cells[good]] = joint[good, None]
    return pairs[good], degrees


def _lowest(errors: Floats, level: float) -> Ints:
    """Return the first degree from which on the errors are below the level."""
    return (np.maximum.accumulate(errors[..., ::-1], axis=-1) > level).sum(axis=-1)


def _merging_errors(field: Field, spectrum: Spectrum, fading: Fading, capacity: Floats, pairs: Ints) -> Floats:
    """Return the weighted squared error of each merged pair by its degree across the cut, shape (pair, degree)."""
    cells, direction, size = pairs[:, :2], pairs[:, 2:], field.size + 1
    width = field.layout.width[cells, direction]
    width = width / width.sum(axis=1, keepdims=True)
    slopes = np.zeros((len(pairs), 2, size, field.size))  # of the parent's coordinate, with that direction first
    own = field.series[cells, 0, direction + 1] / width[..., None, None]
    slopes[:, :, :-1] = np.where(direction[..., None, None], own.swapaxes(2, 3), own)
    down = restriction((width[:, :1] * [0, 1]).ravel(), width.ravel(), size).reshape(len(pairs), 2, size, size)
    joint = (width[..., None, None] * down.swapaxes(2, 3) @ slopes).sum(axis=1)
    rest = (width * ((slopes - down @ joint[:, None]) ** 2).sum(axis=(2, 3))).sum(axis=1)
    tails = np.cumsum((joint**2).sum(axis=2)[:, ::-1], axis=1)[:, ::-1] + rest[:, None]
    rates = fading.diffusion[cells, direction] * width**2
    errors = tails * (rates * capacity[cells] / width).max(axis=1, keepdims=True)
    errors += spectrum.by_direction[cells, direction].sum(axis=1, keepdims=True)
    parent = replace(fading, diffusion=rates.min(axis=1, keepdims=True), reaction=fading.reaction[cells[:, 0]])
    return errors * parent.weights(np.arange(size) + 1)[:, 0]
