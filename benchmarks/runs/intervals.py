"""How often `Kriging`'s 95% interval holds a new value, beside scikit-learn's Matérn model.

There are `seeds` random designs at ten points an input, and `large_seeds` at 5,000 points.
"""

import warnings
from typing import Any

import numpy as np

from surrogate_multimodal import Kriging

from ..harness import geometric_mean, print_table, report_seeds
from ..problems.emulation import FUNCTIONS
from ..store import Runs

NEW_POINTS, LARGE, MOST_TUNED_ON = 2_000, 5_000, 1_000


def _data(name: str, count: int, seed: int) -> tuple[np.ndarray, ...]:
    fun, dim = FUNCTIONS[name]
    x, new = np.split(np.random.default_rng(seed).random((count + NEW_POINTS, dim)), [count])
    return x, fun(x), new, fun(new)


def _scores(model: Any, new: np.ndarray, truth: np.ndarray) -> list[float]:
    """The share of values that the interval holds, and the root mean square error."""
    mean, std = model.predict(new, return_std=True)
    return [np.mean(np.abs(mean - truth) <= 1.96 * std), np.sqrt(np.mean((mean - truth) ** 2))]


def ours(name: str, count: int, seed: int) -> list[float]:
    x, y, new, truth = _data(name, count, seed)
    return _scores(Kriging(device="cpu").fit(x, y, [(0, 1)] * x.shape[1]), new, truth)


def scikit_learn(name: str, count: int, seed: int) -> list[float]:
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern

    x, y, new, truth = _data(name, count, seed)
    kernel = ConstantKernel() * Matern(np.ones(x.shape[1]), nu=2.5)
    with warnings.catch_warnings(action="ignore"):
        model = GaussianProcessRegressor(kernel, normalize_y=True)
        model.fit(x[:MOST_TUNED_ON], y[:MOST_TUNED_ON])
        if count > MOST_TUNED_ON:
            model.set_params(kernel=model.kernel_, optimizer=None).fit(x, y)
        return _scores(model, new, truth)


def main(runs: Runs, seeds: int = 20, large_seeds: int = 1) -> None:
    cases = [(name, 10 * dim, seeds) for name, (_, dim) in FUNCTIONS.items()]
    cases += [(name, LARGE, large_seeds) for name in FUNCTIONS]
    jobs = [(name, count, seed) for name, count, n in cases for seed in report_seeds(n)]
    own, peer = runs.ours(ours, jobs), runs.peer(scikit_learn, jobs, "scikit-learn")
    rows = []
    for name, count, _ in cases:
        if done := [job for job in own if job[:2] == (name, count) and job in peer]:
            (held, error), (their_held, their_error) = (
                np.transpose([results[job] for job in done]) for results in (own, peer)
            )
            shares = [f"{share:.1%}" for share in (held.mean(), held.min(), their_held.mean())]
            rows.append([name, count, len(done), *shares, geometric_mean(error / their_error)])
    header = ["function", "points", "designs", "held", "in the worst design", "scikit-learn holds"]
    print_table([*header, "error, ours / scikit-learn's"], rows)
