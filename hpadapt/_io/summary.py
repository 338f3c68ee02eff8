"""The figures of a result, for people and as JSON."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpadapt._text import columns

Row = tuple[str, str]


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
        "quantities": {name: _figure(value) for name, value in result.quantities.items()},
        "history": [
            {
                "unknowns": int(record.unknowns),
                "elements": int(record.elements),
                "error_estimate": _figure(record.error_estimate),
                "seconds": _figure(record.seconds),
            }
            | ({} if record.time is None else {"time": _figure(record.time)})
            for record in result.history
        ],
    }
    if result.eigenvalues is not None:
        report["eigenvalues"] = [_figure(value) for value in result.eigenvalues]
    if result.time is not None:
        report["time"] = _figure(result.time)
    if result.true_error is not None:
        report["true_error"] = _figure(result.true_error)
    return json.dumps(report, allow_nan=False)


def _figure(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def figures(result: Any) -> list[Row]:
    """Return the accuracy and the cost."""
    goal = result._run.goal
    measure = f"in {goal}" if goal else "in each eigenvalue" if result.eigenvalues is not None else "in the energy norm"
    rows: list[Row] = [] if result.time is None else [("time", f"{result.time:.12g}")]
    rows.append(("tolerance", f"{result._run.tol:g}, relative, {measure}"))
    if result.error_bound is None:
        rows.append(("error estimate", f"{result.error_estimate:.2e} (an estimate, not a guaranteed bound)"))
    else:
        rows.append(("error estimate", f"{result.error_estimate:.2e}"))
        rows.append(("error bound", f"{result.error_bound:.2e} (guaranteed)"))
    if result.true_error is not None:
        rows.append(("true error", f"{result.true_error:.2e}"))
    rows.append(("unknowns", f"{result.unknowns} in {len(result.mesh)} elements"))
    return [*rows, ("steps", f"{len(result.history)} in {result.seconds:.2f} s")]


def values(result: Any) -> dict[str, list[Row]]:
    """Return the eigenvalues and the quantities, if there are any."""
    modes = {} if result.eigenvalues is None else dict(enumerate(result.eigenvalues, start=1))
    tables = {"eigenvalues": modes, "quantities": result.quantities}
    return {
        key: [(str(name), f"{value:.12g}") for name, value in table.items()] for key, table in tables.items() if table
    }


def step_cells(step: int, record: Any) -> dict[str, str]:
    """Return a line of the history by its headings."""
    return {
        "step": str(step),
        **({} if record.time is None else {"time": f"{record.time:.4g}"}),
        "elements": str(record.elements),
        "unknowns": str(record.unknowns),
        "estimate": f"{record.error_estimate:.2e}",
        "seconds": f"{record.seconds:.2f}",
    }


def as_text(result: Any, written: Sequence[Path]) -> str:
    """Return the summary for people."""
    status = f"{result.status}: {result.message}" if result.message else result.status
    lines = [result._run.title, status, columns(figures(result) + [("wrote", str(path)) for path in written])]
    for heading, rows in values(result).items():
        lines += [heading, columns(rows)]
    return "\n".join(line for line in lines if line)
