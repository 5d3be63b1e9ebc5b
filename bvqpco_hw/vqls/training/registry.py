"""The one place where a trial's trainer is chosen."""

from typing import Any

from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.expectation.trainer import ExpectationTrainer
from bvqpco_hw.vqls.training.simulator import SimulatorTrainer
from bvqpco_hw.vqls.training.tomographic.trainer import CorrectionTrainer, DirectTrainer
from bvqpco_hw.vqls.training.trainer import Trainer


def choose_trainer(vqls: VqlsSettings) -> type[Trainer]:
    """Give the class that the settings ask for."""
    if vqls.train_on == "simulator":
        return SimulatorTrainer
    if not vqls.tomography:
        return ExpectationTrainer
    return CorrectionTrainer if vqls.refinements else DirectTrainer


def make_trainer(
    target: Target,
    vqls: VqlsSettings,
    readout: ReadoutSettings,
    device: DeviceTraits,
    state: dict[str, Any],
) -> Trainer:
    """Build it, on a trial's state or, for a plan, on an empty one."""
    return choose_trainer(vqls)(target, vqls, readout, device, state)
