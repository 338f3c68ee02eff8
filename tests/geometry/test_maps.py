"""The root maps, their derivatives and their inverses."""

import pickle

import numpy as np
import pytest
from geometry.measures import area, length

import hpadapt as hp
from hpadapt._geometry.quads import roots_from_quads
from hpadapt._mesh.layout import Layout

QUARTER = np.tan(np.pi / 8)
MESHES = {
    "skewed": lambda: hp.Mesh.from_polygon([(0, 0), (3, 0.5), (2.5, 2), (-0.5, 1)], (2, 3)),
    "ring": lambda: hp.Mesh.from_polygon([(1, 0), (2, 0, QUARTER), (0, 2), (0, 1, -QUARTER)]),
    "plate": lambda: hp.Mesh.rectangle(-2, -1, 2, 1, holes=[{"circle": (0.3, 0.1, 0.4)}]),
    "small": lambda: hp.Mesh.circle(0, 0, 1e-9),
    "far": lambda: hp.Mesh.circle(5e3, -4e3, 1),
}


def paired_points(roots, root, anchor, s, t):
    x, y = roots.place(root, anchor, s[:, None], t[:, None])
    return (x + 1j * y).ravel()


def random_places(roots, count):
    rng = np.random.default_rng(0)
    anchor = rng.integers(2, size=(count, 2))
    s, t = (rng.uniform(0.01, 0.49, (count, 2)) * (1 - 2 * anchor)).T
    return rng.integers(len(roots), size=count), anchor, s, t


@pytest.mark.parametrize("name", MESHES)
def test_jacobian_is_the_derivative_of_the_map(name):
    roots, h = MESHES[name]()._layout.roots, 1e-4
    root, anchor, s, t = random_places(roots, 50)
    of_x, of_y = roots.jacobian(root, anchor, s[:, None], t[:, None])
    for k, (ds, dt) in enumerate(h * np.eye(2)):
        ahead, behind = (paired_points(roots, root, anchor, s + sign * ds, t + sign * dt) for sign in (1, -1))
        np.testing.assert_allclose((of_x[k] + 1j * of_y[k]).ravel(), (ahead - behind) / (2 * h), rtol=1e-6)


@pytest.mark.parametrize("name", MESHES)
def test_locate_inverts_the_map(name):
    roots = pickle.loads(pickle.dumps(MESHES[name]()._layout.roots))
    root, anchor, s, t = random_places(roots, 500)
    z = paired_points(roots, root, anchor, s, t)
    for found, wanted in zip(roots.locate(z.real, z.imag), (np.arange(500), root, anchor, s, t), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-10)


def test_a_curved_corner_keeps_its_relative_precision():
    roots = hp.Mesh.from_polygon([(-1, -1), (0, -1, 0.2), (0, 0, 0.1), (-1, 0)])._layout.roots
    root, anchor, s, t = np.array([0]), np.array([[1, 1]]), np.array([-3e-60]), np.array([-1e-60])
    z = paired_points(roots, root, anchor, s, t)
    # An arc leaves its chord at half its angle, and is longer than it by half / sin(half).
    top, right = 2 * np.arctan([0.1, 0.2])
    assert z[0] / 1e-60 == pytest.approx(
        -3 * top / np.sin(top) * np.exp(-1j * top) - 1j * right / np.sin(right) * np.exp(1j * right), rel=1e-13
    )
    np.testing.assert_allclose(roots.locate(z.real, z.imag)[3:], [s, t], rtol=1e-13)


def test_points_on_a_circle_are_found_and_those_beyond_it_are_not():
    roots, z = hp.Mesh.circle(0, 0, 1)._layout.roots, np.exp(1j * np.linspace(0, 7, 300))
    assert len(set(roots.locate(z.real, z.imag)[0])) == 300
    beyond = np.r_[z * (1 + 1e-9), np.nan, np.inf]
    assert not len(roots.locate(beyond.real, beyond.imag)[0])


def test_every_root_at_a_point_is_reported():
    roots = hp.Mesh.rectangle(-1, -1, 1, 1, 10, cracks=[[(0, 0), (1, 0)]])._layout.roots
    point = roots.locate([0, 0.5, 1e-50, 0.1, 2], [0, 0, -1e-50, 0.1, 0])[0]
    assert np.bincount(point, minlength=5).tolist() == [4, 2, 1, 1, 0]


def test_cells_may_have_any_orientation_and_first_corner():
    rng = np.random.default_rng(1)
    points = np.stack(np.meshgrid(np.arange(6.0), np.arange(5.0)), axis=-1).reshape(-1, 2)
    quads = [np.roll([k, k + 1, k + 7, k + 6], rng.integers(4))[:: rng.choice([1, -1])] for k in range(23) if k % 6 < 5]
    roots = roots_from_quads(points, np.array(quads))
    np.testing.assert_array_equal(roots.corners[:, 1, 1] - roots.corners[:, 0, 0], 1)
    mesh = hp.Mesh(Layout.of(roots))
    assert (area(mesh), length(mesh)) == pytest.approx((20, 18))


def test_a_dart_is_refused_with_its_place():
    with pytest.raises(hp.InputError, match=r"not convex at \(0.25, 0.25\)"):
        roots_from_quads(np.array([(0, 0), (1, 0), (0.25, 0.25), (0, 1)]), np.array([[0, 1, 2, 3]]))
