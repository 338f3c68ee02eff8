"""Global matrices over all unknowns of a space, element interiors included.

Condensation does not pay where the same matrices are combined anew many times, as in contact and in time steps.
"""

from functools import cache, cached_property

import numpy as np
from scipy.sparse import csr_array

from hpadapt._arrays import Bools, Floats, Ints, chunks, groups
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.data import Data
from hpadapt._discretization.dense import element_matrices, stabilise
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import Points
from hpadapt._discretization.space import Space, resolve_chains
from hpadapt._discretization.system import Galerkin
from hpadapt._polynomials import basis, legendre, lobatto, tensor, values_of_basis, within
from hpadapt._sparse import sparse, triple_product


class Assembly:
    """The unknowns of a space in the hierarchical basis: the skeleton's first, then the interiors.

    A local vector has an entry for each True of `exists`, shape (cell, size, size).

    spread : sparse, shape (local, unknown)
    own : shape (local,)
        The unknown that a local entry equals; -1 where it depends on a master.
    fixed : shape (unknown,)
    """

    def __init__(self, data: Data, space: Space) -> None:
        self.space, self.size, self._galerkin = space, space.skeleton.size, Galerkin(data, space)
        self.exists = within(space.degrees, self.size)
        self._number = np.cumsum(self.exists).reshape(self.exists.shape) - 1
        self._slots, inner = self._number[space.skeleton.slots], self._number[:, 2:, 2:][self.exists[:, 2:, 2:]]
        self.own = np.empty(len(self._slots) + len(inner), dtype=int)
        self.own[self._slots], self.own[inner] = space.unknown_of, space.extension.shape[1] + np.arange(len(inner))
        self.fixed, self.unknowns = np.r_[self._galerkin.fixed[:, 0], inner < 0], self._galerkin.unknowns
        self.pick = np.empty(len(self.fixed), dtype=int)  # a local entry for each unknown
        self.pick[self.own[self.own >= 0]] = np.flatnonzero(self.own >= 0)
        ties = self._skeleton_ties().tocoo()
        entries = [(self._slots[ties.row], ties.col, ties.data), (inner, self.own[inner], np.ones(len(inner)))]
        self.spread = sparse(entries, (len(self.own), len(self.fixed)))
        self.gather = self.spread.T.tocsr()

    def _skeleton_ties(self) -> csr_array:
        return self.space.extension

    def _to_modes(self, array: Floats, transposed: bool = False) -> Floats:
        """Turn local entries, padded like `exists`, into coefficients. The transpose does the reverse to loads."""
        return array

    def _from_modes(self, array: Floats) -> Floats:
        return array

    def _transformed(self, matrices: Floats, cells: Ints, nx: int, ny: int) -> Floats:
        return matrices

    def padded(self, local: Floats) -> Floats:
        """Return a local vector in the shape of `exists`."""
        array = np.zeros(self.exists.shape)
        array[self.exists] = local
        return array

    def field(self, vector: Floats) -> Field:
        """Return the function with these unknowns."""
        return self.local_field(self.spread @ vector)

    def local_field(self, local: Floats) -> Field:
        """Return the function, continuous or not, with these local entries."""
        return Field(self.space.layout, self.space.degrees, self._to_modes(self.padded(local))[:, None])

    def moments(self, series: Floats) -> Floats:
        """Return the load of a density with the Legendre series `series`, shape (cell, 1, mode, mode)."""
        table = values_of_basis(self.size).T
        return self._gathered(tensor(table, series[:, :, : self.size, : self.size], table))

    def load(self, data: Data) -> Floats:
        """Return the load of the source and the fluxes."""
        return self._gathered(self._galerkin.load(data))

    def _gathered(self, load: Floats) -> Floats:
        return self.gather @ self._to_modes(load[:, 0], transposed=True)[self.exists]

    def dirichlet(self, data: Data) -> Floats:
        """Return a vector whose fixed unknowns have their Dirichlet values."""
        modes = np.zeros(self.exists.shape)
        modes[self.space.skeleton.slots] = self.space.extension @ self._galerkin.dirichlet(data)
        return self._from_modes(modes)[self.exists][self.pick]

    def matrix(self, form: Coefficients, robin: tuple[Ints, Floats] | None = None) -> csr_array:
        """Return the matrix of a form, and of the terms of `Boundary.robin`."""
        degrees, entries = self.space.degrees, []
        # The basis is hierarchical, so cells of similar degrees can share a batch.
        similar = (degrees + 1) // 2 @ [64, 1] * (form.layout.dimension == 2)
        for members in groups(2 * similar + form.uniform):
            nx, ny = (degrees[members].max(axis=0) + 1).tolist()
            for part in chunks(len(members), (nx * ny) ** 2, 1 << 20):
                cells = members[part]
                matrices = self._element_matrices(form, robin, cells, nx, ny).swapaxes(2, 3)
                matrices = self._transformed(matrices.reshape(len(cells), nx * ny, -1), cells, nx, ny)
                exists, number = (a[cells, :nx, :ny].reshape(len(cells), -1) for a in (self.exists, self._number))
                used = exists[:, :, None] & exists[:, None] & (matrices != 0)
                rows, columns = (np.broadcast_to(a, used.shape)[used] for a in (number[:, :, None], number[:, None]))
                entries.append((rows, columns, matrices[used]))
        return triple_product(self.gather, sparse(entries, (len(self.own),) * 2), self.spread)

    def _element_matrices(
        self, form: Coefficients, robin: tuple[Ints, Floats] | None, cells: Ints, nx: int, ny: int
    ) -> Floats:
        """Return shape (item, x, x, y, y)."""
        matrices, degrees, scales = (
            element_matrices(form, cells, nx - 1, ny - 1, "gauss"),
            self.space.degrees,
            form.scales,
        )
        for items in [] if form.symmetric else groups(degrees[cells] @ [64, 1]):
            x, y = (slice(degree + 1) for degree in degrees[cells[items[0]]])
            own = matrices[items, :, :, x, x, y, y]
            stabilise(own, scales.diffusion[cells[items], 0], scales.drift[cells[items], 0])
            matrices[items, :, :, x, x, y, y] = own
        for side, end in enumerate((0, 1, 0, 1) if robin and len(robin[0]) else ()):
            assert robin
            _, items, rows = np.intersect1d(4 * cells + side, robin[0], return_indices=True)
            table = values_of_basis(ny if side < 2 else nx)
            across = matrices[:, 0, 0, end, end] if side < 2 else matrices[:, 0, 0, :, :, end, end]
            across[items] += table.T @ robin[1][rows, : len(table), : len(table)] @ table
        return matrices[:, 0, 0]


