import pytest

import bvqpco_hw
from tests.support.braket_runs import assert_right

SETTINGS = {"search.initial": 2, "search.iterations": 0, "readout.shots": 4000}
SETTINGS |= {"profile.jobs_per_minute": 60_000, "profile.fake_backend": "lagos"}
SETTINGS |= {"profile.billing.max_executions": 2000}


@pytest.mark.parametrize("kept", [0.5, 0])
def test_a_damaged_or_absent_result_blocks_no_other(service, tmp_path, monkeypatch, kept):
    monkeypatch.setenv("BVQPCO_POLL_SECONDS", "0")
    service.held = True
    options = {"device": "ibm", "overrides": SETTINGS, "yes": True, "detach": True}
    bvqpco_hw.run("heat-small", out=tmp_path / "run", **options)
    service.drain()
    # The first job's bill lets the rest be sent.
    bvqpco_hw.resume(tmp_path / "run", detach=True)
    service.drain()
    damaged = list(service.jobs.values())[1]
    whole = damaged.result
    damaged.result = whole[: int(kept * len(whole))]

    status = bvqpco_hw.resume(tmp_path / "run")
    _, first, *others = status.jobs
    assert len(others) > 1 and not first.ended and all(job.state == "done" for job in others)
    assert status.reason == "paused" and damaged.id in status.message

    damaged.result = whole
    assert_right(bvqpco_hw.resume(tmp_path / "run"))
    assert len(service.jobs) == len(status.jobs)
