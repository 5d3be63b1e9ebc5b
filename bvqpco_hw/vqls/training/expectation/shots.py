"""How training's shots are spread over its batches. That is fixed beforehand, so it has a price.

The shares were tuned with the constants of `momentum.py`, and show in the same benchmark.
"""

from typing import Any, NamedTuple

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.measurement import allocate
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import PAPER_ITERATIONS
from bvqpco_hw.vqls.training.momentum import EASY_CONDITION

_ENERGY_STEPS, _OTHER_STEPS, _EXACT_STEPS = 18, 36, 300
"""Momentum's steps from a cold start. They grow as the root of the cost's condition number."""
_GROWTH = 3.0
"""Momentum's last batch over its first. Early steps are long and need little precision."""
_CHECK_SHARE = 0.08
_AUDIT_SHARE = 0.25
"""The check's share where it must measure a gradient, as the optimiser keeps none."""
_CENTRE_SHARE, _CENTRE_PERIOD = 0.2, 5
"""The mitigated centre takes this share of one batch in so many."""
_PILOT_SHARE = 0.02
_USEFUL_SHOTS = 30
"""With fewer for each row, momentum takes fewer steps, unless their number is given."""


class Batch(NamedTuple):
    """The samples of one step."""

    step: int
    """For the optimiser's rows."""
    centre: int
    """For the mitigated row that measures their damping; 0 if there is none."""
    pilot: int
    """For the readout's circuits, to share out its shots; 0 if there is none."""


class ShotPlan(NamedTuple):
    """All of one trial's training samples."""

    batches: list[Batch]
    check: int
    """For the circuits that run beside the readout."""

    def to_json(self) -> dict[str, Any]:
        """Describe it in lists and numbers."""
        return {"batches": [list(batch) for batch in self.batches], "check": self.check}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "ShotPlan":
        """Invert `to_json`."""
        return cls([Batch(*batch) for batch in data["batches"]], data["check"])


def plan_shots(
    settings: VqlsSettings,
    device: DeviceTraits,
    *,
    step: int,
    centre: int,
    pilot: int,
    check: int,
    momentum: bool,
    condition: float,
    warm: bool,
) -> ShotPlan:
    """Divide the shots, taking fewer steps than usual if they would not cover every circuit.

    `step`, `centre`, `pilot` and `check` count the rows of each part, over all of its circuits.
    `condition` is A's condition number.
    """
    energy, least = settings.cost == "energy", device.least_shots
    usual = PAPER_ITERATIONS
    if momentum:
        harder = max(condition / EASY_CONDITION, 1) ** 0.5
        usual = min(round(_ENERGY_STEPS * harder), PAPER_ITERATIONS) if energy else _OTHER_STEPS
        usual = _EXACT_STEPS if device.exact else usual
    asked, key, total = settings.iterations, "vqls.shots", settings.shots
    if warm and settings.warm_shots:
        key, total = "vqls.warm_shots", settings.warm_shots
    wanted = asked or usual
    if warm:
        asked = settings.warm_iterations
        wanted = asked or min(wanted, max(wanted // 3, 3))

    def least_for(count: int) -> np.ndarray:
        rows = np.zeros((count, 3), dtype=np.int64)
        rows[:, 0], rows[::_CENTRE_PERIOD, 1], rows[-1, 2] = (
            step,
            centre,
            pilot * (not device.exact),
        )
        return least * rows

    def needed(count: int) -> int:
        return int(least_for(count).sum()) + least * check

    total, fewest = needed(wanted) if device.exact else total, asked or min(wanted, 3)
    if total < needed(fewest):
        raise InputError(
            f"{key} is {total:,}, but training needs {needed(fewest):,} just to run each of its "
            f"circuits {least} times. Raise {key}, or lower vqls.iterations."
        )
    useful = total // (max(least, _USEFUL_SHOTS) * step) if momentum and not device.exact else total
    count = min(wanted, max(useful, fewest), total // (least * step))
    while needed(count) > total:
        count -= 1
    floors, spare = least_for(count), total - needed(count)
    extra = int(spare * (_CHECK_SHARE if momentum or energy else _AUDIT_SHARE)) * bool(check)
    growth = np.geomspace(1, _GROWTH if momentum and not warm else 1, count)
    weights = (floors > 0) * np.outer(growth, [1, _CENTRE_SHARE, _PILOT_SHARE])
    shots = floors + allocate(spare - extra, weights, 0)
    return ShotPlan([Batch(*row) for row in shots.tolist()], least * check + extra)
