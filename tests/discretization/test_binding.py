"""Selectors on a mesh: what they select, where they cut, and what they refuse."""

import numpy as np
import pytest
import shapely

from hpadapt._discretization.binding import bind
from hpadapt._errors import InputError, InputWarning
from hpadapt._mesh.mesh import Mesh
from hpadapt._problems.conditions import Dirichlet, Neumann
from hpadapt._problems.problem import Problem, Region

SQUARE = Mesh.rectangle(0, 0, 1, 1)._layout


def lengths(binding):
    """Return the length of boundary that each condition has."""
    cells, ends, middle = np.arange(len(binding.layout)), np.array([0.0, 1.0]), np.array([0.5])
    (_, x_t), (_, y_t) = binding.layout.jacobian(cells, ends, middle)
    (x_s, _), (y_s, _) = binding.layout.jacobian(cells, middle, ends)
    sides = np.c_[np.hypot(x_t, y_t)[:, :, 0] * np.ones(2), np.hypot(x_s, y_s)[:, 0] * np.ones(2)]
    return [sides[binding.condition == k].sum() for k in range(len(binding.conditions))]


def area(layout, name):
    return layout.sizes.prod(axis=1)[layout.region(name)].sum()


def test_the_first_match_wins_and_labels_name_what_it_won():
    boundary = [Dirichlet(0, ["left", "top"]), Neumann(1, where="y > 0", label="rest")]
    binding = bind(Problem(boundary=boundary), SQUARE)
    assert lengths(binding) == [2, 1]
    assert np.array_equal(binding.layout.boundary("rest"), SQUARE.boundary("right"))
    assert (binding.condition[SQUARE.boundary("bottom")] == -1).all()


@pytest.mark.parametrize(
    ("selection", "length", "cells"),
    [
        ({"where": "x == 0.1 + 0.2 + 0.7 - 1e-15"}, 1, 4),
        ({"where": "x < 1e-14"}, 1, 4),
        ({"where": "x > 1 - 1e-12"}, 1, 4),
        ({"where": "abs(y - 1) < 1e-9"}, 1, 4),
        ({"where": "x > 0"}, 3, 4),
        ({"where": "y == 0 and x <= 0.5"}, 0.5, 4),
        ({"where": "y == 0 and x < 0.3"}, 0.3, 5),
        ({"where": "y == 0 and x < 0.50001"}, 0.50001, 5),
        ({"where": "x < 1/3"}, 1 + 2 / 3, 6),
        ({"where": "hypot(x, y) < 0.2"}, 0.4, 7),
        ({"on": "top", "where": "0.7123 < x < 0.7133"}, 0.001, 6),
        ({"on": "top", "where": "sin(10*pi*x) > 0"}, 0.5, 12),
        ({"on": lambda x, y: np.isclose(x, 1)}, 1, 4),
        ({"on": lambda x, y: (y == 1) & (x > 0.77)}, 0.23, 5),
        ({"on": shapely.LineString([(0, 0.4), (0, 1)])}, 0.6, 5),
        ({"on": shapely.box(0.9, -1, 2, 0.25)}, 0.35, 7),
    ],
)
def test_a_condition_is_followed_exactly_with_no_needless_cut(selection, length, cells):
    binding = bind(Problem(boundary=[Dirichlet(0, **selection)]), SQUARE)
    assert lengths(binding) == pytest.approx([length], abs=1e-13)
    assert len(binding.layout) == cells
    assert np.bincount(binding.parent, binding.layout.sizes.prod(axis=1)) == pytest.approx([0.25] * 4)


@pytest.mark.parametrize(("size", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e5)])
def test_round_off_is_relative_to_the_domain(size, shift):
    layout = Mesh.rectangle(shift, 0, shift + 0.7 * size, size, cells=(3, 3))._layout
    boundary = [
        Dirichlet(0, where="x == a + 0.7*s"),
        Neumann(1, where="x < a + 0.3*s"),
        Neumann(2, where="x > a + 0.3*s"),
    ]
    binding = bind(Problem(boundary=boundary, define={"s": size, "a": shift}), layout)
    assert np.array(lengths(binding)) / size == pytest.approx([1, 1.6, 0.8], abs=1e-9)
    assert len(binding.layout) == 11


def test_coordinates_in_single_precision_meet_a_condition():
    layout = Mesh.rectangle(0, 0, float(np.float32(25.4)), 10)._layout
    binding = bind(Problem(boundary=[Neumann(0, where="x < 25.4"), Dirichlet(0, where="x == 25.4")]), layout)
    assert np.array_equal(binding.condition == 1, layout.boundary("right"))


def test_conditions_on_an_arc_that_leaves_a_straight_side_at_a_tangent():
    layout = Mesh.from_polygon([(-1, 0), (0, 0, np.tan(np.pi / 8)), (1, 1), (-1, 1)])._layout
    whole = bind(Problem(boundary=[Dirichlet(0, where="y == 0"), Neumann(0, where="hypot(x, y - 1) == 1")]), layout)
    assert len(whole.layout) == len(layout)
    assert lengths(whole) == pytest.approx([1, np.pi / 2])
    part = bind(Problem(boundary=[Dirichlet(0, where="x > 0 and y < 0.2")]), layout)
    assert lengths(part) == pytest.approx([np.arccos(0.8)], abs=1e-12)


