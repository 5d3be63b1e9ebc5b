"""A campaign's trials: the designs that the search asks for, each evaluated once or more."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import groupby

import numpy as np

from bvqpco_hw.ledger.records import Best, Design, TrialRecord
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.problems.classical import probe_designs
from bvqpco_hw.problems.model import DesignFailed
from bvqpco_hw.runner.seeds import derive_seed
from bvqpco_hw.runner.tasks.evaluate import Evaluate
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.observations import Observation, stop_reason
from bvqpco_hw.search.optimizer import Search
from bvqpco_hw.vqls.result import TrialResult


def merge_repeats(design: Design, results: Sequence[TrialResult], *, warm: bool) -> Observation:
    """Average a design's evaluations.

    Those that began from the same angles may share their training error, so it is kept whole.
    So is the device's bias.
    """
    variance = float(np.mean([result.sem**2 for result in results]))
    shared = float(np.mean([result.training_sem**2 for result in results])) if warm else 0.0
    kept = min(shared / variance, 1.0) if variance > 0 else 0.0
    shrink = kept + (1 - kept) / len(results)
    biases = [result.systematic**2 for result in results if result.systematic is not None]
    spreads = [r.output_systematic for r in results if r.output_systematic is not None]
    return Observation(
        design,
        float(np.mean([result.cost for result in results])),
        float(np.sqrt(shrink * variance)),
        np.mean([result.outputs for result in results], axis=0).tolist(),
        (shrink * np.mean([result.output_covariance for result in results], axis=0)).tolist(),
        float(np.sqrt(np.mean(biases))) if biases else None,
        np.mean(spreads, axis=0).tolist() if spreads else None,
    )


class Optimize(Evaluate):
    """Sobol designs all at once, then the model's, `search.pending` at a time."""

    independent = False

    @cached_property
    def design(self) -> Design:
        """The centre, or another design if the problem fails there."""
        for design in probe_designs(self.space, 65):
            with suppress(DesignFailed):
                if not self.problem.system(design).small or self.check(design) is not None:
                    return design
        return self.space.centre()

    @cached_property
    def search(self) -> Search:
        """The outer loop."""
        seed = derive_seed(self.campaign.seed, "search")
        problem = self.problem
        return Search(self.space, self.campaign.search, problem.cost, seed, problem.output_names)

    def waves(self) -> list[int]:
        settings = self.campaign.search
        later = range(settings.iterations, 0, -settings.pending)
        points = [settings.initial, *(min(left, settings.pending) for left in later)]
        return [count * settings.repeats for count in points]

    def propose(self, ledger: Ledger) -> list[TrialRecord]:
        settings, trials = self.campaign.search, ledger.trials()
        begun = len(trials)
        points, repeats_made = divmod(begun, settings.repeats)
        if repeats_made:  # The budget cut the last design's repeats short.
            designs = [trials[-1].design] * (settings.repeats - repeats_made)
        else:
            left = settings.initial + settings.iterations - points
            count = settings.initial - points if points < settings.initial else settings.pending
            observations, failed = self.observe(ledger)
            if stop_reason(settings, self.space, observations):
                return []
            chosen = self.search.suggest(
                observations, count=min(count, left), failed=failed, index=points
            )
            designs = [design for design in chosen for _ in range(settings.repeats)]
        return [
            TrialRecord(index, "running", design, index // settings.repeats)
            for index, design in enumerate(designs, begun)
        ]

    def observe(self, ledger: Ledger) -> tuple[list[Observation], list[Design]]:
        """List what the search knows: measured designs, and those that gave no usable cost."""
        observations, failed = [], []
        ended = (trial for trial in ledger.trials() if trial.state != "running")
        for _, group in groupby(ended, key=lambda trial: trial.point):
            trials = list(group)
            results = [TrialResult(**ledger.trial_result(t.index)) for t in trials if t.resolved]
            if results:
                warm = self.campaign.vqls.warm_start
                observations.append(merge_repeats(trials[0].design, results, warm=warm))
            else:
                failed.append(trials[0].design)
        return observations, failed

    def nearest(self, trial: TrialRecord, others: Sequence[TrialRecord]) -> TrialRecord | None:
        others = [other for other in others if other.point != trial.point]
        if not (others and self.campaign.vqls.warm_start):
            return None
        places = Cube(self.space).encode([record.design for record in (trial, *others)])
        return others[np.argmin(np.linalg.norm(places[1:] - places[0], axis=1))]

    def conclude(self, ledger: Ledger) -> tuple[Best | None, str]:
        observations, failed = self.observe(ledger)
        if not observations:
            return None, "No trial gave a usable cost."
        found = self.search.recommend(observations, failed=failed)
        check, errors = self.check(found.design), (found.systematic, found.feasibility)
        best = Best(found.design, found.cost, found.sem, "model", check, *errors)
        reason = stop_reason(self.campaign.search, self.space, observations)
        ending = f"The search ended because {reason}." if reason else ""
        return best, f"{ending} {self._doubt(found.feasibility)}".strip()

    def _doubt(self, chance: float | None) -> str:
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
        return (
            f"No design keeps {limits} with the {100 * wanted:g}% of search.confidence. The one "
            f"shown is the likeliest, at {chance:.1%}. More shots or trials may settle it."
        )
