"""What every command does alike: one result on standard output, or one message for a failure."""

import functools
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Any, ParamSpec

import typer
from rich.console import Console, RenderableType

from bvqpco_hw.errors import BvqpcoError, InputError

Arguments = ParamSpec("Arguments")

_DEBUG_VARIABLE = "BVQPCO_TRACEBACK"
_PIPED_WIDTH = 160


@dataclass(frozen=True)
class Output:
    """A command's result."""

    data: dict[str, Any]
    """What --json prints."""
    summary: Sequence[RenderableType] = ()
    """What people read."""
    failure: str = ""
    """If not empty, goes to standard error and makes the exit status 1."""
    stream: Callable[[], None] = lambda: None
    """Prints what is too long to hold in memory."""


def console(*, stderr: bool = False) -> Console:
    """Make a console that leaves users' text as it is."""
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    width = _PIPED_WIDTH if piped else None
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def command(function: Callable[Arguments, Output]) -> Callable[Arguments, None]:
    """Turn a function with an `as_json` option into a command that prints and exits."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        try:
            with _guard_stdout():
                output = function(*args, **kwargs)
            output.stream()
            exit_status = 1 if output.failure else 0
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get(_DEBUG_VARIABLE):
                raise
            output = _describe_failure(error)
            exit_status = 2 if isinstance(error, InputError | PermissionError) else 1
        if kwargs.get("as_json"):
            print(json.dumps(output.data, indent=2, allow_nan=False))
        else:
            show(output.summary, console())
        if output.failure:
            print(output.failure, file=sys.stderr)
        raise typer.Exit(exit_status)

    return wrapper


def show(parts: Sequence[RenderableType], target: Console) -> None:
    """Print a summary. Lines are not wrapped, so that paths and commands can be copied."""
    for part in parts:
        target.print(part, soft_wrap=isinstance(part, str), crop=False)


def _describe_failure(error: BaseException) -> Output:
    if isinstance(error, KeyboardInterrupt):
        message = f"Interrupted. {error}".strip()
        if stopped := getattr(error, "status", None):
            return Output(stopped.to_json(), failure=message)
    elif isinstance(error, BvqpcoError):
        message = str(error)
    elif isinstance(error, OSError) and error.filename:
        message = f"Cannot use {error.filename}: {error.strerror}. Check the path."
    else:
        cause = " ".join(str(error).split())[:300]
        message = f"Unexpected {type(error).__name__}: {cause} (set {_DEBUG_VARIABLE}=1 for more)"
    message = " ".join([message, *getattr(error, "__notes__", ())]).strip()
    return Output({"error": message}, failure=f"Error: {message}")


@contextmanager
def _guard_stdout() -> Iterator[None]:
    """Send whatever users' code and libraries print, even from C, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
