"""What IBM's QPUs and their snapshots share: chains, compilation, packing and prices."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bvqpco_hw.backends.contract import Backend, Compiled, FoldOrder, Piece, Usage
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.ibm.chip import Chains
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.backends.ibm.side_by_side import SideBySide
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template


class RuntimeDevice(Backend):
    """Chains of qubits on one of IBM's chips, real or stored."""

    profile: IbmProfile

    def __init__(
        self,
        profile: IbmProfile,
        chip: str,
        chains: Chains,
        wiring: Mapping[str, Any],
        figures: DeviceErrors,
        fold: FoldOrder | None,
    ) -> None:
        self.profile, self._billing = profile, profile.billing
        self._chip, self._chains = chip, tuple(map(tuple, chains))
        self._compiler = SideBySide(self._chains, wiring, fold)
        self._figures = figures

    @property
    def qubits(self) -> tuple[int, ...]:
        return self._chains[0]

    @property
    def chains(self) -> tuple[tuple[int, ...], ...]:
        return self._chains

    def state(self) -> dict[str, Any]:
        chains = [list(chain) for chain in self._chains]
        return {"backend": self._chip, "qubits": list(self.qubits), "chains": chains}

    def gate_errors(self) -> dict[str, Any]:
        return self._figures.model_dump(mode="json")

    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        return self._compiler.compiled(template, chain, figures or self._figures)

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        jobs = self._billing.pack(requests, len(self._chains))
        if self.profile.twirling:
            return [[_fill_twirls(piece) for piece in job] for job in jobs]
        return jobs

    def price(self, requests: Sequence[Request]) -> Usage:
        """Any job may have to open a Session, whose whole length is then counted."""
        price = self._billing.price(requests, len(self._chains))
        return price + self._billed(self.profile.session_seconds)

    def _billed(self, seconds: float) -> Usage:
        return Usage(qpu_seconds=seconds, usd=seconds * self._billing.usd_per_second)


def stored_chains(state: Mapping[str, Any]) -> Chains:
    """The chains that a state is fixed to, if any. Format 1 has the one in `qubits`."""
    return state.get("chains") or ([state["qubits"]] if state.get("qubits") else [])


def count_twirls(shots: int) -> int:
    """How many random copies share a circuit's shots: up to 32, of at least 64 shots each."""
    return min(max(shots // 64, 1), 32)


def _fill_twirls(piece: Piece) -> Piece:
    """Drop the shots that do not fill the copies, or IBM would round up and bill more."""
    return replace(piece, shots=piece.shots - piece.shots % count_twirls(int(piece.shots[0])))
