"""Where a simulator's error figures come from, and the Aer channels that they give."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate, get_standard_gate_name_mapping
from qiskit.quantum_info import PTM
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import depolarizing_error, thermal_relaxation_error

from bvqpco_hw.backends.aer.profile import AerProfile
from bvqpco_hw.backends.calibration import Snapshot
from bvqpco_hw.backends.device_errors import CouplerErrors, DeviceErrors, QubitErrors
from bvqpco_hw.errors import InputError

_GATES = get_standard_gate_name_mapping()


def uniform_errors(profile: AerProfile, width: int) -> DeviceErrors:
    """A line of identical qubits."""
    misread = profile.readout_error or 0.0
    qubits = (
        QubitErrors(
            qubit=qubit,
            gate_error=profile.one_qubit_error or 0.0,
            gate_seconds=profile.one_qubit_seconds,
            readout_errors=(misread, misread),
            t1_seconds=profile.t1_seconds,
            t2_seconds=profile.t2_seconds,
        )
        for qubit in range(width)
    )
    couplers = (
        CouplerErrors(
            qubits=pair,
            gate_error=profile.two_qubit_error or 0.0,
            gate_seconds=profile.two_qubit_seconds,
        )
        for pair in pairwise(range(width))
    )
    return DeviceErrors(qubits=tuple(qubits), couplers=tuple(couplers))


def snapshot_errors(snapshot: Snapshot, width: int) -> DeviceErrors:
    """A snapshot's gate errors, with the readout errors that it measured."""
    measured = {entry.qubit: entry.errors for entry in snapshot.readout}
    errors = snapshot.gate_errors.on(snapshot.qubits)
    if len(errors.qubits) < width:
        raise InputError(
            f"The snapshot of '{snapshot.device}' has gate errors for {len(errors.qubits)} qubits, "
            f"and the circuits need {width}. Run 'bvqpco calibrate' for this campaign on a noisy "
            "device."
        )
    qubits = (q.model_copy(update={"readout_errors": measured[q.qubit]}) for q in errors.qubits)
    return DeviceErrors(qubits=tuple(qubits), couplers=errors.couplers)


def build_target(errors: DeviceErrors) -> Target:
    """A device with these errors and the native gates of IBM's Heron chips."""
    target = Target(num_qubits=1 + max(entry.qubit for entry in errors.qubits))
    pulses = {(entry.qubit,): _properties(entry) for entry in errors.qubits}
    target.add_instruction(RZGate(Parameter("angle")), dict.fromkeys(pulses))
    target.add_instruction(SXGate(), pulses)
    target.add_instruction(XGate(), pulses)
    target.add_instruction(
        Measure(),
        {(q.qubit,): InstructionProperties(error=sum(q.readout_errors) / 2) for q in errors.qubits},
    )
    target.add_instruction(
        CZGate(),
        {pair: _properties(c) for c in errors.couplers for pair in (c.qubits, c.qubits[::-1])},
    )
    return target


def noisy_gate(name: str, error: float, seconds: float, parts: Sequence[QubitErrors]) -> np.ndarray:
    """The Pauli transfer matrix of a pulse followed by Aer's depolarizing and relaxation.

    As in Aer's device models, depolarizing makes up what relaxation leaves of the error. The two
    are converted apart, since Aer's product of them is a mixture of hundreds of circuits.
    """
    relaxing = reduce(
        np.kron, [_relaxation(q.t1_seconds, q.t2_seconds, seconds) for q in parts[::-1]]
    )
    size = 2 ** len(parts)
    fidelity = (np.trace(relaxing) / size + 1) / (size + 1)
    rest = min(error, size / (size + 1)) - (1 - fidelity)
    chance = min(size * rest / (size * fidelity - 1), size**2 / (size**2 - 1)) if rest > 0 else 0
    return relaxing @ depolarized(name, chance)


@lru_cache(maxsize=1024)
def depolarized(name: str, chance: float) -> np.ndarray:
    """The Pauli transfer matrix of a gate, followed by depolarizing with this chance."""
    channel = PTM(_GATES[name])
    if chance:
        channel = channel.compose(
            depolarizing_error(chance, channel.num_qubits).to_quantumchannel()
        )
    return channel.data.real


@lru_cache(maxsize=1024)
def _relaxation(t1: float | None, t2: float | None, seconds: float) -> np.ndarray:
    if not (seconds and (t1 or t2)):
        return np.eye(4)
    t1 = t1 or math.inf
    error = thermal_relaxation_error(t1, min(t2 or math.inf, 2 * t1), seconds)
    return PTM(error.to_quantumchannel()).data.real


def _properties(figures: QubitErrors | CouplerErrors) -> InstructionProperties:
    return InstructionProperties(duration=figures.gate_seconds, error=figures.gate_error)
