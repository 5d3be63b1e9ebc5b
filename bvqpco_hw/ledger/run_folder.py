"""Run folders: made in one step, and held by one process at a time."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.sqlite_file import Database
from bvqpco_hw.ledger.tables import Ledger

LEDGER = Ledger.FILE
STOP_REQUEST = "stop"
_LOCK = "lock"
_DRAFT = "draft.sqlite"
_LEFTOVERS = {_LOCK, _DRAFT, f"{_DRAFT}-journal"}


def holds_run(folder: Path) -> bool:
    """Say whether a folder has a ledger."""
    return (folder / LEDGER).is_file()


def is_free(folder: Path) -> bool:
    """Say whether a run can be put here without touching anything of the user's."""
    if not folder.exists():
        return True
    return folder.is_dir() and all(path.name in _LEFTOVERS for path in folder.iterdir())


def open_ledger(folder: Path, *, write: bool = False) -> "closing[Ledger]":
    """Open a run folder's ledger for a `with` block."""
    if not holds_run(folder):
        raise InputError(
            f"{folder} is not a run folder: it has no {LEDGER}. "
            "Check the path, or start the run with 'bvqpco run'."
        )
    return closing(Ledger.open(folder / LEDGER, write=write))


def create_folder(folder: Path, meta: dict[str, Any], kind: type[Database] = Ledger) -> None:
    """Make a folder, unless another process just has. A kill leaves all of it or none."""
    try:
        if folder.exists():
            with hold(folder):
                if not (folder / kind.FILE).is_file():
                    _write_database(folder, meta, kind)
            return
        draft = folder.with_name(f".bvqpco-{uuid.uuid4().hex}")
        draft.mkdir(parents=True)
        try:
            _write_database(draft, meta, kind)
            draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        if not (folder / kind.FILE).is_file():
            raise InputError(
                f"Cannot create {folder}: {error.strerror}. Choose another folder with --out."
            ) from None


def _write_database(folder: Path, meta: dict[str, Any], kind: type[Database]) -> None:
    for name in _LEFTOVERS - {_LOCK}:
        (folder / name).unlink(missing_ok=True)
    kind.create(folder / _DRAFT, meta).close()
    (folder / _DRAFT).rename(folder / kind.FILE)


@contextmanager
def hold(folder: Path, *, take_over: bool = False) -> Iterator[None]:
    """Keep other processes from running a folder; `take_over` first asks its holder to stop."""
    lock = FileLock(folder / _LOCK)
    try:
        if take_over:
            (folder / STOP_REQUEST).touch()
        # A status call holds the lock for an instant, so even a plain run waits a little.
        lock.acquire(timeout=120 if take_over else 0.5)
    except Timeout:
        raise InputError(
            f"Another process is running {folder}. Wait for it to end, or stop it with Ctrl-C."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Copy it to a writable place."
        ) from None
    try:
        (folder / STOP_REQUEST).unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def is_held(folder: Path) -> bool:
    """Say whether a process is running the folder. If the lock is out of reach, assume so."""
    try:
        with FileLock(folder / _LOCK, timeout=0):
            return False
    except OSError:
        return True
