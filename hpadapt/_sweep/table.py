"""The table of a sweep: a CSV file that gains a row as each case ends, and that a rerun reads back."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpadapt._checks import listed
from hpadapt._errors import InputError
from hpadapt._io.atomic import check_writable, replacing
from hpadapt._sweep.cases import FIGURES
from hpadapt._sweep.grid import Parameters, as_text, identity

Row = dict[str, Any]

_LAST = ("message", "problem")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


class Table:
    """The rows of a sweep by their parameters. With a path, the file holds each row as soon as it is added."""

    def __init__(self, path: Path | None, keys: Sequence[str]) -> None:
        self._path, self._keys = path, list(keys)
        self._columns = [*keys, *FIGURES, *_LAST]
        self._rows: dict[tuple[str, ...], dict[str, str]] = {}
        self._in_step = False  # whether the file holds just these rows and columns, so that one more can be appended
        if taken := set(keys) & {*FIGURES, *_LAST}:
            raise InputError(
                f"vary: {listed(taken)} is a column of the table already. Give the parameter another name."
            )
        if path is not None:
            if path.suffix.lower() != ".csv":
                raise InputError(f"a sweep writes a CSV table, not {path.name}. Use the extension .csv.")
            check_writable(path)
            if path.is_file() and path.stat().st_size:
                self._read(path)

    @property
    def finished(self) -> list[dict[str, str]]:
        """The rows of the cases that have a result, as text."""
        return [row for row in self._rows.values() if row["status"] != "failed"]

    def row(self, parameters: Parameters) -> Row | None:
        """Return a case's row, with numbers as numbers and None for an empty cell."""
        cells = self._rows.get(self._key(parameters))
        if cells is None:
            return None
        row = {name: _parsed(cells.get(name, "")) for name in self._columns}
        return row | {name: cells.get(name, "") for name in _LAST} | parameters

    def add(self, parameters: Parameters, figures: Row) -> None:
        """Add a case's row, in place of an older one."""
        cells = {f"quantities.{name}" if name in parameters else name: value for name, value in figures.items()}
        cells = {name: "" if value is None else " ".join(str(value).split()) for name, value in cells.items()}
        cells |= {key: as_text(value) for key, value in parameters.items()}
        new = [name for name in cells if name not in self._columns]
        self._columns[-len(_LAST) : -len(_LAST)] = new
        appendable = self._rows.pop(self._key(parameters), None) is None and self._in_step and not new
        self._rows[self._key(parameters)], self._in_step = cells, False
        if self._path is not None:
            self._save(self._path, cells if appendable else None)
            self._in_step = True

    def _key(self, parameters: Parameters) -> tuple[str, ...]:
        return tuple(identity(parameters[key]) for key in self._keys)

    def _save(self, path: Path, only: dict[str, str] | None) -> None:
        if only is None:
            header = dict(zip(self._columns, self._columns, strict=True))
            with replacing(path) as temporary:
                temporary.write_bytes(self._lines([header, *self._rows.values()]))
            return
        try:
            with path.open("ab") as stream:
                stream.write(self._lines([only]))
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Mend that, and run the sweep again.") from None

    def _lines(self, rows: Sequence[dict[str, str]]) -> bytes:
        text = io.StringIO()
        csv.writer(text).writerows([_guarded(row.get(name, "")) for name in self._columns] for row in rows)
        return text.getvalue().encode("utf-8", "backslashreplace")

    def _read(self, path: Path) -> None:
        try:
            text = path.read_bytes().decode("utf-8-sig", "replace")
            header, *lines = ([cell.removeprefix("'") for cell in line] for line in csv.reader(io.StringIO(text, "")))
        except (OSError, ValueError, csv.Error):
            header, lines = [], []
        if not {*FIGURES, *_LAST} <= set(header):
            raise InputError(f"{path} exists and is not the table of a sweep. Choose another name, or delete it.")
        if set(varied := header[: header.index("status")]) != set(self._keys):
            raise InputError(
                f"{path} holds a sweep over {listed(varied)}, not {listed(self._keys)}. Choose another name, or "
                "delete it."
            )
        self._columns = [name for name in header if name not in _LAST] + list(_LAST)
        if not text.endswith(("\n", "\r")):  # a row that was being written when the sweep was killed
            lines = lines[:-1]
        for line in lines:
            if len(line) == len(header):
                row = dict(zip(header, line, strict=True))
                self._rows[self._key(row)] = row


def _guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text) else text


def _parsed(text: str) -> Any:
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            pass
    return text or None
