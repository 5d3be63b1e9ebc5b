import numpy as np
import pytest

from bvqpco_hw import InputError
from bvqpco_hw.problems.design.expressions import parse_formula
from bvqpco_hw.problems.pde.fields import Inseparable
from bvqpco_hw.problems.pde.separation import Expression

POINTS = {"x": np.linspace(0.1, 1, 5), "y": np.linspace(0.2, 2, 4), "z": np.linspace(0.1, 0.9, 3)}


def expression(text):
    return Expression("source", text, [], {"a": 0.3}, POINTS)


@pytest.mark.parametrize(
    ("text", "products"),
    [
        ("0 * x * y", 0),
        ("exp(-(x - a)^2 - (y - 0.5)^2 / 2) * 3", 1),
        ("2^(x - y) / (z * (1 + x))", 1),
        ("1 / exp(x + y + z)", 1),
        ("sqrt((x - 2) * (y - 3)) * abs((x - a) * (y - 1))", 1),
        ("x*y + x*z + x", 2),
        ("sin(x + 2*y)", 2),
        ("cos(x - y + z)", 4),
        ("cosh(x - y) - sinh(y + x)", 2),
        ("log(x * y)", 2),
        ("(x + y)^2", 3),
        ("log(x - 0.5) * y if x > 0.5 else 0", 1),
        ("5 if 0.2 < x < 0.6 and y > 1 else 0", 1),
        ("z if x < 0.5 or y > 1 else 0", 2),
        ("1 / (z + (2 if x < 0.5 else 3))", 2),
        ("x * y if a > 0.2 else sin(x * y)", 1),
    ],
)
def test_structure_gives_few_products_with_the_values_of_plain_arithmetic(text, products):
    formula = parse_formula(text, [], ["a", *POINTS])
    expected = [
        formula({"a": 0.3, "x": x, "y": y, "z": z})
        for x in POINTS["x"]
        for y in POINTS["y"]
        for z in POINTS["z"]
    ]
    kept, fused = (expression(text).field({}, POINTS, fused=fused) for fused in (False, True))
    assert kept.products.terms == products
    for field in (kept, fused):
        np.testing.assert_allclose(field.products.dense()[0], expected, atol=1e-12)


@pytest.mark.parametrize(
    "part", ["sin(x * y)", "sqrt(x + z)", "exp(-x * y)", "max(x, y)", "x ** y"]
)
def test_the_part_that_is_no_sum_of_products_is_named(part):
    with pytest.raises(Inseparable) as caught:
        expression(f"1 + z * {part}").field({}, POINTS, fused=False)
    assert caught.value.subject == f"'{part}' in source"


@pytest.mark.parametrize("fused", [False, True])
@pytest.mark.parametrize(
    "text",
    ["log(x - 0.5)", "sqrt(-x * y)", "x / (a - 0.3)", "exp(900*x + y)", "log((x - 0.5) * y)"],
)
def test_values_that_are_not_finite_are_refused(text, fused):
    with pytest.raises(InputError, match="is not a finite number"):
        expression(text).field({}, POINTS, fused=fused)
