"""The width of the intervals, known noise, and replicates."""

import warnings

import numpy as np
import pytest
import torch
from gpytorch import kernels
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from benchmarks.problems.emulation import FUNCTIONS, otl
from surrogate_multimodal import Kriging
from surrogate_multimodal.kriging.stretched_kernel import StretchedMaternKernel


def held(fun, dim, count, seed, noise=0.0, known=False):
    """The share of new values that lie in the 95% interval."""
    rng = np.random.default_rng(seed)
    x, new = rng.random((count, dim)), rng.random((500, dim))
    deviations = noise * fun(x).std() * np.exp(2 * x[:, 0] - 1 if known else 0)
    y = fun(x) + deviations * rng.normal(size=count)
    model = Kriging(noise=bool(noise)).fit(x, y, [(0, 1)] * dim, deviations if known else None)
    mean, std = model.predict(new, return_std=True)
    return np.mean(np.abs(mean - fun(new)) <= 1.96 * std)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_interval_holds_its_level_at_ten_points_an_input(name):
    fun, dim = FUNCTIONS[name]
    assert 0.9 <= np.mean([held(fun, dim, 10 * dim, seed) for seed in range(8)]) <= 0.98


def test_the_interval_holds_its_level_on_dense_data():
    assert 0.9 <= held(otl, 6, 700, 0) <= 0.98


@pytest.mark.parametrize("known", [False, True])
def test_the_interval_holds_the_function_under_noise(known):
    assert 0.88 <= np.mean([held(otl, 6, 60, seed, 0.1, known) for seed in range(6)]) < 0.995


def test_the_stretched_kernel_is_the_same_model_to_gpytorch_and_in_a_file(tmp_path):
    x = np.random.default_rng(0).random((65, 6))
    x, new = x[:60], 1.2 * x[60:] - 0.1
    model = Kriging("constant").fit(x, otl(x), [(0, 1)] * 6)
    assert isinstance(model.covar_module, StretchedMaternKernel)
    same = Kriging("constant", model.covar_module.requires_grad_(False))
    assert same.fit(x, otl(x), [(0, 1)] * 6).predict(new) == pytest.approx(model.predict(new))
    steps = 1e-4 * np.eye(6)
    bends = [(model.gradient(new + step) - model.gradient(new - step)) / 2e-4 for step in steps]
    assert model.hessian(new) == pytest.approx(np.stack(bends, -1), rel=1e-3, abs=1e-3)
    model.save(tmp_path / "model.json")
    loaded, restored = Kriging.load(tmp_path / "model.json"), Kriging()
    restored.load_state_dict(model.state_dict())
    for other in (loaded, restored):
        assert np.allclose(other.predict(new, return_std=True), model.predict(new, return_std=True))
    assert loaded.get_params()["kernel"] is None


def test_known_noise_gives_the_restricted_likelihoods_peak_as_scipy_finds_it(device):
    rng = np.random.default_rng(0)
    x, new, noise = rng.random((40, 1)), rng.random((7, 1)), rng.uniform(0.02, 0.5, 40)
    y = 3 * np.sin(14 * x[:, 0]) + noise * rng.normal(size=40)

    def kernel(a, b, logs):
        return np.exp(2 * logs[0] - 0.5 * cdist(a, b, "sqeuclidean") / np.exp(2 * logs[1]))

    def solved(logs):
        inverse = np.linalg.inv(kernel(x, x, logs) + np.diag(noise**2))
        return inverse, y - inverse.sum(0) @ y / inverse.sum()

    def deviance(logs):
        inverse, left = solved(logs)
        return left @ inverse @ left - np.linalg.slogdet(inverse)[1] + np.log(inverse.sum())

    best = minimize(deviance, [1, -2], method="Nelder-Mead")
    model = Kriging("constant", kernels.RBFKernel(), device=device).fit(x, y, [(0, 1)], noise)
    widening = 1 + 3 / 40
    logs = np.log([model.process_variance**0.5 / widening, model.covar_module.lengthscale.item()])
    assert deviance(logs) < best.fun + 0.3
    (inverse, left), cross = solved(logs), kernel(new, x, logs)
    mean, std = model.predict(new, return_std=True)
    assert mean == pytest.approx(y[0] - left[0] + cross @ inverse @ left, abs=1e-5)
    explained = ((cross @ inverse) * cross).sum(1)
    of_trend = (1 - cross @ inverse.sum(0)) ** 2 / inverse.sum()
    assert (std / widening) ** 2 == pytest.approx(np.exp(2 * logs[0]) - explained + of_trend, 1e-3)
    assert model.noise_std == pytest.approx(np.sqrt(np.mean(noise**2)), rel=1e-4)


@given(st.integers(0, 99), st.sampled_from([1e-9, 1.0, 1e9]), st.integers(8, 40))
def test_exact_points_are_met_and_a_doubtful_one_is_passed_over(seed, scale, count):
    x = (np.arange(count) + np.random.default_rng(seed).uniform(0, 0.8, count)) / count
    y, noise = scale * np.sin(4 * x), scale * 100.0 * (np.arange(count) == 4)
    model = Kriging().fit(x, y + noise / 20, noise=noise)
    assert model.predict(x) == pytest.approx(y, abs=0.02 * scale)


def test_known_noise_survives_saving_and_weighs_a_new_observation(tmp_path):
    rng = np.random.default_rng(0)
    x, noise, new = rng.random((30, 2)), rng.uniform(0, 0.2, 30), torch.full((1, 2), 0.5)
    model = Kriging().fit(x, np.sin(4 * x).sum(1) + noise * rng.normal(size=30), noise=noise)
    model.save(tmp_path / "model.json")
    mean, std = model.predict(new, return_std=True)
    for each in (model, Kriging.load(tmp_path / "model.json")):
        after = each.condition_on_observations(new, mean[:, None] + 1).predict(new)
        assert after - mean == pytest.approx(std**2 / (std**2 + np.mean(noise**2)), rel=1e-3)


@pytest.mark.parametrize("noise", [-1, np.nan, [1, 2], np.ones((5, 2)), True])
def test_a_noise_that_makes_no_sense_is_refused(noise):
    with pytest.raises((ValueError, TypeError), match="noise"):
        Kriging().fit(np.arange(5), np.arange(5), noise=noise)


def test_replicates_that_disagree_are_named_and_taken_as_noise():
    x = np.repeat(np.linspace(0, 1, 15), 3)
    y = np.sin(4 * x) + np.random.default_rng(0).normal(0, 0.05, 45)
    with pytest.warns(UserWarning, match=r"rows \d+ and \d+ have the same inputs.*noise=True"):
        model = Kriging().fit(x, y)
    assert model.noise_std == pytest.approx(0.05, rel=0.3) and not model.noise
    with pytest.warns(UserWarning, match="more than the stated noise"):
        Kriging().fit(x, y, noise=0.01)
    with warnings.catch_warnings(action="error"):
        Kriging(noise=True).fit(x, y)
        Kriging().fit(x, y, noise=0.05)
        Kriging().fit(x, np.sin(4 * x) * (1 + 1e-9 * np.arange(45)))
