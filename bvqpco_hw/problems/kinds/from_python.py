"""Problems that a user defines in Python, named as `file.py:object` or `module:object`."""

import contextlib
import hashlib
import importlib
import importlib.util
import operator
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Literal

from pydantic import Field, JsonValue

from bvqpco_hw._schema import Section, suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.text import read_text
from bvqpco_hw.problems.design.space import DesignSpace
from bvqpco_hw.problems.kinds.inputs import Column, Inputs
from bvqpco_hw.problems.kinds.spelling import one_of
from bvqpco_hw.problems.model import DesignProblem, run_user_code


class PythonSettings(Section):
    """A problem in your own Python file. The file runs as code, on a resume too."""

    kind: Literal["python"]
    """Chooses these keys."""
    object: str
    """A `DesignProblem`, or a function that returns one, as "file.py:name" or "module:name". The
    name is `problem` unless given."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """Values that are passed to that function by name."""
    tables: dict[str, Annotated[Any, one_of(text=str, table=Column)]] = Field(default_factory=dict)
    """Arrays that are passed to it by name, each from a whole file, as `name = "file.csv"`, or from
    one column."""

    def build(self, space: DesignSpace, inputs: Inputs) -> DesignProblem:
        """Run the user's code."""
        tables = {name: inputs.array(entry) for name, entry in self.tables.items()}
        return run_user_code(
            lambda: self._load(inputs, tables),
            lambda cause: InputError(f"[problem]: cannot load '{self.object}': {cause}"),
        )

    def edited_file(self, inputs: Inputs) -> str | None:
        """Name the problem's file if it now differs from the stored copy."""
        code = inputs.stored["code"]
        path = Path(code["path"])
        edited = path.is_file() and read_text(path, lenient=True) != code["text"]
        return code["path"] if edited else None

    def _load(self, inputs: Inputs, tables: dict[str, Any]) -> DesignProblem:
        home, name = self._split()
        code = inputs.fetch("code", lambda: _read_code(home, inputs))
        with _importing_from(Path(code["root"]), inputs.folder):
            module = importlib.import_module(home) if code["packaged"] else _run(code)
            if not hasattr(module, name.partition(".")[0]):
                public = [key for key in vars(module) if not key.startswith("_")]
                raise InputError(f"it defines no '{name}'. {suggest(name, public)}")
            problem = operator.attrgetter(name)(module)
            if callable(problem):
                problem = problem(**self.options, **tables)
            elif self.options or tables:
                raise InputError("options and tables need a function to be passed to.")
        if not isinstance(problem, DesignProblem):
            raise InputError(f"it gives a {type(problem).__name__}, not a DesignProblem.")
        return problem

    def _split(self) -> tuple[str, str]:
        named = re.fullmatch(r"(.+):([\w.]+)", self.object.strip())
        return (named[1], named[2]) if named else (self.object.strip(), "problem")


@contextlib.contextmanager
def _importing_from(*folders: Path) -> Iterator[None]:
    """Let the problem import the modules beside it, as a script could."""
    original = list(sys.path)
    sys.path[:0] = map(str, folders)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:] = original


def _find_module(name: str, inputs: Inputs) -> Path | None:
    with _importing_from(inputs.folder, Path.cwd()):
        spec = importlib.util.find_spec(name)
    return Path(spec.origin) if spec and spec.origin and spec.origin.endswith(".py") else None


def _read_code(home: str, inputs: Inputs) -> dict[str, Any]:
    is_file = home.endswith(".py")
    path = inputs.locate(home) if is_file else _find_module(home, inputs)
    if path is None:
        raise InputError(f"there is no module '{home}'. Install it, or put it beside the campaign.")
    # Part of a package needs the package. A single file can run from its stored text.
    depth = 0 if is_file else home.count(".") + (path.name == "__init__.py")
    root = str(path.parents[depth])
    return {"path": str(path), "root": root, "packaged": depth > 0, "text": read_text(path)}


def _run(code: dict[str, Any]) -> ModuleType:
    module = ModuleType(f"_problem_{hashlib.sha256(code['text'].encode()).hexdigest()[:16]}")
    module.__file__ = code["path"]
    sys.modules[module.__name__] = module  # Dataclasses look their module up here.
    exec(compile(code["text"], code["path"], "exec"), vars(module))
    return module
