"""What a trial needs to know of its device, and what it ends with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.measurement import Probe


@dataclass(frozen=True)
class DeviceTraits:
    """The facts about a device that shape a trial."""

    exact: bool
    """Whether it returns probabilities, without shot noise."""
    noisy: bool = False
    min_shots: int = 1
    """The fewest shots that a request's row may ask for, over all copies and noise scales."""
    fidelity: Callable[[Template], float] | None = None
    """On a noisy device, the chance that a circuit runs without an error."""

    @property
    def least_shots(self) -> int:
        """The fewest shots that a trial gives a row; two give a variance."""
        return max(2, self.min_shots)

    def least_fidelity(self, probes: Sequence[Probe]) -> float:
        """Give the chance that the most fragile of the circuits runs without an error."""
        if self.fidelity is None:
            return 1.0
        return min(self.fidelity(probe.template) for probe in probes)


@dataclass(frozen=True)
class TrialResult:
    """A finished trial. Every field is plain JSON data."""

    cost: float
    sem: float
    """The standard error of `cost`: its readout and training parts in quadrature."""
    readout_sem: float
    training_sem: float
    outputs: list[float]
    output_covariance: list[list[float]]
    """Readout and training error together."""
    raw_cost: float | None
    """The cost without mitigation; None if there was none."""
    raw_sem: float | None
    converged: bool
    resolved: bool
    """False if the readout's denominator cannot be told from zero."""
    vqls_cost: float
    """The final normalised global cost; from fresh shots if trained on the device."""
    vqls_cost_sem: float
    stop_reason: str
    history: list[float]
    """The normalised training cost at each step."""
    ansatz: dict[str, Any]
    """Kind, qubits, layers and angles: enough to rebuild the state, or to warm-start from it."""
    warnings: list[str]
    systematic: float | None = None
    """The size of the device's remaining bias in `cost`; None if it was not measured."""
    output_systematic: list[list[float]] | None = None
    """The same for the outputs, as a covariance."""
    residual: float | None = None
    """After refinement, the relative residual."""
    bound: float | None = None
    """After refinement, a limit on the error of `cost`."""
    output_bounds: list[float] | None = None
    """The same for each output."""
    solution: list[float] | None = None
    """After refinement, the whole measured solution, padded. `ansatz` is the last correction."""
    residuals: list[float] | None = None
    """The relative residual at the start and after each correction."""
    descent_residuals: list[float] | None = None
    """The same for classical steepest descent, after as many steps from the same start."""
    applied: list[bool] | None = None
    """Whether each correction was used."""
    baseline_cost: float | None = None
    """The cost that the host had without this trial's circuits; see `vqls.baseline`."""
    beats_baseline: bool | None = None
    """Whether `cost` is surely the nearer of the two; None if an unmeasured bias leaves it open."""
    falls_short: bool = False
    """Whether `training_sem` is a shortfall of the ansatz or the optimiser, which nearby designs
    share. Only training by tomography ends within its shot noise."""
