"""A Python problem's own modules, carried by content to machines that lack them.

Every other file that a campaign names is already inside it.
"""

import sysconfig
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any

from bvqpco_hw._text import read_text

Problem = Mapping[str, Any]


def pack_modules(problem: Problem | None) -> dict[str, str]:
    """Give the text of a problem's file and of the modules beside it that it imports, by path."""
    code = problem["inputs"].get("code") if problem else None
    if not (problem and code) or Path(code["root"]).is_relative_to(sysconfig.get_path("purelib")):
        return {}
    roots = [code["root"], problem["folder"]]
    finder = ModuleFinder(roots, excludes=["bvqpco_hw"])
    if code["packaged"]:
        finder.import_hook(problem["problem"]["object"].partition(":")[0].strip())
    else:
        finder.run_script(code["path"])
    modules = {}
    for module in finder.modules.values():
        file = Path(vars(module)["__file__"] or "")
        if file.suffix == ".py":
            root = next(root for root in roots if file.is_relative_to(root))
            modules[file.relative_to(root).as_posix()] = read_text(file, lenient=True)
    return modules


def without_paths(problem: Problem) -> Problem:
    """Leave out what would make a problem seem another after its folder moves."""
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
