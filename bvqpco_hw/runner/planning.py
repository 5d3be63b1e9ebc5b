"""What a run will take and how well it will resolve its problem, found without running it."""

import copy
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

from bvqpco_hw.backends.account import Payer
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.ledger.records import Provenance
from bvqpco_hw.ledger.status import BIAS_APART, DEVICE_BIAS
from bvqpco_hw.runner.choices import describe_optimizer
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.tasks.base import Work

_RESOLVING_SHARE = 0.25
_LOW_FIDELITY = 0.5
# The Hadamard estimator has thousands of templates, and the longest ones set the depth.
_MOST_COMPILED = 32


@dataclass(frozen=True)
class Plan(Provenance):
    """A forecast. Nothing was submitted to make it."""

    qubits: int
    """The qubits that the widest circuit takes, ancillas included."""
    trials: int
    """The most trials that the run will make."""
    circuits_per_cost: int
    """The circuits in one evaluation of the VQLS cost."""
    two_qubit_gates: int
    """The most in any circuit, after compilation and before folding."""
    depth: int
    """The greatest depth, likewise."""
    fidelity: float
    """The lowest chance that a circuit runs without an error, from the device's figures."""
    expected_sem: float
    """One trial's expected standard error."""
    cost_range: float | None
    """How much the classical cost varies over a sample of designs."""
    usage: Usage
    """What the whole run takes, calibration included, if no job fails."""
    upper_bound: bool
    """Whether training or the search may stop early, and so take less."""
    warnings: list[str]
    """Reasons to change the campaign before paying for it."""
    payer: Payer | None = None
    """Who would be billed, and what they have left; known only when connected to a service."""
    inputs: list[str] = field(default_factory=list)
    """Each file that was read, with its shape and what was skipped."""
    choices: dict[str, str] = field(default_factory=dict)
    """What was chosen where the campaign leaves it open, such as the readout's method."""
    usage_without_copies: Usage | None = None
    """What the same samples would take on one chain; None if there is only one."""


def describe_origin(setup: Setup) -> dict[str, Any]:
    """Give the fields of `Provenance`."""
    campaign, profile = setup.campaign, setup.campaign.profile
    return {
        "trained_on": campaign.vqls.train_on,
        "measured_on": setup.backend.name,
        "simulated": profile.simulated,
        "noisy": profile.noisy,
        "paid": profile.paid,
        "mitigation": list(campaign.mitigation.methods),
        "refinements": campaign.vqls.refinements,
        "tomography": bool(setup.work.waves()) and setup.forecast(False).tomography,
        "copies": len(setup.backend.chains),
    }


def make_plan(setup: Setup) -> Plan:
    """Forecast a run by packing and pricing its typical rounds as the engine will."""
    waves, search = setup.work.waves(), setup.campaign.search
    if not waves:
        requests = setup.calibration_requests()
        return _assemble(setup, requests, setup.price(requests))
    calibrated = setup.given_snapshot is not None
    usage = setup.price_wave(waves[0], first=True, calibrated=calibrated)
    calibrated = calibrated or not setup.work.independent
    for trials, times in Counter(waves[1:]).items():
        usage = sum([setup.price_wave(trials, first=False, calibrated=calibrated)] * times, usage)
    first, last = setup.forecast(False), setup.forecast(setup.warms_up and len(waves) > 1)
    may_stop = not setup.work.independent and (search.step_tolerance or search.cost_tolerance)
    plan = _assemble(
        setup,
        [request for requests in first.rounds for request in requests],
        usage,
        circuits_per_cost=first.circuits_per_cost,
        expected_sem=last.expected_sem * _mitigation_overhead(setup, last.rounds),
        upper_bound=bool(first.upper_bound or last.upper_bound or may_stop),
        warnings=tuple(dict.fromkeys([*first.warnings, *last.warnings])),
    )
    return replace(plan, choices=setup.choices | describe_optimizer(setup.campaign.vqls, first))


