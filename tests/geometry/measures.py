"""Areas, lengths and angles of a mesh, taken from its maps alone."""

import numpy as np
import shapely

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


def tangents(mesh, xi, eta):
    """Return the derivatives of x + iy along both directions, each of shape (cell, a, b)."""
    (x_s, x_t), (y_s, y_t) = mesh._layout.jacobian(np.arange(len(mesh)), np.asarray(xi), np.asarray(eta))
    shape = len(mesh), len(xi), len(eta)
    return np.broadcast_to(x_s + 1j * y_s, shape), np.broadcast_to(x_t + 1j * y_t, shape)


def area(mesh, region=None):
    along_s, along_t = tangents(mesh, NODES, NODES)
    determinant = (along_s.conj() * along_t).imag
    assert determinant.min() > 0
    cells = determinant @ WEIGHTS @ WEIGHTS
    return cells.sum() if region is None else cells[mesh._layout.region(region)].sum()


def length(mesh, name="all"):
    upright, level = abs(tangents(mesh, [0, 1], NODES)[1]) @ WEIGHTS, WEIGHTS @ abs(tangents(mesh, NODES, [0, 1])[0])
    return np.c_[upright, level][mesh._layout.boundary(name)].sum()


def angles(mesh):
    """Return the corner angles in degrees, shape (cell, 2, 2)."""
    along_s, along_t = tangents(mesh, [0, 1], [0, 1])
    between = np.degrees(np.angle(along_t / along_s))
    return np.where(np.eye(2), between, 180 - between)


def mismatch(mesh):
    """Return the largest distance between the two banks of any contact."""
    roots, u = mesh._layout.roots, np.linspace(0, 1, 7)
    numbers, spans = roots.contacts.numbers, roots.contacts.spans
    banks = [roots.curves(numbers[:, k]).sample(spans[:, k, :1] * (1 - u) + spans[:, k, 1:] * u) for k in (0, 1)]
    return abs(banks[0] - banks[1]).max()


def random_polygon(seed):
    """Return a star-shaped polygon less two convex ones, which make holes, notches or separate parts."""
    rng = np.random.default_rng(seed)
    count = rng.integers(5, 12)
    z = rng.uniform(0.5, 1, count) * np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0, 0.9, count)) / count)
    polygon = shapely.Polygon(np.c_[z.real, z.imag])
    for centre in (-0.2, 0), (0.3, 0.1):
        polygon -= shapely.MultiPoint(centre + rng.uniform(-0.18, 0.18, (5, 2))).convex_hull
    return polygon
