"""What a capability document says about prices, limits and errors.

The JSON is read directly, so that a schema newer than the SDK cannot strand a running campaign.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any

from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.chains import choose_chains
from bvqpco_hw.backends.device_errors import CouplerErrors, DeviceErrors, QubitErrors
from bvqpco_hw.backends.layout import dephasing_errors
from bvqpco_hw.errors import InputError

Document = Mapping[str, Any]

UNREADABLE = (ValueError, LookupError, TypeError, AttributeError)

_FREE_PULSES, _FIXED_PULSES = 10, 24
"""The pulses on one qubit in a typical circuit. With only quarter turns, a rotation takes two."""
_QUBITS_PER_GOOD_ONE = 4
"""On a lattice, spacers and poor qubits take the rest."""
_BENCHMARKS = {
    "oneQubitProperties": "oneQubitFidelity",
    "twoQubitProperties": "twoQubitGateFidelity",
}
_WHOLE_DEVICE = {
    "one_qubit_error": ("singleQubitFidelity", "1Q"),
    "two_qubit_error": ("twoQubitGateFidelity", "2Q"),
    "readout_error": ("readoutFidelity", "spam"),
}
"""The names of an ion trap's figures for all its qubits: the standard one, and IonQ's own."""
_PRICE_KEYS = {"shot": "usd_per_shot", "minute": "usd_per_minute"}


def stated_figures(profile: BraketProfile, document: Document) -> dict[str, Any]:
    """The device's own values for a profile's dated keys, as JSON."""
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
        figures["native_gates"] = [gate.lower() for gate in paradigm["nativeGateSet"]]
        figures["fully_connected"] = paradigm["connectivity"]["fullyConnected"]
        standardized = document.get("standardized") or {}
        means = (document.get("provider") or {}).get("fidelity") or {}
        for key, (standard, ionq) in _WHOLE_DEVICE.items():
            if ionq in means:
                figures[key] = 1 - means[ionq]["mean"]
            elif entries := standardized.get(standard):
                figures[key] = 1 - min(entry["fidelity"] for entry in entries)
    return figures


def under_load(document: Document) -> dict[str, Any]:
    """Keep only the worst benchmark of each qubit and of each coupler's gate.

    Gates are benchmarked in isolation and simultaneously, and circuits play theirs side by side.
    """

    def worst(entries: Iterable[Document]) -> list[Document]:
        kept: dict[str, Document] = {}
        for entry in sorted(entries, key=lambda entry: entry["fidelity"]):
            kind = entry.get("gateName") or entry["fidelityType"]["name"]
            kept.setdefault(kind.removeprefix("SIMULTANEOUS_"), entry)
        return list(kept.values())

    standardized = dict(document.get("standardized") or {})
    for table, key in _BENCHMARKS.items():
        if standardized.get(table):
            standardized[table] = {
                place: {**properties, key: worst(properties.get(key) or [])}
                for place, properties in standardized[table].items()
            }
    return {**document, "standardized": standardized} if standardized else dict(document)


class Chip:
    """A device's qubits and couplers.

    Where a document has figures for each, one that it leaves out is out of service. Where it has
    none, the profile's typical errors stand for all.
    """

    def __init__(self, figures: BraketProfile, document: Document) -> None:
        self._figures = figures
        standardized = under_load(document).get("standardized") or {}
        self._qubits = {
            int(qubit): properties
            for qubit, properties in (standardized.get("oneQubitProperties") or {}).items()
        }
        self._couplers = {
            frozenset(map(int, pair.split("-"))): max(1 - entry["fidelity"], 0)
            for pair, properties in (standardized.get("twoQubitProperties") or {}).items()
            for entry in properties["twoQubitGateFidelity"]
            if entry["gateName"].lower() in figures.native_gates
        }
        graph = document.get("paradigm", {}).get("connectivity", {}).get("connectivityGraph") or {}
        self._pairs = [(int(qubit), int(other)) for qubit in graph for other in graph[qubit]]
        self._coupled = set() if figures.fully_connected else set(map(frozenset, self._pairs))

    def choose_chains(self, width: int) -> tuple[tuple[int, ...], ...]:
        """Pick the chains of qubits that err least; the first ones if nothing tells them apart."""
        figures = self._figures
        if not self._qubits and not (self._coupled and figures.copies != 1):
            starts = range(0, self._count_alike(width) * width, width)
            return tuple(tuple(range(start, start + width)) for start in starts)
        pairs = combinations(self._qubits, 2) if figures.fully_connected else self._pairs
        couplers = {pair: self._coupler(pair).gate_error for pair in pairs}
        qubits = list(map(self._qubit, self._qubits or sorted(set().union(*self._coupled))))
        idling = dephasing_errors({errors.qubit: errors.t2_seconds for errors in qubits})
        pulses = _FREE_PULSES if "prx" in figures.native_gates else _FIXED_PULSES
        costs = {
            errors.qubit: sum(errors.readout_errors) / 2
            + pulses * errors.gate_error
            + idling[errors.qubit]
            for errors in qubits
        }
        return choose_chains(width, figures.copies, couplers, costs)

    def errors(self, chains: Sequence[tuple[int, ...]]) -> DeviceErrors:
        """The figures for the chains' qubits and the couplers that circuits may use."""
        full = self._figures.fully_connected
        pairs = (pair for c in chains for pair in (combinations(c, 2) if full else pairwise(c)))
        return DeviceErrors(
            qubits=tuple(self._qubit(qubit) for chain in chains for qubit in chain),
            couplers=tuple(map(self._coupler, pairs)),
        )

    def _count_alike(self, width: int) -> int:
        """Count the chains on a chip of which only the size is known."""
        figures = self._figures
        room = figures.qubit_count // width
        if figures.copies == "auto":
            # An offline plan must not promise more chains than the live chip has.
            return room if figures.fully_connected else max(room // _QUBITS_PER_GOOD_ONE, 1)
        if figures.copies > room:
            raise InputError(
                f"copies is {figures.copies}, but '{figures.name}' has {figures.qubit_count} "
                f'qubits, and each copy needs {width}. Lower it, or set copies = "auto".'
            )
        return figures.copies

    def _qubit(self, qubit: int) -> QubitErrors:
        if self._qubits and qubit not in self._qubits:
            return QubitErrors(qubit=qubit, gate_error=1, readout_errors=(0.5, 0.5))
        properties = self._qubits.get(qubit, {})
        stated = {
            entry["fidelityType"]["name"].removeprefix("SIMULTANEOUS_"): entry["fidelity"]
            for entry in properties.get("oneQubitFidelity", [])
        }
        pulse = stated.get("RANDOMIZED_BENCHMARKING")
        misread = _infidelity(stated.get("READOUT"), self._figures.readout_error)
        return QubitErrors(
            qubit=qubit,
            gate_error=_infidelity(pulse, self._figures.one_qubit_error),
            readout_errors=(
                stated.get("READOUT_ERROR_0_TO_1", misread),
                stated.get("READOUT_ERROR_1_TO_0", misread),
            ),
            t1_seconds=_seconds(properties.get("T1")),
            t2_seconds=_seconds(properties.get("T2")),
        )

    def _coupler(self, pair: tuple[int, int]) -> CouplerErrors:
        error = self._couplers.get(
            frozenset(pair), 1.0 if self._couplers else self._figures.two_qubit_error
        )
        absent = self._coupled and frozenset(pair) not in self._coupled
        return CouplerErrors(qubits=pair, gate_error=1.0 if absent else error)


def check_readable(profile: BraketProfile, document: Document) -> None:
    """Read every figure that may be needed, raising one of `UNREADABLE` if any is malformed."""
    chip = Chip(profile.model_copy(update=stated_figures(profile, document)), document)
    qubits = (document.get("standardized") or {}).get("oneQubitProperties") or ()
    chip.errors([(int(qubit),) for qubit in qubits])


def _infidelity(fidelity: float | None, default: float) -> float:
    return default if fidelity is None else max(1 - fidelity, 0)


def _seconds(time: Document | None) -> float | None:
    """A coherence time, unless its fit failed."""
    value = (time or {}).get("value") or 0
    return value if value > 0 else None
