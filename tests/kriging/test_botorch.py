import copy
import io
import pickle
import warnings

import numpy as np
import pytest
import torch
from botorch import acquisition as acq
from botorch.acquisition.objective import LinearMCObjective, ScalarizedPosteriorTransform
from botorch.generation import MaxPosteriorSampling
from botorch.models import ModelListGP
from botorch.models.utils import gpytorch_modules as stock
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch import kernels as k
from gpytorch.constraints import Interval, LessThan
from gpytorch.priors import GammaPrior, NormalPrior, UniformPrior

from surrogate_multimodal import Kriging, find_optima
from surrogate_multimodal.methods import Atlas, Ego, Loom, PartitionedAgents, SurrogateMultistart

BOX = [(-1, 3), (0, 2)]
BOUNDS = torch.tensor(BOX, dtype=torch.float64).T
PEAK, PEAK_WITHIN_LIMIT = [1.5, 0.8], [1.0, 0.8]


def hill(x):
    return torch.cos(x[..., 0] - 1.5) + torch.cos(2 * (x[..., 1] - 0.8))


def points(*shape, seed=0):
    unit = torch.tensor(np.random.default_rng(seed).random((*shape, 2)))
    return BOUNDS[0] + unit * (BOUNDS[1] - BOUNDS[0])


X = points(14)
Y = hill(X)


def fitted(kernel=None, trend="constant", x=X, y=Y):
    return Kriging(trend, kernel).fit(x, y, BOX)


def limited():
    """The hill, and a constraint that holds where the first input is below 1."""
    return ModelListGP(fitted(), fitted(y=X[:, 0] - 1))


def sampler(count=16):
    return SobolQMCNormalSampler(torch.Size([count]), seed=0)


FIRST = torch.tensor([1.0, 0.0], dtype=torch.float64)
FEASIBLE_BEST = Y[X[:, 0] < 1].max()
ACQUISITIONS = {
    "log EI": lambda: acq.LogExpectedImprovement(fitted(), Y.max()),
    "batch log EI": lambda: acq.qLogExpectedImprovement(fitted(), Y.max(), sampler()),
    "noisy log EI": lambda: acq.qLogNoisyExpectedImprovement(fitted(), X, sampler()),
    "UCB": lambda: acq.UpperConfidenceBound(fitted(), 0.1),
    "batch UCB": lambda: acq.qUpperConfidenceBound(fitted(), 0.1, sampler()),
    "knowledge gradient": lambda: acq.qKnowledgeGradient(fitted(), 4, sampler(4)),
    "knowledge gradient of a list": lambda: acq.qKnowledgeGradient(
        limited(), 4, sampler(4), posterior_transform=ScalarizedPosteriorTransform(FIRST)
    ),
    "constrained log EI": lambda: acq.analytic.LogConstrainedExpectedImprovement(
        limited(), FEASIBLE_BEST, 0, {1: (None, 0.0)}
    ),
    "constrained noisy log EI": lambda: acq.qLogNoisyExpectedImprovement(
        limited(), X, sampler(), LinearMCObjective(FIRST), constraints=[lambda y: y[..., 1]]
    ),
}


@pytest.mark.parametrize("name", ACQUISITIONS)
def test_botorch_optimises_its_acquisition_functions_on_the_model(name):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        function, q = ACQUISITIONS[name](), 2 if "batch" in name else 1
        settings = {"options": {"maxiter": 25}, "retry_on_optimization_warning": False}
        restarts = 2 if "knowledge" in name else 8
        chosen, value = optimize_acqf(function, BOUNDS, q, restarts, 256, **settings)
    if "knowledge" in name:
        # Its value is the best mean to be expected afterwards, and the hill is 2 high.
        assert float(value) == pytest.approx(2, abs=0.05)
    elif q == 1:
        assert value >= function(points(500, 1, seed=1)).max() - 0.01
    if "knowledge" not in name:
        goal = torch.tensor(PEAK_WITHIN_LIMIT if "constrained" in name else PEAK)
        assert (chosen - goal).norm(dim=1).min() < 0.2


