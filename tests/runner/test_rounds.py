import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.backends.calibration import Snapshot
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.tasks.evidence import merge_repeats
from bvqpco_hw.search.optimizer import Search
from bvqpco_hw.vqls.trial import Trial
from tests.support.small_runs import DESIGN, READOUT_SHOTS, SMALL, run_queued

SEARCH = {"search.initial": 4, "search.iterations": 3, "search.pending": 2, "search.repeats": 1}
SOBOL = {"search.initial": 5, "search.repeats": 1}
TRAINED = {"vqls.train_on": "device", "vqls.shots": 200_000, "search.repeats": 2}
MITIGATED = {
    "profile.qpu": True,
    "mitigation.methods": "readout",
    "mitigation.calibration_shots": 2000,
    "mitigation.calibrate_in_job": False,
}


def spy(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)

    def record(self, *args, **kwargs):
        calls.append((args, kwargs))
        return original(self, *args, **kwargs)

    monkeypatch.setattr(owner, name, record)
    return calls


def test_waves_share_a_job_and_the_search_hears_each_standard_error(service, monkeypatch):
    heard = spy(monkeypatch, Search, "recommend")
    status = run_queued(overrides=SEARCH)
    with open_run("run") as run:
        assert [sorted(set(job.trials)) for job in run.jobs()] == [[0, 1, 2, 3], [4, 5], [6]]
    [((observations,), _)] = heard
    expected = [value for trial in status.trials for value in (trial.cost, trial.sem)]
    assert [value for o in observations for value in (o.cost, o.sem)] == pytest.approx(expected)
    assert status.best.source == "model"
    assert status.best.classical_cost == pytest.approx(13.6841243, rel=0.005)


def test_a_tolerance_ends_the_search_early(service):
    status = run_queued(overrides=SEARCH | {"search.cost_tolerance": 100})
    assert (status.state, len(status.trials)) == ("finished", 6)
    assert "cost_tolerance" in status.message


def test_the_best_trial_stands_in_while_the_run_goes_on(service):
    service.queue_polls = 0
    assert run_queued(overrides=SEARCH, detach=True).best is None
    status = api.resume("run", detach=True)
    best = min(status.trials[:4], key=lambda trial: trial.cost)
    assert (status.best.design, status.best.cost) == (best.design, best.cost)


def test_each_trial_starts_from_the_nearest_earlier_design(service, monkeypatch):
    begun = spy(monkeypatch, Setup, "trial")
    run_queued(overrides=SOBOL)
    with open_run("run") as run:
        trained = [run.result(index).ansatz for index in range(5)]
        places = np.array([[t.design["l"] / 2, t.design["alpha"] / 0.1] for t in run.status.trials])
    nearest = [np.linalg.norm(places[:i] - places[i], axis=1).argmin() for i in range(1, 5)]
    assert [options["warm_start"] for _, options in begun] == [None, *(trained[i] for i in nearest)]


def test_failed_and_unresolved_trials_do_not_feed_the_search(service, monkeypatch):
    def cost(self, outputs, design):
        if design["l"] > 3.5:
            raise api.DesignFailed("It melted.")
        return original_cost(self, outputs, design)

    def result(self):
        found = original_result(self)
        return replace(found, cost=-1e6, resolved=False) if found and found.cost < 13.8 else found

    original_cost, original_result = DesignProblem.cost, Trial.result.fget
    monkeypatch.setattr(DesignProblem, "cost", cost)
    monkeypatch.setattr(Trial, "result", property(result))
    heard = spy(monkeypatch, Search, "recommend")
    status = run_queued(overrides=SOBOL | {"search.initial": 8})
    failed = [trial for trial in status.trials if trial.state == "failed"]
    unresolved = [trial for trial in status.trials if trial.resolved is False]
    assert [trial.warnings for trial in failed] == [["It melted."]] * 2
    [((observations,), options)] = heard
    assert unresolved and len(observations) == 6 - len(unresolved)
    assert len(options["failed"]) == 2 + len(unresolved)
    assert status.state == "finished" and status.best.cost > 13


def test_training_resumes_between_any_two_rounds(service):
    service.queue_polls = 0
    whole = run_queued("whole", overrides=TRAINED)
    status = run_queued(overrides=TRAINED, detach=True)
    resumes = 0
    while status.state == "waiting":
        status, resumes = api.resume("run", detach=True), resumes + 1
    assert resumes == whole.usage.jobs > 2
    assert (status.trials, status.best) == (whole.trials, whole.best)
    assert status.trained_on == "device"


