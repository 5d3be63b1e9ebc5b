"""What the engine is asked to do: which trials there are, and what each one solves."""

from collections.abc import Mapping, Sequence
from typing import Any

from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.ledger.records import Best, Design, EarlierTrial, FrontPoint, TrialRecord
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.propagation import Objective
from bvqpco_hw.vqls.result import TrialResult
from bvqpco_hw.vqls.settings import circuit_width

Task = Mapping[str, Any]
"""JSON data: the command that began a run, and its arguments."""

# Each trial that trains on a device holds a round's counts in memory.
_MOST_TRAINING_AT_ONCE = 25


class Work:
    """Independent trials of one design, each from a cold start."""

    independent = True
    """Whether trials share neither angles nor a calibration that the run measures."""
    earlier: Sequence[EarlierTrial] = ()
    """What is taken from earlier runs."""

    def __init__(self, campaign: Campaign, task: Task) -> None:
        self.campaign = campaign
        self.task = task

    @property
    def design(self) -> Design:
        """A typical design, from which the run is forecast."""
        return dict(self.task.get("design", {}))

    def pose(self, design: Design) -> tuple[LinearSystem, Objective | None]:
        """Give the system to solve and the cost of its outputs, or raise DesignFailed."""
        raise NotImplementedError

    def width(self) -> int:
        """Count the wires of the widest circuit."""
        qubits = self.pose(self.design)[0].qubits
        return circuit_width(qubits, self.campaign.vqls, self.campaign.readout)

    def waves(self) -> list[int]:
        """List how many trials run together, at most, from first to last."""
        total = self.task.get("repeat", 1)
        on_device = self.campaign.vqls.train_on == "device"
        size = _MOST_TRAINING_AT_ONCE if on_device else total
        return [min(size, total - begun) for begun in range(0, total, size)]

    def propose(self, ledger: Ledger) -> list[TrialRecord]:
        """Give the next wave while trials remain and none is running; nothing, to end early."""
        begun, waves = len(ledger.trials()), self.waves()
        end = min(begun + max(waves), sum(waves))
        return [TrialRecord(index, "running", self.design, 0) for index in range(begun, end)]

    def nearest(self, trial: TrialRecord, others: Sequence[TrialRecord]) -> TrialRecord | None:
        """Choose the trial whose angles a new one starts from."""
        return None

    def check(self, design: Design) -> float | None:
        """Give the classical cost, for display beside a result."""
        return None

    def assess(self, design: Design, result: TrialResult) -> dict[str, Any]:
        """Give the fields of a trial's record on its limits and its several objectives."""
        return {}

    def confirm_device(self, name: str) -> None:
        """Learn which QPU a service has chosen."""

    def cost_range(self) -> float | None:
        """Estimate how much the cost varies over the designs, for a plan's warnings."""
        return None

    def is_informative(self, trial: TrialRecord) -> bool | None:
        """Say whether a trial's error is small against that range, for display beside it."""
        return None

    def output_names(self) -> tuple[str, ...]:
        """Name the outputs, if they are a design problem's."""
        return ()

    def notices(self) -> list[str]:
        """List what to know of the problem itself, for a plan's and a run's warnings."""
        return []

    def model_warnings(self, trial: TrialRecord) -> list[str]:
        """Warn of errors in the linear system itself that exceed a finished trial's error bar."""
        return []

    def inputs(self) -> list[str]:
        """Describe each file that was read, in a line: its shape, and what was skipped."""
        return []

    def conclude(self, ledger: Ledger) -> tuple[Best | None, str]:
        """Recommend a design from the trials so far, and say why no more are needed."""
        return None, ""

    def front(self, ledger: Ledger, best: Best | None) -> list[FrontPoint]:
        """List the best trade-offs between several objectives, beside the recommendation."""
        return []
