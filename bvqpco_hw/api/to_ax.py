"""Hand a run to Ax, for its own analyses."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.space import read_space
from bvqpco_hw.problems.kinds.load import build_problem
from bvqpco_hw.runner.tasks.optimize import merge_repeats

if TYPE_CHECKING:
    from bvqpco_hw.search.ax_client import Client


def to_ax(folder: str | Path) -> "Client":
    """Give an `ax.api.client.Client` that holds a run's trials, with their standard errors.

    Trials keep their indices. The metrics are "cost", each output, and each limit's excess as
    "limit_1" and so on. With two results or more, Ax's model is already fitted.
    """
    with open_run(folder) as run:
        campaign, trials = run.campaign, run.status.trials
        if campaign.problem is None or run.status.command not in ("run", "evaluate"):
            raise InputError(
                f"{folder} is from '{run.status.command}', which has no designs. "
                "Give the folder of a campaign or of an evaluation."
            )
        results = {trial.index: run.result(trial.index) for trial in trials if trial.resolved}
    from bvqpco_hw.search.ax_client import AxExperiment
    from bvqpco_hw.search.isolation import isolated

    space, names = read_space(campaign.problem["design"]), name_outputs(campaign.problem)
    # The errors are handed over even if the campaign's own model ignored them.
    settings = campaign.search.model_copy(update={"noise": "measured"})
    with isolated():
        experiment = AxExperiment(
            space,
            settings,
            Limits(space, names),
            seed=campaign.seed,
            name=campaign.name,
            tracked=names,
        )
        for trial in trials:
            if result := results.get(trial.index):
                experiment.add_result(merge_repeats(trial.design, [result], warm=False))
            elif trial.state == "running":
                experiment.add(trial.design)
            else:
                experiment.add_failure(trial.design)
        experiment.fit()
    return experiment.client


def name_outputs(source: dict[str, Any]) -> tuple[str, ...]:
    """Name a stored problem's outputs, without building it if they were stored too."""
    return tuple(source.get("outputs") or build_problem(source)[0].output_names)
