"""Training on the simulator along the chain: time and memory against qubits, and the errors.

Run as `python -m benchmarks.chain [scaling errors plans]`. Each row is one cold call in a process
of its own, on `lightning` with default settings. Times are that process's CPU seconds on one
thread, with the imports and the classical check. Errors are against an expansion in each axis's
eigenvectors.
"""

import multiprocessing
import resource
import tempfile
import time
from functools import reduce

import numpy as np
from scipy import linalg

import bvqpco_hw as bvqpco
from benchmarks.common import run_parts
from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.ledger.stored_run import open_run

CENTRE = {"x": 0.4, "y": 0.55, "z": 0.5}
DESIGN = {"c": 10.0}
DT = 0.01
MODES = 128
"""The most eigenvectors of y and z that the exact answer keeps. The rest add under 1e-8."""


def _campaign(cells, *, width=0.15, velocity=0.0, levels=0, output="hot"):
    """The block -lap u + v du/dx + c u = f, with u = 0 on its faces and a Gaussian f."""
    source = " * ".join(f"exp(-({a} - {c})**2 / {2 * width**2})" for a, c in CENTRE.items())
    problem = {
        "kind": "pde",
        "axes": {name: {"cells": cells} for name in CENTRE},
        "decay": "c",
        "source": source,
        "outputs": {output: {"weight": source if output == "hot" else 1}},
        "objective": output,
    }
    problem |= {"velocity": {"x": velocity}} if velocity else {}
    problem |= {"dt": DT, "steps": levels, "initial": 0, "scheme": "implicit"} if levels else {}
    return {"problem": problem, "design": {"c": [5.0, 15.0]}}


def _exact(cells, *, width=0.15, velocity=0.0, levels=0, output="hot"):
    """Expand in sines along y and z, and solve a tridiagonal system along x for each pair."""
    places, waves = (np.arange(cells) + 0.5) / cells, np.arange(1, min(cells, MODES) + 1)
    modes = np.sin(np.pi * np.outer(waves, places))
    modes /= np.linalg.norm(modes, axis=1, keepdims=True)
    rates = (2 * cells * np.sin(np.pi * waves / cells / 2)) ** 2
    sources = [np.exp(-((places - c) ** 2) / width**2 / 2) for c in CENTRE.values()]
    weights = sources if output == "hot" else [np.ones(cells)] * 3
    shares = reduce(
        np.outer, ((modes @ f) * (modes @ w) for f, w in zip(sources[1:], weights[1:], strict=True))
    )
    below, above = -(cells**2) - velocity * cells / 2, -(cells**2) + velocity * cells / 2
    bands = np.outer([above, 2 * cells**2 + DESIGN["c"], below], np.ones(cells))
    bands[1, [0, -1]] -= below, above  # The value beyond a face mirrors the one inside.
    total = 0.0
    for rate, share in zip(np.add.outer(rates, rates).ravel(), shares.ravel(), strict=True):
        inertia, field = 1 / DT if levels else 0.0, np.zeros(cells)
        for _ in range(max(levels - 1, 1)):
            own = bands + np.array([[0], [rate + inertia], [0]])
            field = linalg.solve_banded((1, 1), own, sources[0] + inertia * field)
        total += share * weights[0] @ field
    return total / cells**3


def _spent():
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return f"{time.process_time():.1f} s | {usage.ru_maxrss / 1e3:.0f} MB"


def _evaluate(cells, options):
    with tempfile.TemporaryDirectory() as out:
        (trial,) = bvqpco.evaluate(_campaign(cells, **options), DESIGN, out=out).evaluations
        spent = _spent()
        with open_run(out) as run:
            ansatz = Ansatz.from_json(run.result(0).ansatz)[0]
    exact = _exact(cells, **options)
    print(
        f"| {cells}^3 {options or ''} | {ansatz.qubits} "
        f"| {sum(len(gate.wires) == 2 for gate in ansatz.gates)} | {trial.cost / exact - 1:.1e} "
        f"| {trial.sem / exact:.1e} | {spent} | {'' if trial.converged else 'not converged'}",
        flush=True,
    )


def _plan(cells, device, options):
    plan = bvqpco.plan(_campaign(cells, **options), device=device)
    print(
        f"| {cells}^3 {options or ''} | {device} | {plan.two_qubit_gates} | {_spent()} |",
        flush=True,
    )


def _apart(function, *arguments):
    process = multiprocessing.get_context("spawn").Process(target=function, args=arguments)
    process.start()
    process.join()


def scaling():
    print("| Grid | Qubits | CZ gates | Error | sem | Time | Memory |", flush=True)
    for bits in range(3, 11):
        _apart(_evaluate, 2**bits, {})


def errors():
    """The global cost, an output that is not the energy, and a narrow source."""
    _apart(_evaluate, 32, {"levels": 8})
    _apart(_evaluate, 128, {"velocity": 10.0})
    _apart(_evaluate, 1024, {"velocity": 10.0})
    _apart(_evaluate, 128, {"output": "mean"})
    _apart(_evaluate, 256, {"width": 0.03, "output": "mean"})


def plans():
    print("| Grid | Device | Two-qubit gates | Time | Memory |", flush=True)
    for device in ("lightning-shots", "aer-fez"):
        _apart(_plan, 1024, device, {})


if __name__ == "__main__":
    run_parts(scaling, errors, plans)
