import numpy as np
import pytest
import torch
from gpytorch import kernels
from hypothesis import given
from hypothesis import strategies as st

from surrogate_multimodal.kriging.additive import Additive
from surrogate_multimodal.kriging.covariance import Stationary
from surrogate_multimodal.kriging.fit import Fit, Sample
from surrogate_multimodal.kriging.likelihood import Likelihood


def points(count, dim, seed=0):
    return torch.tensor(np.random.default_rng(seed).random((count, dim)))


def sample(x, y):
    return Sample(x[None], ((y - y.mean()) / y.std())[None], x.new_ones(1, 1))


def gaussian(lengths, **options):
    kernel = kernels.RBFKernel(ard_num_dims=len(lengths), **options).double()
    kernel.lengthscale = lengths
    return kernel


@given(st.integers(2, 5), st.integers(0, 999))
def test_the_matrix_is_that_of_gpytorchs_sum_of_kernels(dim, seed):
    theta, a, b = 2 * points(1, dim + 1, seed) - 1.5, points(7, dim, seed), points(5, dim)
    lengths, share = theta[0, :-1].exp(), torch.sigmoid(4 * theta[0, -1])
    each = sum(gaussian(lengths[[j]], active_dims=[j])(a, b).to_dense() for j in range(dim))
    expected = (1 - share) * each / dim + share * gaussian(lengths)(a, b).to_dense()
    assert torch.allclose(Additive(dim).matrix(theta, a[None], b[None])[0], expected)


def test_derivatives_agree_with_finite_differences():
    x, params = points(25, 3), torch.tensor([[-1.5, -1.2, -1.8, -0.4]], dtype=torch.float64)
    data, likelihood = sample(x, (5 * x).sin().sum(1) + x.prod(1)), Likelihood(Additive(3))
    slopes = [
        likelihood.evaluate(data, params + step).value
        - likelihood.evaluate(data, params - step).value
        for step in 1e-5 * torch.eye(4, dtype=torch.float64)
    ]
    gradient = likelihood.evaluate(data, params).gradient[0]
    assert torch.allclose(gradient, torch.cat(slopes) / 2e-5, rtol=1e-4)

    fit, queries = Fit.build(Additive(3), *likelihood.split(params), data), points(4, 3, 1)
    value, gradient, hessian = fit.derivatives(queries)
    assert torch.allclose(value, fit.mean(queries))
    for j, step in enumerate(1e-5 * torch.eye(3, dtype=torch.float64)):
        ahead, behind = fit.derivatives(queries + step), fit.derivatives(queries - step)
        assert torch.allclose(gradient[..., j], (ahead[0] - behind[0]) / 2e-5, atol=1e-5)
        assert torch.allclose(hessian[..., j], (ahead[1] - behind[1]) / 2e-5, atol=1e-4)


@pytest.mark.parametrize(
    ("fun", "most"),
    [(lambda x: (7 * x).sin().sum(1), 0.05), (lambda x: (3 * x).sin().prod(1), 1.5)],
    ids=["a sum", "a product"],
)
def test_it_gains_much_on_a_sum_and_loses_little_otherwise(fun, most):
    x, queries, errors = points(60, 3), points(200, 3, 1), []
    truth = (fun(queries) - fun(x).mean()) / fun(x).std()
    for covariance in (Additive(3), Stationary(3)):
        fit, _ = Likelihood(covariance).fit(sample(x, fun(x)))
        errors.append((fit.mean(queries)[0] - truth).std())
    assert errors[0] < most * errors[1]
