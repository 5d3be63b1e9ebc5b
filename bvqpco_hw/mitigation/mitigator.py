"""What mitigation sends to a device in place of a trial's requests."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.measurement import allocate
from bvqpco_hw.mitigation.allotment import (
    Allotment,
    allot,
    count_twirls,
    split_by_scale,
    split_rows,
    take_out,
)
from bvqpco_hw.mitigation.combination import Describe
from bvqpco_hw.mitigation.extrapolation import Fit, choose_fit
from bvqpco_hw.mitigation.references import draw_references
from bvqpco_hw.mitigation.settings import STEERING, MitigationSettings
from bvqpco_hw.mitigation.skeleton import Dressed, Skeleton, dress, fold
from bvqpco_hw.mitigation.twirling import twirl

_MOST_REFERENCED = 8
"""Skeletons that get references. The rest decay like these, in proportion to their errors."""


@dataclass(frozen=True)
class Device:
    """The facts about a device that shape mitigation."""

    compiled: Describe
    noisy: bool = True
    min_shots: int = 1
    """The fewest samples of one circuit, over all chains."""
    chains: int = 1
    readout_shots: int = 1
    """What a trial's readout takes, for forecasts."""
    calibration: Callable[[int], list[Request]] | None = None
    """Lists the circuits of a readout calibration with this many samples."""


