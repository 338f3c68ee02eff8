"""Writing a file so that a failure leaves the old one, or none, and never half of a new one."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpadapt._errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix in the same folder, which replaces `path` if all goes well."""
    with _temporary(Path(path)) as (temporary, target):
        yield temporary
        with suppress(OSError):  # there may be no old file, or no modes on this file system
            shutil.copymode(target, temporary)
        temporary.replace(target)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the InputError that `replacing(path)` would raise after a long run."""
    with _temporary(Path(path)):
        pass


@contextmanager
def _temporary(path: Path) -> Iterator[tuple[Path, Path]]:
    """Yield a new empty file and the file that it is to replace, which is the target of a symbolic link."""
    if "\0" in str(path):
        raise InputError(f"Cannot write {str(path)!r}: the name holds a null character. Choose another name.")
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".hpadapt-{uuid.uuid4().hex[:12]}{path.suffix}"
    try:
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            kind = "read-only" if target.is_file() else "a folder" if target.is_dir() else "no regular file"
            raise InputError(f"Cannot write {path}: it is {kind}. Choose another name.")
        temporary.touch(exist_ok=False)
        yield temporary, target
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
