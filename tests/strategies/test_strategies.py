from pathlib import Path

import numpy as np
import pytest
from support import assert_kept_promise, corner, l_shape, manufactured, quietly, square

import hpadapt as hp
from hpadapt._strategies.plugins import BUILT_IN

FOLDER = Path(__file__).parents[2] / "strategies"


@pytest.mark.parametrize("marking", BUILT_IN["marking"])
@pytest.mark.parametrize("decision", ["decay", "prediction"])
def test_the_built_in_strategies_reach_the_tolerance(marking, decision):
    assert_kept_promise(hp.solve(corner(), l_shape(), tol=2e-3, marking=marking, decision=decision), 2e-3)


def test_h_keeps_the_degrees_and_p_keeps_the_cells():
    problem = manufactured("sin(4*x*y)")
    by_h, by_p = (hp.solve(problem, square(), tol=1e-4, degree=3, decision=name) for name in "hp")

    assert (by_h.mesh.degrees == 3).all()
    assert len(by_p.mesh) == 4 < len(by_h.mesh)
    assert max(by_h.true_error, by_p.true_error) < 1e-4


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_each_strategy_to_copy_works_from_its_file(path):
    settings = {"marking": f"{path}:mark"} if "def mark" in path.read_text() else {"decision": f"{path}:decide"}

    assert_kept_promise(hp.solve(corner(), l_shape(), tol=2e-3, **settings), 2e-3)


def test_an_installed_package_offers_a_strategy(tmp_path, monkeypatch):
    (tmp_path / "offered.py").write_text("def everything(step):\n    return step.indicators >= 0\n")
    (info := tmp_path / "offered-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: offered\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hpadapt.marking]\nuniform = offered:everything\n")
    monkeypatch.syspath_prepend(tmp_path)

    assert len(quietly(corner(), l_shape(), marking="uniform", decision="h", max_steps=3).mesh) == 48


def test_a_step_shows_the_spectrum_on_the_scale_of_the_indicators():
    step = next(hp.adapt(manufactured("1/(1.3 - x) + y"), square(1), degree=8, tol=1e-9))
    above = np.arange(step.spectra.shape[2]) > step.mesh.degrees[..., None]

    assert np.sqrt((step.spectra[above] ** 2).sum()) == pytest.approx(step.indicators[0])
    assert step.decay[0, 0] == pytest.approx(1.6 - np.sqrt(1.6**2 - 1), rel=0.2)  # the pole's Bernstein ellipse
    assert np.isnan(step.spectra[..., 0]).all()


def test_the_default_decision_refines_only_what_is_marked():
    result = quietly(corner(), l_shape(), marking=lambda step: [1], max_steps=2, degree=3)

    assert (result.mesh.sizes[[0, 2]] == 1).all()
    assert (result.mesh.degrees[[0, 2]] == 3).all()


@pytest.mark.parametrize(
    "answer", [None, "all", [0.5], [7], [-1], [True, False], np.zeros((3, 2), dtype=bool), [[0], [1, 2]], True]
)
def test_nonsense_from_a_marking_strategy_names_it(answer):
    def confused(step):
        return answer

    with pytest.raises(hp.InputError, match="marking strategy 'confused' returned"):
        hp.solve(corner(), l_shape(), marking=confused)


@pytest.mark.parametrize(
    "answer",
    [
        None,
        (True, 0),
        hp.Refinement(np.ones((9, 2))),
        hp.Refinement(False, 0.5),
        hp.Refinement(np.nan),
        hp.Refinement("x"),
    ],
)
def test_nonsense_from_a_decision_names_it(answer):
    def confused(step, marked):
        return answer

    with pytest.raises(hp.InputError, match="decision strategy 'confused' returned"):
        hp.solve(corner(), l_shape(), decision=confused)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("dorfer", "Did you mean 'doerfler'"),
        ("missing.py:mark", "no file missing.py"),
        (f"{FOLDER}/above_mean.py:marks", "one of: mark"),
        (lambda step: 1 / 0, "test_strategies.py.*ZeroDivisionError"),
    ],
)
def test_a_strategy_that_cannot_run_says_why(given, words):
    with pytest.raises(hp.InputError, match=words):
        hp.solve(corner(), l_shape(), marking=given)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"marking": lambda step: []}, "marked no element"),
        ({"decision": lambda *_: hp.Refinement()}, "changed no element"),
    ],
)
def test_a_strategy_that_does_nothing_ends_the_run(settings, words):
    with pytest.warns(hp.AccuracyWarning, match=words):
        result = hp.solve(corner(), l_shape(), **settings)

    assert (result.status, len(result.history)) == ("stalled", 1)


def test_round_off_does_not_make_a_symmetric_solution_lean():
    step = next(hp.adapt(manufactured("cosh(x - 0.5) * exp(3*y)"), square(1), degree=6))
    lean = step._insight.spectrum.lean[0]

    assert lean[0] == 0
    assert lean[1] > 0.9
