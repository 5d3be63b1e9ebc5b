"""The bvqpco command's entry point."""

import atexit
import gc
import io
import signal
import sys
from typing import Annotated

import typer

from bvqpco_hw._version import __version__
from bvqpco_hw.cli import campaigns, reports, studies, tools

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)

for _command in (
    campaigns.init,
    campaigns.plan,
    campaigns.check,
    campaigns.run,
    campaigns.resume,
    campaigns.status,
    campaigns.cancel,
    tools.evaluate,
    tools.solve,
    tools.bounds,
    tools.devices,
    tools.calibrate,
    tools.schema,
    studies.study,
    reports.report,
    reports.export,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bvqpco-hw {__version__}")
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """PDE-constrained design optimization on quantum computers. Try: bvqpco run heat"""


def main() -> None:
    """Run the command line."""
    # A scheduler's polite kill ends a run as cleanly as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # A name that the terminal's code page lacks must not cost the user the summary.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Searching the libraries' million objects for garbage on the way out would take a second.
    atexit.register(gc.freeze)
    app(prog_name="bvqpco")
