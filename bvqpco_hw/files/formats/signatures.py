"""Telling formats apart by their contents, and naming those that are not read."""

import codecs
import re
import struct
import zipfile
from typing import Literal

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.formats.source import Source

Format = Literal["NumPy", "Matrix Market", "MATLAB", "Harwell-Boeing", "Excel", "text"]

_SAVE = "Save it as CSV, Matrix Market, .mat, .npy or .xlsx."
_UNPACK = "Unpack it, and name the file inside."
_UTF_32 = codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE
_NOT_READ = {
    rb"MATLAB 7\.3|MATLAB(?s:.{118})\0\x02IM": (
        "a MATLAB 7.3 (HDF5) file",
        "Save it with save(..., '-v7').",
    ),
    rb"\x89HDF": ("an HDF5 file", _SAVE),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _SAVE),
    rb"\xd0\xcf\x11\xe0": ("an old Excel (.xls) or an encrypted Office file", _SAVE),
    rb"PAR1\x15": ("a Parquet file", _SAVE),
    rb"(ARROW1|FEA1)[\0-\x08]": ("an Arrow (Feather) file", _SAVE),
    rb"\x80[\x02-\x05]": ("a Python pickle", _SAVE),
    rb"RD[XAB][23]\n|X\n\0\0\0": ("an R data file", _SAVE),
    rb"\0\x12\x7b[\x4e\x50]": ("a PETSc binary file", _SAVE),
    rb"SQLite format": ("an SQLite database", _SAVE),
    rb"%PDF-\d": ("a PDF document", _SAVE),
    rb"\{\\rtf": ("rich text (RTF)", _SAVE),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("an image", _SAVE),
    rb"Octave-1-[LB]": ("an Octave binary file", "Save it with save -v7."),
    rb"(#.*\n)*# type: sparse|(?s:.*# name: .*# name: )": (
        "an Octave text file of a sparse matrix or of several variables",
        "Save it with save -v7.",
    ),
    rb"(?s:.{257})ustar": ("a tar archive", _UNPACK),
    rb"\xfd7zXZ": ("compressed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb"\x1f\x9d": ("compressed with compress (.Z)", _UNPACK),
    rb"\x1f\x8b|BZh[1-9]1AY": ("compressed twice", _UNPACK),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7-Zip or RAR archive", _UNPACK),
    rb'\s*(\{\s*"|\[\s*\[|\[\s*\{|\[\s*-?\d[^\]]*,)': ("JSON or a list in brackets", _SAVE),
    rb"\s*<(\?xml|!DOCTYPE|!doctype|html|table)": ("XML or HTML", _SAVE),
    rb"\$MeshFormat|# vtk DataFile": ("a Gmsh or VTK mesh", "Assemble its matrix, and save that."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file with git lfs pull."),
}
_ARCHIVES = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file (.ods)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers file",
    "data.pkl": "a PyTorch file",
}
_BOEING = re.compile(
    rb"(?i).*\n([ \d]+\n[rcpiq][suhzr][ae] +\d+ +\d+ +\d+|(rhs|sln|est).* [rcip] +\d+ +\d+).*\n *\("
)


def identify(source: Source) -> Format:
    """Give a file's format, or refuse one that is not read by its name."""
    start = source.start
    if start.startswith(b"\x93NUMPY"):
        return "NumPy"
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _identify_archive(source)
    for signature, (name, fix) in _NOT_READ.items():
        if re.match(signature, start):
            raise InputError(f"{source} is {name}, which is not read. {fix}")
    # MATLAB 4 has no signature, and `save -ascii` writes a text table under the same ending.
    versioned = start[124:128] in (b"\0\x01IM", b"\x01\0MI")
    if versioned or start.startswith(b"MATLAB 5"):
        return "MATLAB"
    if source.suffix == ".mat" and b"\0\0" in start and not start.startswith(_UTF_32):
        if _begins_matlab_4(start):
            return "MATLAB"
        raise InputError(
            f"{source} is not a MATLAB file, despite its name: it is another program's binary "
            f"file, which is not read. {_SAVE}"
        )
    text = start.replace(b"\0", b"")
    if b"matrixmarket" in text[:256].lower() or source.suffix == ".mtx":
        return "Matrix Market"
    if _BOEING.match(re.sub(rb"\r+\n?", b"\n", text)) or re.fullmatch(
        r"\.([hr]b|[rcp][suhzr][ae])", source.suffix
    ):
        return "Harwell-Boeing"
    return "text"


def _begins_matlab_4(start: bytes) -> bool:
    """Look for a variable's type, rows, columns, complex flag and name, in either byte order."""
    for order in "<>":
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", start.ljust(20, b"\0"))
        typed = re.fullmatch(r"[0-4]0[0-5][0-2]", f"{kind:04}") and is_complex < 2
        if typed and re.fullmatch(rb"[ -~]+\0+", start[20 : 20 + length]):
            return True
    return False


def _identify_archive(source: Source) -> Format:
    try:
        with source.open() as file, zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        raise InputError(f"{source} is a damaged .npz, .xlsx or zip file. Save it again.") from None
    if "xl/workbook.xml" in names:
        return "Excel"
    if any(name.endswith(".npy") for name in names):
        return "NumPy"
    for member, name in _ARCHIVES.items():
        if any(found.endswith(member) for found in names):
            raise InputError(f"{source} is {name}, which is not read. {_SAVE}")
    raise InputError(f"{source} is a zip archive, which is not read. {_UNPACK}")
