"""Blocks that were meshed apart are joined where they touch."""

import numpy as np
import pytest
from geometry.measures import area, length, mismatch

import hpadapt as hp
from hpadapt._geometry.domain import build_domain
from hpadapt._mesh.layout import Layout


def turned_blocks(seed):
    """Return three turned and scaled rectangles that meet in a T and overhang, and the scale."""
    rng = np.random.default_rng(seed)
    factor, blocks = 1e4 ** (seed % 3 - 1) * np.exp(1j * rng.uniform(0, 7)), []
    for a, b, c, d in (0, 0, 1, 1), (1, -0.3, 2, 0.45), (1, 0.45, 1.5, 0.8):
        z = factor * np.array([a + 1j * b, c + 1j * b, c + 1j * d, a + 1j * d])
        blocks.append(hp.Mesh.from_polygon(np.c_[z.real, z.imag], rng.integers(1, 6, 2)))
    return blocks, abs(factor)


@pytest.mark.parametrize("seed", range(9))
def test_only_the_outline_of_the_union_is_boundary(seed):
    blocks, scale = turned_blocks(seed)
    mesh = hp.Mesh.join(blocks)
    assert (area(mesh) / scale**2, length(mesh) / scale) == pytest.approx((1.925, 6.6), rel=1e-12)
    assert mismatch(mesh) < 1e-14 * scale


def test_a_quadratic_is_reproduced_across_blocks():
    exact = "x*x - y*y + x*y"
    mesh = hp.Mesh.join(turned_blocks(1)[0], degrees=[4, 5, None])
    result = hp.solve(hp.Problem(boundary=[hp.Dirichlet(exact)], exact=exact), mesh, tol=1e-9)
    assert result.true_error < 1e-11


def test_arcs_that_are_divided_differently_are_joined():
    plate = hp.Mesh.rectangle(-2, -2, 2, 3, holes=[[(0.6, 0.8, 1), (-0.6, -0.8, 1)]])
    mesh = hp.Mesh.join([plate, hp.Mesh.circle(0, 0, 1)])
    assert (area(mesh), length(mesh)) == pytest.approx((20, 18), rel=1e-12)
    assert mismatch(mesh) < 1e-14


def test_blocks_keep_their_degrees_and_share_cracks_and_regions():
    blocks = [{"rectangle": [0, 0, 1, 1], "cells": 1, "degree": 5}, {"rectangle": [1, 0, 2, 1], "cells": [1, 3]}]
    domain = {"block": blocks, "cracks": [[(1, 0), (1, 0.4)]]}
    roots = build_domain(domain, shapes=[("band", {"rectangle": [0.5, 0, 1.5, 1]})])
    mesh = hp.Mesh(Layout.of(roots))
    assert (length(mesh), area(mesh, "band")) == pytest.approx((6.8, 1))
    assert (roots.degrees == 5 * (roots.corners[:, 0, 0, 0] < 1)).all()


def test_intervals_are_joined():
    mesh = hp.Mesh.join([hp.Mesh.interval(0, 1e-6, 2), hp.Mesh.interval(1e-6, 3e-6, 3)])
    assert mesh.graph.number_of_edges() == 4


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ((1 + 1e-7, 0, 2, 1), r"gap of 1e-07 at \(1, "),
        ((1 - 1e-7, 0, 2, 1), r"overlap by 1e-07 at \(1, "),
        ((0.9, 0, 2, 1), r"overlap at \(0.9"),
        ((0.1, 0.1, 0.2, 0.2), r"overlap at \(0.1"),
        ((0.2, -9, 0.21, 7), r"overlap at \(0.2"),
        ((0, 0, 1, 1), "overlap at"),
    ],
)
def test_gaps_and_overlaps_are_refused_with_their_place(box, message):
    with pytest.raises(hp.InputError, match=message):
        hp.Mesh.join([hp.Mesh.rectangle(0, 0, 1, 1), hp.Mesh.rectangle(*box, cells=(1, 3))])


def test_blocks_that_are_clearly_apart_stay_apart():
    assert length(hp.Mesh.join([hp.Mesh.rectangle(0, 0, 1, 1), hp.Mesh.rectangle(1.01, 0, 2.01, 1)])) == pytest.approx(
        8
    )
