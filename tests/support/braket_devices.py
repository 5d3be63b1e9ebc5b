"""Small invented Braket devices, each as a capability document and as a profile."""

import json
import os
from itertools import combinations
from pathlib import Path

import pytest

PROGRAM = "braket.ir.openqasm.program"
PROGRAM_SET = "braket.ir.openqasm.program_set"

ARNS = {
    "iqm": "arn:aws:braket:eu-north-1::device/qpu/iqm/Pebble",
    "rigetti": "arn:aws:braket:us-west-1::device/qpu/rigetti/Comet",
    "ionq": "arn:aws:braket:us-east-1::device/qpu/ionq/Piano",
    "aqt": "arn:aws:braket:eu-north-1::device/qpu/aqt/Chamois",
    "simulator": "arn:aws:braket:::device/quantum-simulator/amazon/sv1",
}
NATIVE_GATES = {
    "iqm": ["prx", "cz"],
    "rigetti": ["rx", "rz", "iswap"],
    "ionq": ["GPI", "GPI2", "ZZ"],
    "aqt": ["prx", "xx", "rz"],
}
SHOT_RANGES = {"iqm": [1, 4000], "rigetti": [10, 5000], "ionq": [100, 5000], "simulator": [0, 9000]}
SHOT_RANGES["aqt"] = [1, 2000]
PRICES = {"iqm": 0.002, "rigetti": 0.0005, "ionq": 0.01, "aqt": 0.02, "simulator": 0.075}
SET_LIMITS = {"maximumExecutables": 40, "maximumTotalShots": 60_000}

# A ring whose labels are out of order, so that a mix-up of wires and qubits shows.
RING = (7, 2, 11, 4, 9, 1, 5)
DEAD_COUPLER = (9, 1)

_PUBLISHED = {
    "garnet": "iqm-garnet.json",
    "emerald": "iqm-emerald.json",
    "cepheus": "rigetti.json",
    "forte": "ionq-forte-enterprise.json",
}


def published_document(device):
    """The path of a real QPU's document; the test is skipped without it."""
    beside = Path(__file__).parents[3] / "shared" / "braket-devices"
    path = Path(os.environ.get("BRAKET_DOCUMENTS", beside), _PUBLISHED[device])
    if not path.is_file():
        pytest.skip("The published capability documents are absent; set BRAKET_DOCUMENTS.")
    return path


def header(name, version="1"):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": version}}


def document(kind, lattice=None):
    """A device on `RING`, or else on a lattice of so many (rows, columns), all alike."""
    program = {
        "version": ["1"],
        "actionType": PROGRAM,
        "supportedOperations": ["i", "h", "x", "z", "ry", "rz", "cnot", "cz"],
        "supportedResultTypes": [{"name": "Probability"}],
        "requiresAllQubitsMeasurement": kind in ("simulator", "ionq"),
    }
    actions = {PROGRAM: program}
    if kind in ("iqm", "rigetti", "aqt"):
        actions[PROGRAM_SET] = {"version": ["1"], "actionType": PROGRAM_SET, **SET_LIMITS}
    service = {
        "executionWindows": [window("Everyday", "00:00:00", "23:59:59")],
        "updatedAt": "2026-01-01T00:00:00+00:00",
        "shotsRange": list(SHOT_RANGES[kind]),
        "deviceCost": {"price": PRICES[kind], "unit": "minute" if kind == "simulator" else "shot"},
    }
    common = {"service": service, "action": actions, "deviceParameters": {}}
    if kind == "simulator":
        return common | {"paradigm": {"qubitCount": 12}}
    chip = _aqt_chip() if kind == "aqt" else _chip(kind, lattice)
    return common | header(f"device_schema.{kind}.{kind}_device_capabilities") | chip


def profile_text(kind, lattice=None):
    """A paid profile whose dated figures agree with the document."""
    figures = {
        "provider": "braket",
        "arn": ARNS[kind],
        "s3_uri": "s3://amazon-braket-tests/runs",
        "figures_date": "2026-01-01",
        "min_shots": max(SHOT_RANGES[kind][0], 1),
        "max_shots": SHOT_RANGES[kind][1],
        "usd_per_minute" if kind == "simulator" else "usd_per_shot": PRICES[kind],
        "native_gates": [gate.lower() for gate in NATIVE_GATES.get(kind, [])],
        "fully_connected": kind in ("ionq", "aqt"),
    }
    if lattice:
        figures["qubit_count"] = lattice[0] * lattice[1]
    if PROGRAM_SET in document(kind)["action"]:
        figures["max_set_circuits"], figures["max_set_shots"] = SET_LIMITS.values()
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in figures.items())


