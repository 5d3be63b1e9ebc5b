"""Cells on a Ray cluster. Orders and outcomes travel by value, so no file system is shared."""

import logging
import signal
import socket
import threading
from concurrent.futures import Future
from typing import Any
from urllib.parse import urlsplit

from bvqpco_hw._version import __version__
from bvqpco_hw.errors import BvqpcoError, InputError, missing_extra
from bvqpco_hw.studies.cell import Order, Outcome, describe_failure, run_cell
from bvqpco_hw.studies.pool import ATTEMPTS, WORKERS_DIED

# Enough waiting tasks for an autoscaler to see the demand.
_MOST_IN_FLIGHT = 1000
_CONNECT_SECONDS = 10


class RayPool:
    """A connection to a running cluster. Each cell takes one CPU."""

    def __init__(self, address: str, workers: int | None) -> None:
        try:
            import ray
        except ImportError:
            raise missing_extra("--cluster", "cluster") from None
        if ray.is_initialized():
            raise InputError("This process is already connected to Ray. Call ray.shutdown() first.")
        if address != "auto":
            _check_reachable(address)
        on_terminate = signal.getsignal(signal.SIGTERM)
        try:
            ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
        except Exception as error:
            ray.shutdown()
            raise BvqpcoError(f"Cannot join the Ray cluster at {address}: {error}") from None
        # Ray puts in its own handler, which would leave no record of why the study stopped.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)
        self.capacity = workers or _MOST_IN_FLIGHT
        self._ray = ray
        self._task = ray.remote(num_cpus=1, max_retries=ATTEMPTS - 1)(_run_on_node)

    def submit(self, order: Order) -> "Future[Outcome]":
        """Begin a cell."""
        outcome: Future[Outcome] = Future()
        sent = self._task.remote(order, __version__).future()
        sent.add_done_callback(lambda ended: outcome.set_result(self._read(ended)))
        return outcome

    def close(self) -> None:
        """Leave the cluster, which ends this study's tasks."""
        self._ray.shutdown()

    def _read(self, ended: "Future[Any]") -> Outcome:
        error = ended.exception()
        if error is None:
            return dict(ended.result())
        if isinstance(error, self._ray.exceptions.WorkerCrashedError):
            return describe_failure(WORKERS_DIED)
        cause = str(error).strip().rpartition("\n")[2]
        return describe_failure(
            f"Ray could not run it ({type(error).__name__}: {cause}). "
            "Check that every node is up and has bvqpco-hw installed."
        )


def _check_reachable(address: str) -> None:
    """Ray tries a wrong address for minutes before it gives up."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not (host and port):
        raise InputError(f"--cluster takes HOST:PORT or auto, but got '{address}'.")
    try:
        socket.create_connection((host, port), _CONNECT_SECONDS).close()
    except OSError as error:
        raise InputError(
            f"No Ray cluster answers at {address} ({error.strerror or error}). "
            "Check the address, or start one with 'ray start --head'."
        ) from None


def _run_on_node(order: Order, release: str) -> Outcome:
    import ray

    if release != __version__:
        return describe_failure(f"A node has bvqpco-hw {__version__}. Install {release} on it.")
    return run_cell(order, f"node {ray.get_runtime_context().get_node_id()}")
