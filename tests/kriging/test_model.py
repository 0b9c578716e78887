import gc
import weakref

import gpytorch
import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.optim import optimize_acqf
from gpytorch import kernels
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from surrogate_multimodal import Choice, Integer, Kriging, Variable

BOX = [(0, 1), (0, 1)]
TRENDS = ["constant", "linear", "quadratic"]


def wavy(x):
    return np.sin(9 * x[..., 0]) * np.cos(7 * x[..., 1]) + 3 * x[..., 0] ** 2


def sample(count, seed=0):
    x = np.random.default_rng(seed).random((count, 2))
    return x, wavy(x)


def frozen(lengths=(0.2, 0.25)):
    kernel = kernels.RBFKernel(ard_num_dims=2).double()
    kernel.lengthscale = torch.tensor(lengths, dtype=torch.float64)
    return kernel.requires_grad_(False)


@pytest.mark.parametrize("trend", TRENDS)
def test_the_mean_agrees_with_gpytorchs_exact_gp(trend, device):
    (x, y), new = sample(25), sample(9, 1)[0]
    model = Kriging(trend, device=device).fit(x, y, BOX)

    class Exact(gpytorch.models.ExactGP):
        def forward(self, points):
            return gpytorch.distributions.MultivariateNormal(
                model.mean_module(points), model.covar_module(points)
            )

    points, values, queries = (
        torch.tensor(a, device=device) for a in (x, (y - y.mean()) / y.std(), new)
    )
    with gpytorch.settings.min_fixed_noise(double_value=0):
        noise = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(torch.full_like(values, 1e-10))
        expected = Exact(points, values, noise).eval()(queries).mean.detach().cpu().numpy()
    assert model.predict(new) == pytest.approx(y.mean() + y.std() * expected, abs=1e-6)


@pytest.mark.parametrize("trend", TRENDS)
def test_mean_and_variance_agree_with_smt(trend):
    from smt.surrogate_models import KRG

    (x, y), new = sample(25), sample(9, 1)[0]
    theta = 0.5 * (x.std(axis=0, ddof=1) / [0.2, 0.25]) ** 2
    peer = KRG(
        poly=trend,
        corr="squar_exp",
        theta0=theta,
        hyper_opt="NoOp",
        nugget=1e-10,
        print_global=False,
    )
    peer.set_training_values(x, y)
    peer.train()
    mean, std = Kriging(trend, frozen()).fit(x, y, BOX).predict(new, return_std=True)
    assert mean == pytest.approx(peer.predict_values(new)[:, 0], abs=1e-6)
    # SMT divides the residual by the points, and we by the points less the trend's terms.
    if trend == "constant":
        assert std**2 * 24 / 25 == pytest.approx(peer.predict_variances(new)[:, 0], rel=1e-3)


def test_the_variance_agrees_with_the_bordered_system_of_universal_kriging():
    (x, y), new = sample(25), sample(9, 1)[0]
    model = Kriging("quadratic", frozen()).fit(x, y, BOX)

    def columns(p):
        kernel = np.exp(-0.5 * (((p[:, None] - x) / [0.2, 0.25]) ** 2).sum(axis=2))
        return np.column_stack([kernel, np.ones(len(p)), p, p**2, p.prod(axis=1)])

    system = np.vstack([columns(x), np.hstack([columns(x)[:, 25:].T, np.zeros((6, 6))])])
    share = 1 - (columns(new) * np.linalg.solve(system, columns(new).T).T).sum(axis=1)
    std = model.predict(new, return_std=True)[1]
    assert std**2 == pytest.approx(model.process_variance * share, rel=1e-4)


def test_press_agrees_with_refits():
    x, y = sample(18)
    model = Kriging(kernel=frozen()).fit(x, y, BOX)
    for trend in TRENDS:
        others = (
            Kriging(trend, frozen()).fit(np.delete(x, i, 0), np.delete(y, i), BOX)
            for i in range(18)
        )
        errors = [other.predict(x[i]).item() - y[i] for i, other in enumerate(others)]
        assert model.press_rms[trend] == pytest.approx(
            np.sqrt(np.mean(np.square(errors))), rel=1e-5
        )
    assert model.trend == min(model.press_rms, key=model.press_rms.get)