def window(day, start, end):
    return {"executionDay": day, "windowStartHour": start, "windowEndHour": end}


def _aqt_chip():
    """AQT lists no couplers, and gives the whole trap one figure for them and one for readout."""

    def fidelity(value):
        kind = {"name": "RANDOMIZED_BENCHMARKING"}
        return [{"fidelityType": kind, "fidelity": value, "unit": "fraction"}]

    standardized = header("device_schema.standardized_gate_model_qpu_device_properties", "3") | {
        "oneQubitProperties": {
            str(qubit): {"oneQubitFidelity": fidelity(0.9999 - qubit % 3 / 5000)}
            for qubit in range(8)
        },
        "T1": {"value": 1.0, "unit": "s"},
        "T2": {"value": 0.2, "unit": "s"},
        "readoutFidelity": fidelity(0.997),
        "twoQubitGateFidelity": fidelity(0.985),
    }
    paradigm = {
        "connectivity": {"fullyConnected": True, "connectivityGraph": {}},
        "qubitCount": 8,
        "nativeGateSet": list(NATIVE_GATES["aqt"]),
    }
    own = {
        "single_qubit_gate_fidelity": {},
        "mean_two_qubit_gate_fidelity": {"value": 98.5, "uncertainty": 0},
        "spam_fidelity_lower_bound": 99.7,
        "t1_s": {"value": 1.0, "uncertainty": 0},
        "t2_coherence_time_s": {"value": 0.2, "uncertainty": 0},
        "readout_time_micros": 900,
        "single_qubit_gate_duration_micros": 40,
        "two_qubit_gate_duration_micros": 300,
        "updated_at": "2026-01-01T00:00:00+00:00",
    }
    return {"paradigm": paradigm, "standardized": standardized, "provider": {"properties": own}}


def _chip(kind, lattice):
    full = kind == "ionq"
    qubits = range(7) if full else RING
    pairs = zip(RING, RING[1:] + RING[:1], strict=True)
    if lattice:
        qubits, across = range(lattice[0] * lattice[1]), lattice[1]
        pairs = [(q, q + 1) for q in qubits if (q + 1) % across]
        pairs += [(q, q + across) for q in qubits[:-across]]
    pairs = list(combinations(qubits, 2) if full else pairs)
    graph = {str(q): [str(sum(pair) - q) for pair in pairs if q in pair] for q in qubits}
    paradigm = {
        "connectivity": {"fullyConnected": full, "connectivityGraph": graph},
        "qubitCount": len(qubits),
        "nativeGateSet": list(NATIVE_GATES[kind]),
    }
    if full:
        means = {"1Q": {"mean": 0.9997}, "2Q": {"mean": 0.994}, "spam": {"mean": 0.99}}
        return {"paradigm": paradigm, "provider": {"fidelity": means, "timing": {"T1": 9, "T2": 1}}}

    def fidelity(name, value, **more):
        return {"fidelityType": {"name": name}, "fidelity": value, **more}

    def qubit(label):
        time = {"value": 4e-5, "unit": "S"}
        readout = 1 - (2 + label % 3 if lattice else label) / 400
        figures = [fidelity("RANDOMIZED_BENCHMARKING", 0.999), fidelity("READOUT", readout)]
        return {"T1": time, "T2": time, "oneQubitFidelity": figures}

    def coupler(pair):
        value = 0.3 if pair == DEAD_COUPLER else 0.995
        gate = NATIVE_GATES[kind][-1].upper()
        return {"twoQubitGateFidelity": [fidelity("RANDOMIZED_BENCHMARKING", value, gateName=gate)]}

    standardized = header("device_schema.standardized_gate_model_qpu_device_properties") | {
        "oneQubitProperties": {str(label): qubit(label) for label in qubits},
        "twoQubitProperties": {"{}-{}".format(*pair): coupler(pair) for pair in pairs},
    }
    return {"paradigm": paradigm, "standardized": standardized}
