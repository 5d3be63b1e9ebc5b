"""What a run will take and how well it will resolve its problem, found without running it."""

import copy
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

from bvqpco_hw.backends.account import Payer
from bvqpco_hw.backends.contract import Demand, Job
from bvqpco_hw.backends.usage import Usage, queue_seconds
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.payloads import piece_requests
from bvqpco_hw.ledger.records import Provenance
from bvqpco_hw.ledger.status import BIAS_APART, DEVICE_BIAS, LIMITS_UNSURE
from bvqpco_hw.runner.choices import describe_optimizer
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.queue.tariff import is_dearer
from bvqpco_hw.runner.tasks.base import Work
from bvqpco_hw.runner.tasks.evaluate import Evaluate

_RESOLVING_SHARE = 0.25
_USEFUL_ERROR = 0.1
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
    """The lowest chance that a circuit runs without an error, from the device's figures. The plan
    warns if it is under 0.5."""
    expected_sem: float
    """One trial's expected standard error. The plan warns if it is over a quarter of
    `cost_range`."""
    cost_range: float | None
    """How much the classical cost varies over 16 sampled designs; None if that is unknown."""
    usage: Usage
    """What the whole run takes, calibration included, if no job fails and one calibration lasts
    it. With mitigation, `circuits` is an estimate: the twirls follow how the shots are shared."""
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
    earlier_trials: int = field(default=0, kw_only=True)
    """The trials of `search.start_from` that count as this device's, and are not bought again."""
    saving: Usage | None = field(default=None, kw_only=True)
    """What buying those again would take; None if there are none."""
    waits: int = 0
    """How many times the run waits in a QPU's queue, one after another, if no job fails. A Batch or
    Session that stays active spares it all but the first."""
    queue_length: int | None = None
    """The jobs that wait for the device now; known only when connected to a service."""
    queue_seconds: float | None = None
    """What all of the waits take in such a queue, assuming a minute for each job in it."""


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
    usage = price_run(setup)
    if not waves:
        return _assemble(setup, setup.calibration_requests(), usage)
    first, last = setup.forecast(False), setup.forecast(setup.warms_up and len(waves) > 1)
    may_stop = not setup.work.independent and (search.step_tolerance or search.cost_tolerance)
    plan = _assemble(
        setup,
        [request for requests in first.rounds for request in requests],
        usage,
        circuits_per_cost=first.circuits_per_cost,
        expected_sem=last.expected_sem * _mitigation_overhead(setup, last.rounds),
        upper_bound=bool(first.upper_bound or last.upper_bound or may_stop),
        warnings=tuple(dict.fromkeys([*first.warnings, *last.warnings, *_unresolved(setup)])),
    )
    if reused := sum(trial.repeats for trial in setup.work.earlier if not trial.guide):
        saving = setup.backend.price_run(setup.price_wave(reused, first=True, calibrated=True))
        plan = replace(plan, earlier_trials=reused, saving=saving)
    return replace(plan, choices=setup.choices | describe_optimizer(setup.campaign.vqls, first))


def price_run(setup: Setup, trials: int | None = None) -> Usage:
    """Price a run by the vendor's formula: all of it, or its first `trials`."""
    waves = setup.work.waves()
    if not waves:
        return setup.backend.price_run(setup.price(setup.calibration_requests()))
    if trials is not None:
        begun = accumulate(waves, initial=0)
        waves = [min(size, trials - n) for size, n in zip(waves, begun, strict=False) if n < trials]
    if not sum(waves):
        return Usage()
    calibrated = setup.given_snapshot is not None
    usage = setup.price_wave(waves[0], first=True, calibrated=calibrated)
    calibrated = calibrated or not setup.work.independent
    for size, times in Counter(waves[1:]).items():
        usage = sum([setup.price_wave(size, first=False, calibrated=calibrated)] * times, usage)
    return setup.backend.price_run(usage)


def _count_waits(setup: Setup, usage: Usage) -> int:
    """Count the rounds of every wave. The first takes two waits if it must await a first bill."""
    waves, backend = setup.work.waves(), setup.backend
    if not sum(waves):
        return 0 if waves else 1
    first = setup.forecast(False).rounds
    later = max(len(setup.forecast(warm).rounds) for warm in setup.later_starts(len(waves) > 1))
    waits = len(first) + later * (len(waves) - 1)
    if first and backend.estimates_price:
        requests = setup.expand(first[0]) * waves[0]
        jobs = [Job("", piece_requests(job, requests), 0, 0) for job in backend.pack(requests)]
        waits += is_dearer(sum(map(backend.cap, jobs[:-1]), Usage()), usage)
    return waits


def _unresolved(setup: Setup) -> list[str]:
    """Name each output that the readout's shots cannot tell from zero."""
    names, warnings = setup.work.output_names(), []
    for place, ratio in setup.forecast(False).unresolved.items() if names else ():
        shots = setup.campaign.readout.shots * (ratio / _USEFUL_ERROR) ** 2
        warnings.append(
            f"The output '{names[place]}' cannot be resolved: its standard error would be "
            f"{ratio:.2g} times its size, and {_USEFUL_ERROR:.0%} would take about {shots:.0e} "
            "readout.shots. The fewer cells an output covers, the more it takes: a point value "
            "is one amplitude of the state."
        )
    return warnings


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
    waits, queue_length = _count_waits(setup, usage), setup.backend.queue_length()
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
        waits=waits,
        queue_length=queue_length,
        queue_seconds=None if queue_length is None else queue_seconds(waits, queue_length),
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
    limited = isinstance(setup.work, Evaluate) and setup.work.space.limits
    if limited and setup.campaign.biased and not setup.campaign.measures_bias:
        warnings.append(LIMITS_UNSURE)
    if excess := setup.campaign.budget.excess(usage):
        warnings.append(f"The budget will not cover the run, which may stop early: {excess}.")
    if idle := setup.campaign.budget.idle_limits(usage, setup.backend.name):
        warnings.append(idle)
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


def open_device(work: Work) -> Setup:
    """Open a new run's device. A service with several QPUs chooses by the run's offline plan."""

    def demand() -> Demand | None:
        try:
            plan = plan_offline(work)
        except InputError:  # The snapshot may be too small for what a real QPU can run.
            return None
        budget, planned = work.campaign.budget, plan.usage
        return Demand(
            plan.waits,
            planned,
            lambda price: not (budget.excess(price) or is_dearer(price, planned)),
        )

    return Setup(work, demand=demand)
