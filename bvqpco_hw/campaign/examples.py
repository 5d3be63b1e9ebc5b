"""The shipped examples."""

import shutil
from pathlib import Path

from bvqpco_hw._schema import suggest
from bvqpco_hw._shipped import shipped
from bvqpco_hw.errors import InputError


def shipped_examples() -> dict[str, Path]:
    """Give each example's file by name."""
    return dict(sorted((path.stem, path) for path in shipped("examples").glob("*.toml")))


def locate(source: str | Path) -> Path:
    """Find a user's file, or else the shipped example of that name."""
    if Path(source).is_file():
        return Path(source)
    examples = shipped_examples()
    if str(source) not in examples:
        hint = suggest(str(source), examples)
        raise InputError(f"'{source}' is neither a file nor a shipped example. {hint}")
    return examples[str(source)]


def init(example: str, out: str | Path | None = None) -> list[Path]:
    """Copy an example to edit, with the files that it reads, and list what was written.

    Args:
        example: The name of a shipped campaign or study, such as "heat-small".
        out: A file or an existing folder; by default, EXAMPLE.toml here. Nothing is overwritten.
    """
    examples = shipped_examples()
    if example not in examples:
        raise InputError(f"There is no example '{example}'. {suggest(example, examples)}")
    source = examples[example]
    target = Path(out or ".")
    target = target / source.name if target.is_dir() else target
    if target.exists():
        raise InputError(f"{target} already exists. Remove it, or name another file with --out.")
    copies = {target: source}
    for side in sorted(source.with_suffix("").rglob("*")):
        if side.is_file() and "__pycache__" not in side.parts:
            copy = target.parent / side.relative_to(source.parent)
            if not copy.exists():
                copies[copy] = side
            elif not copy.is_file() or copy.read_bytes() != side.read_bytes():
                raise InputError(f"{copy} already exists. Choose another folder with --out.")
    try:
        for copy, original in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(original, copy)
    except OSError as error:
        raise InputError(f"Cannot write {copy}: {error.strerror}. Choose another --out.") from None
    return list(copies)
