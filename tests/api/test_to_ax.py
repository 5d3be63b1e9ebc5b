import pytest
from ax.api.client import Client

import bvqpco_hw as api
from tests.support.reported_runs import AWKWARD, run_design

SHORT = {"search.initial": 6, "search.iterations": 0}


def stored_data(client, tmp_path):
    """The data as another Ax user gets it: from the client's own JSON file."""
    client.save_to_json_file(str(tmp_path / "client.json"))
    data = Client.load_from_json_file(str(tmp_path / "client.json"))._experiment.lookup_data()
    return data.df.set_index(["metric_name", "trial_index"]).sort_index()


def test_the_client_holds_the_trials_and_predicts_from_them(tmp_path):
    limits = {"design.constraints": ["back_face_sum <= 210", "l + 10 * alpha <= 6.5"]}
    run = api.run("heat", device="lightning-shots", overrides=SHORT | limits, out=tmp_path / "run")
    client = api.to_ax(run.folder)
    table, data = client.summarize(), stored_data(client, tmp_path)
    assert table[["l", "alpha"]].to_dict("records") == [trial.design for trial in run.trials]
    assert list(data.loc["cost", "mean"]) == pytest.approx([trial.cost for trial in run.trials])
    assert list(data.loc["cost", "sem"]) == pytest.approx([trial.sem for trial in run.trials])
    output, limit = data.loc["back_face_sum"], data.loc["limit_1"]
    assert list(limit["mean"]) == pytest.approx(list(output["mean"] - 210))
    # The cost holds the output times 10 / (3 * 50).
    assert list(limit["sem"] / 15) == pytest.approx([trial.sem for trial in run.trials])
    [predicted] = client.predict([run.trials[0].design])
    assert predicted["cost"][0] == pytest.approx(run.trials[0].cost, abs=3 * run.trials[0].sem)
    with pytest.raises(ValueError, match="violated"):
        client.predict([{"l": 4.0, "alpha": 0.3}])


def test_failed_trials_and_awkward_names_are_handed_over(tmp_path):
    folder = run_design(tmp_path / "run", AWKWARD, trials=8)
    states = [trial.state for trial in api.status(folder).trials]
    assert "failed" in states
    expected = ["COMPLETED" if state == "done" else "ABANDONED" for state in states]
    assert list(api.to_ax(folder).summarize()["trial_status"]) == expected


def test_a_solve_is_refused(tmp_path):
    api.solve([[2, 1], [0, 1]], [1, -1], out=tmp_path)
    with pytest.raises(api.InputError, match="has no designs"):
        api.to_ax(tmp_path)
