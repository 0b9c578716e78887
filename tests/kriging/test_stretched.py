"""The closed forms of the stretched kernel, against finite differences."""

import torch

from surrogate_multimodal.kriging.stretched import Stretched

KERNEL = Stretched(2)
THETA = torch.tensor([[-1.0, -0.5, 3.0, -1.5]], dtype=torch.float64)


def drawn(*shape, seed=0):
    return torch.rand(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def differences(function, at, step=1e-6):
    moves = step * torch.eye(at.shape[-1], dtype=torch.float64)
    return torch.stack([(function(at + m) - function(at - m)) / (2 * step) for m in moves], -1)


def test_sensitivities_are_the_slopes_of_the_matrix():
    x, alpha, weights = drawn(1, 7, 2), drawn(1, 7, seed=1), drawn(1, 7, 7, seed=2)
    weights = weights + weights.mT
    slopes = differences(lambda theta: KERNEL.matrix(theta, x, x), THETA)
    matrix = KERNEL.matrix(THETA, x, x)
    traces, moved = KERNEL.sensitivities(THETA, x, matrix, weights.clone(), alpha)
    assert torch.allclose(traces, torch.einsum("bij,bijp->bp", weights, slopes), atol=1e-6)
    assert torch.allclose(moved, torch.einsum("bj,bijp->bip", alpha, slopes), atol=1e-6)


def test_the_expansion_has_the_derivatives_of_the_mean():
    x, alpha, points = drawn(1, 7, 2), drawn(1, 7, seed=1), drawn(1, 4, 2, seed=3)
    expand = KERNEL.expansion(THETA, x, alpha)
    value, gradient, hessian = expand(points)
    assert torch.allclose(value, KERNEL.matrix(THETA, points, x) @ alpha[0])
    assert torch.allclose(gradient, differences(lambda p: expand(p)[0], points), atol=1e-6)
    assert torch.allclose(hessian, differences(lambda p: expand(p)[1], points), atol=1e-5)
