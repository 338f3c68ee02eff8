"""Decoding mesh files, and keeping meshio quiet."""

import codecs
import io
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any


def content(path: Path) -> bytes:
    """Return a file's bytes. Text with a byte-order mark comes back as plain UTF-8."""
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16").encode()
    return raw.removeprefix(codecs.BOM_UTF8)


def decoded(raw: bytes) -> str:
    """Return text that is UTF-8, or else in the Western Windows code page. Only names can tell them apart."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def read_copy(reader: Callable[[str], Any], raw: bytes, name: str) -> Any:
    """Read mended content with one of meshio's readers, which need a real file."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, name)
        copy.write_bytes(raw)
        return reader(str(copy))


class _Finite:
    """Mixed into a file, this stops those of meshio's readers that would wait for ever at its end."""

    _misses = 0

    def _counted(self, data: Any) -> Any:
        self._misses = 0 if data else self._misses + 1
        if self._misses > 100:
            raise EOFError("it ends too early")
        return data

    def read(self, *size: Any) -> Any:
        return self._counted(super().read(*size))  # type: ignore[misc]

    def readline(self, *size: Any) -> Any:
        return self._counted(super().readline(*size))  # type: ignore[misc]


class _FiniteBytes(_Finite, io.BufferedReader):
    pass


class _FiniteText(_Finite, io.TextIOWrapper):
    pass


def read_guarded(reader: Callable[[Any], Any], binary: bool, path: str) -> Any:
    """Read with one of meshio's readers that take an open file."""
    with open(path, "rb", buffering=0) as raw:
        return reader(_FiniteBytes(raw) if binary else _FiniteText(io.BufferedReader(raw), "utf-8", "replace"))


@contextmanager
def quietly() -> Iterator[None]:
    """Swallow what meshio prints and warns."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
