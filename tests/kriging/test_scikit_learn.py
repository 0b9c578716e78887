"""Several outputs, covariances, and `Kriging` as a scikit-learn regressor."""

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.acquisition import LinearMCObjective, qLogNoisyExpectedImprovement
from botorch.sampling import ListSampler, SobolQMCNormalSampler
from gpytorch.kernels import MaternKernel
from sklearn.base import clone, is_regressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from surrogate_multimodal import Kriging

X, NEW = np.split(np.random.default_rng(0).random((44, 2)), [40])
Y = np.column_stack([np.sin(5 * X).sum(1), 100 * X[:, 0] * np.exp(X[:, 1]), X[:, 0]])


def test_the_covariance_agrees_with_scikit_learns_under_a_flat_prior_on_the_mean():
    kernel = MaternKernel().double().initialize(lengthscale=0.25).requires_grad_(False)
    model = Kriging("constant", kernel).fit(X, Y[:, 0], [(0, 1)] * 2)
    theirs = ConstantKernel(model.process_variance) * Matern(0.25, nu=2.5) + ConstantKernel(1e5)
    peer = GaussianProcessRegressor(theirs, optimizer=None).fit(X, Y[:, 0])
    ours = model.predict(NEW, return_cov=True)
    for got, expected in zip(ours, peer.predict(NEW, return_cov=True), strict=True):
        assert got == pytest.approx(expected, abs=1e-5)
    with pytest.raises(ValueError, match="not for both"):
        model.predict(NEW, return_std=True, return_cov=True)


def test_several_outputs_are_the_models_of_each(device, tmp_path):
    Kriging(device=device).fit(X, Y, noise=[0, 0.5, 0]).save(tmp_path / "model.json")
    model = Kriging.load(tmp_path / "model.json", device=device)
    peer = GaussianProcessRegressor(optimizer=None).fit(X, Y)
    for option in ("return_std", "return_cov"):
        ours, theirs = (each.predict(NEW, **{option: True}) for each in (model, peer))
        assert [part.shape for part in ours] == [part.shape for part in theirs]
    for i, noise in enumerate([0, 0.5, 0]):
        alone = Kriging(device=device).fit(X, Y[:, i], noise=noise)
        for got, expected in (
            (model.predict(NEW)[:, i], alone.predict(NEW)),
            (model.subset_output([i]).predict(NEW), alone.predict(NEW)),
            (model.predict(NEW, return_cov=True)[1][..., i], alone.predict(NEW, False, True)[1]),
            (model.gradient(NEW)[:, i], alone.gradient(NEW)),
            (model.hessian(NEW)[:, i], alone.hessian(NEW)),
            (model.leave_one_out()[:, i], alone.leave_one_out()),
        ):
            assert got == pytest.approx(expected, rel=1e-3, abs=1e-4)
        assert model.trend[i] == alone.trend
    assert model.fit(X, Y[:, :1]).predict(NEW).shape == (4,)


def test_botorch_takes_several_outputs():
    model, new = Kriging().fit(X[:12], Y[:12, :2]), torch.tensor(NEW)
    posterior = model.posterior(new)
    assert np.allclose([posterior.mean, posterior.variance**0.5], model.predict(NEW, True))
    second = LinearMCObjective(torch.tensor([0.0, 1.0], dtype=torch.float64))
    gain = qLogNoisyExpectedImprovement(model, model.train_inputs[0], objective=second)
    corners = torch.tensor([[[0.95, 0.95]], [[0.02, 0.9]]], dtype=torch.float64)
    assert gain(corners).argmax() == 0
    told = posterior.mean + posterior.variance.sqrt()
    for values in (told, told[None]):
        after = model.condition_on_observations(new, values)
        assert torch.allclose(after.posterior(new).mean, values, atol=0.02)
    sampler = ListSampler(*(SobolQMCNormalSampler(torch.Size([3]), seed=i) for i in (0, 1)))
    assert model.fantasize(new[:1], sampler).posterior(new).mean.shape == (3, 4, 2)


@pytest.mark.parametrize("y", [Y[:, 0], Y])
def test_it_is_scored_and_tuned_in_a_pipeline(y):
    pipeline = make_pipeline(StandardScaler(), Kriging())
    assert is_regressor(pipeline) and cross_val_score(pipeline, X, y, cv=3).min() > 0.95
    grid = {"kriging__trend": ["constant", "linear"]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, y)
    assert set(np.ravel(search.best_estimator_[-1].trend)) == set(search.best_params_.values())
    assert search.best_estimator_.predict(NEW, return_std=True)[1].shape == (4, *y.shape[1:])
    weights, model = X[:, 0], Kriging().fit(X[:8], y[:8])
    expected = r2_score(y, model.predict(X), sample_weight=weights)
    assert model.score(X, y, weights) == pytest.approx(expected)


def test_a_clone_has_the_settings_and_none_of_the_data():
    model = Kriging(kernel=MaternKernel(1.5), noise=True, device="cpu").fit(X, Y[:, 0])
    params = clone(model).get_params()
    assert params.pop("kernel").nu == 1.5
    assert params == {"trend": "auto", "noise": True, "device": "cpu"}
    with pytest.raises(RuntimeError, match="no data"):
        clone(model).predict(NEW)
    with pytest.raises(ValueError, match="Did you mean 'trend'"):
        model.set_params(trent="linear")


@pytest.mark.parametrize("bounds", [None, {"b": (0, 1), "a": (0, 1)}])
def test_a_data_frame_is_read_by_its_labels(bounds):
    frame = pd.DataFrame(X, columns=["a", "b"])
    model = Kriging().fit(frame, pd.Series(Y[:, 1]), bounds)
    for columns in (["a", "b"], ["b", "a"]):
        assert model.predict(frame[columns]) == pytest.approx(Y[:, 1], abs=0.05)
