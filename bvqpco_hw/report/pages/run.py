"""What a run's report says: its result, and the figures of the search and of VQLS."""

from collections import Counter
from functools import partial

import numpy as np

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.ledger import phrases
from bvqpco_hw.ledger.status import Status
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.report.figures import landscape, solver_plots, trial_plots
from bvqpco_hw.report.pages.page import Page, Section, Table
from bvqpco_hw.report.pages.reproduce import describe_reproduction
from bvqpco_hw.report.pages.usage import describe_calibration, describe_circuits, describe_spending
from bvqpco_hw.report.results import Results

_KINDS = {
    "run": "Campaign",
    "evaluate": "Evaluation",
    "solve": "Linear solve",
    "calibrate": "Calibration",
}
_MOST_LINES = 8
_MOST_WARNINGS = 5
_MOST_OPEN_ROWS = 60
_BARS = "Bars are 95% intervals, 1.96 standard errors each way."


def describe_run(run: StoredRun) -> Page:
    """Lay out the report of a campaign, an evaluation, a solve or a calibration."""
    results, status = Results.read(run), run.status
    sections = []
    if status.command == "run":
        sections.append(_landscape(results))
    if status.command in ("run", "evaluate"):
        sections += [_trials(results), _errors(results)]
    if status.command != "calibrate":
        sections.append(_solver(results))
    sections += [
        describe_spending(run, results),
        describe_circuits(run, results),
        describe_calibration(run),
        describe_reproduction(run),
    ]
    tally = Counter(warning for trial in status.trials for warning in trial.warnings)
    warnings = [f"{n} trial(s): {text}" for text, n in tally.most_common(_MOST_WARNINGS)]
    kind = f"{_KINDS[status.command]} report"
    return Page(kind, run.campaign.name, _facts(status), status.warnings + warnings, sections)


def _facts(status: Status) -> list[tuple[str, str]]:
    facts = []
    if best := status.best:
        title = "Recommended design" if status.state == "finished" else "Best design so far"
        source = "the model of all trials" if best.source == "model" else "one trial"
        check = phrases.format_number(best.classical_cost) or "failed"
        cost = f"{phrases.format_estimate(best.cost, best.sem)} (one standard error, from {source})"
        facts += [(title, phrases.format_design(best.design)), ("Its cost", cost)]
        facts.append(("Classical check", check))
    ended = sum(trial.state != "running" for trial in status.trials)
    state = f"{status.state}, {ended} of {status.planned_trials} trials. {status.message}"
    facts += [
        ("Origin", phrases.format_origin(status)),
        ("Used", phrases.format_usage(status.usage, paid=status.paid)),
    ]
    if status.pending.jobs:
        facts.append(("In flight, at most", phrases.format_usage(status.pending, paid=status.paid)))
    return [*facts, ("State", f"{state} {status.advice}".strip())]


def _landscape(results: Results) -> Section:
    section = Section("Cost landscape")
    try:
        model = results.model
        cut = model.cut(model.leading_names())
    except BvqpcoError as reason:
        section.say(str(reason))
        return section
    shown = [variable.name for variable in cut.variables]
    held = {name: value for name, value in model.best.design.items() if name not in shown}
    caption = "The mean of the search's Gaussian process, refitted to the trials."
    if held:
        caption += f" It is cut at {phrases.format_design(held)}; all trials are projected on it."
    if np.isnan(cut.cost).any():
        caption += " It is blank where the objective fails."
    if len(shown) == 1:
        caption += " Its band and the bars are 95% intervals."
    draw = partial(
        landscape.draw_plane if len(shown) > 1 else landscape.draw_line, results, cut=cut
    )
    section.draw("landscape", "Design cost", caption, draw)
    caption = "The same model's standard deviation."
    section.draw("landscape-sem", "Its standard error", caption, partial(draw, sem=True))
    if len(shown) == 1:
        return section
    if len(model.lines) > _MOST_LINES:
        section.say(f"Cuts are shown along the {_MOST_LINES} variables that move the cost most.")
    order = model.space.variables.index
    for line in sorted(model.lines[:_MOST_LINES], key=lambda line: order(line.variables[0])):
        section.draw(
            f"cut-{order(line.variables[0]) + 1}",
            f"Along {line.variables[0].name}",
            "Through the best design, with the model's 95% interval.",
            partial(landscape.draw_line, results, cut=line),
        )
    return section


