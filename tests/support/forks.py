"""Real processes without the seconds that the libraries take to import.

A server imports the libraries once, and forks for each command. The child imports the package
itself afresh, and has its own signals, locks and files. Tests of what a command imports, or of the
installed script, must start Python themselves.
"""

import atexit
import gc
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import traceback
from functools import cache
from importlib import import_module
from pathlib import Path


class Forked:
    """`python -m MODULE ...` or `python -c CODE ...`, one at a time, with `libraries` loaded."""

    def __init__(self, *words, libraries=()):
        self._words, self._server = list(map(str, words)), _start_server()
        self._outputs = [tempfile.NamedTemporaryFile("r") for _ in range(2)]  # noqa: SIM115
        order = {"words": self._words, "libraries": list(libraries), "folder": str(Path.cwd())}
        order |= {"environment": dict(os.environ), "outputs": [f.name for f in self._outputs]}
        print(json.dumps(order), file=self._server.stdin, flush=True)
        self.pid = int(self._server.stdout.readline())

    def kill(self):
        os.kill(self.pid, signal.SIGKILL)

    def wait(self):
        status = int(self._server.stdout.readline())
        with self._outputs[0] as output, self._outputs[1] as errors:
            return subprocess.CompletedProcess(self._words, status, output.read(), errors.read())


@cache
def _start_server():
    # It outlives the file that first needs it, so it lacks the mark of that file's processes.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("STARTED_IN_")}
    environment["PYTHONPATH"] = str(Path(__file__).with_name("site"))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    server = subprocess.Popen([sys.executable, "-P", __file__], env=environment, **pipes)
    atexit.register(server.communicate)
    return server


def _serve():
    for order in map(json.loads, sys.stdin):
        for library in order["libraries"]:
            import_module(library)
        gc.freeze()
        if not (pid := os.fork()):
            os._exit(_run(order))
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
    os._exit(0)


def _run(order):
    for number, path in enumerate([os.devnull, *order["outputs"]]):
        os.dup2(os.open(path, os.O_RDWR), number)
    os.chdir(order["folder"])
    os.environ.clear()
    os.environ.update(order["environment"])
    flag, target, *arguments = order["words"]
    sys.argv = [flag, *arguments]
    try:
        sys.path[:0] = os.environ["PYTHONPATH"].split(os.pathsep)
        del sys.modules["sitecustomize"]
        import_module("sitecustomize")
        if flag == "-m":
            runpy.run_module(target, run_name="__main__", alter_sys=True)
        else:
            exec(target, {"__name__": "__main__"})
    except SystemExit as end:
        return end.code or 0
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
    return 0


if __name__ == "__main__":
    _serve()
