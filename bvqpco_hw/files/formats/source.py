"""A user's file, unpacked if it is compressed, and the part of it that its name asks for."""

import bz2
import gzip
import io
import re
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.text import MAX_BYTES, decode, read_bytes

MAX_UNPACKED = 64 * 2**20

_START = 1024
_PACKED: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY|\x17rE)", bz2.open),
}


@dataclass(frozen=True)
class Source:
    """A file's bytes. `model.mat:K` names the variable, array or sheet K of `model.mat`."""

    path: Path
    part: str
    start: bytes
    """The first bytes, which tell the format."""
    unpacked: bytes | None = None

    def __str__(self) -> str:
        return str(self.path)

    @classmethod
    def locate(cls, path: Path) -> "Source":
        """Find a file, and unpack it if need be."""
        name, _, part = path.name.rpartition(":")
        if name and not _exists(path) and _exists(path.parent / name):
            path = path.parent / name
        else:
            part = ""
        if _exists(path) and not path.is_file():
            raise InputError(f"{path} is a folder or a pipe. Name an ordinary file.")
        start = read_bytes(path, _START)
        for packing, (signature, unpack) in _PACKED.items():
            if re.match(signature, start):
                try:
                    with unpack(path) as file:
                        data = file.read(MAX_UNPACKED + 1)
                except (OSError, EOFError, zlib.error) as error:
                    raise InputError(
                        f"{path} is a damaged {packing} file ({error}). Copy it again."
                    ) from None
                check_unpacked(len(data), path)
                return cls(path, part, data[:_START], data)
        return cls(path, part, start)

    @property
    def suffix(self) -> str:
        """The ending of the file's name, before any of compression."""
        return Path(re.sub(r"\.(gz|bz2)$", "", self.path.name.lower()) or "_").suffix

    def open(self) -> IO[bytes]:
        """Open the unpacked bytes."""
        return self.path.open("rb") if self.unpacked is None else io.BytesIO(self.unpacked)

    def text(self) -> str:
        """Read the file as text, in which letters of a legacy code page are marked unreadable."""
        self.refuse_part()
        with self.open() as file:
            return decode(file.read(MAX_BYTES + 1), self.path, lenient=True)

    def refuse_part(self) -> None:
        """Refuse a part's name, for a format that has no parts."""
        if self.part:
            raise InputError(f"{self} has no named parts. Remove ':{self.part}' from its name.")

    def choose(self, names: Sequence[str], likely: Sequence[str], parts: str) -> str:
        """Pick the part that was asked for, or the only one, or the one with a `likely` name."""
        if not names:
            raise InputError(
                f"{self} holds no {parts} of numbers. Check that it is the right file."
            )
        if self.part:
            if self.part not in names:
                raise InputError(f"{self} holds no '{self.part}'. {suggest(self.part, names)}")
            return self.part
        fitting = [name for name in names if name.rpartition(".")[2].lower() in likely]
        if len(chosen := names if len(names) == 1 else fitting) != 1:
            raise InputError(
                f"{self} holds several {parts}: {', '.join(names[:20])}. "
                f"Name the right one, as in '{self.path.name}:{names[0]}'."
            )
        return chosen[0]


def check_unpacked(size: int, what: object) -> None:
    """Refuse a file that unpacks to more than the limit."""
    if size > MAX_UNPACKED:
        raise InputError(
            f"{what} is too large: it unpacks to more than the limit of {MAX_UNPACKED >> 20} MB."
        )


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # Reading it will give the cause.
        return False
