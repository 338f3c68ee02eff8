"""Restart files: what they give back, going on from them, and the files that are refused."""

import json
import re
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from click.testing import CliRunner

import hpadapt as hp
from hpadapt._cli.main import main

STORED = Path(__file__).with_name("restart_version_1.npz")
# The problem of that file. Its arcs, block with hanging nodes, region and label use every array of the mesh.
PLATE = """
title = "Version 1"
[define]
k = 5
[[domain.block]]
polygon = [[0, 0], [1, 0], [1, 1, 0.3], [0, 1]]
[[domain.block]]
rectangle = [1, 0, 2, 0.6]
cells = [1, 2]
name = "arm"
[equation]
source = "1 + x"
[[region]]
name = "arm"
diffusion = "k"
[[boundary]]
where = "y == 0 and x < 1.7"
label = "base"
dirichlet = 0
[quantities]
tip = { value = "u", at = [2, 0.5] }
out = { flux = "base" }
"""
DECAY = """
domain = { interval = [0, 1] }
boundary = [{ dirichlet = 0 }]
time = { end = 0.02, initial = "sin(pi*x)", save = [0, 0.01] }
quantities = { top = { value = "u", at = [0.5] } }
solve = { tol = 1e-3 }
"""
L_SHAPE = hp.Mesh.from_polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
SQUARE, LINE = hp.Mesh.rectangle(0, 0, 1, 1), hp.Mesh.interval(0, 1)
HELD = [hp.Dirichlet(0)]
SOLID = {"boundary": [hp.Displacement(0, 0, on="left"), hp.Traction(0, "x", on="right")]}
CASES = {
    "functions": (hp.Problem(lambda x, y: 2 + x, source=lambda x, y: y, boundary=HELD), L_SHAPE),
    "curved": (hp.Problem(source=1, boundary=HELD), hp.Mesh.circle(3, 0, 1, axisymmetric=True)),
    "line": (hp.Problem(source="x**-0.3", boundary=HELD), LINE),
    "nonlinear": (hp.Problem("1 + u**2", source=9, boundary=HELD), LINE),
    "elastic": (hp.Problem(**SOLID, elasticity={"young": "2 + y", "poisson": 0.3}), SQUARE),
    "eigen": (hp.Problem(boundary=HELD, eigen={"count": 3}), SQUARE),
    "obstacle": (hp.Problem(source=-8, boundary=HELD, obstacle={"lower": -0.5}), LINE),
    "time": (hp.Problem(source="t", boundary=HELD, time={"end": 0.05, "initial": "sin(pi*x)"}), LINE),
}


def solve(*words):
    return CliRunner().invoke(main, ["solve", "p.toml", "--json", *words], catch_exceptions=False)


def reloaded(result):
    result.write("r.npz")
    return hp.load("r.npz")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PLATE)


@pytest.mark.parametrize("case", CASES)
def test_a_loaded_result_gives_the_same_values_and_exports(case):
    result = hp.solve(*CASES[case], tol=3e-2)
    loaded = reloaded(reloaded(result))
    for name in "status", "error_estimate", "error_bound", "unknowns", "history", "time", "eigenvalues":
        np.testing.assert_equal(getattr(loaded, name), getattr(result, name))
    np.testing.assert_equal(loaded.mesh.sizes, result.mesh.sizes)
    assert sorted(loaded.mesh.graph.edges()) == sorted(result.mesh.graph.edges())
    at = (result.mesh.centers + 0.2 * result.mesh.sizes).T
    for new, old in zip(loaded.modes or [loaded.solution], result.modes or [result.solution], strict=True):
        np.testing.assert_equal([new(*at), new.gradient(*at), new.flux()], [old(*at), old.gradient(*at), old.flux()])
        assert new.integral("x*u") == pytest.approx(old.integral("x*u"), rel=1e-13)
    result.write("old.vtu")
    loaded.write("new.vtu")
    assert Path("new.vtu").read_bytes() == Path("old.vtu").read_bytes()
    if case == "obstacle":
        assert (loaded.contact.region, loaded.contact.total) == (result.contact.region, result.contact.total)


def test_stresses_need_a_problem_of_formulas():
    result = hp.solve(hp.Problem(**SOLID, elasticity={"young": lambda x, y: 2 + y, "poisson": 0.3}), SQUARE, tol=0.2)
    loaded = reloaded(result)
    loaded.write("u.vtu")
    assert loaded.solution.integral("v") == pytest.approx(result.solution.integral("v"))
    assert list(meshio.read("u.vtu").point_data) == ["u"]
    for ask in lambda: loaded.solution.integral("mises"), lambda: loaded.solution.stress("sxx", 0.4, 0.4):
        with pytest.raises(hp.InputError, match="Python functions"):
            ask()


def test_resuming_starts_from_the_stored_cells_and_degrees():
    first = json.loads(solve("--tol", "1e-2", "--set", "solve.degree=2", "-o", "s.npz").stdout)
    second = json.loads(solve("--tol", "1e-3", "--set", "solve.degree=2", "--resume", "s.npz", "-o", "s.npz").stdout)
    assert second["history"][0]["unknowns"] == first["unknowns"] < second["unknowns"] == hp.load("s.npz").unknowns
    assert second["error_bound"] <= 1e-3
    assert second["quantities"] == pytest.approx(first["quantities"], rel=1e-2)