@pytest.mark.parametrize(
    "kernel",
    [
        None,
        kernels.MaternKernel(),
        kernels.RQKernel() + kernels.LinearKernel(),
        kernels.RBFKernel() * kernels.MaternKernel(),
    ],
)
def test_derivatives_agree_with_differences_even_at_a_data_point(kernel, device):
    x, y = sample(30)
    model = Kriging("quadratic", kernel, device=device).fit(
        x + 1, y, [Variable(1, 2, log=True), (1, 2)]
    )
    points, steps = 1 + np.vstack([x[:2], sample(2, 1)[0]]), 1e-4 * np.eye(2)
    for exact, lower in ((model.gradient, model.predict), (model.hessian, model.gradient)):
        differences = np.stack(
            [(lower(points + s) - lower(points - s)) / 2e-4 for s in steps], axis=-1
        )
        assert exact(points) == pytest.approx(differences, abs=3e-3 * np.abs(differences).max())


@pytest.mark.parametrize("kind", [kernels.RBFKernel, kernels.MaternKernel])
def test_closed_forms_and_autograd_fit_the_same_model(kind):
    (x, y), new = sample(60), sample(9, 1)[0]
    subclass = type("Mine", (kind,), {})
    quick, general = (Kriging("linear", k(ard_num_dims=2)).fit(x, y, BOX) for k in (kind, subclass))
    assert general.predict(new) == pytest.approx(quick.predict(new), abs=0.05)
    same = Kriging("linear", quick.covar_module.requires_grad_(False)).fit(x, y, BOX)
    assert same.hessian(new) == pytest.approx(quick.hessian(new), abs=0.02)


def test_botorch_runs_on_the_model_as_it_is():
    x, y = sample(30)
    acquisition = LogExpectedImprovement(
        Kriging(device="cpu").fit(x, y, BOX), y.min(), maximize=False
    )
    box = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.float64)
    point, value = optimize_acqf(
        acquisition, box, q=1, num_restarts=3, raw_samples=64, options={"seed": 0}
    )
    at_data = torch.tensor(x[:, None], requires_grad=True)
    values = acquisition(at_data)
    values.sum().backward()
    assert values.isfinite().all() and at_data.grad.isfinite().all() and value > values.max()


def test_descents_end_where_scipy_stays(device):
    model = Kriging(device=device).fit(*sample(60), BOX)
    starts = sample(20, 1)[0]
    ends = model.descend(torch.tensor(starts, device=device)).cpu().numpy()
    assert (model.predict(ends) <= model.predict(starts)).all()
    for end in ends:
        found = minimize(
            lambda p: model.predict(p).item(), end, jac=lambda p: model.gradient(p)[0], bounds=BOX
        )
        assert found.x == pytest.approx(end, abs=1e-4)


@given(
    st.integers(1, 9),
    st.integers(1, 4),
    st.sampled_from([0, 1e-12]),
    st.sampled_from(["auto", *TRENDS]),
    st.sampled_from([np.float32, float]),
)
def test_few_repeated_or_single_precision_points_give_a_finite_model(count, dim, gap, trend, dtype):
    x = np.random.default_rng(count).random((count, dim))
    x = np.vstack([x, x + gap]).astype(dtype)
    mean, std = Kriging(trend).fit(x, np.sin(3 * x).sum(axis=1)).predict(x + 0.1, return_std=True)
    assert np.isfinite(mean).all() and np.isfinite(std).all() and (std >= 0).all()


def test_accuracy_holds_past_eight_hundred_points():
    new, truth = sample(200, 1)
    for count in (795, 805):
        assert (
            np.abs(Kriging("constant").fit(*sample(count), BOX).predict(new) - truth).max() < 1e-3
        )


def test_the_noise_level_is_estimated():
    x, y = sample(200)
    model = Kriging(noise=True).fit(x, y + np.random.default_rng(1).normal(0, 0.1, 200))
    assert model.noise_std == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("kernel", [None, kernels.RQKernel()])
