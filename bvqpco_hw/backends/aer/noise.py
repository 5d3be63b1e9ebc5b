"""Where a simulator's error figures come from, and the Aer channels that they give."""

from itertools import pairwise

import numpy as np
from qiskit.circuit import Gate, Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.providers import QubitProperties
from qiskit.quantum_info import PTM
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise.device import basic_device_gate_errors

from bvqpco_hw.backends.aer.profile import AerProfile
from bvqpco_hw.backends.calibration import Snapshot
from bvqpco_hw.backends.device_errors import CouplerErrors, DeviceErrors, QubitErrors
from bvqpco_hw.errors import InputError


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


def noisy_gate(gate: Gate, qubits: tuple[int, ...], errors: DeviceErrors) -> np.ndarray:
    """The Pauli transfer matrix of a pulse followed by Aer's depolarizing and relaxation."""
    parts = [errors.qubit(qubit) for qubit in qubits]
    figures = parts[0] if len(qubits) == 1 else errors.on(qubits).couplers[0]
    times = [QubitProperties(t1=part.t1_seconds, t2=part.t2_seconds) for part in parts]
    target = Target(num_qubits=len(qubits), qubit_properties=times)
    target.add_instruction(gate, {tuple(range(len(qubits))): _properties(figures)})
    channel = PTM(gate)
    for _, _, error in basic_device_gate_errors(target=target):
        channel = channel.compose(error.to_quantumchannel())
    return channel.data.real


def _properties(figures: QubitErrors | CouplerErrors) -> InstructionProperties:
    return InstructionProperties(duration=figures.gate_seconds, error=figures.gate_error)
