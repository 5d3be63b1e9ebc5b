"""Fit a Gaussian process to each mode, with BoTorch."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gpytorch
import numpy as np
import torch
from botorch.models import SingleTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.constraints import Interval
from gpytorch.kernels import ConstantKernel, Kernel, MaternKernel, RBFKernel, ScaleKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.means import ZeroMean
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import LogNormalPrior, NormalPrior

from bvqpco_hw.search.model.modes import Modes

# The least variance of a standardised mode. GPyTorch's own, 1e-6, would blur exact trials.
NOISE_FLOOR = 1e-10
# Errors below this fraction of a mode's spread leave its trials as good as exact.
_EXACT = 1e-3


@contextmanager
def precise() -> Iterator[None]:
    """Let GPyTorch follow trials as closely as exact ones need."""
    with (
        gpytorch.settings.min_fixed_noise(double_value=NOISE_FLOOR),
        gpytorch.settings.min_variance(double_value=NOISE_FLOOR / 100),
    ):
        yield


def _expect(
    name: str, *, mode: float, width: float, limits: tuple[float, float], start: float
) -> dict[str, Any]:
    """The options that give a hyperparameter a log-normal prior, limits and a first guess."""
    return {
        f"{name}_prior": LogNormalPrior(np.log(mode) + width**2, width),
        f"{name}_constraint": Interval(*limits, initial_value=start),
    }


class SmoothGP(SingleTaskGP):
    """Independent GPs whose priors expect what a PDE's outputs do: vary slowly with the design."""

    def __init__(
        self,
        train_X: torch.Tensor,
        train_Y: torch.Tensor,
        train_Yvar: torch.Tensor | None = None,
    ) -> None:
        exact = train_Yvar is not None and bool(train_Yvar.median() < _EXACT**2)
        _, batch = self.get_batch_dimensions(train_X, train_Y)
        super().__init__(
            train_X,
            train_Y,
            train_Yvar,
            likelihood=None if train_Yvar is None else _fixed_noise(train_Yvar, batch),
            covar_module=_smooth_kernel(train_X.shape[-1], batch, exact=exact),
            mean_module=ZeroMean(batch_shape=batch),
            outcome_transform=None,
        )


def _smooth_kernel(axes: int, batch: torch.Size, *, exact: bool) -> Kernel:
    """Exact trials show how smooth an output is. Noise hides that, so less is assumed."""
    diagonal = np.sqrt(axes)
    length = _expect("lengthscale", mode=1.2 * diagonal, width=1.5, limits=(0.02, 100), start=1)
    height = _expect("outputscale", mode=2, width=1.5, limits=(0.01, 1000), start=4)
    shape = (RBFKernel if exact else MaternKernel)(ard_num_dims=axes, batch_shape=batch, **length)
    # Axes learn their scale from each other, or a few trials would pass most off as irrelevant.
    shape.register_prior("likeness_prior", NormalPrior(0.0, 0.6), _compare_lengths)
    # A fitted constant mean would leave its own uncertainty out of the error bars.
    level = ConstantKernel(batch_shape=batch).requires_grad_(False)
    level.constant = torch.full_like(level.constant, 10.0)
    return ScaleKernel(shape, batch_shape=batch, **height) + level


def _compare_lengths(kernel: Kernel) -> torch.Tensor:
    logarithms = kernel.lengthscale.log()
    return logarithms - logarithms.mean(dim=-1, keepdim=True)


def _fixed_noise(variances: torch.Tensor, batch: torch.Size) -> FixedNoiseGaussianLikelihood:
    """Each trial's variance, and an excess that vanishes unless trials scatter beyond their errors.

    A device's bias changes from circuit to circuit, and a GP that had to follow it would wiggle.
    """
    excess = _expect("noise", mode=NOISE_FLOOR, width=6, limits=(NOISE_FLOOR / 100, 2), start=1e-3)
    return FixedNoiseGaussianLikelihood(
        variances.T.reshape(*batch, -1), learn_additional_noise=True, batch_shape=batch, **excess
    )


def fit_gaussian_process(points: np.ndarray, modes: Modes, *, infer_noise: bool) -> SmoothGP:
    """Fit the standardised modes over the unit cube, with each trial's error as its noise."""
    means = torch.from_numpy((modes.means - modes.centre) / modes.spread)
    variances = None if infer_noise else torch.from_numpy((modes.sems / modes.spread) ** 2)
    model = SmoothGP(torch.from_numpy(points), means, variances)
    likelihood = ExactMarginalLogLikelihood(model.likelihood, model).train()
    # Keep where the optimiser stops: on exact data rounding ends it, which BoTorch would retry.
    fit_gpytorch_mll_scipy(likelihood, options={"maxiter": 50, "ftol": 1e-5, "factr": None})
    likelihood.eval()
    return model
