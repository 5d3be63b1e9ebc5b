"""Numbers, designs and origins in words, alike in the terminal and in reports."""

import math
import re
from collections.abc import Sequence
from typing import Any

from bvqpco_hw._version import __version__
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.ledger.records import Best, Design, EarlierTrial, FrontPoint, Provenance, TrialRecord


def format_version(stored: str) -> str:
    """Name the versions, stored with commas, that made a run or a study, and how old they are."""
    made_by = f"bvqpco-hw {' and '.join(stored.split(', ')) or 'of an unknown version'}"
    own = _release(__version__)
    others = [release for release in map(_release, stored.split(", ")) if release != own]
    if not others:
        return made_by
    age = "an earlier" if max(others) < own else "a later"
    extent = "partly by " if __version__ in stored.split(", ") else ""
    return f"{made_by}: {extent}{age} version than this one, {__version__}"


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def format_number(value: Any, digits: int = 7) -> str:
    """Write a number to some significant digits, and nothing for None."""
    if isinstance(value, float):
        return f"{value:.{digits}g}" if math.isfinite(value) else "unknown"
    return "" if value is None else str(value)


def format_estimate(value: float | None, sem: float | None) -> str:
    """Write a value to the precision of its standard error."""
    if value is None or sem is None:
        return ""
    known = value and sem > 0 and math.isfinite(value / sem)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(sem)) + 2 if known else 8
    shown = f"{value:#.{min(max(digits, 2), 8)}g}".removesuffix(".")
    return f"{shown} +/- {format_number(sem, 2)}"


def format_design(design: Design) -> str:
    """Write a design on one line."""
    return ", ".join(f"{name}={format_number(value, 5)}" for name, value in design.items())


def name_best(best: Best, *, finished: bool, beside_front: bool = False) -> str:
    """Say what a run's best design is, without recommending one that probably breaks a limit."""
    if best.keeps_limits is False:
        return "Closest design (probably breaks a limit)"
    if beside_front:
        return "Design of least cost" + " so far" * (not finished)
    return "Recommended design" if finished else "Best design so far"


def format_objective(value: float, sem: float) -> str:
    """Write an objective, without an error bar if it is known from the design alone."""
    return format_estimate(value, sem) if sem else format_number(value, 5)


def tabulate_objectives(trials: Sequence[TrialRecord]) -> list[tuple[str, list[str]]]:
    """Write each objective that the trials measured as a named column."""
    pairs = [(trial.objectives or {}, trial.objective_sems or {}) for trial in trials]
    return [
        (name, [format_objective(own[name], sems[name]) if own else "" for own, sems in pairs])
        for name in dict.fromkeys(name for own, _ in pairs for name in own)
    ]


def tabulate_front(front: Sequence[FrontPoint]) -> list[tuple[str, list[str]]]:
    """Write a front as named columns, of which some may be blank."""
    columns = [("design", [format_design(point.design) for point in front])]
    for name in front[0].objectives if front else ():
        columns.append((name, [format_objective(p.objectives[name], p.sems[name]) for p in front]))
        if any(point.sems[name] for point in front):
            biases = ((point.systematics or {}).get(name) for point in front)
            checks = ((point.classical or {}).get(name) for point in front)
            columns.append(("systematic", [format_number(bias, 2) for bias in biases]))
            columns.append(("classical", list(map(format_number, checks))))
    return [*columns, ("keeps limits", [format_chance(point.feasibility) for point in front])]


def format_earlier(earlier: Sequence[EarlierTrial]) -> str:
    """Count the trials that a run took from earlier ones."""
    total, guides = sum(t.repeats for t in earlier), sum(t.repeats for t in earlier if t.guide)
    runs = ", ".join(dict.fromkeys(trial.run for trial in earlier))
    return f"{total} from {runs}" + f" ({guides} only as guides)" * bool(guides)


def format_chance(chance: float | None) -> str:
    """Write a probability, without rounding it to a certainty."""
    if chance is None:
        return ""
    return "over 99.9%" if chance > 0.999 else "under 0.1%" if chance < 0.001 else f"{chance:.1%}"


def format_origin(result: Provenance) -> str:
    """Say where a result was trained and measured, and what the host did."""
    trained = "exactly on a simulator" if result.trained_on == "simulator" else "on the device"
    kind = ("noisy " * result.noisy + "simulator") if result.simulated else "QPU"
    mitigated = f", with {' and '.join(result.mitigation)} mitigation" * bool(result.mitigation)
    refined = ", with iterative refinement" * bool(result.refinements)
    copies = f" in {result.copies} copies side by side" * (result.copies > 1)
    device = f"{result.measured_on} (a {kind}){copies}"
    return (
        f"Trained {trained}{refined}; measured on {device}{mitigated}. {_host_work(result)}".strip()
    )


def _host_work(result: Provenance) -> str:
    if getattr(result, "command", None) == "calibrate":
        return ""
    if result.trained_on == "simulator":
        how = ", by tomography" * result.tomography
        return (
            f"The host does the solving, on a simulated state that the device only measures{how}."
        )
    if result.tomography:
        return (
            "The host reconstructs the state by tomography, and does classical linear algebra of "
            "the problem's full size for its steps or error bars, so this is a test of the device "
            "and not a quantum solve."
        )
    return "The host sees only expectation values, and reconstructs no state."


def format_usage(usage: Usage, *, paid: bool = True) -> str:
    """List what ran, and its price."""
    samples = f" ({usage.samples:,} samples)" * (usage.samples != usage.shots)
    text = f"{usage.shots:,} shots{samples}, {usage.circuits:,} circuits, {usage.jobs:,} job(s)"
    if usage.qpu_seconds:
        text += f", {usage.qpu_seconds:,.1f} QPU seconds"
    if usage.usd:
        text += f", ${usage.usd:,.2f}" + " on the real QPU" * (not paid)
    return text


def format_price(usage: Usage) -> str:
    """Write a price in dollars, with its QPU seconds if it has any."""
    return f"${usage.usd:,.2f}" + f" ({usage.qpu_seconds:,.1f} QPU seconds)" * bool(
        usage.qpu_seconds
    )


def format_duration(seconds: float) -> str:
    """Write a rough time in the unit that suits it."""
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} minutes"
    return (
        f"{seconds / 3600:.0f} hours" if seconds < 2 * 86_400 else f"{seconds / 86_400:,.0f} days"
    )


def format_flags(trial: TrialRecord) -> str:
    """Say what is amiss with a trial, if anything is."""
    if trial.state != "done":
        return trial.state
    flags = {"not converged": not trial.converged, "unresolved": not trial.resolved}
    flags["error spans the cost's range"] = trial.informative is False
    flags["breaks a limit"] = trial.risk > 0
    return ", ".join(flag for flag, raised in flags.items() if raised)


def explain_bars(result: Provenance, trials: Sequence[TrialRecord]) -> str:
    """Say what bars of 1.96 total errors mean, and call them intervals only if they can be."""
    measured = any(trial.systematic is not None for trial in trials)
    errors = "standard and systematic errors in quadrature" if measured else "standard errors"
    if result.noisy and not (measured or result.refinements):
        doubt = "They leave out the device's bias, so they need not hold the true cost."
    elif any(trial.contradicted for trial in trials):
        doubt = "The classical check shows that some do not hold the true cost."
    elif any(trial.converged is False for trial in trials):
        doubt = "They are 95% intervals for the trials that converged."
    else:
        doubt = "They are 95% intervals."
    return f"Bars are 1.96 {errors} each way. {doubt}"
