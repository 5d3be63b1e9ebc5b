"""Small files that were once misread or refused, through every way that a file is read."""

from pathlib import Path

import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.files.matrices import read_matrix, read_vector
from bvqpco_hw.problems.kinds.load import resolve_problem

TABLES, FORMATS = (Path(__file__).parent / "cases" / name for name in ("tables", "formats"))
CODE = """
from bvqpco_hw import DesignProblem

def make(table):
    return DesignProblem(matrix=[[1]], rhs=[1], outputs={"u": [1]}, objective=lambda y, p: y["u"])
"""


def heat(flux, steps=4):
    problem = {"kind": "heat", "nodes": 2, "steps": steps, "flux": flux}
    return {"problem": problem, "design": {"l": [2, 4], "alpha": [0.2, 0.3]}}


@pytest.fixture(params=["read_table", "tables", "flux"])
def read(request, tmp_path):
    def by_route(name, column=None, steps=4):
        if request.param == "read_table":
            return api.read_table(TABLES / name, column=column).ravel().tolist()
        entry = {"file": str(TABLES / name), "column": column} if column else str(TABLES / name)
        campaign = heat(entry, steps)
        if request.param == "tables":
            (tmp_path / "mine.py").write_text(CODE)
            problem = {"kind": "python", "object": "mine.py:make", "tables": {"table": entry}}
            campaign["problem"] = problem
        inputs = resolve_problem(campaign, tmp_path)["inputs"]
        return next(np.ravel(values).tolist() for key, values in inputs.items() if key != "code")

    return by_route


@pytest.mark.parametrize(
    ("name", "column", "line"),
    [
        ("gap.txt", "flux", 3),
        ("blank.csv", "reading", 3),
        ("excel-error.csv", "reading", 3),
        ("dash.csv", "reading", 2),
        ("word.csv", None, 2),
        ("first-blank.csv", None, 2),
    ],
)
def test_a_spoilt_row_is_refused_by_its_line(read, name, column, line):
    with pytest.raises(api.InputError, match=f"line {line}:"):
        read(name, column)


@pytest.mark.parametrize(
    ("name", "column", "values"),
    [
        ("label.csv", "reading", [1.5, 2.5, 3.5]),
        ("label.csv", None, [1.5, 2.5, 3.5]),
        ("decimal-comma.csv", None, [3.5, 1.25, 2.75]),
        ("savetxt.csv", "flux", [50, 80, 30]),
    ],
)
def test_every_row_is_read(read, name, column, values):
    assert read(name, column) == values


def test_the_flux_is_found_under_a_commented_header():
    inputs = api.load_campaign(heat(str(TABLES / "savetxt.csv"))).problem["inputs"]
    assert list(inputs.values()) == [[50, 80, 30]]


def test_a_numbered_header_is_shown_as_read():
    with pytest.warns(UserWarning, match="line 1: 0 was read as values"):
        assert api.read_table(TABLES / "pandas.csv").shape == (4, 1)
    (line,) = api.plan(heat(str(TABLES / "pandas.csv"), steps=5)).inputs
    assert "4 x 1 table" in line and "no header" in line and "0 1.5 2.5 3.5" in line


@pytest.mark.parametrize(
    ("matrix", "rhs"),
    [
        ("A.mat", "b.csv"),
        ("A.rua", "b.csv"),
        ("A.mtx.gz", "b.csv"),
        ("A.mtx.gz", "b-vector.mtx"),
        ("rounding.npy", "b.csv"),
    ],
)
def test_formats_are_solved(matrix, rhs):
    solved = api.solve(FORMATS / matrix, FORMATS / rhs)
    assert solved.solution == pytest.approx([1 / 11, 7 / 11], abs=1e-6)
    assert solved.solution_imag is None and solved.sem_imag is None
    assert [line.split()[0].rstrip(":") for line in solved.inputs] == [matrix, rhs]


def test_a_complex_table_is_solved():
    solved = api.solve(FORMATS / "complex.csv", FORMATS / "b.csv")
    assert solved.solution == pytest.approx([3 / 11, 8 / 11], abs=1e-6)
    assert solved.solution_imag == pytest.approx([-2 / 11, 1 / 11], abs=1e-6)


def test_matrix_market_without_its_banner_is_named():
    with pytest.raises(api.InputError, match="Matrix Market without its first line"):
        api.solve(FORMATS / "triplets.txt", FORMATS / "b.csv")


TRIDIAGONAL = [[4, -1, 0], [-1, 4, -1], [0, -1, 4]]


def test_a_file_marked_symmetric_may_list_both_triangles():
    assert api.solve(FORMATS / "k.rsa", FORMATS / "k.rsa").solution == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(
    ("kind", "entries", "wanted"),
    [
        ("real skew-symmetric", ["1 2 3", "2 1 -3"], [[0, 3], [-3, 0]]),
        ("complex hermitian", ["1 2 0 1", "2 1 0 -1"], [[0, 1j], [-1j, 0]]),
        ("real symmetric", ["1 2 3", "2 1 4"], r"\(1, 2\) is 3, and \(2, 1\) is 4"),
        ("real skew-symmetric", ["1 2 3", "2 1 3"], "disagree"),
    ],
)
def test_both_triangles_must_agree_and_neither_is_dropped(tmp_path, kind, entries, wanted):
    file = tmp_path / "a.mtx"
    file.write_text("\n".join([f"%%MatrixMarket matrix coordinate {kind}", "2 2 2", *entries]))
    if isinstance(wanted, str):
        with pytest.raises(api.InputError, match=f"{wanted}.*Correct the entries, or mark it"):
            read_matrix(file)
    else:
        assert read_matrix(file, real=False).toarray().tolist() == wanted


def test_a_rutherford_boeing_file_of_right_hand_sides_is_read(tmp_path):
    assert api.solve(TRIDIAGONAL, FORMATS / "load.rb").solution == pytest.approx([1, 1, 1])
    header = f"A point load\nRHSRS {'':8} R{4:14}{1:14}{2:14}\n{'(2I2)':20}{'(2I2)':20}(2F4.1)\n"
    (tmp_path / "load.txt").write_text(header + " 1 3\n 2 4\n 1.5-2.0\n")
    assert read_vector(tmp_path / "load.txt", likely=("b",)).tolist() == [0, 1.5, 0, -2]
    (tmp_path / "order.rb").write_text(header.replace("RHSRS", "ords "))
    with pytest.raises(api.InputError, match="of the type 'ords', which is not read"):
        read_vector(tmp_path / "order.rb", likely=("b",))


def test_another_programs_mat_file_is_not_called_damaged(tmp_path):
    raw = tmp_path / "raw.mat"
    raw.write_bytes(np.int32([2, 2]).tobytes() + np.eye(2).tobytes())
    for file in (FORMATS / "other-program.mat", raw):
        with pytest.raises(api.InputError, match=r"not a MATLAB file.*another program's binary"):
            read_matrix(file)
