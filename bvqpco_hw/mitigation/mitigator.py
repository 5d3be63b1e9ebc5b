"""Mitigation between a trial and its device: more requests going out, one result coming back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Protocol

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.outcomes import Counts, Moments, Outcomes
from bvqpco_hw.mitigation.folding import extrapolation_weights
from bvqpco_hw.mitigation.readout import ReadoutCorrection
from bvqpco_hw.mitigation.settings import MitigationSettings

_STAGES = {"training": "training", "curvature": "training", "readout": "readout"}
_LEAST_SURVIVAL = 0.25
"""Undoing a deeper decay would amplify the shot noise, and any error in the device's figures."""


class CompiledCircuit(Protocol):
    """What mitigation needs to know about a template on its device."""

    @property
    def measured_qubits(self) -> tuple[int, ...]:
        """The physical qubit behind each measured wire."""

    @property
    def gate_fidelity(self) -> float:
        """The chance that no gate of the unfolded circuit errs."""


@dataclass(frozen=True, eq=False)
class Mitigated:
    """A request's counts at each fold, and how to combine them."""

    copies: Sequence[Counts]
    coefficients: np.ndarray
    """Each copy's weight. The uniform distribution makes their sum up to 1."""
    correction: ReadoutCorrection | None
    qubits: tuple[int, ...]

    @property
    def raw(self) -> Counts:
        """The unfolded, uncorrected counts."""
        return self.copies[0]

    def expect(self, weights: np.ndarray) -> Moments:
        """Estimate weights @ probabilities without noise."""
        shared, as_read = None, weights
        if self.correction is not None:
            as_read = self.correction.correct_weights(weights, self.qubits)
            blend = np.tensordot(self.coefficients, [c.frequencies() for c in self.copies], 1)
            shared = weights @ self.correction.shifts(blend, self.qubits)
        parts = [copy.expect(as_read) for copy in self.copies]
        mean = np.tensordot(self.coefficients, [part.mean for part in parts], 1)
        mean += (1 - self.coefficients.sum()) * weights.mean(axis=1)
        covariance = np.tensordot(self.coefficients**2, [part.covariance for part in parts], 1)
        return Moments(mean, covariance, shared)


class Mitigator:
    """Applies a campaign's mitigation. With no methods it changes nothing and needs no Mitiq."""

    def __init__(
        self,
        settings: MitigationSettings,
        calibration: Mapping[int, np.ndarray] | None = None,
        *,
        min_shots: int = 1,
    ) -> None:
        """`calibration` holds each physical qubit's counts [prepared, read]; without it, as on a
        noiseless device, readout is left alone. `min_shots` is the device's, for one circuit."""
        self._settings = settings
        self._min_shots = min_shots
        self._correction = None
        if calibration is not None and settings.needs_calibration:
            self._correction = ReadoutCorrection(calibration)

    @property
    def copies(self) -> int:
        """The most circuits that one row becomes."""
        return len(self._settings.folds)

    def expand(self, requests: Sequence[Request]) -> list[Request]:
        """Replace each request by its folded copies, which share its shots."""
        expanded = []
        for request in requests:
            if self._is_folded(request):
                copies = zip(self._settings.folds, self._split(request.shots), strict=True)
                expanded += [replace(request, fold=fold, shots=shots) for fold, shots in copies]
            else:
                expanded.append(request)
        return expanded

    def combine(
        self,
        requests: Sequence[Request],
        counts: Sequence[Counts],
        compiled: Callable[[Template], CompiledCircuit],
    ) -> list[Outcomes]:
        """Turn the counts of `expand(requests)` into one result for each of `requests`."""
        remaining = iter(counts)
        outcomes: list[Outcomes] = []
        for request in requests:
            folded = self._is_folded(request)
            copies = list(islice(remaining, self.copies if folded else 1))
            correction = self._correction if self._is_mitigated(request) else None
            if correction is None and not folded:
                outcomes.append(copies[0])
                continue
            circuit = compiled(request.template)
            coefficients = self._coefficients(circuit.gate_fidelity) if folded else np.ones(1)
            outcomes.append(Mitigated(copies, coefficients, correction, circuit.measured_qubits))
        return outcomes

    def overhead(self, gate_fidelity: float) -> float:
        """Predict the factor by which extrapolation widens a readout's error at equal shots."""
        if self.copies == 1 or "readout" not in self._settings.stages:
            return 1.0
        return float(np.sqrt(np.sum(self._coefficients(gate_fidelity) ** 2 / self._shares)))

    @cached_property
    def _weights(self) -> np.ndarray:
        return extrapolation_weights(self._settings.folds, self._settings.extrapolation)

    @property
    def _shares(self) -> np.ndarray:
        """Each copy's share of the shots: the size of its weight, which minimises the variance."""
        sizes = np.maximum(np.abs(self._weights).round(9), 1e-9)
        return sizes / sizes.sum()

    def _coefficients(self, gate_fidelity: float) -> np.ndarray:
        """Weigh the copies. The damped fit is value = uniform + fidelity^fold (a + b fold).

        Noise damps a signal about exponentially, which a line misses at second order. The slope b
        takes up the error in the device's figures, and the estimate stays linear in the counts.
        """
        if self._settings.extrapolation != "damped":
            return self._weights
        folds = np.array(self._settings.folds)
        return self._weights / max(gate_fidelity, _LEAST_SURVIVAL ** (1 / folds[-1])) ** folds

    def _is_mitigated(self, request: Request) -> bool:
        return _STAGES.get(request.purpose) in self._settings.stages

    def _is_folded(self, request: Request) -> bool:
        # Curvature only shapes the steps, so its bias does not move the answer.
        return self.copies > 1 and self._is_mitigated(request) and request.purpose != "curvature"

    def _split(self, shots: np.ndarray) -> np.ndarray:
        spare = np.maximum(shots - self.copies * self._min_shots, 0)
        shares = np.outer(self._shares, spare).astype(np.int64)
        shares[0] += spare - shares.sum(axis=0)
        return shares + self._min_shots