class Mitigator:
    """Applies a campaign's mitigation. With no methods it changes nothing and needs no Mitiq."""

    def __init__(self, settings: MitigationSettings, device: Device) -> None:
        self._settings, self._device = settings, device
        self._twirls = device.noisy and "twirl" in settings.methods
        self._measures = device.noisy and settings.measures_decay

    @property
    def copies(self) -> int:
        """The most scales at which one row runs."""
        return len(self._settings.folds)

    def needs_snapshot(self, requests: Sequence[Request]) -> bool:
        """Say whether a batch's readout is corrected from a calibration that is not its own."""
        corrects = self._device.noisy and self._settings.needs_calibration
        served = [request for request in requests if self._is_mitigated(request)]
        own = served and self._allot(served).calibration
        return corrects and not own and bool(served or not self._settings.calibrates_in_job)

    def expand(self, requests: Sequence[Request], seed: int = 0) -> list[Request]:
        """Replace each request by its scales, then add references and a calibration.

        Together they take exactly the shots that were asked for.
        """
        served = [request for request in requests if self._is_mitigated(request)]
        if not served:
            return list(requests)
        allotment, rng = self._allot(served), np.random.default_rng(seed)
        varied = [request for request in served if self._is_varied(request)]
        fit = self._fit(varied, allotment)
        extras = list(self._references(varied, fit, allotment, rng))
        extras += self._calibration(allotment)
        taken = sum(int(request.shots.sum()) for request in extras)
        shots = iter(take_out([r.shots for r in served], list(map(self._floor, served)), taken))
        requests = [replace(r, shots=next(shots)) if self._is_mitigated(r) else r for r in requests]
        varied = [request for request in requests if self._is_varied(request)]
        variants = self._vary(varied, fit, allotment, rng)
        groups = [next(variants) if self._is_varied(r) else [r] for r in requests]
        return [request for group in groups for request in group] + extras

    def overhead(self, gate_fidelity: float) -> float:
        """Predict the factor by which mitigation widens a readout's error at equal shots."""
        if "readout" not in self._settings.stages:
            return 1.0
        shots = self._device.readout_shots
        aside = self._allot_shots(shots, shots, 1)
        taken = aside.references * aside.reference_shots * self.copies + aside.calibration
        fit = choose_fit(self._settings, gate_fidelity, shots)
        return fit.overhead(gate_fidelity) / math.sqrt(1 - taken / shots)

    def _is_mitigated(self, request: Request) -> bool:
        return self._settings.applies_to(request.purpose)

    def _is_varied(self, request: Request) -> bool:
        changes = self.copies > 1 or self._twirls
        return changes and self._is_mitigated(request) and request.purpose not in STEERING

    def _floor(self, request: Request) -> int:
        return max(2, self._device.min_shots * (self.copies if self._is_varied(request) else 1))

    def _allot(self, served: Sequence[Request]) -> Allotment:
        total = sum(int(request.shots.sum()) for request in served)
        spare = sum(int(np.maximum(r.shots - self._floor(r), 0).sum()) for r in served)
        rows = sum(len(request.shots) for request in served if self._is_varied(request))
        return self._allot_shots(total, spare, rows)

    def _allot_shots(self, total: int, spare: int, rows: int) -> Allotment:
        settings, device = self._settings, self._device
        return allot(
            total,
            spare,
            rows,
            calibrate=bool(device.noisy and device.calibration and settings.calibrates_in_job),
            scales=self.copies if self._measures and rows else 0,
            min_shots=device.min_shots,
            chains=device.chains,
        )

    def _fit(self, varied: Sequence[Request], allotment: Allotment) -> Fit:
        """Choose one fit for the batch, by the device's own figure for its longest circuit."""
        longest = max((r.template for r in varied), key=lambda t: len(t.gates), default=None)
        fidelity = self._device.compiled(longest).gate_fidelity if longest else 1.0
        trains = allotment.references and all(r.purpose == "training" for r in varied)
        shots = sum(int(request.shots.sum()) for request in varied)
        rows = sum(len(request.shots) for request in varied)
        return choose_fit(self._settings, fidelity, shots, training_rows=rows if trains else 0)

    def _dress(self, template: Template) -> Dressed:
        distant = any(abs(gate.wires[0] - gate.wires[-1]) > 1 for gate in template.gates)
        return dress((distant and self._device.compiled(template).routed) or template)

    def _vary(
        self, varied: Sequence[Request], fit: Fit, allotment: Allotment, rng: np.random.Generator
    ) -> Iterator[list[Request]]:
        """List each request at every scale."""
        least = self._device.min_shots
        shots = [split_by_scale(request.shots, fit.shares, least) for request in varied]
        twirls = [count_twirls(own, allotment.row_shots, least) for own in zip(*shots, strict=True)]
        for place, request in enumerate(varied):
            by_scale = list(zip(fit.scales, shots[place], twirls, strict=True))
            if not (self._twirls or allotment.references):
                yield [replace(request, fold=scale, shots=own) for scale, own, _ in by_scale]
                continue
            dressed, group = self._dress(request.template), []
            angles = dressed.angles(request.parameter_rows())
            for scale, own, counts in by_scale:
                owners, own = split_rows(own, counts[place] if self._twirls else np.ones_like(own))
                template, rows = self._bind(dressed.skeleton, scale, angles[owners], rng)
                group.append(
                    Request(template, rows, own, request.purpose, folded=scale, marks=owners)
                )
            yield group

    def _calibration(self, allotment: Allotment) -> Iterator[Request]:
        """List a calibration, in rows like the twirls' so that a job can run all equally often."""
        if allotment.calibration and self._device.calibration:
            for request in self._device.calibration(allotment.calibration):
                [counts] = count_twirls(
                    [request.shots], allotment.row_shots, self._device.min_shots
                )
                yield (
                    request.select(*split_rows(request.shots, counts)) if self._twirls else request
                )

    def _references(
        self, varied: Sequence[Request], fit: Fit, allotment: Allotment, rng: np.random.Generator
    ) -> Iterator[Request]:
        """Share the references between the skeletons that have the most shots."""
        if not allotment.references:
            return
        shots, members = Counter[Skeleton](), defaultdict(list)
        for request in varied:
            dressed = self._dress(request.template)
            shots[dressed.skeleton] += int(request.shots.sum())
            members[dressed.skeleton].append((dressed, request))
        chosen = dict(shots.most_common(min(_MOST_REFERENCED, allotment.references // 2)))
        counts = allocate(allotment.references, np.array([*chosen.values()], dtype=float), 2)
        for skeleton, count in zip(chosen, counts.tolist(), strict=True):
            angles = np.vstack([own.angles(r.parameter_rows()) for own, r in members[skeleton]])
            rounded, answers = draw_references(skeleton, angles, count, rng)
            each = np.full(count, allotment.reference_shots)
            for scale in fit.scales:
                template, rows = self._bind(skeleton, scale, rounded, rng)
                yield Request(template, rows, each, "reference", folded=scale, marks=answers)

    def _bind(
        self, skeleton: Skeleton, scale: int, angles: np.ndarray, rng: np.random.Generator
    ) -> tuple[Template, np.ndarray]:
        folded = fold(skeleton, scale)
        angles = folded.angles(angles)
        if self._twirls:
            angles = twirl(folded.skeleton, angles, rng)
        return folded.skeleton.template, folded.skeleton.rows(angles)
