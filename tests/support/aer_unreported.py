"""A chain's unreported noise, built again from Qiskit's scheduler and Aer's own noise tools.

Only the drawn numbers are shared with the simulator under test.
"""

import math
from itertools import pairwise

import numpy as np
from qiskit.circuit import Delay, Parameter, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.converters import circuit_to_dag
from qiskit.providers import QubitProperties
from qiskit.quantum_info import Kraus, SuperOp
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer import AerSimulator, noise
from qiskit_aer.noise.device import basic_device_gate_errors

from bvqpco_hw.backends.device_errors import DeviceErrors

GATES = get_standard_gate_name_mapping()
DT = 1e-12


class AerChain:
    """One chain of a backend, as qubits 0, 1, ... of an AerSimulator."""

    def __init__(self, backend, chain=0, entangler="cz"):
        self.backend, self.line = backend, backend.chains[chain]
        self.table = backend.profile.unreported
        errors = DeviceErrors.model_validate(backend.gate_errors())
        self.qubits = [errors.qubit(qubit) for qubit in self.line]
        self.target = self._true_target(errors, entangler)
        self.misreads = [self.table.readout_factor * q.readout_errors[0] for q in self.qubits]
        model = noise.NoiseModel(basis_gates=["rz", "sx", "x", entangler, "cp"])
        rates = {(n, w): error for n, w, error in basic_device_gate_errors(target=self.target)}
        for name in ("sx", "x", entangler):
            for wires in self.target[name]:
                channel = SuperOp(self._stray(name, wires))
                if (name, wires) in rates:
                    channel = rates[name, wires].to_quantumchannel().compose(channel)
                model.add_quantum_error(noise.QuantumError(Kraus(channel)), name, wires)
        for wire, wrong in enumerate(self.misreads):
            model.add_readout_error([[1 - wrong, wrong], [wrong, 1 - wrong]], [wire])
        self.simulator = AerSimulator(noise_model=model, method="density_matrix")

    def circuit(self, template, fold=1):
        """The scheduled circuit with the noise of its waits, measured at the end."""
        native = self.backend.compiler.circuit(template, fold)
        bare, reads = QuantumCircuit(len(self.line)), {}
        for step in native.data:
            wires = [self.backend.qubits.index(native.find_bit(q).index) for q in step.qubits]
            if step.name == "measure":
                reads[native.find_bit(step.clbits[0]).index] = wires[0]
            else:
                bare.append(step.operation, wires)
        timed = self._schedule(bare)
        noisy = QuantumCircuit(len(self.line), len(reads))
        for now, then in pairwise(sorted({time for entry in timed for time in entry[:2]} | {1e18})):
            for start, end, operation, wires in timed:
                if start == now and operation.name == "delay":
                    self._wait(noisy, wires[0], (end - start) * DT)
                elif start == now:
                    noisy.append(operation, wires)
            busy = [
                set(w) for start, end, o, w in timed if start <= now < end and o.name != "delay"
            ]
            for pair in pairwise(range(len(self.line))):
                shielded = any(wires <= set(pair) for wires in busy)
                if busy and self.table.zz_hz and not shielded:
                    noisy.cp(-math.tau * self.table.zz_hz * (then - now) * DT, *pair)
        noisy.measure([reads[bit] for bit in sorted(reads)], noisy.clbits)
        return noisy

    def values(self, request):
        return self.backend.compiler.values(request)

    def probabilities(self, request):
        """Aer's exact table, with the misreadings applied to it."""
        circuit = self.circuit(request.template, request.fold)
        wires = [circuit.find_bit(s.qubits[0]).index for s in circuit.data if s.name == "measure"]
        circuit.remove_final_measurements()
        circuit.save_probabilities(wires)
        result = self.simulator.run([circuit.assign_parameters(r) for r in self.values(request)])
        confusion = np.ones((1, 1))
        for wrong in (self.misreads[wire] for wire in wires):
            confusion = np.kron([[1 - wrong, wrong], [wrong, 1 - wrong]], confusion)
        return np.array([r.data.probabilities for r in result.result().results]) @ confusion

    def _true_target(self, errors, entangler):
        times = [QubitProperties(t1=q.t1_seconds, t2=q.t2_seconds) for q in self.qubits]
        target, factor = (
            Target(num_qubits=len(times), qubit_properties=times),
            self.table.gate_factor,
        )
        target.dt = DT
        singles = {
            (wire,): InstructionProperties(q.gate_seconds, factor * q.gate_error)
            for wire, q in enumerate(self.qubits)
        }
        pairs = {}
        for wire, pair in enumerate(pairwise(self.line)):
            [coupler] = errors.on(pair).couplers
            rate = factor * math.exp(self.table.draw("coupler_spread", *sorted(pair)))
            figures = InstructionProperties(coupler.gate_seconds, rate * coupler.gate_error)
            pairs |= {(wire, wire + 1): figures, (wire + 1, wire): figures}
        for name, places in (("sx", singles), ("x", singles), (entangler, pairs)):
            target.add_instruction(GATES[name], places)
        target.add_instruction(GATES["rz"], dict.fromkeys(singles, InstructionProperties(0, 0)))
        target.add_instruction(Delay(Parameter("time")), dict.fromkeys(singles))
        return target

    def _stray(self, name, wires):
        circuit, qubits = QuantumCircuit(len(wires)), [self.line[wire] for wire in wires]
        if len(wires) == 1:
            circuit.rx(self.table.draw("sx_angle", *qubits) * (2 if name == "x" else 1), 0)
        else:
            circuit.rzz(self.table.draw("rzz_angle", *sorted(qubits)), 0, 1)
            for place, qubit in enumerate(qubits):
                circuit.rz(self.table.draw("rz_angle", *sorted(qubits), qubit), place)
        return circuit

    def _schedule(self, circuit):
        """List (start, end, operation, wires), with a delay in every gap."""
        analysis, padding = ALAPScheduleAnalysis(target=self.target), PadDelay(target=self.target)
        dag = circuit_to_dag(circuit)
        analysis.property_set["time_unit"] = "dt"
        analysis.run(dag)
        padding.property_set = analysis.property_set
        padded, timed = padding.run(dag), []
        for node in padded.topological_op_nodes():
            wires = tuple(padded.find_bit(qubit).index for qubit in node.qargs)
            start = padding.property_set["node_start_time"][node]
            if node.name == "delay":
                length = node.op.params[0]
            else:
                length = round(self.target[node.name][wires].duration / DT)
            timed.append((start, start + length, node.op, wires))
        return timed

    def _wait(self, circuit, wire, seconds):
        qubit, table = self.qubits[wire], self.table
        t1 = qubit.t1_seconds / table.idle_relaxation if table.idle_relaxation else math.inf
        t2 = qubit.t2_seconds / table.idle_dephasing if table.idle_dephasing else math.inf
        if min(t1, t2) < math.inf:
            circuit.append(noise.thermal_relaxation_error(t1, min(t2, 2 * t1), seconds), [wire])
        circuit.rz(math.tau * table.draw("detuning_hz", qubit.qubit) * seconds, wire)
