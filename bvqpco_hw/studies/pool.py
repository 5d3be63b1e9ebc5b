"""Long-lived worker processes on this machine.

Unlike those of multiprocessing, they do not import the caller's script, and one's death costs
only the cell that it held.
"""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol

from bvqpco_hw.studies.cell import Order, Outcome, describe_failure

ATTEMPTS = 3
"""How many workers may die under one cell before it is recorded as failed."""
WORKERS_DIED = f"Its worker died {ATTEMPTS} times. The cell may need more memory than there is."

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# A worker that has loaded Ax and Qiskit holds about 1 GB.
_MOST_BY_DEFAULT = 8


class Pool(Protocol):
    """Somewhere to run cells."""

    capacity: int
    """How many cells to submit at a time."""

    def submit(self, order: Order) -> "Future[Outcome]":
        """Begin a cell."""

    def close(self) -> None:
        """Abandon the cells in flight."""


def _count_cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


class LocalPool:
    """One thread for each worker, which it starts when it is first needed."""

    def __init__(self, workers: int | None) -> None:
        self.capacity = workers or min(_count_cores(), _MOST_BY_DEFAULT)
        self._threads = ThreadPoolExecutor(self.capacity)
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, order: Order) -> "Future[Outcome]":
        """Begin a cell."""
        return self._threads.submit(self._run, f"{json.dumps(order)}\n".encode())

    def close(self) -> None:
        """End the workers."""
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            _release(worker)

    def _run(self, order: bytes) -> Outcome:
        thread = threading.get_ident()
        for _ in range(ATTEMPTS):
            with self._lock:
                if self._closed:
                    break
                worker = self._workers[thread] = self._workers.get(thread) or _start_worker()
            assert worker.stdin and worker.stdout
            with suppress(OSError, ValueError):
                worker.stdin.write(order)
                worker.stdin.flush()
                return dict(json.loads(worker.stdout.readline()))
            with self._lock:
                _release(self._workers.pop(thread))
        return describe_failure(WORKERS_DIED)


def _start_worker() -> "subprocess.Popen[bytes]":
    paths = os.pathsep.join(path or os.curdir for path in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "bvqpco_hw.studies.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **dict.fromkeys(_THREAD_VARIABLES, "1"), "PYTHONPATH": paths},
        # Ctrl-C then reaches the driver alone, which ends its workers.
        start_new_session=True,
    )


def _release(worker: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), worker:
        worker.kill()