def test_the_folder_gives_back_every_request_and_count(service):
    status = run_queued(overrides=TRAINED | {"profile.requests_per_job": 5})
    with open_run("run") as run:
        for job in run.jobs():
            entry = service.entries[job.record.ids[0]]
            for stored, sent in zip(job.requests, entry.job.requests, strict=True):
                assert stored.template == sent.template
                np.testing.assert_array_equal(stored.parameter_rows(), sent.parameter_rows())
            for stored, returned in zip(job.counts, entry.counts, strict=True):
                np.testing.assert_array_equal(stored.toarray(), returned)
        purposes = run.usage_by_purpose()
        assert run.versions["numpy"] == np.__version__
    assert purposes["readout"].shots == 2 * READOUT_SHOTS
    assert sum(part.usd for part in purposes.values()) == pytest.approx(status.usage.usd)


def test_a_campaign_calibrates_itself_in_its_first_job_and_again_when_stale(service, monkeypatch):
    service.queue_polls = 0
    overrides = MITIGATED | {"search.initial": 1, "search.iterations": 1, "search.repeats": 1}
    fresh = run_queued("fresh", overrides=overrides)
    assert (fresh.usage.jobs, fresh.usage.shots) == (2, 2 * READOUT_SHOTS + 2000)
    assert all(trial.raw_cost is not None for trial in fresh.trials)
    assert "bias" in fresh.warnings[0]

    monkeypatch.setattr(Snapshot, "is_stale", lambda *args: True)
    assert run_queued(overrides=overrides).usage.shots == 2 * READOUT_SHOTS + 4000
    with open_run("run") as run:
        assert [snapshot.shots for snapshot in run.calibrations()] == [2000, 2000]


@pytest.mark.parametrize(("shots", "snapshots"), [(READOUT_SHOTS, 0), (1000, 1)])
def test_a_batch_calibrates_itself_within_its_shots_if_it_can_afford_to(service, shots, snapshots):
    overrides = MITIGATED | {"mitigation.calibrate_in_job": True, "readout.shots": shots}
    plan = api.plan("heat-small", device="queue.toml", overrides=SMALL | overrides)
    status = run_queued(overrides=overrides)
    assert status.usage.shots == plan.usage.shots == 3 * shots + 2000 * snapshots
    assert all(trial.raw_cost is not None for trial in status.trials)
    with open_run("run") as run:
        assert len(run.calibrations()) == snapshots
        assert run.usage_by_purpose()["calibration"].shots == (2000 if snapshots else 3 * 400)


def test_a_given_snapshot_is_used_and_stored_unless_it_is_of_another_device(service):
    options = {"device": "queue.toml", "overrides": {"profile.qpu": True}, "yes": True}
    made = api.calibrate("heat-small", out="cal.json", shots=500, **options)
    assert json.loads(Path("cal.json").read_text()) == made.snapshot
    overrides = MITIGATED | {"mitigation.calibration": "cal.json"}
    assert run_queued(overrides=overrides).usage.shots == 3 * READOUT_SHOTS
    with open_run("run") as run:
        assert [snapshot.shots for snapshot in run.calibrations()] == [500]
    with pytest.raises(api.InputError, match="is of the device 'queue'"):
        run_queued("other", overrides=overrides | {"profile.name": "other"})
    with pytest.raises(api.InputError, match="not a calibration"):
        api.calibrate(out="queue.toml", **options)


def test_repeated_evaluations_share_no_angles_shots_or_calibration(service):
    result = api.evaluate(
        "heat-small", DESIGN, repeat=3, device="queue.toml", overrides=MITIGATED, yes=True
    )
    assert len({trial.cost for trial in result.evaluations}) == 3
    with open_run(result.folder) as run:
        assert len({tuple(run.result(i).ansatz["angles"]) for i in range(3)}) == 3
        assert [list(run.ledger.calibrations_for(i)) for i in range(3)] == [[0], [1], [2]]


def test_repeats_average_down_all_but_a_shared_training_error(service):
    run_queued()
    with open_run("run") as run:
        parts = {"sem": 5.0, "readout_sem": 4.0, "training_sem": 3.0, "output_covariance": [[25.0]]}
        short = [replace(run.result(0), cost=cost, **parts) for cost in (1, 2, 3, 6)]
    results = [replace(result, falls_short=False) for result in short]
    cold, warm = (merge_repeats(DESIGN, results, warm=warm) for warm in (False, True))
    assert (cold.cost, cold.sem) == pytest.approx((3, 5 / 2))
    assert (warm.sem**2, warm.output_covariance[0][0]) == pytest.approx((9 + 16 / 4,) * 2)
    assert (cold.shared, warm.shared) == (0, 0)
    simulated = merge_repeats(DESIGN, short, warm=False)
    assert (simulated.sem, simulated.shared) == pytest.approx((warm.sem, 9 / 13))
