"""The spectrum of a displacement, at any Poisson ratio.

Near incompressibility the softest responses to a residual keep the volume, and local solves with the diagonal of the
stiffness miss them. So these solves use a compressible material. The highest modes of the discrete pressure then
dominate the residual. They are the multipliers of the constraints that lock the element, and the energy lost to locking
is their size times the error that the element would have without them: the geometric mean of the spectra with and
without those modes. Their own energy is added to that.
"""

from dataclasses import replace

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.boxes import Boxes
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.points import Points
from hpadapt._discretization.quadrature import rules
from hpadapt._discretization.residual import Residual
from hpadapt._estimators.spectrum import Spectrum, spectrum
from hpadapt._polynomials import tensor

_COMPRESSIBLE = 4.0  # Lamé's constant over the shear modulus, at Poisson's ratio 0.4
_LAME, _SHEAR, _HOOP = (0, 1, 1, 2), (0, 2, 0, 2), (0, 0, 0, 0)


def elastic_spectrum(data: Data, mortars: Mortars, field: Field, residual: Residual) -> Spectrum:
    """Return the spectrum of a discrete displacement, given its residual."""
    cells, middle = np.arange(len(data.layout)), np.array([0.5])
    terms = data.form.equation.terms(Points(data.layout, cells, middle, middle))
    lame, shear = (np.broadcast_to(terms[key].ravel(), len(cells)) for key in (_LAME, _SHEAR))
    excess = np.maximum(lame - _COMPRESSIBLE * shear, 0)
    if not (excess > 1e-9 * shear).any():
        return spectrum(data, mortars, field, residual)
    soft = replace(data, form=_softened(data.form, lame / shear))
    load, energy = _highest_pressure(data, field.degrees, residual, excess, excess / (lame + shear))
    locked, relieved = (spectrum(soft, mortars, field, each) for each in (residual, residual + load))
    bands = np.sqrt(locked.bands) * np.sqrt(relieved.bands)
    bands[cells[:, None], [0, 1], field.degrees + 1] += energy[:, None] / 2
    return replace(relieved, bands=bands)


def _softened(form: Coefficients, ratio: Floats) -> Coefficients:
    """Return the form with a compressible material's diagonal. `ratio` is Lamé's constant over the shear modulus."""
    means, capped = dict(form.means), np.minimum(ratio, _COMPRESSIBLE)
    for d in (1, 2):
        shear = (means[0, d, 0, d] + means[1, d, 1, d]) / (ratio + 3)
        for i in (0, 1):
            means[i, d, i, d] = shear + (means[i, d, i, d] - shear) * (capped + 1) / (ratio + 1)
    if _HOOP in means:
        means[_HOOP] = means[_HOOP] * (capped + 2) / (ratio + 2)
    return replace(form, means=means)


def _highest_pressure(
    data: Data, degrees: Ints, residual: Residual, modulus: Floats, share: Floats
) -> tuple[Residual, Floats]:
    """Return the load of a `share` of the mean stress beyond degree N - 2, and its energy by cell at this `modulus`.

    The stress is the residual's, so that it includes the load of an adjoint problem whose goal is a stress.
    """
    layout, modes, count = data.layout, data.form.modes, len(data.layout)
    series, energy, k = np.zeros((count, 2, 3, modes, modes)), np.zeros(count), np.arange(modes)
    for rule in rules(layout, Boxes.whole(np.flatnonzero(modulus)), modes):
        points, flux = rule.points, rule.values(residual.flux.reshape(count, 4, *residual.flux.shape[3:]))
        trace = sum(flux[:, 2 * i + d] * points.jacobian[i][d] for i in (0, 1) for d in (0, 1)) / points.measure
        high = k > degrees[points.cells, :, None] - 2
        kept = rule.moments(trace[:, None] / 2)[:, 0] * (high[:, 0, :, None] | high[:, 1, None])
        pressure = share[points.cells, None, None] * tensor(rule.along[0], kept, rule.along[1])
        energy[points.cells] = rule.integrals(pressure**2 * points.measure) / modulus[points.cells]
        hoop = 1 / points.position[0] if layout.axisymmetric else 0
        for i in (0, 1):
            factors = [hoop * (i == 0), *(-row[i] for row in points.inverse)]
            series[points.cells, i] = rule.moments(points.stacked([pressure * points.measure * f for f in factors]))
    return Residual(series[:, :, 0], series[:, :, 1:], np.zeros_like(data.boundary.series)), energy
