"""Worker processes on this machine.

They are fresh interpreters that never import the user's script, so it needs no `__main__` guard. A worker that dies
costs its own case and no other, which a `multiprocessing` pool cannot offer.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from typing import Any

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

# A pickled function without arguments. What comes back is its value, or the reason why there is none, as text.
Task = tuple[int, bytes]
Answers = Generator[tuple[int, Any], None, None]


def on_processes(tasks: Iterable[Task], count: int) -> Answers:
    """Yield each task's number and answer as it ends. Closing the generator ends the workers at once."""
    workers, waiting = [_Worker() for _ in range(count)], iter(tasks)
    idle, busy = workers.copy(), dict[Future[Any], tuple[int, _Worker]]()
    with ThreadPoolExecutor(count) as threads:
        try:
            while True:
                for number, payload in islice(waiting, len(idle)):
                    worker = idle.pop()
                    worker.start()
                    busy[threads.submit(worker.ask, payload)] = number, worker
                if not busy:
                    return
                for future in wait(busy, 1, FIRST_COMPLETED).done:  # on Windows, only a timed wait feels Ctrl-C
                    number, worker = busy.pop(future)
                    idle.append(worker)
                    yield number, future.result()
        finally:
            for worker in workers:
                worker.stop()


class _Worker:
    """A process that answers one task at a time."""

    _process: "subprocess.Popen[bytes] | None" = None

    def start(self) -> None:
        if self._process is None or self._process.poll() is not None:
            self.stop()
            path = os.pathsep.join(map(os.path.abspath, sys.path))
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(_THREAD_SETTINGS, "1") | {"PYTHONPATH": path},
                start_new_session=True,  # Ctrl-C would pass for a case that reached a limit
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    def ask(self, payload: bytes) -> Any:
        process = self._process
        assert process and process.stdin and process.stdout
        try:
            pickle.dump(payload, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return f"the worker process died with status {process.wait()}; the memory may have run out"

    def stop(self) -> None:
        if self._process is not None:
            with suppress(OSError), self._process:
                self._process.kill()


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # what a user's code prints must not end up among the answers
    with suppress(EOFError, BrokenPipeError):
        while True:
            payload = pickle.load(sys.stdin.buffer)
            try:
                answer = pickle.loads(payload)()
            except Exception as error:
                answer = f"{type(error).__name__}: {error}"
            answers.write(pickle.dumps(answer))


if __name__ == "__main__":
    _serve()
