"""Hand a run to Ax, for its own analyses."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.problems.design.space import read_space
from bvqpco_hw.problems.kinds.comparison import name_outputs
from bvqpco_hw.problems.kinds.load import build_problem
from bvqpco_hw.runner.tasks.evidence import merge_repeats, observe_earlier
from bvqpco_hw.search.goal import Goal

if TYPE_CHECKING:
    from bvqpco_hw.search.ax.client import Client


def to_ax(folder: str | Path) -> "Client":
    """Give an `ax.api.client.Client` that holds a run's trials, with their standard errors.

    Trials keep their indices. After them come those that this device measured in the runs of
    `search.start_from`. The metrics are "cost", each output, each of several objectives, and each
    limit's excess as "limit_1" and so on. With two results or more, Ax's model is already fitted.

    Args:
        folder: The folder of a campaign's run.
    """
    with open_run(folder) as run:
        campaign, trials, earlier = run.campaign, run.status.trials, run.status.earlier
        if campaign.problem is None or run.status.command not in ("run", "evaluate"):
            raise InputError(
                f"{folder} is from '{run.status.command}', which has no designs. "
                "Give the folder of a campaign or of an evaluation."
            )
        results = {trial.index: run.result(trial.index) for trial in trials if trial.resolved}
    from bvqpco_hw.search.ax.client import AxExperiment
    from bvqpco_hw.search.isolation import isolated

    space, names = read_space(campaign.problem["design"]), name_outputs(campaign.problem)
    # The errors are handed over even if the campaign's own model ignored them.
    settings = campaign.search.model_copy(update={"noise": "measured"})
    cost = None
    if settings.objectives or space.limits:
        with suppress(InputError):  # It only correlates the cost's error with the outputs'.
            cost = build_problem(campaign.problem)[0].cost
    goal = Goal(space, settings, cost, campaign.seed, names)
    with isolated():
        experiment = AxExperiment(goal, seed=campaign.seed, name=campaign.name, tracked=names)
        for trial in trials:
            if result := results.get(trial.index):
                experiment.add_result(merge_repeats(trial.design, [result], warm=False))
            elif trial.state == "running":
                experiment.add(trial.design)
            else:
                experiment.add_failure(trial.design)
        for reused in earlier:
            if not reused.guide:
                experiment.add_result(observe_earlier(reused))
        experiment.fit()
    return experiment.client
