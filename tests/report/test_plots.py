import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import bvqpco_hw as api
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.problems.kinds.load import build_problem
from tests.support.reported_runs import MATH, bars, line, run_design


@pytest.fixture
def ax():
    """The caller's axes. Drawing must leave everything around them as it was."""
    settings, windows, figure = dict(matplotlib.rcParams), pyplot.get_fignums(), Figure()
    mine, other = figure.subplots(1, 2)
    yield mine
    assert figure.axes == [mine, other]
    assert not other.has_data()
    assert dict(matplotlib.rcParams) == settings
    assert pyplot.get_fignums() == windows


def test_the_landscape_puts_each_variable_on_its_own_axis(mitigated, ax):
    assert api.plot_landscape(mitigated, ax, variables=["alpha", "l"]) is ax
    status = api.status(mitigated)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("alpha", "l")
    assert line(ax, "Sobol").tolist() == [[t.design["alpha"], t.design["l"]] for t in status.trials]
    lowest, *_, highest = ax.collections[0].get_paths()
    [best] = line(ax, "recommended")
    assert lowest.contains_point(best - 0.01 * (best - [0.25, 3]))
    assert not highest.contains_point(best)


def test_one_variable_gives_a_curve_on_its_own_scale(tmp_path, ax):
    design = {"k": {"low": 0.1, "high": 10.0, "log": True}}
    api.plot_landscape(run_design(tmp_path / "run", design, device="lightning"), ax)
    k, modelled = line(ax, "model").T
    true = 5 / (3 + np.sin(np.tanh(k))) + np.tanh(k) ** 2 / 9 - 5
    assert ax.get_xscale() == "log"
    assert line(ax, "classical check")[:, 1] == pytest.approx(true)
    assert modelled == pytest.approx(true, abs=0.02)


def test_the_standard_error_at_the_best_design_is_the_recommendations(awkward, ax):
    api.plot_landscape(awkward, ax, variables="cost", sem=True)
    best = api.status(awkward).best
    assert dict(ax.lines[0].get_xydata())[best.design["cost"]] == pytest.approx(best.sem, rel=1e-3)


def test_trials_have_95_percent_bars_and_failures_are_marked(awkward, ax):
    api.plot_trials(awkward, ax)
    trials = api.status(awkward).trials
    centres, halves = bars(ax, "measured")
    assert centres == pytest.approx([t.cost for t in trials if t.state == "done"])
    assert halves == pytest.approx([1.96 * t.sem for t in trials if t.state == "done"])
    failed = [t.index for t in trials if t.state == "failed"]
    assert line(ax, "no usable cost")[:, 0].tolist() == failed


def test_errors_are_shown_raw_and_mitigated(mitigated, ax):
    api.plot_trials(mitigated, ax, errors=True)
    trials = api.status(mitigated).trials
    assert bars(ax, "raw")[0] == pytest.approx([t.raw_cost - t.classical_cost for t in trials])
    assert bars(ax, "mitigated")[0] == pytest.approx([t.cost - t.classical_cost for t in trials])


def test_the_best_cost_is_the_running_minimum(mitigated, ax):
    api.plot_best_cost(mitigated, ax)
    costs = [trial.cost for trial in api.status(mitigated).trials]
    assert line(ax, "best measured")[:-1, 1] == pytest.approx(np.minimum.accumulate(costs))


def test_convergence_shows_the_stored_history(mitigated, ax):
    api.plot_convergence(mitigated, ax, trial=3)
    with open_run(mitigated) as run:
        assert line(ax, "trial 3")[:, 1] == pytest.approx(run.result(3).history)


