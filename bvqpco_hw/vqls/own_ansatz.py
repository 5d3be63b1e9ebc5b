"""Taking a user's ansatz into the settings, and refusing those that it cannot work with."""

import importlib
import math
import operator
import runpy
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from bvqpco_hw._schema import suggest
from bvqpco_hw.circuits.user.qiskit_circuits import QiskitFunction, is_qiskit_circuit
from bvqpco_hw.circuits.user.traced import MAX_ANGLES, Traced
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.kinds.load import ProblemSource, build_problem
from bvqpco_hw.problems.model import DesignFailed, run_user_code
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings

_DESIGNS_TRIED = 15


def trace_ansatz(
    vqls: VqlsSettings, readout: ReadoutSettings, problem: ProblemSource | int, folder: Path
) -> VqlsSettings:
    """Replace a user's function by its gates, so that the settings are plain data.

    `problem` is a campaign's problem, or the qubits of a system.
    """
    if not vqls.own_ansatz:
        return vqls.model_copy(update={"angles": None, "circuit": None})
    from bvqpco_hw.circuits.user.tracing import trace

    given, shape, circuit = vqls.ansatz, vqls.angles, vqls.circuit
    qubits = problem if isinstance(problem, int) else _count_qubits(problem)
    source = given if isinstance(given, str) else f"python:{getattr(given, '__name__', 'function')}"
    wanted = given, qubits, shape and math.prod(shape)
    if circuit is None or (circuit.source, circuit.qubits, circuit.angles) != wanted:
        count = f" with {wanted[2]} angles" if shape else ""
        where = f"vqls.ansatz: cannot use '{source}'{count} on {qubits} qubits"

        def load_and_trace() -> Traced:
            function = given if callable(given) else _load(given, folder)
            return trace(function, source, _shape_of(function, shape), qubits)

        circuit = run_user_code(load_and_trace, lambda cause: InputError(f"{where}: {cause}"))
    if not circuit.real:
        _refuse_real_tests(vqls, readout, source)
    shape = shape or (circuit.angles,)
    return vqls.model_copy(update={"ansatz": source, "angles": shape, "circuit": circuit})


def _shape_of(function: Any, given: tuple[int, ...] | None) -> tuple[int, ...]:
    """Give `vqls.angles`, which a Qiskit circuit knows itself."""
    if not isinstance(function, QiskitFunction):
        if not given:
            raise InputError("it needs 'angles' in [vqls], the number of angles that it takes.")
        return given
    if not 0 < function.angles <= MAX_ANGLES:
        raise InputError(
            f"the circuit has {function.angles:,} unbound parameters to train, and needs 1 to "
            f"{MAX_ANGLES:,}."
        )
    if given and math.prod(given) != function.angles:
        raise InputError(f"the circuit has {function.angles} parameters. Remove vqls.angles.")
    return (function.angles,)


def _count_qubits(source: ProblemSource) -> int:
    problem, space = build_problem(source)
    for design in [space.centre(), *space.sample(_DESIGNS_TRIED, 0)]:
        with suppress(DesignFailed):
            return problem.system(design).qubits
    raise InputError("vqls.ansatz: the problem fails at every design tried, so it has no size.")


def _load(source: str, folder: Path) -> Any:
    """Find "file.py:name" or "module:name". It may import the modules beside it."""
    home, _, name = source.strip().rpartition(":")
    path = folder / Path(home.replace("\\", "/")).expanduser()
    if home.endswith(".py") and not path.is_file():
        raise InputError(f"there is no file {path}. Its name is relative to the campaign file.")
    original = list(sys.path)
    sys.path.insert(0, str(path.parent.absolute()))
    try:
        is_file = home.endswith(".py")
        names = runpy.run_path(str(path)) if is_file else vars(importlib.import_module(home))
    finally:
        sys.path[:] = original
    first, _, rest = name.partition(".")
    if first not in names:
        public = [key for key in names if not key.startswith("_")]
        raise InputError(f"it defines no '{first}'. {suggest(first, public) if public else ''}")
    function = operator.attrgetter(rest)(names[first]) if rest else names[first]
    if is_qiskit_circuit(function):
        return QiskitFunction(function)
    if not callable(function):
        raise InputError(
            f"it is a {type(function).__name__}, not a function of (angles, wires) or a Qiskit "
            "circuit."
        )
    return function


def _refuse_real_tests(vqls: VqlsSettings, readout: ReadoutSettings, source: str) -> None:
    cause = f"vqls.ansatz: '{source}' makes complex states, and"
    if vqls.refinements or vqls.warm_refinements:
        raise InputError(
            f"{cause} refinement reads real ones. Set vqls.refinements = 0, or use gates that are "
            "real, such as RY, H, CNOT and CZ."
        )
    if readout.method in ("hadamard", "swap"):
        raise InputError(
            f'{cause} the {readout.method} readout needs real ones. Use readout.method = "auto", '
            "or gates that are real, such as RY, H, CNOT and CZ."
        )
    if vqls.train_on == "device" and vqls.estimator == "hadamard" and vqls.cost != "local":
        raise InputError(
            f"{cause} the Hadamard test of a {vqls.cost} cost measures only a real part. "
            'Use vqls.estimator = "grouped" or "overlap".'
        )
