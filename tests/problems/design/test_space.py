import math

import numpy as np
import pytest

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.expressions import parse_formula
from bvqpco_hw.problems.design.space import Continuous, Integer, read_space

MIXED = read_space(
    {
        "a": [0, 4],
        "rate": {"low": 1e-4, "high": 1, "log": True},
        "n": {"low": 1, "high": 4, "integer": True},
        "m": {"choices": {"cork": {"density": 1}, "lead": {"density": 3}}},
        "constraints": ["m.density * a^2 <= 3", "1 < n <= 4"],
    }
)
INSIDE = {"a": 1.0, "rate": 0.5, "n": 2, "m": "lead"}


def test_samples_are_feasible_spread_out_and_prefix_stable():
    designs = MIXED.sample(300, seed=3)
    for design in [*designs, MIXED.centre()]:
        assert {"cork": 1, "lead": 3}[design["m"]] * design["a"] ** 2 <= 3
    assert {design["n"] for design in designs} == {2, 3, 4}
    assert {design["m"] for design in designs} == {"cork", "lead"}
    assert np.median([np.log10(design["rate"]) for design in designs]) == pytest.approx(-2, abs=0.2)
    assert MIXED.sample(7, seed=3) == designs[:7] != MIXED.sample(7, seed=4)


def test_a_region_too_thin_for_rejection_is_sampled():
    names = "abcdfghi"
    space = read_space(dict.fromkeys(names, (0, 1)) | {"constraints": f"{'+'.join(names)} <= 0.5"})
    points = [tuple(design.values()) for design in space.sample(10, seed=0)]
    assert len(set(points)) == 10
    assert max(map(sum, points)) <= 0.5


@pytest.mark.parametrize(
    ("entry", "variable"),
    [
        ({"bounds": [1, 9], "scale": "log"}, Continuous("x", 1, 9, log=True)),
        ({"bounds": [1, 9], "type": "integer"}, Integer("x", 1, 9)),
        ([1, 9], Continuous("x", 1, 9)),
    ],
)
def test_other_spellings(entry, variable):
    assert read_space({"x": entry}).variables == (variable,)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({}, "0 variables"),
        ({"x": [2, 1]}, "reversed"),
        ({"x": [2, 2]}, "are equal"),
        ({"x": [0, math.nan]}, "finite"),
        ({"x": [0, 2, 0, 3]}, "two bounds"),
        ({"x": 2}, "give bounds"),
        ({"x": {"low": 0, "high": 1, "log": True}}, "positive"),
        ({"x": {"low": 0.5, "high": 3, "integer": True}}, "whole"),
        ({"x": {"low": 0, "hihg": 1}}, "Did you mean 'high'"),
        ({"x": ["a", "a"]}, "different names"),
        ({"x": ["a"]}, "two choices"),
        ({"x": [0, 1], "constraints": ["x != 1"]}, "not an inequality"),
        ({"x": [0, 1], "constraints": ["x > 0.6", "x < 0.4"]}, "feasible region is empty"),
        ({"x": [0, 1], "constraints": ["sqrt(x - 2) < 5"]}, "feasible region is empty"),
        ({"lambda": [0, 1], "constraints": ["lambda < 1"]}, "reserved word"),
    ],
)
def test_bad_spaces_name_the_cause(table, cause):
    with pytest.raises(InputError, match=cause):
        read_space(table).centre()


def test_parse_gives_typed_values_and_forgives_rounding():
    design = MIXED.parse({name: str(value) for name, value in INSIDE.items()})
    assert design == INSIDE
    assert isinstance(design["n"], int)
    assert read_space({"x": [0, 1], "constraints": "x + 0.2 <= 0.3"}).feasible({"x": 0.1})


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"a": 1}, "no value for rate, n, m"),
        ({"a": "1,n=2"}, "but is '1,n=2'"),
        (INSIDE | {"rte": 1}, "Did you mean 'rate'"),
        (INSIDE | {"a": "nan"}, "finite"),
        (INSIDE | {"a": "5"}, "outside its bounds"),
        (INSIDE | {"n": "2.5"}, "whole"),
        (INSIDE | {"m": "led"}, "Did you mean 'lead'"),
        (INSIDE | {"n": 1}, "infeasible"),
    ],
)
def test_bad_designs_name_the_cause(values, cause):
    with pytest.raises(InputError, match=cause):
        MIXED.parse(values)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-n^2 + 2*a / rate", 0),
        ("max(a, sqrt(n), 0) * cos(pi)", -math.sqrt(2)),
        ("m.density if m == 'lead' else 7", 3),
        ("1 if a > n else\n 2", 2),
    ],
)
def test_formulas(text, value):
    assert parse_formula(text, MIXED.variables)(INSIDE) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        *("open('x')", "a.real", "m.__class__", "[a]", "(lambda: 1)()", "'a' * 9", "1 << 9", "1,5"),
        *("m + 1", "b", "sqrt(1, 2)", "1 if m == 'tin' else 2", "1j", "", "a # + 1"),
        *("-" * 1000 + "1", "(" * 500 + "1" + ")" * 500, "1+" * 2000 + "1"),
    ],
    ids=lambda text: text[:12],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError, match="Cannot use the expression"):
        parse_formula(text, MIXED.variables)


def test_a_tower_of_powers_overflows():
    with pytest.raises(OverflowError):
        parse_formula("9**9**9**9", ())({})


def test_a_name_may_be_a_keyboards_micro_sign():
    micro = "\N{MICRO SIGN}"
    assert parse_formula(f"2 * {micro}", [Continuous(micro, 0, 9)])({micro: 3}) == 6
