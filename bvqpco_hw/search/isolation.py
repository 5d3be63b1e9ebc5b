"""Keep torch and Ax repeatable and quiet, and leave the caller's process as it was."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch
from botorch.acquisition.multi_objective import logei
from threadpoolctl import ThreadpoolController

# Finding the pools takes a tenth as long as a fit.
_thread_pools = cache(ThreadpoolController)


@contextmanager
def _without_compiler() -> Iterator[None]:
    """Keep BoTorch from compiling its C++ kernel for the hypervolume when first used.

    That takes a minute, and a process that is killed meanwhile leaves a lock in the user's cache
    on which every later one waits for ever.
    """
    attempted, logei._load_attempted = logei._load_attempted, True
    try:
        yield
    finally:
        logei._load_attempted = attempted


@contextmanager
def isolated() -> Iterator[None]:
    """Run torch on one thread with its own random state, without warnings or a log."""
    threads, disabled = torch.get_num_threads(), logging.root.manager.disable
    torch.set_num_threads(1)
    logging.disable(max(logging.WARNING, disabled))
    try:
        with (
            _thread_pools().limit(limits=1),
            torch.random.fork_rng(devices=[]),
            warnings.catch_warnings(action="ignore"),
            _without_compiler(),
        ):
            torch.manual_seed(0)
            yield
    finally:
        logging.disable(disabled)
        torch.set_num_threads(threads)
