import pytest

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.text import MAX_BYTES, read_text, read_toml

TEXT = '# 20 °C\nname = "Müller"\nvalue = 1.5\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_endings_read_alike(tmp_path, encoding, ending):
    path = tmp_path / "a.toml"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path) == TEXT
    assert read_toml(path) == {"name": "Müller", "value": 1.5}


def test_a_legacy_code_page_is_harmless_in_a_comment(tmp_path):
    (tmp_path / "a.toml").write_bytes("value = 1 # °C".encode("cp1252"))
    assert read_toml(tmp_path / "a.toml") == {"value": 1}
    with pytest.raises(InputError, match="code page"):
        read_text(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TEXT.encode("cp1252"), "line 2.*code page"),
        ("a = \u201cb\u201d".encode(), "curly quotes"),
        (b"a = 0,25\n", "decimal point"),
        (b'a = "C:\\Users\\x.csv"', "backslash"),
        (b"a = True", "lower case"),
        (b"a = implicit", "double quotes"),
        (b"a = .5", "digit on each side"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"PK\x03\x04", "spreadsheet"),
        (b"a = 1\0\0 and more", "not a text file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_toml_names_the_cause(tmp_path, data, cause):
    (tmp_path / "a.toml").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_toml(tmp_path / "a.toml")


def test_missing_and_oversized_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_text(tmp_path / "absent")
    (tmp_path / "big").write_bytes(b"1" * (MAX_BYTES + 1))
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "big")
