"""The ledger: one SQLite file that holds all of a run. It needs no NumPy to open."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.campaign.records import JobRecord, TrialRecord
from bvqpco_hw.errors import InputError

FORMAT = 1

_TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE trials (trial INTEGER PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE trial_data (trial INTEGER PRIMARY KEY, state TEXT, result TEXT);
CREATE TABLE calibrations (calibration INTEGER PRIMARY KEY, trial INTEGER, snapshot TEXT);
CREATE TABLE batches (
    round INTEGER, position INTEGER, trial INTEGER, calibration INTEGER,
    asked BLOB NOT NULL, sent BLOB NOT NULL, PRIMARY KEY (round, position)
);
CREATE TABLE jobs (job INTEGER PRIMARY KEY, round INTEGER NOT NULL, record TEXT NOT NULL);
CREATE INDEX jobs_by_round ON jobs (round);
CREATE TABLE job_data (job INTEGER PRIMARY KEY, pieces BLOB NOT NULL, counts BLOB);
CREATE TABLE templates (key TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE angles (key TEXT PRIMARY KEY, data BLOB NOT NULL);
"""


class Ledger:
    """A run's settings, trials and jobs. Writes belong inside `transaction`."""

    def __init__(self, connection: sqlite3.Connection, *, temporary: bool = False) -> None:
        self._connection = connection
        self.temporary = temporary

    @classmethod
    def create(cls, path: Path | None, meta: dict[str, Any]) -> "Ledger":
        """Begin a ledger; without a path, one that vanishes when it is closed."""
        connection = sqlite3.connect(path or "", isolation_level=None)
        connection.executescript(f"BEGIN; {_TABLES} COMMIT;")
        ledger = cls(connection, temporary=path is None)
        with ledger.transaction():
            ledger.set(format=FORMAT, **meta)
        return ledger

    @classmethod
    def open(cls, path: Path, *, write: bool = False) -> "Ledger":
        """Open a ledger, refusing a damaged one or one from a later release."""
        try:
            # Even a reader asks for write access, to roll back what a killed writer left.
            # SQLite falls back to reading if the file is protected.
            uri = f"{path.resolve().as_uri()}?mode=rw"
            ledger = cls(sqlite3.connect(uri, uri=True, isolation_level=None, timeout=60))
            ledger.execute(f"PRAGMA query_only = {not write}")
            found = ledger.get("format")
        except sqlite3.DatabaseError as error:
            raise InputError(f"Cannot read {path}: {error}. Restore it from a copy.") from None
        if found != FORMAT:
            raise InputError(
                f"{path} has format {found}, and this release reads format {FORMAT}. "
                "Upgrade bvqpco-hw to open it."
            )
        return ledger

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
        """Read one of the run's named values."""
        rows = self.execute("SELECT value FROM meta WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else default

    def set(self, **values: Any) -> None:
        """Store named values."""
        for key, value in values.items():
            self.execute("REPLACE INTO meta VALUES (?, ?)", key, json.dumps(value))

    def trials(self) -> list[TrialRecord]:
        """List the trials in order."""
        rows = self.execute("SELECT record FROM trials ORDER BY trial")
        return [TrialRecord(**json.loads(record)) for (record,) in rows]

    def put_trial(self, trial: TrialRecord, *, state: Any = None, result: Any = None) -> None:
        """Store a trial with the state that continues it, or the result that it ended with."""
        self.execute("REPLACE INTO trials VALUES (?, ?)", trial.index, json.dumps(asdict(trial)))
        data = json.dumps(state), json.dumps(result)
        self.execute("REPLACE INTO trial_data VALUES (?, ?, ?)", trial.index, *data)

    def trial_state(self, index: int) -> Any:
        """Read the state of a running trial; None for any other."""
        rows = self.execute("SELECT state FROM trial_data WHERE trial = ?", index)
        return json.loads(rows[0][0]) if rows else None

    def trial_result(self, index: int) -> Any:
        """Read all that a finished trial found; None for any other."""
        rows = self.execute("SELECT result FROM trial_data WHERE trial = ?", index)
        return json.loads(rows[0][0]) if rows else None

    def jobs(self, round_number: int | None = None) -> list[JobRecord]:
        """List the jobs of one round, or of all, in order."""
        if round_number is None:
            rows = self.execute("SELECT record FROM jobs ORDER BY job")
        else:
            rows = self.execute(
                "SELECT record FROM jobs WHERE round = ? ORDER BY job", round_number
            )
        records = (json.loads(record) for (record,) in rows)
        return [
            JobRecord(**{**data, "price": Usage(**data["price"]), "usage": Usage(**data["usage"])})
            for data in records
        ]

    def count_jobs(self) -> int:
        """Count the jobs, sent or not."""
        return int(self.execute("SELECT COUNT(*) FROM jobs")[0][0])

    def put_job(self, job: JobRecord) -> None:
        """Store a job's record."""
        record = json.dumps(asdict(job))
        self.execute("REPLACE INTO jobs VALUES (?, ?, ?)", job.number, job.round, record)

    def calibrations(self) -> list[Any]:
        """List every calibration snapshot, oldest first."""
        rows = self.execute("SELECT snapshot FROM calibrations ORDER BY calibration")
        return [json.loads(snapshot) for (snapshot,) in rows]

    def calibrations_for(self, trial: int) -> dict[int, Any]:
        """Give the snapshots that are shared or are the trial's own, by number, newest first."""
        rows = self.execute(
            "SELECT calibration, snapshot FROM calibrations WHERE trial IS NULL OR trial = ? "
            "ORDER BY calibration DESC",
            trial,
        )
        return {number: json.loads(snapshot) for number, snapshot in rows}

    def add_calibration(self, trial: int | None, snapshot: Any) -> None:
        """Store a snapshot under the next number, as one trial's own or for all to share."""
        self.execute(
            "INSERT INTO calibrations SELECT COUNT(*), ?, ? FROM calibrations",
            trial,
            json.dumps(snapshot),
        )
