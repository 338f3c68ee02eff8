"""Writing a result in the format that a file's extension asks for, at the end of a run or as it goes."""

import csv
from collections.abc import Sequence
from dataclasses import astuple, fields
from os import PathLike
from pathlib import Path
from typing import Any, Self

from hpadapt._errors import InputError
from hpadapt._io.atomic import check_writable, replacing
from hpadapt._io.paraview import Series, write_series
from hpadapt._io.vtu import write_vtu
from hpadapt._mesh.simplices.mesh import SimplexMesh
from hpadapt._problems.settings import Settings

PICTURES = (".png", ".svg")


def _write_history(result: Any, path: Path) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(["step", *(column.name for column in fields(result.history[0]))])
        writer.writerows([index, *astuple(record)] for index, record in enumerate(result.history))


def _write_picture(subject: Any, path: Path) -> None:
    from hpadapt._pictures.figures import overview, rendered
    from hpadapt._pictures.subject import Subject

    content = rendered(overview(Subject.of(subject)), path.suffix.lower()[1:])
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _write_report(result: Any, path: Path) -> None:
    from hpadapt._io.report import write_report

    write_report(result, path)


def _write_restart(result: Any, path: Path) -> None:
    from hpadapt._io.restart import write_restart

    write_restart(result, path)


_WRITERS = {
    ".vtu": lambda result, path: write_vtu(result._run.frame, path),
    ".pvd": lambda result, path: write_series(result._run.frames, path),
    **dict.fromkeys(PICTURES, _write_picture),
    ".html": _write_report,
    ".csv": _write_history,
    ".npz": _write_restart,
}


def check_output(path: Path, ours: Sequence[str] = tuple(_WRITERS)) -> None:
    """Refuse a path whose extension is neither one of `ours` nor a mesh format, or that cannot be written."""
    if path.suffix.lower() not in ours:
        from hpadapt._io.mesh_writer import FORMATS, check_mesh_format

        if path.suffix.lower() not in FORMATS:
            raise InputError(
                f"cannot write {path.name}: its extension is not known. Use one of {' '.join(ours)}, or for the mesh "
                f"alone {' '.join(suffix for suffix in FORMATS if suffix not in ours)}"
            )
        check_mesh_format(path)
    check_writable(path)


def _check_cells(path: Path, simplices: bool) -> None:
    if simplices and path.suffix.lower() == ".npz":
        raise InputError(
            f'cannot write {path.name}: that format is for quadrilaterals, not for method = "simplex". Write .vtu, '
            "or in Python go on from result.mesh"
        )


def write_result(result: Any, path: str | PathLike[str]) -> None:
    """Write a `Result`. An extension that is not ours gets the mesh, as linear cells."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"a result is written to a path, not to a {type(path).__name__}. Give a file's name.")
    path = Path(path)
    check_output(path)
    _check_cells(path, isinstance(result.mesh, SimplexMesh))
    if path.suffix.lower() in _WRITERS:
        _WRITERS[path.suffix.lower()](result, path)
    else:
        write_mesh_alone(result.mesh, path)


def write_mesh_alone(mesh: Any, path: Path) -> None:
    """Write a mesh alone, as a picture or in a mesh format."""
    if path.suffix.lower() in PICTURES:
        _write_picture(mesh, path)
    else:
        from hpadapt._io.mesh_writer import write_mesh

        write_mesh(mesh, path)


class LiveOutputs:
    """The outputs of a run that goes on. `resumed` is the time from which it starts, if that is not the beginning."""

    def __init__(self, paths: Sequence[Path], settings: Settings, resumed: float | None) -> None:
        self._waiting = list(dict.fromkeys(paths))
        self._series = {path: Series(path, resumed) for path in self._waiting if path.suffix.lower() == ".pvd"}
        self.checkpoints = [path for path in self._waiting if path.suffix.lower() == ".npz"]
        for path in paths:
            _check_cells(path, settings.method == "simplex")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for series in self._series.values():
            series.discard()

    def add(self, time: float, frame: Any) -> None:
        """Add a step to each `.pvd`."""
        for series in self._series.values():
            series.add(time, frame)

    def checkpoint(self, result: Any) -> None:
        """Rewrite each `.npz`."""
        for path in self.checkpoints:
            _write_restart(result, path)

    def finish(self, result: Any) -> None:
        """Write all that is not yet final."""
        while self._waiting:
            if self._waiting[0] in self._series:
                self._series[self._waiting[0]].commit()
            else:
                write_result(result, self._waiting[0])
            del self._waiting[0]
