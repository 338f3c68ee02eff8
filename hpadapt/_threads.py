"""Keeping the linear algebra libraries on one thread where more would only get in each other's way."""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

_WORTH_THREADS = 100_000  # unknowns


def threads_for(unknowns: float) -> AbstractContextManager[Any]:
    """Return a context in which a problem of this size is best solved."""
    if unknowns >= _WORTH_THREADS or os.environ.get("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS")) == "1":
        return nullcontext()
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