@pytest.mark.parametrize(
    ("overrides", "agrees"),
    [({}, True), ({"vqls.form": "paper"}, True), ({"vqls.layers": 1}, False)],
)
def test_the_solution_comes_from_the_trained_angles(tmp_path, ax, overrides, agrees):
    design = {"l": 2.5, "alpha": 0.25}
    campaign = api.load_campaign("heat-small", overrides={"problem.steps": 3, **overrides})
    [trial] = api.evaluate(campaign, design, out=tmp_path).evaluations
    api.plot_solution(tmp_path, ax)
    system = build_problem(campaign.problem)[0].system(design)
    true = np.linalg.solve(system.matrix.toarray(), system.rhs)[system.unknowns]
    classical, simulated = (np.hstack([c.get_ydata() for c in ax.lines[i::2]]) for i in (2, 3))
    assert classical == pytest.approx(true)
    assert np.allclose(simulated, true) == agrees == trial.converged


def test_a_solve_is_drawn_in_the_users_units(tmp_path, ax):
    matrix, rhs = [[2e6, 1], [1e6, -3]], [3, 5]
    api.solve(matrix, rhs, out=tmp_path)
    api.plot_solution(tmp_path, ax)
    for drawn in ax.lines[2:4]:
        assert drawn.get_ydata() == pytest.approx(np.linalg.solve(matrix, rhs))


def test_a_complex_solve_says_which_parts_are_drawn(tmp_path, ax):
    matrix, rhs = [[4, 1j], [-1j, 3]], [1, 2]
    api.solve(matrix, rhs, out=tmp_path)
    api.plot_solution(tmp_path, ax)
    truth = np.linalg.solve(matrix, rhs)
    assert ax.get_xlabel() == "real parts, then imaginary"
    assert ax.lines[3].get_ydata() == pytest.approx([*truth.real, *truth.imag])


def test_a_study_has_a_band_for_each_curve(study, ax):
    api.plot_study(study, ax, axis="readout.shots", sweep="=error")
    groups = api.study_status(study).groups
    for form, band in zip(("shifted", "paper"), ax.collections, strict=True):
        own = [group.rms_error for group in groups if group.axes.get("vqls.form") == form]
        assert line(ax, f"vqls.form = {form}")[:, 1] == pytest.approx([e.value for e in own])
        assert set(band.get_paths()[0].vertices[:, 1]) == {x for e in own for x in (e.low, e.high)}


def test_a_study_can_be_cut_at_one_setting(study, ax):
    api.plot_study(study, ax, axis="vqls.form", metric="bias", where={"readout.shots": 10000})
    groups = [g for g in api.study_status(study).groups[2:] if g.axes["readout.shots"] == 10000]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["shifted", "paper"]
    assert ax.lines[0].get_ydata() == pytest.approx([group.bias.value for group in groups])


def test_regret_is_drawn_in_order_beside_its_baseline(study, ax):
    api.plot_study(study, ax, axis="readout.shots", metric="regret")
    many, few = api.study_status(study).groups[:2]
    assert line(ax, "measuring nothing")[0, 1] == few.baseline_regret
    assert ax.lines[1].get_xydata().tolist() == [[1e3, few.regret.value], [1e5, many.regret.value]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axis": "readout.shot"}, "Did you mean 'readout.shots'"),
        ({"axis": "vqls.form", "metric": "rms"}, "not a metric"),
        ({"axis": "vqls.form", "metric": "regret"}, "nothing to draw"),
        ({"axis": "vqls.form", "sweep": "other"}, "no sweep 'other'"),
        ({"axis": "vqls.form", "where": {"readout.shots": 5}}, "no readout.shots = 5"),
    ],
)
def test_a_study_plot_names_what_is_wrong(study, ax, options, message):
    with pytest.raises(api.InputError, match=message):
        api.plot_study(study, ax, **options)


def test_a_run_plot_names_what_is_wrong(awkward, ax):
    with pytest.raises(api.InputError, match="not a design variable"):
        api.plot_landscape(awkward, ax, variables=["y"])
    with pytest.raises(api.InputError, match="one variable or two"):
        api.plot_landscape(awkward, ax, variables=[MATH, "x", "cost"])
    with pytest.raises(api.InputError, match="Trial 99 has no result"):
        api.plot_solution(awkward, ax, trial=99)
