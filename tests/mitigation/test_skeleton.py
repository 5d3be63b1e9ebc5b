import random

import numpy as np
import pytest

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.mitigation.clifford_references import draw_references, measure_parities
from bvqpco_hw.mitigation.skeleton import dress, fold
from bvqpco_hw.mitigation.twirling import twirl
from tests.support.random_circuits import ideal_probabilities, random_request

pytest.importorskip("mitiq")


def run(skeleton, angles):
    rows = skeleton.rows(angles)
    return ideal_probabilities(Request(skeleton.template, rows, np.ones(len(rows)), "readout"))


def count_gates(template, name):
    return sum(gate.name == name for gate in template.gates)


@pytest.mark.parametrize("factor", [1, 3])
@pytest.mark.parametrize(("width", "measured"), [(1, None), (4, (3, 0, 1))])
def test_twirled_and_folded_circuits_compute_the_same(width, measured, factor):
    request = random_request(width, layers=3, rows=4, measured=measured)
    dressed = dress(request.template)
    folded = fold(dressed.skeleton, factor)
    angles = folded.angles(dressed.angles(request.parameter_rows()))
    twirled = twirl(folded.skeleton, angles, np.random.default_rng(0))
    np.testing.assert_allclose(
        run(folded.skeleton, twirled), ideal_probabilities(request), atol=1e-12
    )
    for name in ("CZ", "RY"):
        unfolded = count_gates(dressed.skeleton.template, name)
        assert count_gates(folded.skeleton.template, name) == factor * unfolded


def test_a_gate_and_its_inverse_cancel():
    turn, link = Gate("RY", (0,), 0, 1.0), Gate("CNOT", (0, 1))
    gates = turn, link, Gate("PauliZ", (0,)), link, Gate("CNOT", (1, 0)), turn, link
    request = Request(Template(2, gates, (0, 1)), np.array([[0.7]]), np.ones(1), "readout")
    dressed = dress(request.template)
    assert count_gates(dressed.skeleton.template, "CZ") == 2
    own = run(dressed.skeleton, dressed.angles(request.angles))
    np.testing.assert_allclose(own, ideal_probabilities(request), atol=1e-12)


def test_a_cz_meets_all_sixteen_paulis_and_the_global_generator_is_left_alone():
    dressed, state = dress(Template(2, (Gate("CZ", (0, 1)),), (0, 1))), random.getstate()
    angles = twirl(dressed.skeleton, np.zeros((1600, 4, 3)), np.random.default_rng(0))
    before = np.rint(dressed.skeleton.rows(angles)[:, :4] / np.pi) % 2
    _, counts = np.unique(before, axis=0, return_counts=True)
    assert len(counts) == 16 and counts.min() > 65
    assert random.getstate() == state


@pytest.mark.parametrize(("width", "measured"), [(1, None), (4, (3, 0, 1)), (5, (4,))])
def test_references_give_their_answers(width, measured):
    request = random_request(width, layers=5, measured=measured)
    dressed = dress(request.template)
    angles = dressed.angles(request.parameter_rows())
    rounded, answers = draw_references(dressed.skeleton, angles, 20, np.random.default_rng(0))
    bit_values = np.tile([1.0, -1.0], (len(request.template.measured), 1))
    parities, _ = measure_parities(answers, Counts(run(dressed.skeleton, rounded)), bit_values)
    np.testing.assert_allclose(parities, 1)
    assert answers.min() < 0 < answers.max()
    has_hadamards = np.any(np.rint(2 * rounded[..., 1] / np.pi) % 2)
    assert has_hadamards == (width > 1)
