"""A QPU that changes, or goes, after a campaign has been fixed to it."""

import json

import pytest

from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.backends.device_errors import DeviceErrors
from tests.support.ibm_jobs import TURN_AND_COPY, make_job, open_device, turned


def reopen(backend):
    return open_device(state=json.loads(json.dumps(backend.state())))


def first_coupler(backend):
    return tuple(sorted(backend.qubits[:2]))


def test_figures_are_those_of_the_time_when_the_job_ran(service):
    backend, job = open_device(), make_job(turned([[1.0, 2.0]], 100))
    errors, pair = service.devices[backend.name].coupler_errors, first_coupler(backend)
    job_id = backend.submit(job)
    errors[pair] = 0.02
    service.drain()
    errors[pair] = 1.0
    later = reopen(backend)
    figures = later.fetch(job_id, job).figures
    assert figures.error(pair) == 0.02
    assert 0.85 < later.compiled(TURN_AND_COPY, 0, figures).fidelity <= 0.98
    assert not DeviceErrors.model_validate(later.gate_errors()).alive
    with pytest.raises(DeviceUnavailable, match="out of service"):
        later.check_ready()


@pytest.mark.parametrize("error", [1.0, None])
def test_a_coupler_that_is_bad_or_has_no_figure_is_avoided(service, error):
    device = service.devices["ibm_quiet"]
    device.cz_error, device.coupler_errors = 0.004, {(1, 2): error, (3, 4): error, (6, 7): error}
    assert sorted(open_device().qubits) == [4, 5, 6]


def test_a_figure_that_goes_missing_keeps_its_last_value(service):
    device = service.devices["ibm_quiet"]
    device.cz_error = 0.004
    backend = open_device()
    device.coupler_errors[first_coupler(backend)] = None
    assert (
        DeviceErrors.model_validate(reopen(backend).gate_errors()).error(backend.qubits[:2])
        == 0.004
    )


@pytest.mark.parametrize("keys", [None, ("backend", "qubits")], ids=["format 2", "format 1"])
def test_a_retired_qpus_jobs_are_collected_and_cancelled_but_the_campaign_does_not_move(
    service, keys
):
    service.devices["ibm_quiet"].cz_error = 0.004
    backend, job = open_device(), make_job(turned([[1.0, 2.0]], 100))
    done = backend.submit(job)
    service.drain()
    service.held, waiting = True, backend.submit(job)
    del service.devices[backend.name]
    state = backend.state()
    later = open_device(state={key: state[key] for key in keys or state})
    result = later.fetch(done, job)
    assert result.counts[0].sum() == 100 and result.usage == service.billed
    before, after = (
        backend.compiled(TURN_AND_COPY),
        later.compiled(TURN_AND_COPY, 0, result.figures),
    )
    assert after.measured_qubits == before.measured_qubits
    assert 0.8 < after.fidelity < before.fidelity if keys else after == before
    assert later.status(waiting).state == "queued"
    later.cancel(waiting)
    assert (later.status(waiting).state, later.status(waiting).retry) == ("cancelled", False)
    with pytest.raises(DeviceUnavailable, match="no longer offers ibm_quiet"):
        later.submit(job)
