"""A Python problem's own modules, carried by content to machines that lack them.

Every other file that a campaign names is already inside it.
"""

import ast
import sysconfig
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.matrices import without_log
from bvqpco_hw.files.text import read_text
from bvqpco_hw.problems.kinds.in_memory import is_in_memory

Problem = Mapping[str, Any]
Name = tuple[str, ...]
"""A module's dotted name, in parts."""

NEEDS_FILES = (
    "A study runs in other processes, so it cannot take a problem in memory. Put the problem in a "
    '.py file, and name that in a campaign file with kind = "python".'
)


def pack_modules(problem: Problem | None) -> dict[str, str]:
    """Give the text of a problem's file and of the modules beside it that it imports, by path."""
    if is_in_memory(problem):
        raise InputError(NEEDS_FILES)
    code = problem["inputs"].get("code") if problem else None
    if not (problem and code) or Path(code["root"]).is_relative_to(sysconfig.get_path("purelib")):
        return {}
    roots = [Path(code["root"]), Path(problem["folder"])]
    modules: dict[str, str] = {}
    waiting = [Path(code["path"]).relative_to(roots[0]).with_suffix("").parts]
    while waiting:
        for file in _candidates(waiting.pop()):
            found = [root / file for root in roots if (root / file).is_file()]
            if found and file.as_posix() not in modules and file.parts[0] != "bvqpco_hw":
                text = modules[file.as_posix()] = read_text(found[0], lenient=True)
                waiting += _find_imports(text, file.parent.parts)
    return modules


def _candidates(name: Name) -> Iterator[Path]:
    """List the files that importing a name could run."""
    for length in range(1, len(name) + 1):
        yield Path(*name[:length], "__init__.py")
        yield Path(*name[: length - 1], f"{name[length - 1]}.py")


def _find_imports(text: str, package: Name) -> Iterator[Name]:
    """Read a module's imports. The standard modulefinder fails on a folder without __init__.py."""
    with suppress(SyntaxError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (tuple(alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                start = package[: len(package) + 1 - node.level] if node.level else ()
                module = (*start, *(node.module.split(".") if node.module else ()))
                yield from ((*module, alias.name) for alias in node.names)


def without_paths(problem: Problem) -> Problem:
    """Leave out what would make a problem seem another after its folder moves."""
    problem = without_log(problem)
    if "code" not in problem["inputs"]:
        return problem
    inputs = {**problem["inputs"], "code": problem["inputs"]["code"]["text"]}
    cost = f"{problem['fingerprint']['cost']:.6g}"
    return {**problem, "inputs": inputs, "folder": None, "fingerprint": cost}


@contextmanager
def unpack_modules(problem: Problem, modules: Mapping[str, str]) -> Iterator[Problem]:
    """Give a problem that loads here: as it is if its file is here, or else from a copy."""
    code = problem["inputs"].get("code")
    if not modules or Path(code["path"]).is_file():
        yield problem
        return
    with tempfile.TemporaryDirectory(prefix="bvqpco-") as root:
        for name, text in modules.items():
            Path(root, name).parent.mkdir(parents=True, exist_ok=True)
            Path(root, name).write_text(text, encoding="utf-8")
        path = Path(root) / Path(code["path"]).relative_to(code["root"])
        moved = {**code, "root": root, "path": str(path)}
        yield {**problem, "folder": root, "inputs": {**problem["inputs"], "code": moved}}
