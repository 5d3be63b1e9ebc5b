"""A campaign's chains of qubits on an IBM chip: choosing them, and reading their figures."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from itertools import pairwise
from typing import Any, Literal

from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target

from bvqpco_hw.backends.chains import choose_chains
from bvqpco_hw.backends.device_errors import CouplerErrors, DeviceErrors, QubitErrors
from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.backends.layout import DEAD

Chains = Sequence[Sequence[int]]
_ENTANGLERS = ("cz", "ecr", "cx")
_CAUTIOUS = {"sx": 0.001, "measure": 0.03, **dict.fromkeys(_ENTANGLERS, 0.01)}
"""The least error that a missing figure is taken for: a few times that of today's chips."""


def place_chains(device: BackendV2, width: int, copies: int | Literal["auto"]) -> Chains:
    """Choose the best chains. A part without a figure counts as worse than those that work."""

    def worst(name: str, place: tuple[int, ...]) -> float:
        known = (entry.error or 0.0 for entry in device.target[name].values() if entry)
        return max([_CAUTIOUS[name], *(2 * error for error in known if error < DEAD / 2)])

    target = _without_gaps(device.target, worst)
    return choose_chains(width, copies, *QiskitCompiler(target, width).chip_errors())


def read_figures(target: Target, chains: Chains, earlier: DeviceErrors | None) -> DeviceErrors:
    """Collect the chains' figures. A missing one is not 0: the earlier one stands."""
    known, used = earlier or assumed_figures(chains), {q for chain in chains for q in chain}

    def last(name: str, place: tuple[int, ...]) -> float:
        return known.error(place, measuring=name == "measure") if {*place} <= used else 1.0

    target = _without_gaps(target, last)
    return join([QiskitCompiler(target, len(chain), qubits=chain).errors() for chain in chains])


def assumed_figures(chains: Chains) -> DeviceErrors:
    """Cautious figures, for a QPU that IBM no longer describes."""
    pulse, misread = _CAUTIOUS["sx"], (_CAUTIOUS["measure"],) * 2
    qubits = (q for chain in chains for q in chain)
    pairs = (pair for chain in chains for pair in pairwise(chain))
    return DeviceErrors(
        qubits=[QubitErrors(qubit=q, gate_error=pulse, readout_errors=misread) for q in qubits],
        couplers=[CouplerErrors(qubits=pair, gate_error=_CAUTIOUS["cz"]) for pair in pairs],
    )


def join(parts: Sequence[DeviceErrors]) -> DeviceErrors:
    """Put the figures of disjoint chains together."""
    return DeviceErrors(
        qubits=tuple(entry for part in parts for entry in part.qubits),
        couplers=tuple(entry for part in parts for entry in part.couplers),
    )


def read_wiring(device: Any, chains: Chains) -> Mapping[str, Any]:
    """Note all that compilation needs of a chip, so that it needs the chip no more."""
    configuration = device.configuration()
    entangler = next(name for name in _ENTANGLERS if name in device.target)
    # The target lacks the couplers that are out of service today.
    native = {*device.target[entangler], *map(tuple, configuration.coupling_map)}
    couplers = [list(pair) for pair in _both_ways(chains) if pair in native]
    return {"size": configuration.n_qubits, "entangler": entangler, "couplers": couplers}


def assumed_wiring(chains: Chains) -> Mapping[str, Any]:
    """Wiring that measures the same qubits as any other, for a QPU that is not described."""
    couplers = [list(pair) for pair in _both_ways(chains)]
    return {"size": 1 + max(map(max, chains)), "entangler": "cz", "couplers": couplers}


def _both_ways(chains: Chains) -> list[tuple[int, int]]:
    return [pair for chain in chains for way in (chain, chain[::-1]) for pair in pairwise(way)]


def _without_gaps(target: Target, guess: Callable[[str, tuple[int, ...]], float]) -> Target:
    """Fill in missing error figures, in a copy, since stored chips are shared."""
    gaps = [
        (name, place, getattr(entry, "duration", None))
        for name in _CAUTIOUS
        if name in target
        for place, entry in target[name].items()
        if not entry or entry.error is None
    ]
    filled = deepcopy(target) if gaps else target
    for name, place, duration in gaps:
        figures = InstructionProperties(duration, guess(name, place))
        filled.update_instruction_properties(name, place, figures)
    return filled
