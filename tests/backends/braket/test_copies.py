from dataclasses import replace

import numpy as np
import pytest

from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.backends.registry import load_profile, open_backend
from bvqpco_hw.errors import InputError
from tests.support import braket_devices
from tests.support.braket_circuits import (
    assert_drawn_from,
    basis_request,
    make_job,
    run_job,
    scrambled_request,
)
from tests.support.braket_qasm import Qasm
from tests.support.braket_runs import assert_right, plan, resume, start
from tests.support.random_circuits import ideal_probabilities

LATTICE = (12, 14)


def by_chain(table, backend):
    return table.reshape(len(table), len(backend.chains), -1)


@pytest.mark.parametrize("kind", ["iqm", "rigetti", "ionq"])
def test_one_program_measures_more_than_64_bits_for_the_price_of_one_copy(serve, connect, kind):
    service = serve(kind, (8, 9) if kind == "ionq" else LATTICE)
    backend, alone = connect(copies=17), connect()
    for request in (scrambled_request(1, gates=10, rows=1, measured=3), basis_request("1101")):
        before, job = service.billed, make_job(request, key=request.purpose)
        result = run_job(backend, job)[1]
        assert_drawn_from(
            by_chain(result.counts[0], backend), ideal_probabilities(request)[:, None]
        )
        assert result.usage == backend.price([request])
        assert result.usage == replace(alone.price([request]), samples=17_000)
        assert result.usage.usd == pytest.approx(service.billed.usd - before.usd)
    assert len({qubit for chain in backend.chains for qubit in chain}) == 68


def test_an_ion_trap_finishes_one_copy_before_it_begins_the_next(serve, connect):
    serve("ionq", (4, 4))
    backend, request = connect(copies=4), scrambled_request(1)
    qasm = Qasm(backend.program(request).source)
    assert qasm.serial_spans() == [len(backend.native(request).steps)] * 4


def test_each_chain_is_read_from_its_own_qubits(serve, connect):
    service, backend = serve("iqm", LATTICE), connect(copies=17)
    service.silent = {backend.chains[16][2]}
    counts = by_chain(run_job(backend, make_job(basis_request("1100")))[1].counts[0], backend)[0]
    assert (counts[:16, 0b1100] == 1000).all()
    assert np.flatnonzero(counts[16]).tolist() == [0b1100, 0b1110]


def test_a_dead_chain_is_left_out_until_none_is_left(serve, connect):
    service, job = serve("iqm", (5, 5)), make_job(basis_request("0111"))
    backend = connect(copies=3)
    earlier = backend.submit(replace(job, key="earlier"))
    service.recalibrate(dead=[backend.chains[0][:2]])
    backend = connect(backend.state(), copies=3)
    result = run_job(backend, job)[1]
    assert by_chain(result.counts[0], backend)[0, :, 0b0111].tolist() == [0, 1000, 1000]
    assert f"${backend.chains[0][3]};" not in list(service.jobs.values())[-1].payload["action"]
    assert (result.usage.shots, result.usage.samples) == (1000, 2000)
    service.drain()
    assert backend.fetch(earlier, job).usage.samples == 3000
    service.recalibrate(absent=[chain[1:3] for chain in backend.chains])
    with pytest.raises(DeviceUnavailable, match="out of service"):
        backend.check_ready()


def test_a_rehearsal_gives_each_chain_its_own_noise(rehearse):
    backend = rehearse(braket_devices.document("rigetti", (6, 6)), copies=4)
    request = scrambled_request(3, measured=3)
    together = by_chain(backend.probabilities([request])[0], backend)
    for index, chain in enumerate(backend.chains):
        alone = open_backend(backend.profile, width=4, state={"qubits": list(chain)})
        assert np.allclose(together[:, index], alone.probabilities([request])[0], atol=1e-12)
        assert backend.compiled(request.template, index) == alone.compiled(request.template)
    assert np.ptp(together, axis=1).max() > 1e-4
    counts = backend.fetch(backend.submit(make_job(request)), make_job(request)).counts[0]
    assert_drawn_from(by_chain(counts, backend), together)


