"""Lines of constant xi or eta across a cell along which the data jump, or are singular."""

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.data import Data
from hpadapt._discretization.points import Points

_LINES = np.array([0.31, 0.73])  # where along a box its break is looked for
_SAMPLES = 65


def breaks(data: Data, cells: Ints) -> Floats:
    """Return a break's position to round-off, in the coordinates of each of `cells`; shape (item, 2), NaN for none.

    The quadrature has closed in on it with thin boxes, so only those are searched.
    """
    equation, found = data.form.equation, np.full((len(data.layout), 2), np.nan)
    for boxes, values in (data.source.boxes, equation.source), (data.form.boxes, equation.coefficients):
        for d in (0, 1):
            inner = (boxes.low[:, d] > 1e-3) & (boxes.low[:, d] + boxes.width[:, d] < 1 - 1e-3)
            some = boxes[inner & (boxes.width[:, d] < boxes.width[:, 1 - d] / 100) & np.isin(boxes.owner, cells)]
            if not len(some):
                continue
            some = some[np.argsort(some.width[:, d], kind="stable")]
            some = some[np.unique(some.owner, return_index=True)[1]]
            owners = np.repeat(some.owner, len(_LINES))
            along = some.grid(_LINES, _LINES)[1 - d].reshape(-1, 1)
            centre, reach = (
                np.repeat(array, len(_LINES)) for array in ((some.low + some.width / 2)[:, d], 2 * some.width[:, d])
            )
            floor, sharp = 2 * data.layout.grain[owners, d] + 1e-16, np.ones(len(owners), dtype=bool)
            while (reach > floor).any():
                across = np.clip(centre[:, None] + reach[:, None] * np.linspace(-1, 1, _SAMPLES), 0, 1)
                xi, eta = (along, across) if d else (across, along)
                points = Points(data.layout, owners, xi, eta, lenient=True)
                with np.errstate(all="ignore"):
                    samples = np.nan_to_num(
                        points.stacked([*values(points), np.zeros((1, 1, 1))]), posinf=1e300, neginf=-1e300
                    )
                    steps = abs(np.diff(samples.reshape(len(owners), -1, _SAMPLES))).sum(axis=1)
                # Smooth data change by the same small step between all samples.
                sharp &= (steps.max(axis=1) > 0.1 * steps.sum(axis=1)) | (reach < 1e3 * floor)
                moved = across[np.arange(len(owners)), steps.argmax(axis=1)] + reach / (_SAMPLES - 1)
                centre, reach = np.where(reach > floor, moved, centre), reach / 16
            pairs = centre.reshape(-1, len(_LINES))
            straight = sharp.reshape(pairs.shape).all(axis=1) & (np.ptp(pairs, axis=1) <= 8 * floor[:: len(_LINES)])
            straight &= abs(pairs[:, 0] - 0.5) < 0.499
            found[some.owner[straight], d] = pairs[straight, 0]
    return found[cells]
