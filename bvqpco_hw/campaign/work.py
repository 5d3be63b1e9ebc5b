"""What the engine is asked to do: which trials there are, and what each one solves."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw.backends.calibration import Snapshot, write_snapshot
from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.campaign.ledger import Ledger
from bvqpco_hw.campaign.records import Best, Design, TrialRecord
from bvqpco_hw.problems.classical import classical_cost
from bvqpco_hw.problems.load import build_problem, check_unchanged
from bvqpco_hw.problems.model import DesignFailed
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.propagation import Objective
from bvqpco_hw.vqls.settings import circuit_width

Task = Mapping[str, Any]
"""JSON data: the command that began a run, and its arguments."""

# Each trial that trains on a device holds a round's counts in memory.
_MOST_TRAINING_AT_ONCE = 25
_SAMPLED_DESIGNS = 16
_VECTORS = ("rhs", "reference", "unknowns")


class Work:
    """Independent trials of one design, each from a cold start."""

    independent = True
    """Whether trials share neither angles nor a calibration that the run measures."""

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

    def cost_range(self) -> float | None:
        """Estimate how much the cost varies over the designs, for a plan's warnings."""
        return None

    def conclude(self, ledger: Ledger) -> tuple[Best | None, str]:
        """Recommend a design from the trials so far, and say why no more are needed."""
        return None, ""


class Calibrate(Work):
    """No trials, only a calibration."""

    def width(self) -> int:
        return int(self.task["qubits"])

    def waves(self) -> list[int]:
        return []

    def conclude(self, ledger: Ledger) -> tuple[None, str]:
        file, measured = self.task["file"], ledger.calibrations()
        if not (file and measured):
            return None, ""
        write_snapshot(Snapshot.model_validate(measured[-1]), Path(file))
        return None, f"Wrote {file}."


class Solve(Work):
    """One linear system, whose outputs are its unknowns."""

    @staticmethod
    def describe(system: LinearSystem) -> Task:
        """Write the task of solving a system."""

        def entries(matrix: Any) -> list[Any]:
            coo = sparse.coo_array(matrix)
            return [coo.data.tolist(), coo.row.tolist(), coo.col.tolist(), list(coo.shape)]

        vectors = {name: getattr(system, name).tolist() for name in _VECTORS}
        matrices = {name: entries(getattr(system, name)) for name in ("matrix", "outputs")}
        return {"command": "solve", **vectors, **matrices}

    def pose(self, design: Design) -> tuple[LinearSystem, None]:
        matrix, outputs = (
            sparse.csr_array((values, (rows, columns)), shape=tuple(shape), dtype=float)
            for values, rows, columns, shape in (self.task["matrix"], self.task["outputs"])
        )
        rhs, reference, unknowns = (np.array(self.task[name]) for name in _VECTORS)
        return LinearSystem(((1.0, matrix),), rhs, outputs.toarray(), reference, unknowns), None


class Evaluate(Work):
    """A design problem at the task's design."""

    def __init__(self, campaign: Campaign, task: Task) -> None:
        super().__init__(campaign, task)
        assert campaign.problem is not None
        check_unchanged(campaign.problem)
        self.problem, self.space = build_problem(campaign.problem)

    def pose(self, design: Design) -> tuple[LinearSystem, Objective]:
        return self.problem.system(design), lambda outputs: self.problem.cost(outputs, design)

    def check(self, design: Design) -> float | None:
        try:
            return classical_cost(self.problem, design)
        except DesignFailed:
            return None

    def cost_range(self) -> float | None:
        sampled = map(self.check, self.space.sample(_SAMPLED_DESIGNS, 0))
        costs = [cost for cost in sampled if cost is not None]
        return max(costs) - min(costs) if len(costs) > 1 else None
