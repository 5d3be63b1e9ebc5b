from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import bvqpco_hw as api
from bvqpco_hw.campaign.earlier_defaults import with_earlier_tolerance
from bvqpco_hw.circuits.ansatz import Ansatz, LayeredAnsatz, ansatz_state
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.problems.coarsening import coarser_levels
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum
from bvqpco_hw.vqls.training.multigrid import Goal, train_multigrid, training_covariance
from tests.support.blocks import block_system, separable_outputs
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


def test_16_by_16_takes_half_of_bricks_gates_and_stops_on_the_output():
    system, objective, cost = heat_case(nodes=16, steps=16)
    result = solve(system, objective)
    ansatz = Ansatz.from_json(result.ansatz)[0]
    assert result.converged and result.outputs == pytest.approx(true_outputs(system), rel=1e-3)
    assert 0.5 < abs(result.cost - cost) / result.sem < 1.1
    assert two_qubit_gates(ansatz) <= two_qubit_gates(LayeredAnsatz.covering(8, 1.3)) / 2
    assert all(gate.wires[-1] - gate.wires[0] <= 1 for gate in ansatz.gates)

    tighter = solve(system, objective, output_tolerance=1e-6)
    assert tighter.outputs == pytest.approx(true_outputs(system), rel=1e-6)
    assert two_qubit_gates(Ansatz.from_json(tighter.ansatz)[0]) > two_qubit_gates(ansatz)


def test_a_threshold_limits_the_global_cost_of_the_circuit():
    system, objective, _ = heat_case(nodes=16, steps=16)
    result = solve(system, objective, threshold=1e-3)
    image = system.matrix @ ansatz_state(result.ansatz)
    wanted = system.rhs - system.matrix @ system.reference
    cost = 1 - (image @ wanted) ** 2 / (image @ image) / (wanted @ wanted)
    assert 1e-5 < cost < 1e-3 and result.vqls_cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("velocity", [0, 5])
def test_a_block_past_12_qubits_is_trained_with_no_whole_vector(velocity, monkeypatch):
    system = block_system(32, velocity=velocity, mean=True)
    expected = separable_outputs(system)
    for owner, name in ((ProductSum, "dense"), (KroneckerSum, "assemble"), (Ansatz, "states")):
        monkeypatch.setattr(owner, name, None)
    trained = train_multigrid(
        formulate(system, shifted=True, energy=not velocity), Goal(1e-3, True)
    )
    monkeypatch.undo()
    # The gates' own state gives the outputs, on the whole grid.
    state, matrix = trained.ansatz.states(trained.angles[None])[:, 0], system.operator.assemble()
    source = system.source.dense()[0]
    scale = (
        source
        @ (source if velocity else state)
        / ((source if velocity else state) @ (matrix @ state))
    )
    errors = scale * system.functionals.dense() @ state - expected
    assert trained.record["converged"] and np.all(abs(errors) < 1e-3 * expected)
    ratios = abs(errors) / np.sqrt(np.diag(training_covariance(trained.record)))
    assert 0.5 < ratios.max() < 1.1


def test_a_rough_field_is_flagged_and_its_error_covered(monkeypatch):
    monkeypatch.setattr("bvqpco_hw.vqls.training.multigrid.MAX_STAGE_RANK", 3)
    monkeypatch.setattr("bvqpco_hw.vqls.training.multigrid._RANKS", (2, 3, 4))
    system = plate(16, 16, lambda y, x: np.random.default_rng(0).normal(size=x.shape))
    result = solve(system)
    assert not result.converged and "vqls.output_tolerance" in result.warnings[0]
    error = abs(result.outputs[0] - true_outputs(system)[0])
    assert 1e-2 < error < 2 * np.sqrt(result.output_covariance[0][0])


def test_an_output_that_is_zero_by_symmetry_converges():
    system = plate(16, 16, lambda y, x: (x - 7.5) * np.exp(-y / 5))
    result = solve(replace(system, functionals=ProductSum.of(np.ones(256) / 256)))
    assert result.converged and abs(result.outputs[0]) < 1e-3


