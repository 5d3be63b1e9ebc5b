"""What is particular to Braket in a campaign; the rest is in test_queued_campaigns.py."""

import json

import pytest

import bvqpco_hw
from tests.support import braket_devices
from tests.support.braket_runs import assert_right, plan, start


@pytest.mark.parametrize("kind", ["rigetti", "ionq", "aqt", "simulator"])
def test_the_plan_is_the_bill_with_and_without_program_sets(serve, tmp_path, kind):
    service = serve(kind)
    planned, status = plan(tmp_path), start(tmp_path)
    assert_right(status)
    assert vars(status.usage) == pytest.approx(vars(service.billed))
    assert planned.usage.shots == pytest.approx(service.billed.shots, rel=0.05)
    assert planned.usage.usd == pytest.approx(service.billed.usd, rel=0.05)
    assert (service.billed.jobs == 1) == (kind in ("rigetti", "aqt"))


def test_only_the_lost_part_of_a_program_set_is_bought_again(serve, tmp_path):
    service = serve()
    service.losses.extend([{0, 2, 3}, {1}])
    planned, status = plan(tmp_path), start(tmp_path)
    assert_right(status)
    assert [job.bill.circuits for job in service.jobs.values()][1:] == [2, 1]
    assert status.usage.shots == service.billed.shots == pytest.approx(24_000, rel=0.01)
    assert status.usage.usd == pytest.approx(service.billed.usd)
    assert service.billed.usd == pytest.approx(planned.usage.usd + 2 * 0.30, rel=0.002)


def test_a_calibration_on_the_service_removes_its_readout_bias(serve, tmp_path):
    pytest.importorskip("mitiq")
    serve().readout_error = 0.2
    [result] = bvqpco_hw.evaluate(
        "heat",
        at={"l": 2.9, "alpha": 0.279},
        device=tmp_path / "device.toml",
        overrides={"mitigation.methods": ["readout"]},
        out=tmp_path / "run",
        yes=True,
    ).evaluations
    assert abs(result.cost - result.classical_cost) < 4 * result.sem
    assert abs(result.raw_cost - result.classical_cost) > 8 * result.sem


def test_a_rehearsal_needs_no_consent_repeats_itself_and_costs_what_the_qpu_would(tmp_path):
    pytest.importorskip("mitiq")
    (tmp_path / "device.toml").write_text(braket_devices.profile_text("iqm"))
    (tmp_path / "saved.json").write_text(json.dumps(braket_devices.document("iqm")))
    settings = {"mitigation.methods": ["readout", "zne"]}
    real = plan(tmp_path, settings)
    settings["profile.capabilities"] = "saved.json"
    first, second = (start(tmp_path, settings, out=name, yes=False) for name in ("first", "second"))
    assert_right(first)
    assert [trial.cost for trial in first.trials] == [trial.cost for trial in second.trials]
    assert first.usage.usd == pytest.approx(real.usage.usd, rel=0.05)
    assert (real.paid, first.paid, first.measured_on) == (True, False, "device-rehearsal")
