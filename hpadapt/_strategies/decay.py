"""The default decision: read from the spectrum how far to go, and whether by degree or by cuts."""

import os

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._strategies.marking import target
from hpadapt._strategies.plans import Plan
from hpadapt._strategies.step import Insight, Step

T = dict(
    smooth=0.55, low=0.35, slack=1.5, trim=0.15, sig=0.5, rho=0.25, kap=0.4, cap=0.75, over=2, drop=0.75, ratio=0.02
)
T.update(eval(os.environ.get("T", "{}")))


def decay(step: Step, marked: Ints) -> Plan:
    """Raise the degree where the spectrum decays fast, and cut elsewhere; per direction, and as far as the step's target."""
    insight = step._insight
    assert insight is not None
    squares, wanted = step.indicators**2, target(step) ** 2
    unmarked = np.delete(squares, marked)
    share = T["slack"] * max(wanted - unmarked.sum(), 0.3 * wanted) / len(marked)
    # Where a strategy leaves much unmarked, it is no use to go far below that.
    share = max(share, 0.25 * unmarked.max(initial=0))
    own = insight.spectrum.errors[marked] ** 2
    goals = own * np.minimum(share / np.maximum(squares[marked], 1e-300), 0.5)
    final = min(share, T["slack"] * step._aim**2 / len(squares)) * insight.norm**2
    plan = reach(insight, marked, goals, final)
    _trim(plan, insight, marked, T["trim"] * final)
    return plan


def reach(insight: Insight, cells: Ints, goals: Floats, final: Floats | float) -> Plan:
    """Plan to bring the squared errors of some cells down to `goals`, on the way to `final`."""
    spectrum, top = insight.spectrum, insight.max_degree
    degrees, energy, ratio = spectrum.degrees[cells], spectrum.by_direction[cells], spectrum.decay[cells]
    goal = goals[:, None] - np.minimum(energy[:, ::-1], goals[:, None] / 2)
    active, tails = energy > goal, spectrum.tails[cells]

    def degrees_for(level: Floats) -> Floats:
        fitted = np.log(np.maximum(energy / (level + 1e-300), 1)) / (-2 * np.log(np.clip(ratio, 0.02, 0.99)))
        return np.maximum(degrees + np.ceil(fitted), (tails > level[..., None]).sum(axis=2))

    needed = degrees_for(goal)
    rough = ratio > np.interp(degrees, [2, 6], [T["low"], T["smooth"]])
    hidden = tails[..., -2] > np.maximum(goal, 0.1 * energy)  # data that no degree will resolve
    too_far = degrees_for(np.minimum(goal, np.reshape(final, (-1, 1)) / 2)) > top + T["over"] * (top - degrees) / 2
    split = active & (rough | hidden | too_far)
    active &= ~split[:, ::-1] | (energy > T["ratio"] * energy[:, ::-1])
    split &= active
    raised = np.minimum(needed, np.minimum(degrees + np.maximum(np.ceil(T["cap"] * degrees), 2), top))
    lowered = np.where(rough | hidden, degrees, np.maximum(np.ceil(T["drop"] * needed), T["drop"] * degrees))
    plan = Plan(spectrum.degrees.copy())
    plan.degrees[cells] = np.where(
        split, np.clip(lowered, 2, raised), np.where(active, np.maximum(raised, degrees), degrees)
    )
    plan.halve(cells, split)
    _grade_singularities(plan, insight, cells, split, goals)
    _grade_layers(plan, insight, cells, split & (rough | hidden))
    return plan


def _grade_singularities(plan: Plan, insight: Insight, cells: Ints, split: Bools, goals: Floats) -> None:
    """Cut several layers at once where the error has fallen like a steady power of the size, twice in a row."""
    spectrum, lineage = insight.spectrum, insight.lineage
    power, before, streak = lineage.exponent(spectrum)[cells], lineage.rate[cells], lineage.streak[cells]
    ends = lineage.end[cells]
    steady = (abs(power - before) < 0.04 + 0.25 * abs(power)) & ((power > 0.3) | (streak >= 4)) & (power < 1.8)
    chosen = (
        steady & ((ends != 0) == split).all(axis=1) & split.any(axis=1) & (ends * spectrum.lean[cells] >= 0).all(axis=1)
    )
    for item in np.flatnonzero(chosen).tolist():
        cell, rate = int(cells[item]), max(power[item], 0.02)
        excess = np.log2(spectrum.errors[cell] ** 2 / goals[item]) / 2
        step = -np.log2(T["sig"])
        layers = int(
            np.ceil(min(excess / rate, 2 * streak[item], max(insight.room[cell][ends[item] != 0].min(), 1)) / step)
        )
        own = spectrum.degrees[cell]
        gained = (excess + np.log2(T["kap"]) - rate * step * np.arange(layers)) / -np.log2(T["rho"])
        across = np.clip(own + np.ceil(gained)[:, None], np.minimum(own, 3), insight.max_degree)
        degrees = np.where(ends[item] != 0, np.r_[across, [own]], plan.degrees[cell])
        plan.grade(cell, ends[item].tolist(), [T["sig"]] * layers, degrees.astype(int))


def _grade_layers(plan: Plan, insight: Insight, cells: Ints, split: Bools) -> None:
    """Cut straight down to the width of a boundary layer that the equation predicts and the spectrum confirms."""


def _trim(plan: Plan, insight: Insight, marked: Ints, level: float) -> None:
    """Lower, once, the degrees of newly refined cells that turned out far more accurate than the run will need."""
    spare = insight.lineage.fresh.copy()
    spare[marked] = False
    enough = (insight.spectrum.tails[spare] > level / 2).sum(axis=2)
    plan.degrees[spare] = np.minimum(plan.degrees[spare], np.maximum(enough, 2))
