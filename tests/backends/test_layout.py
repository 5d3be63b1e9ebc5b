from itertools import combinations, pairwise, permutations

import numpy as np
import pytest

from bvqpco_hw.backends.layout import best_line, dephasing_errors
from bvqpco_hw.errors import InputError


@pytest.mark.parametrize("seed", range(5))
def test_the_line_is_the_best_of_all_lines(seed):
    rng = np.random.default_rng(seed)
    qubits = dict(enumerate(rng.uniform(0, 0.05, 8)))
    couplers = {
        pair: rng.uniform(0, 0.02) for pair in combinations(qubits, 2) if rng.random() < 0.5
    }

    def survival(line):
        links = [couplers.get(tuple(sorted(pair)), 1) for pair in pairwise(line)]
        return np.prod([(1 - e) ** 6 for e in links] + [1 - qubits[qubit] for qubit in line])

    best = max(map(survival, permutations(qubits, 4)))
    assert survival(best_line(4, couplers, qubits)) == pytest.approx(best)


def test_dead_parts_are_avoided_or_refused():
    couplers = {(0, 1): 0.0, (1, 2): 1.0, (3, 2): 0.1, (3, 4): 0.1, (4, 5): 0.0}
    qubits = {0: 0.0, 1: 0.01, 2: 0.1, 3: 0.1, 4: 0.1, 5: 0.5}
    assert best_line(1, couplers, qubits) == (0,)
    assert best_line(3, couplers, qubits) in [(2, 3, 4), (4, 3, 2)]
    with pytest.raises(InputError, match="chain of 4"):
        best_line(4, couplers, qubits)


def test_a_fully_coupled_device_is_searched():
    couplers = dict.fromkeys(combinations(range(36), 2), 0.004)
    qubits = {qubit: 0.05 - qubit / 1000 for qubit in range(36)}
    assert set(best_line(7, couplers, qubits)) == set(range(29, 36))


@pytest.mark.parametrize(("short", "line"), [(40e-6, {0, 1}), (None, {0, 1}), (15e-6, {2, 3})])
def test_a_short_t2_outweighs_slightly_better_gates(short, line):
    couplers = {(0, 1): 0.002, (1, 2): 0.004, (2, 3): 0.003}
    waiting = dephasing_errors({0: 100e-6, 1: short, 2: 80e-6, 3: 120e-6})
    assert set(best_line(2, couplers, {q: 0.01 + error for q, error in waiting.items()})) == line
