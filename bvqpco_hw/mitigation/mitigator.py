"""Mitigation between a trial and its device: more requests going out, one result coming back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.outcomes import Counts, Moments, Outcomes
from bvqpco_hw.mitigation.folding import extrapolation_weights
from bvqpco_hw.mitigation.readout import ReadoutCorrection
from bvqpco_hw.mitigation.settings import MitigationSettings

_STAGES = {"training": "training", "curvature": "training", "readout": "readout"}


@dataclass(frozen=True, eq=False)
class Mitigated:
    """A request's counts at each fold, and how to combine them."""

    copies: Sequence[Counts]
    coefficients: np.ndarray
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
            shared = weights @ self._shifts(self.correction)
        parts = [copy.expect(as_read) for copy in self.copies]
        mean = np.tensordot(self.coefficients, [part.mean for part in parts], 1)
        covariance = np.tensordot(self.coefficients**2, [part.covariance for part in parts], 1)
        return Moments(mean, covariance, shared)

    def _shifts(self, correction: ReadoutCorrection) -> np.ndarray:
        frequencies = [copy.frequencies() for copy in self.copies]
        return correction.shifts(np.tensordot(self.coefficients, frequencies, 1), self.qubits)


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
        tables: Sequence[np.ndarray],
        measured_qubits: Callable[[Template], tuple[int, ...]],
    ) -> list[Outcomes]:
        """Turn the counts of `expand(requests)` into one result for each of `requests`."""
        remaining = map(Counts, tables)
        outcomes: list[Outcomes] = []
        for request in requests:
            coefficients = self._coefficients if self._is_folded(request) else np.ones(1)
            copies = list(islice(remaining, len(coefficients)))
            correction = self._correction if self._is_mitigated(request) else None
            if correction is None and len(copies) == 1:
                outcomes.append(copies[0])
            else:
                qubits = measured_qubits(request.template)
                outcomes.append(Mitigated(copies, coefficients, correction, qubits))
        return outcomes

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return extrapolation_weights(self._settings.folds, self._settings.extrapolation)

    def _is_mitigated(self, request: Request) -> bool:
        return _STAGES.get(request.purpose) in self._settings.stages

    def _is_folded(self, request: Request) -> bool:
        # Curvature only shapes the steps, so its bias does not move the answer.
        return self.copies > 1 and self._is_mitigated(request) and request.purpose != "curvature"

    def _split(self, shots: np.ndarray) -> np.ndarray:
        """Share shots in proportion to the coefficients' sizes, which minimises the variance."""
        sizes = np.abs(self._coefficients).round(9)
        spare = np.maximum(shots - self.copies * self._min_shots, 0)
        shares = np.outer(sizes / sizes.sum(), spare).astype(np.int64)
        shares[0] += spare - shares.sum(axis=0)
        return shares + self._min_shots
