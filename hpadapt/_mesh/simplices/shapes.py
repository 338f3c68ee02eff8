"""The parts of a simplex, and the arithmetic of many simplices at once."""

from functools import cache
from itertools import combinations, product

import numpy as np

from hpadapt._arrays import Floats, Ints, frozen


@cache
def edges(dimension: int) -> Ints:
    """Return the two vertices of each edge, shape (edge, 2)."""
    return frozen(np.array(list(combinations(range(dimension + 1), 2))))


@cache
def sides(dimension: int) -> Ints:
    """Return the rising vertices of each side, shape (side, vertex)."""
    return frozen(np.array([np.delete(np.arange(dimension + 1), side) for side in range(dimension + 1)]))


def lattice(dimension: int, degree: int) -> Ints:
    """Return the barycentric coordinates of equispaced nodes, times `degree`; shape (node, vertex)."""
    rows = np.array(list(product(range(degree + 1), repeat=dimension)))
    return np.c_[degree - rows.sum(axis=1), rows][rows.sum(axis=1) <= degree]


def on_side(local: Floats, side: int | None) -> Floats:
    """Turn barycentric coordinates in a side, shape (..., vertex), into those in the cell. None is the cell itself."""
    return local if side is None else np.insert(local, side, 0, axis=-1)


def distinct(rows: Ints) -> tuple[Ints, Ints]:
    """Number sets of vertices, shape (..., vertex). Return the distinct ones, sorted, and the number of each."""
    flat = np.sort(rows.reshape(-1, rows.shape[-1]), axis=1)
    numbers, count = flat[:, 0].astype(np.int64), int(flat.max(initial=0)) + 1
    for column in flat.T[1:]:
        numbers = np.unique(numbers * count + column, return_inverse=True)[1]
    example = np.empty(numbers.max(initial=-1) + 1, int)
    example[numbers] = np.arange(len(flat))
    return flat[example], numbers.reshape(rows.shape[:-1])


def inverted(matrix: Floats) -> tuple[Floats, Floats]:
    """Return the inverses and the determinants of matrices of shape (2, 2, ...) or (3, 3, ...)."""
    if len(matrix) == 2:
        adjugate = np.array([[matrix[1, 1], -matrix[0, 1]], [-matrix[1, 0], matrix[0, 0]]])
    else:
        adjugate = np.array([np.cross(matrix[:, k - 2], matrix[:, k - 1], axis=0) for k in range(3)])
    determinant = (adjugate[0] * matrix[:, 0]).sum(axis=0)
    return adjugate / determinant, determinant


def gradients(points: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """Return the gradients of the barycentric coordinates, shape (vertex, axis, cell), and the determinants."""
    corners = points.T[:, cells.T]
    inverse, determinant = inverted(corners[:, 1:] - corners[:, :1])
    return np.concatenate([-inverse.sum(axis=0, keepdims=True), inverse]), determinant


def edge_lengths(points: Floats, cells: Ints) -> Floats:
    """Return shape (cell, edge)."""
    corners = points.T[:, cells.T]
    return np.sqrt([((corners[:, i] - corners[:, j]) ** 2).sum(axis=0) for i, j in edges(cells.shape[1] - 1)]).T


def pieces(corners: Floats, bisections: int) -> Floats:
    """Cut simplices, shape (..., vertex, axis), into equal parts, shape (..., piece, vertex, axis) (Maubach 1995)."""
    parts, dimension = corners[..., None, :, :], corners.shape[-2] - 1
    for level in range(bisections):
        last = dimension - level % dimension
        tail = (parts[..., :1, :] + parts[..., last : last + 1, :]) / 2, parts[..., last + 1 :, :]
        halves = [np.concatenate([parts[..., first : first + last, :], *tail], axis=-2) for first in (0, 1)]
        parts = np.concatenate(halves, axis=-3)
    return parts
