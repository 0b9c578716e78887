"""A cold fit and 256 descents, against BoTorch, SMT and egobox.

On one thread of the CPU it counts CPU time. Otherwise, run it on an idle machine.
"""

import time
import warnings
from collections.abc import Callable

import numpy as np
import torch
from botorch.acquisition import PosteriorMean
from botorch.generation import gen_candidates_scipy

from surrogate_multimodal import Kriging, problems

from .harness import print_table
from .peers import stock_botorch_fit
from .store import Runs

SIZES = (("branin", 100), ("hartmann6", 300), ("hartmann6", 1000))


def timed(work: Callable[[], object]) -> tuple[float, object]:
    """The best of up to five tries, or as many as fit in three seconds."""
    times: list[float] = []
    alone = torch.get_num_threads() == 1 and not torch.cuda.is_initialized()
    clock = time.process_time if alone else time.perf_counter
    while len(times) < 5 and sum(times) < 3:
        began = clock()
        made = work()
        if torch.cuda.is_available():
            torch.cuda.synchronize()
        times.append(clock() - began)
    return min(times), made


def algebra_share(work: Callable[[], object]) -> float:
    """The share of the time that goes to factorisations, inverses and solves."""
    with torch.profiler.profile(activities=[torch.profiler.ProfilerActivity.CPU]) as profile:
        began = time.perf_counter()
        work()
        whole = time.perf_counter() - began
    names = ("linalg_cholesky_ex", "cholesky_inverse", "cholesky_solve", "linalg_solve_triangular")
    outermost = [event for event in profile.events() if event.cpu_parent is None]
    spent = sum(e.cpu_time_total for e in outermost if e.name.removeprefix("aten::") in names)
    return spent / 1e6 / whole


def smt_fit(x: np.ndarray, y: np.ndarray) -> None:
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(x, y)
    model.train()


def egobox_fit(x: np.ndarray, y: np.ndarray) -> None:
    import egobox

    egobox.Gpx.builder().fit(x, y)


def measure(name: str, count: int, device: str, others: int) -> list:
    problem, rng = problems.get(name), np.random.default_rng(0)
    (low, high), box = np.transpose(problem.bounds), [(0, 1)] * problem.dim
    x, held = rng.random((count, problem.dim)), rng.random((500, problem.dim))
    y, truth = (np.array([problem(low + (high - low) * p) for p in part]) for part in (x, held))
    starts = torch.tensor(held[:256], device=device)

    def fit() -> Kriging:
        return Kriging(device=device).fit(x, y, box)

    ours, model = timed(fit)
    one_trend, _ = timed(lambda: Kriging("constant", device=device).fit(x, y, box))
    theirs, stock = timed(lambda: stock_botorch_fit(x, y, device))
    descents, _ = timed(lambda: model.descend(starts))
    acquisition = PosteriorMean(stock, maximize=False)
    climbs, _ = timed(lambda: gen_candidates_scipy(starts[:, None], acquisition, 0.0, 1.0))
    stock_mean = (
        stock.posterior(torch.tensor(held, device=device)).mean.detach().cpu().numpy()[:, 0]
    )
    errors = [np.std(mean - truth) for mean in (model.predict(held), stock_mean)]
    peers = [
        timed(lambda f=f: f(x, y))[0] / ours if count <= limit else np.nan
        for f, limit in ((smt_fit, others), (egobox_fit, 3 * others))
    ]
    size, share = f"{count} × {problem.dim}", f"{algebra_share(fit):.0%}"
    return [
        size,
        1e3 * ours,
        theirs / ours,
        *peers,
        share,
        1e3 * one_trend,
        1e3 * descents,
        climbs / descents,
        errors[0] / errors[1],
    ]


def main(runs: Runs, device: str = "cpu", threads: int = 1, smt_points: int = 100) -> None:
    torch.set_num_threads(threads)
    warnings.simplefilter("ignore")
    header = ["data", "fit, ms", "BoTorch / ours", "SMT / ours", "egobox / ours", "algebra"]
    header += ["constant trend, ms", "descents, ms", "BoTorch / ours", "error, ours / BoTorch"]
    print_table(header, [measure(*size, device, smt_points) for size in SIZES])
