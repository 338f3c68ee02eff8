"""What the pictures show, read back from their axes and their pixels."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import hpadapt as hp

HELD = [hp.Dirichlet(0)]
SQUARE, LINE = hp.Mesh.rectangle(0, 0, 1, 1), hp.Mesh.interval(0, 1)


@pytest.fixture(scope="module")
def corner():
    mesh = hp.Mesh.from_polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
    return hp.solve(hp.Problem(source=2, boundary=HELD), mesh, tol=1e-3)


@pytest.fixture
def ax():
    return Figure(figsize=(6, 5)).subplots()


def colours_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform(np.c_[x, y]).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][row, column, :3] / 255


@pytest.mark.parametrize("settings", [{"degree": 12}, {"method": "simplex", "degree": 2}])
def test_the_solution_is_drawn_inside_its_elements_and_arcs(ax, settings):
    exact = "sin(5*x)*cos(3*y)"
    problem = hp.Problem(source="manufactured", exact=exact, boundary=[hp.Dirichlet(exact)])
    result = hp.solve(problem, hp.Mesh.circle(0, 0, 1), tol=0.05, **settings)
    assert result.plot("solution", ax) is ax
    for contours in ax.collections[1:]:
        contours.remove()
    rng = np.random.default_rng(0)
    at = 0.97 * np.sqrt(rng.random(300)) * np.exp(2j * np.pi * rng.random(300))
    expected = colormaps["viridis"](ax.collections[0].norm(result.solution(at.real, at.imag)))[:, :3]
    assert abs(colours_at(ax, at.real, at.imag) - expected).max() < 0.06
    assert colours_at(ax, [0.8], [0.8]).min() == 1


def test_a_singular_corner_does_not_take_the_whole_colour_scale(corner, ax):
    shading = corner.plot("solution", ax, field="gradient").collections[0]
    assert 1 < shading.norm.vmax < shading.get_array().max() / 2
    assert shading.colorbar.extend == "max"


def test_a_curve_follows_the_polynomials(ax):
    result = hp.solve(hp.Problem(source="400*sin(20*x)", boundary=HELD), LINE)
    x, slope = hp.plot(result, ax=ax, field="gradient").lines[0].get_data()
    assert np.diff(x).min() >= 0 and np.diff(x).max() < 0.002
    assert slope == pytest.approx(20 * np.cos(20 * x) - np.sin(20), abs=1e-3)


def test_each_half_of_an_element_has_the_colour_of_its_degree(ax):
    problem = hp.Problem(source="exp(5*x)", boundary=[hp.Dirichlet(0, on=["left", "right"])])
    step = list(hp.adapt(problem, SQUARE, tol=1e-6))[-1]
    scale = hp.plot(step, "mesh", ax).child_axes[0]._colorbar
    assert (step.mesh.degrees[:, 0] > step.mesh.degrees[:, 1]).all()
    for direction, shift in enumerate([(0.2, -0.2), (-0.2, 0.2)]):
        seen = colours_at(ax, *(step.mesh.centers + shift * step.mesh.sizes).T)
        assert seen == pytest.approx(scale.cmap(scale.norm(step.mesh.degrees[:, direction]))[:, :3], abs=0.01)


def test_the_zoom_shows_cells_far_below_the_round_off_in_their_coordinates(ax):
    regions = [hp.Region(where="(x - 0.5)*(y - 0.5) > 0", diffusion=300)]
    result = hp.solve(hp.Problem(boundary=[hp.Dirichlet("x")], regions=regions), SQUARE, tol=2e-2)
    smallest = result.mesh.sizes.min()
    assert smallest < 1e-17
    result.plot("zoom", ax)
    widths = [np.ptp(outline[:, 0]) for outline in ax.collections[1].get_segments()]
    assert ax.get_title() == "zoom on (0.5, 0.5)"
    assert min(widths) * float(ax.get_xlabel().split()[-1]) / smallest == pytest.approx(1)
    assert min(widths) > np.ptp(ax.get_xlim()) / 100


def test_the_charts_show_the_history_and_the_bands(corner):
    left, right = Figure().subplots(1, 2)
    unknowns, errors = corner.plot("convergence", left).lines[0].get_data()
    assert list(zip(unknowns, errors, strict=True)) == [(r.unknowns, r.error_estimate) for r in corner.history]
    step = next(hp.adapt(hp.Problem(source="exp(x)", boundary=HELD), LINE, degree=4))
    degrees, bands = hp.plot(step, "spectrum", right, element=1).lines[0].get_data()
    assert (list(degrees), list(bands)) == ([1, 2, 3, 4, 5, 6], list(step.spectra[1, 0, 1:7]))


@pytest.mark.parametrize(
    ("problem", "mesh", "title"),
    [
        (hp.Problem(boundary=[hp.Dirichlet(3)]), SQUARE, "u"),
        (hp.Problem(boundary=HELD), LINE, "u"),
        (hp.Problem(boundary=HELD, time={"end": 0.01, "initial": "sin(pi*x)"}), LINE, "u at t = 0.01"),
        (hp.Problem(boundary=[hp.Pressure(1)], elasticity={"young": 1, "poisson": 0.3}), SQUARE, "mises"),
    ],
)
def test_every_kind_of_result_has_an_overview(problem, mesh, title):
    from matplotlib import pyplot

    figure = hp.solve(problem, mesh, tol=0.1).plot()[0].figure
    figure.draw_without_rendering()
    pyplot.close(figure)
    assert figure.axes[0].get_title() == title


@pytest.mark.parametrize(
    ("words", "options", "cause"),
    [
        (["spectra"], {}, "Did you mean 'spectrum'"),
        (["solution"], {"field": "v"}, "u, gradient"),
        (["spectrum"], {"element": 10**6}, "from 0 to"),
        (["mesh"], {"field": "u"}, "belongs to"),
    ],
)
def test_bad_input_is_named(corner, ax, words, options, cause):
    with pytest.raises(hp.InputError, match=cause):
        corner.plot(*words, ax=ax, **options)


def test_what_cannot_be_drawn_is_refused(ax):
    with pytest.raises(hp.InputError, match="Choose from mesh, zoom"):
        hp.plot(SQUARE, "solution", ax)
    with pytest.raises(hp.InputError, match="three dimensions"):
        hp.plot(hp.Mesh.box(0, 0, 0, 1, 1, 1), "mesh", ax)


def test_files_need_no_display_and_keep_a_title_as_text(tmp_path):
    script = (
        "import sys, hpadapt as hp\n"
        "problem = hp.Problem(source=1, boundary=[hp.Dirichlet(0)], title='<b>$\\\\frac{$ & \\x01 \\u677f')\n"
        "hp.solve(problem, hp.Mesh.interval(0, 1)).write('u.svg')\n"
        "assert 'matplotlib.pyplot' not in sys.modules\n"
        "assert sys.modules['matplotlib'].rcParams._get('backend') == 'tkagg'\n"
    )
    environment = os.environ | {"MPLBACKEND": "tkagg", "DISPLAY": ""}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert "Glyph" not in done.stderr
    tags = {element.tag.rpartition("}")[2] for element in ElementTree.parse(tmp_path / "u.svg").iter()}
    assert "svg" in tags and "b" not in tags
