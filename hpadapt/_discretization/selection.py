"""Matching selectors to points and along curves. Nothing here knows what shape the cells have."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints, groups, ragged
from hpadapt._problems.calculus import derivative
from hpadapt._problems.expression import Expression
from hpadapt._problems.selector import Selector
from hpadapt._problems.terms import COMPARISONS, ZERO, Term, apply, ordered, rebuilt, variable

# Samples are a little closer than the narrowest window that must be found, a thousandth of the domain.
SAMPLES_ACROSS = 1100
_SECTIONS = 64


@dataclass(frozen=True)
class Scale:
    """The lengths by which a domain is sampled.

    size
        The extent of the domain.
    reach
        The largest coordinate.
    slack
        Positions closer than this are the same; mesh files often hold only single precision.
    """

    size: float
    reach: float
    slack: float

    @classmethod
    def of(cls, size: float, reach: float, shortest_edge: float) -> "Scale":
        """Return the scale of a domain; the slack stays well below its finest detail."""
        return cls(size, reach, min(1e-7 * size, 1e-4 * shortest_edge) + 8 * EPS * reach)

    def sliver(self, selectors: Sequence[Selector]) -> float:
        """Return the length below which a selected piece is round-off."""
        if any(selector.predicates for selector in selectors):  # np.isclose(x, 1) holds for a stretch of 1e-5
            return 4 * self.slack + min(2e-5 * self.reach, 1e-4 * self.size, 1e3 * self.slack)
        return 4 * self.slack

    def samples(self, lengths: Floats) -> Ints:
        """Return how many samples each length needs."""
        return np.ceil(lengths * (SAMPLES_ACROSS / self.size)).astype(int) + 3


@dataclass(frozen=True)
class Matcher:
    """The part of a selector that depends on position."""

    selector: Selector
    scale: Scale

    @cached_property
    def _lenient(self) -> list[Expression]:
        rule = partial(_with_slack, scale=self.scale)
        return [replace(test, term=rebuilt(test.term, rule)) for test in self.selector.conditions]

    def __call__(self, x: Floats, y: Floats, slack: float, z: Floats | None = None) -> Bools:
        """Return which points match, or would if they moved by `slack`. The result broadcasts against x and y."""
        at = {"x": x, "y": y} if z is None else {"x": x, "y": y, "z": z}
        found = [test(**at, slack=slack) != 0 for test in (self._lenient if slack else self.selector.conditions)]
        for test in self.selector.predicates:
            found.append(test(**{axis: self._tidied(values) for axis, values in at.items()}) != 0)
        if self.selector.geometry is not None:
            found.append(_near(self.selector.geometry, x, y, slack))
        result = np.asarray(True)
        for mask in found:
            result = result & mask
        return result

    def _tidied(self, values: Floats) -> Floats:
        """Turn 0.30000000000000004 into 0.3, so that a predicate can compare with ==."""
        short = np.round(values, 9 - int(np.floor(np.log10(self.scale.size))))
        return np.where(abs(short - values) <= 4 * EPS * self.scale.reach, short, values)


def _with_slack(term: Term, scale: Scale) -> Term:
    """Make a comparison treat its two sides as equal if moving the point by `slack` could make them so."""
    if term.op not in COMPARISONS:
        return term
    gap = term.args[0] - term.args[1]
    steepness = sum((apply("abs", derivative(gap, axis)) for axis in "xyz"), ZERO)
    margin = apply("where", apply("<", steepness, np.inf), steepness, 0) * variable("slack")
    if term.op in ("==", "!="):
        return apply("<=" if term.op == "==" else ">", apply("abs", gap), margin)
    if term.op in ("<", ">"):
        margin = _strict_margin(gap, margin, scale)
    return apply(term.op, gap, margin if term.op in ("<=", ">") else -margin)


def _strict_margin(gap: Term, margin: Term, scale: Scale) -> Term:
    """Narrow the margin where a number is not round: `x > 1 - 1e-12` brings an allowance of its own."""
    unit = 10 ** np.ceil(np.log10(10 * scale.slack))
    numbers = [abs(term.payload) for term in ordered(gap) if term.constant and np.isfinite(term.payload)]
    uneven = [number for number in numbers if abs(math.remainder(number, unit)) > 4 * EPS * number]
    if not uneven:
        return margin
    return apply("min", margin * min(1, 64 * EPS * scale.reach / scale.slack), min(uneven) / 2)


def _near(geometry: Any, x: Floats, y: Floats, slack: float) -> Bools:
    import shapely  # whoever passes a geometry has paid for the import; others need not

    x, y = np.broadcast_arrays(x, y)
    left, bottom, right, top = geometry.bounds
    near = (x >= left - slack) & (x <= right + slack) & (y >= bottom - slack) & (y <= top + slack)
    shapely.prepare(geometry)
    if slack:
        near[near] = shapely.dwithin(geometry, shapely.points(x[near], y[near]), slack)
    else:
        near[near] = shapely.intersects_xy(geometry, x[near], y[near])
    return near


@dataclass(frozen=True)
class Curves:
    """Curves with a parameter from 0 to 1.

    place
        Maps curves, shape (item,), and parameters, shape (item, a), to x and y that broadcast to (item, a).
    lengths : shape (curve,)
    """

    place: Callable[[Ints, Floats], tuple[Floats, Floats]]
    lengths: Floats


@dataclass(frozen=True)
class Trace:
    """Where a selector holds along curves: at the start of each, shape (curve,), and the parameters where it flips."""

    start: Bools
    flips: Mapping[int, Floats]

    def at(self, curves: Ints, parameters: Floats) -> Bools:
        """Return whether the selector holds at points, all of shape (item,)."""
        holds = self.start[curves]
        changing = np.flatnonzero(np.isin(curves, list(self.flips))) if self.flips else curves[:0]
        for items in (changing[group] for group in groups(curves[changing])):
            holds[items] ^= np.searchsorted(self.flips[curves[items[0]]], parameters[items]) % 2 == 1
        return holds


def trace(matcher: Matcher, curves: Curves, slack: float) -> Trace:
    """Follow a selector along curves.

    The slack displaces each flip. Halving it shows by how much, which gives the true position, and exposes the
    pieces that exist only through the slack, as where an arc leaves the line `y == 0` at a tangent.
    """
    everything = np.arange(len(curves.lengths))
    if not matcher.selector.by_position:
        return Trace(np.ones(len(everything), dtype=bool), {})
    start, rough = _flips(matcher, curves, everything, slack)
    finer = _flips(matcher, curves, np.array(list(rough)), slack / 2)[1] if rough and slack else rough
    sliver, flips = matcher.scale.sliver([matcher.selector]), {}
    for curve, found in rough.items():
        others = finer.get(curve, np.array([np.inf]))
        shift = others[abs(found[:, None] - others).argmin(axis=1)] - found
        kept: list[float] = []
        for at, moved in zip(found.tolist(), shift.tolist(), strict=True):
            blur = max(6 * abs(moved), sliver / curves.lengths[curve])
            if kept and at - kept[-1] < min(blur, 1 - at):
                kept.pop()
            elif not kept and at < min(blur, 1 - at):
                start[curve] ^= True
            elif 1 - at >= blur:
                kept.append(at + 2 * moved)
        if kept:
            flips[curve] = np.array(kept)
    return Trace(start, flips)


def _flips(matcher: Matcher, curves: Curves, chosen: Ints, slack: float) -> tuple[Bools, dict[int, Floats]]:
    """Return the match at the start of the chosen curves, and the parameters where it changes, by curve."""

    def matches(curve: Ints, parameters: Floats) -> Bools:
        return np.broadcast_to(matcher(*curves.place(curve, parameters), slack), parameters.shape)

    lengths = curves.lengths[chosen]
    counts, sliver = matcher.scale.samples(lengths), matcher.scale.sliver([matcher.selector])
    rows, places = ragged(counts)
    parameters = spaced(places / (counts[rows] - 1), lengths[rows], sliver)
    holds = matches(chosen[rows], parameters[:, None])[:, 0]
    before = np.flatnonzero((holds[1:] != holds[:-1]) & (places[1:] > 0))
    curve, low, width = chosen[rows[before]], parameters[before], parameters[before + 1] - parameters[before]
    while len(before) and width.max() > EPS / 4:
        width = width / _SECTIONS
        same = matches(curve, low[:, None] + width[:, None] * np.arange(1, _SECTIONS)) == holds[before, None]
        low = low + width * same.cumprod(axis=1).sum(axis=1)
    return holds[places == 0], {int(curve[group[0]]): low[group] for group in groups(curve)}


def spaced(fractions: Floats, lengths: Floats, sliver: float) -> Floats:
    """Map even fractions to parameters that keep a sliver away from both ends and avoid round numbers between."""
    inset = sliver / np.maximum(lengths, 2 * sliver)
    return inset + (1 - 2 * inset) * (fractions + np.pi / 1000 * fractions * (1 - fractions))


def first_match(matches: Sequence[Bools], shape: tuple[int, ...]) -> Ints:
    """Return the index of the first mask that holds at each point, or -1."""
    winner = np.full(shape, -1, dtype=np.int8 if len(matches) < 128 else int)
    for index in reversed(range(len(matches))):
        np.copyto(winner, index, where=matches[index])
    return winner


def changes(traces: Sequence[Trace], curve: int, span: Sequence[float], sliver: float) -> list[float]:
    """Return the parameters inside a span of one curve at which the first matching trace changes."""
    ends = [span[0]]
    for at in sorted(at for found in traces for at in found.flips.get(curve, ())):
        if at - ends[-1] > sliver and span[1] - at > sliver:
            ends.append(at)
    middles = (np.array(ends) + np.array([*ends[1:], span[1]])) / 2
    winner = first_match([found.at(np.full(len(ends), curve), middles) for found in traces], middles.shape)
    return [ends[k + 1] for k in np.flatnonzero(np.diff(winner))]
