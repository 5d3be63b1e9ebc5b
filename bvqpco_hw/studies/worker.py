"""A local worker: reads cells from standard input and writes their outcomes, a line each."""

import json
import os
import sys
import threading
from queue import SimpleQueue
from typing import TextIO


def _listen(source: TextIO, lines: "SimpleQueue[str]") -> None:
    for line in source:
        lines.put(line)
    # The pipe closes however the driver ends, even by SIGKILL.
    os._exit(0)


def main() -> None:
    """Serve until the driver goes."""
    orders, outcomes = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    # A user's problem that prints or reads must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    lines: SimpleQueue[str] = SimpleQueue()
    threading.Thread(target=_listen, args=(orders, lines), daemon=True).start()

    from bvqpco_hw.studies.cell import run_cell

    while True:
        outcome = run_cell(json.loads(lines.get()), f"process {os.getpid()}")
        print(json.dumps(outcome), file=outcomes, flush=True)


if __name__ == "__main__":
    main()
