"""Progress on stderr: live on a terminal, and as plain lines elsewhere."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import count
from typing import Any

from hpadapt._cli.console import say
from hpadapt._io.summary import step_cells
from hpadapt._text import printable

OnStep = Callable[[Any], None]

_TIME_LINES = 25  # thousands of time steps get about this many lines


def progress(tol: float, end: float | None = None) -> AbstractContextManager[OnStep]:
    """Return a context that yields the function to call with each step's record. `end` is the last time."""
    return _live_table(tol, end) if _on_terminal() else _plain_lines(end)


def _on_terminal() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


class _Rows:
    """The cells of the steps that get a line, and of the latest one."""

    def __init__(self, end: float | None) -> None:
        self.kept: list[dict[str, str]] = []
        self.latest: dict[str, str] = {}
        self._end, self._steps, self._stage = end, count(1), -1

    def add(self, record: Any) -> bool:
        """Take a step, and tell whether it gets a line."""
        self.latest = step_cells(next(self._steps), record)
        if self._end is not None and record.time is not None:
            before, self._stage = self._stage, math.floor(_TIME_LINES * (record.time / self._end))
            if before == self._stage:
                return False
        self.kept.append(self.latest)
        return True


@contextmanager
def _plain_lines(end: float | None) -> Iterator[OnStep]:
    rows = _Rows(end)

    def on_step(record: Any) -> None:
        if rows.add(record):
            for cells in [list(rows.latest)] * (len(rows.kept) == 1) + [list(rows.latest.values())]:
                say("".join(cell.rjust(10) for cell in cells)[4:], err=True)

    yield on_step


@contextmanager
def _live_table(tol: float, end: float | None) -> Iterator[OnStep]:
    from rich import box
    from rich.console import Console, Group
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.table import Column, Table

    console, rows = Console(stderr=True), _Rows(end)
    aim = f"{tol:g}" if end is None else f"{tol:g} until t = {end:g}"
    spinner = Spinner("line", f"aiming for {aim}; Ctrl-C stops and keeps the result so far")

    def table(height: int) -> Table:
        result = Table(*(Column(name, justify="right") for name in rows.latest), box=box.SIMPLE_HEAD, show_edge=False)
        for row in [*(row for row in rows.kept if row is not rows.latest), rows.latest][-height:]:
            result.add_row(*row.values())
        return result

    def current() -> Any:
        return Group(table(max(1, console.height - 5)), spinner) if rows.latest else spinner

    def on_step(record: Any) -> None:
        rows.add(record)

    with Live(console=console, get_renderable=current, refresh_per_second=4, transient=True, redirect_stdout=False):
        yield on_step
    if rows.latest:
        console.print(table(len(rows.kept) + 1))


@contextmanager
def sweep_progress(done: int, total: int, keys: list[str]) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Yield the function to call with each new row. A terminal gets a bar, and a line only for a case in trouble."""
    numbers = count(done + 1)

    def line(row: dict[str, Any]) -> str:
        case = ", ".join(f"{key}={row[key]}" for key in keys)
        return f"[{next(numbers)}/{total}] {case}: " + ": ".join(filter(None, [row["status"], row["message"]]))

    if not _on_terminal():
        yield lambda row: say(line(row), err=True)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    parts = BarColumn(), MofNCompleteColumn(), "cases in", TimeElapsedColumn(), "with", TimeRemainingColumn(), "to go"
    with Progress(*parts, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, completed=done)

        def on_row(row: dict[str, Any]) -> None:
            text = line(row)
            if row["message"]:
                bar.console.out(printable(text), highlight=False)
            bar.advance(task)

        yield on_row
