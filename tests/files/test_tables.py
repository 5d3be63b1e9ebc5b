import numpy as np
import pytest

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.matrices import Log, read_vector
from bvqpco_hw.files.tables import read_table


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "1200.5,-2\n0.25,4",
        "1200.5, -2,\r\n0.25, 4,\r\n,,\r\n",
        "1200,5;-2\n0,25;4",
        "1.200,5;-2\n0,25;4",
        "1 200,5;\u22122\n,25;4",
        "1200.5;-2\n0.25;4",
        "1200,5\t-2\n0,25\t4",
        "  1.2005D+03  -2\n  2.5e-1   +4.",
        "1200,5 -2\n0,25 4",
        '"1,200.5","-2"\n"0.25","4"',
        '"1200,5",-2\n"0,25",4',
        "sep=;\nRun of 3 May, 2024; draft\n\na;b\n1200,5;-2\n0,25;4",
        "Results 2024,\na,b\nm,-\n1200.5,-2\n0.25,4",
        "# a b\n1200.5 -2\n\n# more\n0.25 4",
        ",0,1\n0,1200.5,-2\n1,0.25,4",
        '"","V1","V2"\n"1",1200.5,-2\n"2",0.25,4',
        ",a,b\nfirst,1200.5,-2\nsecond,0.25,4",
        '"V1" "V2"\n"1" 1200.5 -2\n"2" 0.25 4',
        "        a   b\n0  1200.5  -2\n1    0.25   4",
        '"depth\n(m)","flux\n(W)"\n1200.5,-2\n0.25,4',
        "Depth 0.5,x=1.5\n1200.5,-2\n0.25,4",
        "Rate,100\na,b\n1200.5,-2\n0.25,4",
        "| a | b |\n|---|--:|\n| 1200.5 | -2 |\n| 0.25 | 4 |",
        ",,\n,1200.5,-2\n,0.25,4",
    ],
)
def test_spellings_of_one_table(save, text):
    np.testing.assert_array_equal(read_table(save(text)), [[1200.5, -2], [0.25, 4]])


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("a,b,c\n1,2,3\n4,6\n7,8,9", 3),
        ("a,b,c,\n1,2,3,\n4,6,\n7,8,9,", 3),
        ("a,b,note\n1,2,\n4,5,5,\n7,8,on", 3),
        ("a b note\n1 2 on\n5 off", 3),
        ("a,b\n1,2\n# 3,4\n5,6", 3),
        ("a,b\n1,2\n3,4\nTotal,6", 4),
        ("a,b\nin,1\n#out,\ntop,3", 3),
        ("a,b\n-,-\n3,4", 2),
        ("b\n1\n\n3", 3),
        ("b\nbroken\n3", 2),
        ("a\tb\n0\t1.234\n1\t2,5\n2\t3.125", 3),
    ],
)
def test_no_row_is_dropped_and_no_cell_is_shifted(save, text, line):
    with pytest.raises(InputError, match=f"line {line}:"):
        read_table(save(text), column="b")


def test_a_header_right_under_a_title_is_read_with_a_warning(save):
    with pytest.warns(UserWarning, match="line 2: 'value' may be a header"):
        assert read_table(save("Bench report\nvalue\n1\n2")).tolist() == [[1], [2]]


def test_the_log_has_the_shape_and_all_that_was_skipped(save):
    log = Log()
    text = "Rig 7\n\nsensor,time,flux\n,s,W\nin,0,50\n# lamp off\n\nout,1,20"
    read_vector(save(text), likely=("flux",), log=log)
    assert log.inputs == [
        "table.csv: a 2 x 2 table in lines 5-8, headed time, flux; read column flux: 50 20; "
        "skipped "
        "the rows' names (in, out), line 1 ('Rig 7'), line 4 (',s,W'), line 6 ('# lamp off'), "
        "line 7 (empty)"
    ]


def test_a_title_does_not_turn_two_columns_into_decimals(save):
    with pytest.warns(UserWarning, match="one number or two"):
        np.testing.assert_array_equal(read_table(save("Stiffness\n4,1\n1,3")), [[4, 1], [1, 3]])


@pytest.mark.parametrize(
    "text",
    [
        "50.5\n20",
        "50.5,20",
        "50,5\n20",
        "Flux\n50,5\n20,0",
        "Heat flux in W/m²\n50.5\n20",
        "time,Flux (W/m²),note\n0,50.5,lamp on\n1,20",
        "Flux, measured\ntime,flux\n0,50.5\n1,20",
        "time,flux\ns,W/m2\n0,50.5\n1,20",
        "time (s)  flux (W/m2)\n0  50.5\n1  20",
        "# time flux\n0 50.5\n1 20",
        "Flux;time\n50,5;0\n20;1",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_spellings_of_one_vector(save, text, encoding):
    np.testing.assert_array_equal(read_vector(save(text, encoding), likely=("flux",)), [50.5, 20])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,50\n1,20", "decimal commas"),
        ("50,5\n20,25", "decimal commas"),
        ('"1,234"\n5', "ambiguous"),
        ("1.234;5", "ambiguous"),
        ("1.5;2,5", "one throughout"),
        ("nan\n1", "line 1.*non-finite"),
        ("#N/A\n1", "line 1.*non-finite"),
        ("1\n1e999", "line 2.*non-finite"),
        ("1\n2+3j", "complex"),
        ("5O\n1", "not a number"),
        ("1,,3", "missing"),
        ("time,flux\n0,\n1,", "missing"),
        ("time\n0\n1", "has time"),
        ("time,watts\n0,50", "has time, watts"),
        ("flux,flux\n1,2", "2 columns named"),
        ("1,2,3\n4,5", "line 2"),
        ("flux\n", "no rows"),
        ("", "no rows"),
        pytest.param("1\n" * 70_000, "too large", id="long"),
    ],
)
def test_doubtful_vectors_name_the_cause(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_vector(save(text), likely=("flux",))
