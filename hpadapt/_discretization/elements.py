"""The condensed element matrices of a whole mesh, batched, and kept from one step to the next."""

from collections import Counter
from collections.abc import Hashable, Iterator

import numpy as np
from scipy.sparse import csr_array

from hpadapt._arrays import Bools, Floats, Ints, chunks, groups, pair_keys
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.dense import Condensed, DenseCells, condense, element_matrices, stabilise
from hpadapt._discretization.families import Family
from hpadapt._discretization.points import MASS, XX, YY
from hpadapt._discretization.separable import SeparableCells
from hpadapt._discretization.skeleton import Skeleton
from hpadapt._polynomials import within
from hpadapt._threads import in_parallel

_DIAGONAL = XX, YY, MASS
_BATCH = 1 << 20  # entries of element matrices


class Elements:
    """Static condensation on every cell. `previous` must be of the same equation and family."""

    def __init__(
        self, form: Coefficients, skeleton: Skeleton, family: Family, previous: "Elements | None" = None
    ) -> None:
        self.form, self.skeleton, self.family = form, skeleton, family
        self._kept: dict[Hashable, object] = {}
        self._batches: list[SeparableCells | DenseCells] = []
        self._complements = np.empty(len(form.layout), dtype=object)
        old = previous._kept if previous else {}
        degrees, fast = skeleton.degrees, separable(form)
        cells = np.flatnonzero(fast)
        terms = np.stack([form.mean(key) for key in _DIAGONAL], axis=1)
        # Padding to a common degree saves calls on a small mesh, and wastes work on a large one.
        for members in groups((degrees[cells].max(axis=1) + 1) // 3 * (len(cells) > 400)):
            some = cells[members]
            batch = SeparableCells(some, degrees[some], terms[some], family)
            self._add(batch, batch.complements(old, self._kept))
        cells = np.flatnonzero(~fast)
        alike = groups(2 * pair_keys(degrees[cells]) + form.uniform[cells])
        jobs = [job for members in alike for job in self._dense_jobs(cells[members])]
        entries = ((form.equation.components * (degrees[cells] + 1).prod(axis=1)) ** 2).sum()
        wanted = form.equation.thread_safe and entries > 8 * _BATCH
        batches = in_parallel(lambda job: self._condensed(*job, old), jobs, wanted)
        for dense, (_, keys) in zip(batches, jobs, strict=True):
            self._kept.update(zip(keys, map(Condensed, *dense.stack), strict=True))
            self._add(dense, list(dense.stack.complement.reshape(len(keys), -1)) * (len(dense.cells) // len(keys)))

    def _add(self, batch: SeparableCells | DenseCells, complements: list[Floats]) -> None:
        self._batches.append(batch)
        self._complements[batch.cells] = np.fromiter(complements, dtype=object, count=len(complements))

    def _dense_jobs(self, cells: Ints) -> Iterator[tuple[Ints, list[Hashable]]]:
        """Yield batches of cells of one kind, with a key for each one's matrix, or one key if they all share it."""
        form, (px, py) = self.form, self.skeleton.degrees[cells[0]].tolist()
        if form.uniform[cells[0]]:
            values = zip(*(form.means[term][cells].tolist() for term in sorted(form.means)), strict=True)
            keys: list[Hashable] = [(px, py, row) for row in values]
        else:
            keys = [(px, py, *form.layout.cells[cell][:2]) for cell in cells.tolist()]
        shared = {key: k for k, (key, count) in enumerate(Counter(keys).items()) if count >= 8}
        for items in groups(np.array([shared.get(key, -1) for key in keys])):
            if keys[items[0]] in shared:
                yield cells[items], [keys[items[0]]]
                continue
            for part in chunks(len(items), (form.equation.components * (px + 1) * (py + 1)) ** 2, _BATCH):
                yield cells[items[part]], [keys[item] for item in items[part].tolist()]

    def _condensed(self, cells: Ints, keys: list[Hashable], old: dict) -> DenseCells:
        form, (px, py) = self.form, self.skeleton.degrees[cells[0]].tolist()
        missing = {key: cell for key, cell in zip(keys, cells.tolist(), strict=False) if key not in old}
        known = {key: old[key] for key in keys if key in old}
        if missing:
            todo = np.array(list(missing.values()))
            matrices = element_matrices(form, todo, px, py, self.family)
            if not form.symmetric:
                stabilise(matrices, form.scales.diffusion[todo, 0], form.scales.drift[todo, 0])
            known |= zip(missing, condense(matrices), strict=True)
        return DenseCells(cells, px, py, form.equation.components, [known[key] for key in keys])

    def matrix(self) -> csr_array:
        """Return the block-diagonal matrix of the Schur complements, over (slot, component)."""
        sizes = (self.skeleton.counts * self.form.equation.components).astype(np.int32)
        first_row, first_entry = (np.r_[0, np.cumsum(counts)] for counts in (sizes, sizes**2))
        pointers = np.r_[0, np.cumsum(np.repeat(sizes, sizes))].astype(np.int32)
        shifts = pointers[:-1] - np.repeat(first_row[:-1].astype(np.int32), sizes)
        values, columns = np.empty(pointers[-1]), np.empty(pointers[-1], dtype=np.int32)

        def fill(cells: slice) -> None:
            rows, entries = (slice(first[cells.start], first[1:][cells][-1]) for first in (first_row, first_entry))
            np.concatenate(self._complements[cells], out=values[entries])
            offsets = np.repeat(shifts[rows], np.repeat(sizes[cells], sizes[cells]))
            np.subtract(np.arange(entries.start, entries.stop, dtype=np.int32), offsets, out=columns[entries])

        in_parallel(fill, chunks(len(sizes), int(sizes.max()) ** 2, _BATCH))
        return csr_array((values, columns, pointers), shape=(len(shifts),) * 2)

    def definite(self) -> bool:
        """Return whether the interior blocks of a symmetric form are positive definite."""
        return all(batch.definite() for batch in self._batches)

    def reduce(self, load: Floats) -> Floats:
        """Return the condensed load over (slot, component), from one of shape (cell, component, size, size)."""
        cell, i, j = self.skeleton.slots
        if load[:, :, 2:, 2:].any():
            load = load.copy()
            for batch in self._batches:
                window = batch.cells, slice(None), slice(batch.size), slice(batch.size)
                load[window] = batch.reduce(load[window])
        return load[cell, :, i, j].ravel()

    def expand(self, values: Floats, load: Floats) -> Floats:
        """Return all coefficients, shaped like `load`, from those on the skeleton."""
        cell, i, j = self.skeleton.slots
        field = load * within(self.skeleton.degrees, self.skeleton.size)[:, None]
        field[cell, :, i, j] = values.reshape(len(cell), -1)
        for batch in self._batches:
            window = batch.cells, slice(None), slice(batch.size), slice(batch.size)
            field[window] = batch.expand(field[window])
        return field


def separable(form: Coefficients) -> Bools:
    """Return which cells fast diagonalisation can handle."""
    fast = form.uniform & (form.equation.components == 1)
    negligible = 4e-15 * np.sqrt(form.mean(_DIAGONAL[0])) * np.sqrt(form.mean(_DIAGONAL[1]))  # a turned rectangle
    for key, means in form.means.items():
        if key not in _DIAGONAL:
            fast &= abs(means) <= negligible
    return fast
