"""Mitigation between a trial and its device: more requests going out, one result coming back."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.measurement import allocate
from bvqpco_hw.estimators.outcomes import Counts, Outcomes
from bvqpco_hw.mitigation.allotment import (
    Allotment,
    allot,
    count_twirls,
    split_by_scale,
    split_rows,
    take_out,
)
from bvqpco_hw.mitigation.decay import Decay, read_references
from bvqpco_hw.mitigation.extrapolation import Fit, choose_fit
from bvqpco_hw.mitigation.mitigated import Mitigated
from bvqpco_hw.mitigation.readout import ReadoutCorrection, read_calibration
from bvqpco_hw.mitigation.references import draw_references
from bvqpco_hw.mitigation.settings import MitigationSettings
from bvqpco_hw.mitigation.skeleton import Dressed, Skeleton, dress, fold
from bvqpco_hw.mitigation.twirling import Twirled, twirl

_STAGES = {"training": "training", "curvature": "training", "readout": "readout"}
_MOST_REFERENCED = 8
"""Skeletons that get references. The rest decay like these, in proportion to their errors."""


class CompiledCircuit(Protocol):
    """What mitigation needs to know about a template on its device."""

    @property
    def measured_qubits(self) -> tuple[int, ...]:
        """The physical qubit behind each measured wire."""

    @property
    def gate_fidelity(self) -> float:
        """The chance that no gate of the unfolded circuit errs."""

    @property
    def routed(self) -> Template | None:
        """The circuit with its swaps, if it needs any."""


Describe = Callable[[Template], CompiledCircuit]
_Group = list[tuple[Request, Counts]]
"""One request as it ran at each scale."""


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
        fit = self._fit(varied)
        extras = list(self._references(varied, fit, allotment, rng))
        extras += self._calibration(allotment)
        taken = sum(int(request.shots.sum()) for request in extras)
        shots = iter(take_out([r.shots for r in served], list(map(self._floor, served)), taken))
        requests = [replace(r, shots=next(shots)) if self._is_mitigated(r) else r for r in requests]
        varied = [request for request in requests if self._is_varied(request)]
        variants = self._vary(varied, fit, allotment, rng)
        groups = [next(variants) if self._is_varied(r) else [r] for r in requests]
        return [request for group in groups for request in group] + extras

    def combine(
        self,
        sent: Sequence[Request],
        counts: Sequence[Counts],
        compiled: Describe,
        confusion: Mapping[int, Any] | None = None,
    ) -> list[Outcomes]:
        """Turn the counts of what `expand` listed into one result for each request that it took.

        `confusion` is a snapshot's, for a batch that has no calibration of its own.
        """
        groups: list[_Group] = []
        for request, own in zip(sent, counts, strict=True):
            if request.scale == 1:
                groups.append([])
            groups[-1].append((request, own))
        correction = self._correction(groups, compiled, confusion)
        decay = self._decay(groups, compiled, correction)
        outcomes: list[Outcomes] = []
        for group in groups:
            first, plain = group[0]
            if first.purpose not in _STAGES:
                continue
            varied = self._is_varied(first)
            if not (varied or (correction and self._is_mitigated(first))):
                outcomes.append(plain)
                continue
            circuit = compiled(first.template)
            mitigated = Mitigated(
                [Twirled(own, request.marks) for request, own in group],
                self._fit_of(group),
                circuit.gate_fidelity,
                decay.of(first.template, circuit.gate_fidelity) if decay and varied else None,
                correction,
                circuit.measured_qubits,
                place=len(outcomes),
            )
            outcomes.append(mitigated)
        return outcomes

    def overhead(self, gate_fidelity: float) -> float:
        """Predict the factor by which mitigation widens a readout's error at equal shots."""
        if "readout" not in self._settings.stages:
            return 1.0
        shots = self._device.readout_shots
        aside = self._allot_shots(shots, shots, varied=True)
        kept = (
            1 - (aside.references * aside.reference_shots * self.copies + aside.calibration) / shots
        )
        return choose_fit(self._settings, gate_fidelity, shots).overhead(gate_fidelity) / kept**0.5

    def _correction(
        self, groups: Sequence[_Group], compiled: Describe, confusion: Mapping[int, Any] | None
    ) -> ReadoutCorrection | None:
        if own := [group[0] for group in groups if group[0][0].purpose == "calibration"]:
            qubits = compiled(own[0][0].template).measured_qubits
            return read_calibration([counts for _, counts in own], qubits)
        return (
            ReadoutCorrection(confusion) if confusion and self._settings.needs_calibration else None
        )

    def _decay(
        self, groups: Sequence[_Group], compiled: Describe, correction: ReadoutCorrection | None
    ) -> Decay | None:
        own = [group for group in groups if group[0][0].purpose == "reference"]
        references = [
            read_references(group, circuit.gate_fidelity, circuit.measured_qubits, correction)
            for group in own
            for circuit in [compiled(group[0][0].template)]
        ]
        return Decay(references, self._fit_of(own[0])) if own else None

    def _fit_of(self, group: _Group) -> Fit:
        return Fit(self._settings, tuple(request.scale for request, _ in group))

    def _is_mitigated(self, request: Request) -> bool:
        return (
            bool(self._settings.methods) and _STAGES.get(request.purpose) in self._settings.stages
        )

    def _is_varied(self, request: Request) -> bool:
        # Curvature only shapes the steps, so its bias does not move the answer.
        changes = self.copies > 1 or self._twirls
        return changes and self._is_mitigated(request) and request.purpose != "curvature"

    def _floor(self, request: Request) -> int:
        return max(2, self._device.min_shots * (self.copies if self._is_varied(request) else 1))

    def _allot(self, served: Sequence[Request]) -> Allotment:
        total = sum(int(request.shots.sum()) for request in served)
        spare = sum(int(np.maximum(r.shots - self._floor(r), 0).sum()) for r in served)
        return self._allot_shots(total, spare, varied=any(map(self._is_varied, served)))

    def _allot_shots(self, total: int, spare: int, *, varied: bool) -> Allotment:
        settings, device = self._settings, self._device
        return allot(
            total,
            spare,
            calibrate=bool(device.noisy and device.calibration and settings.calibrates_in_job),
            scales=self.copies if self._measures and varied else 0,
            min_shots=device.min_shots,
            chains=device.chains,
        )

    def _fidelity(self, varied: Sequence[Request]) -> float:
        """The device's own figure for the longest circuit, which sets the scales of all."""
        longest = max((r.template for r in varied), key=lambda t: len(t.gates), default=None)
        return self._device.compiled(longest).gate_fidelity if longest else 1.0

    def _fit(self, varied: Sequence[Request]) -> Fit:
        shots = sum(int(request.shots.sum()) for request in varied)
        return choose_fit(self._settings, self._fidelity(varied), shots)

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