@pytest.mark.parametrize("device", ["garnet", "cepheus", "forte"])
def test_the_offline_plan_counts_on_no_more_chains_than_the_chip_has(rehearse, device):
    profile = load_profile(f"braket-{device}", overrides={"copies": "auto"})
    for width in (3, 5):
        live = rehearse(device, width, copies="auto")
        assert len(open_backend(profile, width=width, offline=True).chains) <= len(live.chains) > 1
        assert live.submit(make_job(scrambled_request(0, width=width)))


def test_copies_past_the_size_of_the_chip_or_its_limit_on_gates_are_refused():
    def forte(copies):
        profile = load_profile("braket-forte", overrides={"copies": copies})
        return open_backend(profile, width=4, offline=True)

    with pytest.raises(InputError, match="has 36 qubits"):
        forte(10)
    request = scrambled_request(0, gates=500)
    room = 2000 // len(forte(1).native(request).steps)
    with pytest.raises(InputError, match=f"in its 9 copies.*Set copies to {room}"):
        forte(9).make_room([request])
    backend = forte("auto")
    backend.make_room([basis_request("1"), request])
    assert 1 < room - 1 <= len(backend.chains) <= room < 9


def test_a_circuit_that_outgrows_the_limit_on_gates_runs_on_fewer_chains(rehearse):
    short, long = basis_request("0111"), scrambled_request(0, rows=1)
    limit = 2 * len(rehearse("ionq").native(long).steps) + 1
    backend = rehearse(braket_devices.document("ionq", (4, 4)), copies=4, max_gates=limit)
    result = run_job(backend, make_job(short, long))[1]
    shots = [by_chain(table, backend).sum(axis=2).tolist() for table in result.counts]
    assert shots == [[[1000] * 4], [[1000, 1000, 0, 0]]]
    assert (result.usage.shots, result.usage.samples) == (2000, 6000)


def test_tasks_with_copies_stay_below_the_size_limit(serve, connect):
    service, backend = serve("rigetti", LATTICE), connect(copies=17)
    requests = [scrambled_request(seed % 2, gates=100, rows=2, shots=10) for seed in range(20)]
    tasks = backend.pack(requests)
    assert sum(len(piece.rows) for task in tasks for piece in task) == 40
    assert len(tasks) > 1
    backend.submit(make_job(*(requests[p.request].select(p.rows, p.shots) for p in tasks[0])))
    assert 4.2e6 < len(next(iter(service.jobs.values())).payload["action"]) < 5e6


def test_a_campaign_goes_on_when_its_best_chain_dies(serve, tmp_path):
    service = serve("iqm", (6, 6))
    settings = {"profile.copies": 4, "search.initial": 1, "search.iterations": 1}
    start(tmp_path, settings, detach=True)
    service.drain()
    first = next(iter(service.jobs.values())).payload["action"]
    best = first.partition("cz ")[2].partition(";")[0].replace("$", "").split(", ")
    service.recalibrate(dead=[list(map(int, best))])
    status = resume(tmp_path)
    assert_right(status)
    assert [job.usage.samples / job.usage.shots for job in status.jobs] == [4, 3]
    assert service.billed.usd == pytest.approx(status.usage.usd)
    assert service.billed.usd == pytest.approx(plan(tmp_path, settings).usage.usd, rel=0.05)
    assert service.billed.shots == pytest.approx(2 * 12_000 / 4, rel=0.05)


def test_automatic_copies_on_ions_keep_within_the_limit_on_gates(serve, tmp_path):
    service = serve("ionq", (6, 6))
    status = start(tmp_path, {"profile.copies": "auto", "profile.max_gates": 300})
    assert_right(status)
    assert 1 < status.usage.samples / service.billed.shots < 9
