"""No trials: a device is opened to look at it, or to see to jobs that it already has."""

from bvqpco_hw.runner.tasks.base import Work


class Attend(Work):
    """Needs none of the problem's code or files, which may have changed or gone."""

    def width(self) -> int:
        return int(self.task["qubits"])

    def waves(self) -> list[int]:
        return []
