"""From the counts of a mitigated batch to its results, by what the batch itself records."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.outcomes import Counts, Outcomes
from bvqpco_hw.mitigation.clifford_references import read_references
from bvqpco_hw.mitigation.decay import Decay
from bvqpco_hw.mitigation.estimates import Mitigated
from bvqpco_hw.mitigation.extrapolation import Extrapolation, choose_slope_share
from bvqpco_hw.mitigation.readout import ReadoutCorrection, read_calibration
from bvqpco_hw.mitigation.settings import MitigationSettings
from bvqpco_hw.mitigation.twirling import Twirled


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


def has_gradient_rows(requests: Sequence[Request]) -> bool:
    """Say whether a batch's parameter shifts run apart, so that its "training" rows are whole."""
    return any(request.purpose == "gradient" for request in requests)


class _Group:
    """One request as it ran at each scale."""

    def __init__(self, first: Request) -> None:
        self.first = first
        self.runs: list[tuple[Request, Counts]] = []

    @property
    def scales(self) -> tuple[int, ...]:
        return tuple(request.scale for request, _ in self.runs)

    @property
    def varied(self) -> bool:
        return len(self.runs) > 1 or self.first.marks is not None


def combine(
    settings: MitigationSettings,
    sent: Sequence[Request],
    counts: Sequence[Counts],
    compiled: Describe,
    confusion: Mapping[int, Any] | None = None,
) -> list[Outcomes]:
    """Give one result for each request from which `Mitigator.expand` made `sent`.

    Args:
        settings: The campaign's mitigation.
        sent: The batch as it ran: each request at every scale, then references and calibration.
        counts: The result of each of those.
        compiled: Describes a template as the device ran it.
        confusion: A snapshot's counts [prepared, read] by physical qubit, for a batch that has no
            calibration of its own.
    """
    groups: list[_Group] = []
    for request, own in zip(sent, counts, strict=True):
        if request.scale == 1:
            groups.append(_Group(request))
        groups[-1].runs.append((request, own))
    asked = [group for group in groups if group.first.purpose not in ("reference", "calibration")]
    correction = _correct(groups, compiled, confusion) if settings.needs_calibration else None
    shifted = not has_gradient_rows(sent)
    fit, decay = _extrapolate(settings, groups, compiled, correction, shifted=shifted)

    def result(place: int, group: _Group) -> Outcomes:
        first = group.first
        if not (group.varied or (correction and settings.applies_to(first.purpose))):
            return group.runs[0][1]
        circuit = compiled(first.template)
        return Mitigated(
            [Twirled(own, request.marks) for request, own in group.runs],
            fit if group.varied else Extrapolation(settings, (1,)),
            circuit.gate_fidelity if group.varied else 1.0,
            decay.of(first.template, circuit.gate_fidelity) if decay and group.varied else None,
            correction,
            circuit.measured_qubits,
            place,
            shifted=shifted and first.purpose == "training",
        )

    return [result(place, group) for place, group in enumerate(asked)]


def _correct(
    groups: Sequence[_Group], compiled: Describe, confusion: Mapping[int, Any] | None
) -> ReadoutCorrection | None:
    if own := [group.runs[0] for group in groups if group.first.purpose == "calibration"]:
        qubits = compiled(own[0][0].template).measured_qubits
        return read_calibration([counts for _, counts in own], qubits)
    return ReadoutCorrection(confusion) if confusion else None


def _extrapolate(
    settings: MitigationSettings,
    groups: Sequence[_Group],
    compiled: Describe,
    correction: ReadoutCorrection | None,
    *,
    shifted: bool,
) -> tuple[Extrapolation, Decay | None]:
    """Find the one fit of the whole batch, and its decay if references ran."""
    varied = [group for group in groups if group.varied and group.first.purpose != "reference"]
    scales = varied[0].scales if varied else (1,)
    references = [
        read_references(group.runs, circuit.gate_fidelity, circuit.measured_qubits, correction)
        for group in groups
        if group.first.purpose == "reference"
        for circuit in [compiled(group.first.template)]
    ]
    if not references:
        return Extrapolation(settings, scales), None
    slope_share = 1.0
    if shifted and all(group.first.purpose == "training" for group in varied):
        shots = sum(own.shots.sum() for group in varied for _, own in group.runs)
        rows = sum(np.unique(np.asarray(group.first.marks)).size for group in varied)
        rate = float(np.mean([own.rate()[0] for own in references]))
        slope_share = choose_slope_share(settings, rate, shots / rows)
    fit = Extrapolation(settings, scales, slope_share=slope_share)
    return fit, Decay(references, fit)
