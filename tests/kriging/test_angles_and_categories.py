import numpy as np
import pytest
import torch
from gpytorch.kernels import MaternKernel, PeriodicKernel, RBFKernel

from surrogate_multimodal.kriging.any_kernel import as_kernel
from surrogate_multimodal.kriging.embedded import Embedded
from surrogate_multimodal.kriging.fit import Fit
from surrogate_multimodal.kriging.interactions import Interactions
from surrogate_multimodal.kriging.kernels import covariance_for
from surrogate_multimodal.kriging.layout import Layout
from surrogate_multimodal.kriging.sample import Sample
from surrogate_multimodal.space.variables import Choice, Space, Variable

ANGLE = Variable(0, 360, periodic=True)
CUBE = Space([ANGLE, (0, 1), Choice([*"abc"]), ANGLE]).cube
LAYOUT, CPU, SMOOTH = Layout.of(CUBE), torch.device("cpu"), [0, 1, 3]
KERNELS = {
    "gaussian": Embedded(LAYOUT),
    "matern": Embedded(LAYOUT, matern=True),
    "interactions": Interactions(LAYOUT),
    "custom": covariance_for(MaternKernel(ard_num_dims=4), 4, CPU, CUBE),
}


def points(count, seed=0):
    return torch.from_numpy(CUBE.sample(count, np.random.default_rng(seed)))[None]


@pytest.fixture(params=KERNELS)
def fit(request):
    covariance, x = KERNELS[request.param], points(40)
    y = (x[..., 0] * 2 * np.pi).sin() * (1 + x[..., 2]) + x[..., 1] ** 2
    sample = Sample(x, y, x.new_ones(1, 15))
    return Fit.build(covariance, covariance.starts(x)[1:2], x.new_full((1,), 1e-10), sample)


def test_the_model_is_periodic_though_it_has_a_trend(fit):
    x = points(5, 1)
    turned = x + x.new_tensor([1, 0, 0, -2])
    assert torch.allclose(fit.mean(x), fit.mean(turned), atol=1e-7)
    assert fit.beta.count_nonzero() == 3


def test_the_kernel_is_positive_definite_at_any_scale(fit):
    x = points(60, 2)
    for theta in fit.theta + torch.tensor([[-1.0], [1.0], [3.0]]):
        assert torch.linalg.eigvalsh(fit.covariance.matrix(theta[None], x, x)).min() > -1e-10


def test_derivatives_agree_with_differences(fit):
    x, step = points(6, 1), 1e-5
    value, gradient, hessian = fit.derivatives(x)
    assert torch.allclose(value, fit.mean(x), atol=1e-8)
    for j in SMOOTH:
        up, down = (fit.derivatives(x + side * torch.eye(4)[j].double()) for side in (step, -step))
        assert torch.allclose(gradient[..., j], (up[0] - down[0]) / (2 * step), atol=1e-4)
        assert torch.allclose(hessian[..., j], (up[1] - down[1]) / (2 * step), atol=1e-2)
    assert not gradient[..., 2].any()


def test_sensitivities_agree_with_differences(fit):
    kernel, theta, x = fit.covariance, fit.theta, fit.sample.x
    weights, alpha = fit.factor @ fit.factor.mT, fit.sample.y
    traces, moved = kernel.sensitivities(
        theta, x, kernel.matrix(theta, x, x), weights.clone(), alpha
    )
    for j, step in enumerate(1e-5 * torch.eye(theta.shape[1]).double()):
        change = (kernel.matrix(theta + step, x, x) - kernel.matrix(theta - step, x, x))[0] / 2e-5
        assert float(traces[0, j]) == pytest.approx(float((change * weights).sum()), abs=1e-4)
        assert torch.allclose(moved[0, :, j], change @ alpha[0], atol=1e-5)


def test_the_gaussian_is_gpytorchs_periodic_kernel_on_an_angle():
    x, scale = points(9), 0.2
    theirs = PeriodicKernel().double()
    theirs.initialize(period_length=1.0, lengthscale=(2 * np.pi * scale) ** 2)
    ours = Embedded(Layout(1, (0,))).matrix(
        x.new_full((1, 1), np.log(scale)), x[..., :1], x[..., :1]
    )
    assert torch.allclose(ours, theirs(x[..., :1]).to_dense(), atol=1e-6)


def test_the_fitted_kernel_is_handed_out_as_a_gpytorch_kernel():
    x, theta = points(9), torch.tensor([-1.0, -0.5, 0.2, -1.5]).double()
    kernel = as_kernel(Embedded(LAYOUT), theta)
    assert isinstance(kernel.base_kernel, RBFKernel)
    assert torch.allclose(kernel(x).to_dense(), Embedded(LAYOUT).matrix(theta[None], x, x))
