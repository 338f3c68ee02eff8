"""Writing a result in the format that a file's extension asks for."""

import csv
from dataclasses import astuple, fields
from os import PathLike
from pathlib import Path
from typing import Any

from hpadapt._io.atomic import check_writable, replacing
from hpadapt._io.paraview import write_series, write_vtu


def _write_history(result: Any, path: Path) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(["step", *(column.name for column in fields(result.history[0]))])
        writer.writerows([index, *astuple(record)] for index, record in enumerate(result.history))


_WRITERS = {
    ".vtu": lambda result, path: write_vtu(result._frames[-1][1], path),
    ".pvd": lambda result, path: write_series(result._frames, path),
    ".csv": _write_history,
}


def check_output(path: str | PathLike[str]) -> None:
    """Refuse a path whose extension is unknown, or that cannot be written."""
    path = Path(path)
    if path.suffix.lower() not in _WRITERS:
        from hpadapt._io.mesh_writer import check_mesh_format

        check_mesh_format(path)
    check_writable(path)


def write_result(result: Any, path: str | PathLike[str]) -> None:
    """Write a `Result`. An extension that is not ours gets the mesh, as linear cells."""
    path = Path(path)
    check_output(path)
    if path.suffix.lower() in _WRITERS:
        _WRITERS[path.suffix.lower()](result, path)
    else:
        from hpadapt._io.mesh_writer import write_mesh

        write_mesh(result.mesh, path)
