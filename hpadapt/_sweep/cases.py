"""What a worker gets and what it gives back. A job carries all that it reads, so workers need no shared disk."""

import hashlib
import json
import os
import tempfile
import threading
import warnings
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import cache, partial
from pathlib import Path
from typing import Any

from hpadapt._computation import run
from hpadapt._errors import AccuracyWarning, InputError, InputWarning
from hpadapt._geometry.roots import Roots
from hpadapt._io.problem_file import STRATEGIES, blaming, built, checked_tables, parts_with_files, read_mesh_file
from hpadapt._io.problem_text import read_tables
from hpadapt._mesh.simplices.start import Start
from hpadapt._problems.settings import Settings
from hpadapt._result import Result
from hpadapt._sweep.grid import Parameters, as_text

Job = Callable[[], Result]
Figures = dict[str, Any]

FIGURES = ("status", "error_estimate", "error_bound", "unknowns", "elements", "steps", "seconds")
_OWN_COLUMNS = (*FIGURES, "true_error", "message", "problem")


class FileCases:
    """The cases of a problem file. Each file is read once, so an edit during the sweep changes nothing."""

    def __init__(self, path: Path, overrides: Sequence[str] = (), allow_code: bool = False) -> None:
        self._path, self._overrides, self._allow_code = path, overrides, allow_code
        self._mesh, self._code = cache(_mesh_and_digest), cache(_code)
        with blaming(path):
            self._tables = read_tables(path)

    def job(self, parameters: Parameters) -> tuple[Job, str]:
        """Return a case's job, and a fingerprint of all that decides its result."""
        overrides = [*self._overrides, *(f"{key}={as_text(value)}" for key, value in parameters.items())]
        with blaming(self._path):
            tables = checked_tables(deepcopy(self._tables), self._path.parent, overrides, self._allow_code)
            meshes, code, settings = {}, {}, tables.setdefault("solve", {})
            for part in parts_with_files(tables):  # known by content, so that a moved folder is the same problem
                roots, part["file"] = self._mesh(part["file"])
                meshes[part["file"]] = roots
            for key in STRATEGIES:
                if ".py:" in settings.get(key, ""):
                    path, _, function = settings[key].rpartition(":")
                    code[key], settings[key] = self._code(path), f"{Path(path).name}:{function}"
        text = json.dumps(tables | {"title": None}, sort_keys=True).encode()
        return partial(_solve_tables, tables, meshes, code), _digest(text, *code.values())


class FunctionCases:
    """The cases of a function that takes the parameters as keywords and returns a `Result`."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function

    def job(self, parameters: Parameters) -> tuple[Job, str]:
        """Return a case's job. Only the function's name can serve as its fingerprint."""
        return partial(self._function, **parameters), getattr(self._function, "__name__", "function")


def _digest(*contents: bytes) -> str:
    # The letter keeps a spreadsheet from reading it as a number.
    return "p" + hashlib.sha256(b"\0".join(contents)).hexdigest()[:11]


def _mesh_and_digest(path: str) -> tuple[Roots | Start, str]:
    roots = read_mesh_file(path)
    corners = roots.points[roots.cells] if isinstance(roots, Start) else roots.corners
    names = [name.encode() + mask.tobytes() for name, mask in (*roots.boundaries.items(), *roots.regions.items())]
    return roots, _digest(corners.tobytes(), b"" if roots.bends is None else roots.bends.tobytes(), *names)


def _code(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"the strategy file {path} cannot be read: {error.strerror}. Check the path.") from None


def _solve_tables(tables: dict[str, Any], meshes: dict[str, Roots | Start], code: dict[str, bytes]) -> Result:
    settings = dict(tables["solve"])
    with tempfile.TemporaryDirectory() as folder:
        for key, content in code.items():
            os.mkdir(Path(folder, key))
            settings[key] = os.path.join(folder, key, settings[key])
            Path(settings[key].rpartition(":")[0]).write_bytes(content)
        return run(*built(tables, meshes.__getitem__), Settings.checked(**settings))


def failure(reason: str) -> Figures:
    """Return the figures of a case that has no result."""
    return {"status": "failed", "message": reason}


def work(job: Job) -> Figures:
    """Run a job on a worker. Whatever goes wrong becomes the case's reason."""
    notes = _notes.listen()
    try:
        result = job()
        if not isinstance(result, Result):
            raise InputError(f"the function returned a {type(result).__name__}. Return the result of hpadapt.solve.")
    except InputError as error:
        return failure(str(error))
    except (Exception, SystemExit) as error:
        return failure(f"{type(error).__name__}: {error}")
    missed = [] if result.status == "converged" else [result.message]
    return _figures(result) | {"message": "; ".join(missed + [note for note in notes if result.message not in note])}


def _figures(result: Result) -> Figures:
    sizes = int(result.unknowns), len(result.mesh), len(result.history), round(result.seconds, 3)
    bound = None if result.error_bound is None else float(result.error_bound)
    figures = dict(zip(FIGURES, (result.status, float(result.error_estimate), bound, *sizes), strict=True))
    if result.true_error is not None:
        figures["true_error"] = float(result.true_error)
    for k, value in enumerate(() if result.eigenvalues is None else result.eigenvalues, start=1):
        figures[f"eigenvalue_{k}"] = float(value)
    for name, value in result.quantities.items():
        figures[f"quantities.{name}" if name in (*figures, *_OWN_COLUMNS) else name] = float(value)
    return figures


class _Notes(threading.local):
    """Our warnings, by thread: `warnings.catch_warnings` would mix up the cases of a worker with several threads."""

    texts: dict[str, None] | None = None

    def listen(self) -> dict[str, None]:
        if getattr(warnings.showwarning, "func", None) != self._show:
            warnings.showwarning = partial(self._show, warnings.showwarning)
            for category in InputWarning, AccuracyWarning:
                warnings.simplefilter("always", category)
        self.texts = {}
        return self.texts

    def _show(self, otherwise: Callable[..., None], message: Warning | str, *place: Any, **more: Any) -> None:
        if self.texts is not None and isinstance(message, InputWarning | AccuracyWarning):
            self.texts[str(message)] = None
        else:
            otherwise(message, *place, **more)


_notes = _Notes()
