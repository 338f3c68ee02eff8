"""What `hpadapt solve` prints when a run ends, for people and as JSON."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpadapt._cli.console import columns


def as_json(result: Any) -> str:
    """Return one strict JSON object; a figure that is not finite is null."""
    report = {
        "status": result.status,
        "message": result.message,
        "error_estimate": _figure(result.error_estimate),
        "error_bound": _figure(result.error_bound),
        "unknowns": int(result.unknowns),
        "elements": len(result.mesh),
        "steps": len(result.history),
        "seconds": _figure(result.seconds),
        "quantities": {name: _figure(value) for name, value in (result.quantities or {}).items()},
        "history": [
            {
                "unknowns": int(record.unknowns),
                "elements": int(record.elements),
                "error_estimate": _figure(record.error_estimate),
                "seconds": _figure(record.seconds),
            }
            for record in result.history
        ],
    }
    if result.eigenvalues is not None:
        report["eigenvalues"] = [_figure(value) for value in result.eigenvalues]
    if result.true_error is not None:
        report["true_error"] = _figure(result.true_error)
    return json.dumps(report, allow_nan=False)


def _figure(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def as_text(result: Any, title: str, tol: float, goal: str | None, written: Sequence[Path]) -> str:
    """Return the summary for people."""
    measure = f"in {goal}" if goal else "in each eigenvalue" if result.eigenvalues is not None else "in the energy norm"
    rows = [("tolerance", f"{tol:g}, relative, {measure}")]
    if result.error_bound is None:
        rows.append(("error estimate", f"{result.error_estimate:.2e} (an estimate, not a guaranteed bound)"))
    else:
        rows.append(("error estimate", f"{result.error_estimate:.2e}"))
        rows.append(("error bound", f"{result.error_bound:.2e} (guaranteed)"))
    if result.true_error is not None:
        rows.append(("true error", f"{result.true_error:.2e}"))
    rows.append(("unknowns", f"{result.unknowns} in {len(result.mesh)} elements"))
    rows.append(("steps", f"{len(result.history)} in {result.seconds:.2f} s"))
    rows += [("wrote", str(path)) for path in written]
    lines = [title, f"{result.status}: {result.message}" if result.message else result.status, columns(rows)]
    modes = {} if result.eigenvalues is None else dict(enumerate(result.eigenvalues, start=1))
    for heading, values in (("eigenvalues", modes), ("quantities", result.quantities)):
        if values:
            lines += [heading, columns([(str(name), f"{value:.12g}") for name, value in values.items()])]
    return "\n".join(line for line in lines if line)