@cache
def _nodal_tables(size: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return, per degree, the Lobatto nodes with the two ends first, their weights, the basis there and its inverse."""
    (nodes, weights), (values, inverse) = np.zeros((2, size, size)), np.zeros((2, size, size, size))
    for degree in range(1, size):
        order, n = [0, degree, *range(1, degree)], degree + 1
        nodes[degree, :n], weights[degree, :n] = (array[order] for array in lobatto(n))
        values[degree, :n, :n] = basis(nodes[degree, :n], n)
        values[degree, :2, 2:] = 0
        inverse[degree, :n, :n] = np.linalg.inv(values[degree, :n, :n])
        inverse[degree, :2] = values[degree, :2]
    return nodes, weights, values, inverse


class NodalAssembly(Assembly):
    """The same space with the values at the Gauss-Lobatto nodes as unknowns, so that an obstacle bounds each one."""

    def _tables(self, kind: int) -> tuple[Floats, Floats]:
        table = _nodal_tables(self.size)[kind]
        return table[self.space.degrees[:, 0]], table[self.space.degrees[:, 1]]

    @cached_property
    def nodes(self) -> Points:
        """The nodes, padded like `exists`."""
        return Points(self.space.layout, np.arange(len(self.exists)), *self._tables(0))

    @cached_property
    def weights(self) -> Floats:
        """The quadrature weight of each local node."""
        x, y = self._tables(1)
        return self.compact(x[:, :, None] * y[:, None] * self.nodes.measure)

    def compact(self, values: Floats) -> Floats:
        """Return the local vector of values at `nodes`."""
        return np.broadcast_to(values, self.exists.shape)[self.exists]

    def sampled(self, field: Field, parent: Ints) -> Floats:
        """Return shape (component, local) of a field on a coarser mesh, whose cell `parent[k]` holds cell k."""
        low, width = self.space.layout.within(field.layout, self.nodes.cells, parent)
        x, y = (basis(low[:, d, None] + width[:, d, None] * t, field.size) for d, t in enumerate(self._tables(0)))
        return tensor(x, field.coefficients[parent].swapaxes(0, 1), y)[:, self.exists]

    def evaluated(self, series: Floats) -> Floats:
        """Return shape (..., local) of Legendre series of shape (..., cell, m, m)."""
        x, y = (legendre(t, series.shape[-1]) for t in self._tables(0))
        return tensor(x, series, y)[..., self.exists]

    def marked(self, masks: Bools) -> Field:
        """Return the field whose components are 1 at the local nodes of `masks`, shape (component, local), else 0."""
        coefficients = np.stack([self._to_modes(self.padded(mask)) for mask in masks], axis=1)
        return Field(self.space.layout, self.space.degrees, coefficients)

    def point_series(self, loads: Floats, modes: int) -> Floats:
        """Return the Legendre series, shape (cell, modes, modes), of point loads on the unknowns."""
        local = np.zeros(len(self.own))
        local[self.pick] = loads
        x, y = (legendre(t, modes).swapaxes(1, 2) for t in self._tables(0))
        return tensor(x, self.padded(local), y)

    def _to_modes(self, array: Floats, transposed: bool = False) -> Floats:
        x, y = (table.swapaxes(1, 2) if transposed else table for table in self._tables(3))
        return tensor(x, array, y)

    def _from_modes(self, array: Floats) -> Floats:
        x, y = self._tables(2)
        return tensor(x, array, y)

    def _transformed(self, matrices: Floats, cells: Ints, nx: int, ny: int) -> Floats:
        inverse, (px, py) = _nodal_tables(self.size)[3], self.space.degrees[cells].T
        change = (inverse[px, :nx, None, :nx, None] * inverse[py, None, :ny, None, :ny]).reshape(matrices.shape)
        return change.swapaxes(1, 2) @ matrices @ change

    def _skeleton_ties(self) -> csr_array:
        """Express each slave's nodes by its master's, and resolve the chains."""
        space, count = self.space, len(self._slots)
        if space.layout.dimension == 1:  # the slaves are plain copies
            return space.extension
        unknown, free = space.unknown_of, np.flatnonzero(space.unknown_of >= 0)
        chosen = np.empty(space.extension.shape[1], dtype=int)
        chosen[unknown[free]] = free
        matrix = sparse([(free, chosen[unknown[free]], np.ones(len(free)))], (count, count))
        ties = self._along_sides(2, unknown < 0) @ space.extension @ self._along_sides(3, unknown >= 0)[chosen]
        ties.data[abs(ties.data) < 1e-13] = 0
        ties.eliminate_zeros()
        return resolve_chains(matrix + ties, np.bincount(chosen, minlength=count) == 0)[:, chosen]

    def _along_sides(self, kind: int, wanted: Floats) -> csr_array:
        """Return the rows `wanted` of the change of basis on the skeleton."""
        skeleton, corners = self.space.skeleton, self.space.skeleton.corner_slots
        slots, exists = skeleton.trace_slots(np.arange(len(corners)))
        tables = _nodal_tables(self.size)[kind][skeleton.side_degrees, 2:]
        side, row, column = np.nonzero((exists & wanted[slots])[:, 2:, None] & exists[:, None])
        entries = slots[side, row + 2], slots[side, column], tables[side, row, column]
        return sparse([entries, (corners, corners, 1.0 * wanted[corners])], (len(wanted),) * 2)
