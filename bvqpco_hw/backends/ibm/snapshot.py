"""A dated snapshot of a QPU: Runtime's local testing mode, and what offline plans compile for."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

from qiskit.primitives import PrimitiveResult
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import Batch

from bvqpco_hw.backends.contract import FoldOrder, Job, JobResult, JobStatus
from bvqpco_hw.backends.ibm.chip import place_chains, read_figures, read_wiring
from bvqpco_hw.backends.ibm.device import RuntimeDevice, stored_chains
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.backends.ibm.sampler import count_outcomes, make_pubs, start_sampler
from bvqpco_hw.backends.ibm_chips.stored_chips import fake_backend
from bvqpco_hw.errors import BvqpcoError, InputError

_SEED_STRIDE = 2**40
"""Between chains' seeds. Aer seeds each circuit of a job a little further on from the job's."""


class SnapshotBackend(RuntimeDevice):
    """Local jobs die with their process, so one runs when it is fetched, from the job's seed."""

    def __init__(
        self, profile: IbmProfile, width: int, state: Mapping[str, Any], fold: FoldOrder | None
    ) -> None:
        self._device = _load_snapshot(state.get("backend", profile.backend), profile.fake_backend)
        # A QPU's qubits may be dead, or absent, in a snapshot.
        chains = stored_chains(state) if profile.local else []
        chains = chains or place_chains(self._device, width, profile.copies)
        figures = read_figures(self._device.target, chains, None)
        wiring = read_wiring(self._device, chains)
        super().__init__(profile, self._device.name, chains, wiring, figures, fold)
        self._simulator = cache(self._build_simulator)

    def submit(self, job: Job) -> str:
        if not self.profile.local:
            raise BvqpcoError(f"'{self.name}' was opened offline, to plan. It cannot run jobs.")
        return job.key

    def find(self, job: Job) -> list[str]:
        return []

    def status(self, job_id: str, notes: Mapping[str, Any] | None = None) -> JobStatus:
        return JobStatus("done")

    def fetch(self, job_id: str, job: Job) -> JobResult:
        # Aer cannot hold all chains in one state, and the snapshot's noise does not join them.
        results = [self._run(job, chain) for chain in range(len(self.chains))]
        counts = count_outcomes(results, job.requests, len(self.chains))
        return JobResult(counts, self.price(job.requests))

    def cancel(self, job_id: str) -> None:
        return None

    def _run(self, job: Job, chain: int) -> PrimitiveResult:
        simulator = self._simulator(self.chains[chain])
        mode = Batch(simulator) if self.profile.mode == "batch" else simulator
        # Runtime ignores a seed of 0, and Aer takes none past 63 bits.
        options = {"simulator": {"seed_simulator": 1 + (job.seed + chain * _SEED_STRIDE) % 2**62}}
        pubs = make_pubs(self._compiler, job.requests, [chain])
        return start_sampler(mode, pubs, options).result()

    def _build_simulator(self, qubits: tuple[int, ...]) -> AerSimulator:
        """The snapshot with one chain alone; the whole chip's noise is slow to load."""
        chip = self._device.target
        line = Target(num_qubits=chip.num_qubits, qubit_properties=chip.qubit_properties)
        for name in (*self._device.configuration().basis_gates, "measure"):
            kept = {on: figures for on, figures in chip[name].items() if {*on} <= {*qubits}}
            if kept:
                line.add_instruction(chip.operation_from_name(name), kept)
        noise = NoiseModel.from_backend(AerSimulator(target=line))
        return AerSimulator(target=line, noise_model=noise)


@lru_cache(maxsize=4)
def _load_snapshot(qpu: str | None, default: str) -> BackendV2:
    """The QPU's own snapshot if the client has one. Every plan shares it, and none changes it."""
    if qpu:
        with suppress(InputError):
            return fake_backend(qpu.removeprefix("ibm_"))
    return fake_backend(default)
