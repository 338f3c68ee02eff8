"""Problem files: what they say, how they are saved, overrides and messages."""

import random
import re
from contextlib import suppress
from pathlib import Path

import meshio
import pytest

from hpadapt._discretization.binding import bind
from hpadapt._errors import InputError, InputWarning
from hpadapt._io.atomic import check_writable, replacing
from hpadapt._io.problem_file import read_problem

SQUARE = "[domain]\nrectangle = [0, 0, 1, 1]\n"
SAMPLE = """# Wärme
title = "Plate"
[define]
width = "2*half"
half = 1.5
[domain]
rectangle = [-1, 0, "width", 1]
cells = ["2*half", 1]
[equation]
source = "-half*x"
[[region]]
where = "x > 1"
diffusion = [[2, 0], [0, 1]]
[[boundary]]
name = "left"
dirichlet = -2.5
[[boundary]]
robin = { coefficient = 1, value = "half" }
[quantities]
Top = { value = "u", at = [0, 1] }
[solve]
max_steps = 7
"""


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, *overrides, **options):
        path = tmp_path / "p.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_problem(path, overrides, **options)

    return write_and_read


def digest(problem, mesh, settings):
    values = problem.source(x=2.0), problem.boundary[0].value.constant, problem.boundary[1].value.constant
    return problem.title, *values, list(problem.quantities), len(mesh), round(mesh.sizes[:, 0].sum(), 9), settings


@pytest.mark.parametrize(
    "content",
    [
        SAMPLE,
        *(SAMPLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        SAMPLE.replace("\n", "\r\n") + "\x1a",
        SAMPLE.replace("\n", "\r"),
        SAMPLE.replace("-", "\u2212"),
        SAMPLE.replace(" ", "\u00a0"),
        re.sub('"(.*?)"', "\u201c\\1\u201d", SAMPLE),
        SAMPLE.replace("[domain]", "[Domain]").replace("dirichlet", "DIRICHLET").replace("max_steps", "Max-Steps"),
        SAMPLE.replace("[[region]]", "[region]"),
    ],
    ids=lambda content: "",
)
def test_a_file_means_the_same_however_it_is_saved(read, content):
    assert digest(*read(content)) == ("Plate", -3, -2.5, 1.5, ["Top"], 3, 4, {"max_steps": 7})


def test_guesses_are_announced(read):
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert read(f'title = "Wärme"\n{SQUARE}'.encode("cp1252"))[0].title == "Wärme"
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert read(f'title = "Wärme"\n{SQUARE}# '.encode() + b"\xb0C")[0].title == "Wärme"
    with pytest.warns(InputWarning, match="three numbers"):
        read("[domain]\npolygon = [[0, 0], [1,5, 0], [0, 7]]")


@pytest.mark.parametrize("name", ["new/two.vtu", "new\\two.vtu", "new\\\\two.vtu"])
def test_a_path_is_relative_to_where_it_was_written(read, tmp_path, monkeypatch, name):
    (tmp_path / "new").mkdir()
    points = [[x, y, 0.0] for x in (0, 1, 2) for y in (0, 1)]
    meshio.write_points_cells(tmp_path / "new/two.vtu", points, [("quad", [[0, 2, 3, 1], [2, 4, 5, 3]])])
    monkeypatch.chdir(tmp_path / "new")
    assert len(read(f'[domain]\nfile = "{name}"')[1]) == 2
    assert len(read(SQUARE + "cells = [3, 3]", "domain.file=two.vtu")[1]) == 2
    with pytest.raises(InputError, match="overwrite the mesh file"):
        read(f'[domain]\nfile = "{name}"', outputs=[Path("two.vtu")])


def test_overrides(read):
    changes = "define.half=4/2", "boundary.2.neumann=half", "solve.goal=Top", "title=1", "domain.cells=[2, 3]"
    assert digest(*read(SAMPLE, *changes)) == ("1", -4, -2.5, 2, ["Top"], 6, 15, {"max_steps": 7, "goal": "Top"})
    with pytest.warns(InputWarning, match="Did you mean 'half'"):
        read(SAMPLE, "define.hafl=1")


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("tol", "KEY=VALUE"),
        ("tol=1e-3", r"belongs in \[solve\]"),
        ("solve.tl=1", "Did you mean 'tol'"),
        ("boundary.0.dirichlet=1", "counting from 1"),
        ("domain.rectangle=[0, 0, .5, 1]", "not valid TOML"),
        ("title.a=1", "no parts"),
    ],
)
def test_bad_overrides(read, setting, words):
    with pytest.raises(InputError, match=f"--set .*{words}"):
        read(SAMPLE, setting)


def test_only_the_command_line_can_allow_code(read, tmp_path):
    content = SQUARE + '[Solve]\nMarking = "mine.py:mark"'
    with pytest.raises(InputError, match="--allow-code"):
        read(content)
    assert read(content, allow_code=True)[2]["marking"] == f"{tmp_path / 'mine.py'}:mark"
    assert read(content, "solve.marking=other.py:mark")[2]["marking"] == "other.py:mark"


