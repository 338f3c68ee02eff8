"""How a command meets the terminal: errors and warnings as plain lines, and the exit codes."""

import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from hpadapt._errors import InputError
from hpadapt._text import printable

CONVERGED, NOT_REACHED, BAD_INPUT, INTERNAL_FAULT = range(4)


def say(text: str, *, err: bool = False) -> None:
    """Print text that may quote a file, so that it can neither steer the terminal nor fail to encode."""
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@contextmanager
def reporting() -> Iterator[None]:
    """Print each warning once, and turn an exception into its message and exit code."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            say(f"Error: {error}", err=True)
            raise click.exceptions.Exit(BAD_INPUT) from None
        except MemoryError:
            say("Error: out of memory. Ask for a looser tolerance, or lower solve.max_unknowns.", err=True)
            raise click.exceptions.Exit(NOT_REACHED) from None
        except BrokenPipeError:
            raise
        except Exception:
            # Python's own exit code, 1, would pass for a run that only missed its tolerance.
            say(f"{traceback.format_exc()}hpadapt failed unexpectedly; please report the lines above.", err=True)
            raise click.exceptions.Exit(INTERNAL_FAULT) from None
