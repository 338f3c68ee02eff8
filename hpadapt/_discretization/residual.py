"""The weak form applied to a field: its residual and its energy."""

from dataclasses import dataclass

import numpy as np

from hpadapt._arrays import Floats, frozen
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.quadrature import Rule
from hpadapt._discretization.skeleton import add_on_sides, side_traces
from hpadapt._mesh.topology import sides_of
from hpadapt._polynomials import derivative, end_values, slopes_of_basis, tensor, values_of_basis
from hpadapt._threads import batches_of, in_parallel


@dataclass(frozen=True, eq=False)
class Residual:
    """The functional `v -> (volume, v) - (flux, grad v) + (natural, v on the sides)`, in cell coordinates.

    All three are Legendre series: `volume` has shape (cell, component, mode, mode), `flux` has shape
    (cell, component, direction, m, m) with m <= mode, and `natural` has shape (side, component, mode).
    """

    volume: Floats
    flux: Floats
    natural: Floats

    @classmethod
    def of(cls, data: Data, field: Field) -> "Residual":
        stress, boundary = apply_form(data.form, field), data.boundary
        volume, m = frozen(data.source.series.view()), stress.shape[3]
        if any(test == 0 for _, test, _, _ in data.form.means):
            volume = volume.copy()
            volume[:, :, :m, :m] -= stress[:, :, 0]
        natural = boundary.series * ~boundary.fixed[..., None]
        sides, masses = boundary.robin
        if len(sides):
            natural[sides] -= _trace_series(field)[sides] @ masses[:, : field.size]
        return cls(volume, stress[:, :, 1:], natural)

    def __getitem__(self, cells: slice) -> "Residual":
        return Residual(self.volume[cells], self.flux[cells], self.natural[sides_of(cells)])

    def __add__(self, other: "Residual") -> "Residual":
        wide, narrow = sorted((self.flux, other.flux), key=lambda flux: -flux.shape[3])
        flux = wide.copy()
        flux[..., : narrow.shape[3], : narrow.shape[3]] += narrow
        return Residual(self.volume + other.volume, flux, self.natural + other.natural)

    def strong(self) -> Floats:
        """Return the series of `volume + div(flux)`, shaped like `volume`."""
        total, m = self.volume.copy(), self.flux.shape[3]
        total[:, :, :m, :m] += derivative(m) @ self.flux[:, :, 0] + self.flux[:, :, 1] @ derivative(m).T
        return total

    def outflux(self) -> Floats:
        """Return the series of `flux.n` on each side, shaped like `natural`."""
        m = self.flux.shape[3]
        ends = end_values(m) * [[-1], [1]]
        result = np.zeros((len(self.flux), 4, *self.natural.shape[1:]))
        result[:, :2, :, :m] = (ends @ self.flux[:, :, 0]).swapaxes(1, 2)
        result[:, 2:, :, :m] = (self.flux[:, :, 1] @ ends.T).transpose(0, 3, 1, 2)
        return result.reshape(self.natural.shape)

    def load(self, size: int) -> Floats:
        """Return the functional's values on the basis, shape (cell, component, size, size)."""
        values, m = values_of_basis(size), min(size, self.flux.shape[3])
        load = tensor(values.T, self.volume[:, :, :size, :size], values.T)
        reach = min(size, m + 2)
        near, slopes = values[:m, :reach].T, slopes_of_basis(size)[:m, :reach].T
        load[:, :, :reach, :reach] -= tensor(slopes, self.flux[:, :, 0, :m, :m], near)
        load[:, :, :reach, :reach] -= tensor(near, self.flux[:, :, 1, :m, :m], slopes)
        return add_on_sides(
            load, (self.natural[:, :, :size].reshape(-1, size) @ values).reshape(len(self.natural), -1, size)
        )


def apply_form(form: Coefficients, field: Field) -> Floats:
    """Return the series of the factors of v and its two slopes in a(field, v), shape (cell, component, 3, m, m)."""
    series, size = field.series, field.size
    m = size if form.uniform.all() else form.modes
    stress = np.zeros((*series.shape[:3], m, m))

    def add_uniform(cells: slice) -> None:
        for (i, test, j, trial), means in form.means.items():
            factors = (means[cells] * form.uniform[cells])[:, None, None]
            stress[cells, i, test, :size, :size] += factors * series[cells, j, trial]

    if form.uniform.any():
        in_parallel(add_uniform, batches_of(len(series), size**2))

    def moments(rule: Rule) -> Floats:
        values = rule.values(series.reshape(len(series), -1, size, size))
        total = np.zeros_like(values)
        for (i, test, j, trial), term in form.terms_at(rule).items():
            total[:, 3 * i + test] += term * values[:, 3 * j + trial]
        return rule.moments(total)

    for rule, part in form.over_rules(moments):
        rule.accumulate(stress.reshape(len(series), -1, m, m), part)
    return stress


def energy(data: Data, field: Field) -> Floats:
    """Return each cell's part of the squared energy norm."""
    form, series, size = data.form, field.series, field.size
    total = np.zeros(len(series))
    for (i, test, j, trial), means in form.means.items() if form.uniform.any() else ():
        if bool(test) == bool(trial):
            weight = form.uniform * (means if test else np.maximum(means, 0))
            total += weight * np.einsum("cab,cab->c", series[:, i, test], series[:, j, trial])

    def integrals(rule: Rule) -> Floats:
        values = rule.values(series.reshape(len(series), -1, size, size))
        terms = rule.points.pull_back(form.equation.energy_terms(rule.points)).items()
        density = sum(term * values[:, 3 * i + test] * values[:, 3 * j + trial] for (i, test, j, trial), term in terms)
        return rule.integrals(np.asarray(density))

    for rule, part in form.over_rules(integrals):
        rule.accumulate(total, part)
    sides, masses = data.boundary.robin
    if len(sides):
        traces = _trace_series(field)[sides]
        np.add.at(total, sides // 4, np.maximum((traces @ masses[:, :size, :size] * traces).sum(axis=(1, 2)), 0))
    return np.maximum(total, 0)


def _trace_series(field: Field) -> Floats:
    return side_traces(field.coefficients) @ values_of_basis(field.size).T
