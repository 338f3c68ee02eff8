"""Adaptive quadrature: the sub-boxes of a cell, or of a side, on which given data are polynomials."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from hpadapt._arrays import EPS, Bools, Floats, Ints, chunks, groups, joined, ragged
from hpadapt._mesh.layout import Layout
from hpadapt._mesh.topology import ALONG
from hpadapt._polynomials import analysis, gauss, legendre, tensor
from hpadapt._threads import batches_of, streamed

NARROWEST_FEATURE = 1e-3  # of the domain's extent
SURVEY_SPACING = NARROWEST_FEATURE / np.sqrt(2)  # a grid this fine has a point in every disc of that diameter
SMALLEST_BOX = 2.0**-30  # of its cell
COARSEST_GRAIN = 2.0**-13  # a box must span so many floats that its Gauss points stay off its ends
OFF_CENTRE = 0.4871  # for the middle of an interval, to miss singularities at round numbers
_PROBE = 1e-6  # where values beyond the outermost Gauss points are checked for a jump

# (owners, xi (item, a), eta (item, b), lenient) -> values (item, quantity, a, b)
Sampler = Callable[[Ints, Floats, Floats, bool], Floats]
Allowance = Callable[["Boxes", Floats], Floats]


@dataclass(frozen=True, eq=False)
class Boxes:
    """Boxes that tile their owners' unit squares; `low` and `width` have shape (box, direction)."""

    owner: Ints
    low: Floats
    width: Floats

    @classmethod
    def whole(cls, owners: Ints) -> "Boxes":
        return cls(owners, np.zeros((len(owners), 2)), np.ones((len(owners), 2)))

    @classmethod
    def joined(cls, *parts: "Boxes") -> "Boxes":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("owner", "low", "width")))

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, items: Ints | Bools | slice) -> "Boxes":
        return Boxes(self.owner[items], self.low[items], self.width[items])

    @property
    def area(self) -> Floats:
        return self.width[:, 0] * self.width[:, 1]

    def grid(self, xi: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return the owners' coordinates of a grid that is given in each box's own."""
        return self.low[:, :1] + self.width[:, :1] * xi, self.low[:, 1:] + self.width[:, 1:] * eta

    def halved(self, directions: Bools) -> "Boxes":
        """Halve each box in the directions that `directions`, shape (box, 2), names."""
        item, place = ragged((directions[:, 0] + 1) * (directions[:, 1] + 1))
        cuts = directions[item]
        width = self.width[item] / (cuts + 1)
        upper = np.stack([place % 2 * cuts[:, 0], place >> cuts[:, 0]], axis=1)
        return Boxes(self.owner[item], self.low[item] + upper * width, width)

    def tiling(self, count: int) -> "Boxes":
        """Return these boxes, and a whole one for each of the `count` owners that has none."""
        return Boxes.joined(self, Boxes.whole(np.flatnonzero(np.bincount(self.owner, minlength=count) == 0)))

    def inherited(self, children: "Boxes", parents: Ints) -> "Boxes":
        """Clip the boxes to `children`, which lie in the owners `parents`, and rescale them to the children."""
        order = np.argsort(self.owner, kind="stable")
        first, last = (np.searchsorted(self.owner[order], parents, side) for side in ("left", "right"))
        # Inside a single box, or far below the smallest, a child starts afresh.
        plain = (last - first < 2) | (children.width.min(axis=1) < SMALLEST_BOX)
        child, place = ragged(np.where(plain, 0, last - first))
        old, frame = self[order[first[child] + place]], children[child]
        low, high = (np.clip((end - frame.low) / frame.width, 0, 1) for end in (old.low, old.low + old.width))
        low[low < 1e-13], high[high > 1 - 1e-13] = 0, 1
        kept = Boxes(frame.owner, low, high - low)[(high - low > 1e-13).all(axis=1)]
        return Boxes.joined(Boxes.whole(children.owner[plain]), kept)


@dataclass(frozen=True, eq=False)
class Sampling:
    """How to sample some data.

    modes
        The number of Legendre modes per direction; 1 where nothing varies.
    sizes, grain : shape (owner, direction)
        The owners' lengths as parts of the domain's extent, and the spacing of floats as parts of those lengths.
    allowed
        Given boxes and their series, the error that may remain in each; broadcastable to (box, quantity).
    """

    sample: Sampler
    modes: tuple[int, int]
    sizes: Floats
    grain: Floats
    allowed: Allowance
    thread_safe: bool = False

    @classmethod
    def on_cells(
        cls, layout: Layout, modes: int, sample: Sampler, allowed: Allowance, thread_safe: bool = False
    ) -> "Sampling":
        """Return the sampling whose owners are the cells."""
        counts = modes, modes if layout.dimension == 2 else 1
        return cls(sample, counts, layout.sizes / layout.roots.diameter, layout.grain, allowed, thread_safe)

    @classmethod
    def on_sides(cls, layout: Layout, modes: int, sample: Sampler, allowed: Allowance) -> "Sampling":
        """Return the sampling whose owners are the sides, with their parameter as the boxes' first direction."""
        sizes, grain = (np.repeat(array[:, ALONG].reshape(-1, 1), 2, axis=1) for array in (layout.sizes, layout.grain))
        return cls(sample, (modes if layout.dimension == 2 else 1, 1), sizes / layout.roots.diameter, grain, allowed)

    def resolve(self, boxes: Boxes, survey: bool, budget: int) -> tuple[Boxes, Floats]:
        """Halve boxes until the data are resolved, or `budget` more boxes are spent.

        Return the boxes and their Legendre series, shape (box, quantity, *modes). A `survey` also compares each series
        with the data on a fine grid, which finds the features that fall between the Gauss points.
        """
        done: list[tuple[Boxes, Floats]] = []
        while len(boxes):
            series, roughness = self.expand(boxes)
            grain = self.grain[boxes.owner] / boxes.width
            noise = _noise(series, grain)
            allowed = np.maximum(self.allowed(boxes, series), noise) + 1e-300
            excess = (roughness / allowed[..., None]).max(axis=1)
            excess[self.exhausted(boxes) | (np.array(self.modes) == 1)] = 0
            worst = excess.max(axis=1)
            cuts = (excess > 1) & (excess > 1e-3 * worst[:, None])
            if 3 * np.count_nonzero(worst > 1) > budget:
                cuts[np.argsort(-worst)[max(budget, 0) // 6 :]] = False
            budget -= int(cuts.sum() + cuts.all(axis=1).sum())
            if survey:
                rest = np.flatnonzero(~cuts.any(axis=1))
                visible = np.maximum(100 * np.maximum(roughness.max(axis=2), noise), 1e-2 * allowed)
                cuts[rest] = self._hidden(boxes[rest], series[rest], visible[rest])
            again = cuts.any(axis=1)
            if not again.any():
                done.append((boxes, series))
                break
            done.append((boxes[~again], series[~again]))
            boxes = boxes[again].halved(cuts[again])
        if len(done) == 1:
            return done[0]
        return Boxes.joined(*(part for part, _ in done)), np.concatenate([part for _, part in done])

    def exhausted(self, boxes: Boxes) -> Bools:
        """Return in which directions the boxes may not be halved again."""
        return (boxes.width <= SMALLEST_BOX) | (self.grain[boxes.owner] > COARSEST_GRAIN * boxes.width)

    def expand(self, boxes: Boxes) -> tuple[Floats, Floats]:
        """Return the series, and the size of their last modes per direction, shape (box, quantity, 2)."""
        # Unequal rules keep the points off the diagonal, where a formula may be singular.
        (xi, along_x), (eta, along_y) = _rule(self.modes[0], 0), _rule(self.modes[1], 2)
        nx, ny = self.modes

        def expanded(part: slice) -> dict[str, Floats]:
            some = boxes[part]
            with np.errstate(all="ignore"):
                values = self.sample(some.owner, *some.grid(xi, eta), True)
            if not np.isfinite(values).all():
                self.sample(some.owner, *some.grid(xi[:nx], eta[: ny + 2]), False)  # raises, with the place
                values = np.nan_to_num(values, posinf=0, neginf=0)
            table = tensor(along_x, values, along_y)
            tops = table[..., max(nx - 2, 1) :, :ny], table[..., :nx, max(ny - 2, 1) :]
            roughness = np.stack([np.sqrt(np.einsum("bqij,bqij->bq", top, top)) for top in tops], axis=2)
            return {"series": table[..., :nx, :ny], "roughness": roughness}

        batches = streamed(expanded, batches_of(len(boxes), len(xi) * len(eta)), self.thread_safe)
        whole = joined((arrays for _, arrays in batches), len(boxes))
        return whole["series"], whole["roughness"]

    def _hidden(self, boxes: Boxes, series: Floats, visible: Floats) -> Bools:
        """Return the directions in which to halve the boxes whose series miss something on the fine grid."""
        modes = np.array(self.modes)
        needed = self.sizes[boxes.owner] * boxes.width / SURVEY_SPACING
        sparse = (needed * np.pi / 2 > modes) & (modes > 1)
        counts = np.where(modes > 1, np.ceil(needed / 4).astype(int) * 4, 1)
        found, coarse = np.zeros(len(boxes), dtype=bool), np.flatnonzero(sparse.any(axis=1))
        for members in groups(counts[coarse, 0] << 20 | counts[coarse, 1]):
            items = coarse[members]
            (xi, along_x), (eta, along_y) = map(_survey_rule, counts[items[0]].tolist(), self.modes)
            for part in chunks(len(items), len(xi) * len(eta), 1 << 15):
                some, rows = boxes[items[part]], series[items[part]] @ along_y.T
                for strip in chunks(len(xi), len(eta) * len(some), 1 << 15):
                    with np.errstate(all="ignore"):
                        gap = along_x[strip] @ rows
                        gap -= self.sample(some.owner, *some.grid(xi[strip], eta), True)
                    largest = np.abs(gap, out=gap).reshape(*gap.shape[:2], -1).max(axis=2)
                    found[items[part]] |= ~(largest <= visible[items[part]]).all(axis=1)
                    if found[items[part]].all():
                        break
        return sparse & found[:, None]


def _noise(series: Floats, grain: Floats) -> Floats:
    """Return the round-off in sampled values, from their size and from that of their coordinates."""
    size = np.sqrt(np.einsum("bqij,bqij->bq", series, series))
    slopes = abs(series[:, :, 1:4, :2]).sum(axis=(2, 3)), abs(series[:, :, :2, 1:4]).sum(axis=(2, 3))
    return 30 * EPS * size + 8 * (grain[:, :1] * slopes[0] + grain[:, 1:] * slopes[1])


@cache
def _rule(modes: int, extra: int) -> tuple[Floats, Floats]:
    """Return Gauss points and two probes, and the matrix to the series and its two misses at the probes."""
    if modes == 1:
        return np.array([0.5]), np.ones((1, 1))
    count, probes = modes + extra, np.array([_PROBE, 1 - _PROBE])
    misses = np.c_[-legendre(probes, count) @ analysis(count), np.eye(2)]
    matrix = np.r_[np.c_[analysis(count)[:modes], np.zeros((modes, 2))], 0.03 * misses]  # the gap is narrow
    return np.r_[gauss(count)[0], probes], matrix


@cache
def _survey_rule(count: int, modes: int) -> tuple[Floats, Floats]:
    points = (np.arange(count) + OFF_CENTRE) / count
    return points, legendre(points, modes)
