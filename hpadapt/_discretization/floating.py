"""Scalar problems that fix their solution only up to a constant."""

from dataclasses import replace

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.boxes import Boxes
from hpadapt._discretization.data import Data
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import MASS
from hpadapt._discretization.quadrature import rules
from hpadapt._errors import InputError

_REMEDY = "give it a Dirichlet or Robin condition, or a reaction"


def loose_part(place: str) -> InputError:
    """Return the error for a part of the domain that floats while others do not."""
    return InputError(f"the part of the domain around {place} is joined to nothing that fixes its level; {_REMEDY}")


def imbalance(inside: float, through: float) -> InputError:
    """Return the error for a source and a Neumann inflow that do not cancel."""
    return InputError(
        f"the data do not balance: the source adds up to {inside:.6g} and the Neumann inflow to {through:.6g}, "
        f"so there is no steady solution; make their sum zero, or {_REMEDY}"
    )


def is_floating(data: Data) -> bool:
    """Return whether nothing fixes the level of the solution. Refuse the cases that a zero mean does not settle."""
    layout, (sides, masses) = data.layout, data.boundary.robin
    held = data.boundary.fixed.reshape(len(layout), -1).any(axis=1) | (data.form.mean(MASS) != 0)
    held[sides[masses[:, 0, 0] != 0] // 4] = True
    parts = layout.topology.parts
    loose = np.bincount(parts, held)[parts] == 0
    if loose.any() and parts.any():
        raise loose_part(layout.describe(*layout.centers[loose.argmax()]))
    if loose.any() and not data.form.symmetric:
        raise InputError(f"with advection and only Neumann conditions the problem has no unique solution; {_REMEDY}")
    return bool(loose.any())


def anchor_corner(data: Data) -> Ints:
    """Return a corner of the domain to hold at zero, as `Galerkin` takes it."""
    layout = data.layout
    cell, side = divmod(int(layout.topology.on_boundary.argmax()), 4)
    return np.array([[4 * cell + (0, 2, 0, 1)[side], 0]])


def volume_series(data: Data) -> Floats:
    """Return the Legendre series of the volume element, shaped like that of a scalar source."""
    series = np.empty((len(data.layout), 1, data.form.modes, data.form.modes))
    for rule in rules(data.layout, Boxes.whole(np.arange(len(data.layout))), data.form.modes):
        series[rule.points.cells] = rule.moments(rule.points.stacked([rule.points.measure]))
    return series


def balanced(data: Data) -> Data:
    """Remove what quadrature leaves of the net inflow. Refuse data that really do not balance."""
    source, boundary = data.source, data.boundary
    inside, through = source.series[:, 0, 0, 0].sum(), boundary.series[:, 0, 0].sum()
    gross = np.linalg.norm(source.series[:, 0], axis=(1, 2)).sum() + np.linalg.norm(boundary.series, axis=2).sum()
    doubt = np.sqrt(source.remainder).sum() + np.sqrt(boundary.remainder[..., 0]).sum()
    if abs(inside + through) > max(10 * data.accuracy, 1e-11) * gross + doubt:
        raise imbalance(inside, through)
    return levelled(data)


def levelled(data: Data) -> Data:
    """Spread the net inflow evenly over the domain, and take it from the source."""
    net = data.source.series[:, 0, 0, 0].sum() + data.boundary.series[:, 0, 0].sum()
    return replace(data, source=replace(data.source, series=data.source.series - spread(data, net)))


def spread(data: Data, total: float) -> Floats:
    """Return the series of the uniform source that adds up to `total`."""
    volume = volume_series(data)
    return total / volume[:, 0, 0, 0].sum() * volume


def without_mean(data: Data, field: Field) -> Field:
    """Return the field less its mean value."""
    values, volume = field.series[:, :, 0], volume_series(data)
    coefficients = field.coefficients.copy()
    coefficients[:, :, :2, :2] -= (values * volume[:, :, : field.size, : field.size]).sum() / volume[:, 0, 0, 0].sum()
    return replace(field, coefficients=coefficients)
