import numpy as np
import pytest

from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.estimators.costs import exact_costs
from bvqpco_hw.estimators.measurement import allocate, make_requests
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import choose_estimator
from tests.support.dense import dense_costs, unitary
from tests.support.trials import heat_case, measure, random_system

VARIANTS = [
    VqlsSettings(estimator=estimator, decomposition=basis, cost=cost, share_circuits=shared)
    for estimator, bases, costs, shared in [
        ("grouped", ["pauli"], ["global", "local"], False),
        ("hadamard", ["pauli", "sigma"], ["global", "local"], False),
        ("overlap", ["pauli", "sigma"], ["global"], False),
        ("hadamard", ["sigma"], ["global", "local"], True),
        ("overlap", ["pauli"], ["global"], True),
    ]
    for basis in bases
    for cost in costs
]
every_variant = pytest.mark.parametrize(
    "settings",
    VARIANTS,
    ids=lambda s: f"{s.estimator}-{s.decomposition}-{s.cost}-{s.share_circuits}",
)


def estimate(estimator, rows, shots=1, rng=None):
    counts = np.full((len(estimator.probes), len(rows)), shots)
    return estimator.estimate(
        measure(make_requests(estimator.probes, rows, counts, "training"), rng)
    )


@every_variant
@pytest.mark.parametrize(("qubits", "seed"), [(1, 0), (2, 1), (2, 2), (2, 3), (3, 4)])
def test_exact_limit_matches_dense_algebra(settings, qubits, seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, qubits) if qubits < 3 else heat_case(nodes=2)[0]
    target = formulate(system, shifted=bool(seed % 2))
    ansatz = LayeredAnsatz("circuit9" if seed == 2 else "brick", qubits, 2 * (qubits > 1))
    rows, local = rng.uniform(-np.pi, np.pi, (2, ansatz.parameters)), settings.cost == "local"
    matrix, prepared = target.matrix.toarray(), unitary(target.rhs_circuit, qubits)
    expected = np.transpose(
        [
            dense_costs(matrix, prepared, unitary(ansatz.gates, qubits, row)[:, 0], local=local)
            for row in rows
        ]
    )
    measured = estimate(choose_estimator(target, ansatz, settings), rows)
    for costs in (measured, exact_costs(target, ansatz.states(rows), local=local)):
        for normalised in (False, True):
            values, errors = costs.value(normalised=normalised)
            np.testing.assert_allclose(values, expected[int(normalised)], atol=1e-12)
            assert not errors.any()


@every_variant
def test_standard_errors_match_the_spread(settings):
    rng = np.random.default_rng(7)
    target, ansatz = formulate(random_system(rng, 2), shifted=True), LayeredAnsatz("brick", 2, 1)
    estimator = choose_estimator(target, ansatz, settings)
    angles = rng.uniform(-np.pi, np.pi, (1, ansatz.parameters))
    costs = estimate(estimator, np.repeat(angles, 600, axis=0), 3000, rng)
    for normalised in (False, True):
        values, errors = costs.value(normalised=normalised)
        truth = estimate(estimator, angles).value(normalised=normalised)[0]
        assert errors.mean() == pytest.approx(values.std(), rel=0.12)
        assert abs(values.mean() - truth) < 0.25 * values.std()


@pytest.mark.parametrize(("nodes", "steps", "circuits"), [(2, 4, 7), (8, 4, 15), (64, 64, 55)])
def test_grouped_circuit_counts(nodes, steps, circuits):
    target = formulate(heat_case(nodes=nodes, steps=steps)[0], shifted=False)
    estimator = choose_estimator(target, LayeredAnsatz("brick", target.qubits, 1), VqlsSettings())
    assert len(estimator.probes) == circuits


@every_variant
def test_circuits_hold_only_one_and_two_qubit_gates(settings):
    target = formulate(heat_case(nodes=2)[0], shifted=True)
    for probe in choose_estimator(target, LayeredAnsatz("brick", 3, 2), settings).probes:
        tape = probe.template.to_tape(np.zeros(probe.template.parameters))
        assert all(len(op.wires) <= 2 and np.size(op.data) <= 1 for op in tape.operations)


def test_the_overlap_test_leaves_the_ansatz_uncontrolled():
    ansatz, target = LayeredAnsatz("brick", 3, 2), formulate(heat_case(nodes=2)[0], shifted=True)
    probes = choose_estimator(target, ansatz, VqlsSettings(estimator="overlap")).probes
    assert all(probe.template.gates[: len(ansatz.gates)] == ansatz.gates for probe in probes)


def test_allocation_is_exact_and_proportional():
    shots = allocate(10**12 + 1, np.array([[0.0, 1.0], [3.0, 6.0]]), 5)
    assert shots.sum() == 10**12 + 1
    assert shots[0, 0] == 5
    np.testing.assert_allclose(shots[1] / shots[0, 1], [3, 6])
