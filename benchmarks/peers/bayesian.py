"""Bayesian optimisers with limits, for one objective or two, on the unit cube."""

import warnings
from collections.abc import Callable

import numpy as np

# Gives the objectives, which are minimised, and the limits, which are met at 0.
Function = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def optuna_gp(
    fun: Function, dim: int, objectives: int, budget: int, seed: int, exact: bool
) -> None:
    """Optuna's GPSampler at its defaults. It is told whether the values are exact."""
    import optuna

    def objective(trial: optuna.Trial) -> list[float]:
        values, limits = fun(np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(dim)]))
        trial.set_user_attr("limits", limits.tolist())
        return values.tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        sampler = optuna.samplers.GPSampler(
            seed=seed,
            deterministic_objective=exact,
            constraints_func=lambda trial: trial.user_attrs["limits"],
        )
        study = optuna.create_study(sampler=sampler, directions=["minimize"] * objectives)
        study.optimize(objective, n_trials=budget)


def botorch_nehvi(fun: Function, dim: int, budget: int, seed: int, reference: np.ndarray) -> None:
    """BoTorch's qLogNEHVI for two objectives, with its default model of each output.

    It starts from 2 (d + 1) Sobol points, and is given the reference point that it is judged by.
    """
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.acquisition.multi_objective import IdentityMCMultiOutputObjective
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def outputs(u: torch.Tensor) -> torch.Tensor:
        values, limits = fun(u.numpy())
        return torch.tensor(np.r_[-values, limits])

    torch.manual_seed(seed)
    box = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, dim)
    x = torch.quasirandom.SobolEngine(dim, True, seed).draw(2 * dim + 2, dtype=torch.float64)
    y = torch.stack([outputs(u) for u in x])
    with warnings.catch_warnings(action="ignore"):
        while len(x) < budget:
            model = SingleTaskGP(x, y)
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            acquisition = qLogNoisyExpectedHypervolumeImprovement(
                model,
                ref_point=(-reference).tolist(),
                X_baseline=x,
                sampler=SobolQMCNormalSampler(torch.Size([32])),
                objective=IdentityMCMultiOutputObjective([0, 1]),
                constraints=[lambda z, k=k: z[..., k] for k in range(2, y.shape[1])],
                prune_baseline=True,
            )
            u = optimize_acqf(
                acquisition, box, q=1, num_restarts=4, raw_samples=256, options={"maxiter": 50}
            )[0].detach()
            x, y = torch.cat([x, u]), torch.cat([y, outputs(u[0])[None]])
