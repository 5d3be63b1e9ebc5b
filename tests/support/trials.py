"""Running one trial on the noiseless backend, without a campaign around it."""

import json
from functools import partial

import numpy as np
from scipy import sparse

from bvqpco_hw._shipped import shipped
from bvqpco_hw.circuits.statevector import simulate
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.files.text import read_toml
from bvqpco_hw.problems.kinds.load import build_problem, resolve_problem
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.trial import Trial

DESIGN = {"l": 2.9, "alpha": 0.279}


def heat_case(design=DESIGN, **changes):
    """The heat example's system and objective at a design, and its cost by a dense solve."""
    raw = read_toml(shipped("examples") / "heat.toml")
    raw["problem"].update(changes)
    problem, _ = build_problem(resolve_problem(raw, shipped("examples")))
    system, objective = problem.system(design), partial(problem.cost, design=design)
    return system, objective, objective(true_outputs(system))


def true_outputs(system):
    return system.outputs @ np.linalg.solve(system.matrix.toarray(), system.rhs)


def random_system(rng, qubits, *, condition=4.0, outputs=2):
    size = 2**qubits
    left, right = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
    matrix = left * np.geomspace(1, 1 / condition, size) @ right
    return LinearSystem.of(
        parts=((3.0, sparse.csr_array(matrix)),),
        rhs=rng.normal(size=size),
        outputs=rng.normal(size=(outputs, size)),
        reference=rng.normal(size=size),
        unknowns=np.arange(size),
    )


def measure(requests, rng=None):
    """Exact probabilities, or counts drawn with `rng`."""
    tables = simulate(requests)
    if rng is None:
        return [Counts(table) for table in tables]
    return [
        Counts(rng.multinomial(request.shots, table / table.sum(axis=1, keepdims=True)))
        for request, table in zip(requests, tables, strict=True)
    ]


def run_trial(
    system, objective, *, seed=0, exact=False, readout=None, warm_start=None, reload=False, **vqls
):
    """Give the result and the batches. With `reload`, rebuild the trial around every batch."""
    build = partial(
        Trial,
        system,
        objective,
        vqls=VqlsSettings(**vqls),
        readout=ReadoutSettings(**(readout or {})),
        device=DeviceTraits(exact=exact),
        seed=seed,
    )

    def stored(trial):
        return (
            build(state=json.loads(json.dumps(trial.state(), allow_nan=False))) if reload else trial
        )

    trial, batches = build(warm_start=warm_start), []
    rng = None if exact else np.random.default_rng([seed, 1])
    while requests := trial.ask():
        batches.append(requests)
        trial = stored(trial)
        trial.tell(measure(requests, rng))
        trial = stored(trial)
    return trial.result, batches