@pytest.mark.parametrize("trend", ["constant", "quadratic"])
def test_conditioning_agrees_with_a_refit_at_fixed_hyperparameters(trend):
    kernel = k.MaternKernel(ard_num_dims=2).requires_grad_(False)
    model, new, queries = fitted(kernel, trend), points(3, seed=1), points(5, seed=2)
    values = hill(new)[:, None] + torch.tensor([0.0, 0.3]).view(2, 1, 1)
    batched = model.condition_on_observations(new, values)
    in_turn = model.condition_on_observations(new[:1], values[:, :1])
    in_turn = in_turn.condition_on_observations(new[1:], values[:, 1:])
    assert batched.batch_shape == in_turn.batch_shape == (2,)
    for row, y in enumerate(values):
        refit = fitted(kernel, trend, torch.cat([X, new]), torch.cat([Y, y[:, 0]]))
        expected, single = refit(queries), model.condition_on_observations(new, y)
        # The process variance is a hyperparameter too, and a refit estimates it again.
        covariance = expected.covariance_matrix * model.process_variance / refit.process_variance
        for got in (single(queries), batched(queries)[row], in_turn(queries)[row]):
            assert torch.allclose(got.mean, expected.mean, atol=1e-6)
            assert torch.allclose(got.covariance_matrix, covariance, atol=1e-8)
        assert torch.allclose(single.predict(new), y[:, 0], atol=1e-5)
    assert len(model.train_targets) == len(Y)


def test_a_noisy_observation_moves_the_mean_by_its_share_of_the_variance(tmp_path):
    model, new = fitted(), points(1, seed=1)
    mean, std = model.predict(new, return_std=True)
    y, noise = (mean + 1)[:, None], 3 * std[:, None] ** 2
    model.condition_on_observations(new, y, noise).save(tmp_path / "model.json")
    for after in (
        Kriging.load(tmp_path / "model.json"),
        model.condition_on_observations(new, y[None], noise),
    ):
        assert after(new).mean.item() == pytest.approx(mean.item() + 0.25, abs=1e-4)
        assert after(new).variance.item() == pytest.approx(0.75 * std.item() ** 2, rel=1e-3)


def test_a_list_of_models_is_conditioned_output_by_output():
    new, y = points(2, seed=1), torch.tensor([[0.3, 0.5], [0.1, -0.2]], dtype=torch.float64)
    kernel = k.MaternKernel().requires_grad_(False)
    models = ModelListGP(fitted(kernel), fitted(kernel, y=X[:, 0]))
    after = models.condition_on_observations([new, new], y)
    assert torch.allclose(after.posterior(new).mean, y, atol=1e-5)


def test_fantasies_are_differentiable_in_their_points():
    model, queries = fitted(k.MaternKernel().requires_grad_(False)), points(1, seed=2)

    def mean(new):
        return model.fantasize(new, sampler(2)).posterior(queries).mean

    assert torch.autograd.gradcheck(mean, points(2, 1, seed=1).requires_grad_(), atol=1e-4)


KERNELS = {
    "BoTorch's default": lambda: stock.get_covar_module_with_dim_scaled_prior(2),
    "BoTorch's Matérn": lambda: stock.get_matern_kernel_with_gamma_prior(2),
    "Matérn 3/2": lambda: k.MaternKernel(1.5, ard_num_dims=2),
    "rational quadratic": lambda: k.RQKernel(ard_num_dims=2),
    "periodic": lambda: k.PeriodicKernel(ard_num_dims=2).initialize(period_length=3.0),
    "piecewise polynomial": lambda: k.PiecewisePolynomialKernel(q=3),
    "polynomial": lambda: k.PolynomialKernel(4),
    "spectral mixture": lambda: k.SpectralMixtureKernel(1, ard_num_dims=2),
    "linear + RBF": lambda: k.LinearKernel() + k.ScaleKernel(k.RBFKernel()),
    "one for each input": lambda: k.RBFKernel(active_dims=[0]) + k.MaternKernel(active_dims=[1]),
    "RBF * Matérn": lambda: k.RBFKernel() * k.MaternKernel(),
    "cosine * RBF": lambda: k.CosineKernel(active_dims=[0]) * k.RBFKernel(),
    "constant + product": lambda: k.ConstantKernel() + k.RQKernel() * k.PolynomialKernel(1),
}


@pytest.mark.parametrize("name", KERNELS)
def test_gpytorchs_kernels_go_through_fit_and_search(name):
    x, queries = points(30), points(40, seed=1)
    model = fitted(KERNELS[name](), x=x, y=hill(x))
    assert (model.predict(queries) - hill(queries)).std() < 0.2 * hill(queries).std()
    assert model.descend([[1.0, 1.0]], maximize=True)[0] == pytest.approx(PEAK, abs=0.15)
    method = Atlas(kernel=KERNELS[name]())
    result = find_optima(
        lambda x: hill(torch.tensor(x)), BOX, budget=15, method=method, maximize=True, seed=0
    )
    assert result.history.fun.max() > 1.97


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [
        ({}, 0.4, 2),
        ({"lengthscale_constraint": Interval(0.05, 0.2)}, 0.15, 0.2),
        ({"lengthscale_constraint": Interval(0.05, 0.2, transform=None)}, 0.15, 0.2),
        ({"lengthscale_constraint": LessThan(0.2, transform=None, initial_value=0.1)}, 0.15, 0.2),
        ({"lengthscale_prior": UniformPrior(0.05, 0.2)}, 0.15, 0.2),
        ({"lengthscale_prior": NormalPrior(0.2, 0.001)}, 0.195, 0.205),
        ({"lengthscale_prior": GammaPrior(2000.0, 1e4)}, 0.19, 0.21),
    ],
)
def test_constraints_and_priors_hold_the_length_scale(options, low, high):
    assert low < fitted(k.RBFKernel(**options)).covar_module.lengthscale.item() <= high + 1e-7


