import numpy as np
import pytest

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.space import read_space

BOX = {"a": [0.0, 2.0], "b": [0.5, 2.0], "c": {"low": 0.1, "high": 10.0, "log": True}}
WHOLE = {name: {"low": 1, "high": 9, "integer": True} for name in "mn"}


@pytest.mark.parametrize(
    ("variables", "texts"),
    [
        (BOX, ["a + b == 3"]),
        (BOX, ["a + b + c == 1", "a <= b"]),
        (BOX, ["a + 2*b + c == 5", "(a - c) / 4 == 0.1", "2*a + 4*b + 2*c == 10"]),
        (BOX, ["a == b == c"]),
        (BOX, ["b == 0.5"]),
        ({"a": [1e-9, 3e-9], "b": [1e6, 2e6]}, ["1e15 * a + b == 3.5e6"]),
        (WHOLE, ["m + n == 7"]),
        (WHOLE, ["2*m + 3*n == 23"]),
        (WHOLE | BOX, ["m + a == 4.5"]),
    ],
)
def test_samples_vary_and_meet_the_equalities_within_the_bounds(variables, texts):
    space = read_space(variables | {"constraints": texts})
    designs = [space.centre(), *space.sample(16, seed=0)]
    assert len({tuple(design.values()) for design in designs}) > 2
    for design in designs:
        assert space.parse(design) == design
        for sides in (text.split("==") for text in texts if "==" in text):
            values = [eval(side, dict(design)) for side in sides]
            assert values == pytest.approx([values[0]] * len(values), rel=1e-12)


def test_samples_cover_the_line_evenly():
    designs = read_space(BOX | {"constraints": ["a + b == 3"]}).sample(64, seed=0)
    assert np.histogram([d["a"] for d in designs], 4, (1, 2))[0] == pytest.approx([16] * 4, abs=2)


def test_a_design_copied_from_the_terminal_is_accepted_and_another_is_not():
    space = read_space({"a": [0.0, 2.0], "b": [0.0, 2.0], "constraints": ["3*a + b == 2"]})
    design = space.parse({"a": "0.33333", "b": "1"})
    assert design == pytest.approx({"a": 1 / 3, "b": 1}, rel=1e-14)
    with pytest.raises(InputError, match=r"breaks the constraint '3\*a \+ b == 2'"):
        space.parse({"a": 0.34, "b": 1})


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["a * b == 1"], "not linear"),
        (["abs(a - 1) == b"], "not linear"),
        (["1 / a == b"], "not linear"),
        (["a + b == 3", "a + b == 2"], "contradicts"),
        (["a - a == 1"], "never holds"),
        (["a + b == 9"], "feasible region is empty"),
        (["a == 1", "b == 1", "c == 1"], "nothing to search"),
        (["a + b = 3"], "Write an equality with '=='"),
        (["cost == 3"], "give an output or the cost a range"),
    ],
)
def test_a_bad_equality_is_refused(texts, message):
    with pytest.raises(InputError, match=message):
        read_space(BOX | {"constraints": texts}).centre()
