import re
import runpy
import shlex
import shutil
import warnings
from pathlib import Path

import pytest
from click.testing import CliRunner

import hpadapt as hp
from hpadapt._cli.main import main
from hpadapt._io.problem_file import read_problem

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FILES = sorted([*ROOT.glob("examples/*.toml"), *ROOT.glob("examples/nist/*.toml")])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_in_the_manual_runs_and_converges(page, scratch):
    names = {"__name__": "manual"}
    with warnings.catch_warnings():
        warnings.simplefilter("error", hp.AccuracyWarning)
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), names)

    assert names["hp"] is hp


def test_the_tutorials_commands_succeed(scratch):
    page = ROOT / "docs" / "tutorial.md"
    Path("plate.toml").write_text(blocks(page, "toml")[0])
    for line in "".join(blocks(page, "console")).splitlines():
        done = CliRunner().invoke(main, shlex.split(line)[2:])

        assert done.exit_code == 0, done.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_each_example_file_keeps_its_promise(path):
    problem, mesh, _ = read_problem(path, [])
    result = hp.solve(problem, mesh, tol=3e-2)

    assert result.status == "converged"
    assert (result.true_error or 0) <= 3e-2


def test_the_comparison_of_decisions_runs(tmp_path):
    compare = runpy.run_path(str(ROOT / "examples" / "bernardi.py"))["main"]
    constants, decisions = compare(tmp_path, degrees=(2, 4), tol=1e-3, max_unknowns=700)

    assert constants["1D"]["eq. 1.14, h = 1"] == pytest.approx([1, 1], abs=0.1)
    assert decisions["corner"]["decay"][-1][1] < decisions["corner"]["bernardi"][-1][1]
    assert (tmp_path / "decisions.png").exists()