def test_a_saved_model_predicts_the_same(kernel, tmp_path):
    model, new = Kriging(kernel=kernel).fit(*sample(20)), sample(5, 1)[0]
    model.save(tmp_path / "model.json")
    loaded = Kriging.load(tmp_path / "model.json", kernel)
    assert np.allclose(loaded.predict(new, return_std=True), model.predict(new, return_std=True))
    assert loaded.press_rms == pytest.approx(model.press_rms)


def test_dense_rough_data_is_interpolated_and_not_smoothed():
    x = np.random.default_rng(0).random((400, 2))
    y = np.sin(60 * x).prod(axis=1) + 5 * x[:, 0]
    model = Kriging(trend="linear").fit(x, y, BOX)
    assert np.abs(model.predict(x) - y).max() < 1e-4


def cubic(x):
    return np.sin(5 * x[:, 0]) + x[:, 1] ** 3


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("count", "width", "jitter"),
    [(40, 1e-5, 0), (150, 1e-9, 0), (40, 1e-5, 1e-3), (40, 1e-3, 1e-3)],
)
def test_a_cluster_spoils_neither_the_mean_nor_its_spread_elsewhere(count, width, jitter, seed):
    rng = np.random.default_rng(seed)
    spread, new = rng.random((25, 2)), rng.uniform(0.1, 0.9, (300, 2))
    cluster = 0.6 + width * rng.normal(size=(count, 2))
    x, y = np.vstack([spread, cluster]), np.append(cubic(spread), cubic(cluster))
    y[25:] += jitter * rng.normal(size=count)
    alone = [*range(25), 25 + y[25:].argmin()]
    without, with_it = (
        Kriging().fit(x[rows], y[rows], BOX).predict(new, return_std=True)
        for rows in (alone, slice(None))
    )
    errors = [np.abs(mean - cubic(new)).max() for mean, _ in (without, with_it)]
    assert errors[1] <= 2 * errors[0]
    assert 0.3 < with_it[1].mean() / without[1].mean() < 2


@pytest.mark.parametrize("seed", range(2))
def test_forty_points_in_one_place_at_most_double_the_error_elsewhere(seed):
    """Against no point there at all. One point alone doubles it by chance in 4 seeds of 100."""
    rng = np.random.default_rng(seed)
    spread, new = rng.random((25, 2)), rng.uniform(0.1, 0.9, (300, 2))
    crowded = np.vstack([spread, 0.6 + 1e-5 * rng.normal(size=(40, 2))])
    without, with_it = (
        np.abs(Kriging().fit(x, cubic(x)).predict(new) - cubic(new)).max()
        for x in (spread, crowded)
    )
    assert with_it <= 2 * without


def test_angles_integers_and_categories_are_modelled_and_searched(tmp_path):
    bounds = [Variable(0, 360, periodic=True), Integer(1, 6), Choice(["a", "b"])]
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.uniform(0, 360, 70), rng.integers(1, 7, 70), rng.integers(0, 2, 70)])

    def fun(x):
        return -np.cos(np.radians(x[:, 0] - 5 + 20 * x[:, 2])) + 0.1 * (x[:, 1] - 3.7) ** 2

    model = Kriging().fit(x, fun(x), bounds)
    model.save(tmp_path / "model.json")
    for each in (model, Kriging.load(tmp_path / "model.json")):
        assert each.predict(x + [360, 0, 0]) == pytest.approx(fun(x), abs=1e-3)
        ends = each.descend([[300, 1, 0], [60, 6, 1]])
        assert ends == pytest.approx(np.array([[5, 4, 0], [345, 4, 1]]), abs=0.5)
        assert (ends[:, 1:] == [[4, 0], [4, 1]]).all()


def test_an_old_factor_is_freed_without_the_garbage_collector():
    model = Kriging().fit(*sample(20))
    model.descend(sample(3, 1)[0])
    gc.disable()
    try:
        factor = weakref.ref(model._fitted.fit.factor)
        model.fit(*sample(21))
        assert factor() is None
    finally:
        gc.enable()
