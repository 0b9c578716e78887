"""How much of the trade-off between two objectives each run had covered, as it went on."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..common.types import Array
from ..results.pareto import hypervolume, non_dominated, reference_point, signs_of
from ..results.result import Result


def feasible_costs(result: Result) -> Array:
    """(n, 2): the objectives, signed to be minimised; NaN where a row is not feasible."""
    costs = result.objective_values * signs_of(result.goal.senses)
    return np.where(result.history.feasible[:, None], costs, np.nan)


def hypervolume_trace(costs: Array, reference: Array) -> Array:
    """(n + 1,): the hypervolume of the first 0, 1, ... n of the costs (n, 2)."""
    front, trace = costs[:0], [0.0]
    for cost in costs:
        front = np.vstack([front, cost])
        front = front[non_dominated(front)]
        trace.append(hypervolume(front, reference))
    return np.array(trace)


def hypervolume_shares(results: Mapping[str, Sequence[Result]], budget: int) -> dict[str, Array]:
    """(repeats, budget + 1): after so many evaluations, as a share of that of all runs together."""
    pooled = np.vstack([feasible_costs(run) for runs in results.values() for run in runs])
    if np.isnan(pooled).all():
        return {name: np.zeros((len(runs), budget + 1)) for name, runs in results.items()}
    reference = reference_point(pooled)
    whole = hypervolume(pooled, reference)

    def shares(run: Result) -> Array:
        trace = hypervolume_trace(feasible_costs(run), reference)
        rows = run.history.reason.count("data") + np.arange(budget + 1)
        return np.asarray(trace[rows.clip(max=len(trace) - 1)] / whole)

    return {name: np.array([shares(run) for run in runs]) for name, runs in results.items()}
