"""Several cuts at once, towards singular corners and sides and into boundary layers."""

import os

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints, groups
from hpadapt._strategies.plans import Plan
from hpadapt._strategies.step import Insight

T = dict(
    smooth=0.55,
    low=0.45,
    slack=1.5,
    trim=0,
    sig=0.5,
    rho=0.25,
    kap=0.4,
    cap=0.75,
    over=1,
    drop=0.75,
    ratio=0.02,
    shadow=3,
    shade=0.25,
    up=0,
    R=12,
    wide=2,
    lp=2,
    base=3,
    minrate=0.05,
    deep=0,
    driven=0.7,
    dover=0.3,
    dcap=2,
    sb=0.1,
)
T.update(eval(os.environ.get("T", "{}")))


def corners(insight: Insight, cells: Ints) -> Ints:
    """Return the ends, -1 or 1 per direction, of a corner at which a cell seems singular; 0 for the other cells.

    The spectrum must lean towards it in both directions and decay no faster than a power law does. The corner must
    belong to the starting mesh, or be one at which the last cut gained little.
    """
    spectrum, lineage = insight.spectrum, insight.lineage
    lean, energy, power = spectrum.lean[cells], spectrum.by_direction[cells], lineage.exponent(spectrum)[cells]
    ends = np.sign(lean).astype(int)
    slow = spectrum.decay[cells] > np.interp(spectrum.degrees[cells], [2, 4, 8], [0.22, 0.33, 0.5])
    same = (lineage.end[cells] == ends).all(axis=1)
    at_root = np.take_along_axis(insight.layout.at_root[cells], (ends[..., None] + 1) // 2, axis=2).all(axis=(1, 2))
    likely = (slow & (abs(lean) > 0.25) & (energy > 3e-3 * energy[:, ::-1])).all(axis=1)
    likely &= np.where(same, power < 1.5 + 0.3 * at_root, at_root) & ~spectrum.driven[cells].any(axis=1)
    # A singularity belongs to its vertex, so it holds for the other cells there, however they look.
    vertices, singular = (
        insight.layout.topology.vertices.reshape(-1, 4)[cells],
        np.zeros(4 * len(insight.layout), dtype=bool),
    )
    chosen = (ends > 0) @ [2, 1]
    singular[vertices[likely, chosen[likely]]] = True
    touching = singular[vertices]
    chosen = np.where(likely, chosen, touching.argmax(axis=1))
    return (2 * np.stack([chosen // 2, chosen % 2], axis=1) - 1) * touching.any(axis=1, keepdims=True)


def grade_singularities(plan: Plan, insight: Insight, cells: Ints, split: Bools, corner: Ints, goals: Floats) -> None:
    """Cut several layers at once where the error has fallen like a steady power of the size."""
    spectrum, lineage = insight.spectrum, insight.lineage
    power, before, streak = lineage.exponent(spectrum)[cells], lineage.rate[cells], lineage.streak[cells]
    ends, squares, at_corner = lineage.end[cells], spectrum.errors[cells] ** 2, corner.any(axis=1)
    steady = (abs(power - before) < 0.03 + 0.12 * abs(power)) & ((power > 0.3) | (streak >= 4)) & (power < 1.8)
    steady &= ((ends != 0) == split).all(axis=1) & split.any(axis=1) & (ends * spectrum.lean[cells] >= 0).all(axis=1)
    steady &= ~(spectrum.driven[cells] & split).any(axis=1)
    without_data = insight.unseen[cells] < 1e-8 * squares
    steady = np.where(at_corner, (steady | without_data & (power < 1.5)) & (corner == ends).all(axis=1), steady)
    towards, rate = np.where(at_corner[:, None], corner, ends), np.where(steady, np.maximum(power, T["minrate"]), 1)
    own = spectrum.degrees[cells]
    inner = np.where(towards != 0, np.minimum(own, T["base"]), plan.degrees[cells])
    lowered = np.where(towards != 0, own / inner, 1).max(axis=1)
    excess = np.log2(np.maximum(squares / (goals + 1e-300), 1)) / 2 + 2 * np.minimum(rate, 0.7) * np.log2(lowered)
    room = np.where(towards != 0, insight.room[cells], np.inf).min(axis=1)
    levels = np.where(steady, np.minimum(np.minimum((excess + T["deep"]) / rate, np.maximum(2 * streak, 4)), room), 1)

    group = np.where(
        at_corner, insight.layout.topology.vertices[4 * cells + (corner > 0) @ [2, 1]], -1 - np.arange(len(cells))
    )
    chosen, step = np.flatnonzero(steady | at_corner), -np.log2(T["sig"])
    for items in (chosen[members] for members in groups(group[chosen])):
        leader = items[squares[items].argmax()]
        for item in items.tolist():
            count = max(int(np.ceil(min(levels[leader], room[item]) / step)), 1)
            gained = (excess[item] + np.log2(T["kap"]) - rate[leader] * step * np.arange(count)) / -np.log2(T["rho"])
            across = np.clip(
                inner[item] + np.ceil(gained)[:, None], 2, np.minimum(insight.max_degree, 2 * own[item] + 4)
            )
            degrees = np.where(towards[item] != 0, np.r_[across, [inner[item]]], inner[item])
            plan.grade(int(cells[item]), towards[item].tolist(), [T["sig"]] * count, degrees.astype(int))


def layers(insight: Insight, cells: Ints) -> Ints:
    """Return the end, -1 or 1 per direction, at which a cell holds an unresolved boundary layer; otherwise 0.

    The equation must allow a layer far thinner than the cell, and the spectrum must be flat and lean to the boundary.
    """
    spectrum, thin = insight.spectrum, insight.layer[cells] < 1 / 64
    if not thin.any():
        return np.zeros(thin.shape, dtype=int)
    lean, outside = spectrum.lean[cells], insight.layout.topology.on_boundary[cells].reshape(-1, 2, 2)
    lower, upper = np.take_along_axis(
        spectrum.bands[cells], spectrum.degrees[cells, :, None] - [1, 0], axis=2
    ).transpose(2, 0, 1)
    thin &= (abs(lean) > 0.6) & (upper > 0.4 * lower) & np.where(lean > 0, outside[..., 1], outside[..., 0])
    return np.sign(lean).astype(int) * (thin & (insight.room[cells] > -np.log2(insight.layer[cells])))


def grade_layers(plan: Plan, insight: Insight, cells: Ints, ends: Ints, final: Floats) -> None:
    """Cut straight down to where a layer has decayed below the tolerance, and once more inside it."""
    decades = (
        np.log(np.max(insight.spectrum.errors) ** 2 / (np.min(final, initial=np.inf) + 1e-300) + 10) / 2
        if len(cells)
        else 0
    )
    for item in np.flatnonzero(ends.any(axis=1)).tolist():
        cell, cuts, degrees = int(cells[item]), [], []
        for d, end in enumerate(ends[item].tolist()):
            outer = 2.0 ** min(np.ceil(np.log2((decades + T["wide"]) * insight.layer[cell, d])), -1)
            own = int(insight.spectrum.degrees[cell, d] if end else plan.degrees[cell, d])
            inner = min(own + T["lp"], insight.max_degree)
            cuts.append([] if not end else [outer / 4, outer] if end < 0 else [1 - outer, 1 - outer / 4])
            degrees.append([inner, inner, own][::-end] if end else [own])
        plan.grid(cell, cuts, degrees)
