"""A versioned SQLite file of named values and tables: the base of a run's and a study's."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, Self

from bvqpco_hw.errors import InputError

_META = "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);"


class Database:
    """Writes belong inside `transaction`."""

    FILE: ClassVar[str]
    """The file's name in its folder."""
    FORMAT: ClassVar[int]
    TABLES: ClassVar[str]

    def __init__(self, connection: sqlite3.Connection, *, temporary: bool = False) -> None:
        self._connection = connection
        self.temporary = temporary

    @classmethod
    def create(cls, path: Path | None, meta: dict[str, Any]) -> Self:
        """Begin a file; without a path, one that vanishes when it is closed."""
        connection = sqlite3.connect(path or "", isolation_level=None)
        connection.executescript(f"BEGIN; {_META} {cls.TABLES} COMMIT;")
        database = cls(connection, temporary=path is None)
        with database.transaction():
            database.set(format=cls.FORMAT, **meta)
        return database

    @classmethod
    def open(cls, path: Path, *, write: bool = False) -> Self:
        """Open a file, refusing a damaged one or one from a later release."""
        if write and not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only. Make it writable, or work on a copy.")
        try:
            # Even a reader asks for write access, to roll back what a killed writer left.
            # SQLite falls back to reading if the file is protected.
            uri = f"{path.resolve().as_uri()}?mode=rw"
            database = cls(sqlite3.connect(uri, uri=True, isolation_level=None, timeout=60))
            database.execute(f"PRAGMA query_only = {not write}")
            found = database.get("format")
            # SQLite notices a lost page, but reads the lost end of a page as zeros.
            if path.stat().st_size % database.execute("PRAGMA page_size")[0][0]:
                raise sqlite3.DatabaseError("it is cut short")
        except sqlite3.DatabaseError as error:
            raise InputError(f"Cannot read {path}: {error}. Restore it from a copy.") from None
        if found not in range(1, cls.FORMAT + 1):
            raise InputError(
                f"{path} has format {found}, and this release reads up to {cls.FORMAT}. "
                "Upgrade bvqpco-hw to open it."
            )
        if write and found < cls.FORMAT:
            # Later formats only add fields, which readers fill in. Earlier releases would not.
            with database.transaction():
                database.set(format=cls.FORMAT)
        return database

    def close(self) -> None:
        """Release the file."""
        self._connection.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Write all or nothing, or read one consistent view."""
        with self._connection:
            self.execute("BEGIN")
            yield

    def execute(self, statement: str, *values: Any) -> list[Any]:
        """Run one statement and fetch all of its rows, so that no lock outlives the call."""
        return self._connection.execute(statement, values).fetchall()

    def get(self, key: str, default: Any = None) -> Any:
        """Read a named value."""
        rows = self.execute("SELECT value FROM meta WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else default

    def set(self, **values: Any) -> None:
        """Store named values."""
        for key, value in values.items():
            self.execute("REPLACE INTO meta VALUES (?, ?)", key, json.dumps(value))
