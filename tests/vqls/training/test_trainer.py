"""A toy trainer, added by the steps of docs/architecture.md."""

import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.estimators.measurement import make_requests
from bvqpco_hw.vqls.training import registry
from bvqpco_hw.vqls.training.choices import choose_estimator
from bvqpco_hw.vqls.training.trainer import Schedule, Trainer, Verdict
from tests.support.trials import random_system, run_trial, true_outputs

SHOTS = 10**6
CAMPAIGN = {
    "problem": api.DesignProblem(
        matrix=[(lambda design: design["k"], [[2.0, -1.0], [-1.0, 3.0]])],
        rhs=[1, 1],
        outputs={"sag": [0, 1]},
        objective=lambda outputs, design: outputs["sag"],
    ),
    "design": {"k": [1.0, 2.0]},
    "vqls": {"train_on": "device"},
    "search": {"initial": 1, "iterations": 0},
}


class Rotosolve(Trainer):
    """On one qubit the cost is a sinusoid of the one angle, so three costs give its minimum."""

    tomography = False
    stop_reason = "iterations"

    def initialise(self, angles, rng, *, warm):
        self.state["costs"] = []
        return np.zeros(1)

    @property
    def done(self):
        return bool(self.state["costs"])

    @property
    def history(self):
        return self.state["costs"]

    @property
    def _estimator(self):
        return choose_estimator(self.target, self.ansatz, self.vqls)

    def _measure(self, shifts):
        probes, rows = self._estimator.probes, self.angles + np.array(shifts)[:, None]
        return make_requests(probes, rows, np.full((len(probes), len(rows)), SHOTS), "training")

    def ask(self):
        return self._measure([0, np.pi / 2, -np.pi / 2])

    def tell(self, outcomes):
        centre, up, down = self._estimator.estimate(outcomes).value(normalised=False)[0]
        self.store_angles(self.angles + np.arctan2(down - up, up + down - 2 * centre))
        self.state["costs"] = [float(centre)]

    def check_requests(self):
        return self._measure([0])

    def judge(self, checks, reading):
        (cost,), (sem,) = self._estimator.estimate(checks).value(normalised=True)
        return Verdict(cost, sem, bool(cost < 4 * sem), unexplained_cost=max(cost, 0) + sem)

    def schedule(self, *, warm):
        circuits = len(self._estimator.probes)
        return Schedule([self.ask()], self.check_requests(), circuits, "rotosolve")

    def predict_covariance(self, change):
        return 0.0


@pytest.fixture(autouse=True)
def chosen(monkeypatch):
    monkeypatch.setattr(registry, "choose_trainer", lambda vqls: Rotosolve)


def test_it_is_planned_and_run_as_any_other():
    plan = api.plan(CAMPAIGN, device="lightning-shots")
    result = api.evaluate(CAMPAIGN, {"k": 1.0}, device="lightning-shots")
    (trial,) = result.evaluations
    assert trial.converged and abs(trial.cost - 0.6) < 3 * trial.sem < 0.1
    assert (plan.usage.shots, plan.usage.jobs) == (result.usage.shots, 2)


def test_it_resumes_between_batches_and_serves_refinement():
    system = random_system(np.random.default_rng(0), 1)
    result, batches = run_trial(system, None, train_on="device", refinements=2, reload=True)
    assert len(batches) == 6
    np.testing.assert_allclose(result.outputs, true_outputs(system), rtol=1e-5)
