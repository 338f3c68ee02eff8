"""The rigid motions that a body's supports leave free.

On a curved cell a rotation is no polynomial, so the discrete problem is only nearly singular. It is solved with one
displacement held per motion, and the motions that are then subtracted are the space's own, of least energy.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from hpadapt._arrays import Bools, Floats, Ints
from hpadapt._discretization.boxes import Boxes
from hpadapt._discretization.data import Data
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.field import Field
from hpadapt._discretization.points import Points, on_sides
from hpadapt._discretization.quadrature import rules
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.system import Galerkin
from hpadapt._errors import InputError
from hpadapt._mesh.layout import Layout
from hpadapt._polynomials import tensor, values_of_basis


class RigidMotions:
    """The free motions of each connected part. Motion k is `(a - c*(y - y0), b + c*(x - x0))` on one part.

    Their weights (a, b, c) have shape (motion, 3), and their centres (x0, y0) have shape (motion, 2).
    """

    def __init__(self, equation: Equation) -> None:
        self._start = layout = equation.binding.layout
        found = [
            (part, *motion)
            for part in range(layout.topology.parts.max() + 1)
            for motion in _free_motions(equation, layout.topology.parts == part)
        ]
        table = np.array(found).reshape(-1, 6)
        self._part, self._weights, self._centres = table[:, 0].astype(int), table[:, 1:4], table[:, 4:]

    def __len__(self) -> int:
        return len(self._part)

    def at(self, points: Points) -> Floats:
        """Return the motions, shape (motion, item, component, a, b)."""
        x, y = points.position
        inside = self._start.topology.parts[points.layout.origin[points.cells]] == self._part[:, None]
        motions = [
            points.stacked([a - c * (y - y0), b + c * (x - x0)])
            for (a, b, c), (x0, y0) in zip(self._weights, self._centres, strict=True)
        ]
        return np.array(motions) * inside[..., None, None, None]

    def anchors(self, layout: Layout) -> Ints:
        """Return one displacement to hold per motion, far apart and at no hanging vertex, as `Galerkin` takes them."""
        topology, ends = layout.topology, np.array([0.0, 1.0])
        corners = np.flatnonzero(~np.isin(topology.vertices, topology.hanging[0]))
        values = self.at(Points(layout, np.arange(len(layout)), ends, ends))
        values = np.moveaxis(values, 2, -1).reshape(len(self), -1, 2)[:, corners]
        values /= abs(values).max(axis=(1, 2), keepdims=True)
        chosen = qr(values.reshape(len(self), -1), mode="r", pivoting=True)[1][: len(self)]
        return np.stack([corners[chosen // 2], chosen % 2], axis=1)

    def balanced(self, data: Data) -> Data:
        """Remove what quadrature leaves of the net load. Refuse loads that really do not balance."""
        source, boundary, (plain, weighted) = data.source, data.boundary, self._series(data)
        tractions, flux = boundary.series * ~boundary.fixed[..., None], np.zeros((len(data.layout), 2, 2, 2, 2))
        net = _work(Residual(source.series, flux, tractions), plain)
        gross = np.linalg.norm(source.series, axis=(2, 3)).sum(axis=1)
        gross += np.linalg.norm(tractions, axis=2).reshape(len(gross), -1).sum(axis=1)
        unseen = np.sqrt(boundary.remainder[..., 0]) * ~boundary.fixed
        doubt = np.sqrt(source.remainder) + unseen.reshape(len(gross), -1).sum(axis=1)
        sizes, rough = np.linalg.norm(plain, axis=(3, 4)).max(axis=2), _roughness(plain)
        allowed = sizes @ (max(10 * data.accuracy, 1e-11) * gross + doubt) + rough @ gross
        for k in np.flatnonzero(abs(net) > allowed).tolist():
            raise InputError(self._complaint(k, net[k]))
        return replace(data, source=replace(source, series=source.series - _inertia(net, plain, weighted)))

    def compatible(self, data: Data, load: Residual) -> Residual:
        """Return a load less the inertia of the acceleration that it would cause."""
        plain, weighted = self._series(data)
        return replace(load, volume=load.volume - _inertia(_work(load, plain), plain, weighted))

    def removed(self, galerkin: Galerkin, field: Field) -> Field:
        """Return the solution whose mean translation and rotation vanish."""
        assert galerkin.held is not None
        space, size = galerkin.space, field.size
        motions = []
        for corner, part in galerkin.held:
            values = np.zeros((space.extension.shape[1], 2))
            values[space.unknown_of[space.skeleton.corner_slots[corner]], part] = 1
            motions.append(galerkin.system.solve(np.zeros_like(field.coefficients), values))
        table = values_of_basis(size).T
        tests = tensor(table, self._series(galerkin.data)[1][..., :size, :size], table).reshape(len(self), -1)
        products = tests @ np.reshape(motions, (len(self), -1)).T
        amounts = np.linalg.solve(products, tests @ field.coefficients.ravel())
        return replace(field, coefficients=field.coefficients - np.tensordot(amounts, np.array(motions), 1))

    def _series(self, data: Data) -> tuple[Floats, Floats]:
        """Return the motions, and those times the volume element; each of shape (motion, cell, component, m, m)."""
        layout, modes = data.layout, data.form.modes
        plain, weighted = np.empty((2, len(self), len(layout), 2, modes, modes))
        for rule in rules(layout, Boxes.whole(np.arange(len(layout))), modes):
            for k, motion in enumerate(self.at(rule.points)):
                plain[k, rule.points.cells] = rule.moments(motion)
                weighted[k, rule.points.cells] = rule.moments(motion * rule.points.measure[:, None])
        return plain, weighted

    def _complaint(self, k: int, net: float) -> str:
        layout, (a, _, c) = self._start, self._weights[k]
        body, parts = "the body", layout.topology.parts
        if parts.any():
            body = f"the part around {layout.describe(*layout.centers[(parts == self._part[k]).argmax()])}"
        if c:
            motion, load, key = f"rotate about {layout.describe(*self._centres[k])}", "moment", "u and v"
        else:
            motion, load, key = f"move along {'x' if a else 'y'}", "force", "u" if a else "v"
        return (
            f"{body} is free to {motion}, and its loads do not balance: their net {load} is {net:.6g}; "
            f"prescribe the displacement {key} on a part of its boundary, or balance the loads"
        )


def _free_motions(equation: Equation, part: Bools) -> list[tuple[float, ...]]:
    """Return (a, b, c, x0, y0) of each motion that vanishes where the cells of the mask `part` are fixed."""
    layout = equation.binding.layout
    sides = np.flatnonzero(layout.topology.on_boundary & part[:, None])
    places = on_sides(layout, sides, np.tile([0, 0.3, 0.7, 1], (len(sides), 1)), lambda points: points.position)
    fixed = equation.fixed.reshape(-1, 2)[sides]
    motions: list[tuple[float, ...]] = [(1 - k, k, 0, 0, 0) for k in (0, 1) if not fixed[:, k].any()]
    if layout.axisymmetric:
        return [motion for motion in motions if motion[1]]
    # A rotation leaves u at zero on one horizontal line, and v on one vertical line.
    lines = [places[fixed[:, 1 - d], d] for d in (0, 1)]
    if all(not line.size or np.ptp(line) <= 1e-10 * layout.roots.diameter for line in lines):
        centre = [(line if line.size else places[:, d]).mean() for d, line in enumerate(lines)]
        motions.append((0, 0, 1, *centre))
    return motions


def _work(load: Residual, motions: Floats) -> Floats:
    """Return the work of a load on each motion, given by its Legendre series."""
    table = np.linalg.inv(values_of_basis(motions.shape[-1]))
    return np.tensordot(tensor(table, motions, table), load.load(len(table)), 4)


def _roughness(series: Floats) -> Floats:
    """Return the size of the last modes, shape (motion, cell)."""
    return abs(series[..., -2:, :]).sum(axis=(2, 3, 4)) + abs(series[..., -2:]).sum(axis=(2, 3, 4))


def _inertia(work: Floats, plain: Floats, weighted: Floats) -> Floats:
    """Return the series of the force density that is itself a rigid motion and does the given work."""
    masses = plain.reshape(len(work), -1) @ weighted.reshape(len(work), -1).T
    return np.tensordot(np.linalg.solve(masses, work), weighted, 1)
