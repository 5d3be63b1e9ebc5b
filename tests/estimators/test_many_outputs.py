import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.estimators import readout
from bvqpco_hw.estimators.measurement import make_requests
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.problems.equations import load_equations
from tests.support.trials import measure


@pytest.mark.parametrize("exact", [False, True])
def test_sparse_weights_give_what_written_out_ones_give(exact, monkeypatch):
    rng, ansatz = np.random.default_rng(0), LayeredAnsatz("brick", 3, 2)
    system = load_equations(3 * np.eye(7) + rng.normal(size=(7, 7)), rng.normal(size=7))
    target = formulate(system, shifted=True)
    dense = readout.Readout(target, ansatz, "grouped")
    monkeypatch.setattr(readout, "MOST_DENSE_OUTPUTS", 4)
    sparse = readout.Readout(target, ansatz, "grouped")
    assert [p.template for p in sparse.probes] == [p.template for p in dense.probes]
    assert len(sparse.probes[0].weights) == 0
    shots, angles = 10**5 * rng.integers(5, 9, (8, 1)), rng.normal(size=(1, ansatz.parameters))
    outcomes = measure(
        make_requests(dense.probes, angles, shots, "readout"), None if exact else rng
    )
    found, expected = sparse.estimate(outcomes), dense.estimate(outcomes)
    np.testing.assert_allclose(found.outputs, expected.outputs)
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-4, atol=1e-20)
    spreads = [own.spreads(shots[:, 0]) for own in (found, expected)]
    np.testing.assert_allclose(*spreads, rtol=1e-3, atol=0.01 * spreads[1].max())


def test_mitigation_of_so_many_unknowns_is_refused_before_a_run(tmp_path):
    options = {"device": "aer-depolarizing", "overrides": {"mitigation.methods": ["readout"]}}
    with pytest.raises(api.InputError, match="Past 256 real unknowns, solve cannot mitigate"):
        api.solve(np.eye(257), np.ones(257), out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
