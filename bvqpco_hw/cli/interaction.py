"""What passes on standard error while a command works: its progress, and the price to accept."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from bvqpco_hw.cli import options as shared
from bvqpco_hw.cli.output import Output, command, console, show
from bvqpco_hw.cli.summaries import summarise_plan
from bvqpco_hw.ledger.records import Progress

if TYPE_CHECKING:
    from bvqpco_hw.runner.consent import Consent
    from bvqpco_hw.runner.planning import Plan


def device_command(function: Callable[..., Output]) -> Callable[..., None]:
    """Make a command that runs circuits. It gains the options that all such commands share.

    The function takes them as `**options`, ready to pass on to the Python API.
    """

    def wrapper(
        device: shared.Device = None,
        seed: shared.Seed = None,
        settings: shared.Settings = None,
        yes: shared.Yes = False,
        as_json: shared.Json = False,
        **own: Any,
    ) -> Output:
        changes = {"device": device, "seed": seed, "overrides": shared.read_overrides(settings)}
        with progress_display() as progress:
            return function(**own, **changes, yes=consent(yes), progress=progress)

    # Typer reads a command's options from its signature.
    named = [list(inspect.signature(f).parameters.values())[:-1] for f in (function, wrapper)]
    vars(wrapper)["__signature__"] = inspect.Signature(named[0] + named[1])
    return command(functools.wraps(function)(wrapper))


def consent(yes: bool) -> "Consent":
    """Show a paid plan, and accept it by --yes or by an answer at the terminal."""

    def display(plan: "Plan") -> None:
        show(summarise_plan(plan), console(stderr=True))

    def ask(plan: "Plan") -> bool:
        display(plan)
        print("Go ahead at this price? [y/N] ", end="", file=sys.stderr, flush=True)
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    if yes:
        from bvqpco_hw.runner.consent import AcceptPlanned

        return AcceptPlanned(display)
    return ask if sys.stdin and sys.stdin.isatty() else False


@contextmanager
def progress_display(unit: str = "trials") -> Iterator[Callable[[Progress], None]]:
    """Give a callback that draws a bar on a terminal, and writes a few lines to a log."""
    if not sys.stderr.isatty():
        yield _log_lines(unit)
        return
    from rich import progress as bars

    bar = bars.Progress(
        bars.SpinnerColumn(),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
        console=console(stderr=True),
        transient=True,
        refresh_per_second=4,
    )
    task = bar.add_task("")

    def draw(progress: Progress) -> None:
        if progress.warning:
            bar.console.print(f"Warning: {progress.warning}", markup=False)
        description = f"{unit}; {progress.activity}"
        bar.update(task, completed=progress.done, total=progress.total, description=description)
        # Started late, so that the bar does not cover the question about the price.
        bar.start()

    try:
        yield draw
    finally:
        bar.stop()


def _log_lines(unit: str) -> Callable[[Progress], None]:
    last = None

    def log(progress: Progress) -> None:
        nonlocal last
        if progress.warning:
            print(f"Warning: {progress.warning}", file=sys.stderr)
        news = progress.done, progress.activity if progress.activity.startswith("waiting") else ""
        if news != last:
            print(f"{progress.done}/{progress.total} {unit}; {progress.activity}", file=sys.stderr)
        last = news

    return log
