import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.vqls.refinement.warm_start import interpolate_start
from tests.support.trials import heat_case

SHORT = {"problem.nodes": 2, "search.iterations": 1, "vqls.shots": 200_000}
SHORT |= {"search.initial": 2, "vqls.refinements": 2}


def system_at(place):
    return heat_case({"l": 2 + 2 * place[0], "alpha": 0.2 + 0.1 * place[1]}, nodes=2)[0]


def solution_at(place):
    system = system_at(place)
    return np.linalg.solve(system.matrix.toarray(), system.rhs)


def test_interpolation_beats_the_nearest_solution():
    place = np.array([0.5, 0.5])
    offsets = np.array([[-0.3, 0], [0.3, 0.1], [0, 0.4], [0.1, -0.4], [0.4, 0.4]])
    neighbours = [
        {"offset": offset, "solution": solution_at(place + offset), "residual": 1e-5}
        for offset in offsets
    ]
    system, truth = system_at(place), solution_at(place)
    start = interpolate_start(system, system.reference, {"neighbours": neighbours})
    assert np.linalg.norm(start - truth) < np.linalg.norm(neighbours[0]["solution"] - truth) / 10
    assert start[:2].tolist() == system.reference[:2].tolist()


def test_vectors_that_span_the_space_do_not_solve_the_system():
    system, rng = system_at([0.5, 0.5]), np.random.default_rng(0)
    neighbours = [
        {"offset": rng.normal(size=2), "solution": system.reference + rng.normal(size=8)}
        | {"residual": 1e-5}
        for _ in range(24)
    ]
    start, truth = (
        interpolate_start(system, system.reference, {"neighbours": neighbours}),
        solution_at([0.5, 0.5]),
    )
    assert np.linalg.norm(start - truth) > 0.7 * np.linalg.norm(system.reference - truth)


def test_later_designs_start_from_earlier_ones_and_the_plan_counts_their_rounds(tmp_path):
    overrides = SHORT | {"profile.copies": 2}
    plan = api.plan("heat-on-qpu", overrides=overrides)
    status = api.run("heat-on-qpu", out=tmp_path, overrides=overrides)
    assert plan.upper_bound and vars(status.usage) == pytest.approx(vars(plan.usage))
    with open_run(tmp_path) as run:
        first, _, later = map(run.result, range(3))
    assert (len(first.applied), later.applied) == (3, [True])
    assert later.residuals[0] < first.residuals[0] / 4
    for trial in status.trials:
        assert abs(trial.cost - trial.classical_cost) < min(trial.bound, 4 * trial.sem, 0.03)


@pytest.mark.parametrize("nodes", [2, 4])
def test_the_example_fits_the_free_plan(nodes):
    plan = api.plan("heat-on-qpu", device="ibm", overrides={"problem.nodes": nodes})
    assert plan.trained_on == "device"
    assert plan.usage.qpu_seconds <= 480 and plan.usage.jobs <= 24
    assert plan.usage.circuits <= 100_000


def test_the_planned_error_follows_the_rounds_of_later_designs():
    def planned(warm):
        overrides = SHORT | {"profile.copies": 1, "vqls.warm_refinements": warm}
        return api.plan("heat-on-qpu", overrides=overrides).expected_sem

    assert planned(0) > 3 * planned(2)
