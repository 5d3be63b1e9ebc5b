"""The error analysis in words."""

from typing import Any

from bvqpco_hw.problems.design.space import describe

Rows = list[tuple[str, str]]


def describe_bounds(result: dict[str, Any]) -> list[tuple[str, Rows]]:
    """Turn the result of `error_bounds` into titled sections of labels and plain text."""
    at_most = "" if result["condition_is_exact"] else ", at most"
    system = [
        ("Design", describe(result["design"])),
        ("Size", f"{result['unknowns']} unknowns on {result['qubits']} qubits"),
        (f"Matrix norm{at_most}", _show(result["matrix_norm"])),
        (f"Condition number{at_most}", _show(result["condition_number"])),
    ]
    sections = [("Linear system", system)]
    if ode := result["ode"]:
        sections.append(("Time stepping", _stepping(ode)))
        if lemmas := ode["condition_bounds"]:
            sections.append(("Bounds on the condition number", _lemmas(lemmas)))
    if carleman := result["carleman"]:
        sections.append(("Carleman linearisation", _carleman(carleman)))
    threshold = result["threshold"]
    title = f"VQLS threshold for an error of {_show(threshold['wanted_error'])}"
    sections.append((title, _thresholds(threshold)))
    if certified := result["certified"]:
        title = f"Error certified by a cost of {_show(certified['reached_cost'])}"
        sections.append((title, _certified(certified)))
    complexity = result["complexity"]
    estimates = [
        ("VQLS queries", _show(complexity["vqls"])),
        ("Classical", f"{_show(complexity['classical'])} ({complexity['classical_method']})"),
        ("Caveat", complexity["caveat"]),
    ]
    return [*sections, ("Complexity", estimates)]


def _show(value: float | None) -> str:
    return "unbounded" if value is None else f"{value:.4g}"


def _verdict(holds: bool) -> str:
    return "holds" if holds else "does not hold"


def _stepping(ode: dict[str, Any]) -> Rows:
    scheme = f"{ode['method']}, h = {ode['dt']:g}, M = {ode['steps']}"
    step = _show(ode["stable_explicit_step"])
    return [
        ("Scheme", f"{scheme}: {'stable' if ode['stable'] else 'unstable'}"),
        (
            "Operator norm nu",
            f"{_show(ode['operator_norm'])} ({'' if ode['normal'] else 'not '}normal)",
        ),
        ("Assumption 1", f"{_verdict(ode['assumption_1_holds'])} (diagonalisable, no growth)"),
        (
            "Stable explicit step",
            f"{step} (the paper's 2 / rho: {_show(ode['paper_explicit_step'])})",
        ),
    ]


def _carleman(found: dict[str, Any]) -> Rows:
    verdict = "expected" if found["expected_to_converge"] else "not expected"
    orders = (f"{each['order']}: {_show(each['error'])}" for each in found["truncation_by_order"])
    return [
        ("Order", f"{found['order']} ({found['monomials']} monomials of {found['nodes']} nodes)"),
        ("Convergence ratio", _show(found["convergence_ratio"])),
        ("At the final time", f"{_show(found['convergence_ratio_at_end'])}: {verdict} to converge"),
        ("Truncation error", f"{_show(found['truncation_error'])} (by order, {'; '.join(orders)})"),
        ("Time-stepping error", _show(found["time_stepping_error"])),
        ("Both together", f"{_show(found['total_error'])}, relative to SciPy's nonlinear solution"),
        ("Cost", ", ".join(f"{name} {_show(cost)}" for name, cost in found["costs"].items())),
    ]


def _lemmas(lemmas: list[dict[str, Any]]) -> Rows:
    return [
        (
            lemma["source"],
            f"{lemma['formula']} = {_show(lemma['bound'])}; the assumption "
            f"({lemma['assumption']}) {_verdict(lemma['assumption_holds'])}",
        )
        for lemma in lemmas
    ]


def _thresholds(threshold: dict[str, Any]) -> Rows:
    warning = "" if threshold["as_printed_is_safe"] else " (unsafe: the matrix norm is below 1)"
    rows = [
        ("Global cost", _show(threshold["global_cost"])),
        ("Local cost", _show(threshold["local_cost"])),
        ("Lemma 1 as printed", _show(threshold["as_printed"]) + warning),
    ]
    if threshold["theorem"] is not None:
        rows.append(("The theorems' gamma", _show(threshold["theorem"])))
    return rows


def _certified(certified: dict[str, Any]) -> Rows:
    return [
        ("Trace distance", _show(certified["trace_distance"])),
        ("Distance, up to sign", _show(certified["distance"])),
        *((f"Output {name}", _show(error)) for name, error in certified["outputs"].items()),
    ]
