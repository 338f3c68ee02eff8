"""Merging undoes cutting, and the transfer between meshes keeps the integral."""

import numpy as np
import pytest
from hypothesis import given, settings
from support import l_shape, seeds, square

import hpadapt as hp
from hpadapt._discretization.binding import bind
from hpadapt._discretization.snapshot import Snapshot
from hpadapt._discretization.space import Space
from hpadapt._discretization.timeline import Timeline
from hpadapt._discretization.transfer import separations
from hpadapt._mesh.coarsening import merged, siblings
from hpadapt._solvers.position import Position

MESHES = {
    "interval": lambda: hp.Mesh.interval(0, 1, 3),
    "l-shape": l_shape,
    "disc": lambda: hp.Mesh.circle(0, 0, 1),
    "blocks": lambda: hp.Mesh.join([square(2), hp.Mesh.rectangle(1, 0, 2, 1, cells=(1, 3))]),
}


def cut_at_random(layout, rng):
    cells = rng.choice(len(layout), min(len(layout), 4), replace=False).tolist()
    cuts = [[(0, int(rng.integers(layout.dimension)), rng.choice([0.25, 0.5]))] for _ in cells]
    return layout.cut(zip(cells, cuts, strict=True))


def description(layout):
    """Return the cells, and the mortars without their order and direction."""
    mortars = [
        sorted((bank.cell, bank.side, *sorted(bank[2:]), (a.start < a.end) == (b.start < b.end)) for bank in (a, b))
        for _, _, (a, b) in layout.graph.edges(data="mortar")
    ]
    arrays = layout.root, layout.origin, layout.anchor, layout.offset, layout.width
    return [cell[:2] for cell in layout.cells], sorted(mortars), [array.tolist() for array in arrays]


@pytest.mark.parametrize("name", MESHES)
@settings(max_examples=8)
@given(rng=seeds)
def test_refining_and_then_coarsening_gives_the_mesh_back(name, rng):
    layouts = [MESHES[name]()._layout.as_start({}, {})]
    for _ in range(5):
        finer, parent = cut_at_random(layouts[-1], rng)
        layouts.append(finer)
    pairs = siblings(finer)
    undone, holder = merged(finer, pairs[pairs[:, 1] >= len(layouts[-2])])
    assert description(undone) == description(layouts[-2])
    assert (holder == parent).all()
    while len(pairs := siblings(finer)):
        finer = merged(finer, pairs[rng.random(len(pairs)) < 0.6])[0]
    assert description(finer) == description(layouts[0])


def start(name, initial, rng):
    problem = hp.Problem(capacity="2 + sin(3*x)", time={"end": 1, "initial": initial})
    layout = (timeline := Timeline(problem, bind(problem, MESHES[name]()._layout), 6, 1e-9)).layout
    for _ in range(4):
        layout = cut_at_random(layout, rng)[0]
    return Position.start(timeline, space_on(layout, rng))


def space_on(layout, rng):
    degrees = rng.integers(2, 6, (len(layout), 2))
    degrees[:, layout.dimension :] = 1
    return Space(layout, degrees)


def moved(position, rng):
    """Return the position on a coarser mesh, and then on another finer one."""
    layout, holder = merged(position.field.layout, siblings(position.field.layout))
    coarse = Position(position.stepper, 0.5, position.vector).coarsened(space_on(layout, rng), holder)
    layout, parent = cut_at_random(layout, rng)
    return coarse, coarse.refined(space_on(layout, rng), parent)


@pytest.mark.parametrize("name", MESHES)
def test_the_transfer_conserves_the_integral(name):
    rng = np.random.default_rng(1)
    first = start(name, "exp(x)*cos(9*x)", rng)
    totals = [each.stepper.at(0.5).stored(each.field)[:, 0, 0, 0].sum() for each in (first, *moved(first, rng))]
    assert totals == pytest.approx([first.stepper.initial.series[:, 0, 0, 0].sum()] * 3, abs=1e-12)


def test_the_transfer_keeps_a_function_that_both_meshes_hold():
    rng = np.random.default_rng(2)
    first = start("blocks", "x**2*y - y**2", rng)
    norms = (Snapshot(first.stepper.timeline.equation.binding),)
    assert all(separations(first.field, other.field, norms)[0] < 1e-10 for other in moved(first, rng))


def test_the_distance_across_two_meshes_is_exact():
    first, second = (start("blocks", u, np.random.default_rng(k)) for k, u in enumerate(["x**2 + y", "y"]))
    assert separations(first.field, second.field, (first.stepper.timeline.equation,)) ** 2 == pytest.approx(32 / 3)
