"""One design, from its linear system to a cost with an error bar. A trial does no I/O."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.baseline import baseline_cost
from bvqpco_hw.vqls.direct import DirectSolve
from bvqpco_hw.vqls.forecast import Forecast, Truth
from bvqpco_hw.vqls.propagation import Objective
from bvqpco_hw.vqls.refinement.refined import RefinedSolve
from bvqpco_hw.vqls.result import DeviceTraits, TrialResult
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings

_SURELY = 3.0
"""Errors between a cost and its baseline. The cost is then the nearer one 93% of the time."""
_NO_BETTER = (
    "This cost is within three errors of baseline_cost, which the host had without the device, so "
    "it is not known to be better."
)


class Trial:
    """Says which batch it needs next, is told the counts, and can be stored between the two.

    Args:
        system: A u = b, with the linear outputs of u.
        objective: The design's cost as a function of the outputs; None for `solve`.
        vqls: The [vqls] table.
        readout: The [readout] table.
        device: What is known of the device.
        seed: Fixes the angles of a cold start.
        warm_start: Another trial's `ansatz` or, with refinement, a `WarmStart`.
        state: What `state` gave, to go on from there.
    """

    def __init__(
        self,
        system: LinearSystem,
        objective: Objective | None,
        *,
        vqls: VqlsSettings,
        readout: ReadoutSettings,
        device: DeviceTraits,
        seed: int,
        warm_start: Mapping[str, Any] | None = None,
        state: Mapping[str, Any] | None = None,
    ) -> None:
        self._state: dict[str, Any] = copy.deepcopy(dict(state or {})) or {"warm_start": warm_start}
        self._system, self._objective = system, objective
        self._vqls, self._device = vqls, device
        method = RefinedSolve if vqls.refinements else DirectSolve
        self._solve = method(system, objective, vqls, readout, device, seed, self._state)

    def state(self) -> dict[str, Any]:
        """Describe the trial as JSON data."""
        return copy.deepcopy(self._state)

    @property
    def result(self) -> TrialResult | None:
        """The result, once there is one."""
        return TrialResult(**self._state["result"]) if "result" in self._state else None

    @property
    def ansatz(self) -> dict[str, Any] | None:
        """The circuit and its angles, from the first `ask` on."""
        return self._state.get("ansatz")

    def forecast(self, truth: Truth, *, warm: bool = False) -> Forecast:
        """Give the batches and the error to expect, in place of running the trial.

        Args:
            truth: The classical check's answer. It serves only to predict the error.
            warm: Whether the trial would have a warm start.
        """
        return self._solve.forecast(truth, warm=warm)

    def ask(self) -> list[Request]:
        """List the next batch; nothing once the trial has finished."""
        if "ansatz" not in self._state:
            self._keep(self._solve.begin(self._state.pop("warm_start")))
        return [] if "result" in self._state else self._solve.ask()

    def tell(self, outcomes: Sequence[Outcomes]) -> None:
        """Take the outcomes of the batch that `ask` listed, in the same order."""
        self._keep(self._solve.tell(outcomes))

    def _compare(self, result: TrialResult, baseline: float) -> TrialResult:
        """Say whether the result is surely nearer the truth than the baseline is."""
        error = math.hypot(result.sem, result.systematic or 0)
        apart = result.resolved and abs(result.cost - baseline) > _SURELY * error
        if apart and self._device.noisy and result.systematic is None and result.bound is None:
            return result  # The device's bias may be all that sets it apart.
        warns = self._vqls.from_expectations and result.resolved and not apart
        warnings = result.warnings + [_NO_BETTER] * warns
        return replace(result, beats_baseline=bool(apart), warnings=warnings)

    def _keep(self, result: TrialResult | None) -> None:
        if not result:
            return
        if self._objective:
            inherited = self._solve.inherited if isinstance(self._solve, RefinedSolve) else None
            baseline = baseline_cost(self._system, self._objective, inherited)
            result = replace(result, baseline_cost=baseline)
            if baseline is not None and result.stop_reason != "known outright":
                result = self._compare(result, baseline)
        self._state = {"ansatz": result.ansatz, "result": asdict(result)}
