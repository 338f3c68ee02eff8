"""Keeping NumPy's and SciPy's linear algebra on one thread, since more only slow down its many small products.

The supernodal solver of the `fast` extra is left all cores. It runs on large systems alone, and gains from them.
"""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any


def one_thread() -> AbstractContextManager[Any]:
    """Return the context in which to solve."""
    if os.environ.get("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS")) == "1":
        return nullcontext()
    return _libraries().limit(limits=1)


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    return blas.select(filepath=[each["filepath"] for each in blas.info() if "cvxopt" not in each["filepath"]])
