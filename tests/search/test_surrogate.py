from dataclasses import replace

import numpy as np
import pytest
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood

from bvqpco_hw.search.model import gaussian_process
from bvqpco_hw.search.observations import Observation
from tests.support.searches import SQUARE, bowl, make_search, observe, slope

DESIGNS = SQUARE.sample(16, seed=3)
ELSEWHERE = SQUARE.sample(8, seed=4)


def true_costs(designs):
    return np.array([bowl(slope(design), design) for design in designs])


@pytest.fixture
def fitted(monkeypatch):
    """The BoTorch models that are fitted."""
    models, fit = [], gaussian_process.fit_gpytorch_mll_scipy

    def record(likelihood, **options):
        models.append(likelihood.model)
        return fit(likelihood, **options)

    monkeypatch.setattr(gaussian_process, "fit_gpytorch_mll_scipy", record)
    return models


@pytest.mark.parametrize("model", ["outputs", "cost"])
def test_each_trials_standard_error_is_the_noise_of_the_gp(fitted, model):
    rng = np.random.default_rng(0)
    noises = rng.permutation(np.geomspace(1e-3, 0.1, len(DESIGNS)))
    seen = [observe(d, noise=noise, rng=rng) for d, noise in zip(DESIGNS, noises, strict=True)]
    make_search(model=model).suggest(seen, count=1, index=len(seen))

    (process,) = fitted
    modelled = [trial.cost if model == "cost" else 3 * trial.outputs[0] for trial in seen]
    # The targets are an affine image of the cost or of its measured term: none is clipped.
    targets = process.train_targets.numpy()
    unit = np.ptp(modelled) / np.ptp(targets)
    assert unit * (targets - targets[0]) == pytest.approx(np.subtract(modelled, modelled[0]))
    assert isinstance(process.likelihood, FixedNoiseGaussianLikelihood)
    noise = unit * process.likelihood.noise.detach().sqrt().numpy()
    assert noise == pytest.approx([trial.sem for trial in seen], rel=0.01)


@pytest.mark.parametrize("extreme", [-1e4, 1e4])
def test_no_step_of_the_fit_can_leave_the_support_of_a_prior(fitted, extreme):
    make_search().predict([observe(design) for design in DESIGNS], ELSEWHERE)
    (process,) = fitted
    for parameter in process.parameters():
        parameter.data.fill_(extreme)
    densities = [prior.log_prob(read(part)) for _, part, prior, read, _ in process.named_priors()]
    assert [density.isfinite().all().item() for density in densities] == [True] * 4


def test_inferred_noise_ignores_the_standard_errors():
    rng = np.random.default_rng(0)
    seen = [observe(design, noise=0.02, rng=rng) for design in DESIGNS]
    relabelled = [replace(seen[0], sem=30.0, output_covariance=[[100.0]]), *seen[1:]]
    inferred, measured = make_search(noise="inferred"), make_search()
    mean, deviation = inferred.predict(seen, ELSEWHERE)[:2]
    assert np.all(abs(mean - true_costs(ELSEWHERE)) < 3 * deviation)
    assert inferred.predict(relabelled, ELSEWHERE)[0] == pytest.approx(mean)
    assert measured.predict(relabelled, DESIGNS[:1])[1] > measured.predict(seen, DESIGNS[:1])[1]


def test_exact_trials_give_the_landscape_between_them():
    mean, deviation = make_search().predict([observe(d) for d in DESIGNS], ELSEWHERE)[:2]
    assert mean == pytest.approx(true_costs(ELSEWHERE), abs=2e-3)
    assert np.all(abs(mean - true_costs(ELSEWHERE)) < 4 * deviation)


def test_a_trial_drowned_in_noise_changes_nothing():
    seen = [observe(design, noise=1e-7) for design in DESIGNS]
    wild = observe(ELSEWHERE[0], noise=1e7, rng=np.random.default_rng(0))
    mean, _ = make_search().predict([*seen, wild], ELSEWHERE)[:2]
    assert mean == pytest.approx(true_costs(ELSEWHERE), abs=2e-3)


def test_scatter_beyond_the_standard_errors_is_smoothed_and_widens_the_error_bar():
    rng = np.random.default_rng(0)
    seen = [observe(design, noise=0.01, rng=rng) for design in SQUARE.sample(40, seed=0)]
    understated = [replace(trial, sem=0.0, output_covariance=[[0.0]]) for trial in seen]
    mean, deviation = make_search().predict(understated, ELSEWHERE)[:2]
    assert np.all(abs(mean - true_costs(ELSEWHERE)) < 3 * deviation)
    assert deviation.max() < 0.03


@pytest.mark.parametrize("sign", [1, -1])
def test_correlated_errors_add_or_cancel(sign):
    covariance = 0.01 * np.array([[1, 0.99], [0.99, 1]])
    weights = np.array([1, sign])
    sem = np.sqrt(weights @ covariance @ weights)
    draws = np.random.default_rng(0).multivariate_normal([5, 2], covariance, size=25)
    seen = [Observation(DESIGNS[0], weights @ row, sem, row, covariance) for row in draws]
    search = make_search(objective=lambda outputs, design: weights @ outputs)
    mean, deviation = search.predict(seen, DESIGNS[:1])[:2]
    assert mean == pytest.approx(weights @ draws.mean(axis=0), abs=sem / 50)
    assert deviation == pytest.approx(sem / 5, rel=0.05)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_units_of_an_output_do_not_matter(unit):
    def objective(outputs, design):
        return unit * bowl(outputs / unit, design)

    trial = {"measure": lambda design: unit * np.array(slope(design)), "objective": objective}
    seen = [observe(design, **trial) for design in DESIGNS]
    mean, _ = make_search(objective=objective).predict(seen, ELSEWHERE)[:2]
    assert mean / unit == pytest.approx(true_costs(ELSEWHERE), abs=2e-3)
