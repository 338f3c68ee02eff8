"""The progress of a run on stderr: a live table on a terminal, and a plain line per step elsewhere."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import count
from typing import Any

from hpadapt._cli.console import say

OnStep = Callable[[Any], None]

_HEADINGS = ("step", "elements", "unknowns", "estimate", "seconds")


def progress(tol: float) -> AbstractContextManager[OnStep]:
    """Return a context that yields the function to call with each step's record."""
    return _live_table(tol) if sys.stderr.isatty() and os.environ.get("TERM") != "dumb" else _plain_lines()


def _cells(step: int, record: Any) -> tuple[str, ...]:
    return (
        str(step),
        str(record.elements),
        str(record.unknowns),
        f"{record.error_estimate:.2e}",
        f"{record.seconds:.2f}",
    )


@contextmanager
def _plain_lines() -> Iterator[OnStep]:
    steps = count(1)

    def on_step(record: Any) -> None:
        step = next(steps)
        for row in [_HEADINGS] * (step == 1) + [_cells(step, record)]:
            say("".join(cell.rjust(10) for cell in row)[5:], err=True)

    yield on_step


@contextmanager
def _live_table(tol: float) -> Iterator[OnStep]:
    from rich import box
    from rich.console import Console, Group
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.table import Column, Table

    console, rows = Console(stderr=True), list[tuple[str, ...]]()
    spinner = Spinner("line", f"aiming for {tol:g}; Ctrl-C stops and keeps the result so far")

    def table(shown: list[tuple[str, ...]]) -> Table:
        result = Table(*(Column(name, justify="right") for name in _HEADINGS), box=box.SIMPLE_HEAD, show_edge=False)
        for row in shown:
            result.add_row(*row)
        return result

    def current() -> Any:
        return Group(table(rows[-max(1, console.height - 5) :]), spinner) if rows else spinner

    with Live(console=console, get_renderable=current, refresh_per_second=4, transient=True, redirect_stdout=False):
        yield lambda record: rows.append(_cells(len(rows) + 1, record))
    if rows:
        console.print(table(rows))
