import bz2
import datetime
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy import io as sio
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.formats.source import MAX_UNPACKED
from bvqpco_hw.files.matrices import Log, read_array, read_matrix, read_vector
from bvqpco_hw.files.tables import read_table

SQUARE = np.array([[4.125, -1, 0], [2, 5, 7], [-3, 0, 6]])
COMPLEX = SQUARE + 1j * SQUARE.T**2


def workbook(file, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file


def scipy_boeing(file):
    sio.hb_write(text := io.StringIO(), sparse.csc_array(SQUARE))
    file.write(text.getvalue().encode())


WRITERS = {
    "a.mat": lambda file: sio.savemat(file, {"K": SQUARE, "note": "text"}),
    "v7.mat": lambda file: sio.savemat(file, {"A": SQUARE, "b": [1, 2, 3]}, do_compression=True),
    "v4.mat": lambda file: sio.savemat(file, {"K": SQUARE}, format="4"),
    "sparse.mat": lambda file: sio.savemat(file, {"K": sparse.csc_array(SQUARE)}),
    "struct.mat": lambda file: sio.savemat(
        file, {"Problem": {"A": sparse.csc_array(SQUARE), "id": 7}}
    ),
    "ascii.mat": lambda file: np.savetxt(file, SQUARE),
    "a.rua": scipy_boeing,
    "boeing.txt": scipy_boeing,
    "a.mtx": lambda file: sio.mmwrite(file, sparse.coo_array(SQUARE)),
    "a.npy": lambda file: np.save(file, SQUARE),
    "a.npz": lambda file: sparse.save_npz(file, sparse.csr_array(SQUARE)),
    "a.xlsx": lambda file: workbook(
        file, notes=[["Read me"]], K=[["Stiffness"], [], *SQUARE.tolist()]
    ),
}


def written(name):
    WRITERS[name](file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    ("suffix", "pack"), [("", bytes), (".gz", gzip.compress), (".bz2", bz2.compress)]
)
def test_every_format_plain_and_compressed(tmp_path, name, suffix, pack):
    path, log = tmp_path / (name + suffix), Log()
    path.write_bytes(pack(written(name)))
    np.testing.assert_array_equal(read_matrix(path, log=log).toarray(), SQUARE)
    assert "3 x 3" in log.inputs[0]


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "ascii.mat"])
def test_a_damaged_file_never_escapes_as_another_error(tmp_path, name):
    data, rng, refused = written(name), np.random.default_rng(0), 0
    for _ in range(25):
        spoilt = bytearray(data[: rng.integers(len(data))] if rng.random() < 0.3 else data)
        for place in rng.integers(len(data), size=2):
            spoilt[place : place + 1] = rng.bytes(1)
        (tmp_path / name).write_bytes(spoilt)
        try:
            read_matrix(tmp_path / name)
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.save(file, COMPLEX),
        lambda file: np.savetxt(file, COMPLEX),
        lambda file: np.savetxt(file, COMPLEX, delimiter=","),
        lambda file: sio.savemat(file, {"A": sparse.csc_array(COMPLEX)}),
        lambda file: sio.mmwrite(file, COMPLEX),
        lambda file: sio.mmwrite(file, sparse.coo_array(COMPLEX)),
    ],
)
def test_complex_files_are_for_solve_alone(tmp_path, write):
    with (tmp_path / "a").open("wb") as file:
        write(file)
    np.testing.assert_array_equal(read_matrix(tmp_path / "a", real=False).toarray(), COMPLEX)
    with pytest.raises(InputError, match="complex"):
        read_matrix(tmp_path / "a")


