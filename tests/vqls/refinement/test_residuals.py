import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from bvqpco_hw.problems.model import DesignFailed
from bvqpco_hw.vqls.refinement.residuals import cost_bound, error_radius, steepest_descent
from tests.support.trials import random_system


def test_the_radius_is_reached_along_the_softest_direction():
    system = random_system(np.random.default_rng(0), 3, condition=50)
    dense = system.matrix.toarray()
    guess = np.linalg.solve(dense, system.rhs) + 0.01 * np.linalg.svd(dense)[2][-1]
    assert error_radius(system, guess) == pytest.approx(0.01)


def test_steepest_descent_matches_line_searches():
    system = random_system(np.random.default_rng(0), 3)
    dense, point, expected = system.matrix.toarray(), system.reference, []
    for _ in range(4):
        residual = system.rhs - dense @ point
        expected.append(np.linalg.norm(residual) / np.linalg.norm(system.rhs))
        image = dense @ dense.T @ residual
        step = minimize_scalar(lambda t, r=residual, i=image: np.sum((r - t * i) ** 2)).x
        point = point + step * dense.T @ residual
    assert steepest_descent(system, system.reference, 3) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "objective",
    [
        lambda y: 2 * y[0] - y[1],
        lambda y: np.exp(y[0]) / y[1],
        lambda y: (y[0] - 1) ** 2 + 3 * (y[1] - 2) ** 2,
        lambda y: abs(y[0] - 1.05) + y[1],
    ],
)
def test_the_cost_bound_is_the_largest_change_in_the_ellipse(objective):
    outputs, moves = np.array([1.0, 2.0]), np.array([[0.3, 0.1], [-0.1, 0.2]])
    turns, radii = np.linspace(0, 2 * np.pi, 2000), np.linspace(0, 1, 50)[:, None, None]
    points = outputs[:, None] + np.hstack(radii * (moves @ [np.cos(turns), np.sin(turns)]))
    largest = np.abs(objective(points) - objective(outputs)).max()
    assert cost_bound(objective, outputs, moves) == pytest.approx(largest, rel=1e-3)


def test_a_cost_that_is_undefined_within_the_ellipse_has_no_bound():
    def objective(outputs):
        if outputs[0] < 0:
            raise DesignFailed("negative")
        return np.sqrt(outputs[0])

    assert cost_bound(objective, np.array([0.1]), np.array([[0.5]])) is None
