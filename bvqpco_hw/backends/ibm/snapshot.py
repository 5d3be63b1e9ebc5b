"""A dated snapshot of a QPU: Runtime's local testing mode, and what offline plans compile for."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import Batch

from bvqpco_hw.backends.contract import FoldOrder, Job, JobResult, JobStatus
from bvqpco_hw.backends.ibm.device import RuntimeDevice
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.backends.ibm.sampler import count_outcomes, start_sampler
from bvqpco_hw.backends.ibm_chips.stored_chips import fake_backend
from bvqpco_hw.errors import BvqpcoError, InputError


class SnapshotBackend(RuntimeDevice):
    """Local jobs die with their process, so one runs when it is fetched, from the job's seed."""

    def __init__(
        self, profile: IbmProfile, width: int, state: Mapping[str, Any], fold: FoldOrder | None
    ) -> None:
        # A QPU's qubits may be dead, or absent, in a snapshot.
        qubits = state.get("qubits") if profile.local else None
        device = _load_snapshot(state.get("backend", profile.backend), profile.fake_backend)
        super().__init__(profile, device, width, qubits, fold)

    def submit(self, job: Job) -> str:
        if not self.profile.local:
            raise BvqpcoError(f"'{self.name}' was opened offline, to plan. It cannot run jobs.")
        return job.key

    def find(self, job: Job) -> list[str]:
        return []

    def status(self, job_id: str, notes: Mapping[str, Any] | None = None) -> JobStatus:
        return JobStatus("done")

    def fetch(self, job_id: str, job: Job) -> JobResult:
        mode = Batch(self._simulator) if self.profile.mode == "batch" else self._simulator
        # Runtime ignores a seed of 0, and Aer takes none past 63 bits.
        options = {"simulator": {"seed_simulator": 1 + job.seed % 2**62}}
        result = start_sampler(mode, self._compiler, job.requests, options).result()
        return JobResult(count_outcomes(result, job.requests), self.price(job.requests))

    def cancel(self, job_id: str) -> None:
        return None

    @cached_property
    def _simulator(self) -> AerSimulator:
        """The snapshot with the qubits in use alone; the whole chip's noise is slow to load."""
        chip = self._device.target
        line = Target(num_qubits=chip.num_qubits, qubit_properties=chip.qubit_properties)
        for name in (*self._device.configuration().basis_gates, "measure"):
            kept = {on: figures for on, figures in chip[name].items() if {*on} <= {*self.qubits}}
            if kept:
                line.add_instruction(chip.operation_from_name(name), kept)
        noise = NoiseModel.from_backend(AerSimulator(target=line))
        return AerSimulator(target=line, noise_model=noise)


def _load_snapshot(qpu: str | None, default: str) -> BackendV2:
    """The QPU's own snapshot if the client has one."""
    if qpu:
        with suppress(InputError):
            return fake_backend(qpu.removeprefix("ibm_"))
    return fake_backend(default)
