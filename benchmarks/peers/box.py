"""Optimisers without limits. Each works on the unit cube, until its function raises `Stop`."""

import multiprocessing
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, shgo
from scipy.stats import qmc

from surrogate_multimodal.problems import Problem

Function = Callable[[np.ndarray], float]
STEP_TOLERANCE = 3e-4
# A round, for each input. On the suite this did better than 8 or 16, or than doubling the sample.
SHGO_SAMPLES = 32


class Stop(Exception):
    pass


def _remembering(fun: Function) -> Function:
    """A repeated point is free, as it is for our methods. Local searches repeat their start."""
    known: dict[bytes, float] = {}

    def once(x: np.ndarray) -> float:
        if (key := x.tobytes()) not in known:
            known[key] = fun(x)
        return known[key]

    return once


def _bobyqa(dim: int, tolerance: float) -> object:
    import nlopt

    local = nlopt.opt(nlopt.LN_BOBYQA, dim)
    local.set_xtol_abs(tolerance)
    return local


def _solve(solver: object, fun: Function, start: np.ndarray) -> None:
    import nlopt

    solver.set_lower_bounds(0.0)
    solver.set_upper_bounds(1.0)
    solver.set_min_objective(lambda x, _: fun(x))
    try:
        with suppress(nlopt.RoundoffLimited):
            solver.optimize(start)
    except SystemError as error:  # NLopt's form of an exception in a run's very last call
        raise error.__cause__ or error from None


def restarts(
    fun: Function, dim: int, seed: int, tolerance: float = STEP_TOLERANCE, step: float = 0.1
) -> None:
    rng = np.random.default_rng(seed)
    while True:
        solver = _bobyqa(dim, tolerance)
        solver.set_initial_step(step)
        _solve(solver, fun, rng.random(dim))


def lbfgs_restarts(fun: Function, dim: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    while True:
        minimize(fun, rng.random(dim), bounds=[(0, 1)] * dim)


def _mlsl(
    fun: Function,
    start: np.ndarray,
    seed: int,
    sobol: bool,
    step: float = 0.0,
    tolerance: float = STEP_TOLERANCE,
) -> None:
    import nlopt

    nlopt.srand(seed)
    solver = nlopt.opt(nlopt.G_MLSL_LDS if sobol else nlopt.G_MLSL, len(start))
    local = _bobyqa(len(start), tolerance)
    if step:
        local.set_initial_step(step)
    solver.set_local_optimizer(local)
    _solve(solver, _remembering(fun), start)


def nlopt_mlsl(fun: Function, dim: int, seed: int) -> None:
    _mlsl(fun, np.random.default_rng(seed).random(dim), seed, sobol=False)


def nlopt_mlsl_lds(fun: Function, dim: int, seed: int) -> None:
    """Its Sobol sample is fixed, so the seed moves only the first start point."""
    _mlsl(fun, np.random.default_rng(seed).random(dim), seed, sobol=True)


def nlopt_mlsl_tuned(fun: Function, dim: int, seed: int, tolerance: float = STEP_TOLERANCE) -> None:
    """The best form that we found on the suite: a short first step stays in small basins."""
    _mlsl(fun, np.full(dim, 0.5), seed, sobol=True, step=0.1, tolerance=tolerance)


def scipy_shgo(fun: Function, dim: int, seed: int) -> None:
    """The sample grows for ever. Its own Sobol sequence has no seed, so it gets a scrambled one."""
    sobol = qmc.Sobol(dim, rng=seed)
    shgo(
        _remembering(fun),
        [(0, 1)] * dim,
        n=SHGO_SAMPLES * dim,
        iters=sys.maxsize,
        sampling_method=lambda count, _: sobol.random(count),
    )


def aposmm(fun: Function, dim: int, seed: int, tolerance: float = STEP_TOLERANCE) -> None:
    import libensemble.gen_funcs

    # It starts a process for each local run, which is slow unless forked.
    multiprocessing.set_start_method("fork", force=True)
    libensemble.gen_funcs.rc.aposmm_optimizers = "nlopt"
    from gest_api.vocs import VOCS
    from libensemble.gen_classes import APOSMM

    names = [f"x{i}" for i in range(dim)]
    cube = [f"{name}_on_cube" for name in names]
    generator = APOSMM(
        VOCS(variables={name: [0, 1] for name in names + cube}, objectives={"f": "MINIMIZE"}),
        max_active_runs=1,
        initial_sample_size=10 * dim,
        variables_mapping={"x": names, "x_on_cube": cube, "f": ["f"]},
        localopt_method="LN_BOBYQA",
        xtol_abs=tolerance,
        ftol_abs=1e-14,
    )
    # Its `random_seed` never reaches the sampler.
    generator.persis_info["rand_stream"] = np.random.default_rng(seed)
    try:
        points = generator.suggest(10 * dim)
        while True:
            for point in points:
                point["f"] = fun(np.array([point[name] for name in names]))
            generator.ingest(points)
            points = generator.suggest(1)
    finally:
        generator.finalize()


def stock_botorch_step(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """One round of the loop in BoTorch's tutorials: default model, LogEI, `optimize_acqf`."""
    import torch
    from botorch.acquisition import LogExpectedImprovement
    from botorch.optim import optimize_acqf

    box = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, x.shape[1])
    acquisition = LogExpectedImprovement(stock_botorch_fit(x, -y), best_f=float(-y.min()))
    return optimize_acqf(acquisition, box, q=1, num_restarts=10, raw_samples=512)[0][0].numpy()


def stock_botorch_fit(x: np.ndarray, y: np.ndarray, device: str = "cpu") -> object:
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    model = SingleTaskGP(torch.tensor(x, device=device), torch.tensor(y[:, None], device=device))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def botorch_ego(fun: Function, dim: int, seed: int) -> None:
    import torch
    from scipy.stats import qmc

    torch.manual_seed(seed)
    x = qmc.LatinHypercube(dim, rng=seed).random(6 * dim)
    y = np.array([fun(point) for point in x])
    while True:
        x = np.vstack([x, stock_botorch_step(x, y)])
        y = np.append(y, fun(x[-1]))


class Peer(NamedTuple):
    """packages: those whose versions its stored runs are kept under."""

    run: Callable[[Function, int, int], None]
    packages: tuple[str, ...]


PEERS = {
    "MLSL": Peer(nlopt_mlsl, ("nlopt",)),
    "MLSL LDS": Peer(nlopt_mlsl_lds, ("nlopt",)),
    "MLSL tuned": Peer(nlopt_mlsl_tuned, ("nlopt",)),
    "restarts": Peer(restarts, ("nlopt",)),
    "APOSMM": Peer(aposmm, ("libensemble", "nlopt")),
    "shgo": Peer(scipy_shgo, ("scipy",)),
    "BoTorch": Peer(botorch_ego, ("botorch", "torch")),
}


def run_peer(
    peer: Callable, problem: Problem, budget: int, seed: int, until: Callable | None = None
) -> np.ndarray:
    """The points (n, d) that a peer evaluates, in the problem's units."""
    (low, high), seen = np.transpose(problem.bounds), []

    def fun(unit: np.ndarray) -> float:
        seen.append(low + (high - low) * unit)
        value = float(problem(seen[-1]))
        if until and until(seen[-1], value) or len(seen) >= budget:
            raise Stop
        return value

    with suppress(Stop), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer(fun, problem.dim, seed)
    return np.array(seen[:budget])
