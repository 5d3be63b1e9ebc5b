"""`search.start_from`: copy the trials of earlier runs, so that a new run stands alone."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bvqpco_hw.backends.profile import Profile
from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import Design, EarlierTrial
from bvqpco_hw.ledger.stored_run import StoredRun, open_run
from bvqpco_hw.problems.design.space import DesignSpace
from bvqpco_hw.problems.design.variables import Categorical, Continuous
from bvqpco_hw.problems.kinds.comparison import find_difference, name_outputs
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.runner.tasks.evidence import observe_designs
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.vqls.propagation import standard_error

# A design further out of bounds than this, in ranges of a variable, would set the model's scales.
_REACH = 2.0
_MOST_DESIGNS = 2000


def read_earlier(
    campaign: Campaign, problem: DesignProblem, space: DesignSpace
) -> tuple[list[EarlierTrial], list[str]]:
    """Read the runs of `search.start_from`, and score their outputs by this campaign's objective.

    Returns:
        Each design that can be used, once, and a notice for each run of which some cannot.
    """
    found: dict[str, EarlierTrial] = {}
    notices = []
    for folder in dict.fromkeys(campaign.search.start_from):
        try:
            with open_run(folder) as run:
                trials = _read_run(run, campaign, problem)
        except InputError as error:
            raise InputError(f"search.start_from: {error}") from None
        scored = [own for trial in trials if (own := _score(trial, problem, space))]
        if lost := len(trials) - len(scored):
            notices.append(
                f"{lost} of the {len(trials)} designs of {folder} are not used: they are far "
                "outside these bounds and choices, or this objective fails there."
            )
        for trial in scored:
            # Two runs may hold the same counts: by the same seed, or from a run before both.
            key = json.dumps([trial.design, trial.outputs])
            if key not in found or found[key].guide:
                found[key] = trial
    if len(found) > _MOST_DESIGNS:
        raise InputError(
            f"search.start_from: the runs have {len(found):,} designs, and the model takes at "
            f"most {_MOST_DESIGNS:,}. Name fewer runs."
        )
    return list(found.values()), notices


def describe_guides(earlier: Sequence[EarlierTrial]) -> list[str]:
    """Say which earlier trials enter no result, and why."""
    tally = Counter((t.run, t.difference) for t in earlier if t.guide for _ in range(t.repeats))
    return [
        f"{count} trial(s) of {run} were {difference}. They only guide the search: the results "
        "and their errors rest on this device's trials."
        for (run, difference), count in tally.items()
    ]


def mark_other_devices(earlier: Sequence[EarlierTrial], device: str) -> list[EarlierTrial]:
    """Make guides of the trials that another QPU measured, once a service has named this one."""
    return [
        trial
        if trial.guide or trial.measured_on == device
        else replace(trial, guide=True, difference=f"measured on {trial.measured_on}")
        for trial in earlier
    ]


def _read_run(run: StoredRun, campaign: Campaign, problem: DesignProblem) -> list[EarlierTrial]:
    status, before = run.status, run.campaign
    if before.problem is None or status.command not in ("run", "evaluate"):
        raise InputError(
            f"{run.folder} is from '{status.command}', which has no designs. "
            "Name the folder of a campaign or of an evaluation."
        )
    designs = [t.design for t in status.trials if t.resolved] + [t.design for t in status.earlier]
    if not designs:
        raise InputError(f"{run.folder} has no trial with a result. Resume it, or leave it out.")
    assert campaign.problem is not None
    distinct = list({json.dumps(design): design for design in designs}.values())
    if cause := find_difference(before.problem, campaign.problem, problem, distinct):
        raise InputError(
            f"{run.folder} is a run of other equations: {cause}. Only the objective, the limits, "
            "the bounds and the settings may change. Undo that change, or leave the run out."
        )
    difference = _compare_methods(run, campaign)
    return [
        replace(trial, guide=True, difference=difference)
        if difference and not trial.guide
        else trial
        for trial in (*status.earlier, *_own_trials(run))
    ]


def _own_trials(run: StoredRun) -> Iterator[EarlierTrial]:
    status, campaign = run.status, run.campaign
    assert campaign.problem is not None
    names = name_outputs(campaign.problem)
    warm = campaign.vqls.warm_start and status.command == "run"
    for repeats, seen in observe_designs(status.trials, run.result, warm=warm):
        if seen and seen.finite:
            yield EarlierTrial(
                run=str(run.folder),
                index=repeats[0].index,
                repeats=sum(bool(trial.resolved) for trial in repeats),
                design=seen.design,
                cost=seen.cost,
                sem=seen.sem,
                measured_on=status.measured_on,
                trained_on=status.trained_on,
                outputs=dict(zip(names, seen.outputs, strict=True)),
                output_covariance=np.array(seen.output_covariance).tolist(),
                output_systematic=_pick(seen.output_systematic, range(len(names))),
                shared=seen.shared,
            )


def _compare_methods(run: StoredRun, now: Campaign) -> str:
    """Say why a run's trials cannot pass for this campaign's; nothing if they can."""
    before, name = run.campaign, run.status.measured_on
    if not _same_device(before.profile, name, now.profile):
        renamed = before.profile.name != now.profile.name or not now.profile.simulated
        return f"measured on {name}" + " with other settings" * (not renamed)
    if before.vqls.train_on != now.vqls.train_on:
        return f"trained on the {before.vqls.train_on}"
    if now.vqls.train_on == "device" and before.vqls.tomography != now.vqls.tomography:
        return f"trained {'with' if before.vqls.tomography else 'without'} tomography"
    if bool(before.vqls.refinements) != bool(now.vqls.refinements):
        return f"solved {'with' if before.vqls.refinements else 'without'} refinement"
    old, new = (
        (set(own.methods), own.applies_to("readout"), own.measures_decay)
        for own in (before.mitigation, now.mitigation)
    )
    return "mitigated otherwise" if now.profile.noisy and old != new else ""


def _same_device(before: Profile, measured_on: str, now: Profile) -> bool:
    if (before.provider, before.simulated) != (now.provider, now.simulated):
        return False
    if now.simulated:
        labels = {"name", "description", "copies", "billing", *now.MENDABLE}
        return before.model_dump(exclude=labels) == now.model_dump(exclude=labels)
    # Where the service is left to choose, `mark_other_devices` settles it.
    named = getattr(now, "backend", None) or getattr(now, "arn", None) or measured_on
    return str(named).rpartition("/")[2] == measured_on


def _score(trial: EarlierTrial, problem: DesignProblem, space: DesignSpace) -> EarlierTrial | None:
    """Keep the outputs that this problem has, and give their cost; None if that cannot be done."""
    design = {v.name: trial.design[v.name] for v in space.variables}
    if not _is_near(design, space):
        return None
    if space.contains(design):
        design = space.parse(design)
    columns = [list(trial.outputs).index(name) for name in problem.output_names]
    outputs = np.array(list(trial.outputs.values()))[columns]
    covariance, bias = (
        _pick(own, columns) for own in (trial.output_covariance, trial.output_systematic)
    )

    def error(spread: Any) -> float:
        return standard_error(lambda own: problem.cost(own, design), outputs, np.array(spread))

    try:
        problem.system(design)  # Where it fails, the equations were not compared.
        cost, sem = problem.cost(outputs, design), error(covariance)
        systematic = None if bias is None else error(bias)
    except DesignFailed:
        return None
    return replace(
        trial,
        design=design,
        cost=cost,
        sem=sem,
        systematic=systematic,
        outputs=dict(zip(problem.output_names, outputs.tolist(), strict=True)),
        output_covariance=covariance,
        output_systematic=bias,
    )


def _pick(covariance: Any, columns: Sequence[int]) -> Any:
    return None if covariance is None else np.array(covariance)[np.ix_(columns, columns)].tolist()


def _is_near(design: Design, space: DesignSpace) -> bool:
    for v in space.variables:
        value = design[v.name]
        if isinstance(v, Categorical):
            if value not in v.choices:
                return False
        elif isinstance(value, str) or (isinstance(v, Continuous) and v.log and value <= 0):
            return False
    return bool((np.abs(Cube(space).encode([design]) - 0.5) <= 0.5 + _REACH).all())
