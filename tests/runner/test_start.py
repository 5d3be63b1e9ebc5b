import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import bvqpco_hw as api
from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.ledger import run_folder as folder
from tests.support.fake_queue import Killed
from tests.support.small_runs import DESIGN, contents, run_queued

PAID_COMMANDS = {
    "run": lambda **options: run_queued(None, **{"yes": False, **options}),
    "evaluate": lambda **options: api.evaluate(
        "heat-small", DESIGN, device="queue.toml", **options
    ),
    "solve": lambda **options: api.solve([[2, 1], [0, 1]], [1, -1], device="queue.toml", **options),
    "calibrate": lambda **options: api.calibrate(qubits=2, device="queue.toml", **options),
}


@pytest.mark.parametrize("command", PAID_COMMANDS)
def test_a_paid_device_needs_consent_and_keeps_its_results(service, command):
    call = PAID_COMMANDS[command]
    with pytest.raises(api.InputError, match=r"\$\d.*--yes"):
        call()
    assert service.opened == []
    with pytest.raises(api.InputError, match="Nothing was submitted"):
        call(yes=lambda plan: False)
    assert not Path("runs").exists()

    plans = []
    service.faults["fetch"].append(Killed())
    with pytest.raises(Killed):
        call(yes=lambda plan: plans.append(plan) or True)
    result = call()
    assert len(service.entries) == 1
    assert result.usage == service.bill
    assert result.usage.usd == pytest.approx(plans[0].usage.usd)
    assert api.status(result.folder).state == "finished"


def test_a_repeated_evaluation_is_free_but_a_calibration_is_measured_again(service):
    evaluate, calibrate = PAID_COMMANDS["evaluate"], PAID_COMMANDS["calibrate"]
    assert evaluate(yes=True) == evaluate()
    assert len(service.entries) == 1
    assert calibrate(yes=True).folder != calibrate(yes=True).folder


def test_a_finished_run_is_never_written_to(service):
    finished = run_queued()
    before = contents(Path("run"))
    assert run_queued() == api.resume("run") == api.cancel("run") == finished
    assert api.resume("run", overrides={"budget.max_usd": 1}) == finished
    assert contents(Path("run")) == before


def test_a_default_folder_is_reused_by_the_same_campaign_alone(service):
    folders = [run_queued(None, seed=seed).folder for seed in (0, 1, 0)]
    assert folders == [str(Path("runs", f"heat-small{end}")) for end in ("", "-2", "")]
    assert len(service.entries) == 2


def test_a_folder_with_anything_else_is_left_alone(service):
    run_queued(detach=True)
    Path("notes").mkdir()
    Path("notes/thesis.tex").write_text("mine")
    for name, cause in [("run", "another run"), ("notes", "other files")]:
        before = contents(Path(name))
        with pytest.raises(api.InputError, match=cause):
            run_queued(name, seed=1)
        assert contents(Path(name)) == before
    with pytest.raises(api.InputError, match="Cannot create"):
        run_queued("queue.toml/run")
    with pytest.raises(api.InputError, match="is a file"):
        run_queued("queue.toml")


def test_a_calibration_that_could_not_be_saved_is_not_bought(service):
    with pytest.raises(api.InputError, match="Cannot write"):
        PAID_COMMANDS["calibrate"](out="queue.toml/snapshot.json", yes=True)
    assert not service.entries


def test_a_read_only_ledger_is_shown_but_not_resumed(service, monkeypatch):
    run_queued(detach=True)
    monkeypatch.setattr("os.access", lambda path, mode: False)  # File modes do not bind root.
    assert api.status("run").state == "waiting"
    with pytest.raises(api.InputError, match="read-only"):
        api.resume("run")


def test_nothing_is_created_before_all_is_known_to_be_valid(service):
    with pytest.raises(api.InputError, match="shots"):
        run_queued(overrides={"readout.shots": 1})
    service.faults["open"].append(DeviceUnavailable("No credentials."))
    with pytest.raises(api.BvqpcoError, match="No credentials"):
        run_queued()
    assert not Path("run").exists()


@pytest.mark.parametrize("exists", [False, True])
def test_a_kill_while_the_folder_is_made_leaves_it_usable(service, monkeypatch, exists):
    def die(path, meta):
        path.write_bytes(b"half a ledger")
        raise Killed

    if exists:
        Path("run").mkdir()
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(folder.Ledger, "create", die)
        run_queued()
    assert Path("run").exists() == exists
    assert run_queued().state == "finished"


def test_an_unexpected_error_is_not_quoted_in_the_ledger(service):
    service.faults["status"].append(RuntimeError("token=hunter2"))
    with pytest.raises(RuntimeError):
        run_queued()
    assert api.status("run").reason == "error"
    assert b"hunter2" not in Path("run", folder.LEDGER).read_bytes()
    assert api.resume("run").state == "finished"


def test_a_missing_damaged_or_newer_ledger_is_refused(service):
    run_queued(detach=True)
    path = Path("run", folder.LEDGER)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE meta SET value = '99' WHERE key = 'format'")
    with pytest.raises(api.InputError, match=r"format 99.*Upgrade"):
        api.resume("run")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(api.InputError, match="cut short"):
        api.status("run")
    path.write_text("not a database, but long enough to have a header")
    with pytest.raises(api.InputError, match="Cannot read"):
        api.status("run")
    with pytest.raises(api.InputError, match="not a run folder"):
        api.cancel("elsewhere")
    assert not Path("elsewhere").exists()
