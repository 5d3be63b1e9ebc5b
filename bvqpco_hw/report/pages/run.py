"""What a run's report says: its result, and the figures of the search and of VQLS."""

from collections import Counter
from functools import partial

import numpy as np

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.ledger import phrases
from bvqpco_hw.ledger.status import Status
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.report.figures import landscape, trial_plots
from bvqpco_hw.report.pages.front import describe_earlier, describe_front
from bvqpco_hw.report.pages.limits import describe_limits
from bvqpco_hw.report.pages.page import Page, Section, Table
from bvqpco_hw.report.pages.reproduce import describe_reproduction
from bvqpco_hw.report.pages.solver import describe_solver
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


def describe_run(run: StoredRun) -> Page:
    """Lay out the report of a campaign, an evaluation, a solve or a calibration."""
    results, status = Results.read(run), run.status
    sections = []
    if status.command == "run":
        sections += [describe_front(results), _landscape(results), describe_earlier(results)]
    if status.command in ("run", "evaluate"):
        sections += [describe_limits(results), _trials(results), _errors(results)]
    if status.command != "calibrate":
        sections.append(describe_solver(results))
    sections += [
        describe_spending(run, results),
        describe_circuits(run, results),
        describe_calibration(run),
        Section("Input files", text=run.inputs),
        describe_reproduction(run),
    ]
    tally = Counter(warning for trial in status.trials for warning in trial.warnings)
    warnings = [f"{n} trial(s): {text}" for text, n in tally.most_common(_MOST_WARNINGS)]
    kind = f"{_KINDS[status.command]} report"
    return Page(kind, run.campaign.name, _facts(status), status.warnings + warnings, sections)


def _facts(status: Status) -> list[tuple[str, str]]:
    facts = []
    if best := status.best:
        finished = status.state == "finished"
        title = phrases.name_best(best, finished=finished, beside_front=bool(status.front))
        source = "the model of all trials" if best.source == "model" else "one trial"
        check = phrases.format_number(best.classical_cost) or "none"
        cost = f"{phrases.format_estimate(best.cost, best.sem)} (one standard error, from {source})"
        facts += [(title, phrases.format_design(best.design)), ("Its cost", cost)]
        if best.systematic is not None:
            total = phrases.format_number(float(np.hypot(best.sem, best.systematic)), 2)
            bias = phrases.format_number(best.systematic, 2)
            facts.append(("Systematic error", f"{bias}, which trials share; {total} in total"))
        if best.feasibility is not None:
            facts.append(("Chance of keeping the limits", phrases.format_chance(best.feasibility)))
        facts.append(("Classical check", check))
    if status.front:
        facts.insert(0, ("Front", f"{len(status.front)} design(s), listed below"))
    if status.earlier:
        facts.append(("Earlier trials", phrases.format_earlier(status.earlier)))
    ended = sum(trial.state != "running" for trial in status.trials)
    state = f"{status.state}, {ended} of {status.planned_trials} trials. {status.message}"
    facts += [
        ("Origin", phrases.format_origin(status)),
        ("Made by", phrases.format_version(status.version)),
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
    others = [variable.name for variable in model.space.free if variable.name not in shown]
    held = {name: model.best.design[name] for name in others}
    caption = "The mean of the search's Gaussian process, refitted to the trials."
    if model.settings.engine == "ax":
        caption = "The mean of Ax's Gaussian process, refitted to the trials."
    elif not model.checked:
        caption = "The mean of a Gaussian process fitted to the trials' whole costs."
    if not model.checked:
        section.say("The problem's code is not at hand, so no classical check is drawn.")
    elif not model.checks_lines:
        section.say("The grid is too large for the classical check to be drawn.")
    if model.space.limits:
        caption += " The red boundary is where the model expects an output to reach its limit."
    if held:
        caption += f" It is cut at {phrases.format_design(held)}; all trials are projected on it."
    for dependent in model.space.dependents:
        caption += f" {dependent.variable.name} follows from {dependent.text}."
    if np.isnan(cut.cost).any():
        caption += " It is blank where the objective fails."
    if len(shown) == 1:
        caption += " Its band and the bars are 1.96 standard errors each way."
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
            "Through the best design, with 1.96 of the model's standard errors each way.",
            partial(landscape.draw_line, results, cut=line),
        )
    return section


def _trials(results: Results) -> Section:
    section, trials = Section("Trials"), results.status.trials
    if results.status.command == "run":
        section.draw(
            "best-cost",
            "Best cost by trial",
            "The lowest measured cost so far"
            + " of a trial that keeps the limits" * bool(results.space.limits)
            + ", and 1.96 of its errors each way. The lowest of many noisy costs "
            "tends to lie below its true value; the recommendation pools all trials instead.",
            partial(trial_plots.draw_best_cost, results),
        )
    bars = phrases.explain_bars(results.status, trials)
    section.draw("trials", "Measured costs", bars, partial(trial_plots.draw_trials, results))
    number, estimate = phrases.format_number, phrases.format_estimate
    names = trials[0].design if trials else ()
    columns = [
        ("trial", [str(t.index) for t in trials]),
        *((name, [number(t.design[name], 5) for t in trials]) for name in names),
        ("cost ± sem", [estimate(t.cost, t.sem) for t in trials]),
        *phrases.tabulate_objectives(trials),
        ("systematic", [number(t.systematic, 2) for t in trials]),
        ("readout sem", [number(t.readout_sem, 2) for t in trials]),
        ("training sem", [number(t.training_sem, 2) for t in trials]),
        ("residual", [number(t.residual, 2) for t in trials]),
        ("bound", [number(t.bound, 2) for t in trials]),
        ("keeps limits", [phrases.format_chance(t.feasibility) for t in trials]),
        ("raw cost ± sem", [estimate(t.raw_cost, t.raw_sem) for t in trials]),
        ("baseline", [number(t.baseline_cost) for t in trials]),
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
        f"Each cost less the classical one. {phrases.explain_bars(results.status, trials)}"
        + " Nothing was mitigated." * (not mitigated),
        partial(trial_plots.draw_errors, results),
    )
    if any(trial.baseline_cost is not None for trial in trials):
        section.draw(
            "baseline",
            "Against the host's baseline",
            "The baseline is what the host had without that trial's circuits: its start, or the "
            "solution inherited from other designs, after one step of steepest descent. A result "
            "that is no nearer owes nothing to them."
            + " One that is nearer also owes that to the host's own solve."
            * (results.status.tomography or results.status.trained_on == "simulator"),
            partial(trial_plots.draw_baseline, results),
        )
    caption = (
        "The two parts of the standard error add in quadrature. "
        "The actual error is measured against the classical check."
    )
    if any(trial.systematic is not None for trial in trials):
        caption += " The systematic error is the device's bias, from circuits with known answers."
    elif results.status.noisy:
        caption += " It includes the device's bias, which the standard error does not cover."
    draw = partial(trial_plots.draw_error_sources, results)
    section.draw("error-sources", "Sources of error", caption, draw)
    return section
