"""Reaching every device: by a shipped profile or an ARN, and in the right region."""

import json

import pytest

import bvqpco_hw
from bvqpco_hw.backends.registry import load_profile, open_backend, shipped_profiles
from tests.support import braket_devices
from tests.support.braket_circuits import basis_request, make_job, run_job, scrambled_request
from tests.support.braket_runs import TWO_TRIALS, assert_right, start


def run_on(device, folder, settings=(), **options):
    overrides = TWO_TRIALS | dict(settings)
    return bvqpco_hw.run(
        "heat-small", device=device, out=folder / "run", overrides=overrides, yes=True, **options
    )


def test_each_gate_based_qpu_that_the_sdk_lists_has_a_profile():
    from braket.devices import Devices

    makers = (Devices.AQT, Devices.IonQ, Devices.IQM, Devices.Rigetti)
    listed = {arn.value for maker in makers for arn in maker if not arn.name.startswith("_")}
    names = [name for name in shipped_profiles() if name.startswith("braket-")]
    assert listed <= {load_profile(name).arn for name in names}


@pytest.mark.parametrize("by_arn", [False, True])
def test_a_campaign_runs_on_emerald(serve, tmp_path, by_arn):
    service = serve()
    service.arn = load_profile("braket-emerald").arn
    service.document = json.loads(braket_devices.published_document("emerald").read_text())
    status = run_on(service.arn if by_arn else "braket-emerald", tmp_path, {"profile.copies": 3})
    assert_right(status)
    assert status.usage.usd == pytest.approx(service.billed.usd)


@pytest.mark.parametrize("kind", ["aqt", "ionq", "simulator"])
def test_an_arn_is_planned_and_run_from_the_devices_own_document(serve, tmp_path, kind):
    service = serve(kind)
    planned = bvqpco_hw.plan("heat-small", device=service.arn, overrides=TWO_TRIALS)
    assert planned.paid and not service.jobs
    assert_right(run_on(service.arn, tmp_path))
    assert planned.usage.usd == pytest.approx(service.billed.usd, rel=0.05)


def test_the_same_command_finds_its_run_and_its_cells_after_a_calibration(serve, tmp_path):
    service = serve("aqt")
    study = {"campaign": "heat-small", "set": {"device": service.arn} | TWO_TRIALS}
    study["sweeps"] = {"one": {"seeds": 1}}

    def run_both():
        assert_right(run_on(service.arn, tmp_path))
        assert bvqpco_hw.study(study, out=tmp_path / "study", yes=True).state == "finished"
        return len(service.jobs)

    bought = run_both()
    service.document["service"]["updatedAt"] = "2026-02-02T00:00:00+00:00"
    service.document["standardized"]["readoutFidelity"][0]["fidelity"] = 0.99
    assert run_both() == bought


def test_without_an_account_only_a_shipped_arn_can_be_planned(serve):
    service = serve()
    service.outage = "expired"
    assert load_profile(load_profile("braket-garnet").arn).usd_per_shot == 0.00145
    with pytest.raises(bvqpco_hw.InputError, match="aws sso login"):
        load_profile(service.arn)


def test_an_arn_that_names_no_usable_device_is_refused(serve):
    service = serve()
    with pytest.raises(bvqpco_hw.InputError, match="must look like"):
        load_profile("arn:aws:braket:Garnet")
    with pytest.raises(bvqpco_hw.InputError, match="Check the device's ARN"):
        load_profile(service.arn + "2")
    service.document["action"] = {"braket.ir.ahs.program": {}}
    with pytest.raises(bvqpco_hw.InputError, match="gate-based"):
        load_profile(service.arn)


def test_aqts_figures_for_the_whole_trap_are_used(serve, connect):
    serve("aqt")
    errors = connect(width=3).errors
    assert {qubit.qubit for qubit in errors.qubits} == {0, 3, 6}
    assert errors.error([0, 3]) == pytest.approx(0.015)
    assert errors.error([0], measuring=True) == pytest.approx(0.003)


def test_a_profile_that_omits_ionqs_limit_on_gates_keeps_it():
    keys = {"arn": braket_devices.ARNS["ionq"], "native_gates": ["gpi", "gpi2", "zz"]}
    backend = open_backend(load_profile("braket-garnet", overrides=keys), width=4, offline=True)
    with pytest.raises(bvqpco_hw.InputError, match="at most 2,000"):
        backend.pack([scrambled_request(0, gates=1500)])


def test_forte_is_planned_and_billed_with_its_program_sets(serve, tmp_path):
    service, profile = serve("ionq"), load_profile("braket-forte")
    service.arn = profile.arn
    service.document["service"]["deviceCost"]["price"] = profile.usd_per_shot
    limits = {"maximumExecutables": 100, "maximumTotalShots": 100_000, "minimumTotalShots": 100}
    service.document["action"][braket_devices.PROGRAM_SET] = limits
    planned = bvqpco_hw.plan("heat-small", device="braket-forte", overrides=TWO_TRIALS)
    assert_right(run_on("braket-forte", tmp_path))
    assert planned.usage.jobs == service.billed.jobs == 1


@pytest.mark.parametrize(
    ("default", "used"),
    [("eu-north-1", "eu-west-2"), ("ap-south-1", "us-east-1"), ("us-west-2", "us-west-2")],
)
def test_a_simulator_runs_in_a_region_that_has_it(serve, connect, monkeypatch, default, used):
    service = serve("simulator")
    monkeypatch.setenv("AWS_DEFAULT_REGION", default)
    assert run_job(connect(), make_job(basis_request("0110")))[0].state == "done"
    assert service.regions == {used}


def test_a_named_region_without_the_simulator_is_blamed(serve, tmp_path):
    serve("simulator")
    with pytest.raises(bvqpco_hw.BvqpcoError, match=r"not in eu-north-1.*profile\.region"):
        start(tmp_path, {"profile.region": "eu-north-1"})
