from functools import reduce

import numpy as np
import pytest
from scipy import sparse

from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum

SHAPE = (3, 4, 2)


def vectors(rng, count=2, terms=3):
    factors = tuple(rng.normal(size=(terms, length)) for length in SHAPE)
    own = ProductSum(rng.normal(size=(count, terms)), factors)
    return own, own.coefficients @ [reduce(np.kron, row) for row in zip(*factors, strict=True)]


def operator(terms):
    own = KroneckerSum(tuple((w, tuple(map(sparse.csr_array, f))) for w, f in terms))
    return own, sum(weight * reduce(np.kron, factors) for weight, factors in terms)


def test_sums_of_products_behave_as_the_vectors_written_out():
    rng = np.random.default_rng(0)
    (a, dense_a), (b, dense_b) = vectors(rng), vectors(rng, terms=5)
    for found, expected in [
        ((a - b * 2).dense(), dense_a - 2 * dense_b),
        (ProductSum.stack([a, b])[[3, 0]].dense(), [dense_b[1], dense_a[0]]),
        (a.inner(b), dense_a @ dense_b.T),
        (b.norms(), np.linalg.norm(dense_b, axis=1)),
        (a.means(), dense_a.mean(axis=1)),
        (a.at(np.array([0, 7, 23])), dense_a[:, [0, 7, 23]]),
        (a.merged().dense(), dense_a),
        (a.extremes(1)[0], dense_a[0].reshape(SHAPE).min(axis=(0, 2))),
        (ProductSum.zeros(SHAPE).merged().dense(), np.zeros((1, 24))),
        (ProductSum.zeros(SHAPE).norms(), [0]),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-12)
    assert (a - a * (1 + 1e-11)).norms() == pytest.approx(1e-11 * a.norms(), rel=1e-3)


def test_kronecker_sums_behave_as_the_matrices_written_out():
    rng = np.random.default_rng(1)
    a, dense = operator([(w, [rng.normal(size=(n, n)) for n in SHAPE]) for w in (2.0, -0.5)])
    v, dense_v = vectors(rng)
    np.testing.assert_allclose(a.apply(v).dense(), dense_v @ dense.T)
    np.testing.assert_allclose(a.transposed().times(a).assemble().toarray(), dense.T @ dense)
    assert a.frobenius_norm() == pytest.approx(np.linalg.norm(dense))


def test_terms_that_differ_in_one_axis_are_merged():
    rng = np.random.default_rng(2)
    x, y, z = map(np.eye, SHAPE)
    first, second = rng.normal(size=(3, 3)), rng.normal(size=(4, 4))
    a, dense = operator(
        [(1.0, [first, 2 * y, z]), (3.0, [x, second, z]), (5.0, [x, y, -z]), (1.0, [x, y.T, z])]
    )
    assert len(a.merged().terms) == 2
    np.testing.assert_allclose(a.merged().assemble().toarray(), dense)
    v = vectors(rng, count=1)[0]
    assert ((v + v).merged().terms, (v - v).merged().terms) == (3, 0)


def test_one_axis_gives_back_the_very_numbers():
    rows = np.array([[-0.0, 1e-300], [0.1, -3.0]])
    assert ProductSum.of(rows).dense().tobytes() == rows.tobytes()
