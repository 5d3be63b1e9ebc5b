from dataclasses import replace

import numpy as np
import pytest

from bvqpco_hw.backends.registry import open_backend
from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.measurement import make_requests
from bvqpco_hw.estimators.tomography import state_probes
from bvqpco_hw.mitigation.folding import fold_order
from tests.support.aer import open_device, sample
from tests.support.random_circuits import random_request


@pytest.mark.parametrize(("chip", "width", "copies"), [("fez", 3, "auto"), ("brisbane", 4, 4)])
def test_each_chain_is_the_device_that_it_would_be_alone(chip, width, copies):
    backend = open_device(width, "aer-fez-stress", fake_backend=chip, copies=copies)
    many = random_request(width, rows=40, measured=(2, 0))
    requests = [many, replace(random_request(2, seed=1), fold=3), random_request(width, seed=2)]
    tables = backend.probabilities(requests)
    chains = len(backend.chains)
    for place in (0, 1, chains - 1):
        state = {"qubits": backend.chains[place]}
        alone = open_backend(backend.profile, width=width, state=state, fold=fold_order)
        assert backend.compiled(many.template, place) == alone.compiled(many.template)
        for request, table in zip(requests, tables, strict=True):
            # Two rows are too few to sweep, so this also compares the two ways to evolve.
            [own] = alone.probabilities([request.select(np.array([-1, 0]), request.shots[:2])])
            shared = table.reshape(len(table), chains, -1)[[-1, 0], place]
            np.testing.assert_allclose(shared, own, atol=1e-12)
    assert np.ptp(tables[0].reshape(40, chains, -1), axis=1).max() > 0.01


def test_circuits_that_begin_alike_give_what_each_gives_alone():
    backend = open_device(4, "aer-fez-stress", copies=3)
    ansatz = LayeredAnsatz("brick", 4, 5)
    angles = np.random.default_rng(0).uniform(-3, 3, (300, ansatz.parameters))
    probes = state_probes(ansatz)
    requests = make_requests(probes, angles, np.full((len(probes), len(angles)), 10), "training")
    for request, table in zip(requests, backend.probabilities(requests), strict=True):
        [alone] = backend.probabilities([request.select(np.array([0, 299]), request.shots[:2])])
        np.testing.assert_allclose(table[[0, 299]], alone, atol=1e-11)


def test_every_chain_gets_all_the_shots_and_draws_its_own():
    backend = open_device(3, copies=4)
    assert backend.chains == ((0, 1, 2), (4, 5, 6), (8, 9, 10), (12, 13, 14))
    request = random_request(3).select(np.array([1, 0, 1]), np.array([10**6, 5, 10**6]))
    other = random_request(3, seed=4, rows=1, shots=10**6)
    counts, more = (t.reshape(-1, 4, 8) for t in sample(backend, [request, other]))
    assert counts.sum(axis=2).tolist() == [[10**6] * 4, [5] * 4, [10**6] * 4]
    assert len({tuple(row) for row in counts[[0, 2]].reshape(8, 8)}) == 8
    single, second = (open_device(3).probabilities([r])[0][0] for r in (request, other))
    assert abs(counts[[0, 2]] / 10**6 - single).max() < 3e-3
    assert abs(more / 10**6 - second).max() < 3e-3
    assert open_backend(backend.profile, width=3, state=backend.state()).chains == backend.chains


def test_too_many_copies_are_refused():
    with pytest.raises(InputError, match="room for 1 chains"):
        open_device(3, "aer-fez", fake_backend="manila", copies=2)
