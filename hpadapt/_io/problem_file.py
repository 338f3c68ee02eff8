"""Reading a problem file into a problem, a starting mesh and settings."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from hpadapt._checks import listed, shown, table
from hpadapt._errors import InputError
from hpadapt._geometry.roots import Roots
from hpadapt._io.domains import Reader, domain_mesh
from hpadapt._io.problem_overrides import override
from hpadapt._io.problem_schema import CONDITIONS, DOMAINS, FILE, SHAPES, respelled, validated
from hpadapt._io.problem_text import read_tables
from hpadapt._mesh.mesh import Mesh
from hpadapt._mesh.simplices.start import Start
from hpadapt._problems.conditions import Condition, Dirichlet, Displacement, Neumann, Pressure, Robin, Traction
from hpadapt._problems.definitions import Definitions
from hpadapt._problems.expression import as_number, unresolved
from hpadapt._problems.problem import Problem, Region
from hpadapt._problems.settings import Settings

STRATEGIES = ("marking", "decision")
_PASSED_ON = ("title", "quantities", "obstacle", "time", "eigen", "elasticity")


def read_problem(
    path: str | os.PathLike[str],
    overrides: Sequence[str] = (),
    *,
    allow_code: bool = False,
    outputs: Sequence[Path] = (),
) -> tuple[Problem, Mesh, dict[str, Any]]:
    """Return a file's problem, its starting mesh and its `[solve]` table.

    overrides
        Each is `KEY=VALUE`. A path in one is relative to the working directory.
    allow_code
        Whether the file itself may name a strategy in a Python file.
    outputs
        Files that the caller means to write. The mesh file must not be among them.
    """
    path = Path(path)
    with blaming(path):
        tables = checked_tables(read_tables(path), path.parent, overrides, allow_code)
        return (*built(tables, partial(read_mesh_file, outputs=outputs)), tables.get("solve", {}))


def checked_tables(given: dict[str, Any], folder: Path, overrides: Sequence[str], allow_code: bool) -> dict[str, Any]:
    """Return the tables of a file in `folder` with the overrides made, the types checked and the numbers evaluated."""
    tables = respelled(given)
    code = _anchor_paths(tables, folder)
    for setting in overrides:
        override(tables, setting)
    define = Definitions(validated(tables.get("define", {}), FILE["define"], "define", None))
    tables = validated(tables, FILE, "", partial(as_number, define=define))
    settings = tables.get("solve", {})
    for key, strategy in code.items():
        if settings.get(key) is strategy and not allow_code:
            raise InputError(f"solve.{key} would run the code in {strategy}. If you trust it, add --allow-code.")
    Settings.checked(**settings)
    if "domain" not in tables:
        raise InputError(f"there is no [domain]. Add that table, with one of {listed(DOMAINS)}.")
    return tables


def built(tables: dict[str, Any], read: Reader) -> tuple[Problem, Mesh]:
    """Return the problem and the starting mesh of checked tables. `read` reads the value of a `file` key."""
    shapes = _regions(tables.get("region", []))[1]
    return problem_of(tables), domain_mesh(tables["domain"], shapes, read)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put the name of a problem file before the message of each InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_mesh_file(path: Any, outputs: Sequence[Path] = ()) -> Roots | Start:
    """Return the roots of a mesh file, which must not be among the `outputs`."""
    from hpadapt._io.mesh_reader import read_roots  # most problems need no meshio, which is slow to import

    if os.path.exists(path) and any(os.path.exists(output) and os.path.samefile(path, output) for output in outputs):
        raise InputError(f"the output would overwrite the mesh file {path}. Choose another name for it.")
    return read_roots(path)


def parts_with_files(tables: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the domain, or those of its blocks, that name a mesh file."""
    domain = _tables_in(tables.get("domain"))
    parts = domain + [block for each in domain for block in _tables_in(each.get("block"))]
    return [part for part in parts if isinstance(part.get("file"), str)]


def _anchor_paths(tables: dict[str, Any], folder: Path) -> dict[str, str]:
    """Make the file's own paths relative to its folder. Return the strategies that name code, by key."""
    for part in parts_with_files(tables):
        part["file"] = _anchored(part["file"], folder)
    code = {}
    for solve in _tables_in(tables.get("solve")):
        for key in STRATEGIES:
            strategy = solve.get(key)
            if isinstance(strategy, str) and re.search(r"[:/\\]|\.py\s*$", strategy, re.IGNORECASE):
                code[key] = solve[key] = _anchored(strategy, folder)
    return code


def _tables_in(value: Any) -> list[dict[str, Any]]:
    return [entry for entry in (value if isinstance(value, list) else [value]) if isinstance(entry, dict)]


def _anchored(name: str, folder: Path) -> str:
    if "\0" in name or not name.strip():
        raise InputError(f"{shown(name)} is no name of a file. Give a path, relative to the problem file.")
    return str(folder / os.path.expanduser(name.strip().replace("\\", "/")))


def problem_of(tables: dict[str, Any]) -> Problem:
    """Return the problem of checked tables."""
    if "exact" in tables:
        table(tables["exact"], "exact", FILE["exact"], required=["u"])
    return Problem(
        **tables.get("equation", {}),
        **{key: tables[key] for key in _PASSED_ON if key in tables},
        boundary=[_condition(entry, f"boundary {k}") for k, entry in enumerate(tables.get("boundary", []), start=1)],
        regions=_regions(tables.get("region", []))[0],
        define=tables.get("define"),
        exact=tables.get("exact", {}).get("u"),
    )


def _condition(entry: dict[str, Any], place: str) -> Condition:
    kinds = [kind for kind in CONDITIONS if kind in entry]
    if len(kinds) != 1:
        fault = f"has {' and '.join(kinds)}" if kinds else "has no condition"
        raise InputError(f"{place} {fault}. Give exactly one of {listed(CONDITIONS)}; neumann = 0 insulates.")
    kind, data = kinds[0], entry[kinds[0]]
    where = unresolved(entry["where"], f"{place}: where") if "where" in entry else None
    selection: dict[str, Any] = {"on": entry.get("name"), "where": where, "label": entry.get("label")}
    try:
        if kind == "robin":
            return Robin(**table(data, kind, CONDITIONS[kind], required=CONDITIONS[kind]), **selection)
        if kind == "displacement":
            return Displacement(**data, **selection)
        if kind == "traction":
            return Traction(data[0], data[1], **selection)
        return {"dirichlet": Dirichlet, "neumann": Neumann, "pressure": Pressure}[kind](data, **selection)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _regions(entries: list[dict[str, Any]]) -> tuple[list[Region], list[tuple[str, dict[str, Any]]]]:
    """Return the regions, and the named shapes that the mesh has to follow for them."""
    regions, shapes = [], []
    labels = [entry.get("label") for entry in entries]
    for k, entry in enumerate(entries, start=1):
        place, keys = f"region {k}", dict(entry)
        given = [key for key in ("name", "interval", *SHAPES) if key in keys]
        if len(given) > 1:
            raise InputError(f"{place} has {' and '.join(given)}. Keep one; where can narrow it.")
        on = keys.pop("name", None)
        if "where" in keys:
            keys["where"] = unresolved(keys["where"], f"{place}: where")
        if given and on is None:
            on = keys["label"] if "label" in keys and labels.count(keys["label"]) == 1 else f"region{k}"
            shapes.append((on, {given[0]: keys.pop(given[0])}))
        regions.append(Region(on, **keys))
    return regions, shapes
