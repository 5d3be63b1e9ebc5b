"""The section of a run's report on VQLS: training, refinement and the solution."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.ledger import phrases
from bvqpco_hw.ledger.records import TrialRecord
from bvqpco_hw.report.figures import field, solver_plots
from bvqpco_hw.report.pages.page import Section, Table
from bvqpco_hw.report.results import Results


def describe_solver(results: Results) -> Section:
    """Show the best trial's training and solution."""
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
        f"The cost at each step of training, {source}."
        + " The corrections of refinement follow one another." * bool(found.residuals),
        partial(solver_plots.draw_convergence, results, trial=trial),
    )
    if results.status.refinements:
        _describe_refinement(results, section)
    _describe_solution(results, section, trial)
    verdict, applied = "converged" if found.converged else "did not converge", found.applied
    rows = [
        ("Design", phrases.format_design(trial.design)),
        ("Ansatz", _name_ansatz(found.ansatz)),
        ("Training", f"{verdict}; {len(found.history)} step(s), ended by: {found.stop_reason}"),
        ("Final global cost", phrases.format_number(found.vqls_cost, 2)),
        ("Its standard error", phrases.format_number(found.vqls_cost_sem or None, 2)),
        (
            "Refinement",
            f"{sum(applied)} of {len(applied)} correction(s) applied" if applied else "",
        ),
        ("Relative residual", phrases.format_number(found.residual, 2)),
        *_list_errors(results, trial.index),
    ]
    best = " (the best)" * (len(results.found) > 1)
    section.tables.append(Table(f"Trial {trial.index}{best}", [row for row in rows if row[1]]))
    return section


def _describe_solution(results: Results, section: Section, trial: TrialRecord) -> None:
    try:
        plane = field.cut_plane(results, trial)
    except BvqpcoError as reason:
        section.say(str(reason))
        return
    found = "a noiseless simulation of the trained angles, not a measurement"
    if results.found[trial.index].solution is not None:
        found = "the measured solution, after refinement"
    check = "Lines are a classical solve, made afterwards as a check."
    draw = partial(solver_plots.draw_solution, results, trial=trial)
    if plane:
        draw = partial(solver_plots.draw_profiles, plane)
        if plane.classical is None:
            check = "The grid is too large for a classical check."
    if plane and len(plane.axes) > 1:
        section.draw(
            "field",
            f"The field of trial {trial.index}",
            f"The plane at {plane.place}. " * bool(plane.held) + f"Colours are {found}. {check}",
            partial(field.draw_field, plane),
        )
    crosses = " Crosses are what the host had without any circuit."
    caption = f"Circles are {found}. {check}" + crosses * (results.status.command == "solve")
    section.draw("solution", f"The solution of trial {trial.index}", caption, draw)


def _describe_refinement(results: Results, section: Section) -> None:
    section.say(
        "Iterative refinement was used. The device prepares each correction, and the host "
        "reconstructs it by tomography, scales it, adds it to the solution and finds the residual."
    )
    section.draw(
        "residuals",
        "Residual by correction",
        "Steepest descent starts from the same vector and takes one step for each correction. It "
        "is a weak comparison: the host's own work in training is enough to solve the system.",
        partial(solver_plots.draw_residuals, results, trial=results.most_refined()),
    )


def _list_errors(results: Results, index: int) -> list[tuple[str, str]]:
    """Give the bias and the bound: of the cost, or for a solve the largest of any unknown."""
    found, of = results.found[index], "the cost"
    bias, bound = found.systematic, found.bound
    if results.status.command == "solve":
        variances = [row[place] for place, row in enumerate(found.output_systematic or ())]
        bias = max(variances) ** 0.5 if variances else None
        bound, of = max(found.output_bounds or (), default=None), "any unknown"
    return [
        (f"Systematic error of {of}", phrases.format_number(bias, 2)),
        (f"Bound on the error of {of}", phrases.format_number(bound, 2)),
    ]


def _name_ansatz(ansatz: Mapping[str, Any]) -> str:
    if traced := ansatz.get("traced"):
        return f"{traced['source']}, {ansatz['qubits']} qubit(s), {traced['angles']} angle(s)"
    layers = f", {ansatz['layers']} layer(s)" * bool(ansatz["layers"])
    return (
        f"{ansatz['kind']}, {ansatz['qubits']} qubit(s){layers}, {len(ansatz['angles'])} angle(s)"
    )