def test_regions_given_as_shapes_are_followed(read):
    problem, mesh, _ = read(SQUARE + '[[region]]\nrectangle = [0.2, 0.2, 0.7, 0.4]\nlabel = "core"\nsource = 1')
    binding = bind(problem, mesh._layout)
    assert binding.layout.sizes.prod(axis=1)[binding.material == 1].sum() == pytest.approx(0.1)
    problem, mesh, _ = read("[domain]\ninterval = [0, 1]\n[[region]]\ninterval = [0.2, 0.9]\nsource = 1")
    binding = bind(problem, mesh._layout)
    assert binding.layout.sizes[binding.material == 1, 0].sum() == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no [domain]"),
        (b"\x89PNG\0\0\0\rIHDR", "not plain text"),
        ("[domian]", "Did you mean 'domain'"),
        (SQUARE + "source = 1", "It belongs in [equation]"),
        (SQUARE + "[equation]\ndifusion = 1", "equation: unknown key 'difusion'. Did you mean 'diffusion'"),
        (SQUARE + "[equation]\nsource = 1\nSource = 2", "twice"),
        (SQUARE + "[equation]\nsource = 0,5", "line 4"),
        (SQUARE + "[equation]\nsource = 0,5", "decimals with a point"),
        (SQUARE + "[equation]\nsource = 2*x", "need quotes"),
        (SQUARE + "[equation]\nsource = .5", "both sides"),
        (SQUARE + "[equation]\nsource = true", "equation.source must be a number or a formula"),
        (SQUARE + "[equation]\nsource = nan", "finite"),
        (SQUARE + "[equation]\nsource = " + "9" * 5000, "too many digits"),
        (SQUARE + "[equation]\nsource = " + "[" * 5000, "nested too deeply"),
        (SQUARE + "[boundary]\ndirichlet = 0\n[boundary]", "double brackets"),
        (SQUARE + "[[boundary]]\nname = 'left'", "boundary 1 has no condition"),
        (SQUARE + "[[boundary]]\ndirichlet = 0\nneumann = 1", "has dirichlet and neumann"),
        (SQUARE + "[[boundary]]\nrobin = { value = 1 }", "boundary 1: robin: the key 'coefficient' is missing"),
        (SQUARE + "[[boundary]]\ndirichlet = '1 +'", "boundary 1: dirichlet: unexpected end"),
        (SQUARE + "[[region]]\nname = 0x" + "f" * 5000, "a huge number"),
        (SQUARE + "cracks = [0x" + "f" * 5000 + "]", "a huge number"),
        (SQUARE + "[solve]\ntol = 0", "above 0"),
        ("[domain]\nrectangle = [0, 0, 0,5, 1]", "Decimals need a point"),
        ("[domain]\nrectangle = [0, 0, 'x', 1]", "domain.rectangle must be a number"),
    ],
    ids=lambda value: "",
)
def test_bad_files_name_the_file_and_the_cause(read, content, words):
    with pytest.raises(InputError, match=r"p\.toml: ") as caught:
        read(content)
    assert words in str(caught.value)


@pytest.mark.filterwarnings("ignore::hpadapt._errors.InputWarning")
def test_any_value_for_any_key_gives_a_problem_or_an_input_error(read):
    values = ["0", "-1", "1e400", "2.5", "true", "''", "'x'", "'u'", "[]", "[[]]", "[1]", "[1, 'y']", "{}", "[{}]"]
    values += ["1979-05-27", "[[1, 2], [3]]", "{ a = 1 }", '"\\u0000"', "9" * 400]
    keys = [line.split(" = ")[0] for line in SAMPLE.split("\n") if " = " in line]
    tables = ["define", "domain", "region", "boundary", "quantities", "quantities.q", "time", "elasticity", "exact"]
    rng, accepted = random.Random(5), 0
    for _ in range(400):
        content = re.sub(f"(?m)^({rng.choice(keys)} = ).*", lambda line: line[1] + rng.choice(values), SAMPLE)
        with suppress(InputError):
            problem, mesh, _ = read(content, *[f"{rng.choice(tables)}={rng.choice(values)}"] * rng.randrange(2))
            accepted += len(bind(problem, mesh._layout).materials) > 0
    assert accepted > 10


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.csv"
    with replacing(path) as temporary:
        temporary.write_text("old")
    with pytest.raises(InputError, match="No space"), replacing(path) as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    check_writable(path)
    assert (temporary.suffix, path.read_text(), list(tmp_path.iterdir())) == (".csv", "old", [path])
    for place, words in ((tmp_path, "a folder"), (tmp_path / "no" / "a.csv", "does not exist")):
        with pytest.raises(InputError, match=words):
            check_writable(place)
