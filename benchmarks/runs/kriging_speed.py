"""A cold fit and 256 descents against BoTorch, and the fit against SMT and egobox.

Ours and the peers' take turns on each data set, and the figures are medians over the sets.
On one thread of the CPU it counts CPU time. Otherwise, run it on an idle machine.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.acquisition import PosteriorMean
from botorch.generation import gen_candidates_scipy

from surrogate_multimodal import Kriging, problems

from ..harness import print_table, report_seeds
from ..peers.box import stock_botorch_fit
from ..store import Runs

SIZES = (("branin", 100), ("hartmann6", 300), ("hartmann6", 1000))
# Short work is repeated for this many seconds, since the first try finds the caches cold.
LEAST_SECONDS = 0.2


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The mean time of a try, and what it made."""
    alone = torch.get_num_threads() == 1 and not torch.cuda.is_initialized()
    clock = time.process_time if alone else time.perf_counter
    began, tries = clock(), 0
    while not tries or clock() - began < LEAST_SECONDS:
        made, tries = work(), tries + 1
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
    return (clock() - began) / tries, made


def smt_fit(x: np.ndarray, y: np.ndarray) -> None:
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(x, y)
    model.train()


def egobox_fit(x: np.ndarray, y: np.ndarray) -> None:
    import egobox

    egobox.Gpx.builder().fit(x, y)


def measure(name: str, count: int, seed: int, device: str, others: int) -> list[float]:
    problem, rng = problems.get(name), np.random.default_rng(seed)
    (low, high), box = np.transpose(problem.bounds), [(0, 1)] * problem.dim
    x, held = rng.random((count, problem.dim)), rng.random((500, problem.dim))
    y, truth = (np.array([problem(low + (high - low) * p) for p in part]) for part in (x, held))
    starts = torch.tensor(held[:256], device=device)
    ours, model = timed(lambda: Kriging(device=device).fit(x, y, box))
    theirs, stock = timed(lambda: stock_botorch_fit(x, y, device))
    descents, _ = timed(lambda: model.descend(starts))
    acquisition = PosteriorMean(stock, maximize=False)
    climbs, _ = timed(lambda: gen_candidates_scipy(starts[:, None], acquisition, 0.0, 1.0))
    stock_mean = (
        stock.posterior(torch.tensor(held, device=device)).mean.detach().cpu().numpy()[:, 0]
    )
    error, stock_error = (np.std(mean - truth) for mean in (model.predict(held), stock_mean))
    peers = [
        timed(lambda f=f: f(x, y))[0] / ours if count <= others else np.nan
        for f in (smt_fit, egobox_fit)
    ]
    return [
        1e3 * ours,
        theirs / ours,
        *peers,
        error / stock_error,
        1e3 * descents,
        climbs / descents,
    ]


def main(
    runs: Runs, seeds: int = 5, device: str = "cpu", threads: int = 1, smt_points: int = 100
) -> None:
    torch.set_num_threads(threads)
    warnings.simplefilter("ignore")
    measure("branin", 20, 0, device, smt_points)  # loads the libraries
    header = ["data", "fit, ms", "BoTorch / ours", "SMT / ours", "egobox / ours"]
    header += ["error, ours / BoTorch", "descents, ms", "BoTorch / ours"]
    rows = []
    for name, count in SIZES:
        figures = [measure(name, count, seed, device, smt_points) for seed in report_seeds(seeds)]
        rows.append([f"{count:,} × {problems.get(name).dim}", *np.median(figures, axis=0)])
    print_table(header, rows)
