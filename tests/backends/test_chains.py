from itertools import combinations, pairwise

import pytest

from bvqpco_hw.backends.chains import choose_chains
from bvqpco_hw.errors import InputError

LINE = dict.fromkeys(pairwise(range(15)), 0.003)
QUBITS = dict.fromkeys(range(15), 0.01)


def test_an_idle_qubit_parts_the_chains():
    chains = choose_chains(3, "auto", LINE, QUBITS)
    assert chains == ((0, 1, 2), (4, 5, 6), (8, 9, 10), (12, 13, 14))


def test_auto_leaves_out_a_poor_chain_that_a_number_takes():
    qubits = QUBITS | {13: 0.2}
    assert len(choose_chains(3, "auto", LINE, qubits)) == 3
    assert len(choose_chains(3, 4, LINE, qubits)) == 4


def test_a_fully_coupled_chip_needs_no_spacer():
    chains = choose_chains(3, "auto", dict.fromkeys(combinations(range(15), 2), 0.003), QUBITS)
    assert sorted(qubit for chain in chains for qubit in chain) == list(range(15))


def test_too_many_copies_are_refused_with_the_number_that_fits():
    with pytest.raises(InputError, match="room for 4 chains"):
        choose_chains(3, 5, LINE, QUBITS)


def test_one_very_good_chain_does_not_rule_out_the_others():
    couplers = LINE | dict.fromkeys([(0, 1), (1, 2)], 1e-4)
    qubits = QUBITS | dict.fromkeys([0, 1, 2], 1e-3)
    assert choose_chains(3, "auto", couplers, qubits) == choose_chains(3, "auto", LINE, QUBITS)
