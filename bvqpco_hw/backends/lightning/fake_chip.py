"""qiskit.aer with the gates, couplers and noise of one of IBM's stored chips."""

from typing import Any

import pennylane as qml
from pennylane.tape import QuantumScript
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from bvqpco_hw.backends.contract import Compiled, Opening
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.backends.ibm_chips.stored_chips import fake_backend
from bvqpco_hw.backends.lightning.named import NamedBackend
from bvqpco_hw.backends.lightning.profile import PennyLaneProfile
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template

_GATES = {"rz": qml.RZ, "sx": qml.SX, "x": qml.X, "cz": qml.CZ, "ecr": qml.ECR, "cx": qml.CNOT}


class FakeChipBackend(NamedBackend):
    """The plugin routes nothing and would cancel folded gates, so it is given native circuits,
    compiled as for the QPU, and told to leave them as they are."""

    def __init__(self, profile: PennyLaneProfile, opening: Opening) -> None:
        chip = fake_backend(str(profile.fake_backend)).target
        qubits = opening.state.get("qubits")
        self._compiler = QiskitCompiler(chip, opening.width, qubits=qubits, fold=opening.fold)
        line = _cut_out(chip, self.qubits)
        noise = NoiseModel.from_backend(AerSimulator(target=line))
        self._simulator = AerSimulator(target=line, noise_model=noise)
        super().__init__(profile, opening.width)

    @property
    def qubits(self) -> tuple[int, ...]:
        return self._compiler.qubits

    def state(self) -> dict[str, Any]:
        return {"qubits": list(self.qubits)}

    def gate_errors(self) -> dict[str, Any]:
        return self._compiler.errors().model_dump(mode="json")

    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        return self._compiler.compiled(template, figures)

    def _keywords(self, seed: int) -> dict[str, Any]:
        keywords = super()._keywords(seed) | {"backend": self._simulator, "optimization_level": 0}
        # The plugin would take a method for part of the backend's name.
        self._simulator.set_options(method=keywords.pop("method", "automatic"))
        return keywords

    def _tapes(self, request: Request) -> list[QuantumScript]:
        circuit = self._compiler.circuit(request.template, request.fold)
        wire = {circuit.qubits[qubit]: index for index, qubit in enumerate(self.qubits)}
        measured = [self.qubits.index(q) for q in self.compiled(request.template).measured_qubits]
        tapes = []
        with qml.QueuingManager.stop_recording():
            for row in self._compiler.values(request):
                gates = [
                    _GATES[step.name](*map(float, step.params), [wire[q] for q in step.qubits])
                    for step in circuit.assign_parameters(row).data
                    if step.name != "measure"
                ]
                tapes.append(QuantumScript(gates, [qml.probs(wires=measured)]))
        return tapes


def _cut_out(chip: Target, qubits: tuple[int, ...]) -> Target:
    """A chip of these qubits alone, numbered from 0 as the plugin's wires are."""
    times = chip.qubit_properties and [chip.qubit_properties[qubit] for qubit in qubits]
    line = Target(num_qubits=len(qubits), qubit_properties=times)
    for name in (name for name in (*_GATES, "measure") if name in chip):
        places = (place for place in chip[name] if {*place} <= {*qubits})
        if kept := {tuple(map(qubits.index, place)): chip[name][place] for place in places}:
            line.add_instruction(chip.operation_from_name(name), kept)
    return line
