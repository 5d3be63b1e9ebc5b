"""A campaign's chains of qubits on an IBM chip: choosing them, and reading their figures."""

from collections.abc import Mapping, Sequence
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
    """Choose the best chains. A part without a figure counts as the worst that works."""
    target = device.target
    for name, places in _gaps(target).items():
        known = (entry.error or 0.0 for entry in target[name].values() if entry)
        worst = 2 * max((error for error in known if error < DEAD / 2), default=0.0)
        for place in places:
            _fill(target, name, place, max(worst, _CAUTIOUS[name]))
    return choose_chains(width, copies, *QiskitCompiler(target, width).chip_errors())


def read_figures(target: Target, chains: Chains, earlier: DeviceErrors | None) -> DeviceErrors:
    """Collect the chains' figures. A missing one is not 0: the earlier one stands."""
    earlier, used = earlier or assumed_figures(chains), {q for chain in chains for q in chain}
    for name, places in _gaps(target).items():
        for place in places:
            if {*place} <= used:
                _fill(target, name, place, earlier.error(place, measuring=name == "measure"))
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


def _gaps(target: Target) -> dict[str, list[tuple[int, ...]]]:
    return {
        name: [place for place, entry in target[name].items() if not entry or entry.error is None]
        for name in _CAUTIOUS
        if name in target
    }


def _fill(target: Target, name: str, place: tuple[int, ...], error: float) -> None:
    duration = getattr(target[name][place], "duration", None)
    target.update_instruction_properties(name, place, InstructionProperties(duration, error))
