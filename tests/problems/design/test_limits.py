import numpy as np
import pytest
from scipy import stats

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.space import read_space

OUTPUTS = ("mass", "sag", "peak")
DESIGN = {"x": 0.5}


def read(*constraints, outputs=OUTPUTS):
    space = read_space({"x": [0.0, 1.0], "constraints": list(constraints)})
    return space, Limits(space, outputs)


def test_a_limit_rules_out_no_design_and_a_constraint_still_does():
    space, limits = read("sag <= 1.25", "sqrt(x) <= 0.8", "0.2 <= x <= peak")
    assert limits.texts == ["sag <= 1.25", "x <= peak"]
    assert [space.feasible({"x": x}) for x in (0.1, 0.5, 0.7)] == [False, True, False]


def test_each_link_of_a_chain_is_a_limit():
    _, limits = read("(1 if x > 0 else 2) ≤ (sag + x)^2 < 9", "max(peak, sag) >= 2 * x")
    assert limits.columns == [1, 2]
    assert limits.evaluate(np.array([1.5, 0.25]), DESIGN) == pytest.approx([-3, -5, -0.5])


@pytest.mark.parametrize(
    ("text", "outputs", "message"),
    [
        ("sagg <= 1", OUTPUTS, "Did you mean 'sag'"),
        ("xx <= 1", OUTPUTS, "'xx' is unknown"),
        ("sag == 1", OUTPUTS, "not an inequality"),
        ("sag.real <= 1", OUTPUTS, "are allowed"),
        ("e <= 1", ("e",), "both an output and a constant"),
    ],
)
def test_a_bad_limit_is_refused(text, outputs, message):
    with pytest.raises(InputError, match=message):
        read(text, outputs=outputs)


def test_an_output_may_be_spelled_with_a_micro_sign():
    name = "\N{MICRO SIGN}"
    _, limits = read(f"{name} <= 2", outputs=(name,))
    assert limits.evaluate(np.array([3.0]), DESIGN) == [1.0]


@pytest.mark.parametrize(
    ("texts", "holds"),
    [
        (["sag <= 1.1"], lambda sag, peak: sag <= 1.1),
        (["peak - sag >= 2 * x"], lambda sag, peak: peak - sag >= 1),
        (["0.95 <= sag <= 1.05"], lambda sag, peak: abs(sag - 1) <= 0.05),
        (["sag <= 1", "peak <= 2.1"], lambda sag, peak: (sag <= 1) & (peak <= 2.1)),
    ],
)
def test_the_chance_is_that_of_correlated_outputs_with_both_their_errors(texts, holds):
    means, noise = [7, 1, 2.05], 0.01 * np.array([[1, 0, 0], [0, 1, 0.9], [0, 0.9, 1]])
    bias = np.outer([0, 0.1, 0.05], [0, 0.1, 0.05])
    _, sag, peak = stats.multivariate_normal(means, noise + bias, seed=0).rvs(200_000).T
    chance = read(*texts)[1].chance(DESIGN, means, noise, bias, None)
    assert chance == pytest.approx(holds(sag, peak).mean(), abs=0.005)


def test_exact_outputs_are_certain_and_no_limits_give_no_chance():
    exact = np.zeros((3, 3))
    _, limits = read("sag <= 1", "sqrt(peak) <= 2")
    outputs = [0, 1, 4], [0, 1.001, 4], [0, 1, -1]
    assert [limits.chance(DESIGN, own, exact) for own in outputs] == [1, 0, 0]
    assert read("x <= 1")[1].chance(DESIGN, [0, 0, 0], exact) is None
