"""The model of the cost: the objective applied to a Gaussian process of what was measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy import linalg
from scipy.stats import qmc

from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.goal import Goal
from bvqpco_hw.search.model.gaussian_process import fit_gaussian_process
from bvqpco_hw.search.model.modes import find_modes, join_modes
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.prediction import Prediction

SAMPLES = 32
_CHUNK = 256
# Guides lie this far from this device's trials, on one more axis of the cube. The length scale
# that is fitted to that axis is how well the two devices agree. Beforehand, they are expected to
# differ as two designs a tenth of a range apart do; that is a judgement, and was not tuned.
_GUIDE_DISTANCE = 0.1


class Draws(NamedTuple):
    """Draws from a posterior. The first two axes are the draws and the designs."""

    costs: np.ndarray
    """NaN where the objective fails."""
    excess: np.ndarray
    objectives: np.ndarray


class Surrogate:
    """A posterior over every design on this device. Use it under `isolated` and `precise`."""

    def __init__(self, goal: Goal, observations: Sequence[Observation]) -> None:
        self._goal = goal
        costs = np.array([observation.cost for observation in observations])
        sems = np.array([observation.sem for observation in observations])
        outputs = np.array([observation.outputs for observation in observations])
        covariances = np.array([observation.output_covariance for observation in observations])
        self._columns, parts = np.arange(outputs.shape[1]), [(outputs, covariances)]
        if goal.settings.model == "outputs":
            assert goal.objective is not None
            self._objective = goal.objective
        else:
            self._objective = lambda values, design: values[0]
            named = sorted({*goal.limits.columns, *goal.objectives.columns})
            self._columns[named] = 1 + np.arange(len(named))
            parts = [(costs[:, None], sems[:, None, None] ** 2)]
            if named:
                parts.append((outputs[:, named], covariances[:, named][:, :, named]))
        inferred = goal.settings.noise == "inferred"
        self._modes = join_modes(
            [
                find_modes(values, 0 * errors if inferred else errors, sems)
                for values, errors in parts
            ]
        )
        self.modes = self._modes.centre.size
        """How many independent processes there are."""
        guides = np.array([observation.guide for observation in observations])
        self._guided = bool(guides.any() and not guides.all())
        points = self.locate([observation.design for observation in observations]).numpy()
        if self._guided:
            points[guides, -1] = _GUIDE_DISTANCE
        self.process = fit_gaussian_process(points, self._modes, infer_noise=inferred)
        self._normals = _balanced_normals(self.modes)

    def locate(self, designs: Sequence[Design]) -> torch.Tensor:
        """Give the process's inputs for designs on this device, one row each."""
        points = self._goal.cube.encode(designs)
        return torch.from_numpy(np.pad(points, ((0, 0), (0, int(self._guided)))))

    def predict(self, designs: Sequence[Design]) -> Prediction:
        """Give the moments of each design's cost, limits and objectives."""
        parts = []
        for start in range(0, len(designs), _CHUNK):
            chunk = designs[start : start + _CHUNK]
            with torch.no_grad():
                posterior = self.process.posterior(self.locate(chunk))
                draws = posterior.mean + posterior.variance.sqrt() * self._normals[:, None]
            costs, excess, objectives = self.evaluate(draws.numpy(), chunk)
            moves = excess - excess.mean(axis=0)
            covariance = np.einsum("sdi,sdj->dij", moves, moves) / len(moves)
            limits = excess.mean(axis=0), covariance
            parts.append((*_moments(costs), *limits, *_moments(objectives)))
        return Prediction(*map(np.concatenate, zip(*parts, strict=True)))

    def evaluate(self, draws: np.ndarray, designs: Sequence[Design]) -> Draws:
        """Evaluate standardised modes, of shape (draws, designs, modes)."""
        measured = self._modes.restore(draws)
        costs = np.full(draws.shape[:-1], np.nan)
        for sample, rows in enumerate(measured):
            for column, (values, design) in enumerate(zip(rows, designs, strict=True)):
                try:
                    costs[sample, column] = self._objective(values, design)
                except Exception:  # A user's objective may be undefined at some draws.
                    continue
        costs[~np.isfinite(costs)] = np.nan
        excess, objectives = (
            own.tabulate(measured[..., self._columns[own.columns]], designs, costs)
            for own in (self._goal.limits, self._goal.objectives)
        )
        return Draws(costs, excess, objectives)


def _moments(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation, both exact where all draws agree."""
    changes = draws - draws[0]
    return draws[0] + changes.mean(axis=0), changes.std(axis=0)


def _balanced_normals(size: int) -> torch.Tensor:
    """Normal draws whose mean and covariance are exact, and so are an affine cost's."""
    half = qmc.MultivariateNormalQMC(np.zeros(size), seed=0).random(max(SAMPLES // 2, 2 * size))
    half = np.sqrt(len(half)) * linalg.polar(half)[0]
    return torch.from_numpy(np.vstack([half, -half]))
