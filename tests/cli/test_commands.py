"""The command line, from the starter file to its outputs and exit codes."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import meshio
import pytest
from click.testing import CliRunner

from hpadapt._cli.main import main

# u = x*(1 - x), whose integral is 1/6 and whose outflow at each end is 1.
PARABOLA = """
[domain]
rectangle = [0, 0, 1, 1]
[equation]
source = 2
[[boundary]]
name = ["left", "right"]
label = "ends"
dirichlet = 0
[quantities]
mean = { integral = "u" }
out = { flux = "ends" }
"""


def hpadapt(*words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PARABOLA)


def test_the_starter_solves_and_is_never_overwritten():
    assert hpadapt("new", "s.toml").exit_code == 0
    done = hpadapt("solve", "s.toml", "--tol", "1e-3", "-o", "s.vtu")
    assert (done.exit_code, done.stdout.split("\n")[1][:9]) == (0, "converged")
    assert done.stderr.split()[:3] == ["step", "elements", "unknowns"]
    assert meshio.read("s.vtu").point_data["u"].min() == pytest.approx(20, abs=0.01)
    assert hpadapt("new", "p.toml").exit_code == 2
    assert Path("p.toml").read_text() == PARABOLA


def test_the_example_of_the_manual_solves():
    page = (Path(__file__).parents[2] / "docs" / "problem-file.md").read_text(encoding="utf-8")
    Path("fin.toml").write_text(page.split("```toml")[1].split("```")[0])
    quantities = json.loads(hpadapt("solve", "fin.toml", "--tol", "1e-3", "--json").stdout)["quantities"]
    assert quantities["loss"] < 0 < quantities["tip"] < 100


def test_json_holds_the_figures():
    done = hpadapt("solve", "p.toml", "--json", "--set", "exact.u=x*(1 - x)")
    report = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (done.exit_code, report["status"], report["steps"]) == (0, "converged", len(report["history"]))
    assert report["quantities"] == pytest.approx({"mean": 1 / 6, "out": 2})
    assert report["true_error"] < 1e-10
    assert "eigenvalues" not in report


def test_a_missed_tolerance_exits_with_1_and_still_writes():
    Path("mine.py").write_text("def mark(step):\n    print('marking')\n    return step.indicators >= 0\n")
    changes = "--set", "equation.source=exp(9*x*y)", "--set", "solve.max_steps=2", "--marking", "mine.py:mark"
    done = hpadapt("solve", "p.toml", "--json", "--output", "p.vtu", *changes)
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (1, "limit")
    assert "marking" in done.stderr
    assert Path("p.vtu").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["q.toml"], "Did you mean 'p.toml'"),
        (["."], "cannot be read"),
        (["p.toml", "--tol", "0"], "above 0"),
        (["p.toml", "--output", "no/p.vtu"], "does not exist"),
        (["p.toml", "--output", "p.xyz"], ".xyz"),
        (["p.toml", "--marking", "dorfer"], "doerfler"),
        (["p.toml", "--set", "boundary.1.name=lft"], "Did you mean 'left'"),
        (["p.toml", "--set", "equation.source=log(x - 0.5)"], "NaN"),
        (["p.toml", "--set", "equation.diffusion=x - 0.5"], "diffusion"),
    ],
)
def test_bad_input_gets_one_line_and_damages_nothing(words, cause):
    Path("old.vtu").write_text("old")
    done = hpadapt("solve", *words, "--json", "--output", "old.vtu")
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr
    assert (Path("old.vtu").read_text(), sorted(os.listdir())) == ("old", ["old.vtu", "p.toml"])


def test_mesh_lists_names_with_their_sizes():
    region = "region=[{ where = 'x < 0.3', label = 'west' }]"
    done = hpadapt("mesh", "p.toml", "--set", region, "--set", "title=a\x1b[2J", "--set", "define.k=1", "-o", "m.vtu")
    rows = [line.split() for line in done.stdout.split("\n")]
    assert rows[:2] == [["a\\x1b[2J"], ["6", "cells,", "area", "1"]]
    assert ["west", "2", "0.3"] in rows
    assert ["ends", "4", "2"] in rows
    assert ["none", "(insulated)", "6", "2"] in rows
    assert done.stderr.startswith("Warning: --set define.k")
    assert Path("m.vtu").exists()


def test_mesh_lists_tetrahedra():
    done = hpadapt("mesh", "p.toml", "--set", "domain.box=[0, 0, 0, 1, 2, 3]")
    rows = [line.split() for line in done.stdout.split("\n")]
    assert rows[0][-2:] == ["volume", "6"]
    assert {"ends": "12", "all": "22"}.items() <= {row[0]: row[-1] for row in rows if row}.items()


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hpadapt", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--tol" in done.stdout
    assert not {line.split()[-1] for line in done.stderr.splitlines()} & {"numpy", "rich", "meshio"}
    assert hpadapt("--version").stdout.startswith("hpadapt 0")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_live_table_and_stdout_stays_clean():
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "hpadapt", "solve", "p.toml", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(theirs)
        screen = b""
        with suppress(OSError):  # how Linux ends a terminal's output
            while chunk := os.read(ours, 4096):
                screen += chunk
        os.close(ours)
        assert json.loads(run.stdout.read())["status"] == "converged"
    assert b"\x1b[" in screen
    assert b"unknowns" in screen