def test_a_mesh_is_bound_again_as_it_was_the_first_time():
    # The label hides a name that the next entry needs, and the finest cells all have their centre at (0.5, 0.5).
    boundary = [hp.Dirichlet(0, "left", where="y < 0.5", label="left"), hp.Neumann(1, "left"), hp.Dirichlet(1, "right")]
    problem = hp.Problem(boundary=boundary, regions=[hp.Region(where="(x - 0.5)*(y - 0.5) > 0", diffusion=300)])
    first = hp.solve(problem, SQUARE, tol=3e-2)
    assert first.mesh.sizes.min() < 1e-17
    for mesh in first.mesh, reloaded(first).mesh:
        again = next(hp.adapt(problem, mesh, tol=3e-2))
        assert again.unknowns == first.unknowns
        assert again.solution.flux("left") == pytest.approx(first.solution.flux("left"), rel=1e-9)


def test_a_killed_run_leaves_its_last_step():
    Path("kill.py").write_text("import os\ndef mark(step):\n    return os._exit(9) if step.index == 2 else [0, 1]\n")
    command = [
        sys.executable,
        "-m",
        "hpadapt",
        "solve",
        "p.toml",
        "--marking",
        "kill.py:mark",
        "-o",
        "s.npz",
        "-o",
        "s.pvd",
    ]
    assert subprocess.run(command, capture_output=True).returncode == 9
    loaded = hp.load("s.npz")
    assert (loaded.status, len(loaded.history), loaded.error_bound) == ("limit", 3, None)
    assert Path("s.pvd").read_text().count("<DataSet") == 3
    assert json.loads(solve("--tol", "1e-2", "--resume", "s.npz").stdout)["history"][0]["unknowns"] == loaded.unknowns


def test_resuming_in_time_goes_on_from_the_stored_state_and_keeps_the_series():
    Path("p.toml").write_text(DECAY)
    solve("-o", "s.npz", "-o", "s.pvd")
    later = "--set", "time.end=0.04", "--resume", "s.npz"
    report = json.loads(solve(*later, "--set", "time.initial=0", "-o", "s.pvd").stdout)
    assert (report["status"], report["time"]) == ("converged", 0.04)
    assert report["history"][0]["time"] > 0.02
    assert report["quantities"]["top"] == pytest.approx(np.exp(-0.04 * np.pi**2), rel=1e-3)
    assert re.findall('timestep="(.*?)"', Path("s.pvd").read_text()) == ["0.0", "0.01", "0.02", "0.04"]
    assert "later time.end" in solve("--resume", "s.npz").stderr
    tighter = solve(*later, "--tol", str(hp.load("s.npz").error_estimate / 2))
    assert (tighter.exit_code, "solving from t = 0" in tighter.stderr) == (0, True)
    assert "time" in tighter.stderr.split("step")[1].split()


def test_a_run_in_time_is_stored_after_each_step(monkeypatch):
    Path("p.toml").write_text(DECAY)
    times = []

    def stored(rows, record):
        times.append((record.time, hp.load("s.npz").time if record.time not in (0.01, 0.02) else record.time))

    monkeypatch.setattr("hpadapt._cli.progress._Rows.add", stored)
    solve("-o", "s.npz", "--tol", "1e-5")
    assert len(set(times)) > 2
    assert all(reported == found for reported, found in times)


def test_a_run_in_time_that_was_interrupted_goes_on(monkeypatch):
    Path("p.toml").write_text(DECAY.replace("end = 0.02", "end = 0.2"))

    def interrupt(rows, record):
        if record.time > 0.01:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("hpadapt._cli.progress._Rows.add", interrupt)
        stopped = json.loads(solve("-o", "s.npz", "--tol", "1e-5").stdout)
    report = json.loads(solve("--resume", "s.npz", "--tol", "1e-5").stdout)
    assert (stopped["status"], report["status"]) == ("limit", "converged")
    assert min(stopped["time"], report["history"][0]["time"]) > 0.01
    assert report["quantities"]["top"] == pytest.approx(np.exp(-0.2 * np.pi**2), rel=1e-5)


def checkpoints(monkeypatch, *words):
    """Return the restart file as it is after each step of a run."""
    files = []
    with monkeypatch.context() as patch:
        patch.setattr("hpadapt._cli.progress._Rows.add", lambda *_: files.append(Path("s.npz").read_bytes()))
        solve("-o", "s.npz", *words)
    return list(dict.fromkeys(files))


def test_a_run_in_time_goes_on_from_any_step_of_either_pass(monkeypatch):
    Path("p.toml").write_text(DECAY.replace("end = 0.02", "end = 0.1"))
    files = checkpoints(monkeypatch, "--tol", "1e-4")
    assert len(files) > 5
    for content in files:
        Path("k.npz").write_bytes(content)
        done = solve("--resume", "k.npz", "--tol", "1e-4")
        report = json.loads(done.stdout)
        assert (hp.load("k.npz").status, report["status"], "arning" in done.stderr) == ("limit", "converged", False)
        assert report["quantities"]["top"] == pytest.approx(np.exp(-0.1 * np.pi**2), rel=1e-4)


