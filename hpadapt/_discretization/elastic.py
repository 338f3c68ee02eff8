"""Isotropic linear elasticity in plane strain, in plane stress and about an axis."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpadapt._arrays import Bools, Floats
from hpadapt._discretization.binding import Binding
from hpadapt._discretization.equation import ZERO, Equation, require
from hpadapt._discretization.points import Points, Terms
from hpadapt._errors import InputError
from hpadapt._problems.conditions import Condition, Displacement, Pressure, Traction
from hpadapt._problems.expression import Expression
from hpadapt._problems.material import Elastic, Material

STRESSES = ("sxx", "syy", "szz", "sxy", "mises")


class ElasticEquation(Equation):
    """`-div(stress) = force`, with `stress = lame*trace(strain)*I + 2*shear*strain`.

    About an axis, z is the hoop direction and its strain is u/x.
    """

    components = 2

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self._axisymmetric = binding.layout.axisymmetric
        if self._axisymmetric:
            self._check_axis()

    def terms(self, points: Points) -> Terms:
        lame, shear, _ = self._by_material(points, self._moduli)
        normal = lame + 2 * shear
        terms = {(0, 1, 0, 1): normal, (1, 2, 1, 2): normal, (0, 1, 1, 2): lame, (1, 2, 0, 1): lame}
        terms |= dict.fromkeys([(0, 2, 0, 2), (1, 1, 1, 1), (0, 2, 1, 1), (1, 1, 0, 2)], shear)
        if self._axisymmetric:
            x = points.position[0]
            terms |= dict.fromkeys([(0, 0, 0, 1), (0, 1, 0, 0), (0, 0, 1, 2), (1, 2, 0, 0)], lame / x)
            terms[0, 0, 0, 0] = normal / x / x
        return terms

    def _moduli(self, material: Material, points: Points) -> Sequence[Floats]:
        """Return Lamé's two constants in the plane, and the factor from the strain's trace to `szz`."""
        solid = _solid(material)
        young, poisson = self.value(solid.young, points), self.value(solid.poisson, points)
        if not points.lenient:
            require(points, young > 0, solid.young, young, "make it positive")
            require(points, (poisson > -1) & (poisson < 0.5), solid.poisson, poisson, "keep it between -1 and 0.5")
        thin = solid.plane == "stress"
        lame = young * poisson / ((1 + poisson) * (1 - poisson if thin else 1 - 2 * poisson))
        return lame, young / (2 * (1 + poisson)), ZERO if thin else lame

    def source(self, points: Points) -> Sequence[Floats]:
        return self._by_material(
            points, lambda material, some: [self.value(part, some) for part in self.sources_of(material)] or [ZERO] * 2
        )

    def boundary_values(self, points: Points) -> Sequence[Floats]:
        values = self._by_condition(points, self._values_of)
        on_axis = self.binding.layout.on_axis[points.layout.origin[points.cells], points.sides]
        return [np.where(on_axis[:, None, None], 0, part) for part in values]

    def _values_of(self, condition: Condition, points: Points) -> Sequence[Floats]:
        if isinstance(condition, Pressure):
            pressure = self.value(condition.value, points)
            return [-pressure * part for part in points.normal]
        assert isinstance(condition, Displacement | Traction)
        parts = (getattr(condition, key) for key in condition._keys)
        return [ZERO if part is None else self.value(part, points) for part in parts]

    @cached_property
    def fixed(self) -> Bools:
        """The axis is no boundary: there u is zero and v is free, whatever selects it."""
        given = [[getattr(condition, key, None) is not None for key in "uv"] for condition in self.binding.conditions]
        fixed = np.array([*given, [False, False]])[self.binding.condition]
        fixed[self.binding.layout.on_axis] = True, False
        return fixed

    def coefficients_of(self, material: Material) -> Sequence[Expression]:
        return [_solid(material).young, _solid(material).poisson]

    def sources_of(self, material: Material) -> Sequence[Expression]:
        return _solid(material).force or ()

    def _strains(self, points: Points, values: Floats, gradients: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the strains along x, along y and round the axis, and the shear angle."""
        xx, hoop = gradients[0, :, 0], ZERO
        if self._axisymmetric:
            x = points.position[0]
            off_axis = x > 1e-8 * points.layout.sizes[points.cells].min(axis=1)[:, None, None]
            hoop = np.where(off_axis, values[:, 0] / np.where(off_axis, x, 1), xx)
        return xx, gradients[1, :, 1], hoop, gradients[1, :, 0] + gradients[0, :, 1]

    def energy_density(self, points: Points, values: Floats, gradients: Floats) -> Floats:
        """Return stress times strain, given the arrays of `Field.at`."""
        lame, shear, _ = self._by_material(points, self._moduli)
        xx, yy, hoop, angle = self._strains(points, values, gradients)
        return lame * (xx + yy + hoop) ** 2 + shear * (2 * (xx**2 + yy**2 + hoop**2) + angle**2)

    def outputs(self, points: Points, values: Floats, gradients: Floats) -> dict[str, Floats]:
        lame, shear, lateral = self._by_material(points, self._moduli)
        xx, yy, hoop, angle = self._strains(points, values, gradients)
        trace, sxy = xx + yy + hoop, shear * angle
        sxx, syy, szz = lame * trace + 2 * shear * xx, lame * trace + 2 * shear * yy, lateral * trace + 2 * shear * hoop
        mises = np.sqrt(((sxx - syy) ** 2 + (syy - szz) ** 2 + (szz - sxx) ** 2) / 2 + 3 * sxy**2)
        return {"u": values[:, 0], "v": values[:, 1]} | dict(zip(STRESSES, (sxx, syy, szz, sxy, mises), strict=True))

    def exported(self, points: Points, values: Floats, gradients: Floats) -> dict[str, Sequence[Floats]]:
        known = self.outputs(points, values, gradients)
        return {"u": [known["u"], known["v"]]} | {name: [known[name]] for name in STRESSES}

    def _check_axis(self) -> None:
        if any(_solid(material).plane == "stress" for material in self.binding.materials):
            raise InputError('plane = "stress" cannot be combined with an axisymmetric domain; leave out plane')
        for k, condition in enumerate(self.binding.conditions):
            harmless = getattr(condition, "v", None) is None and all(e.constant == 0 for e in condition._expressions)
            if self.binding.layout.on_axis[self.binding.condition == k].all() and not harmless:
                raise InputError(
                    f"boundary {k + 1} selects only the axis, which has no area to hold or to load; "
                    "select a part of the surface, or remove the entry"
                )


def _solid(material: Material) -> Elastic:
    assert material.elastic is not None
    return material.elastic
