"""Campaigns with several objectives."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from rich.console import Console

import bvqpco_hw as api
from bvqpco_hw.cli.summaries import summarise_status
from tests.support.springs import run_until_killed, springs, tip

# For a total stiffness s, the least sag is 4 / s, at k1 = k2.
OBJECTIVES = {"<sag>": "tip", "steel": "k1 + k2"}
CAMPAIGN = springs(objective=None, objectives=OBJECTIVES, initial=12, iterations=3, pending=2)
CAMPAIGN |= {"device": "lightning-shots"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return api.run(CAMPAIGN, out=tmp_path_factory.mktemp("front") / "run")


def test_the_front_is_the_true_one_with_its_errors(run):
    steel = np.array([point.objectives["steel"] for point in run.front])
    sag = np.array([tip(point.design) for point in run.front])
    assert np.median(sag * steel / 4) < 1.01
    assert (steel.min() < 3, steel.max() > 11) == (True, True)
    assert [point.classical["<sag>"] for point in run.front] == pytest.approx(sag)
    scores = [(p.objectives["<sag>"] - tip(p.design)) / p.sems["<sag>"] for p in run.front]
    assert 0.1 < np.sqrt(np.mean(np.square(scores))) < 3
    for trial in run.trials:
        assert trial.objectives["<sag>"] == trial.cost
        assert trial.objective_sems == pytest.approx({"<sag>": trial.sem, "steel": 0})


def test_a_killed_run_shows_its_trials_front_and_resumes_to_the_same_result(run, tmp_path):
    killed = run_until_killed(CAMPAIGN, tmp_path, done=12)
    measured = [tuple(t.objectives.values()) for t in killed.trials if t.state == "done"]
    best = [p for p in measured if not any(q[0] < p[0] and q[1] < p[1] for q in measured)]
    assert [tuple(point.objectives.values()) for point in killed.front] == sorted(best)
    resumed = api.resume(tmp_path)
    assert (resumed.trials, resumed.front, resumed.best) == (run.trials, run.front, run.best)


def test_the_terminal_exports_notebooks_and_figures_show_the_front(run):
    console = Console(record=True, width=120)
    console.print(*summarise_status(run))
    assert f"Front: {len(run.front)} design(s)" in console.export_text()
    assert "&lt;sag&gt;=" in run._repr_html_()
    table = api.dataframe(run.folder, what="front")
    assert list(table["<sag>_sem"]) == [point.sems["<sag>"] for point in run.front]
    assert list(table["steel"]) == pytest.approx(list(table["k1"] + table["k2"]))
    assert list(api.dataframe(run.folder)["objective.<sag>"]) == [t.cost for t in run.trials]
    released = "mitigation systematic residual bound feasibility copies refinements"
    assert released in " ".join(api.dataframe(run.folder).columns)
    ax = api.plot_front(run.folder, Figure().add_subplot())
    [(sag, steel)] = [line.get_data() for line in ax.lines if line.get_label() == "classical front"]
    assert np.median(sag * steel) == pytest.approx(4, rel=0.005)


def test_ax_gets_the_objectives(run):
    client = api.to_ax(run.folder)
    assert list(client.summarize()["objective_1"]) == pytest.approx([t.cost for t in run.trials])
    designs = [point.design for point in run.front]
    assert len(client.get_pareto_frontier(use_model_predictions=False)) > 3
    assert client.predict(designs[40:41])[0]["steel"][0] == pytest.approx(
        sum(designs[40].values()), rel=0.05
    )


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"objectives": {"a": "tip"}}, "give two to four"),
        ({"objectives": dict.fromkeys("abcde", "tip")}, "give two to four"),
        ({"objectives": {"a": "tipp", "b": "k1"}}, "objectives.a: .* Did you mean 'tip'"),
        ({"objectives": {"a": "k2", "b": "k1"}}, "nothing to measure"),
        ({"objectives": {"a": "tip", "b": "log(-k1)"}}, "objectives.b: .* undefined"),
        ({"objectives": OBJECTIVES, "acquisition": "ei"}, "Remove 'acquisition'"),
        ({"initial": 0}, "at least 1, unless start_from"),
    ],
)
def test_bad_settings_are_refused(search, message):
    with pytest.raises(api.InputError, match=message):
        api.load_campaign(springs(**search))
