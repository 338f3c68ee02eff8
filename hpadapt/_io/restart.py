"""Restart files: a result as plain arrays and a JSON header, in a NumPy archive. `docs/restart.md` defines them.

Every later release has to read this version. A change that older readers would misread needs a new `VERSION`.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hpadapt._arrays import frozen
from hpadapt._errors import InputError
from hpadapt._io.atomic import replacing
from hpadapt._io.restart_mesh import Arrays, layout_from, mesh_arrays, shaped
from hpadapt._io.restart_passes import passes_arrays, passes_from
from hpadapt._io.restart_solution import solution_arrays, solutions_from
from hpadapt._mesh.mesh import Mesh
from hpadapt._solvers.method import Record

VERSION = 1

_FIGURES = {"status": str, "message": str, "error_estimate": float, "unknowns": int, "seconds": float}
_OPTIONAL = ("error_bound", "true_error", "time")
_HISTORY = ("unknowns", "elements", "error_estimate", "seconds", "time")
_DAMAGE = (ArithmeticError, AttributeError, EOFError, LookupError, MemoryError, RuntimeError, TypeError, ValueError)


def write_restart(result: Any, path: Path) -> None:
    """Store a `Result`."""
    header, arrays = mesh_arrays(result.mesh._layout)
    header |= {key: kind(getattr(result, key)) for key, kind in _FIGURES.items()}
    header |= {key: _optional(getattr(result, key)) for key in _OPTIONAL}
    run = result._run
    header |= {"quantities": result.quantities, "problem": run.tables, "tol": run.tol, "goal": run.goal}
    arrays |= solution_arrays(result) | {"indicators": run.frame.indicators, "spectra": run.spectra}
    arrays["history"] = np.array([[getattr(record, key) for key in _HISTORY] for record in result.history], dtype=float)
    if result.eigenvalues is not None:
        arrays["eigenvalues"] = result.eigenvalues
    if run.passes:
        header["passes"], more = passes_arrays(run.passes)
        arrays |= more
    with replacing(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, hpadapt_version=VERSION, header=np.bytes_(json.dumps(header, default=float)), **arrays)


def _optional(value: Any) -> float | None:
    return None if value is None else float(value)


def read_restart(path: str | PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the attributes of the stored `Result`, and those of its `Details`."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"a result is loaded from a path, not from a {type(path).__name__}. Give a file's name.")
    try:
        return _restored(_arrays(path))
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except (*_DAMAGE, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is truncated or damaged ({type(error).__name__}: {str(error)[:100]}). Copy it again, or solve "
            "from the start."
        ) from None


def _arrays(path: str | PathLike[str]) -> Arrays:
    foreign = InputError("is not a restart file of hpadapt. Name an .npz file that `--output` or `Result.write` wrote.")
    try:
        stream = open(path, "rb")  # noqa: SIM115 (only a failure to open gets this message)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}. Check the path.") from None
    with stream:
        if not b"PK".startswith(stream.read(2)):
            raise foreign
        stream.seek(0)
        with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            if "hpadapt_version" not in archive:
                raise foreign
            if (version := int(shaped(archive, "hpadapt_version", int))) > VERSION:
                raise InputError(
                    f"has format version {version}, and this release reads up to {VERSION}. Install a newer hpadapt."
                )
            return dict(archive)


def _restored(arrays: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    header = json.loads(shaped(arrays, "header", bytes).item())
    result: dict[str, Any] = {key: kind(header[key]) for key, kind in _FIGURES.items()}
    result |= {key: _optional(header[key]) for key in _OPTIONAL}
    layout, tables = layout_from(header, arrays), dict(header["problem"])
    solutions = solutions_from(arrays, layout, tables, result["time"])
    result |= {
        "mesh": Mesh(layout, solutions[0]._field.degrees),
        "solution": solutions[0],
        "contact": solutions[0].contact,
        "quantities": {name: float(value) for name, value in header["quantities"].items()},
        "history": [_record(*row) for row in shaped(arrays, "history", float, None, len(_HISTORY)).tolist()],
    }
    if "eigenvalues" in arrays:
        result |= {"eigenvalues": frozen(shaped(arrays, "eigenvalues", float, None)), "modes": tuple(solutions)}
    frame = solutions[0]._frame(shaped(arrays, "indicators", float, len(layout)))
    spectra = shaped(arrays, "spectra", float, len(layout), layout.dimension, None)
    frames = [(result["time"] or 0, frame)]
    return result, {
        "tables": tables,
        "tol": float(header["tol"]),
        "goal": header["goal"],
        "frames": frames,
        "spectra": spectra,
        "passes": passes_from(header["passes"], arrays, layout.roots) if "passes" in header else None,
    }


def _record(unknowns: float, elements: float, estimate: float, seconds: float, time: float) -> Record:
    return Record(int(unknowns), int(elements), estimate, seconds, None if np.isnan(time) else time)
