from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from bvqpco_hw.circuits.ansatz import Ansatz, LayeredAnsatz
from bvqpco_hw.estimators.curvature import curvature_probes, curvature_rows, measure_curvature
from bvqpco_hw.estimators.measurement import make_requests
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.estimators.readout import Readout
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum
from tests.support.trials import heat_case, measure, random_system, run_trial, true_outputs

SIGNED = ["interference", "grouped", "hadamard"]


@pytest.mark.parametrize("method", SIGNED)
@pytest.mark.parametrize("form", ["shifted", "paper"])
@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_signed_outputs_match_a_dense_solve(method, form, qubits):
    system = random_system(np.random.default_rng(qubits), qubits, outputs=4)
    result, _ = run_trial(system, None, exact=True, form=form, readout={"method": method})
    np.testing.assert_allclose(result.outputs, true_outputs(system), atol=1e-7)


def test_the_swap_test_loses_the_sign_and_says_so():
    system = random_system(np.random.default_rng(1), 2, outputs=6)
    result, _ = run_trial(system, None, exact=True, form="paper", readout={"method": "swap"})
    assert (true_outputs(system) < 0).any()
    np.testing.assert_allclose(result.outputs, np.abs(true_outputs(system)), atol=1e-6)
    assert any("loses the sign" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", [*SIGNED, "swap"])
def test_covariance_matches_the_spread(method):
    system, _, _ = heat_case(nodes=2)
    system = replace(system, functionals=ProductSum.of(np.vstack([system.outputs, np.eye(8)[6]])))
    ansatz, angles = Ansatz.from_json(run_trial(system, None, exact=True)[0].ansatz)
    readout = Readout(formulate(system, shifted=True), ansatz, method)
    shots, rng = np.ones((len(readout.probes), 1), int), np.random.default_rng(0)
    exact = measure(make_requests(readout.probes, angles[None], shots, "readout"))
    readings = [
        readout.estimate([Counts(rng.multinomial(50_000, own.frequencies())) for own in exact])
        for _ in range(500)
    ]
    spread = np.cov([reading.outputs for reading in readings], rowvar=False)
    claimed = np.mean([reading.covariance for reading in readings], axis=0)
    scales = np.sqrt(np.diag(spread))
    np.testing.assert_allclose((claimed - spread) / np.outer(scales, scales), 0, atol=0.2)


def test_what_is_known_outright_needs_no_circuit():
    system = random_system(np.random.default_rng(0), 2)
    residual = system.rhs - system.matrix @ system.reference
    at_rest = replace(system, source=system.operator.apply(system.start))
    parallel = replace(system, functionals=ProductSum.of(-2 * (system.matrix.T @ residual)))
    initial = replace(heat_case()[0], functionals=ProductSum.of(np.eye(32)[3]))
    for known in (at_rest, parallel, initial):
        result, batches = run_trial(known, np.sum)
        assert (batches, result.sem) == ([], 0)
        np.testing.assert_allclose(result.outputs, true_outputs(known), rtol=1e-10)


def test_a_denominator_lost_in_noise_is_not_a_confident_number():
    system = replace(
        random_system(np.random.default_rng(0), 1),
        operator=KroneckerSum.of([(1.0, sparse.csr_array(np.diag([1.0, 1e-4])))]),
        start=ProductSum.zeros([2]),
    )
    result, _ = run_trial(system, np.sum, readout={"shots": 3000})
    assert not result.resolved
    assert abs(result.cost - true_outputs(system).sum()) < 2 * result.sem
    assert any("cannot be told from zero" in warning for warning in result.warnings)


@pytest.mark.parametrize("white_noise", [0.0, 0.3])
def test_measured_curvature_matches_the_simulated_one(white_noise):
    rng = np.random.default_rng(2)
    target, ansatz = formulate(random_system(rng, 3), shifted=True), LayeredAnsatz("brick", 3, 5)
    angles, probes = rng.normal(size=ansatz.parameters), curvature_probes(ansatz)
    rows = curvature_rows(ansatz, angles)
    exact = measure(make_requests(probes, rows, np.ones((8, len(rows)), int), "curvature"))
    outcomes = [Counts((1 - white_noise) * own.frequencies() + white_noise / 8) for own in exact]
    curvature = measure_curvature(target, ansatz, outcomes, local=False)

    steps = 1e-6 * np.eye(angles.size)
    up, down = ansatz.states(angles + steps), ansatz.states(angles - steps)
    changes = (np.eye(8) - np.outer(target.rhs, target.rhs)) @ target.matrix @ (up - down) / 2e-6
    slopes = [
        (target.outputs(a) - target.outputs(b)) / 2e-6 for a, b in zip(up.T, down.T, strict=True)
    ]
    np.testing.assert_allclose(curvature.gauss_newton, 2 * changes.T @ changes, atol=1e-8)
    np.testing.assert_allclose(curvature.output_slopes.T, slopes, rtol=1e-5, atol=1e-6)
    assert curvature.contrast == pytest.approx(1 - white_noise)
