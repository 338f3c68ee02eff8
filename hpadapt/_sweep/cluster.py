"""The workers of a Dask cluster."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.metadata import version
from itertools import islice
from typing import Any

from hpadapt._errors import InputError, InputWarning
from hpadapt._sweep.local import Answers, Task

_CONNECT_SECONDS = 10


def on_cluster(tasks: Iterable[Task], address: str) -> Answers:
    """Yield each task's number and answer as it ends. Dask gives the task of a worker that dies to another."""
    with _unlogged(), _connected(address) as client:
        try:
            _check_workers(client, address)
            yield from _answers(client, iter(tasks))
        except (Exception, CancelledError) as error:
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(
                f"the connection to the scheduler at {address} is lost. Run the sweep again; it skips what is done."
            ) from None


@contextmanager
def _unlogged() -> Iterator[None]:
    """Keep Dask from printing tracebacks for a lost connection, which gets a message of our own."""
    logger = logging.getLogger("distributed.client")

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger.addFilter(plain)
    try:
        yield
    finally:
        logger.removeFilter(plain)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a sweep on a cluster needs Dask. Install it with: pip install 'hpadapt[cluster]'") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}: {error}. Give the address that `dask scheduler` prints, "
            "such as tcp://HOST:8786."
        ) from None


def _answers(client: Any, waiting: Iterator[Task]) -> Answers:
    from distributed import as_completed

    running, numbers = as_completed(loop=client.loop), dict[Any, int]()
    while True:
        # A short queue spares the scheduler a copy of the mesh per case, and grows as workers join.
        for number, payload in islice(waiting, max(0, 2 * _threads(client) + 4 - len(numbers))):
            future = client.submit(_caller(), payload, pure=False)
            numbers[future.key] = number
            running.add(future)
        if not numbers:
            return
        future = next(running)
        yield numbers.pop(future.key), _answer(future)


def _threads(client: Any) -> int:
    info = client.scheduler_info()
    return info.get("total_threads") or sum(worker["nthreads"] for worker in info.get("workers", {}).values())


def _caller() -> Any:
    """Return a function that travels by value, so that the scheduler needs no hpadapt."""

    def hpadapt_case(payload: bytes) -> Any:
        import pickle

        return pickle.loads(payload)()

    return hpadapt_case


def _answer(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return "every worker that tried this case died; the memory may have run out"
    except Exception as error:
        if future.status != "error":
            raise
        return f"{type(error).__name__}: {error}"


def _check_workers(client: Any, address: str) -> None:
    ours, theirs = version("hpadapt"), client.run(version, "hpadapt", on_error="return")
    if not theirs:
        warnings.warn(f"the scheduler at {address} has no worker yet; waiting for one.", InputWarning, stacklevel=2)
    for worker, found in theirs.items():
        if found != ours and isinstance(found, str | ImportError):
            has = f"hpadapt {found}" if isinstance(found, str) else "no hpadapt"
            raise InputError(f"the worker {worker} has {has}. Install hpadapt {ours} on every worker.")
