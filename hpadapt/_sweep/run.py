"""A sweep from its grid to its table."""

import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle

from hpadapt._checks import shown, whole
from hpadapt._errors import InputError
from hpadapt._result import Result
from hpadapt._sweep.cases import FileCases, FunctionCases, failure, work
from hpadapt._sweep.cluster import on_cluster
from hpadapt._sweep.grid import Parameters, grid
from hpadapt._sweep.local import Task, on_processes
from hpadapt._sweep.table import Row, Table
from hpadapt._threads import cores


def sweep(
    problem: str | os.PathLike[str] | Callable[..., Result],
    vary: Mapping[str, Iterable[Any]],
    output: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    allow_code: bool = False,
    on_row: Callable[[Row], None] | None = None,
) -> list[Row]:
    """Solve every combination of some values, and return a dict per case in the order of the grid.

    problem, vary
        A problem file and values for its keys, as in `{"define.k": [1, 2, 5]}`; or a function that returns the result
        of `solve`, and values for its parameters.
    output
        A CSV file that gains a row as each case ends. Cases that have a result in it are not solved again.
    workers, scheduler
        The number of local processes, by default one per core; or the address of a Dask scheduler.
    allow_code
        Whether the problem file may name a strategy in a Python file.
    on_row
        Called with each new row.

    A case that fails has the status "failed" and its reason as "message".
    """
    if not callable(problem) and not isinstance(problem, str | os.PathLike):
        raise InputError(
            f"a sweep needs the path of a problem file, or a function that builds and solves one case, not a "
            f"{type(problem).__name__}."
        )
    cases = FunctionCases(problem) if callable(problem) else FileCases(Path(problem), allow_code=allow_code)
    whole_sweep = Sweep(cases, vary, None if output is None else Path(output))
    whole_sweep.run(workers, scheduler, on_row or (lambda row: None))
    return whole_sweep.rows


class Sweep:
    """A grid of cases and their table. `pending` are the cases that had no result at the start."""

    def __init__(self, cases: FileCases | FunctionCases, vary: Mapping[str, Iterable[Any]], path: Path | None) -> None:
        self._cases, self.grid = cases, grid(vary)
        self._table = Table(path, list(vary))
        self._refuse_if_all_fail()
        if any(self._is_stale({key: row[key] for key in vary}, row["problem"]) for row in self._table.finished):
            raise InputError(
                f"{path} holds results of another problem, or of this one before it was changed. Choose another name "
                "for the table, or delete it to start again."
            )
        self.pending = [case for case in self.grid if (self._table.row(case) or failure(""))["status"] == "failed"]

    @property
    def rows(self) -> list[Row]:
        """The rows that there are, in the order of the grid."""
        return [row for row in map(self._table.row, self.grid) if row is not None]

    def run(self, workers: int | None, scheduler: str | None, on_row: Callable[[Row], None]) -> None:
        """Solve the pending cases."""
        if scheduler is not None and workers is not None:
            raise InputError("workers are local processes, and a scheduler brings its own. Leave one of them out.")
        if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
            raise InputError(f"scheduler must be an address such as 'tcp://HOST:8786', not {shown(scheduler)}.")
        count = min(cores() if workers is None else whole(workers, "workers", 1), len(self.pending))
        if not self.pending:
            return
        fingerprints: dict[int, str] = {}

        def record(number: int, answer: Row | str) -> None:
            figures = failure(answer) if isinstance(answer, str) else answer
            self._table.add(self.pending[number], figures | {"problem": fingerprints.pop(number, "")})
            on_row(self._table.row(self.pending[number]) or {})

        def tasks() -> Iterator[Task]:
            for number, parameters in enumerate(self.pending):
                try:
                    job, fingerprints[number] = self._cases.job(parameters)
                except InputError as error:
                    record(number, str(error))
                else:
                    yield number, _packed(job)

        with closing(on_cluster(tasks(), scheduler) if scheduler else on_processes(tasks(), count)) as answers:
            for number, answer in answers:
                record(number, answer)

    def _is_stale(self, parameters: Parameters, fingerprint: str) -> bool:
        try:
            return self._cases.job(parameters)[1] != fingerprint
        except InputError:
            return True

    def _refuse_if_all_fail(self) -> None:
        """A fault that all cases share, such as a misspelt key, is bad input and not a table of failures."""
        for parameters in self.grid:
            with suppress(InputError):
                self._cases.job(parameters)
                return
        self._cases.job(self.grid[0])


def _packed(job: Callable[[], Result]) -> bytes:
    try:
        return cloudpickle.dumps(partial(work, job))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"the function cannot be sent to a worker: {error}. Create what it uses inside the function."
        ) from None
