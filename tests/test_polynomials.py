import numpy as np
import pytest
from hypothesis import given, strategies

from hpadapt import _polynomials as poly


@pytest.mark.parametrize("count", [2, 3, 9, 31])
def test_rules_are_exact_to_their_degrees(count):
    for (points, weights), degree in (poly.gauss(count), 2 * count - 1), (poly.lobatto(count), 2 * count - 3):
        powers = np.arange(degree + 1)
        assert weights @ points[:, None] ** powers == pytest.approx(1 / (powers + 1), rel=1e-12)


def test_bubbles_vanish_at_the_ends_and_have_orthonormal_slopes():
    slopes = poly.derivative(12) @ poly.values_of_basis(12)

    assert poly.basis(np.array([0.0, 1.0]), 12) == pytest.approx(np.eye(2, 12), abs=1e-15)
    assert slopes == pytest.approx(poly.slopes_of_basis(12), abs=1e-13)


@given(strategies.floats(0, 1), strategies.floats(0, 1))
def test_restriction_gives_the_same_polynomial_on_a_sub_interval(start, end):
    t, length = np.linspace(0, 1, 7), end - start
    matrix = poly.restriction(np.array([start]), np.array([length]), 17)[0]

    assert poly.legendre(t, 17) @ matrix == pytest.approx(poly.legendre(start + length * t, 17), abs=1e-11)
