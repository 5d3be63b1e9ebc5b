"""A campaign's trials: the designs that the search asks for, each evaluated once or more."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import (
    Best,
    Design,
    EarlierTrial,
    FrontPoint,
    TrialRecord,
    earlier_trials,
)
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.problems.classical import affordable_solves, probe_designs
from bvqpco_hw.problems.model import DesignFailed
from bvqpco_hw.runner.tasks.base import Task
from bvqpco_hw.runner.tasks.earlier_runs import describe_guides, mark_other_devices, read_earlier
from bvqpco_hw.runner.tasks.evaluate import Evaluate
from bvqpco_hw.runner.tasks.evidence import count_sobol, observe_designs, observe_earlier
from bvqpco_hw.runner.tasks.true_front import true_objectives
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.observations import Observation, stop_reason
from bvqpco_hw.vqls.result import TrialResult


class Optimize(Evaluate):
    """Sobol designs all at once, then the model's, `search.pending` at a time."""

    independent = False

    def __init__(self, campaign: Campaign, task: Task) -> None:
        """Read the runs of `search.start_from` into the task, unless it already holds them."""
        super().__init__(campaign, task)
        if campaign.search.start_from and "earlier" not in task:
            earlier, notices = read_earlier(campaign, self.problem, self.space)
            self.task = {**task, "earlier": {"notices": notices}}
            self._start_from(earlier)
        else:
            self._start_from(earlier_trials(task))

    def _start_from(self, earlier: list[EarlierTrial]) -> None:
        settings, self.earlier = self.campaign.search, earlier
        self._sobol = count_sobol(settings, self.space, earlier)
        if earlier:
            copied = {**self.task["earlier"], "trials": list(map(asdict, earlier))}
            self.task = {**self.task, "earlier": copied}
        own = any(not trial.guide for trial in earlier)
        if not (self._sobol + settings.iterations or own):
            raise InputError(
                "search.start_from has no trial that this device measured in this way, and a "
                "result needs some. Raise search.initial or search.iterations."
            )

    def confirm_device(self, name: str) -> None:
        self._start_from(mark_other_devices(self.earlier, name))

    def notices(self) -> list[str]:
        unused = self.task.get("earlier", {}).get("notices", [])
        return [*super().notices(), *unused, *describe_guides(self.earlier)]

    @cached_property
    def design(self) -> Design:
        """The centre, or another design if the problem fails there."""
        for design in probe_designs(self.space, 65):
            with suppress(DesignFailed):
                if not self.problem.system(design).small or self.check(design) is not None:
                    return design
        return self.space.centre()

    @property
    def _pioneers(self) -> int:
        """How many designs start cold. Where a warm start takes fewer shots, one goes ahead."""
        vqls = self.campaign.vqls
        saves = vqls.from_expectations and vqls.warm_start and vqls.warm_shots
        return min(self._sobol, 1) if saves else self._sobol

    def waves(self) -> list[int]:
        settings = self.campaign.search
        later = range(settings.iterations, 0, -settings.pending)
        points = [
            self._pioneers,
            self._sobol - self._pioneers,
            *(min(left, settings.pending) for left in later),
        ]
        # A run that needs no new trial has one empty wave, and only a calibration has none.
        return [count * settings.repeats for count in points if count] or [0]

    def propose(self, ledger: Ledger) -> list[TrialRecord]:
        settings, trials = self.campaign.search, ledger.trials()
        begun = len(trials)
        points, repeats_made = divmod(begun, settings.repeats)
        if repeats_made:  # The budget cut the last design's repeats short.
            designs = [trials[-1].design] * (settings.repeats - repeats_made)
        else:
            left = self._sobol + settings.iterations - points
            count = self._sobol - points if points < self._sobol else settings.pending
            count = self._pioneers - points if points < self._pioneers else count
            observations, failed = self.observe(ledger)
            if self._stop_reason(observations):
                return []
            index = points + settings.initial - self._sobol
            chosen = self.search.suggest(
                observations, count=min(count, left), failed=failed, index=index
            )
            designs = [design for design in chosen for _ in range(settings.repeats)]
        return [
            TrialRecord(index, "running", design, index // settings.repeats)
            for index, design in enumerate(designs, begun)
        ]

    def observe(self, ledger: Ledger) -> tuple[list[Observation], list[Design]]:
        """List the measured designs, the earlier runs' first, and those without a usable cost."""
        found = list(
            observe_designs(
                ledger.trials(),
                lambda index: TrialResult(**ledger.trial_result(index)),
                warm=self.campaign.vqls.warm_start,
            )
        )
        observations = [*map(observe_earlier, self.earlier), *(seen for _, seen in found if seen)]
        return observations, [trials[0].design for trials, seen in found if not seen]

    def nearest(self, trial: TrialRecord, others: Sequence[TrialRecord]) -> TrialRecord | None:
        others = [other for other in others if other.point != trial.point]
        if not (others and self.campaign.vqls.warm_start):
            return None
        places = Cube(self.space).encode([record.design for record in (trial, *others)])
        return others[np.argmin(np.linalg.norm(places[1:] - places[0], axis=1))]

    def conclude(self, ledger: Ledger) -> tuple[Best | None, str]:
        observations, failed = self.observe(ledger)
        if all(seen.guide for seen in observations):
            return None, "No trial gave a usable cost."
        found = self.search.recommend(observations, failed=failed)
        check, limits = self.check(found.design), self.judge(found.feasibility, found.systematic)
        best = Best(found.design, found.cost, found.sem, "model", check, found.systematic, **limits)
        reason = self._stop_reason(observations)
        ending = f"The search ended because {reason}." if reason else ""
        doubt = self._doubt(found.feasibility, stated=best.feasibility is not None)
        return best, f"{ending} {doubt}".strip()

    def front(self, ledger: Ledger, best: Best | None) -> list[FrontPoint]:
        if not (best and self.search.objectives):
            return []
        observations, failed = self.observe(ledger)
        unstated: dict[str, Any] = {"feasibility": None} if best.feasibility is None else {}
        front = [
            FrontPoint(**{**vars(found), **unstated})
            for found in self.search.front(observations, failed=failed, feasible=[best.design])
        ]
        checked = int(min(len(front), affordable_solves(self.problem, self.space)))
        for row in np.linspace(0, len(front) - 1, checked).round().astype(int):
            values = true_objectives(self.problem, self.search, front[row].design)[0]
            if np.isfinite(values).all():
                front[row] = replace(front[row], classical=self.search.objectives.by_name(values))
        return front

    def _stop_reason(self, observations: Sequence[Observation]) -> str | None:
        settings = self.campaign.search.model_copy(update={"initial": self._sobol})
        return stop_reason(settings, self.space, observations[len(self.earlier) :])

    def _doubt(self, chance: float | None, *, stated: bool) -> str:
        """Say so if the best design is not as sure to keep the limits as was asked."""
        wanted = self.campaign.search.confidence
        # The search multiplies the limits' chances, which is a little above the least joint one.
        if chance is None or chance >= max(1 + np.log(wanted), 0.5):
            return ""
        limits = ", ".join(f"'{text}'" for text in self.search.limits.texts)
        if chance < 0.5:
            return (
                f"No design is likely to be feasible under {limits}. The one shown comes closest. "
                "Loosen a limit, widen the bounds, or run more trials."
            )
        if not stated:
            return f"No design keeps {limits} by a clear margin. More shots or trials may find one."
        return (
            f"No design keeps {limits} with the {100 * wanted:g}% of search.confidence. The one "
            f"shown is the likeliest, at {chance:.1%}. More shots or trials may settle it."
        )