def test_thompson_sampling_picks_points_near_the_peak():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        picks = MaxPosteriorSampling(fitted())(points(300, seed=1), num_samples=5)
    assert (picks - torch.tensor(PEAK)).norm(dim=1).max() < 0.4


def test_active_dims_count_on_a_scale_kernel():
    model = fitted(k.ScaleKernel(k.RBFKernel(), active_dims=[0]), y=X[:, 0].sin())
    assert (model.gradient(X)[:, 1] == 0).all()


@pytest.mark.parametrize("kernel", [None, stock.get_covar_module_with_dim_scaled_prior(2)])
def test_a_used_model_survives_pickling_copying_and_its_state_dict(kernel):
    model, queries, file = fitted(kernel), points(4, seed=1), io.BytesIO()
    expected = model.gradient(queries), *model.predict(queries, return_std=True)
    torch.save(model.state_dict(), file)
    restored = Kriging(kernel=kernel)
    restored.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    for other in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model), restored):
        got = other.gradient(queries), *other.predict(queries, return_std=True)
        assert all(torch.allclose(a, b, atol=1e-6) for a, b in zip(got, expected, strict=True))


def test_a_model_used_in_inference_mode_is_still_differentiable():
    model, queries = fitted(), points(3, seed=1)
    with torch.inference_mode():
        model.predict(queries)
    model.predict(queries.requires_grad_()).sum().backward()
    assert torch.allclose(queries.grad, model.gradient(queries), atol=1e-6)


@pytest.mark.parametrize("transform", [{}, {"transform": None}])
@pytest.mark.parametrize("kind", [k.RBFKernel, k.MaternKernel, k.RQKernel])
def test_a_constraint_for_each_input_is_kept(kind, transform):
    low, high = torch.tensor([0.05, 3.0]), torch.tensor([0.2, 4.0])
    kernel = kind(ard_num_dims=2, lengthscale_constraint=Interval(low, high, **transform))
    lengths = fitted(kernel).covar_module.lengthscale[0]
    assert ((low - 1e-6 <= lengths) & (lengths <= high + 1e-6)).all()


class Spoilt(k.RQKernel):
    """It gives NaN beyond a line across the cube, and everywhere after so many calls."""

    def __init__(self, line, calls):
        super().__init__()
        self.line, self.calls = line, calls

    def forward(self, x1, x2, diag=False, **options):
        self.calls -= 1
        a, b = (0 * (self.line - x.sum(-1)).sqrt() for x in (x1, x2))
        spoiler = a + b if diag else a[..., None] + b[..., None, :]
        values = super().forward(x1, x2, diag=diag, **options) + spoiler
        return values * (torch.nan if self.calls < 0 else 1.0)


@pytest.mark.parametrize(("line", "calls"), [(-1, np.inf), (1.3, np.inf), (3, 20)])
@pytest.mark.parametrize("method", [Atlas, Ego, Loom, PartitionedAgents, SurrogateMultistart])
def test_a_kernel_that_returns_nan_gives_one_warning_and_the_run_goes_on(method, line, calls):
    options = {"budget": 18, "method": method(kernel=Spoilt(line, calls)), "seed": 0}
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = find_optima(lambda x: -hill(torch.tensor(x)), BOX, **options)
    (message,) = [str(w.message) for w in caught if w.category is RuntimeWarning]
    assert "kernel returned NaN" in message and result.nfev == 18


def test_derivatives_on_a_face_never_ask_the_kernel_outside_the_cube():
    class OnTheCube(k.RBFKernel):
        def forward(self, x1, x2, **options):
            assert all(x.min() >= 0 and x.max() <= 1 for x in (x1, x2))
            return super().forward(x1, x2, **options)

    model = fitted(OnTheCube())
    corners = BOUNDS.clone().requires_grad_()
    model.predict(corners).sum().backward()
    assert torch.allclose(model.gradient(BOUNDS), corners.grad, atol=1e-5)
