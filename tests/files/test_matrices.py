import numpy as np
import pytest
from scipy import io, sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.matrices import read_matrix, read_vector

SQUARE = np.array([[4, -1, 0], [2, 5, 7], [-3, 0, 6]])
BY_SYMMETRY = {
    "general": SQUARE,
    "symmetric": SQUARE + SQUARE.T,
    "skew-symmetric": SQUARE - SQUARE.T,
}


@pytest.mark.parametrize("symmetry", BY_SYMMETRY)
@pytest.mark.parametrize("layout", [np.array, sparse.coo_array])
@pytest.mark.parametrize("unit", [1, 0.37])
def test_matrix_market_as_scipy_writes_it(tmp_path, symmetry, layout, unit):
    matrix, path = BY_SYMMETRY[symmetry] * unit, tmp_path / "a.mtx"
    io.mmwrite(path, layout(matrix), symmetry=symmetry)
    np.testing.assert_array_equal(read_matrix(path).toarray(), matrix)
    path.write_bytes(path.read_text().replace("\n", "\r\n").replace(".", ",").encode("utf-16"))
    np.testing.assert_array_equal(read_matrix(path).toarray(), matrix)


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_a_pattern_is_read_as_ones(tmp_path, symmetry):
    matrix = BY_SYMMETRY[symmetry]
    io.mmwrite(tmp_path / "a.mtx", sparse.coo_array(matrix), field="pattern", symmetry=symmetry)
    np.testing.assert_array_equal(read_matrix(tmp_path / "a.mtx").toarray(), matrix != 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("coordinate real general\n1000000000 1000000000 1\n1 1 1", "too large"),
        ("array real general\n99999 99999\n1", "too large"),
        ("coordinate real general\n2 2 99999999999999\n1 1 1", "header declares"),
        ("coordinate complex general\n1 1 1\n1 1 1 2", "complex"),
        ("coordinate real general\n2 3 1\n1 1 1", "not a square"),
        ("coordinate real general\n2 2 1\n0 1 1", "count from 1"),
        ("coordinate real general\n2 2 1\n1 1 nan", "non-finite"),
        ("coordinate real general\n2 2 1\n1 1 1 2", "expected 3"),
        ("coordinate real general\n2 2\n1 1 1", "rows, columns and entries"),
        ("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 3", "disagree"),
        ("coordinate real\n1 1 1\n1 1 1", "header"),
    ],
)
def test_bad_matrix_market_names_the_cause(tmp_path, text, cause):
    (tmp_path / "a.mtx").write_text(f"%%MatrixMarket matrix {text}")
    with pytest.raises(InputError, match=cause):
        read_matrix(tmp_path / "a.mtx")


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.save(file, np.asfortranarray(SQUARE, ">f4")),
        lambda file: np.savez_compressed(file, SQUARE),
        lambda file: np.savez(file, A=SQUARE, b=[1, 2, 3]),
        lambda file: np.savetxt(file, SQUARE),
        *(
            lambda file, form=form: sparse.save_npz(file, sparse.coo_array(SQUARE).asformat(form))
            for form in ("csr", "csc", "coo", "dia", "bsr")
        ),
    ],
)
def test_numpy_and_scipy_files(tmp_path, write):
    with (tmp_path / "a").open("wb") as file:
        write(file)
    np.testing.assert_array_equal(read_matrix(tmp_path / "a").toarray(), SQUARE)


def header_only(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return lambda file: np.lib.format.write_array_header_1_0(file, header)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda file: np.save(file, np.array([{}])), "pickled"),
        (lambda file: np.save(file, SQUARE * 1j), "complex"),
        (lambda file: np.save(file, np.array([["1"]])), "only numbers"),
        (lambda file: np.savez(file, x=SQUARE, y=SQUARE), "several arrays"),
        (lambda file: sparse.save_npz(file, sparse.coo_array((10**9, 10**9))), "too large"),
        (
            lambda file: np.savez(
                file, format="csr", shape=[1, 1], data=[1.0], indices=[7], indptr=[0, 1]
            ),
            "damaged",
        ),
        (
            lambda file: np.savez(
                file, format="csc", shape=[2, 2], data=[1.0], indices=[0], indptr=[0, 9999, 0]
            ),
            "damaged",
        ),
        (header_only((10**6, 10**6)), "too large"),
        (header_only((3, 3)), "damaged"),
        (lambda file: file.write(b"row,col,value\n1,1,5\n2,2,6\n3,3,7"), "by place"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, write, cause):
    with (tmp_path / "a").open("wb") as file:
        write(file)
    with pytest.raises(InputError, match=cause):
        read_matrix(tmp_path / "a")


def test_a_vector_is_one_row_or_column(tmp_path):
    io.mmwrite(tmp_path / "b.mtx", SQUARE[:, :1])
    np.savez(tmp_path / "both.npz", A=SQUARE, b=SQUARE[:, 0])
    for name in ("b.mtx", "both.npz"):
        np.testing.assert_array_equal(read_vector(tmp_path / name, likely=("b",)), [4, 2, -3])
    with pytest.raises(InputError, match="one row or column"):
        read_vector(tmp_path / "both.npz", likely=("a",))
