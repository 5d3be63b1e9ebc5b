"""Local testing mode, offline plans, packing and the profile's checks."""

from dataclasses import replace

import numpy as np
import pytest

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.errors import BvqpcoError, InputError
from tests.support.ibm_jobs import (
    TURN_AND_COPY,
    flipped,
    make_job,
    open_device,
    packed_jobs,
    run_job,
    turned,
    turned_probabilities,
)


@pytest.fixture(scope="module")
def local():
    return open_device("ibm-local")


def test_local_counts_are_noisy_and_in_the_contracts_bit_order(local):
    angles = [[0.4, 2.5], [2.0, 0.9]]
    result = run_job(local, make_job(turned(angles, 4000), flipped(4000)))
    np.testing.assert_allclose(result.counts[0] / 4000, turned_probabilities(angles), atol=0.05)
    assert 3800 < result.counts[1][0, 0b100] < 4000
    assert result.usage.qpu_seconds == pytest.approx(2 + 12_000 * 0.00035)


def test_a_local_job_is_fetched_alike_by_a_backend_that_never_saw_it(local):
    job = make_job(turned([[1.0, 2.0]] * 2, 500))
    counts = run_job(local, job).counts[0]
    reopened = open_device("ibm-local", state=local.state(), mode="batch")
    np.testing.assert_array_equal(reopened.fetch(job.key, job).counts[0].toarray(), counts)
    assert not np.array_equal(*counts)
    assert not np.array_equal(
        local.fetch(job.key, replace(job, seed=1)).counts[0].toarray(), counts
    )


def test_an_offline_device_compiles_for_the_named_qpu_and_runs_nothing():
    backend = open_device(offline=True, backend="ibm_lagos")
    assert backend.state()["backend"] == "fake_lagos"
    assert backend.compiled(TURN_AND_COPY).two_qubit_gates >= 1
    with pytest.raises(BvqpcoError, match="offline"):
        backend.submit(make_job())


def test_jobs_keep_one_shot_count_and_the_limit_on_executions(local):
    jobs = packed_jobs(
        local, [turned([[0, 0], [1, 1]], [9_000_000, 3_000_000]), flipped(3_000_000)]
    )
    shots = [np.concatenate([request.shots for request in job.requests]) for job in jobs]
    assert all(len(set(each)) == 1 and each.sum() <= 10**7 for each in shots)
    assert len(jobs) == 2 and sum(map(sum, shots)) == pytest.approx(15_000_000, rel=1e-3)


def test_many_long_circuits_are_split_to_keep_uploads_small(local):
    chain = (Gate("CZ", (0, 1)),) * 1000
    templates = [Template(3, (Gate("RY", (0,), None, i), *chain), (0,)) for i in range(500)]
    requests = [Request(t, np.zeros((1, 0)), np.array([10]), "training") for t in templates]
    assert [len(job) for job in local.pack(requests)] == [384, 116]


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("ibm", {"mode": "session"}, "session_seconds"),
        ("ibm", {"session_seconds": 60}, "Set both or neither"),
        ("ibm", {"token": "secret"}, "unknown key 'token'"),
        ("ibm", {"instance": "crn:v1:bluemix"}, "QISKIT_IBM_INSTANCE"),
        ("ibm-local", {"twirling": ["gates"]}, "no effect"),
        ("ibm-local", {"fake_backend": "fes"}, "Did you mean 'fez'"),
    ],
)
def test_a_bad_profile_names_the_cause(name, keys, words):
    with pytest.raises(InputError, match=words):
        open_device(name, **keys)
