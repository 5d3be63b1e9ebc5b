"""What mitigation sends to a device in place of a trial's requests.

A request is mitigated if its purpose is in the chosen stages. It is also varied, that is folded
and twirled, unless its rows only steer training. A batch ends with Clifford reference circuits for
the varied skeletons, and with a readout calibration.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.measurement import allocate
from bvqpco_hw.mitigation.clifford_references import draw_references
from bvqpco_hw.mitigation.combination import Describe, has_gradient_rows
from bvqpco_hw.mitigation.extrapolation import Extrapolation, choose_extrapolation
from bvqpco_hw.mitigation.settings import STEERING, MitigationSettings
from bvqpco_hw.mitigation.shot_allocation import (
    ShotAllocation,
    allocate_batch,
    count_twirls,
    split_by_scale,
    split_rows,
    take_out,
)
from bvqpco_hw.mitigation.skeleton import Dressed, Skeleton, dress, fold
from bvqpco_hw.mitigation.twirling import twirl

_MOST_REFERENCED = 8
"""Skeletons that get references. The rest decay like these, in proportion to their errors."""
_WIDE_BITS = 6
"""From this many measured qubits, local terms stand out enough to show their own rates."""


@dataclass(frozen=True)
class Device:
    """The facts about a device that shape mitigation."""

    compiled: Describe
    """Describes a template as the device would run it."""
    noisy: bool = True
    min_shots: int = 1
    """The fewest samples of one circuit, over all chains."""
    chains: int = 1
    """How many chains run each circuit side by side."""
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

    def needs_snapshot(self, requests: Sequence[Request]) -> bool:
        """Say whether a batch's readout is corrected from a calibration that is not its own."""
        corrects = self._device.noisy and self._settings.needs_calibration
        served = [request for request in requests if self._is_mitigated(request)]
        own = served and self._allocate(served).calibration
        return corrects and not own and bool(served or not self._settings.calibrates_in_job)

    def expand(self, requests: Sequence[Request], seed: int = 0) -> list[Request]:
        """Replace each request by its scales, then add references and a calibration.

        Together they take exactly the shots that were asked for.

        Args:
            requests: One trial's batch, in samples over all chains.
            seed: Fixes the twirls and the references.
        """
        served = [request for request in requests if self._is_mitigated(request)]
        if not served:
            return list(requests)
        allocation, rng = self._allocate(served), np.random.default_rng(seed)
        varied = [request for request in served if self._is_varied(request)]
        fit = self._fit(
            varied, shifted=bool(allocation.references) and not has_gradient_rows(served)
        )
        extras = list(self._references(varied, fit, allocation, rng))
        extras += self._calibration(allocation)
        taken = sum(int(request.shots.sum()) for request in extras)
        shots = iter(take_out([r.shots for r in served], list(map(self._floor, served)), taken))
        requests = [replace(r, shots=next(shots)) if self._is_mitigated(r) else r for r in requests]
        varied = [request for request in requests if self._is_varied(request)]
        variants = self._vary(varied, fit, allocation, rng)
        groups = [next(variants) if self._is_varied(r) else [r] for r in requests]
        return [request for group in groups for request in group] + extras

    def overhead(self, gate_fidelity: float) -> float:
        """Predict the factor by which mitigation widens a readout's error at equal shots.

        Args:
            gate_fidelity: The reported chance that no gate of its longest circuit errs.
        """
        if "readout" not in self._settings.stages:
            return 1.0
        shots = self._device.readout_shots
        aside = self._allocate_shots(shots, spare=shots, varied=shots, rows=1)
        taken = (
            aside.references * aside.reference_shots * len(self._settings.folds) + aside.calibration
        )
        fit = choose_extrapolation(self._settings, gate_fidelity, shots)
        return fit.overhead(gate_fidelity) / math.sqrt(1 - taken / shots)

    def _is_mitigated(self, request: Request) -> bool:
        return self._settings.applies_to(request.purpose)

    def _is_varied(self, request: Request) -> bool:
        changes = len(self._settings.folds) > 1 or self._twirls
        return changes and self._is_mitigated(request) and request.purpose not in STEERING

    def _is_wide(self, requests: Sequence[Request]) -> bool:
        bits = max((len(request.template.measured) for request in requests), default=0)
        return self._settings.separates_quantities and bits >= _WIDE_BITS

    def _floor(self, request: Request) -> int:
        return max(
            2,
            self._device.min_shots * (len(self._settings.folds) if self._is_varied(request) else 1),
        )

    def _allocate(self, served: Sequence[Request]) -> ShotAllocation:
        total = sum(int(request.shots.sum()) for request in served)
        spare = sum(int(np.maximum(r.shots - self._floor(r), 0).sum()) for r in served)
        rows = sum(len(request.shots) for request in served if self._is_varied(request))
        gradients = (
            sum(int(r.shots.sum()) for r in served if r.purpose == "gradient") if rows else 0
        )
        wide = self._is_wide(served) and all(r.purpose == "readout" for r in served)
        return self._allocate_shots(
            total, spare=spare, varied=total - gradients, rows=rows, wide=wide
        )

    def _allocate_shots(
        self, total: int, *, spare: int, varied: int, rows: int, wide: bool = False
    ) -> ShotAllocation:
        settings, device = self._settings, self._device
        return allocate_batch(
            total,
            spare=spare,
            varied=varied,
            rows=rows,
            wide=wide,
            calibrate=bool(device.noisy and device.calibration and settings.calibrates_in_job),
            scales=len(self._settings.folds) if self._measures and rows else 0,
            min_shots=device.min_shots,
            chains=device.chains,
        )

    def _fit(self, varied: Sequence[Request], *, shifted: bool) -> Extrapolation:
        """Choose one fit for the batch, by the device's own figure for its longest circuit."""
        longest = max((r.template for r in varied), key=lambda t: len(t.gates), default=None)
        fidelity = self._device.compiled(longest).gate_fidelity if longest else 1.0
        trains = shifted and all(r.purpose == "training" for r in varied)
        shots = sum(int(request.shots.sum()) for request in varied)
        rows = sum(len(request.shots) for request in varied)
        return choose_extrapolation(
            self._settings,
            fidelity,
            shots,
            training_rows=rows if trains else 0,
            own_rates=self._is_wide(varied),
        )

    def _dress(self, template: Template) -> Dressed:
        distant = any(abs(gate.wires[0] - gate.wires[-1]) > 1 for gate in template.gates)
        return dress((distant and self._device.compiled(template).routed) or template)

    def _vary(
        self,
        varied: Sequence[Request],
        fit: Extrapolation,
        allocation: ShotAllocation,
        rng: np.random.Generator,
    ) -> Iterator[list[Request]]:
        """List each request at every scale."""
        least = self._device.min_shots
        shots = [split_by_scale(request.shots, fit.shares, least) for request in varied]
        twirls = [
            count_twirls(own, allocation.twirl_shots, least) for own in zip(*shots, strict=True)
        ]
        for place, request in enumerate(varied):
            by_scale = list(zip(fit.scales, shots[place], twirls, strict=True))
            if not (self._twirls or allocation.references):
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

    def _calibration(self, allocation: ShotAllocation) -> Iterator[Request]:
        """List a calibration, in rows like the twirls' so that a job can run all equally often."""
        if allocation.calibration and self._device.calibration:
            for request in self._device.calibration(allocation.calibration):
                [counts] = count_twirls(
                    [request.shots], allocation.twirl_shots, self._device.min_shots
                )
                yield (
                    request.select(*split_rows(request.shots, counts)) if self._twirls else request
                )

    def _references(
        self,
        varied: Sequence[Request],
        fit: Extrapolation,
        allocation: ShotAllocation,
        rng: np.random.Generator,
    ) -> Iterator[Request]:
        """Share the references between the skeletons that have the most shots."""
        if not allocation.references:
            return
        shots, members = Counter[Skeleton](), defaultdict(list)
        for request in varied:
            dressed = self._dress(request.template)
            shots[dressed.skeleton] += int(request.shots.sum())
            members[dressed.skeleton].append((dressed, request))
        chosen = dict(shots.most_common(min(_MOST_REFERENCED, allocation.references // 2)))
        counts = allocate(allocation.references, np.array([*chosen.values()], dtype=float), 2)
        for skeleton, count in zip(chosen, counts.tolist(), strict=True):
            angles = np.vstack([own.angles(r.parameter_rows()) for own, r in members[skeleton]])
            rounded, answers = draw_references(skeleton, angles, count, rng)
            each = np.full(count, allocation.reference_shots)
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
