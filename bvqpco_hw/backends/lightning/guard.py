"""Calling a plugin's device, which may be anything, as the free simulator that it was taken for."""

import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from bvqpco_hw.backends.lightning.profile import why_not_remote
from bvqpco_hw.errors import BvqpcoError, InputError

_thread = threading.local()


class _Connecting(BaseException):
    """Not an Exception, which a plugin might catch in order to try again."""


@contextmanager
def calling_plugin(device: str, seed: int) -> Iterator[None]:
    """Stop a device before it connects to a service, and give its failures as one message.

    Older plugins draw from NumPy's global generator, so that is seeded, and then put back.
    """
    _watch_sockets()
    generator, _thread.offline = np.random.get_state(), True
    np.random.seed(seed)
    try:
        yield
    except _Connecting:
        raise InputError(why_not_remote(device)) from None
    except BvqpcoError:
        raise
    except Exception as failure:
        said = " ".join(str(failure).split())[:300].rstrip(".") or type(failure).__name__
        raise InputError(
            f"The PennyLane device '{device}' failed: {said}. Check its options, or choose a "
            "device that runs circuits of qubits, such as default.qubit."
        ) from None
    finally:
        _thread.offline = False
        np.random.set_state(generator)


@cache
def _watch_sockets() -> None:
    def watch(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("socket.getaddrinfo", "socket.connect") and getattr(_thread, "offline", False):
            # Loopback counts too, since a proxy may listen there.
            family = arguments[0].family if event == "socket.connect" else socket.AF_INET
            if family in (socket.AF_INET, socket.AF_INET6):
                raise _Connecting

    sys.addaudithook(watch)
