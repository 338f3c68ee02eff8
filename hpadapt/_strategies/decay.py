"""The default decision: read from the spectrum how far to go, and whether by degree or by cuts."""

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._strategies.grading import T, corners, grade_layers, grade_singularities, layers
from hpadapt._strategies.marking import target
from hpadapt._strategies.plans import Plan
from hpadapt._strategies.step import Insight, Step


def decay(step: Step, marked: Ints) -> Plan:
    """Raise the degree where the spectrum decays fast and cut elsewhere, per direction and up to the step's target."""
    insight = step._insight
    assert insight is not None
    squares, wanted = step.indicators**2, target(step) ** 2
    unmarked = np.delete(squares, marked)
    share = T["slack"] * max(wanted - unmarked.sum(), 0.3 * wanted) / len(marked)
    # Where a strategy leaves much unmarked, it is no use to go far below that.
    share = max(share, 0.25 * unmarked.max(initial=0))
    own = insight.spectrum.errors[marked] ** 2
    goals = own * np.minimum(share / np.maximum(squares[marked], 1e-300), 0.5)
    remaining = min(step._aim**2 / wanted, 1)
    plan = reach(insight, marked, goals, goals * remaining)
    if remaining > 0.99 and T["trim"]:
        _trim(plan, insight, marked, T["trim"] * wanted / len(squares) * insight.norm**2)
    return plan


def reach(insight: Insight, cells: Ints, goals: Floats, final: Floats) -> Plan:
    """Plan to bring the squared errors of some cells down to `goals`, on the way to `final`."""
    spectrum, top = insight.spectrum, insight.max_degree
    degrees, energy, ratio = spectrum.degrees[cells], spectrum.by_direction[cells], spectrum.decay[cells]
    goal = goals[:, None] - np.minimum(energy[:, ::-1], goals[:, None] / 2)
    active, tails, driven = energy > goal, spectrum.tails[cells], spectrum.driven[cells]

    def degrees_for(level: Floats) -> Floats:
        fitted = np.log(np.maximum(energy / (level + 1e-300), 1)) / (-2 * np.log(np.clip(ratio, 0.02, 0.99)))
        return np.maximum(np.where(driven, 0, degrees + np.ceil(fitted)), (tails > level[..., None]).sum(axis=2))

    layer = layers(insight, cells) * active
    corner = corners(insight, cells) * ~layer.any(axis=1, keepdims=True)
    rough = (ratio > np.where(driven, T["driven"], np.interp(degrees, [2, 6], [T["low"], T["smooth"]]))) | (
        tails[..., -2] > np.maximum(goal, 0.1 * energy)
    )
    too_far = degrees_for(np.minimum(goal, final[:, None] / 2)) > top + np.where(driven, T["dover"], T["over"]) * (
        top - degrees
    )
    split = active & (rough | too_far)
    active &= ~split[:, ::-1] | (energy > T["ratio"] * energy[:, ::-1])
    split = np.where(layer.any(axis=1, keepdims=True), layer != 0, (split & active) | corner.any(axis=1, keepdims=True))

    # A far worse neighbour's error shows in a cell's spectrum, and makes it look rough.
    cut = np.zeros(len(spectrum.degrees))
    cut[cells] = spectrum.errors[cells] * split.any(axis=1)
    loudest = np.zeros_like(cut)
    pairs = insight.layout.topology.sides // 4
    np.maximum.at(loudest, pairs.ravel(), cut[pairs[:, ::-1].ravel()])
    shadowed = (loudest[cells, None] ** 2 > T["shadow"] ** 2 * energy.sum(axis=1, keepdims=True)) & (corner == 0)
    shadowed &= (spectrum.beyond(4)[cells] < T["sb"] * energy) & (degrees < top)
    ratio, driven = np.where(shadowed, np.minimum(ratio, T["shade"]), ratio), driven & ~shadowed
    tails = tails * ~shadowed[..., None]
    needed, split = degrees_for(goal), split & ~shadowed

    raised = np.minimum(
        needed, np.minimum(degrees + np.maximum(np.ceil(np.where(driven, T["dcap"], T["cap"]) * degrees), 2), top)
    )
    halved = np.where(
        rough | (corner != 0),
        degrees + (corner == 0) * (degrees < T["up"]),
        np.maximum(np.ceil(T["drop"] * needed), T["drop"] * degrees),
    )
    plan = Plan(spectrum.degrees.copy())
    plan.degrees[cells] = np.where(
        split, np.clip(halved, 2, raised), np.where(active, np.maximum(raised, degrees), degrees)
    )
    plan.degrees = np.where(spectrum.carried[:, None], np.maximum(plan.degrees, spectrum.degrees), plan.degrees)
    plan.halve(cells, split)
    grade_singularities(plan, insight, cells, split, corner, goals)
    grade_layers(plan, insight, cells, layer, final)
    return plan


def _trim(plan: Plan, insight: Insight, marked: Ints, level: float) -> None:
    """Lower the degrees of the cells that are far more accurate than the run needs."""
    spare = np.ones(len(plan.degrees), dtype=bool)
    spare[marked] = False
    enough = (insight.spectrum.tails[spare] > level / 2).sum(axis=2)
    plan.degrees[spare] = np.minimum(plan.degrees[spare], np.maximum(enough, 2))
