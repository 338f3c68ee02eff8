"""A guaranteed upper bound on the energy error (Prager and Synge 1947), with no unknown constant.

For any flux q, and with w a correction of the solution u_h, integration by parts splits the residual into
`(q - A grad u_h, grad v) + (c w, v) + (robin w, v)` and into the defects of q: in its divergence, across the mortars
and on the natural boundary. Each defect has zero mean on its cell or side, so it is the divergence or the normal trace
of a local flux whose norm is known. The distance of u_h from the conforming functions adds in squares.
"""

from dataclasses import replace

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.lifting import lifting_energy, norms_of_series
from hpadapt._discretization.mortars import Mortars
from hpadapt._discretization.points import MASS, XX, XY, YY, Terms
from hpadapt._discretization.quadrature import Rule
from hpadapt._discretization.residual import Residual, apply_form
from hpadapt._discretization.skeleton import side_traces
from hpadapt._estimators.dual import correction, mixed_modes, multiplier_modes
from hpadapt._estimators.mismatch import from_masters, trace_mismatch
from hpadapt._estimators.regularity import square_integrable
from hpadapt._mesh.topology import NORMAL
from hpadapt._polynomials import gauss, values_of_basis


def bound_applies(data: Data) -> bool:
    """Return whether the problem is scalar and symmetric, with no negative term and a source in L2."""
    form, layout, boundary = data.form, data.layout, data.boundary
    if form.equation.components > 1 or not form.symmetric:
        return False
    if layout.axisymmetric and layout.roots.corners[..., 0].min() <= 1e-12 * layout.roots.diameter:
        return False  # a polynomial flux has no finite norm at the axis
    if MASS in form.means and form.extremes[0][:, 2].min() < 0:
        return False
    if len(boundary.robin_boxes) and boundary.robin_at(boundary.robin_boxes, gauss(form.modes)[0]).min() < 0:
        return False
    return square_integrable(data)


