"""Where the shipped profiles, calibrations and examples are."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["devices", "calibration", "examples"]) -> Path:
    """Locate a data folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    packaged = package / "_data" / folder
    return packaged if packaged.is_dir() else package.parent / folder
