"""Writing reports and exports: whole or not at all, and never over a file of another kind."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.run_folder import STOP_REQUEST, holds_run
from bvqpco_hw.studies.store import holds_study

MARK = "Written by bvqpco-hw"
"""Stands near the start of every page, figure and circuit file."""

_START_BYTES = 2048


def check_replaceable(path: Path, mark: str = MARK) -> None:
    """Refuse a path that holds anything but an empty file or an earlier output of this kind."""
    with _explaining(path):
        real = path.resolve()
        if any(map(_is_reserved, (real, *real.parents))):
            raise InputError(f"{path} belongs to a run. Choose another name with --out.")
        if real.exists() and not (_is_marked(real, mark) or _is_empty_file(real)):
            raise InputError(
                f"{path} exists, and is not an earlier output of this kind. "
                "Move it away, or choose another name with --out."
            )


@contextmanager
def replacing(path: Path, mark: str = MARK) -> Iterator[Path]:
    """Give a draft to write, which takes the place of `path` once it is complete."""
    check_replaceable(path, mark)
    with _explaining(path):
        real = path.resolve()
        real.parent.mkdir(parents=True, exist_ok=True)
        draft = real.with_name(f".bvqpco-{uuid.uuid4().hex}")
        try:
            yield draft
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)


def write_file(path: Path, data: bytes) -> None:
    """Write a file that carries the mark."""
    with replacing(path) as draft:
        draft.write_bytes(data)


def _is_reserved(path: Path) -> bool:
    """Say whether a run reads this name: its database, that one's journal, or its signals."""
    named = ".sqlite" in path.name or path.name in ("lock", STOP_REQUEST)
    return named and (holds_run(path.parent) or holds_study(path.parent))


def _is_marked(path: Path, mark: str) -> bool:
    """Say whether a file is an earlier output, by a text near its start."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return mark.encode() in file.read(_START_BYTES)


def _is_empty_file(path: Path) -> bool:
    return path.is_file() and not path.stat().st_size


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place with --out."
        ) from None
