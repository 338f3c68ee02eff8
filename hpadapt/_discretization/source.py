"""The source on the cells of a mesh: its Legendre series, and what that series leaves out."""

from dataclasses import dataclass, replace

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints, chunks, grown, sum_by
from hpadapt._discretization.boxes import Boxes, Sampling
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.points import Points
from hpadapt._discretization.scales import Scales
from hpadapt._discretization.singular import mend_last_boxes
from hpadapt._polynomials import restriction, tensor


@dataclass(frozen=True, eq=False)
class Source:
    """The source times the volume element, in cell coordinates.

    series : shape (cell, component, mode, mode)
    oscillation : shape (cell, 3)
        The squared L2 norm of the rest, in three parts: what varies along xi, along eta, and in any way.
        The first two carry the weight `4*t*(1 - t)` of their direction, which is all that Poincare's inequality for
        high modes needs.
    unseen : shape (cell, direction)
        An estimate of the squared energy of the response to the rest, by the direction in which that varies.
    singular : shape (cell, 2)
        The mass of the boxes that hold a singularity, and their number.
    size
        The size of the response to the whole source at unit diffusion, which sets the accuracy of the quadrature.
    """

    series: Floats
    oscillation: Floats
    unseen: Floats
    singular: Floats
    boxes: Boxes
    size: float

    @classmethod
    def sample(cls, form: Coefficients, accuracy: float, start: Boxes, survey: bool, size: float = 0.0) -> "Source":
        """Sample the cells that `start` tiles. All other cells are left at zero."""
        equation, layout, modes = form.equation, form.layout, form.modes
        series = np.zeros((len(layout), equation.components, modes, modes))
        oscillation, unseen = np.zeros((len(layout), 3)), np.zeros((len(layout), 2))
        start = start[equation.has_source[layout.origin[start.owner]]]
        if not len(start):
            return cls(series, oscillation, unseen, np.zeros_like(unseen), start, size)
        k = np.arange(1, modes + 1)
        softness = 0.5 / np.add.outer(k * (k + 1), k * (k + 1))[:, : modes if layout.dimension == 2 else 1]

        def sample(cells: Ints, xi: Floats, eta: Floats, lenient: bool) -> Floats:
            points = Points(layout, cells, xi, eta, lenient=lenient)
            return points.stacked([part * points.measure for part in equation.source(points)])

        def allowed(boxes: Boxes, local: Floats) -> Floats:
            nonlocal size
            x, y = (layout.sizes[boxes.owner] * boxes.width).T
            energy = np.einsum("bqij,bqij,ij->b", local, local, softness) * boxes.area**2 / (x / y + y / x)
            size = max(size, float(np.sqrt(energy.sum())))
            return accuracy * size / boxes.area[:, None]

        budget = 8000 + 4 * len(np.unique(start.owner)) - len(start)
        survey = survey and bool(equation.source_varies.any())
        sampling = Sampling.on_cells(layout, modes, sample, allowed, equation.thread_safe)
        boxes, local = sampling.resolve(start, survey, budget)
        # In a very thin cell, even round-off along it would count as a large error.
        for part in chunks(len(local), local[0].size):
            sizes = abs(local[part])
            local[part] *= sizes >= 4 * EPS * sizes[:, :, :4, :4].max(axis=(2, 3), keepdims=True)
        if local.shape[3] < modes:
            local = np.pad(local, [(0, 0)] * 3 + [(0, modes - local.shape[3])])
        singular = np.zeros_like(unseen)
        if (boxes.area < 1).any():
            fixed = equation.fixed[layout.origin].all(axis=2) & layout.topology.on_boundary
            singular = mend_last_boxes(sampling, boxes, local, fixed)
        if np.array_equal(boxes.owner, np.arange(len(layout))):
            series = local
        _project(boxes, local, form.scales, series, oscillation, unseen)
        return cls(series, oscillation, unseen, singular, boxes, size)

    @property
    def remainder(self) -> Floats:
        """The sum of `oscillation` per cell."""
        return self.oscillation.sum(axis=1)

    def completed(self, old: "Source", kept: Bools) -> "Source":
        """Fill in the cells `kept`, a mask over those of `old`, which have the same indices here."""
        for name in "series", "oscillation", "unseen", "singular":
            grown(getattr(self, name), getattr(old, name), kept)
        return replace(self, boxes=Boxes.joined(old.boxes[kept[old.boxes.owner]], self.boxes))


