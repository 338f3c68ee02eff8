"""The default decision: read from the spectrum how far to go, and whether by degree or by cuts."""

import numpy as np

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._strategies.grading import boundary_layers, corners, grade_layers, grade_singularities
from hpadapt._strategies.marking import target
from hpadapt._strategies.plans import Plan
from hpadapt._strategies.step import Insight, Step

_ROUGH = 0.62  # a ratio from band to band above this asks for a cut
_ROUGH_AT_DEGREE_2 = 0.38  # so few bands make a singularity look smooth
_SLACK = 1.5  # whole degrees overshoot their goals, so the goals may be this much too high
_RAISE = 0.45  # the part by which a degree may grow on the strength of a fit
_HALVED = 0.67  # the part of a smooth cell's degree that its halves need
_LOUDER = 4.5  # by this factor a neighbour's error drowns a cell's own spectrum
_TYPICAL = 0.32  # the ratio that is assumed for such a cell
_TRIM = 0.25  # the part of an equal share of the error up to which degrees are lowered


def decay(step: Step, marked: Ints) -> Plan:
    """Raise the degree where the spectrum decays fast and cut elsewhere, per direction and up to the step's target."""
    insight = step._insight
    assert insight is not None
    squares, wanted = step.indicators**2, target(step) ** 2
    unmarked = np.delete(squares, marked)
    share = _SLACK * max(wanted - unmarked.sum(), 0.3 * wanted) / len(marked)
    share = max(share, 0.25 * unmarked.max(initial=0))  # it is no use to go far below what a strategy leaves
    goals = insight.spectrum.errors[marked] ** 2 * np.minimum(share / np.maximum(squares[marked], 1e-300), 0.5)
    remaining = min(step._aim**2 / wanted, 1)
    plan = reach(insight, marked, goals, goals * remaining)
    if remaining > 0.99 and not insight.lineage.trimmed:
        _trim(plan, insight, _TRIM * wanted / len(squares) * insight.norm**2)
    return plan


def reach(insight: Insight, cells: Ints, goals: Floats, final: Floats) -> Plan:
    """Plan to bring the squared errors of some cells down to `goals`, on the way to `final`."""
    spectrum, top = insight.spectrum, insight.max_degree
    degrees, energy, ratio = spectrum.degrees[cells], spectrum.by_direction[cells], spectrum.decay[cells]
    tails, carried = spectrum.tails[cells], spectrum.carried[cells, None]
    driven = spectrum.driven[cells] & ~carried
    goal = goals[:, None] - np.minimum(energy[:, ::-1], goals[:, None] / 2)
    active = energy > goal

    def degrees_for(level: Floats) -> Floats:
        fitted = np.log(np.maximum(energy / (level + 1e-300), 1)) / (-2 * np.log(np.clip(ratio, 0.02, 0.99)))
        return np.maximum(np.where(driven, 0, degrees + np.ceil(fitted)), (tails > level[..., None]).sum(axis=2))

    rough = ratio > np.where(driven | carried, _ROUGH, np.interp(degrees, [2, 6], [_ROUGH_AT_DEGREE_2, _ROUGH]))
    rough |= tails[..., -2] > np.maximum(goal, 0.1 * energy)  # data that no degree resolves
    # A fit at a low degree is pessimistic, so it gets the benefit of the doubt.
    too_far = degrees_for(np.minimum(goal, final[:, None] / 2)) > top + 0.67 * ~driven * (top - degrees)
    layer = boundary_layers(insight, cells) * active
    corner = corners(insight, cells) * ~layer.any(axis=1, keepdims=True)
    split = np.where(layer.any(axis=1, keepdims=True), layer != 0, active & (rough | too_far) | (corner != 0))

    drowned = _drowned(insight, cells) & (corner == 0) & (layer == 0) & (degrees < top)
    ratio, driven = np.where(drowned, np.minimum(ratio, _TYPICAL), ratio), driven & ~drowned
    tails, split = tails * ~drowned[..., None], split & ~drowned
    energy = np.where(drowned, np.clip(_extrapolated(insight, cells), 0.02 * energy, energy), energy)
    needed = degrees_for(goal)
    raised = np.minimum(
        needed, np.minimum(degrees + np.maximum(np.ceil(np.where(driven, 1, _RAISE) * degrees), 2), top)
    )
    halved = np.where(rough | (corner != 0), degrees, np.maximum(np.ceil(_HALVED * needed), _HALVED * degrees))
    chosen = np.where(split, np.clip(halved, 2, raised), np.where(active, np.maximum(raised, degrees), degrees))

    plan = Plan(spectrum.degrees.copy())
    plan.degrees[cells] = np.where(carried, np.maximum(chosen, degrees), chosen)
    plan.halve(cells, split)
    _favour_troubled_halves(plan, insight, cells, split, split & driven, np.minimum(np.ceil(needed / 2), raised))
    grade_singularities(plan, insight, cells, split, corner, goals)
    grade_layers(plan, insight, cells, layer, final)
    _cut_at_breaks(plan, insight, cells[split.any(axis=1)])
    return plan


