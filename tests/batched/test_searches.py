from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from torch.utils._python_dispatch import TorchDispatchMode

from surrogate_multimodal.batched import constrained, descent, lockstep, maximin, nelder_mead
from surrogate_multimodal.kriging.covariance import Stationary
from surrogate_multimodal.kriging.fit import Fit, Sample


def bowl(hessian, centre):
    def objective(points, _=None):
        gradient = (points - centre) @ hessian
        return (
            0.5 * (gradient * (points - centre)).sum(1),
            gradient,
            hessian.expand(len(points), -1, -1),
        )

    return objective


def in_disc(objective):
    """Adds the constraint |x - 1/2|^2 <= 0.09."""

    def problem(points, _):
        eye = torch.eye(points.shape[1], dtype=points.dtype, device=points.device)
        value, *slopes = bowl(2 * eye, 0.5)(points)
        return tuple(map(torch.stack, zip(objective(points), (value - 0.09, *slopes), strict=True)))

    return problem


@given(st.integers(1, 5), st.integers(0, 99))
def test_every_search_agrees_with_scipy_on_a_convex_bowl(dim, seed):
    rng = np.random.default_rng(seed)
    root, centre = rng.normal(size=(dim, dim)), rng.uniform(-0.5, 1.5, dim)
    objective = bowl(torch.tensor(root @ root.T + 0.3 * np.eye(dim)), torch.tensor(centre))
    starts = torch.tensor(rng.random((4, dim)))

    def truth(*limits):
        value = lambda x: float(objective(torch.tensor(x)[None])[0])  # noqa: E731
        found = minimize(
            value,
            np.full(dim, 0.5),
            method="SLSQP",
            bounds=[(0, 1)] * dim,
            constraints=limits,
            tol=1e-12,
        )
        return np.tile(found.x, (4, 1))

    assert descent.descend(objective, starts).numpy() == pytest.approx(truth(), abs=1e-4)
    disc = {"type": "ineq", "fun": lambda x: 0.09 - ((x - 0.5) ** 2).sum()}
    ends = constrained.descend_constrained(in_disc(objective), starts).numpy()
    assert ends == pytest.approx(truth(disc), abs=5e-3)
    if dim <= 2:
        ends = nelder_mead.nelder_mead(lambda p: objective(p)[0], starts, 0.05, 300).numpy()
        assert ends == pytest.approx(truth(), abs=5e-3)


def test_the_farthest_point_is_nearly_as_far_as_a_fine_grid_finds():
    rng = np.random.default_rng(0)
    taken, grid = rng.random((30, 2)), np.mgrid[0:1:200j, 0:1:200j].reshape(2, -1).T
    found = maximin.farthest_point(
        *map(torch.tensor, (taken, rng.random((300, 2)), rng.normal(size=(5, 16, 2))))
    )
    assert cdist(found[None], taken).min() > 0.95 * cdist(grid, taken).min(axis=1).max()


def surrogate(x, matern=False):
    sample = Sample(x[None], (5 * x).sin().sum(1)[None], x.new_ones(1, 6))
    covariance, theta, nugget = (
        Stationary(2, matern),
        x.new_full((1, 2), -1.0),
        x.new_full((1,), 1e-8),
    )
    matrix = covariance.matrix(theta, sample.x, sample.x) + 1e-8 * torch.eye(
        len(x), device=x.device
    )
    fit = Fit.from_matrix(covariance, theta, nugget, sample, matrix)
    return lambda points, _=None: tuple(part.select(0, 0) for part in fit.derivatives(points))


class Counted(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.calls = Counter()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        self.calls[func.__name__.partition(".")[0]] += 1
        return func(*args, **(kwargs or {}))


SEARCHES = {
    "descent": lambda f, x: descent.descend(f, x, iterations=5),
    "constrained": lambda f, x: constrained.descend_constrained(in_disc(f), x, rounds=2),
    "simplex": lambda f, x: nelder_mead.nelder_mead(lambda p: f(p)[0], x, 0.01, 5),
    "farthest": lambda f, x: maximin.farthest_point(x[:30], x, x[:8].view(2, 4, 2)),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_operations_and_host_reads_do_not_grow_with_the_starts(name, device):
    points = torch.tensor(np.random.default_rng(0).random((62, 2)), device=device)
    objective, counts = surrogate(points[:30]), []
    objective(points)
    for copies in (1, 40):
        starts = points[30:].repeat(copies, 1)
        with Counted() as counted:
            SEARCHES[name](objective, starts)
        counts.append(counted.calls)
    reads = [calls["nonzero"] + calls["_local_scalar_dense"] for calls in counts]
    assert 0 < counts[1].total() <= 1.05 * counts[0].total()
    assert reads[1] <= reads[0] <= {"constrained": 2 * 16, "farthest": 0}.get(name, 5)


def test_a_large_batch_goes_in_chunks(monkeypatch):
    monkeypatch.setattr(lockstep, "STATE_ENTRIES", 512)
    sizes, objective = [], bowl(torch.eye(2).double(), 0.3)
    starts = torch.tensor(np.random.default_rng(0).random((200, 2)))
    ends = descent.descend(lambda p, _: sizes.append(len(p)) or objective(p), starts)
    assert max(sizes) == 32 and ends.numpy() == pytest.approx(np.full((200, 2), 0.3))
