"""Other libraries' optimisers. Each works on the unit cube, until its function raises `Stop`."""

import multiprocessing
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize, shgo

from surrogate_multimodal.problems import Problem

Function = Callable[[np.ndarray], float]
STEP_TOLERANCE = 3e-4


class Stop(Exception):
    pass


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


def nlopt_mlsl(fun: Function, dim: int, seed: int) -> None:
    import nlopt

    nlopt.srand(seed)
    solver = nlopt.opt(nlopt.G_MLSL, dim)
    solver.set_local_optimizer(_bobyqa(dim, STEP_TOLERANCE))
    _solve(solver, fun, np.random.default_rng(seed).random(dim))


def scipy_shgo(fun: Function, dim: int, seed: int) -> None:
    """It has no seed, so the seed picks one of three sample sizes."""
    shgo(fun, [(0, 1)] * dim, n=(32, 64, 128)[seed % 3] * dim, sampling_method="sobol")


def aposmm(fun: Function, dim: int, seed: int) -> None:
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
        xtol_abs=STEP_TOLERANCE,
        ftol_abs=1e-14,
        random_seed=seed,
    )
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


def optuna_gp(fun: Function, dim: int, seed: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed))
    study.optimize(lambda t: fun(np.array([t.suggest_float(f"x{i}", 0, 1) for i in range(dim)])))


PEERS = {
    "NLopt MLSL": nlopt_mlsl,
    "restarts": restarts,
    "APOSMM": aposmm,
    "shgo": scipy_shgo,
    "BoTorch": botorch_ego,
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