def _drowned(insight: Insight, cells: Ints) -> Bools:
    """Return where a far larger error nearby, which is about to go, makes a direction's spectrum look rough."""
    spectrum, pairs = insight.spectrum, insight.layout.topology.sides // 4
    going = np.zeros(len(spectrum.degrees))
    going[cells] = spectrum.errors[cells] ** 2
    loudest = going / 2  # a cell's other direction counts too
    np.maximum.at(loudest, pairs.ravel(), going[pairs[:, ::-1].ravel()])
    own_data = spectrum.driven | (insight.unseen[:, None] > 0.1 * spectrum.by_direction)
    own_data &= spectrum.beyond(4) >= 0.3 * spectrum.by_direction
    return ((loudest[:, None] > _LOUDER**2 * spectrum.by_direction) & ~own_data)[cells]


def _extrapolated(insight: Insight, cells: Ints) -> Floats:
    """Return the squared error per direction that the solution's own last bands suggest."""
    spectrum = insight.spectrum
    last = np.take_along_axis(spectrum.bands[cells], spectrum.degrees[cells, :, None] - [0, 1], axis=2)
    return _TYPICAL**2 * np.maximum(last[..., 0], _TYPICAL**2 * last[..., 1])


def _favour_troubled_halves(
    plan: Plan, insight: Insight, cells: Ints, split: Bools, known: Bools, needed: Floats
) -> None:
    """Where the spectrum is `known` and leans to one half, give that half the `needed` degree and spare the other."""
    lean, own = insight.spectrum.lean[cells], insight.spectrum.degrees[cells]
    leaning, both = known & (abs(lean) > 0.7), plan.degrees[cells]
    near, far = np.where(leaning, [np.maximum(both, needed), np.minimum(both, own)], both).astype(int)
    halves = np.where(lean > 0, [far, near], [near, far]).transpose(1, 2, 0).tolist()
    for item in np.flatnonzero(leaning.any(axis=1)).tolist():
        plan.grid(int(cells[item]), [[0.5] * cut for cut in split[item].tolist()], halves[item])


def _cut_at_breaks(plan: Plan, insight: Insight, cells: Ints) -> None:
    """Cut right where the data jump, which no number of halvings would do."""
    positions = insight.breaks(cells)
    for item in np.flatnonzero(~np.isnan(positions).all(axis=1)).tolist():
        cuts = [[] if np.isnan(at) else [at] for at in positions[item].tolist()]
        plan.grid(int(cells[item]), cuts, [[degree] * 2 for degree in insight.spectrum.degrees[cells[item]].tolist()])


def _trim(plan: Plan, insight: Insight, level: float) -> None:
    """Lower the degrees of the cells that are far more accurate than the run needs."""
    spare = (plan.degrees == insight.spectrum.degrees) & ~insight.spectrum.carried[:, None]
    spare[list(plan.cuts)] = False
    enough = np.maximum((insight.spectrum.tails > level / 2).sum(axis=2), 2)
    plan.degrees = np.where(spare, np.minimum(plan.degrees, enough), plan.degrees)
    plan.trims = True
