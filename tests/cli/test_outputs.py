"""Outputs that are written as a run goes, and Ctrl-C wherever it lands."""

import json
import os
from pathlib import Path
from xml.etree import ElementTree

import meshio
import pytest
from click.testing import CliRunner

from hpadapt._cli import progress
from hpadapt._cli.main import main
from hpadapt._discretization.solution import Solution
from hpadapt._io import paraview, restart

PEAK = """
[domain]
interval = [0, 1]
[equation]
source = "1/(0.001 + (x - 0.3)**2)"
[[boundary]]
dirichlet = 0
[quantities]
mean = { integral = "u" }
"""


def solve(*words):
    return CliRunner().invoke(main, ["solve", "p.toml", "--json", *words], catch_exceptions=False)


def members():
    return {float(entry.get("timestep")): entry.get("file") for entry in ElementTree.parse("s.pvd").iter("DataSet")}


def on_disk():
    return {str(path): path.read_bytes() for path in [Path("s.pvd"), *Path("s_steps").iterdir()]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PEAK)


def test_a_series_is_replaced_only_by_a_complete_one():
    report = json.loads(solve("-o", "s.pvd").stdout)
    assert [len(meshio.read(file).cell_data_dict["level"]) for file in members().values()] == [1] * report["steps"]
    before = on_disk()
    Path("fails.py").write_text("def mark(step):\n    return [0][step.index]\n")
    assert (solve("-o", "s.pvd", "--marking", "fails.py:mark").exit_code, on_disk()) == (2, before)
    solve("-o", "s.pvd", "--set", "solve.max_steps=2")
    assert [Path(file).name for file in members().values()] == sorted(os.listdir("s_steps"))
    assert list(members()) == [0, 1]


@pytest.mark.parametrize(
    ("owner", "name", "call", "status"),
    [
        (progress, "say", 3, "limit"),
        (Solution, "_frame", 2, "limit"),
        (paraview, "write_vtu", 2, "limit"),
        (restart, "mesh_arrays", 2, "limit"),
        (Solution, "_measure", 1, "converged"),
    ],
)
def test_ctrl_c_outside_the_solver_keeps_the_result(monkeypatch, owner, name, call, status):
    original, calls = getattr(owner, name), []

    def interrupted(*arguments, **options):
        calls.append(name)
        if len(calls) == call:
            raise KeyboardInterrupt
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, interrupted)
    report = json.loads(solve("-o", "s.pvd", "-o", "s.npz").stdout)
    assert (report["status"], len(members())) == (status, report["steps"])
    assert restart.read_restart("s.npz")[0]["quantities"] == report["quantities"]


def test_an_unknown_extension_lists_ours():
    assert ".vtu .pvd .png .svg .html .csv .npz" in solve("-o", "s.jpg").stderr


def test_a_starting_mesh_has_a_picture():
    assert CliRunner().invoke(main, ["mesh", "p.toml", "-o", "m.png"]).exit_code == 0
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")
