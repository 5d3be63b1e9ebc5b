"""What a simulated chip really does: its reported errors, and the unreported ones on top."""

import math
from functools import reduce
from itertools import product

import numpy as np

from bvqpco_hw.backends.aer.noise import depolarized, noisy_gate
from bvqpco_hw.backends.aer.unreported import Unreported
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.errors import InputError

_QUARTER_TURNS = {"sx": 1, "x": 2}
_ONE = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAULIS = {n: np.array([reduce(np.kron, p) for p in product(_ONE, repeat=n)]) for n in (1, 2)}


class TrueNoise:
    """Pauli transfer matrices by physical qubit. A pair's first qubit is the less significant.

    `scale` is the profile's noise_scale, which `reported` already holds. It multiplies an angle's
    square, as that is what sets a rotation's error rate.
    """

    def __init__(self, reported: DeviceErrors, unreported: Unreported, scale: float = 1.0) -> None:
        self._table, self._scale = unreported, scale
        self._qubits = {entry.qubit: entry for entry in reported.qubits}
        self._couplers = {frozenset(entry.qubits): entry for entry in reported.couplers}
        self._gates: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}
        self._detunings = {q: self._angle("detuning_hz", q) for q in self._qubits}
        for key, time in (("idle_relaxation", "t1_seconds"), ("idle_dephasing", "t2_seconds")):
            known = any(getattr(entry, time) for entry in reported.qubits)
            if scale and getattr(unreported, key) and not known:
                raise InputError(
                    f"unreported.{key} needs the qubits' {time}, which this device does not "
                    f"report. Set it to 0, or use a profile with fake_backend or {time}."
                )

    def seconds(self, qubits: tuple[int, ...]) -> float:
        """How long a pulse on these qubits takes."""
        if len(qubits) == 1:
            return self._qubits[qubits[0]].gate_seconds
        return self._couplers[frozenset(qubits)].gate_seconds

    def gate(self, name: str, qubits: tuple[int, ...]) -> np.ndarray:
        """A pulse, then Aer's channels for its true error rate, then its stray rotations."""
        if (name, qubits) not in self._gates:
            parts = [self._qubits[qubit] for qubit in qubits]
            channel = noisy_gate(name, self._true_rate(qubits), self.seconds(qubits), parts)
            stray = self._stray(name, qubits)
            self._gates[name, qubits] = (
                channel if stray is None else transfer_matrix(stray) @ channel
            )
        return self._gates[name, qubits]

    def idle(self, qubit: int, seconds: float) -> np.ndarray:
        """A qubit left alone relaxes, dephases and precesses."""
        entry = self._qubits[qubit]
        relaxing = self._table.idle_relaxation / (entry.t1_seconds or math.inf)
        dephasing = max(self._table.idle_dephasing / (entry.t2_seconds or math.inf), relaxing / 2)
        kept, phase = math.exp(-relaxing * seconds), math.tau * self._detunings[qubit] * seconds
        cos, sin = (math.exp(-dephasing * seconds) * f(phase) for f in (math.cos, math.sin))
        return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [1 - kept, 0, 0, kept]])

    @property
    def zz_rate(self) -> float:
        """The phase that two waiting neighbours' |11> loses, in radians a second."""
        return math.tau * self._table.zz_hz * math.sqrt(self._scale)

    def coupling(self, seconds: float) -> np.ndarray:
        """The channel of two neighbours that wait."""
        return transfer_matrix(np.diag([1, 1, 1, np.exp(-1j * self.zz_rate * seconds)]))

    def deviation(self, name: str, qubits: tuple[int, ...], seconds: float | None) -> float:
        """Bound the diamond norm of a pulse's or an idle wait's noise.

        The stray rotations of a two-qubit gate are left out, as they commute with Z.
        """
        if name == "idle":
            return _diamond_bound(self.idle(qubits[0], seconds or 0.0) - np.eye(4))
        noisy, stray = self.gate(name, qubits), self._stray(name, qubits)
        if len(qubits) == 2 and stray is not None:
            noisy = transfer_matrix(stray).T @ noisy
        return _diamond_bound(noisy - depolarized(name, 0))

    def confusions(self, job_seed: int | None) -> dict[int, np.ndarray]:
        """Each qubit's chances [read, prepared] in one job, or without drift if there is no job."""
        table = self._table
        errors = {
            qubit: table.readout_factor * np.array(entry.readout_errors)
            for qubit, entry in self._qubits.items()
        }
        if job_seed is not None and table.readout_drift:
            for qubit in errors:
                errors[qubit] *= math.exp(table.draw("readout_drift", qubit, job_seed))
        if job_seed is not None and table.readout_jump_chance and self._scale:
            rng = table.generator("readout_jump_chance", job_seed)
            if rng.random() < table.readout_jump_chance:
                errors[rng.choice(sorted(errors))][:] = table.readout_jump_error
        capped = {qubit: np.minimum(pair, 0.5) for qubit, pair in errors.items()}
        return {q: np.array([[1 - up, down], [up, 1 - down]]) for q, (up, down) in capped.items()}

    def _true_rate(self, qubits: tuple[int, ...]) -> float:
        factor = self._table.gate_factor
        if len(qubits) == 1:
            return min(factor * self._qubits[qubits[0]].gate_error, 0.5)
        factor *= math.exp(self._table.draw("coupler_spread", *sorted(qubits)))
        return min(factor * self._couplers[frozenset(qubits)].gate_error, 0.75)

    def _stray(self, name: str, qubits: tuple[int, ...]) -> np.ndarray | None:
        """The unitary that follows a pulse, if there is one."""
        if len(qubits) == 1:
            half = _QUARTER_TURNS[name] * self._angle("sx_angle", *qubits) / 2
            return math.cos(half) * _ONE[0] - 1j * math.sin(half) * _ONE[1] if half else None
        pair = sorted(qubits)
        angles = [self._angle("rzz_angle", *pair)]
        angles += [self._angle("rz_angle", *pair, qubit) for qubit in qubits]
        signs = np.array([[1, -1, -1, 1], [1, -1, 1, -1], [1, 1, -1, -1]])
        return np.diag(np.exp(-0.5j * (np.array(angles) @ signs))) if any(angles) else None

    def _angle(self, key: str, *identity: int) -> float:
        return math.sqrt(self._scale) * self._table.draw(key, *identity)


def transfer_matrix(unitary: np.ndarray) -> np.ndarray:
    """R_ij = Tr(P_i U P_j U*) / d."""
    paulis = _PAULIS[len(unitary) // 2]
    turned = (unitary @ paulis @ unitary.conj().T).reshape(len(paulis), -1)
    return (paulis.reshape(len(paulis), -1).conj() @ turned.T).real / len(unitary)


def _diamond_bound(difference: np.ndarray) -> float:
    """The largest eigenvalue of Tr_out |J|, for a transfer matrix's Choi matrix J.

    It is at least the diamond norm (Nechita et al., J. Math. Phys. 59, 052201).
    """
    size = math.isqrt(len(difference))
    paulis = _PAULIS[size // 2]
    choi = np.einsum("iab,icd->acbd", paulis, np.tensordot(difference, paulis.conj(), 1)) / size
    values, vectors = np.linalg.eigh(choi.reshape(difference.shape))
    absolute = ((vectors * abs(values)) @ vectors.conj().T).reshape(choi.shape)
    return float(np.linalg.eigvalsh(np.einsum("acad->cd", absolute))[-1])
