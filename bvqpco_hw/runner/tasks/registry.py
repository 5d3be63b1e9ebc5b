"""From a stored task to the work that it stands for."""

from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.runner.tasks.base import Task, Work
from bvqpco_hw.runner.tasks.calibrate import Calibrate
from bvqpco_hw.runner.tasks.evaluate import Evaluate
from bvqpco_hw.runner.tasks.optimize import Optimize
from bvqpco_hw.runner.tasks.solve import Solve

_WORK = {"run": Optimize, "evaluate": Evaluate, "solve": Solve, "calibrate": Calibrate}


def build_work(campaign: Campaign, task: Task) -> Work:
    """Rebuild what a task asks for."""
    return _WORK[task["command"]](campaign, task)