def test_brick_maximises_the_energy():
    system = block_system(4, mean=True)
    deep, shallow = (
        run_trial(system, None, exact=True, cost="energy", **depth)[0]
        for depth in ({}, {"layers": 2})
    )
    expected = separable_outputs(system)
    assert deep.converged and deep.outputs == pytest.approx(expected, rel=1e-9)
    shortfall = 1 - shallow.outputs[0] / expected[0]
    assert not shallow.converged and 1e-6 < shortfall < shallow.vqls_cost < 10 * shortfall


def test_a_shallow_brick_trains_past_12_qubits():
    system = block_system(128, centre=(0.4, 0.55))
    options = {"exact": True, "cost": "energy"}
    result, _ = run_trial(system, None, layers=2, iterations=10, **options)
    error = 1 - result.outputs[0] / separable_outputs(system)[0]
    assert not result.converged and 0 < error < result.history[0]
    assert result.vqls_cost == pytest.approx(error, rel=0.05)
    with pytest.raises(InputError, match=r"has 14\. Set vqls\.layers"):
        run_trial(system, None, **options)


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

    whole = KroneckerSum.of([(1.0, euler(8, 0.1))]), ProductSum.of(np.ones(8))
    coarse, _ = coarser_levels(*whole, (("time", 8),))
    np.testing.assert_allclose(2 * coarse.operator.assemble().toarray(), euler(4, 0.2).toarray())


def test_axes_are_coarsened_as_their_whole_matrix_is():
    system, grid = block_system(16, centre=(0.4, 0.5), velocity=3), (("y", 16), ("x", 16))
    on_axes, whole = (
        coarser_levels(own.operator, own.source, grid) for own in (system, system.flattened())
    )
    assert [level.cells for level in on_axes] == [(4, 4), (8, 8), (16, 16)]
    assert on_axes[1].new_qubits == [2, 5]
    assert abs(on_axes[0].operator.assemble() - whole[0].operator.assemble()).max() < 1e-10
    np.testing.assert_allclose(on_axes[0].source.dense(), whole[0].source.dense())


def test_the_plan_counts_the_grown_circuit_and_a_sampled_run_agrees(tmp_path):
    options = {"device": "lightning-shots", "overrides": {"vqls.ansatz": "multigrid"}}
    (trial,) = api.evaluate("heat", {"l": 3, "alpha": 0.25}, out=tmp_path, **options).evaluations
    assert abs(trial.cost - trial.classical_cost) < 4 * trial.sem < 0.2
    with open_run(tmp_path) as run:
        sent = [two_qubit_gates(r.template) for job in run.jobs() for r in job.requests]
    assert api.plan("heat", **options).two_qubit_gates == max(sent)


def test_refinement_corrects_a_multigrid_solve():
    system, objective, cost = heat_case(nodes=16, steps=8)
    once, again = (solve(system, objective, refinements=count) for count in (0, 2))
    assert abs(again.cost - cost) < 1e-3 * abs(once.cost - cost)


def test_an_earlier_run_keeps_its_accuracy_and_is_found_by_the_same_file():
    campaign = api.load_campaign("heat", overrides={"vqls.ansatz": "multigrid"})
    stored = campaign.model_dump(mode="json")
    assert type(campaign).model_validate(stored).vqls.output_tolerance is None
    del stored["vqls"]["output_tolerance"]
    earlier = type(campaign).model_validate(stored).vqls
    assert earlier.output_tolerance < 1e-4 and earlier == with_earlier_tolerance(campaign).vqls


def test_a_problem_without_a_grid_is_refused():
    with pytest.raises(InputError, match="has none"):
        solve(random_system(np.random.default_rng(0), 2))


@pytest.mark.parametrize(
    ("key", "value"), [("train_on", "device"), ("optimizer", "spsa"), ("layers", 3)]
)
def test_settings_that_it_cannot_honour_are_refused(key, value):
    with pytest.raises(InputError, match=f"multigrid.*{key}"):
        api.load_campaign("heat", overrides={"vqls.ansatz": "multigrid", f"vqls.{key}": value})
