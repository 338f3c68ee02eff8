import threading

import numpy as np
import pytest
from support import corner, l_shape, manufactured, once, square

import hpadapt as hp
from hpadapt import _threads


@pytest.fixture
def pools(monkeypatch):
    """Offer two threads, and list the pools that are started."""
    started, pool = [], _threads.ThreadPoolExecutor
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(_threads, "cores", lambda: 2)
    monkeypatch.setattr(_threads, "ThreadPoolExecutor", lambda count: started.append(count) or pool(count))
    return started


@pytest.mark.parametrize(("diffusion", "cells", "degree"), [(1, 80, 5), ("1 + x*y", 30, 7)])
def test_threads_change_no_digit_of_a_large_run(diffusion, cells, degree, pools, monkeypatch):
    problem = manufactured("sin(30*x)*exp(y)", diffusion=diffusion)
    shared = hp.solve(problem, square(cells), degree=degree, tol=1e-3)
    assert pools
    pools.clear()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone = hp.solve(problem, square(cells), degree=degree, tol=1e-3)

    assert not pools
    assert np.array_equal(shared.solution._field.coefficients, alone.solution._field.coefficients)
    assert shared.true_error <= shared.error_bound == alone.error_bound <= 2 * shared.true_error


def test_a_small_run_starts_no_thread(pools):
    assert hp.solve(corner(), l_shape(), tol=1e-8).status == "converged"
    assert not pools


def test_a_python_function_is_called_on_the_callers_thread_alone(pools):
    callers = set()

    def diffusion(x, y):
        callers.add(threading.current_thread())
        return 1 + x * y

    once(hp.Problem(diffusion, source=1, boundary=[hp.Dirichlet(0)]), square(48), degree=4)

    assert pools
    assert callers == {threading.current_thread()}


def test_threads_keep_the_order_the_error_state_and_the_first_fault(pools):
    def fail(k):
        if k > 4:
            raise hp.InputError(f"batch {k}")

    with np.errstate(divide="ignore"):
        assert _threads.in_parallel(np.log, np.arange(9.0)) == [-np.inf, *np.log(np.arange(1.0, 9))]
    with pytest.raises(hp.InputError, match="batch 5"):
        _threads.in_parallel(fail, range(9))
    assert pools == [2, 2]
