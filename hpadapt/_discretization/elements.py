"""The condensed element matrices of a whole mesh, batched, and kept from one step to the next."""

from collections import Counter
from collections.abc import Hashable

import numpy as np
from scipy.sparse import csr_array

from hpadapt._arrays import Bools, Floats, Ints, chunks, groups
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.dense import Condensed, DenseCells, condense, element_matrices, stabilise
from hpadapt._discretization.families import Family
from hpadapt._discretization.points import MASS, XX, YY
from hpadapt._discretization.separable import SeparableCells
from hpadapt._discretization.skeleton import Skeleton
from hpadapt._polynomials import within

_DIAGONAL = XX, YY, MASS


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
        for members in groups((degrees[cells, 0] * 64 + degrees[cells, 1]) * 2 + form.uniform[cells]):
            self._add_dense(cells[members], old)

    def _add(self, batch: SeparableCells | DenseCells, complements: list[Floats]) -> None:
        self._batches.append(batch)
        self._complements[batch.cells] = np.fromiter(complements, dtype=object, count=len(complements))

    def _add_dense(self, cells: Ints, old: dict) -> None:
        form, (px, py) = self.form, self.skeleton.degrees[cells[0]].tolist()
        if form.uniform[cells[0]]:
            values = zip(*(form.means[term][cells].tolist() for term in sorted(form.means)), strict=True)
            keys: list[Hashable] = [(px, py, row) for row in values]
        else:
            keys = [(px, py, *form.layout.cells[cell][:2]) for cell in cells.tolist()]
        missing = {key: cell for key, cell in zip(keys, cells.tolist(), strict=True) if key not in old}
        made: list[Condensed] = []
        todo, parts = np.array(list(missing.values()), dtype=int), form.equation.components
        for part in chunks(len(todo), (parts * (px + 1) * (py + 1)) ** 2, 1 << 20):
            matrices = element_matrices(form, todo[part], px, py, self.family)
            if not form.symmetric:
                stabilise(matrices, form.scales.diffusion[todo[part], 0], form.scales.drift[todo[part], 0])
            made += condense(matrices)
        known = {key: old[key] for key in keys if key in old} | dict(zip(missing, made, strict=True))
        shared = {key: k for k, (key, count) in enumerate(Counter(keys).items()) if count >= 8}
        batch_of = np.array([shared.get(key, -1) for key in keys])
        for items in groups(batch_of):
            own = [keys[item] for item in (items if batch_of[items[0]] < 0 else items[:1]).tolist()]
            batch = DenseCells(cells[items], px, py, parts, [known[key] for key in own])
            self._kept.update(zip(own, map(Condensed, *batch.stack), strict=True))
            self._add(batch, list(batch.stack.complement.reshape(len(own), -1)) * (len(items) // len(own)))

    def matrix(self) -> csr_array:
        """Return the block-diagonal matrix of the Schur complements, over (slot, component)."""
        sizes = (self.skeleton.counts * self.form.equation.components).astype(np.int32)
        lengths = np.repeat(sizes, sizes)
        pointers = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
        shifts = pointers[:-1] - np.repeat(np.cumsum(sizes, dtype=np.int32) - sizes, sizes)
        columns = np.arange(pointers[-1], dtype=np.int32)
        for rows in chunks(len(lengths), int(sizes.max())):
            columns[pointers[rows.start] : pointers[1:][rows][-1]] -= np.repeat(shifts[rows], lengths[rows])
        return csr_array((np.concatenate(self._complements), columns, pointers), shape=(len(lengths),) * 2)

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
