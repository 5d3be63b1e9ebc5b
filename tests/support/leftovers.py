"""Undo what a test, a snippet or a library leaves behind, so that no other test sees it."""

import os
import sys
import uuid
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def state_restored():
    """Put back the environment, the working directory and the path, and close all figures."""
    environment, folder, path = dict(os.environ), os.getcwd(), list(sys.path)  # noqa: PTH109
    try:
        yield
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
        os.chdir(folder)
        sys.path[:] = path


@contextmanager
def processes_ended(patience=10):
    """Kill what was started inside and is still there; the list then has its command lines.

    Processes are known by a variable that they inherit, since an orphan is nobody's child.
    """
    mark, survivors = f"STARTED_IN_{uuid.uuid4().hex}", []
    os.environ[mark] = "1"
    try:
        yield survivors
    finally:
        del os.environ[mark]
        marked = [p for p in psutil.process_iter(["environ"]) if mark in (p.info["environ"] or ())]
        # Python's own tracker of shared resources lives as long as its process.
        marked = [p for p in marked if "resource_tracker" not in _command(p)]
        for process in psutil.wait_procs(marked, timeout=patience)[1]:
            if command := _command(process):
                survivors.append(command)
                with suppress(psutil.Error):
                    process.kill()


def _command(process):
    with suppress(psutil.Error):
        return " ".join(process.cmdline())
    return ""
