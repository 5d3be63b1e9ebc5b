"""The ledger: one SQLite file that holds all of a run. It needs no NumPy to open."""

import json
from dataclasses import asdict
from typing import Any

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.ledger.records import JobRecord, TrialRecord
from bvqpco_hw.ledger.sqlite_file import Database

_TABLES = """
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


class Ledger(Database):
    """A run's settings, trials and jobs."""

    FILE = "ledger.sqlite"
    FORMAT = 3
    TABLES = _TABLES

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

    def job_facts(self, job: int) -> dict[str, Any]:
        """Read what is kept of a job beside its record: its cap, notes and the device's figures."""
        return dict(self.get(f"job {job}", {}))

    def add_job_facts(self, job: int, **facts: Any) -> None:
        """Store some of a job's facts, and keep the others."""
        known = self.job_facts(job)
        if any(known.get(name) != value for name, value in facts.items()):
            self.set(**{f"job {job}": known | facts})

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
