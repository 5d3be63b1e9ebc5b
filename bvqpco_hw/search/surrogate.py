"""The model of the cost: the objective applied to a Gaussian process of what was measured."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from botorch.acquisition.logei import qLogExpectedImprovement, qLogNoisyExpectedImprovement
from botorch.acquisition.objective import GenericMCObjective
from botorch.sampling import SobolQMCNormalSampler
from scipy import linalg
from scipy.stats import qmc

from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.gaussian_process import fit_gaussian_process
from bvqpco_hw.search.minimise import Score
from bvqpco_hw.search.modes import find_modes
from bvqpco_hw.search.observations import Objective, Observation
from bvqpco_hw.search.settings import SearchSettings

_SAMPLES = 32
_INCUMBENTS = 20
_CHUNK = 256
_MAX_ENTRIES = 4_000_000
# What a sample gains where the objective fails, in typical differences between costs.
_FAILED_GAIN = -1e6


class Surrogate:
    """A posterior over the cost of every design. Build and use it under `isolated`."""

    def __init__(
        self,
        cube: Cube,
        settings: SearchSettings,
        objective: Objective,
        observations: Sequence[Observation],
    ) -> None:
        self._cube = cube
        self._noisy = settings.acquisition == "noisy-ei"
        self._points = cube.encode([observation.design for observation in observations])
        self._costs = np.array([observation.cost for observation in observations])
        sems = np.array([observation.sem for observation in observations])
        if settings.model == "cost":
            self._objective: Objective = lambda values, design: values[0]
            values, covariances = self._costs[:, None], sems[:, None, None] ** 2
        else:
            self._objective = objective
            values = np.array([observation.outputs for observation in observations])
            covariances = np.array([observation.output_covariance for observation in observations])
        inferred = settings.noise == "inferred"
        self._modes = find_modes(values, 0 * covariances if inferred else covariances, sems)
        self._process = fit_gaussian_process(self._points, self._modes, infer_noise=inferred)
        self._normals = _balanced_normals(values.shape[1])

    def predict(self, designs: Sequence[Design]) -> tuple[np.ndarray, np.ndarray]:
        """The cost's posterior mean and standard deviation; NaN where the objective fails."""
        costs = np.empty((len(self._normals), len(designs)))
        for start in range(0, len(designs), _CHUNK):
            chunk = designs[start : start + _CHUNK]
            with torch.no_grad():
                posterior = self._process.posterior(torch.from_numpy(self._cube.encode(chunk)))
                draws = posterior.mean + posterior.variance.sqrt() * self._normals[:, None]
            costs[:, start : start + _CHUNK] = self._apply_objective(draws.numpy(), chunk)
        return costs.mean(axis=0), costs.std(axis=0)

    def acquisition(self, pending: Sequence[Design], rng: np.random.Generator) -> Score:
        """Minus the logarithm of a design's expected improvement, given the designs in flight."""
        best = self._costs.min()
        scale = np.median(self._costs - best) or abs(best) or 1.0

        def utility(samples: torch.Tensor, X: Any) -> torch.Tensor:
            designs = self._cube.decode(X.flatten(end_dim=-2).numpy())
            costs = self._apply_objective(samples.flatten(1, -2).numpy(), designs)
            gains = np.nan_to_num((best - costs) / scale, nan=_FAILED_GAIN)
            return torch.from_numpy(gains).view(samples.shape[:-1])

        shared: dict[str, Any] = {
            "model": self._process,
            "sampler": SobolQMCNormalSampler(torch.Size([_SAMPLES]), int(rng.integers(2**31))),
            "objective": GenericMCObjective(utility),
            "X_pending": torch.from_numpy(self._cube.encode(pending)) if pending else None,
        }
        improvement: torch.nn.Module
        if self._noisy:
            improvement = qLogNoisyExpectedImprovement(
                X_baseline=self._incumbents(), prune_baseline=False, **shared
            )
        else:
            improvement = qLogExpectedImprovement(best_f=0.0, **shared)

        # BoTorch copies the trials' covariance matrices for each candidate.
        at_once = 1 + _MAX_ENTRIES // (self._modes.means.size * len(self._points))

        @torch.no_grad()
        def score(designs: Sequence[Design]) -> np.ndarray:
            candidates = torch.from_numpy(self._cube.encode(designs))[:, None]
            return -torch.cat([improvement(part) for part in candidates.split(at_once)]).numpy()

        return score

    def _incumbents(self) -> torch.Tensor:
        """The observed points that could be the best; BoTorch's pruning takes 2,048 samples."""
        points = np.unique(self._points, axis=0)
        mean, deviation = self.predict(self._cube.decode(points))
        return torch.from_numpy(points[np.argsort(mean - 2 * deviation)[:_INCUMBENTS]])

    def _apply_objective(self, draws: np.ndarray, designs: Sequence[Design]) -> np.ndarray:
        """Turn standardised modes, by sample and design, into costs."""
        costs = np.full(draws.shape[:-1], np.nan)
        for sample, rows in enumerate(self._modes.restore(draws)):
            for column, (values, design) in enumerate(zip(rows, designs, strict=True)):
                try:
                    costs[sample, column] = self._objective(values, design)
                except Exception:  # A user's objective may be undefined at some draws.
                    continue
        return np.where(np.isfinite(costs), costs, np.nan)


def _balanced_normals(size: int) -> torch.Tensor:
    """Normal draws whose mean and covariance are exact, and so are an affine cost's."""
    half = qmc.MultivariateNormalQMC(np.zeros(size), seed=0).random(max(_SAMPLES // 2, 2 * size))
    half = np.sqrt(len(half)) * linalg.polar(half)[0]
    return torch.from_numpy(np.vstack([half, -half]))
