"""A study's folder: one SQLite file, and a run folder for each cell that is metered."""

import json
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from bvqpco_hw._version import __version__
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import Reason
from bvqpco_hw.ledger.sqlite_file import Database

_TABLES = """
CREATE TABLE settings (setting TEXT PRIMARY KEY, data TEXT NOT NULL);
CREATE TABLE cells (cell TEXT PRIMARY KEY, record TEXT NOT NULL);
"""


@dataclass(frozen=True)
class Entry:
    """A cell as it is stored, whichever sweeps it belongs to."""

    key: str
    setting: str
    """The digest of its campaign and task, without the seed."""
    seed: int
    origin: dict[str, Any]
    """The fields of `Provenance`."""
    state: str = "pending"
    findings: dict[str, Any] = field(default_factory=dict)
    """Further fields of `Cell`."""
    usage: Usage = field(default_factory=Usage)

    @property
    def paid(self) -> bool:
        """Whether its usage is really charged."""
        return bool(self.origin["paid"])

    @property
    def folder(self) -> str:
        """Where, inside the study's folder, its run is kept if it is metered."""
        return f"cells/{self.key}"


class Store(Database):
    """Every cell that a folder was ever given. The named value "layout" picks the present ones."""

    FILE = "study.sqlite"
    FORMAT = 3
    TABLES = _TABLES

    @staticmethod
    def first_entries(name: str) -> dict[str, Any]:
        """Give the named values of a store that has no cells yet."""
        layout = {"name": name, "definition": {}, "sweeps": [], "groups": []}
        return {
            "layout": layout,
            "budget": {},
            "confirmed": [],
            "versions": {"bvqpco-hw": [__version__]},
            "state": "running",
        }

    def present(self) -> list[str]:
        """List the keys of the cells that are in the study now, each once."""
        groups = self.get("layout")["groups"]
        return list(dict.fromkeys(key for group in groups for key in group["cells"]))

    def confirm(self, entries: Iterable[Entry], prices: Mapping[str, Usage]) -> None:
        """Remember that these cells' price was accepted, and what it was for each setting."""
        self.set(prices=self.get("prices", {}) | {key: vars(used) for key, used in prices.items()})
        self.set(confirmed=sorted({*self.get("confirmed"), *(entry.key for entry in entries)}))

    def end(self, state: str, reason: Reason | None, message: str) -> None:
        """Store how the study has ended, in a transaction of its own."""
        with self.transaction():
            self.set(state=state, reason=reason, message=message)

    def entries(self) -> dict[str, Entry]:
        """Give the cells by key."""
        records = (json.loads(record) for (record,) in self.execute("SELECT record FROM cells"))
        return {record["key"]: _read_entry(record) for record in records}

    def put_entry(self, entry: Entry) -> None:
        """Store a cell."""
        self.execute("REPLACE INTO cells VALUES (?, ?)", entry.key, json.dumps(asdict(entry)))

    def setting(self, digest: str) -> dict[str, Any]:
        """Read all that a worker needs to run a setting, but for the seed."""
        rows = self.execute("SELECT data FROM settings WHERE setting = ?", digest)
        return dict(json.loads(rows[0][0]))

    def put_setting(self, digest: str, setting: Mapping[str, Any]) -> None:
        """Store a setting."""
        self.execute("REPLACE INTO settings VALUES (?, ?)", digest, json.dumps(setting))


def _read_entry(record: dict[str, Any]) -> Entry:
    origin = record["origin"]
    # Formats 1 and 2 do not say, but used tomography to refine and to train on a device.
    earlier = {"tomography": origin["trained_on"] == "device" or bool(origin.get("refinements"))}
    read: dict[str, Any] = {"origin": earlier | origin, "usage": Usage(**record["usage"])}
    return Entry(**record | read)


def holds_study(folder: Path) -> bool:
    """Say whether a folder is a study's."""
    return (folder / Store.FILE).is_file()


def open_store(folder: Path, *, write: bool = False) -> "closing[Store]":
    """Open a study folder's store for a `with` block."""
    if not holds_study(folder):
        raise InputError(
            f"{folder} is not a study folder: it has no {Store.FILE}. "
            "Check the path, or start the study with 'bvqpco study'."
        )
    return closing(Store.open(folder / Store.FILE, write=write))
