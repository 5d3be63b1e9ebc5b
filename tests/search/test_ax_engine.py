import logging

import numpy as np
import pytest
from ax.api.client import Client
from ax.generators.torch.botorch_modular.acquisition import Acquisition

from bvqpco_hw.problems.design.space import read_space
from bvqpco_hw.search.ax.space import AxSpace
from tests.support.searches import SQUARE, make_search, observe

DESIGNS = SQUARE.sample(8, seed=0)
SEEN = [observe(design, noise=0.01) for design in DESIGNS]


def test_ax_chooses_by_noisy_ei_from_every_mean_and_standard_error(monkeypatch):
    asked, optimised = [], []
    ask, optimise = Client.get_next_trials, Acquisition.optimize

    def record_trials(client, **options):
        asked.append(ask(client, **options))
        return asked[-1]

    def record_acquisition(acquisition, *arguments, **options):
        optimised.append(acquisition.acqf)
        return optimise(acquisition, *arguments, **options)

    monkeypatch.setattr(Client, "get_next_trials", record_trials)
    monkeypatch.setattr(Acquisition, "optimize", record_acquisition)
    seen = [observe(d, noise=0.1 + 0.01 * i) for i, d in enumerate(DESIGNS[1:])]
    seen.append(observe(DESIGNS[0], measure=lambda _: [20.0], noise=1.0))
    chosen = make_search(engine="ax", initial=8).suggest(seen, count=1, index=8)

    assert chosen == list(asked[0].values())
    [acquisition] = optimised
    assert type(acquisition).__name__ == "qLogNoisyExpectedImprovement"
    # The targets are an affine image of the costs: the outlier is not clipped.
    targets, costs = acquisition.model.train_targets.numpy(), [trial.cost for trial in seen]
    unit = np.ptp(costs) / np.ptp(targets)
    assert unit * (targets - targets[0]) == pytest.approx(np.subtract(costs, costs[0]))
    noise = unit * acquisition.model.likelihood.noise.sqrt().numpy()
    assert noise == pytest.approx([trial.sem for trial in seen])


def test_the_same_trials_give_the_same_designs_and_leave_the_process_as_it_was(capfd):
    np.random.seed(1)
    first = make_search(engine="ax", initial=8).suggest(SEEN, count=2, index=8)
    assert np.random.random() == np.random.RandomState(1).random()
    assert make_search(engine="ax", initial=8).suggest(SEEN, count=2, index=8) == first
    assert first[0] != pytest.approx(first[1], abs=0.01)
    assert capfd.readouterr() == ("", "")
    assert logging.root.manager.disable == logging.NOTSET


def test_ax_recommends_the_trial_that_its_model_expects_to_be_best():
    lucky = observe({"x": 0.0, "y": 1.0}, measure=lambda _: [0.0], noise=3.0)
    best = make_search(engine="ax").recommend([*SEEN, lucky])
    lowest = min(SEEN, key=lambda trial: trial.cost)
    assert lucky.cost < lowest.cost
    assert best.design == lowest.design
    assert best.cost == pytest.approx(lowest.cost, abs=2 * best.sem)


def test_mixed_designs_are_exact_and_feasible():
    space = read_space(
        {
            "x": [1e-9, 2e-9],
            "k": {"low": 0.1, "high": 10.0, "log": True},
            "metal": {"choices": ["tin", "zinc"]},
            "constraints": ["1e9 * x * k <= 3"],
        }
    )
    search = make_search(space, lambda u, _: u[0], engine="ax", initial=6)
    trial = {"measure": lambda d: [-1e9 * d["x"] * d["k"]], "objective": search.objective}
    *designs, failed = space.sample(7, seed=0)
    seen = [observe(design, **trial) for design in designs]
    [chosen] = search.suggest(seen, count=1, failed=[failed], index=7)
    assert space.parse(chosen) == chosen
    assert trial["measure"](chosen)[0] < -2.5


def test_a_discrete_space_is_used_up_and_then_repeated():
    space = read_space({"fins": {"low": 1, "high": 3, "integer": True}})
    search = make_search(space, lambda u, _: u[0], engine="ax", initial=2)
    trial = {"measure": lambda d: [d["fins"]], "objective": search.objective}
    seen = [observe({"fins": fins}, **trial) for fins in (1, 2, 3)]
    assert search.suggest(seen[:2], count=1, index=2) == [{"fins": 3}]
    assert len(search.suggest(seen, count=2, index=3)) == 2


@pytest.mark.parametrize(
    ("text", "linear"),
    [
        ("a + 2 * n <= 7", True),
        ("3 >= a / 2 - n", True),
        ("a * n <= 7", False),
        ("1.2 <= a <= 1.9", False),
        ("a + k <= 5", False),
    ],
)
def test_only_a_linear_constraint_becomes_one_of_ax(text, linear):
    table = {"a": [1.0, 2.0], "n": {"low": 1, "high": 5, "integer": True}, "constraints": [text]}
    space = read_space(table | {"k": {"low": 0.1, "high": 10.0, "log": True}})
    written = AxSpace(space)
    assert (len(written.linear), len(written.nonlinear)) == (linear, not linear)
    for point in np.random.default_rng(0).random((20 * linear, 3)):
        design = space.at(point)
        assert eval(written.linear[0], design.copy()) == space.feasible(design)
