"""Sweeps on local processes, and on a Dask cluster that the test starts on loopback."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import meshio
import numpy as np
import pytest
from click.testing import CliRunner

import hpadapt as hp
from hpadapt._cli.main import main
from hpadapt._sweep.grid import parse_vary

# u = s*x*(1 - x)/(2*k), whose integral is s/(12*k).
PARABOLA = """
[define]
k = 1
s = 12
[domain]
rectangle = [0, 0, 1, 1]
[equation]
diffusion = "k"
source = "s"
[[boundary]]
where = "x == 0 or x == 1"
dirichlet = 0
[quantities]
mean = { integral = "u" }
"""
# The case with s = 3 names its process and waits to be killed, the first time only.
TRAP = """
import os, pathlib, time
def mark(step):
    note = pathlib.Path({note!r})
    if round(step.solution(0, 0.5)) == 3 and not note.exists():
        note.with_suffix(".new").write_text(str(os.getpid()))
        note.with_suffix(".new").rename(note)
        time.sleep(60)
    return step.indicators >= 0
"""
TRAPPED = ["--set", "equation.source=exp(3*x*y)", "--set", "boundary.1.dirichlet=s", "--set", "solve.degree=2"]
TRAPPED += ["--set", "solve.marking=trap.py:mark", "--set", "solve.tol=1e-4", "--vary", "define.s=1,2,3,4,5,6"]


def sweep(*words):
    return CliRunner().invoke(main, ["sweep", "p.toml", "-o", "t.csv", *words], catch_exceptions=False)


def table():
    with open("t.csv", newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def started(*words, **options):
    with subprocess.Popen([sys.executable, "-m", *words], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PARABOLA)
    Path("trap.py").write_text(TRAP.format(note=str(tmp_path / "pid")))


def test_a_row_per_case_and_a_rerun_skips_what_is_done():
    done = sweep("--vary", "define.k=1,-1,2", "--vary", "define.s=12,1/0", "--workers", "1")
    assert (done.exit_code, done.stdout) == (1, "t.csv: 2 converged, 4 failed\n")
    assert "[6/6]" in done.stderr
    rows = {(row["define.k"], row["define.s"]): row for row in table()}
    assert [float(rows[k, "12"]["mean"]) for k in "12"] == pytest.approx([1, 0.5])
    assert "diffusion must be above 0" in rows["-1", "12"]["message"]

    # As a spreadsheet saves it, and with a row that a kill cut short.
    Path("t.csv").write_bytes(b"\xef\xbb\xbf" + Path("t.csv").read_bytes() + b"4,12,converged,1e-")
    again = sweep("--vary", "define.s=12.0", "--vary", "define.k=1,2,4", "--set", "title=new")
    assert (again.exit_code, again.stderr) == (0, "[3/3] define.s=12.0, define.k=4: converged\n")
    assert table()[:-1] == list(rows.values())
    assert float(table()[-1]["mean"]) == pytest.approx(0.25)

    before = Path("t.csv").read_bytes()
    changed = sweep("--vary", "define.s=12", "--vary", "define.k=8", "--set", "equation.reaction=1")
    assert (changed.exit_code, Path("t.csv").read_bytes()) == (2, before)
    assert "before it was changed" in changed.stderr
    assert "a sweep over define.k, define.s" in sweep("--vary", "define.k=1").stderr


def test_python_takes_values_of_any_kind_and_names_stay_text():
    Path("p.toml").write_text(PARABOLA + '"=1+1" = { integral = "1" }\nstatus = { integral = "2" }\n')
    vary = {"domain.rectangle": [(0, 0, 1, 1), np.array([0, 0, 1, 3])], "equation.source": ["-s"]}
    rows = hp.sweep("p.toml", vary, "t.csv", workers=1)
    assert [row[name] for row in rows for name in ("mean", "=1+1")] == pytest.approx([-1, 1, -3, 3])
    assert (rows[0]["status"], rows[0]["quantities.status"]) == ("converged", pytest.approx(2))
    assert (table()[0]["equation.source"], float(table()[0]["'=1+1"])) == ("'-s", pytest.approx(1))
    assert hp.sweep("p.toml", vary, "t.csv", on_row=pytest.fail)[0] == rows[0]


def test_a_function_that_raises_or_kills_its_worker_costs_one_row():
    mended = False

    def case(k):
        print("chatter")
        if k == 2 and not mended:
            os._exit(9)
        problem = hp.Problem(source=12 / k, boundary=[hp.Dirichlet(0)], quantities={"mean": {"integral": "u"}})
        return hp.solve(problem, hp.Mesh.interval(0, 1))

    rows = hp.sweep(case, {"k": range(4)}, "t.csv", workers=1)
    assert [row["status"] for row in rows] == ["failed", "converged", "failed", "converged"]
    assert rows[0]["message"].startswith("ZeroDivisionError")
    assert "died with status 9" in rows[2]["message"]
    mended = True
    assert [row["mean"] for row in hp.sweep(case, {"k": [2, 3]}, "t.csv")] == pytest.approx([1 / 2, 1 / 3])
    assert [row["k"] for row in table()] == ["0", "1", "3", "2"]


def test_commas_in_brackets_and_quotes_belong_to_the_value():
    assert parse_vary(['a=[1, 2], max(x,y),"p,q"']) == {"a": ["[1, 2]", "max(x,y)", '"p,q"']}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--vary", "define.k"], "KEY=A,B,C"),
        (["--vary", "define.k=1,,2"], "KEY=A,B,C"),
        (["--vary", "define.k=1", "--vary", "define.k=2"], "twice"),
        (["--vary", "solve.toll=1e-3,1e-4"], "Did you mean 'tol'"),
        (["--vary", "domain.file=a.msh,b.msh"], "a.msh"),
        (["--vary", "define.k=1", "--workers", "0"], "at least 1"),
        (["--vary", "define.k=1", "--workers", "1", "--scheduler", "tcp://127.0.0.1:1"], "Leave one"),
        (["--vary", "define.k=1", "-o", "t.xlsx"], ".csv"),
        (["--vary", "define.k=1", "-o", "mine.csv"], "not the table of a sweep"),
    ],
)
def test_bad_input_gets_one_line_and_no_table(words, cause):
    Path("mine.csv").write_text("a,b\n1,2\n")
    done = sweep(*words)
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
    assert (Path("t.csv").exists(), Path("mine.csv").read_text()) == (False, "a,b\n1,2\n")


def test_a_file_runs_no_code_unless_that_is_allowed():
    Path("p.toml").write_text(PARABOLA + '[solve]\nmarking = "trap.py:mark"\n')
    assert "--allow-code" in sweep("--vary", "define.k=1").stderr


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(hp.InputError, match=r"hpadapt\[cluster\]"):
        hp.sweep("p.toml", {"define.k": [1]}, scheduler="tcp://127.0.0.1:1")


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_keeps_the_finished_rows_and_leaves_no_worker():
    with started(
        "hpadapt", "sweep", "p.toml", "-o", "t.csv", "--workers", "1", *TRAPPED, stdout=subprocess.PIPE
    ) as run:
        wait_for(Path("pid").exists)
        assert len(table()) == 2
        run.send_signal(signal.SIGINT)
        assert (run.wait(60), run.stdout.read()[:29]) == (1, "t.csv: 2 converged, 4 not run")
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("pid").read_text()), 0)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_a_cluster_needs_no_shared_files_and_survives_a_killed_worker():
    pytest.importorskip("distributed")
    meshio.write_points_cells("square.vtk", [(0.0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], {"quad": [[0, 1, 2, 3]]})
    os.mkdir("far")
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        note = Path("scheduler.json").absolute()
        scheduler = stack.enter_context(
            started("dask", "scheduler", "--port", "0", "--scheduler-file", note, *quiet, cwd="far")
        ).pid
        wait_for(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        address = json.loads(note.read_text())["address"]
        worker = "dask", "worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", "scratch", *quiet
        workers = {process.pid: process for process in (stack.enter_context(started(*worker, cwd="far")) for _ in "12")}
        words = "-o", "t.csv", "--scheduler", address, "--set", "domain.file=square.vtk", *TRAPPED
        run = stack.enter_context(started("hpadapt", "sweep", "p.toml", *words))
        wait_for(Path("pid").exists)
        shutil.move("trap.py", "gone.py")
        workers[int(Path("pid").read_text())].kill()
        assert run.wait(120) == 0
        rows = sorted(table(), key=lambda row: row["define.s"])

        def stranded(k):
            os.kill(scheduler, signal.SIGKILL)
            time.sleep(60)

        with pytest.raises(hp.InputError, match="is lost"):
            hp.sweep(stranded, {"k": [1]}, scheduler=address)
    assert np.diff([float(row["mean"]) for row in rows]) == pytest.approx([1] * 5, abs=1e-3)
