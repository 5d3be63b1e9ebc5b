"""Copies side by side: one circuit, with a register for each chain."""

import json

import numpy as np
import pytest

from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.backends.ibm_chips.billing import IbmBilling
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from tests.support.counts import written_out
from tests.support.ibm_device import StoredDevice
from tests.support.ibm_jobs import (
    FLIP_FIRST,
    flipped,
    make_job,
    open_device,
    packed_jobs,
    run_job,
    turned,
    turned_probabilities,
)

ANGLES = [[0.4, 2.5], [2.0, 0.9]]


def by_chain(table, backend):
    return table.reshape(len(table), len(backend.chains), -1).swapaxes(0, 1)


@pytest.mark.parametrize("entangler", ["cz", "ecr"])
def test_each_of_25_chains_gives_its_own_counts_for_the_price_of_one(service, entangler):
    device = service.enlarge(100).devices["ibm_quiet"]
    device.entangler = entangler
    backend = open_device(backend="ibm_quiet", copies=25)
    marked = 23
    device.decays[backend.compiled(FLIP_FIRST, marked).measured_qubits[0]] = 0.5
    job = make_job(turned(ANGLES, 4000), flipped(4000))
    result = run_job(backend, job)
    turns, flips = (by_chain(table, backend) / 4000 for table in result.counts)
    for chain in range(25):
        assert flips[chain, 0, 0b100] == pytest.approx(0.5 if chain == marked else 1, abs=0.04)
        if chain != marked:
            np.testing.assert_allclose(turns[chain], turned_probabilities(ANGLES), atol=0.035)
    pubs = service.jobs["job0000"].payload["params"]["pubs"]
    assert [circuit.num_clbits for circuit, *_ in pubs] == [50, 75]
    assert result.usage == service.billed == backend.price(job.requests)
    assert (result.usage.shots, result.usage.samples) == (12_000, 300_000)


@pytest.mark.parametrize("chip", ["fez", "brisbane"])
def test_copies_fill_a_real_chips_documents_as_the_offline_plan_expects(service, chip):
    device = service.devices[f"ibm_{chip}"] = StoredDevice(chip)
    backend, offline = (
        open_device(backend=device.name, copies="auto", offline=planned)
        for planned in (False, True)
    )
    assert backend.chains == offline.chains and len(backend.chains) > 10
    result = run_job(backend, make_job(turned(ANGLES, 3000)))
    for table in by_chain(result.counts[0], backend):
        np.testing.assert_allclose(table / 3000, turned_probabilities(ANGLES), atol=0.07)
    assert result.figures.model_dump(mode="json") == offline.gate_errors()


def test_a_chain_that_dies_is_left_out_until_none_is_left(service):
    device = service.enlarge(11).devices["ibm_quiet"]
    backend, job = open_device(copies="auto"), make_job(turned(ANGLES, 100))
    assert len(backend.chains) == 3
    early = backend.submit(job)
    service.drain()
    device.dead_qubits = {backend.chains[0][1]}
    device.coupler_errors[tuple(sorted(backend.chains[2][:2]))] = 1.0
    later = open_device(state=json.loads(json.dumps(backend.state())), copies="auto")
    assert later.chains == backend.chains
    results = written_out(later.fetch(early, job)), run_job(later, job)
    shots = [by_chain(result.counts[0], later).sum(axis=(1, 2)).tolist() for result in results]
    assert shots == [[200, 200, 200], [0, 200, 0]]
    assert [result.usage.shots for result in results] == [200, 200]
    device.dead_qubits.add(backend.chains[1][0])
    with pytest.raises(DeviceUnavailable, match=r"3 chains.*out of service"):
        later.submit(job)


def test_a_longer_queue_is_accepted_for_many_more_copies(service):
    service.devices["ibm_busy"].qubits = 15
    backend = open_device(copies="auto")
    assert (backend.name, len(backend.chains)) == ("ibm_busy", 4)


def test_jobs_with_copies_keep_their_uploads_and_results_small(service):
    service.enlarge(100)
    backend, rng = open_device(copies=25), np.random.default_rng(0)
    jobs = packed_jobs(backend, [flipped(100_000, rows=12)])
    assert [backend.price(job.requests).shots for job in jobs] == [400_000] * 3

    def twirled(layers):
        turns = [("RZ", 0), ("RY", 0), ("RZ", 1), ("RY", 1)]
        gates = []
        for layer in range(layers):
            gates += [Gate(n, (w,), 4 * layer + i, 1.0) for i, (n, w) in enumerate(turns)]
            gates.append(Gate("CZ", (0, 1)))
        angles = rng.normal(size=(30, 4 * layers))
        return Request(Template(3, tuple(gates), (0, 1)), angles, np.full(30, 100), "readout")

    requests = [twirled(layers) for layers in range(20, 100)]
    jobs = packed_jobs(backend, requests)
    assert len(jobs) == 2
    backend.submit(make_job(requests[0]))
    share = len(requests[0].template.gates) / sum(len(r.template.gates) for r in jobs[0].requests)
    assert len(service.jobs["job0000"].payload["body"]) / share < 20e6


def test_unpacked_requests_are_priced_as_the_jobs_that_they_would_be():
    billing = IbmBilling()
    requests = [turned(ANGLES, [900_000, 150]), flipped(300, rows=40)]
    jobs = [
        [requests[piece.request].select(piece.rows, piece.shots) for piece in job]
        for job in billing.pack(requests, 20)
    ]
    whole, parts = billing.price(requests, 20), [billing.price(job, 20) for job in jobs]
    assert whole.jobs == len(jobs) > 1 and all(part.jobs == 1 for part in parts)
    assert whole.circuits == sum(part.circuits for part in parts) > 42
    assert sum(part.usd for part in parts) <= whole.usd < 1.02 * sum(part.usd for part in parts)


def test_local_testing_mode_gives_each_chain_its_own_noise_and_draws():
    backend = open_device("ibm-local", copies=3)
    result = run_job(backend, make_job(turned(ANGLES, 2000)))
    tables = by_chain(result.counts[0], backend)
    for table in tables:
        np.testing.assert_allclose(table / 2000, turned_probabilities(ANGLES), atol=0.06)
    assert len({table.tobytes() for table in tables}) == 3
    assert (result.usage.shots, result.usage.samples) == (4000, 12_000)
