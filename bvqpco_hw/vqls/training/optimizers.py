"""The paper's optimisers and SPSA. Each asks for costs at some rows of angles, and is told them."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from bvqpco_hw.circuits.user.traced import Links
from bvqpco_hw.estimators.costs import Costs
from bvqpco_hw.vqls.settings import VqlsSettings


def gradient_rows(angles: np.ndarray) -> np.ndarray:
    """The angles, then each in turn a quarter turn up, then each a quarter turn down."""
    turns = np.pi / 2 * np.eye(angles.size)
    return np.vstack([angles, angles + turns, angles - turns])


def shift_difference(values: np.ndarray) -> np.ndarray:
    """Apply the parameter-shift rule to expectations at `gradient_rows`."""
    up, down = np.split(values[1:], 2)
    return (up - down) / 2


def gradient_weights(costs: Costs, *, normalised: bool) -> np.ndarray:
    """Weigh the derivatives of the unnormalised cost and the norm into the cost's own.

    The shift rule holds for each of the two but not for their ratio, whose gradient is, up to a
    factor of one over the norm, d cost - (cost / norm) d norm.
    """
    ratio = np.clip(costs.value(normalised=True)[0][0], 0, 1) if normalised else 0.0
    return np.array([1.0, -ratio])


class Gradient(NamedTuple):
    """A cost's derivatives along each way to move the angles, all of shape (moves,)."""

    slopes: np.ndarray
    variances: np.ndarray
    """The slopes' shot noise."""
    biases: np.ndarray
    """The squares of their errors from the device's remaining bias; zero if it was not measured."""
    curvature: np.ndarray
    """The Hessian's diagonal, (C(+) + C(-)) / 2 - C, from the same rows."""


def differentiate(costs: Costs, weights: np.ndarray, moves: np.ndarray | None = None) -> Gradient:
    """Apply the shift rule to a weighted sum of a cost's numerator and denominator.

    Args:
        costs: Both, at `gradient_rows`.
        weights: Shape (2,).
        moves: Shape (angles, moves): orthonormal ways to move tied angles; by default each alone.
    """
    moments = costs.moments
    values, noise = moments.mean @ weights, weights @ moments.covariance @ weights
    up, down = np.split(values[1:], 2)
    moves = np.eye(up.size) if moves is None else moves

    def response(errors: np.ndarray | None) -> np.ndarray:
        shifts = np.zeros((up.size, 0)) if errors is None else shift_difference(weights @ errors)
        return np.asarray(np.sum((shifts.T @ moves) ** 2, axis=0))

    return Gradient(
        shift_difference(values) @ moves,
        np.add(*np.split(noise[1:], 2)) / 4 @ moves**2 + response(moments.shared),
        response(moments.systematic),
        ((up + down) / 2 - values[0]) @ moves**2,
    )


class Optimizer(ABC):
    """An optimiser whose whole memory is one dictionary of JSON data."""

    def __init__(self, settings: VqlsSettings, memory: dict[str, Any]) -> None:
        self._settings = settings
        self.memory = memory
        self._moves = Links(settings.circuit).moves if settings.circuit else None

    @staticmethod
    def start(angles: np.ndarray, *, steps: int, seed: int) -> dict[str, Any]:
        """Make the memory for a first step."""
        return {"angles": angles.tolist(), "step": 0, "steps": steps, "seed": seed}

    @property
    def angles(self) -> np.ndarray:
        """The current estimate of the solution's angles."""
        return np.array(self.memory["angles"])

    def _free(self, values: np.ndarray) -> np.ndarray:
        """Give one coordinate for each way to move: fewer than the angles, if some are tied."""
        return values if self._moves is None else values @ self._moves

    def _tied(self, coordinates: np.ndarray) -> np.ndarray:
        """Give the move of the angles that coordinates stand for."""
        return coordinates if self._moves is None else coordinates @ self._moves.T

    def gradient(self, costs: Costs) -> Gradient:
        """Differentiate costs at `gradient_rows`, up to a factor of the denominator if any."""
        weights = gradient_weights(costs, normalised=self._settings.is_ratio)
        return differentiate(costs, weights, self._moves)

    def mean_gradient(self) -> Gradient | None:
        """Give the gradient at the present angles, if this optimiser knows it."""
        return None

    @abstractmethod
    def rows(self) -> np.ndarray | None:
        """The rows of angles to measure next, or None when there is nothing left to try."""

    def update(self, costs: Costs) -> None:
        """Take one step, given the costs at `rows`."""
        self.memory["angles"] = self._step(costs).tolist()
        self.memory["step"] += 1

    @abstractmethod
    def _step(self, costs: Costs) -> np.ndarray: ...


class Adagrad(Optimizer):
    """angles -= step * gradient / sqrt(sum of squared gradients so far)"""

    def rows(self) -> np.ndarray:
        return gradient_rows(self.angles)

    def _step(self, costs: Costs) -> np.ndarray:
        normalised, means = self._settings.is_ratio, costs.moments.mean
        gradient = shift_difference(means) @ gradient_weights(costs, normalised=normalised)
        if normalised:
            gradient = gradient / max(abs(means[0, 1]), 1e-12)
        gradient = self._free(gradient)
        squares = np.array(self.memory.get("squares", 0.0)) + gradient**2
        self.memory["squares"] = squares.tolist()
        step = (self._settings.step_size or 0.8) * gradient / np.sqrt(squares + 1e-8)
        return self.angles - self._tied(step)


class Spsa(Optimizer):
    """Simultaneous perturbation with Spall's decay rates, averaging several directions a step."""

    _DIRECTIONS = 5
    _PERTURBATION = 0.5
    """Radians in all. Longer ones bias the gradient, and shorter ones drown in shot noise."""

    def _perturbations(self) -> np.ndarray:
        step, size = self.memory["step"], self._free(self.angles).size
        rng = np.random.default_rng([self.memory["seed"], step])
        length = self._PERTURBATION / (step + 1) ** 0.101
        return length * rng.choice([-1.0, 1.0], (self._DIRECTIONS, size)) / size**0.5

    def rows(self) -> np.ndarray:
        moves = self._tied(self._perturbations())
        return self.angles + np.vstack([0 * moves[0], moves, -moves])

    def _step(self, costs: Costs) -> np.ndarray:
        values, _ = costs.value(normalised=self._settings.is_ratio)
        gradient = shift_difference(values) @ np.sign(self._perturbations())
        step, steps = self.memory["step"], self.memory["steps"]
        # Scaling by the recent gradients' size frees the step from the cost's units.
        squared = float(gradient @ gradient)
        self.memory["squared"] = 0.9 * self.memory.get("squared", squared) + 0.1 * squared
        length = (self._settings.step_size or 0.6) / (1 + 10 * step / steps) ** 0.602
        length *= min(1, 3 * (1 - step / steps))
        return self.angles - length * self._tied(gradient) / np.sqrt(
            self.memory["squared"] + 1e-300
        )