def residual_bounds(data: Data, field: Field, residual: Residual, floating: bool) -> Floats:
    """Return per cell a bound on the residual's dual norm; their squares add up."""
    form, modes = data.form, data.form.modes
    degrees = np.minimum(field.degrees + 2 + (field.degrees < 6), modes - 1)
    degrees[:, data.layout.dimension :] = 2
    shift, dual_mortars = correction(data, degrees, residual, floating)
    shift, trace = _truncated(shift)
    stress = apply_form(form, shift)
    volume, flux = residual.volume[:, 0].copy(), np.zeros((len(degrees), 2, modes, modes))
    volume[:, : stress.shape[3], : stress.shape[3]] -= stress[:, 0, 0]
    for part in residual.flux[:, 0], stress[:, 0, 1:]:
        flux[:, :, : part.shape[2], : part.shape[2]] += part
    flux *= mixed_modes(degrees, modes)[:, 1:]
    lowest = form.extremes[0]
    natural, (robin, masses) = residual.natural.copy(), data.boundary.robin
    natural[robin] -= trace[robin] @ masses[:, : shift.size]
    left = Residual(volume[:, None], flux[:, None], natural)
    divergence, outflux = left.strong()[:, 0], left.outflux()
    mending, absorbed = _antiderivative(divergence, lowest)
    main = _flux_distance(form, field, shift, flux - mending, absorbed)
    np.add.at(main, robin // 4, (trace[robin] @ masses[:, : shift.size, : shift.size] * trace[robin]).sum(axis=(1, 2)))
    # The rest of the source is orthogonal to all modes, which sharpens Poincare's constant to 1/(2*modes).
    softest = np.c_[lowest[:, :2], lowest[:, : data.layout.dimension].min(axis=1)]
    rest = np.sqrt(data.source.oscillation) + abs(divergence[:, [-1, 0, -1], [0, -1, -1]])
    oscillation = (rest / np.sqrt(4 * modes * (modes - 1) * softest)).sum(axis=1)
    oscillation += abs(divergence[:, 0, 0]) / np.sqrt(np.sqrt(lowest[:, :2]).prod(axis=1))  # the solver's round-off
    leaks = _leaks(data, dual_mortars, outflux, natural, lowest)
    return np.sqrt(np.maximum(main, 0)) + oscillation + leaks


def jump_bounds(data: Data, mortars: Mortars, field: Field) -> Floats:
    """Return per cell a bound on the distance of a pinned field from the continuous ones with its Dirichlet data."""
    highest, (sides, series, rest) = data.form.extremes[1], trace_mismatch(data, mortars, field)
    cells, normal = sides // 4, NORMAL[sides % 4]
    return _lifted(
        sides, series, rest, highest[cells, normal], highest[cells, 1 - normal], highest[cells, 2], len(highest)
    )


def _truncated(shift: Field) -> tuple[Field, Floats]:
    """Return the mixed element's pressure and weak gradient as a field's series, and its multipliers' series."""
    result = replace(shift)
    result.series[...] *= mixed_modes(shift.degrees, shift.size)[:, None]
    traces = side_traces(shift.coefficients) @ values_of_basis(shift.size).T
    return result, traces * multiplier_modes(shift.degrees, shift.size)


def _antiderivative(defect: Floats, lowest: Floats) -> tuple[Floats, Floats]:
    """Share each mode of the defect among the two directions and the reaction, in the proportion that costs least.

    Return a flux with no normal component on the sides whose divergence is the directions' part, and the reaction's
    part. The mean and the last mode of a direction have no such flux.
    """
    modes = defect.shape[1]
    k = np.arange(modes)
    ease = 8 * k * (k + 1.0) * (k < modes - 1)
    x, y, reaction = lowest[:, 0, None, None] * ease[:, None], lowest[:, 1, None, None] * ease, lowest[:, 2, None, None]
    total = x + y + reaction
    scaled = defect / (total + (total == 0))
    integral = np.zeros((modes, modes))
    integral[:, 1:-1] = values_of_basis(modes)[:, 2:]
    return np.stack([integral @ (scaled * x), scaled * y @ integral.T], axis=1), scaled * reaction


def _flux_distance(form: Coefficients, field: Field, shift: Field, flux: Floats, absorbed: Floats) -> Floats:
    """Return the squared norms of `flux - A grad(field)` and of what the reaction takes up, per cell."""

    def density(terms: Terms, q_x: Floats, q_y: Floats, u_x: Floats, u_y: Floats) -> Floats:
        xx, yy, xy = terms[XX], terms[YY], terms.get(XY, np.zeros(1))
        x, y = q_x - xx * u_x - xy * u_y, q_y - xy * u_x - yy * u_y
        return x * x / xx + (y - xy / xx * x) ** 2 / (yy - xy / xx * xy)

    slopes, pressure = np.zeros_like(flux), shift.series[:, :, 0]
    slopes[:, :, : field.size, : field.size] = field.series[:, 0, 1:]
    means = {key: values[:, None, None] for key, values in form.means.items()}
    total = density(means, *flux.swapaxes(0, 1), *slopes.swapaxes(0, 1)).sum(axis=(1, 2))
    if MASS in means:
        taken = absorbed.copy()
        taken[:, : shift.size, : shift.size] += means[MASS] * pressure[:, 0]
        total += (taken**2).sum(axis=(1, 2)) / (form.means[MASS] + 1e-300)
    total *= form.uniform

    def integrals(rule: Rule) -> Floats:
        terms = form.terms_at(rule)
        values = density(terms, *rule.values(flux).swapaxes(0, 1), *rule.values(field.series[:, 0, 1:]).swapaxes(0, 1))
        if MASS in terms:
            taken = terms[MASS] * rule.values(pressure)[:, 0] + rule.values(absorbed[:, None])[:, 0]
            values += taken**2 / (terms[MASS] + 1e-300)
        return rule.integrals(values)

    for rule, part in form.over_rules(integrals):
        rule.accumulate(total, part)
    return total


def _leaks(data: Data, mortars: Mortars, outflux: Floats, natural: Floats, lowest: Floats) -> Floats:
    """Return per cell the norm of a divergence-free flux that mends the normal component on slave and natural sides."""
    boundary = data.boundary
    slaves, wanted, rest = from_masters(mortars, np.arange(len(mortars.sides)), outflux, signed=False)
    outer = np.flatnonzero(data.layout.topology.on_boundary.ravel() & ~boundary.fixed[:, 0])
    sides, series = np.r_[slaves, outer], np.concatenate([wanted + outflux[slaves], natural[outer] - outflux[outer]])
    cells, normal = sides // 4, NORMAL[sides % 4]
    softness = 1 / lowest[cells, 1 - normal], 1 / lowest[cells, normal]
    return _lifted(sides, series, np.concatenate([rest, boundary.remainder[outer]]), *softness, 0.0, len(lowest))


def _lifted(
    sides: Ints, series: Floats, rest: Floats, normal: Floats, along: Floats, reaction: Floats | float, count: int
) -> Floats:
    """Add up per cell the norms of the extensions of the sides' mismatches."""
    parts = (lifting_energy(abs(norms[:, 0]), normal, along, reaction) for norms in (norms_of_series(series), rest))
    return np.bincount(sides // 4, sum(np.sqrt(part) for part in parts), count)
