"""Terms that decay at different rates, under noise whose effect is known in closed form."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from bvqpco_hw.backends.contract import Compiled
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.mitigation.combination import combine
from bvqpco_hw.mitigation.copies import Pool
from bvqpco_hw.mitigation.mitigator import Device, Mitigator
from bvqpco_hw.mitigation.settings import MitigationSettings
from bvqpco_hw.problems.tensors import ProductSum
from tests.support.random_circuits import random_request

pytest.importorskip("mitiq")

ZNE = MitigationSettings(methods=("zne",), scales=(1, 5))
RATES = np.array([0.02, 0.05, 0.11])
SENT = [
    Request(Template(9, (), tuple(range(9))), np.zeros((1, 0)), np.ones(1, int), "readout", fold=s)
    for s in ZNE.scales
]
ZERO = np.eye(8)[0]
# On each axis the chance of missing its outcome 0, and then the chance that no axis misses it.
MISSES = [np.array([1 - ZERO if a == axis else np.ones(8) for a in range(3)]) for axis in range(3)]
WEIGHTS = ProductSum(np.eye(4), tuple(np.vstack([own, ZERO]) for own in MISSES))


def compiled(_):
    return Compiled(0, 0, tuple(range(9)), gate_fidelity=np.exp(-RATES.sum()))


def chances(scale, rates=RATES):
    """Each axis is at outcome 0, and is depolarized at its own rate."""
    return reduce(np.kron, [kept * ZERO + (1 - kept) / 8 for kept in np.exp(-scale * rates)])[None]


def mitigate(counts, settings=ZNE):
    [outcomes] = combine(settings, SENT, counts, compiled)
    return outcomes


def test_each_term_is_extrapolated_at_its_own_rate():
    counts = [Counts(chances(scale)) for scale in ZNE.scales]
    own = mitigate(counts).expect(WEIGHTS).mean[0]
    # The projector's paths meet each axis's noise with chance 7/8, so their rates have a spread.
    assert 1 - own[3] == pytest.approx(5 / 2 * 7 / 64 * RATES @ RATES, rel=0.15)
    np.testing.assert_allclose(own[:3], 0, atol=1e-6)
    shared = mitigate(counts, ZNE.model_copy(update={"per_quantity": False})).expect(WEIGHTS)
    assert shared.mean[0, 0] > 0.05


def test_the_unextrapolated_estimate_is_the_unfolded_circuit_alone():
    outcomes = mitigate([Counts(chances(scale)) for scale in ZNE.scales])
    found = outcomes.readout_corrected.expect(WEIGHTS).mean[0, :3]
    np.testing.assert_allclose(found, 7 / 8 * (1 - np.exp(-RATES)))


def test_the_standard_error_holds_although_the_rates_come_from_the_same_counts():
    rng = np.random.default_rng(0)
    runs = [
        mitigate([Counts(rng.multinomial(2000, chances(s))) for s in ZNE.scales]).expect(WEIGHTS)
        for _ in range(300)
    ]
    errors = np.array([run.mean[0] for run in runs]) - [0, 0, 0, 1]
    stated = np.mean([np.diag(run.covariance[0]) for run in runs], axis=0)
    np.testing.assert_allclose(np.mean(errors**2, axis=0), stated, rtol=0.25)


def test_chains_that_decay_at_different_rates_leave_no_bias():
    chains = [range(9 * place, 9 * place + 9) for place in range(3)]
    mixed = [np.hstack([chances(s, RATES * k) for k in (0.5, 1, 1.5)]) for s in ZNE.scales]
    tables = [np.rint(1e12 * own).astype(int) for own in mixed]
    apart = mitigate(Pool(tables, chains).counts).expect(WEIGHTS).mean[0, :3]
    summed = [Counts(table.reshape(1, 3, -1).sum(axis=1)) for table in tables]
    assert (np.abs(apart) < mitigate(summed).expect(WEIGHTS).mean[0, :3] / 20).all()


def test_gradient_rows_run_as_they_are_beside_a_centre_that_is_mitigated_in_full():
    settings = MitigationSettings(methods=("zne", "twirl"))
    shifts = replace(random_request(3, rows=40, shots=5000, routed=False), purpose="gradient")
    centre = replace(shifts.select(np.array([0]), np.array([5000])), purpose="training")
    device = Device(lambda _: Compiled(0, 0, (0, 1, 2), gate_fidelity=0.95))
    first, *rest = Mitigator(settings, device).expand([shifts, centre])
    assert first.template == shifts.template and first.angles is shifts.angles and first.scale == 1
    assert {(own.purpose, own.scale) for own in rest} == {
        (purpose, scale) for purpose in ("training", "reference") for scale in (1, 5)
    }
    assert sum(own.shots.sum() for own in rest if own.purpose == "reference") < 1000
    assert {own.scale for own in Mitigator(settings, device).expand([centre])} == {1}
