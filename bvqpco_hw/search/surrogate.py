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

from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.gaussian_process import fit_gaussian_process
from bvqpco_hw.search.minimise import Score
from bvqpco_hw.search.modes import find_modes, join_modes
from bvqpco_hw.search.observations import Objective, Observation
from bvqpco_hw.search.prediction import Prediction
from bvqpco_hw.search.settings import SearchSettings

_SAMPLES = 32
_INCUMBENTS = 20
_CHUNK = 256
_MAX_ENTRIES = 4_000_000
# What a sample gains where the objective fails, in typical differences between costs.
_FAILED_GAIN = -1e6
# The surprise of a trial that would keep the limits in hardly any sample.
_HOPELESS = 4.0


class Surrogate:
    """A posterior over every design's cost and limits. Use it under `isolated` and `precise`."""

    def __init__(
        self,
        cube: Cube,
        settings: SearchSettings,
        objective: Objective | None,
        limits: Limits,
        observations: Sequence[Observation],
    ) -> None:
        self._cube, self._limits = cube, limits
        self._noisy = settings.acquisition == "noisy-ei"
        self._points = cube.encode([observation.design for observation in observations])
        self._costs = np.array([observation.cost for observation in observations])
        sems = np.array([observation.sem for observation in observations])
        outputs = np.array([observation.outputs for observation in observations])
        covariances = np.array([observation.output_covariance for observation in observations])
        limited = limits.columns
        self._excess = np.array(
            [limits.excess(np.take(seen.outputs, limited), seen.design) for seen in observations]
        )
        self._limited, parts = limited, [(outputs, covariances)]
        if settings.model == "outputs":
            assert objective is not None
            self._objective = objective
        else:
            self._objective = lambda values, design: values[0]
            self._limited = list(range(1, 1 + len(limited)))
            parts = [(self._costs[:, None], sems[:, None, None] ** 2)]
            if limited:
                parts.append((outputs[:, limited], covariances[:, limited][:, :, limited]))
        inferred = settings.noise == "inferred"
        self._modes = join_modes(
            [
                find_modes(values, 0 * errors if inferred else errors, sems)
                for values, errors in parts
            ]
        )
        self._process = fit_gaussian_process(self._points, self._modes, infer_noise=inferred)
        self._normals = _balanced_normals(self._modes.centre.size)

    def predict(self, designs: Sequence[Design]) -> Prediction:
        """Give the moments of each design's cost and limits."""
        parts = []
        for start in range(0, len(designs), _CHUNK):
            chunk = designs[start : start + _CHUNK]
            with torch.no_grad():
                posterior = self._process.posterior(torch.from_numpy(self._cube.encode(chunk)))
                draws = posterior.mean + posterior.variance.sqrt() * self._normals[:, None]
            costs, excess = self._evaluate(draws.numpy(), chunk)
            moves = excess - excess.mean(axis=0)
            covariance = np.einsum("sdi,sdj->dij", moves, moves) / len(moves)
            parts.append((costs.mean(axis=0), costs.std(axis=0), excess.mean(axis=0), covariance))
        return Prediction(*map(np.concatenate, zip(*parts, strict=True)))

    def acquisition(self, pending: Sequence[Design], rng: np.random.Generator) -> Score:
        """Minus the logarithm of a design's expected improvement, given the designs in flight.

        A sample that breaks a limit gains less than any that keeps them, and less the further out
        it is. So the search first makes for the feasible designs, and then improves among them.
        """
        best = self._costs.min()
        scale = np.median(self._costs - best) or abs(best) or 1.0
        floor = (best - self._costs.max()) / scale - 1
        spreads = np.median(np.abs(self._excess), axis=0) + 1e-300

        def gain(costs: np.ndarray, excess: np.ndarray) -> np.ndarray:
            gains = (best - costs) / scale
            if self._limits:
                worst = (excess / spreads).max(axis=-1).clip(max=-_FAILED_GAIN / 10)
                kept = np.where(worst <= 0, np.maximum(gains, floor), floor - worst)
                gains = np.where(np.isnan(gains), np.nan, kept)
            return np.nan_to_num(gains, nan=_FAILED_GAIN)

        def utility(samples: torch.Tensor, X: Any) -> torch.Tensor:
            designs = self._cube.decode(X.flatten(end_dim=-2).numpy())
            gains = gain(*self._evaluate(samples.flatten(1, -2).numpy(), designs))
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
            best_gain = float(gain(self._costs, self._excess).max())
            improvement = qLogExpectedImprovement(best_f=best_gain, **shared)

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
        found = self.predict(self._cube.decode(points))
        order = np.lexsort([found.cost - 2 * found.sem, found.surprise().clip(min=_HOPELESS)])
        # The surest stays, so that every sample has a feasible incumbent if any trial is one.
        order = order[:_INCUMBENTS]
        if self._limits and (surest := found.surprise().argmin()) not in order:
            order[-1] = surest
        return torch.from_numpy(points[order])

    def _evaluate(
        self, draws: np.ndarray, designs: Sequence[Design]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn standardised modes, by sample and design, into costs and the limits' excesses."""
        measured = self._modes.restore(draws)
        costs = np.full(draws.shape[:-1], np.nan)
        for sample, rows in enumerate(measured):
            for column, (values, design) in enumerate(zip(rows, designs, strict=True)):
                try:
                    costs[sample, column] = self._objective(values, design)
                except Exception:  # A user's objective may be undefined at some draws.
                    continue
        excess = np.empty((*costs.shape, len(self._limits)))
        if self._limits:
            for sample, rows in enumerate(measured[..., self._limited]):
                excess[sample] = list(map(self._limits.excess, rows, designs))
        return np.where(np.isfinite(costs), costs, np.nan), excess


def _balanced_normals(size: int) -> torch.Tensor:
    """Normal draws whose mean and covariance are exact, and so are an affine cost's."""
    half = qmc.MultivariateNormalQMC(np.zeros(size), seed=0).random(max(_SAMPLES // 2, 2 * size))
    half = np.sqrt(len(half)) * linalg.polar(half)[0]
    return torch.from_numpy(np.vstack([half, -half]))
