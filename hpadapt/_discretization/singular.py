"""Sources that are infinite along a line, where boxes alone cannot gather all of their mass.

Within a billionth of a cell of such a line, `d**-0.9` still has an eighth of its integral.
"""

import numpy as np

from hpadapt._arrays import Bools, Floats, sum_by
from hpadapt._discretization.boxes import Boxes, Sampling


def mend_last_boxes(sampling: Sampling, boxes: Boxes, local: Floats, fixed: Bools) -> Floats:
    """Extrapolate the mass of the boxes that end on a singular line, in place in their series `local`.

    Return per cell the mass of the singular boxes that remain, and their number; shape (cell, 2). Next to a side that
    is `fixed`, shape (cell, 4), a mass counts by its distance, as the test functions do.
    """
    size = np.sqrt(np.einsum("bqij,bqij->b", local, local))
    tops = np.stack(
        [np.linalg.norm(top.reshape(len(top), -1), axis=1) for top in (local[:, :, -2:], local[..., -2:])], axis=1
    )
    rough = (tops > 0.01 * size[:, None]) & (np.array(sampling.modes) > 1)
    items = np.flatnonzero(rough.any(axis=1) & (boxes.area < 1))
    some, mass = boxes[items], abs(local[items, :, 0, 0]).sum(axis=1) * boxes.area[items]
    for d in (0, 1):
        last = np.flatnonzero(
            rough[items, d] & (some.width[:, d] < 2.0**-7 * some.width[:, 1 - d]) & sampling.exhausted(some)[:, d]
        )
        if len(last):
            mass[last] = _extrapolate(sampling, some[last], local if d == 0 else local.swapaxes(2, 3), items[last], d)
    distances = np.stack([some.low + some.width, 1 - some.low], axis=2).reshape(-1, 4)
    sizes = sampling.sizes[some.owner]
    thinness = np.repeat(np.sqrt(np.minimum(sizes / sizes[:, ::-1], 1)), 2, axis=1)
    mass *= np.where(fixed[some.owner], distances * thinness, 1).min(axis=1)
    return sum_by(some.owner, np.stack([mass, mass > 0], axis=1), len(fixed))


def _extrapolate(sampling: Sampling, boxes: Boxes, local: Floats, items: Floats, d: int) -> Floats:
    """Sum the geometric series of the masses of ever thinner strips. Return the mass that stays in doubt."""
    own = local[items, :, 0] * boxes.width[:, d, None, None]
    upper = (local[items, :, 0, 0] * local[items, :, 1, 0]).sum(axis=1) > 0
    masses = []
    for factor in 1, 2, 4:
        strips = Boxes(boxes.owner, boxes.low.copy(), boxes.width.copy())
        strips.width[:, d] *= factor
        strips.low[:, d] += np.where(upper, 1 - 2 * factor, factor) * boxes.width[:, d]
        strips.low[:, d] = np.clip(strips.low[:, d], 0, 1 - strips.width[:, d])
        series = sampling.expand(strips)[0]
        series = (series if d == 0 else series.swapaxes(2, 3))[:, :, 0] * strips.width[:, d, None, None]
        masses.append(np.pad(series, [(0, 0), (0, 0), (0, own.shape[2] - series.shape[2])]))
    norms = np.linalg.norm(masses, axis=(2, 3)) + 1e-300
    ratios = np.minimum(norms[:2] / norms[1:], 0.999)[..., None, None]
    first, second = masses[0] * ratios[0] / (1 - ratios[0]), masses[1] * ratios[1] ** 2 / (1 - ratios[1])
    doubt, gain = (np.linalg.norm(first - other, axis=(1, 2)) for other in (second, own))
    sound = (doubt < 0.05 * gain) & (ratios < 0.99).all(axis=(0, 2, 3))
    local[items[sound], :, 0] = first[sound] / boxes.width[sound, d, None, None]
    return np.where(sound, doubt, np.linalg.norm(own, axis=(1, 2))) * boxes.width[:, 1 - d]
