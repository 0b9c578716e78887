"""Atlas as Optuna's sampler. The cost has two basins for each kind of cooling."""

import math

import optuna

from surrogate_multimodal.optuna import AtlasSampler, optima


def cost(trial: optuna.Trial) -> float:
    tilt = trial.suggest_float("tilt", -2, 2)
    flow = trial.suggest_float("flow", 0.01, 10, log=True)
    cooling = trial.suggest_categorical("cooling", ["air", "water"])
    best_flow = 2.0 if cooling == "air" else 0.1
    return (tilt**2 - 1) ** 2 + 0.2 * tilt + 0.3 * math.log(flow / best_flow) ** 2


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=AtlasSampler(budget=120, seed=0))
study.optimize(cost, n_trials=120)

result = optima(study)
print(result)
