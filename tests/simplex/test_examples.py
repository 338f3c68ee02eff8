"""The examples, at a small size."""

import runpy
from pathlib import Path

import pytest

import hpadapt as hp
from hpadapt._io.problem_file import read_problem

EXAMPLES = Path(__file__).parents[2] / "examples" / "simplex"


def main(name):
    return runpy.run_path(str(EXAMPLES / name))["main"]


def test_compare(tmp_path):
    curves = main("compare.py")(most=400, spacing=15, output=str(tmp_path / "compare.png"))
    assert len(curves) == 5
    for name, ((_, first), *_, (_, last)) in curves.items():
        assert last < 0.6 * first < 0.2, name
    assert (tmp_path / "compare.png").stat().st_size > 5000


def test_fichera(tmp_path):
    result = main("fichera.py")(tol=0.2, output=str(tmp_path / "fichera.vtu"))
    assert result.quantities["outflow"] == pytest.approx(7)  # the volume


def test_moving_source():
    first, last = (
        (abs(r.mesh.centers - 0.2) < 0.05).all(axis=1).sum() for r in main("moving_source.py")(1e-2, (0.2, 0.8))
    )
    assert last < first / 10


def test_cylinder():
    problem, mesh, settings = read_problem(EXAMPLES / "cylinder.toml", ["solve.tol=1e-2"])
    assert hp.solve(problem, mesh, **settings).true_error < 1e-2