def _trials(results: Results) -> Section:
    section, trials = Section("Trials"), results.status.trials
    if results.status.command == "run":
        section.draw(
            "best-cost",
            "Best cost by trial",
            "The lowest measured cost so far, with its 95% band. The lowest of many noisy costs "
            "tends to lie below its true value; the recommendation pools all trials instead.",
            partial(trial_plots.draw_best_cost, results),
        )
    section.draw("trials", "Measured costs", _BARS, partial(trial_plots.draw_trials, results))
    number, estimate = phrases.format_number, phrases.format_estimate
    names = trials[0].design if trials else ()
    columns = [
        ("trial", [str(t.index) for t in trials]),
        *((name, [number(t.design[name], 5) for t in trials]) for name in names),
        ("cost ± sem", [estimate(t.cost, t.sem) for t in trials]),
        ("readout sem", [number(t.readout_sem, 2) for t in trials]),
        ("training sem", [number(t.training_sem, 2) for t in trials]),
        ("raw cost ± sem", [estimate(t.raw_cost, t.raw_sem) for t in trials]),
        ("classical", [number(t.classical_cost) for t in trials]),
        ("shots", [f"{t.shots:,}" if t.shots else "" for t in trials]),
        ("note", [phrases.format_flags(t) for t in trials]),
    ]
    notes = [(f"Trial {t.index}", warning) for t in trials for warning in t.warnings]
    section.tables = [
        Table.of("Every trial", columns, folded=len(trials) > _MOST_OPEN_ROWS),
        Table("Warnings by trial", notes, folded=True),
    ]
    return section


def _errors(results: Results) -> Section:
    section, trials = Section("Where the error went"), results.status.trials
    if not any(trial.resolved and trial.classical_cost is not None for trial in trials):
        return section
    mitigated = any(trial.raw_cost is not None for trial in trials)
    section.draw(
        "errors",
        "Raw against mitigated" if mitigated else "Error by trial",
        f"Each cost less the classical one. {_BARS}" + " Nothing was mitigated." * (not mitigated),
        partial(trial_plots.draw_errors, results),
    )
    caption = (
        "The two parts of the standard error add in quadrature. "
        "The actual error is measured against the classical check."
    )
    if results.status.noisy:
        caption += " It includes the device's bias, which the standard error does not cover."
    draw = partial(trial_plots.draw_error_sources, results)
    section.draw("error-sources", "Sources of error", caption, draw)
    return section


def _solver(results: Results) -> Section:
    section = Section("VQLS")
    if not results.found:
        section.say("No trial has a result, so there is no training or solution to show.")
        return section
    trial = results.trial()
    found, source = results.found[trial.index], "computed exactly on a simulator"
    if results.status.trained_on == "device":
        source = "estimated from that step's circuits alone; shot noise can take it below zero"
    section.draw(
        "convergence",
        "VQLS convergence",
        f"The cost at each step of training, {source}.",
        partial(solver_plots.draw_convergence, results, trial=trial),
    )
    section.draw(
        "solution",
        f"The solution of trial {trial.index}",
        "Circles are a noiseless simulation of the trained angles, not a measurement. "
        "Lines are a classical solve, made afterwards as a check.",
        partial(solver_plots.draw_solution, results, trial=trial),
    )
    ansatz, verdict = found.ansatz, "converged" if found.converged else "did not converge"
    rows = [
        ("Design", phrases.format_design(trial.design)),
        ("Ansatz", f"{ansatz['kind']}, {ansatz['qubits']} qubit(s), {ansatz['layers']} layer(s)"),
        ("Training", f"{verdict}; {len(found.history)} step(s), ended by: {found.stop_reason}"),
        ("Final global cost", phrases.format_number(found.vqls_cost, 2)),
        ("Its standard error", phrases.format_number(found.vqls_cost_sem or None, 2)),
    ]
    best = " (the best)" * (len(results.found) > 1)
    section.tables.append(Table(f"Trial {trial.index}{best}", [row for row in rows if row[1]]))
    return section
