import signal

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import hpadapt as hp

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=12, database=None)
settings.load_profile("seeded")
# A background job ignores Ctrl-C, and the processes that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    hp.solve  # noqa: B018  (loads the libraries that are to be limited)
    with threadpool_limits(1):
        yield
