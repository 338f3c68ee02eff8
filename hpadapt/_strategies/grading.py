"""Several cuts at once, towards singular corners and sides and into boundary layers.

An end of a cell is -1 or 1 per direction, or 0 for none.
"""

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints, groups
from hpadapt._strategies.plans import Plan
from hpadapt._strategies.step import Insight

_LEVELS = 2  # halvings per layer: a cut at a quarter takes fewer unknowns than two at a half
_LAYER_DECAY = 0.33  # the ratio from band to band in such a layer
_LAYER_ERROR = 0.35  # a layer's error at the degree of the innermost cell, as a part of that cell's
_INNERMOST = 3  # the degree that is enough at the singularity


def corners(insight: Insight, cells: Ints) -> Ints:
    """Return the ends of a corner at which a cell seems singular, shape (item, 2).

    The spectrum must lean towards it in both directions and decay no faster than a power law does. The corner must
    belong to the starting mesh, or be one at which the last cut gained little.
    """
    spectrum, lineage, layout = insight.spectrum, insight.lineage, insight.layout
    lean, energy, power = spectrum.lean[cells], spectrum.by_direction[cells], lineage.exponent(spectrum)[cells]
    upper = (lean > 0).astype(int)
    slow = spectrum.decay[cells] > np.interp(spectrum.degrees[cells], [2, 4, 8], [0.22, 0.3, 0.42])
    likely = (slow & (abs(lean) > 0.25) & (energy > 3e-3 * energy[:, ::-1]) & ~spectrum.driven[cells]).all(axis=1)
    at_start = np.take_along_axis(lineage.at_start[cells], upper[..., None], axis=2).all(axis=(1, 2))
    likely &= np.where(
        (lineage.end[cells] == 2 * upper - 1).all(axis=1),
        (power < 1.5 + 0.3 * at_start) | at_start & (spectrum.degrees[cells].min(axis=1) >= 6),
        at_start,
    )
    # A singularity belongs to its vertex, so it holds for the other cells there, however they look.
    vertices, singular = layout.topology.vertices.reshape(-1, 4)[cells], np.zeros(4 * len(layout), dtype=bool)
    singular[vertices[likely, upper[likely] @ [2, 1]]] = True
    touching = singular[vertices]
    chosen = np.where(likely, upper @ [2, 1], touching.argmax(axis=1))
    return (2 * np.stack([chosen // 2, chosen % 2], axis=1) - 1) * touching.any(axis=1, keepdims=True)


def _steady(insight: Insight, cells: Ints, split: Bools, corner: Ints) -> Bools:
    """Return where the error can be trusted to go on falling like the power of the size that the last cut showed."""
    spectrum, lineage = insight.spectrum, insight.lineage
    power, ends = lineage.exponent(spectrum)[cells], lineage.end[cells]
    # An unresolved peak shows a steady power near zero too, but not for long.
    twice = (abs(power - lineage.rate[cells]) < 0.03 + 0.12 * abs(power)) & (
        (power > 0.3) | (lineage.streak[cells] >= 4)
    )
    twice &= (((ends != 0) == split) & (ends * spectrum.lean[cells] >= 0) & ~(spectrum.driven[cells] & split)).all(
        axis=1
    )
    twice &= split.any(axis=1) & (power < 1.8)
    no_data = (insight.unseen[cells] < 1e-8 * spectrum.errors[cells] ** 2) & (power < 1.5)
    return np.where(corner.any(axis=1), (twice | no_data) & (corner == ends).all(axis=1), twice)


def grade_singularities(plan: Plan, insight: Insight, cells: Ints, split: Bools, corner: Ints, goals: Floats) -> None:
    """Plan as many layers as the goals need where the power is steady, and one at any other singular corner."""
    spectrum, lineage = insight.spectrum, insight.lineage
    steady, at_corner = _steady(insight, cells, split, corner), corner[:, 0] != 0
    chosen = np.flatnonzero(steady | at_corner)
    if not len(chosen):
        return
    squares, own = spectrum.errors[cells] ** 2, spectrum.degrees[cells]
    ends = np.where(at_corner[:, None], corner, lineage.end[cells])
    power = np.where(steady, np.maximum(lineage.exponent(spectrum)[cells], 0.05), 1)
    inner = np.where(ends, np.minimum(own, np.maximum(_INNERMOST, np.ceil(0.45 * own))), plan.degrees[cells])
    lowered = np.where(ends, own / inner, 1).max(axis=1)
    excess = np.log2(np.maximum(squares / (goals + 1e-300), 1)) / 2 + 2 * np.minimum(power, 0.7) * np.log2(lowered)
    room = np.where(ends, insight.room[cells], np.inf).min(axis=1)
    levels = np.where(steady, np.minimum(excess / power, np.maximum(2 * lineage.streak[cells], 4)), 1)

    vertex = np.where(at_corner, insight.layout.topology.vertices[4 * cells + (corner > 0) @ [2, 1]], -1 - cells)
    for items in (chosen[members] for members in groups(vertex[chosen])):
        leader = items[squares[items].argmax()]
        for item in items.tolist():
            layer = np.arange(max(int(np.ceil(min(levels[leader], room[item]) / _LEVELS)), 1))[:, None]
            gained = (excess[item] + np.log2(_LAYER_ERROR) - power[leader] * _LEVELS * layer) / -np.log2(_LAYER_DECAY)
            least, most = np.maximum(0.65 * own[item] - layer, 2), np.minimum(2 * own[item] + 4, insight.max_degree)
            degrees = np.r_[np.clip(inner[item] + np.ceil(gained), least, most), [inner[item]]]
            degrees = np.where(ends[item], degrees, inner[item]).astype(int)
            plan.grade(int(cells[item]), ends[item].tolist(), [2.0**-_LEVELS] * len(layer), degrees)


def boundary_layers(insight: Insight, cells: Ints) -> Ints:
    """Return the ends at which a cell holds an unresolved boundary layer, shape (item, 2).

    The equation must allow a layer far thinner than the cell, and the spectrum must be flat and lean to the boundary.
    """
    spectrum, thin = insight.spectrum, insight.layer[cells] < 1 / 64
    if not thin.any():
        return np.zeros(thin.shape, dtype=int)
    lean, outside = spectrum.lean[cells], insight.layout.topology.on_boundary[cells].reshape(-1, 2, 2)
    top = np.take_along_axis(spectrum.bands[cells], spectrum.degrees[cells, :, None] - [1, 0], axis=2)
    thin &= (
        (abs(lean) > 0.45) & (top[..., 1] > 0.4 * top[..., 0]) & np.where(lean > 0, outside[..., 1], outside[..., 0])
    )
    return np.sign(lean).astype(int) * (thin & (insight.room[cells] > -np.log2(insight.layer[cells])))


def grade_layers(plan: Plan, insight: Insight, cells: Ints, ends: Ints, final: Floats) -> None:
    """Cut straight down to where a layer has decayed below the tolerance, and once more inside it."""
    if not ends.any():
        return
    widths = np.log(insight.spectrum.errors.max() ** 2 / (final.min() + 1e-300) + 10) / 2 + 1
    for item in np.flatnonzero(ends.any(axis=1)).tolist():
        cell, positions, degrees = int(cells[item]), [], []
        for d, end in enumerate(ends[item].tolist()):
            outer = 2.0 ** min(np.ceil(np.log2(widths * insight.layer[cell, d])), -1)
            own = int(insight.spectrum.degrees[cell, d] if end else plan.degrees[cell, d])
            inner = min(own + 1, insight.max_degree)
            # A layer in the source may be wider than the equation's own.
            depths = [outer / 4, outer, 4 * outer][: 2 + int(outer < 0.1 and insight.unseen[cell] > final[item])]
            positions.append([] if not end else depths if end < 0 else [1 - depth for depth in reversed(depths)])
            degrees.append([inner, inner, own, own][: len(depths) + 1][::-end] if end else [own])
        plan.grid(cell, positions, degrees)
