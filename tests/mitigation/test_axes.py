"""Observables that are sums of products, against the same weights written out."""

import numpy as np
import pytest

from bvqpco_hw.backends.contract import Compiled
from bvqpco_hw.estimators.counts import count_table
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.mitigation.combination import combine
from bvqpco_hw.mitigation.copies import Pool
from bvqpco_hw.mitigation.settings import MitigationSettings
from bvqpco_hw.problems.tensors import ProductSum
from tests.support.random_circuits import random_request

pytest.importorskip("mitiq")

READOUT = MitigationSettings(methods=("readout",))


def corrected(counts, confusion):
    qubits = tuple(confusion)
    [outcomes] = combine(
        READOUT, [random_request(2)], [counts], lambda _: Compiled(0, 0, qubits), confusion
    )
    return outcomes


def test_axes_give_what_the_whole_weights_give():
    rng = np.random.default_rng(0)
    weights = ProductSum(rng.normal(size=(2, 3)), tuple(rng.normal(size=(3, n)) for n in (4, 2, 8)))
    table = rng.multinomial(300, rng.dirichlet(np.ones(64)), (5, 2)).reshape(5, -1)
    [counts] = Pool([table], [range(6), range(6, 12)], None, [1.0, 0.8]).counts
    confusion = {q: ((900, 10 * q), (25 * q, 800)) for q in (4, 0, 5, 2, 1, 3)}
    outcomes = corrected(counts, confusion)
    on_axes, whole = outcomes.expect(weights), outcomes.expect(ProductSum.of(weights.dense()))
    for name in ("mean", "covariance", "shared"):
        np.testing.assert_allclose(getattr(on_axes, name), getattr(whole, name), atol=1e-12)


def test_forty_bits_are_corrected_from_the_outcomes_that_occurred():
    rng, shots, truth = np.random.default_rng(0), 20_000, 0x12345678AB
    shifts = np.arange(40)[::-1]
    bits = truth >> shifts & 1
    read = bits ^ (rng.random((shots, 40)) < np.where(bits, 0.03, 0.01))
    counts = Counts(count_table(np.zeros(shots), read @ (1 << shifts), None, (1, 1 << 40)))
    places = np.unravel_index(truth, (1024,) * 4)
    projector = ProductSum.from_terms([(1.0, [np.eye(1024)[place] for place in places])])
    confusion = dict.fromkeys(range(40), ((990_000, 10_000), (30_000, 970_000)))
    raw, moments = counts.expect(projector), corrected(counts, confusion).expect(projector)
    assert raw.mean == pytest.approx(0.97 ** bits.sum() * 0.99 ** (40 - bits.sum()), abs=0.015)
    assert abs(moments.mean - 1) < 4 * np.sqrt(moments.covariance) < 0.05
