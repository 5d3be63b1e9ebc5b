"""What a capability document says about prices, limits and errors.

The JSON is read directly, so that a schema newer than the SDK cannot strand a running campaign.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations, pairwise
from typing import Any

from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.device_errors import CouplerErrors, DeviceErrors, QubitErrors
from bvqpco_hw.backends.layout import best_line

Document = Mapping[str, Any]

_PULSES_PER_QUBIT = 10
_PRICE_KEYS = {"shot": "usd_per_shot", "minute": "usd_per_minute"}


def with_document(profile: BraketProfile, document: Document) -> BraketProfile:
    """Replace a profile's dated figures by the device's own."""
    service, paradigm = document["service"], document["paradigm"]
    sets = document["action"].get("braket.ir.openqasm.program_set") or {}
    figures = {
        "min_shots": max(service["shotsRange"][0], 1),
        "max_shots": service["shotsRange"][1],
        "max_set_circuits": sets.get("maximumExecutables", 0),
        "max_set_shots": sets.get("maximumTotalShots", profile.max_set_shots),
        "qubit_count": paradigm["qubitCount"],
    }
    cost = service.get("deviceCost") or {}
    if cost.get("unit") in _PRICE_KEYS:
        figures[_PRICE_KEYS[cost["unit"]]] = cost["price"]
    if profile.qpu:
        figures["native_gates"] = tuple(gate.lower() for gate in paradigm["nativeGateSet"])
        figures["fully_connected"] = paradigm["connectivity"]["fullyConnected"]
        # Trapped-ion devices give one figure for all their qubits.
        means = (document.get("provider") or {}).get("fidelity") or {}
        keys = {"1Q": "one_qubit_error", "2Q": "two_qubit_error", "spam": "readout_error"}
        figures |= {key: 1 - means[name]["mean"] for name, key in keys.items() if name in means}
    return profile.model_copy(update=figures)


class Chip:
    """A device's qubits and couplers. The profile's typical errors fill what a document omits."""

    def __init__(self, figures: BraketProfile, document: Document) -> None:
        self._figures = figures
        standardized = document.get("standardized") or {}
        self._qubits = {
            int(qubit): properties
            for qubit, properties in (standardized.get("oneQubitProperties") or {}).items()
        }
        self._couplers = {
            frozenset(map(int, pair.split("-"))): properties["twoQubitGateFidelity"]
            for pair, properties in (standardized.get("twoQubitProperties") or {}).items()
        }
        graph = document.get("paradigm", {}).get("connectivity", {}).get("connectivityGraph") or {}
        self._pairs = [(int(qubit), int(other)) for qubit in graph for other in graph[qubit]]

    def choose_line(self, width: int) -> tuple[int, ...]:
        """Pick the chain of qubits that errs least; the first ones if nothing tells them apart."""
        if not self._qubits:
            return tuple(range(width))
        pairs = combinations(self._qubits, 2) if self._figures.fully_connected else self._pairs
        couplers = {
            pair: self._coupler(pair).gate_error
            for pair in pairs
            # A coupler that the last calibration left out is not in service.
            if frozenset(pair) in self._couplers or not self._couplers
        }
        qubits = {
            errors.qubit: sum(errors.readout_errors) / 2 + _PULSES_PER_QUBIT * errors.gate_error
            for errors in map(self._qubit, self._qubits)
        }
        return best_line(width, couplers, qubits)

    def errors(self, line: tuple[int, ...]) -> DeviceErrors:
        """The figures for a line's qubits and the couplers that circuits may use."""
        pairs = combinations(line, 2) if self._figures.fully_connected else pairwise(line)
        return DeviceErrors(
            qubits=tuple(map(self._qubit, line)), couplers=tuple(map(self._coupler, pairs))
        )

    def _qubit(self, qubit: int) -> QubitErrors:
        properties = self._qubits.get(qubit, {})
        stated = {
            entry["fidelityType"]["name"]: entry["fidelity"]
            for entry in properties.get("oneQubitFidelity", [])
        }
        pulse = (stated.get(f"{kind}RANDOMIZED_BENCHMARKING") for kind in ("", "SIMULTANEOUS_"))
        misread = _infidelity([stated.get("READOUT")], self._figures.readout_error)
        return QubitErrors(
            qubit=qubit,
            gate_error=_infidelity(pulse, self._figures.one_qubit_error),
            readout_errors=(
                stated.get("READOUT_ERROR_0_TO_1", misread),
                stated.get("READOUT_ERROR_1_TO_0", misread),
            ),
            t1_seconds=(properties.get("T1") or {}).get("value") or None,
            t2_seconds=(properties.get("T2") or {}).get("value") or None,
        )

    def _coupler(self, pair: tuple[int, int]) -> CouplerErrors:
        native = (
            entry["fidelity"]
            for entry in self._couplers.get(frozenset(pair), [])
            if entry["gateName"].lower() in self._figures.native_gates
        )
        error = _infidelity(native, self._figures.two_qubit_error)
        return CouplerErrors(qubits=pair, gate_error=error)


def _infidelity(fidelities: Iterable[float | None], default: float) -> float:
    """One minus the first fidelity that is stated."""
    return next((max(1 - value, 0) for value in fidelities if value is not None), default)