def _mitigation_overhead(setup: Setup, rounds: list[list[Request]]) -> float:
    """Find the factor by which extrapolation widens a readout's error at the same shots."""
    readout = [r.template for requests in rounds for r in requests if r.purpose == "readout"]
    fidelities = (setup.backend.compiled(t).gate_fidelity for t in readout[:_MOST_COMPILED])
    return setup.mitigator().overhead(min(fidelities, default=1.0))


def _assemble(
    setup: Setup,
    requests: list[Request],
    usage: Usage,
    *,
    circuits_per_cost: int = 0,
    expected_sem: float = 0.0,
    upper_bound: bool = False,
    warnings: tuple[str, ...] = (),
) -> Plan:
    templates = sorted({r.template: None for r in requests}, key=lambda t: -len(t.gates))
    compiled = [setup.backend.compiled(template) for template in templates[:_MOST_COMPILED]]
    fidelity = min((circuit.fidelity for circuit in compiled), default=1.0)
    cost_range, payer = setup.work.cost_range(), setup.backend.payer()
    warnings = (*setup.work.notices(), *warnings)
    if payer and not payer.covers(usage):
        warnings += (f"The quota will not cover the run, which would pause: {payer}.",)
    return Plan(
        **describe_origin(setup),
        qubits=setup.work.width(),
        trials=sum(setup.work.waves()),
        circuits_per_cost=circuits_per_cost,
        two_qubit_gates=max((circuit.two_qubit_gates for circuit in compiled), default=0),
        depth=max((circuit.depth for circuit in compiled), default=0),
        fidelity=fidelity,
        expected_sem=expected_sem,
        cost_range=cost_range,
        usage=usage,
        upper_bound=upper_bound,
        warnings=[*warnings, *_warn(setup, usage, expected_sem, cost_range, fidelity)],
        payer=payer,
        inputs=setup.work.inputs(),
    )


def _warn(
    setup: Setup, usage: Usage, sem: float, cost_range: float | None, fidelity: float
) -> list[str]:
    profile, warnings = setup.campaign.profile, []
    if cost_range is not None and not sem <= _RESOLVING_SHARE * cost_range:
        on_device = setup.campaign.vqls.train_on == "device"
        warnings.append(
            f"The shots cannot resolve this problem: the expected standard error is {sem:.2g}, "
            f"and the cost varies by only {cost_range:.2g} over the designs. Raise readout.shots"
            + (" and vqls.shots, or train on the simulator." if on_device else ".")
        )
    if fidelity < _LOW_FIDELITY:
        warnings.append(
            f"Noise may drown the signal: the longest circuit runs without an error only "
            f"{fidelity:.0%} of the time. Use a smaller problem, fewer layers or a better device."
        )
    elif profile.noisy and setup.work.waves() and not setup.campaign.vqls.refinements:
        warnings.append(BIAS_APART if setup.campaign.mitigation.measures_decay else DEVICE_BIAS)
    if excess := setup.campaign.budget.excess(usage):
        warnings.append(f"The budget will not cover the run, which may stop early: {excess}.")
    if setup.needs_calibration and not profile.simulated:
        warnings.append(
            "If the run outlasts its calibration, each new one adds "
            f"{setup.campaign.mitigation.calibration_shots:,} shots to this plan."
        )
    return warnings


def plan_with_saving(work: Work) -> Plan:
    """Forecast offline, and price the run on one chain too if it has copies."""
    plan = plan_offline(work)
    if plan.copies == 1:
        return plan
    single = copy.copy(work)
    profile = work.campaign.profile.model_copy(update={"copies": 1})
    single.campaign = work.campaign.model_copy(update={"profile": profile})
    return replace(plan, usage_without_copies=plan_offline(single).usage)


def plan_offline(work: Work) -> Plan:
    """Forecast without credentials or a connection."""
    with closing(Setup(work, offline=True)) as setup:
        return make_plan(setup)
