import numpy as np
import pytest
from scipy import sparse

import bvqpco_hw as api
from bvqpco_hw.circuits.ansatz import Ansatz, LayeredAnsatz
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.problems.coarsening import coarser_levels
from bvqpco_hw.vqls.training.multigrid import grow
from tests.support.trials import heat_case, random_system, run_trial, true_outputs


def two_qubit_gates(ansatz):
    return sum(len(gate.wires) == 2 for gate in ansatz.gates)


def solve(system, objective=None, **options):
    return run_trial(system, objective, exact=True, ansatz="multigrid", **options)[0]


def plate(rows, columns, load):
    """A cooled plate, as a user would pose it."""

    def second(n):
        return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))

    matrix = sparse.kronsum(second(columns), second(rows)) + 0.1 * sparse.eye_array(rows * columns)
    problem = api.DesignProblem(
        matrix=matrix,
        rhs=load(*np.indices((rows, columns))).ravel(),
        outputs={"corner": np.eye(rows * columns)[0]},
        objective=lambda outputs, _: outputs["corner"],
        grid={"y": rows, "x": columns},
    )
    return problem.system({})


def test_16_by_16_takes_half_of_bricks_gates_and_no_classical_solve(monkeypatch):
    system, objective, cost = heat_case(nodes=16, steps=16)
    grow.cache_clear()
    monkeypatch.setattr(np.linalg, "solve", None)
    result = solve(system, objective, threshold=1e-3)
    ansatz = Ansatz.from_json(result.ansatz)[0]
    assert result.converged and abs(result.cost - cost) < min(0.01, 2 * result.sem)
    assert two_qubit_gates(ansatz) <= two_qubit_gates(LayeredAnsatz.covering(8)) / 2
    assert all(gate.wires[-1] - gate.wires[0] <= 1 for gate in ansatz.gates)

    tighter = solve(system, objective)
    assert tighter.vqls_cost <= 1e-4 and abs(tighter.cost - cost) < 0.01
    assert two_qubit_gates(Ansatz.from_json(tighter.ansatz)[0]) > two_qubit_gates(ansatz)


@pytest.mark.parametrize(("nodes", "steps"), [(2, 2), (8, 4), (5, 6), (3, 7)])
def test_small_and_uneven_grids_are_solved(nodes, steps):
    system, objective, cost = heat_case(nodes=nodes, steps=steps)
    result = solve(system, objective)
    assert result.converged and result.cost == pytest.approx(cost, abs=1e-3)


@pytest.mark.parametrize(
    ("rows", "columns", "load"),
    [
        (8, 8, lambda y, x: np.exp(-((y - 2) ** 2 + (x - 3) ** 2) / 8)),
        (4, 8, lambda y, x: (-1.0) ** (x + y)),
        (1, 2, lambda y, x: 1.0 + x),
    ],
)
def test_a_users_grid_is_coarsened(rows, columns, load):
    system = plate(rows, columns, load)
    result = solve(system)
    assert result.converged
    assert result.outputs == pytest.approx(true_outputs(system), rel=2e-3)


def test_coarser_time_levels_are_eulers_with_longer_steps():
    def euler(steps, dt):
        return sparse.csr_array((1 + dt) * sparse.eye_array(steps) - sparse.eye_array(steps, k=-1))

    coarse, _ = coarser_levels(euler(8, 0.1), np.ones(8), (("time", 8),))
    np.testing.assert_allclose(2 * coarse.matrix.toarray(), euler(4, 0.2).toarray())


def test_a_neighbour_goes_on_from_the_same_circuit():
    first = solve(*heat_case(nodes=8, steps=8)[:2])
    system, objective, cost = heat_case({"l": 3.0, "alpha": 0.28}, nodes=8, steps=8)
    grow.cache_clear()
    second = solve(system, objective, warm_start=first.ansatz, threshold=1e-6)
    assert grow.cache_info().misses == 0 and second.ansatz["stages"] == first.ansatz["stages"]
    assert second.cost == pytest.approx(cost, abs=1e-3)


def test_the_plan_counts_the_grown_circuit_and_a_sampled_run_agrees(tmp_path):
    options = {"device": "lightning-shots", "overrides": {"vqls.ansatz": "multigrid"}}
    (trial,) = api.evaluate("heat", {"l": 3, "alpha": 0.25}, out=tmp_path, **options).evaluations
    assert abs(trial.cost - trial.classical_cost) < 4 * trial.sem < 0.2
    with open_run(tmp_path) as run:
        sent = [two_qubit_gates(r.template) for job in run.jobs() for r in job.requests]
    assert api.plan("heat", **options).two_qubit_gates == max(sent)


def test_a_problem_without_a_grid_is_refused():
    with pytest.raises(InputError, match="has none"):
        solve(random_system(np.random.default_rng(0), 2))


@pytest.mark.parametrize(
    ("key", "value"), [("train_on", "device"), ("optimizer", "spsa"), ("layers", 3)]
)
def test_settings_that_it_cannot_honour_are_refused(key, value):
    with pytest.raises(InputError, match=f"multigrid.*{key}"):
        api.load_campaign("heat", overrides={"vqls.ansatz": "multigrid", f"vqls.{key}": value})