def _project(boxes: Boxes, local: Floats, scales: Scales, series: Floats, oscillation: Floats, unseen: Floats) -> None:
    """Fill in the last three arrays from the series `local` on each box."""
    count, modes = len(series), series.shape[2]
    whole, pieces = boxes.area == 1, np.flatnonzero(boxes.area < 1)
    if series is not local:
        series[boxes.owner[whole]] = local[whole]
    # The last two modes stand in for all that sampling could not see.
    tops = np.stack([np.einsum("bqij,bqij->b", top, top) for top in (local[:, :, -2:], local[..., -2:])], axis=1)
    nearest = np.clip(0.5, boxes.low, boxes.low + boxes.width)
    rest = sum_by(boxes.owner, 4 * tops * boxes.area[:, None] * 4 * nearest * (1 - nearest), count)
    wave = np.array([[4.0 * modes * (modes + 1)]])
    softest = [scales.compliance(wave * (d == 0), wave * (d == 1), modes).max(axis=(1, 2, 3)) for d in (0, 1)]
    oscillation[:, :2] += rest
    if not len(pieces):
        unseen += rest * np.transpose(softest)
        return
    batches = [pieces[part] for part in chunks(len(pieces), local[0].size)]
    maps = [[restriction(boxes.low[b, d], boxes.width[b, d], modes)[:, None] for d in (0, 1)] for b in batches]
    for batch, (x, y) in zip(batches, maps, strict=True):
        owners, rows = np.unique(boxes.owner[batch], return_inverse=True)
        moments = tensor(x.swapaxes(2, 3), local[batch], y.swapaxes(2, 3)) * boxes.area[batch, None, None, None]
        series[owners] += sum_by(rows, moments, len(owners))
    fine, gaps = np.zeros((count, 2)), np.zeros(count)
    uncut = sum_by(boxes.owner, boxes.width < 1, count) == 0
    slot = np.where(uncut[:, 1], 0, np.where(uncut[:, 0], 1, 2))
    for batch, (x, y) in zip(batches, maps, strict=True):
        some = boxes[batch]
        gap = local[batch] - tensor(x, series[some.owner], y)
        squares, t = np.einsum("bqij,bqij->b", gap, gap) * some.area, np.clip(0.5, some.low, some.low + some.width)
        gaps += np.bincount(some.owner, squares, count)
        weights = np.where(slot[some.owner] < 2, (4 * t * (1 - t)).min(axis=1), 1)
        np.add.at(oscillation, (some.owner, slot[some.owner]), squares * weights)
        fine += sum_by(some.owner, _fine_scale_energy(some, local[batch], scales), count)
    share = (fine + 1e-300) / (fine + 1e-300).sum(axis=1, keepdims=True)
    coarse = (rest + gaps[:, None] * share) * np.transpose(softest)
    # The first measure is far too large for a narrow or singular feature, the second for the smooth data beside it.
    unseen += np.where(fine.any(axis=1, keepdims=True), np.minimum(coarse, fine), coarse)


def _fine_scale_energy(boxes: Boxes, local: Floats, scales: Scales) -> Floats:
    """Return the energy due to each box's modes that are too fine for its cell's series; shape (box, direction)."""
    modes = local.shape[2]
    k = np.arange(modes)
    wave = 4.0 * (k + 1) * (k + 2)
    energy = (local**2 * scales.on(boxes).compliance(wave[:, None], wave, modes // 2)).sum(axis=1)
    in_x, in_y = (k >= np.minimum(modes * boxes.width[:, d, None], modes - 2) for d in (0, 1))
    only_x, both = np.einsum("bij,bi->bj", energy, in_x), np.einsum("bij,bi,bj->b", energy, in_x, in_y)
    parts = only_x.sum(axis=1) - both / 2, np.einsum("bij,bj->b", energy, in_y) - both / 2
    return np.stack(parts, axis=1) * boxes.area[:, None] ** 2
