"""Sharing the cores. Threads take whole batches of a large mesh; in BLAS they would only slow its small products."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from hpadapt._arrays import chunks

_T = TypeVar("_T")
_R = TypeVar("_R")
_BATCHES_EACH = 2  # a thread with fewer would cost more than it saves
_MOST_THREADS = 4  # more would wait for the interpreter


def batches_of(count: int, entries_each: int) -> Iterator[slice]:
    """Cut `count` items into slices that are large enough for threads not to spend their time in taking turns."""
    return chunks(count, entries_each, 1 << 18)


def cores() -> int:
    """Return how many processors this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """Return how many threads a run may use. `OMP_NUM_THREADS` limits them."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores(), _MOST_THREADS, int(limit) if limit.isdecimal() else _MOST_THREADS), 1)


def in_parallel(function: Callable[[_T], _R], batches: Iterable[_T], wanted: bool = True) -> list[_R]:
    """Return the function's value for each batch. It runs on threads if they are `wanted` and the batches are many."""
    batches = list(batches)
    if not wanted or len(batches) < 2 * _BATCHES_EACH or (count := min(threads(), len(batches) // _BATCHES_EACH)) == 1:
        return [function(batch) for batch in batches]
    contexts = [copy_context() for _ in batches]  # they hold NumPy's error state
    with serial_blas(), ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda context, batch: context.run(function, batch), contexts, batches))


def streamed(function: Callable[[_T], _R], batches: Iterable[_T], wanted: bool) -> Iterator[tuple[_T, _R]]:
    """Yield each batch with its value as `in_parallel` finds it, and hold only a few at a time."""
    batches, count = iter(batches), threads() if wanted else 1
    while some := list(islice(batches, 1 if count == 1 else 4 * _BATCHES_EACH * count)):
        yield from zip(some, in_parallel(function, some), strict=True)


def serial_blas() -> AbstractContextManager[Any]:
    """Return the context in which to solve."""
    if os.environ.get("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS")) == "1":
        return nullcontext()
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
