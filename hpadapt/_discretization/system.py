"""The linear system on the skeleton, and the Galerkin problem that it solves."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._discretization.data import Data
from hpadapt._discretization.direct import definite, factorize
from hpadapt._discretization.elements import Elements
from hpadapt._discretization.families import Family, value_table
from hpadapt._discretization.skeleton import add_on_sides
from hpadapt._discretization.space import Space
from hpadapt._errors import InputError
from hpadapt._mesh.topology import sides_of
from hpadapt._polynomials import tensor, values_of_basis
from hpadapt._sparse import sparse, triple_product
from hpadapt._threads import batches_of, in_parallel


class CondensedSystem:
    """Element and Robin matrices, restricted by `extension` to the unknowns that are not `fixed`.

    extension : sparse, shape (slot, unknown)
    fixed : shape (unknown, component)
    robin
        As `Boundary.robin`.
    """

    def __init__(self, elements: Elements, extension: csr_array, fixed: Bools, robin: tuple[Ints, Floats]) -> None:
        self.elements, self.free = elements, np.flatnonzero(~fixed.ravel())
        parts = fixed.shape[1]
        self._extension = extension if parts == 1 else csr_array(kron(extension, eye_array(parts), format="csr"))
        self._local = elements.matrix()
        if len(robin[0]):
            self._local = self._local + _robin_matrix(elements, *robin)
        spread = self._extension[:, self.free]
        self._gather = spread.T.tocsr()
        self._solve = factorize(triple_product(self._gather, self._local, spread), elements.form.symmetric)

    def definite(self) -> bool:
        """Return whether a symmetric system is positive definite. This costs another factorisation."""
        return self.elements.definite() and definite(self._gather @ (self._local @ self._gather.T))

    def solve(self, load: Floats, values: Floats | None = None) -> Floats:
        """Return the coefficients for a load of shape (cell, component, size, size) and the fixed unknowns' values."""
        reduced = self.elements.reduce(load)
        if values is None:
            values = np.zeros(self._extension.shape[1])
        else:
            values = values.ravel().copy()
            reduced -= self._local @ (self._extension @ values)
        values[self.free] = self._solve(self._gather @ reduced)
        return self.elements.expand(self._extension @ values, load)


def _robin_matrix(elements: Elements, sides: Ints, masses: Floats) -> csr_array:
    skeleton = elements.skeleton
    slots, exists = skeleton.trace_slots(sides)
    tables = np.zeros((len(sides), skeleton.size, skeleton.size))
    for degree in np.unique(skeleton.side_degrees[sides]).tolist():
        tables[skeleton.side_degrees[sides] == degree, : degree + 1, : degree + 1] = value_table(
            degree, elements.family
        )
    blocks = tables.swapaxes(1, 2) @ masses[:, : skeleton.size, : skeleton.size] @ tables
    item, row, column = np.nonzero(exists[:, :, None] & exists[:, None])
    count = int(skeleton.counts.sum())
    return sparse([(slots[item, row], slots[item, column], blocks[item, row, column])], (count, count))


class Galerkin:
    """The discrete problem of some data in a space.

    `held` are pairs (4*cell + corner, component) to keep at zero, where the equation alone leaves the solution free.
    """

    def __init__(
        self,
        data: Data,
        space: Space,
        family: Family = "gauss",
        previous: Elements | None = None,
        held: Ints | None = None,
    ) -> None:
        self.data, self.space, self.held = data, space, held
        self._family: Family = family
        self._previous = previous
        self._sides = np.flatnonzero(data.boundary.fixed.any(axis=1))
        slots, exists = space.skeleton.trace_slots(self._sides)
        self._entries = np.nonzero(exists[:, None] & data.boundary.fixed[self._sides, :, None])
        item, part, mode = self._entries
        unknown, parts = space.unknown_of[slots[item, mode]], data.form.equation.components
        if (unknown < 0).any():
            place = space.layout.describe(*space.layout.centers[self._sides[item[unknown.argmin()]] // 4])
            raise InputError(
                f"a boundary with fixed values ends inside a side of another cell near {place}; "
                "give both cells a vertex there"
            )
        self._targets = unknown * parts + part
        self._shares = np.bincount(self._targets, minlength=space.extension.shape[1] * parts)
        fixed = (self._shares > 0).reshape(-1, parts)
        if held is not None:
            fixed[space.unknown_of[space.skeleton.corner_slots[held[:, 0]]], held[:, 1]] = True
        self.fixed = fixed
        self.unknowns = int((~fixed).sum() + parts * (space.degrees - 1).prod(axis=1).sum())

    @cached_property
    def elements(self) -> Elements:
        previous, self._previous = self._previous, None  # so that steps do not keep each other alive
        return Elements(self.data.form, self.space.skeleton, self._family, previous)

    @cached_property
    def system(self) -> CondensedSystem:
        return CondensedSystem(self.elements, self.space.extension, self.fixed, self.data.boundary.robin)

    def load(self, data: Data) -> Floats:
        """Return the source and the fluxes of `data` against the basis, shape (cell, component, size, size)."""
        size, boundary = self.space.skeleton.size, data.boundary
        table, series = values_of_basis(size), data.source.series[:, :, :size, :size]
        load = np.empty(series.shape)

        def fill(cells: slice) -> None:
            sides = sides_of(cells)
            fluxes = boundary.series[sides, :, :size] * ~boundary.fixed[sides, :, None]
            load[cells] = add_on_sides(tensor(table.T, series[cells], table.T), fluxes @ table)

        in_parallel(fill, batches_of(len(load), load[0].size))
        return load

    def dirichlet(self, data: Data) -> Floats:
        """Return the Dirichlet values of `data` by unknown and component. Sides that meet share their mean."""
        boundary = data.boundary
        traces = np.concatenate([boundary.ends[self._sides], boundary.series[self._sides, :, 1:]], axis=2)
        return np.bincount(self._targets, traces[self._entries], len(self._shares)) / np.maximum(self._shares, 1)

    def solve(self, data: Data | None = None) -> Floats:
        """Return the coefficients of the solution. Other `data` must have the same form and kinds of boundary."""
        data = data or self.data
        return self.system.solve(self.load(data), self.dirichlet(data))
