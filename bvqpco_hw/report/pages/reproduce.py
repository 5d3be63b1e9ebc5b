"""What a reader needs to repeat a run: its files, its command and the libraries' versions."""

import json
import shlex
from collections.abc import Mapping
from typing import Any

import tomlkit

from bvqpco_hw.campaign.overrides import flatten
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.problems.kinds.in_memory import is_in_memory
from bvqpco_hw.report.pages.page import Section, Table

_NOT_IN_FILES = {"name", "profile", "problem", "calibration"}


def to_toml(tables: Mapping[str, Any]) -> str:
    """Write settings as TOML, in which a key without a value is left out."""

    def prune(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: prune(item) for key, item in value.items() if item is not None}
        if isinstance(value, list):
            return [prune(item) for item in value if item is not None]
        return value

    return tomlkit.dumps(prune(tables))


def list_versions(versions: Mapping[str, str]) -> tuple[str, str]:
    """Make a table's row of the libraries that ran."""
    return "Versions", "; ".join(f"{name} {used}" for name, used in versions.items())


def describe_reproduction(run: StoredRun) -> Section:
    """List the settings in full, as files that run as they stand."""
    section, campaign = Section("Reproduce"), run.campaign
    problem = campaign.problem or {}
    settings = campaign.model_dump(mode="json", exclude=_NOT_IN_FILES)
    if campaign.calibration:
        settings["mitigation"]["calibration"] = "calibration.json"
    in_memory = is_in_memory(problem)
    if problem:
        tables = {key: problem[key] for key in ("problem", "design")[in_memory:]}
        section.listings["campaign.toml"] = to_toml({"device": "device.toml", **tables, **settings})
    section.listings["device.toml"] = to_toml(campaign.profile.model_dump(mode="json"))
    if campaign.calibration:
        section.listings["calibration.json"] = campaign.calibration.model_dump_json(indent=2)
    inputs = problem.get("inputs", {})
    if code := inputs.get("code"):
        section.listings[problem["problem"]["object"].rsplit(":", 1)[0]] = code["text"]
    section.say(
        "Save the files below in one folder, and run the command there. On a simulator, the same "
        "machine and versions give the same trials; a QPU's counts differ from run to run."
    )
    if in_memory:
        section.say("The problem was a Python object, and is not stored. Call it 'problem' below.")
    files = dict.fromkeys(key.split(":")[1] for key in inputs if key != "code")
    # A chip's wiring and error figures would fill pages.
    state = {k: v for k, v in (run.ledger.get("backend_state") or {}).items() if k != "chip"}
    rows = [
        ("Command", _call(run.task) if in_memory else shlex.join(_command(run.task, settings))),
        ("Seed", str(campaign.seed)),
        ("Also needs", ", ".join([*files, *campaign.search.start_from])),
        ("Device's state", json.dumps(state) if state else ""),
        list_versions(run.versions),
    ]
    section.tables.append(Table("The run", [row for row in rows if row[1]]))
    return section


def _call(task: Mapping[str, Any]) -> str:
    campaign = 'tomllib.load(open("campaign.toml", "rb")) | {"problem": problem}'
    extra = {
        "evaluate": f", {task.get('design')!r}, repeat={task.get('repeat')}",
        "calibrate": f", qubits={task.get('qubits')}",
    }
    return f"bvqpco_hw.{task['command']}({campaign}{extra.get(task['command'], '')})"


def _command(task: Mapping[str, Any], settings: Mapping[str, Any]) -> list[str]:
    words = ["bvqpco", task["command"], "campaign.toml"]
    if task["command"] == "evaluate":
        for name, value in task["design"].items():
            words += ["--at", f"{name}={value}"]
        words += ["--repeat", str(task["repeat"])]
    elif task["command"] == "calibrate":
        words += ["--qubits", str(task["qubits"])]
    elif task["command"] == "solve":
        words[2:] = ["MATRIX", "RHS", "--device", "device.toml"]
        for key, value in flatten(settings).items():
            if value is not None and not key.startswith("search."):
                words += ["--set", f"{key}={json.dumps(value)}"]
    return words
