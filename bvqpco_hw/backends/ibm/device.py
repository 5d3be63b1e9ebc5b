"""What IBM's QPUs and their snapshots share: qubits, compilation, packing and prices."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qiskit.providers import BackendV2
from qiskit.transpiler import TranspilerError

from bvqpco_hw.backends.contract import (
    Backend,
    Compiled,
    DeviceUnavailable,
    FoldOrder,
    Piece,
    Usage,
)
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.backends.ibm_chips.billing import IbmBilling
from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template

_TRANSFER_BYTES = 10_000_000
"""The most that a job's circuits or its result may take. 33 MB is known to fail."""
_CIRCUIT_BYTES, _GATE_BYTES = 1000, 25
"""An uploaded circuit's compressed size, and what each gate of its template adds, generously."""


class RuntimeDevice(Backend):
    """A line of qubits on one of the client's backends, real or fake."""

    profile: IbmProfile

    def __init__(
        self,
        profile: IbmProfile,
        device: BackendV2,
        width: int,
        qubits: Sequence[int] | None,
        fold: FoldOrder | None,
    ) -> None:
        self.profile = profile
        self._device = device
        self._compiler = QiskitCompiler(device.target, width, qubits=qubits, fold=fold)
        self._billing = profile.billing

    @property
    def qubits(self) -> tuple[int, ...]:
        return self._compiler.qubits

    def state(self) -> dict[str, Any]:
        return {"backend": self._device.name, "qubits": list(self.qubits)}

    def gate_errors(self) -> dict[str, Any]:
        return self._compiler.errors().model_dump(mode="json")

    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        try:
            return self._compiler.compiled(template, figures)
        except TranspilerError:
            self._check_qubits()
            raise

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        jobs = self._bound_transfers(requests).pack(requests) if requests else []
        if self.profile.twirling:
            return [[_fill_twirls(piece) for piece in job] for job in jobs]
        return jobs

    def price(self, requests: Sequence[Request]) -> Usage:
        """Any job may have to open a Session, whose whole length is then counted."""
        held = self.profile.session_seconds
        session = Usage(qpu_seconds=held, usd=held * self._billing.usd_per_second)
        return self._billing.price(requests) + session

    def _job_seconds(self, requests: Sequence[Request]) -> float:
        return self._billing.price(requests).qpu_seconds

    def _bound_transfers(self, requests: Sequence[Request]) -> IbmBilling:
        """Tighten the limits for many distinct circuits, and for wide outcomes."""
        circuits = {(request.template, request.fold) for request in requests}
        sizes = [_CIRCUIT_BYTES + _GATE_BYTES * len(t.gates) * fold for t, fold in circuits]
        shot_bytes = math.ceil(max(len(template.measured) for template, _ in circuits) / 8)
        limits = {"max_executions": _TRANSFER_BYTES // shot_bytes}
        if sum(sizes) > _TRANSFER_BYTES:
            limits["max_circuits"] = max(1, _TRANSFER_BYTES // max(sizes))
        tighter = {key: min(limit, getattr(self._billing, key)) for key, limit in limits.items()}
        return self._billing.model_copy(update=tighter)

    def _check_qubits(self) -> None:
        today = QiskitCompiler(self._device.target, len(self.qubits), qubits=self.qubits)
        if not today.errors().alive:
            raise DeviceUnavailable(
                f"This campaign is fixed to qubits {list(self.qubits)} of {self.name}, and one of "
                "them or a coupler between them is now out of service. Resume after IBM's next "
                "calibration, or start a new campaign, which will choose working qubits."
            )


def count_twirls(shots: int) -> int:
    """How many random copies share a circuit's shots: up to 32, of at least 64 shots each."""
    return min(max(shots // 64, 1), 32)


def _fill_twirls(piece: Piece) -> Piece:
    """Drop the shots that do not fill the copies, or IBM would round up and bill more."""
    return replace(piece, shots=piece.shots - piece.shots % count_twirls(int(piece.shots[0])))
