"""Nesterov's accelerated gradient descent on parameter-shift gradients, made for few, large jobs.

With the gradient g and the diagonal curvature h, both measured at y = theta + beta v,

    v <- beta v - rate g / h,    theta <- theta + v.

Once shot noise dominates the gradient, the iterates are averaged (Polyak and Juditsky, SIAM J.
Control Optim. 30, 838), so that the shots of all those steps count.

The constants were tuned on 8 x 8 x 8 blocks with Gaussian sources and on `heat-small`. A wrong one
shows in `benchmarks.expectation`, as errors above their published figures.
"""

from typing import Any

import numpy as np

from bvqpco_hw.estimators.costs import Costs
from bvqpco_hw.vqls.training.optimizers import Gradient, Optimizer, gradient_rows

_MOMENTUM, _MOST_MOMENTUM = 0.8, 0.94
EASY_CONDITION = 30.0
"""The energy's condition number up to which the least momentum, and the fewest steps, will do."""
_RATE = 0.28
"""The first rate. It is stable while the Hessian, scaled to a unit diagonal, is under 4.6."""
_STABLE = 1.15
"""The rate times that Hessian's largest eigenvalue that is allowed. The steps diverge at 1.38."""
_MEMORY = 0.6
"""The weight of earlier steps in the curvature."""
_LEAST_CURVATURE = 0.3
"""As a share of the mean, since a small curvature may be noise."""
_LONGEST_STEP, _NOISIEST_STEP = 0.8, 0.15
"""In radians: the most that one gradient, and its shot noise, may move the angles."""
_UNAVERAGED = 0.4
"""The share of the steps that are never averaged."""
_QUIET = 10.0
"""A gradient's square, over its noise's, below which averaging goes on."""


def momentum_for(condition: float) -> float:
    """Give beta for the energy, whose distance from 1 falls as the root of A's condition number."""
    return min(1 - (1 - _MOMENTUM) / max(condition / EASY_CONDITION, 1) ** 0.5, _MOST_MOMENTUM)


class Momentum(Optimizer):
    """Its memory's "angles" are the average, and "position" is the latest iterate."""

    def rows(self) -> np.ndarray:
        """List the look-ahead point and its shifts."""
        return gradient_rows(self._position + self._momentum * self._tied(self._velocity))

    @property
    def _momentum(self) -> float:
        return float(self.memory.get("momentum", _MOMENTUM))

    @property
    def _position(self) -> np.ndarray:
        return np.array(self.memory.get("position", self.memory["angles"]))

    @property
    def _velocity(self) -> np.ndarray:
        return np.array(self.memory.get("velocity", 0 * self._free(self.angles)))

    def mean_gradient(self) -> Gradient | None:
        """Give the gradient at the averaged angles, as the mean over the steps that made them."""
        if "average" not in self.memory:
            return None
        return Gradient(**{key: np.array(own) for key, own in self.memory["average"].items()})

    def _step(self, costs: Costs) -> np.ndarray:
        memory, measured = self.memory, self.gradient(costs)
        position, velocity = self._position, self._velocity
        ahead = position + self._momentum * self._tied(velocity)
        earlier = np.array(memory.get("curvature", measured.curvature))
        curvature = _MEMORY * earlier + (1 - _MEMORY) * measured.curvature
        scales = np.maximum(abs(curvature), _LEAST_CURVATURE * abs(curvature).mean() + 1e-300)

        rate = memory.get("rate", self._settings.step_size or _RATE)
        if rate * (stiffness := self._secant(ahead, measured, scales)) > _STABLE:
            rate, position, velocity = 0.9 / stiffness, ahead, 0 * velocity
        step = rate * measured.slopes / scales
        jitter = rate * np.linalg.norm(np.sqrt(measured.variances) / scales)
        step /= max(1, np.linalg.norm(step) / _LONGEST_STEP, jitter / _NOISIEST_STEP)
        velocity = self._momentum * velocity - step
        position = position + self._tied(velocity)

        previous = [self._free(ahead), measured.slopes, measured.variances]
        memory.update(
            position=position.tolist(),
            velocity=velocity.tolist(),
            curvature=curvature.tolist(),
            rate=float(rate),
            previous=[own.tolist() for own in previous],
        )
        return self._average(position, measured)

    def _secant(self, ahead: np.ndarray, measured: Gradient, scales: np.ndarray) -> float:
        """Bound the scaled Hessian's largest eigenvalue from below, by |change in g| / |move|."""
        if "previous" not in self.memory:
            return 0.0
        place, slopes, variances = map(np.array, self.memory["previous"])
        move, change = self._free(ahead) - place, measured.slopes - slopes
        noise = (measured.variances + variances) / scales
        signal = change @ (change / scales) - noise.sum() - 3 * np.sqrt(2 * noise @ noise)
        length = move @ (scales * move)
        return float(np.sqrt(max(signal, 0) / length)) if length > 1e-20 * scales.mean() else 0.0

    def _average(self, position: np.ndarray, measured: Gradient) -> np.ndarray:
        """Weigh this step by its precision into the averages of the angles and the gradient."""
        memory, before = self.memory, self.mean_gradient()
        noise = measured.variances.sum()
        quiet = measured.slopes @ measured.slopes < _QUIET * noise
        if before is None or not quiet or memory["step"] <= _UNAVERAGED * memory["steps"]:
            before, share = measured, 1.0
        else:
            share = before.variances.sum() / (before.variances.sum() + noise)
        average: dict[str, Any] = {}
        for key, new in measured._asdict().items():
            power = 2 if key == "variances" else 1
            average[key] = (
                (1 - share) ** power * getattr(before, key) + share**power * new
            ).tolist()
        memory["average"] = average
        return (1 - share) * self.angles + share * position
