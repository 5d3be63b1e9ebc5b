import numpy as np
import pennylane as qml
import pytest
from scipy import sparse

from bvqpco_hw.circuits import lcu
from tests.support.dense import unitary, word_matrix
from tests.support.trials import heat_case


@pytest.mark.parametrize("basis", ["pauli", "sigma"])
@pytest.mark.parametrize("seed", range(6))
def test_terms_add_up_to_the_matrix(basis, seed):
    rng = np.random.default_rng(seed)
    size = 2 ** (1 + seed % 4)
    parts = [
        (rng.normal(), sparse.random_array((size, size), density=0.4, rng=rng, format="csr")),
        (rng.normal(), sparse.eye_array(size, format="csr")),
    ]
    rebuilt = sum(value * word_matrix(word) for word, value in lcu.decompose(parts, basis).items())
    np.testing.assert_allclose(rebuilt, sum(w * m.toarray() for w, m in parts), atol=1e-13)


@pytest.mark.parametrize(
    ("nodes", "steps", "count"), [(2, 4, 14), (4, 4, 26), (4, 8, 54), (8, 4, 50)]
)
def test_pauli_counts_of_the_heat_matrix(nodes, steps, count):
    system, _, _ = heat_case(nodes=nodes, steps=steps)
    terms = lcu.decompose(system.parts, "pauli")
    theirs = qml.pauli_decompose(system.matrix.toarray(), check_hermitian=False, pauli=True)
    assert len(terms) == count
    np.testing.assert_allclose(sorted(map(abs, terms.values())), sorted(map(abs, theirs.values())))


def test_sigma_count_is_logarithmic_in_the_grid():
    counts = [
        len(lcu.decompose(heat_case(nodes=size, steps=size)[0].parts, "sigma"))
        for size in (8, 16, 32, 64)
    ]
    assert len(set(np.diff(counts))) == 1
    assert counts[-1] < 50


def test_parts_are_decomposed_once_for_all_designs():
    lcu.decompose(heat_case({"l": 2.2, "alpha": 0.21})[0].parts, "pauli")
    misses = lcu._decompose_part.cache_info().misses
    lcu.decompose(heat_case({"l": 3.7, "alpha": 0.29})[0].parts, "pauli")
    assert lcu._decompose_part.cache_info().misses == misses


@pytest.mark.parametrize("word", ["XW", "ZI", "WW", "0+", "-1", "I-", "II"])
def test_a_controlled_term_acts_where_the_flag_stays_down(word):
    matrix = unitary(lcu.controlled_term(word, control=2, flag=3), 4)
    np.testing.assert_allclose(matrix[0::4, 0::4], np.eye(4), atol=1e-13)
    np.testing.assert_allclose(matrix[2::4, 2::4], word_matrix(word), atol=1e-13)