def test_an_error_made_before_a_run_was_killed_is_found(monkeypatch):
    Path("p.toml").write_text(DECAY.replace("end = 0.02", "end = 0.3").replace("[0, 0.01]", "[]"))
    for content in checkpoints(monkeypatch, "--tol", "1e-2")[-2:]:
        Path("k.npz").write_bytes(content)
        report = json.loads(solve("--resume", "k.npz", "--tol", "1e-7").stdout)
        assert report["status"] == "converged"
        assert report["quantities"]["top"] == pytest.approx(np.exp(-0.3 * np.pi**2), rel=1e-7)


@pytest.mark.filterwarnings("ignore::hpadapt.AccuracyWarning")
@pytest.mark.parametrize(("capacity", "status"), [(1, "converged"), (lambda x: 1 + 0 * x, "stalled")])
def test_an_earlier_error_that_outlasts_the_solution_is_found(capacity, status):
    # The source drains the solution, and leaves the error. Only formulas are known to be the same from t = 0.
    def problem(end):
        source, time = "(0.01*pi**2 - 20)*exp(-20*t)*sin(pi*x)", {"end": end, "initial": "sin(pi*x)"}
        return hp.Problem(0.01, source=source, capacity=capacity, boundary=HELD, time=time)

    earlier = reloaded(hp.solve(problem(0.05), LINE, tol=1e-2))
    result = hp.solve(problem(0.5), earlier, tol=1e-2)
    assert (earlier.status, result.status) == ("converged", status)
    assert (abs(result.solution(0.5) / np.exp(-10) - 1) < 1e-2) == (status == "converged")
    assert ("solve from t = 0" in result.message) == (status == "stalled")


def test_simplices_are_refused_before_the_run():
    done = solve("--set", "solve.method=simplex", "-o", "s.npz")
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert 'not for method = "simplex"' in done.stderr


def changed(**arrays):
    with np.load(STORED) as stored:
        np.savez("bad.npz", **{**stored, **arrays})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: None, "No such file"),
        (lambda: Path("bad.npz").touch(), "truncated"),
        (lambda: Path("bad.npz").write_bytes(STORED.read_bytes()[:-200]), "truncated"),
        (lambda: Path("bad.npz").write_text(PLATE), "not a restart file"),
        (lambda: np.savez("bad.npz", u=np.ones(3)), "not a restart file"),
        (lambda: changed(hpadapt_version=2), "newer hpadapt"),
        (lambda: changed(history=np.array([{}])), "damaged"),
        (lambda: changed(degrees=np.ones((3, 2), int)), "damaged"),
        (lambda: changed(coefficients=np.ones((1, 1, 1))), "damaged"),
        (lambda: hp.solve(*CASES["curved"], tol=0.1).write("bad.npz"), "another domain"),
    ],
)
def test_a_file_that_cannot_be_resumed_gets_one_line(make, cause):
    make()
    done = solve("--resume", "bad.npz")
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
    assert "bad.npz" in done.stderr


def test_another_arc_is_another_domain():
    solve("--tol", "0.1", "-o", "s.npz")
    Path("p.toml").write_text(PLATE.replace("0.3]", "0.3001]"))
    assert "another domain" in solve("--resume", "s.npz").stderr


def test_a_file_of_version_1_stays_readable():
    loaded = hp.load(STORED)
    u, sine = loaded.solution, np.sin(4 * np.arctan(0.3))
    segment = (4 * np.arctan(0.3) - sine) / 2 * ((1 + 0.3**2) / (4 * 0.3)) ** 2
    assert (loaded.status, loaded.mesh.region_names) == ("converged", ("arm",))
    assert u(2, 0.5) == pytest.approx(loaded.quantities["tip"], rel=1e-13)
    assert u.integral("1") == pytest.approx(1.6 + segment, rel=1e-12)
    assert u.flux("base") == pytest.approx(u.integral("1 + x"), rel=1e-6)
    assert u.integral("k", region="arm") == pytest.approx(3)
    problem = hp.Problem({"arm": 5}, source="1 + x", boundary=[hp.Dirichlet(0, on="base")])
    with pytest.warns(hp.InputWarning, match="diffusion names no region"):
        assert hp.solve(problem, loaded, tol=1e-2).solution(2, 0.5) == pytest.approx(u(2, 0.5), rel=1e-3)


def test_a_killed_run_in_time_of_version_1_goes_on():
    Path("p.toml").write_text(DECAY.replace("end = 0.02", "end = 0.1"))
    done = solve("--tol", "1e-4", "--resume", str(STORED.with_stem("restart_version_1_in_time")))
    report = json.loads(done.stdout)
    assert (report["status"], report["history"][0]["time"] > 0.02) == ("converged", True)
    assert report["quantities"]["top"] == pytest.approx(np.exp(-0.1 * np.pi**2), rel=1e-4)
