"""Fit a Gaussian process to each mode, through Ax and BoTorch."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import gpytorch
import numpy as np
import torch
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.base import Transform
from ax.adapter.transforms.standardize_y import StandardizeY
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.core.data import Data, DataRow
from ax.core.experiment import Experiment
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch.botorch_modular.surrogate import SurrogateSpec
from ax.generators.torch.botorch_modular.utils import ModelConfig, fit_botorch_model
from ax.utils.common.logger import set_ax_logger_levels
from botorch.models import SingleTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.constraints import Interval
from gpytorch.kernels import ConstantKernel, Kernel, RBFKernel, ScaleKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.means import ZeroMean
from gpytorch.priors import LogNormalPrior
from threadpoolctl import threadpool_limits

from bvqpco_hw.search.modes import Modes

# The least variance of a standardised mode. GPyTorch's own, 1e-6, would blur exact trials.
NOISE_FLOOR = 1e-10


@contextmanager
def isolated() -> Iterator[None]:
    """Run torch on one thread with its own random state, and keep the libraries quiet."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    set_ax_logger_levels(logging.ERROR)
    try:
        with (
            threadpool_limits(1),
            torch.random.fork_rng(devices=[]),
            gpytorch.settings.min_fixed_noise(double_value=NOISE_FLOOR),
            gpytorch.settings.min_variance(double_value=NOISE_FLOOR / 100),
            warnings.catch_warnings(action="ignore"),
        ):
            torch.manual_seed(0)
            yield
    finally:
        torch.set_num_threads(threads)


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
        _, batch = self.get_batch_dimensions(train_X, train_Y)
        super().__init__(
            train_X,
            train_Y,
            train_Yvar,
            likelihood=None if train_Yvar is None else _fixed_noise(train_Yvar, batch),
            covar_module=_smooth_kernel(train_X.shape[-1], batch),
            mean_module=ZeroMean(batch_shape=batch),
            outcome_transform=None,
        )


def _smooth_kernel(axes: int, batch: torch.Size) -> Kernel:
    diagonal = np.sqrt(axes)
    length = _expect("lengthscale", mode=1.2 * diagonal, width=0.75, limits=(0.02, 100), start=1)
    height = _expect("outputscale", mode=2, width=1.5, limits=(0.01, 1000), start=4)
    shape = RBFKernel(ard_num_dims=axes, batch_shape=batch, **length)
    # A fitted constant mean would leave its own uncertainty out of the error bars.
    level = ConstantKernel(batch_shape=batch).requires_grad_(False)
    level.constant = torch.full_like(level.constant, 10.0)
    return ScaleKernel(shape, batch_shape=batch, **height) + level


def _fixed_noise(variances: torch.Tensor, batch: torch.Size) -> FixedNoiseGaussianLikelihood:
    """Each trial's variance, and an excess that vanishes unless trials scatter beyond their errors.

    A device's bias changes from circuit to circuit, and a GP that had to follow it would wiggle.
    """
    excess = _expect("noise", mode=NOISE_FLOOR, width=6, limits=(NOISE_FLOOR / 100, 2), start=1e-3)
    return FixedNoiseGaussianLikelihood(
        variances.T.reshape(*batch, -1), learn_additional_noise=True, batch_shape=batch, **excess
    )


@fit_botorch_model.register(SmoothGP)
def _fit_once(model: SmoothGP, mll_class: type, mll_options: dict[str, Any]) -> None:
    """Keep where the optimiser stops: on exact data rounding ends it, which BoTorch would retry."""
    likelihood = mll_class(model.likelihood, model, **mll_options).train()
    fit_gpytorch_mll_scipy(likelihood, options={"maxiter": 50, "ftol": 1e-5, "factr": None})
    likelihood.eval()


class _Standardize(StandardizeY):
    """Ax's standardisation, with a centre and spread that one wild trial cannot upset."""

    def __init__(self, *, config: dict[str, Any], **context: Any) -> None:
        Transform.__init__(self, config=config, **context)
        self.Ymean, self.Ystd = config["centre"], config["spread"]


def fit_gaussian_process(points: np.ndarray, modes: Modes, *, infer_noise: bool) -> SmoothGP:
    """Fit the standardised modes over the unit cube, with each trial's error as its noise."""
    # Padded, because Ax sorts its metrics by name.
    metrics = [f"mode{column:06}" for column in range(modes.centre.size)]
    sems = np.full_like(modes.sems, np.nan) if infer_noise else modes.sems
    model = ModelConfig(botorch_model_class=SmoothGP, input_transform_classes=None)
    generator = BoTorchGenerator(surrogate_spec=SurrogateSpec(model_configs=[model]))
    scales: dict[str, Any] = {
        "centre": dict(zip(metrics, modes.centre, strict=True)),
        "spread": dict(zip(metrics, modes.spread, strict=True)),
    }
    # Ax's default transforms would clip outlying means and leave their errors as they were.
    TorchAdapter(
        experiment=_build_experiment(points, metrics, modes.means, sems),
        generator=generator,
        transforms=[_Standardize],
        transform_configs={_Standardize.__name__: scales},
    )
    return cast(SmoothGP, generator.surrogate.model)


def _build_experiment(
    points: np.ndarray, metrics: list[str], means: np.ndarray, sems: np.ndarray
) -> Experiment:
    axes = [f"x{column}" for column in range(points.shape[1])]
    client = Client()
    client.configure_experiment([RangeParameterConfig(axis, (0.0, 1.0), "float") for axis in axes])
    client.configure_tracking_metrics(metrics)
    experiment, rows = client._experiment, []
    for point, *results in zip(points.tolist(), means, sems, strict=True):
        index = client.attach_trial(dict(zip(axes, point, strict=True)))
        client.complete_trial(index)
        arm = experiment.trials[index].arms[0].name
        rows += [
            DataRow(index, arm, metric, metric, mean, sem)
            for metric, mean, sem in zip(metrics, *results, strict=True)
        ]
    # Handing each trial its own data would take several times as long as the fit.
    experiment.attach_data(Data(rows))
    return experiment