@pytest.mark.parametrize(
    "text", ["4-i,2.5i\n-i,3", "4-1I;2,5i\n0-1i;3", "4.0 - 1.0i   0 + 2.5i\n0 - 1im   3 + 0i"]
)
def test_spellings_of_complex_numbers(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    found = read_matrix(tmp_path / "a.csv", real=False).toarray()
    np.testing.assert_array_equal(found, [[4 - 1j, 2.5j], [-1j, 3]])


@pytest.mark.parametrize("layout", [np.array, sparse.coo_array])
def test_a_hermitian_matrix_is_mirrored_with_its_conjugate(tmp_path, layout):
    matrix = COMPLEX + COMPLEX.conj().T
    sio.mmwrite(tmp_path / "a.mtx", layout(matrix), symmetry="hermitian")
    np.testing.assert_array_equal(read_matrix(tmp_path / "a.mtx", real=False).toarray(), matrix)


def boeing(kind, value_format, values, rhs=(), rows="1223"):
    """The lower triangle (1,1), (2,1), (2,2), (3,3), in columns of one digit that touch."""
    cards = f"{3:14}{1:14}{1:14}{1:14}" + f"{1:14}" * bool(rhs)
    formats = f"{'(4I1)':16}{'(4I1)':16}{value_format:20}{value_format * bool(rhs)}"
    head = ["A title", cards, f"{kind:14}{3:14}{3:14}{4:14}{0:14}", formats, *rhs[:1]]
    return "\n".join([*head, "1345", rows, *values, *rhs[1:]])


LOWER = np.array([[4, 0, 0], [-1, 3, 0], [0, 0, 2]])
SYMMETRIC = LOWER + np.tril(LOWER, -1).T


@pytest.mark.parametrize(
    ("kind", "form", "values", "wanted"),
    [
        ("RSA", "(4D9.3)", ["0.400D+01-.100D+010.300D+010.200D+01"], SYMMETRIC),
        ("rsa", "(1P,3E10.3)", [" 4.000E+00-1.000E+00 3.000+000", " 2.000E+00"], SYMMETRIC),
        ("RUA", "(4F4.1)", ["  40 -10  30  2."], LOWER),
        ("RUA", "(1P4F5.1)", [" 40.0-10.0 30.0 20.0"], LOWER),
        ("RSA", "(5E8.1)", [" 0.4E 01-0.1E 01 0.3E 01 0.2E 01 0.0E+00"], SYMMETRIC),
        ("isa", "(4I2)", [" 4-1 3 2"], SYMMETRIC),
        ("PSA", "", [], SYMMETRIC != 0),
        ("CHA", "(8F3.0)", [" 4. 0. 0.-1. 3. 0. 2. 0."], [[4, 1j, 0], [-1j, 3, 0], [0, 0, 2]]),
    ],
)
def test_boeing_files_follow_their_fortran_formats(tmp_path, kind, form, values, wanted):
    (tmp_path / "a").write_text(boeing(kind, form, values), newline="\r\n")
    np.testing.assert_array_equal(read_matrix(tmp_path / "a", real=False).toarray(), wanted)


def test_a_boeing_file_may_hold_the_right_hand_side(tmp_path):
    rhs = (f"{'F':14}{1:14}{0:14}", " 7. 8. 9.")
    (tmp_path / "a.rsa").write_text(boeing("RSA", "(4F3.0)", [" 4.-1. 3. 2."], rhs))
    np.testing.assert_array_equal(read_matrix(tmp_path / "a.rsa").toarray(), SYMMETRIC)
    np.testing.assert_array_equal(read_vector(tmp_path / "a.rsa", likely=("b", "rhs")), [7, 8, 9])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (boeing("RSE", "(4I2)", [" 4-1 3 2"]), "unassembled"),
        (boeing("RSA", "(4I2)", [" 4   3 2"]), "line 7"),
        (boeing("RSA", "(4I2)", []), "fewer entries"),
        (boeing("RSA", "(4I2)", [" 4-1 3 2"], rows="1224"), "do not fit"),
        (boeing("RZA", "(4I2)", [" 4-1 3 2"]), "symmetry"),
        ("1 2\n3 4", "line 3.*Harwell-Boeing"),
    ],
    ids=range(6),
)
def test_bad_boeing_files_name_the_cause(tmp_path, text, cause):
    (tmp_path / "a.rsa").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_matrix(tmp_path / "a.rsa")


def test_a_part_is_named_after_a_colon(tmp_path):
    parts = {"K": SQUARE, "M": 2 * SQUARE, "f": np.array([[1.0], [2], [3]])}
    sio.savemat(tmp_path / "a.mat", parts)
    np.savez(tmp_path / "a.npz", **parts)
    workbook(tmp_path / "a.xlsx", **{name: part.tolist() for name, part in parts.items()})
    for name in ("a.mat", "a.npz", "a.xlsx"):
        np.testing.assert_array_equal(read_matrix(tmp_path / f"{name}:M").toarray(), 2 * SQUARE)
        np.testing.assert_array_equal(read_vector(tmp_path / name, likely=("f",)), [1, 2, 3])
        with pytest.raises(InputError, match=f"several .* K, M, f.*'{name}:K'"):
            read_matrix(tmp_path / name)
        with pytest.raises(InputError, match="holds no 'C'"):
            read_matrix(tmp_path / f"{name}:C")
    np.testing.assert_array_equal(read_array(tmp_path / "a.mat", column="f"), [1, 2, 3])


@pytest.mark.parametrize(
    "cell", [None, "#DIV/0!", "=A3*2", True, datetime.date(2024, 5, 3), "2,5", "about 2"]
)
@pytest.mark.parametrize("row", [3, 4])
def test_a_sheet_follows_the_rules_of_a_table(tmp_path, cell, row):
    rows = [["Rig 7"], [None, "time", "flux"], *([None, t, 1.125 + t] for t in range(3))]
    path = workbook(tmp_path / "a.xlsx", other=[[1, 2]], data=rows)
    np.testing.assert_array_equal(read_table(path, column="flux"), [1.125, 2.125, 3.125])
    rows[row - 1][2] = cell
    with pytest.raises(InputError, match=f"sheet 'data', row {row}:"):
        read_table(workbook(path, other=[[1, 2]], data=rows), column="flux")


def archive(member, data=b"1"):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as opened:
        opened.writestr(member, data)
    return file.getvalue()


def tar():
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as opened:
        opened.addfile(tarfile.TarInfo("a/a.mtx"))
    return file.getvalue()


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (b"MATLAB 7.3 MAT-file", "MATLAB 7.3"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"\xd0\xcf\x11\xe0\xa1", r"\.xls\)"),
        (pickle.dumps(SQUARE), "pickle"),
        (lzma.compress(b"1"), "xz"),
        (tar(), "tar archive"),
        (archive("content.xml"), "OpenDocument"),
        (archive("a.csv"), "zip archive"),
        (b"[[4, 1], [1, 3]]", "JSON"),
        (b"# Created by Octave\n# name: A\n# type: sparse matrix\n1 1 4\n2 2 3\n3 3 1", "Octave"),
        (b"1 1 4\n1 2 1\n2 1 1\n2 2 3", "triplets"),
        (gzip.compress(b"1" * 999)[:-9], "damaged gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(tmp_path, data, name):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=name):
        read_matrix(tmp_path / "a")


def test_what_unpacks_past_the_limit_is_refused(tmp_path):
    zeros = np.zeros(MAX_UNPACKED // 8 + 1)
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(2**20)) * 4096)
    (tmp_path / "a.bz2").write_bytes(bz2.compress(bytes(2**20)) * 4096)
    (tmp_path / "a.xlsx").write_bytes(archive("xl/workbook.xml", zeros.tobytes()))
    sio.savemat(tmp_path / "a.mat", {"A": zeros}, do_compression=True)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            read_matrix(path)