def test_random_windows_on_a_circle_have_their_exact_lengths():
    disc = Mesh.from_polygon([(1, 0, 1), (-1, 0, 1)])._layout
    for angle, half in np.random.default_rng(4).uniform([0, 0.002], [7, 3], (10, 2)):
        define = {"along": "x*cos(a) + y*sin(a)", "a": angle, "h": half}
        binding = bind(Problem(boundary=[Dirichlet(0, where="along > cos(h)")], define=define), disc)
        assert lengths(binding) == pytest.approx([2 * half], abs=1e-10)
        with pytest.raises(InputError, match="selects nothing"):  # a tangent touches in one point
            bind(Problem(boundary=[Dirichlet(0, where="along == 1")], define=define), disc)


def test_tiny_cells_of_a_refined_mesh_keep_their_condition():
    problem = Problem(boundary=[Dirichlet(0, where="y == 0 and x < 0")])
    layout = Mesh.rectangle(-1, 0, 1, 1, cells=(2, 1))._layout
    refined = layout.cut([(0, [(0, 0, 1 - 2.0**-40)]), (1, [(0, 0, 2.0**-40)])])[0]
    binding = bind(problem, refined)
    assert np.array_equal(binding.condition[:, 2] == 0, refined.centers[:, 0] < 0)


def test_binding_again_cuts_no_further():
    problem = Problem(boundary=[Dirichlet(0, where="x < 0.3")], regions=[Region(where="y > 0.6", source=1)])
    first = bind(problem, SQUARE)
    assert np.array_equal(bind(problem, first.layout).condition, first.condition)


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ({"where": "(x - 0.5)*(y - 0.5) > 0"}, 0.5),
        ({"where": "x < 0.3 and y > 0.1"}, 0.27),
        ({"where": "abs(y - 0.7317) < 0.0005"}, 0.001),
        ({"where": "x > 0.5 or max(abs(x - 0.2), abs(y - 0.3)) < 0.0005"}, 0.500001),
        ({"on": lambda x, y: x > 0.6}, 0.4),
        ({"on": shapely.box(0.1, 0.2, 0.4, 0.9)}, 0.21),
    ],
)
def test_a_region_along_coordinate_lines_is_followed(selection, expected):
    binding = bind(Problem(regions=[Region(**selection, label="a", diffusion=7)], source=2), SQUARE)
    assert area(binding.layout, "a") == pytest.approx(expected, abs=1e-13)
    found = [(material.diffusion[0][0].constant, material.source.constant) for material in binding.materials]
    assert found == [(1, 2), (7, 2)]
    assert np.array_equal(binding.material == 1, binding.layout.region("a"))


def test_an_oblique_border_under_an_earlier_region_is_harmless():
    regions = [Region(where="x < 0.3", source=1), Region(where="x < 0.2*y or y > 0.9", label="b")]
    assert area(bind(Problem(regions=regions), SQUARE).layout, "b") == pytest.approx(0.07)


@pytest.mark.parametrize("where", ["x < y", "hypot(x - 0.2, y - 0.3) < 0.001", "x < 0.3 + 1e-5*y"])
def test_any_other_region_is_refused(where):
    with pytest.raises(InputError, match=r"region 1: its border crosses a cell .* shape .* where\("):
        bind(Problem(regions=[Region(where=where, source=1)]), SQUARE)


def test_selectors_in_one_dimension():
    problem = Problem(regions=[Region(where="x > 0.3", label="a")], boundary=[Dirichlet(0, lambda x: x == 0.9)])
    binding = bind(problem, Mesh.interval(0.1, 0.9)._layout)
    assert area(binding.layout, "a") == pytest.approx(0.6)
    assert np.array_equal(binding.condition == 0, binding.layout.boundary("right"))


def test_coefficients_by_name_combine_per_cell():
    x, y = SQUARE.centers.T
    layout = SQUARE.as_start({}, {"west": x < 0.5, "7": y < 0.5})
    with pytest.warns(InputWarning, match="diffusion names no region"):
        binding = bind(Problem(diffusion={"west": 2, 7: 3}, source={7: 5}), layout)
    materials = [binding.materials[k] for k in binding.material]
    assert [m.diffusion[0][0].constant for m in materials] == np.select([x < 0.5, y < 0.5], [2, 3], 1).tolist()
    assert [m.source.constant for m in materials] == (5 * (y < 0.5)).tolist()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"boundary": [Dirichlet(0, "lfet")]}, "Did you mean 'left'. The boundary names are left, right"),
        ({"boundary": [Dirichlet(0, "x == 0")]}, "goes in where"),
        ({"boundary": [Dirichlet(0, where="x == 2")]}, "selects nothing.*x from 0 to 1.*left"),
        ({"boundary": [Dirichlet(0, where="x == 0.25")]}, "selects nothing"),
        ({"boundary": [Dirichlet(0, shapely.Point(0, 0))]}, "selects nothing"),
        ({"boundary": [Dirichlet(0), Neumann(1, "left")]}, "boundary 2 selects nothing.*boundary 1"),
        ({"boundary": [Dirichlet("u")]}, "dirichlet uses u"),
        ({"regions": [Region(where="x > 1")]}, "region 1 selects nothing"),
        ({"diffusion": {"steel": 2}}, "no region named 'steel'"),
        ({"source": "t"}, "source uses t"),
        ({"advection": [1]}, "advection needs one entry per dimension"),
        ({"quantities": {"q": {"flux": "inlet"}}}, "quantities.q: there is no boundary"),
        ({"quantities": {"q": {"integral": "sxx"}}}, "uses sxx"),
        ({"quantities": {"q": {"value": "u", "at": [0]}}}, "2 coordinate"),
        ({"time": {"end": 1, "initial": 0}, "define": {"t": 1}}, "'t' is a variable"),
    ],
)
def test_bad_bindings(keys, words):
    with pytest.raises(InputError, match=words):
        bind(Problem(**keys), SQUARE)
