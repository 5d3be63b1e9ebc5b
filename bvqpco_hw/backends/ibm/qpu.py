"""The QPU that a campaign is fixed to: what is known of it, with or without IBM's answer."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.utils.backend_converter import convert_to_target

from bvqpco_hw.backends.contract import DEVICE_FAULTS, DeviceUnavailable, Opening
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.ibm import chip
from bvqpco_hw.backends.ibm.choice import choose_qpu, rep_delay
from bvqpco_hw.backends.ibm.connection import Account
from bvqpco_hw.backends.ibm.device import stored_chains
from bvqpco_hw.backends.ibm.failures import redact, unless_answered
from bvqpco_hw.backends.ibm.profile import IbmProfile


class Queue(NamedTuple):
    """Whether a QPU takes jobs, how many wait for it, and the same for people."""

    online: bool
    length: int
    words: str


class Qpu:
    """Its chains, wiring and last figures are kept in the campaign's state, so that results can
    be collected and judged after it has retired."""

    def __init__(self, account: Account, profile: IbmProfile, opening: Opening) -> None:
        width, state = opening.width, opening.state
        self._account, stored = account, state.get("chip", {})
        self.device: IBMBackend | None = None
        """The client's object, as of the last `refresh`."""
        self.wiring: Mapping[str, Any] | None = stored.get("wiring")
        self.rep_delay: float | None = stored.get("rep_delay")
        if state:
            self.name, self.chains = str(state["backend"]), stored_chains(state)
        else:
            with account.instance.asked_to("describe its QPUs"):
                self.device = choose_qpu(account.instance, profile, width, opening.demand)
                self.name = str(self.device.name)
                self.chains = chip.place_chains(self.device, width, profile.copies)
        figures = stored.get("figures") or chip.assumed_figures(self.chains)
        self.working = self.today = DeviceErrors.model_validate(figures)
        """Each chain's figures when it last worked, and its latest."""
        if self.device:
            self._read(self.device)
        elif not self.wiring:
            with suppress(DeviceUnavailable):
                self.refresh()

    def state(self) -> dict[str, Any]:
        """JSON from which it reopens without a call to IBM."""
        figures = self.working.model_dump(mode="json")
        return {"chip": {"wiring": self.wiring, "rep_delay": self.rep_delay, "figures": figures}}

    def refresh(self) -> IBMBackend:
        """Read today's figures and delay between shots."""
        for instance in self._account.instances():
            with instance.asked_to(f"describe {self.name}"), unless_answered(403, 404):
                return self._read(instance.qpu(self.name))
            if self._account.state():
                break
        raise self._absence()

    def queue(self) -> Queue:
        """Ask whether it takes jobs, and what a job waits for."""
        instance = self._account.instance
        with instance.asked_to(f"report on {self.name}"), unless_answered(403, 404):
            status = instance.client.backend_status(self.name)
            word, waiting = redact(status["status_msg"]), status["pending_jobs"]
            words = f"{waiting} jobs wait for {self.name}"
            if not status["operational"]:
                words = f"{self.name} is offline ({word})"
            elif word not in ("active", ""):
                words = f"{self.name} is paused ({word}), with {waiting} jobs waiting"
            return Queue(bool(status["operational"]), waiting, words)
        raise self._absence()

    def alive(self) -> list[int]:
        """Number the chains that are in service, and refuse to go on without any."""
        if alive := [i for i, chain in enumerate(self.chains) if self.today.on(chain).alive]:
            return alive
        where = f"qubits {list(self.chains[0])} of {self.name}, and one of them"
        if len(self.chains) > 1:
            where = f"{len(self.chains)} chains of {self.name}, and in each a qubit"
        raise DeviceUnavailable(
            f"This campaign is fixed to {where} or a coupler is now out of service. Resume after "
            "IBM's next calibration, or start a new campaign, which will choose working qubits."
        )

    def figures_at(self, moment: float | None) -> DeviceErrors:
        """The figures that held at a time; if IBM cannot say, those last seen to work."""
        instance = next(self._account.instances())
        with suppress(*DEVICE_FAULTS), instance.asked_to(f"describe {self.name}"):
            device = self.device or instance.qpu(self.name)
            if moment and (then := device.properties(datetime=datetime.fromtimestamp(moment, UTC))):
                target = convert_to_target(device.configuration(), then)
                return chip.read_figures(target, self.chains, self.working)
        return self.working

    def _read(self, device: IBMBackend) -> IBMBackend:
        self.today = chip.read_figures(device.target, self.chains, self.working)
        parts = [(self.today.on(chain), self.working.on(chain)) for chain in self.chains]
        self.working = chip.join([now if now.alive else before for now, before in parts])
        self.wiring = self.wiring or chip.read_wiring(device, self.chains)
        self.device, self.rep_delay = device, rep_delay(device)
        return device

    def _absence(self) -> DeviceUnavailable:
        return DeviceUnavailable(
            f"IBM no longer offers {self.name} to this instance: it may have retired. The results "
            "so far are kept. A campaign never changes its QPU, so start a new one to go on."
        )
