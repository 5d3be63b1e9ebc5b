import numpy as np
import pytest

from bvqpco_hw.backends.lightning.backend import run_on_lightning
from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.statevector import simulate
from bvqpco_hw.circuits.template import Gate, Template
from tests.support.dense import unitary


@pytest.mark.parametrize("rows", [1, 5])
def test_batches_with_a_shared_ansatz_match_lightning(rows):
    rng = np.random.default_rng(rows)
    ansatz = LayeredAnsatz("brick", 3, 3)
    angles, slot = rng.normal(size=(rows, ansatz.parameters)), ansatz.parameters
    tail = (
        Gate("Hadamard", (3,)),
        Gate("CNOT", (3, 0)),
        Gate("RZ", (0,), None, 0.7),
        Gate("RY", (0,), slot, -0.5),
        Gate("CZ", (0, 2)),
        Gate("PauliX", (1,)),
        Gate("PauliZ", (2,)),
        Gate("Hadamard", (2,)),
    )
    templates = [
        (Template(3, ansatz.gates, (0, 1, 2)), []),
        (Template(4, ansatz.gates + tail, (2, 0)), [0.3]),
        (Template(4, ansatz.gates + tail, (2, 0)), [1.9]),
        (Template(4, tail + ansatz.gates, (3, 1, 0)), [0.3]),
        (Template(4, tail + ansatz.gates, (3, 1, 0)), [1.9]),
    ]
    requests = [
        Request(template, angles, np.ones(rows, int), "training", np.array(constants))
        for template, constants in templates
    ]
    for request, table in zip(requests, simulate(requests), strict=True):
        np.testing.assert_allclose(table, run_on_lightning(request), atol=1e-13)


@pytest.mark.parametrize(
    "ansatz",
    [LayeredAnsatz("brick", 1, 0), LayeredAnsatz("brick", 4, 25), LayeredAnsatz("circuit9", 3, 2)],
)
def test_ansatz_state_and_derivatives(ansatz):
    angles = np.random.default_rng(0).normal(size=ansatz.parameters)
    state, tangents = ansatz.linearise(angles)
    np.testing.assert_allclose(
        state, unitary(ansatz.gates, ansatz.qubits, angles)[:, 0], atol=1e-13
    )
    steps = 1e-6 * np.eye(angles.size)
    differences = (ansatz.states(angles + steps) - ansatz.states(angles - steps)) / 2e-6
    np.testing.assert_allclose(tangents, differences, atol=1e-8)


def test_a_template_survives_json():
    template = Template(2, LayeredAnsatz("brick", 2, 1).gates, (1, 0))
    assert Template.from_json(template.to_json()) == template


def test_a_rotation_about_z_may_differ_by_row():
    gates = (Gate("Hadamard", (0,)), Gate("RY", (1,), 0, 1.0), Gate("RZ", (0,), 1, 1.0))
    gates += (Gate("CNOT", (0, 1)), Gate("RZ", (1,), 2, -0.5), Gate("RY", (1,), 0, 1.0))
    template = Template(2, (*gates, Gate("Hadamard", (0,))), (0, 1))
    request = Request(template, np.random.default_rng(0).normal(size=(4, 3)), np.ones(4), "readout")
    assert np.allclose(simulate([request])[0], run_on_lightning(request))
