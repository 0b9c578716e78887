"""Phase stability of generated liquid mixtures: every minimum of the tangent-plane distance.

The mole fractions sum to 1. Each seed is a mixture of its own, of 3 or 4 liquids by turns.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax, xlogy

from surrogate_multimodal import find_optima

from ..harness import pick, print_table
from ..quick import Group, Score
from ..store import Runs

REACHED, LISTED = 1e-3, 1e-2
BUDGET_PER_INPUT = 50
FIRST_SEED = 20


class Mixture:
    """Margules' model. The stronger the repulsions, the nearer the minima lie to the faces."""

    def __init__(self, liquids: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        upper = np.triu(rng.uniform(1.5, 4.5, (liquids, liquids)), 1)
        self.repulsion, feed = upper + upper.T, rng.dirichlet(np.full(liquids, 3.0))
        self.potentials = np.log(feed) + self.repulsion @ feed

    def __call__(self, x: np.ndarray) -> float:
        assert x.min() >= 0 and abs(x.sum() - 1) < 1e-9
        return xlogy(x, x).sum() + 0.5 * x @ self.repulsion @ x - x @ self.potentials

    def minima(self) -> np.ndarray:
        """By damped successive substitution, which descends, from points all over the simplex."""
        x = np.random.default_rng(0).dirichlet(np.full(len(self.potentials), 0.5), 500)
        for _ in range(5000):
            x = softmax(0.8 * np.log(x) + 0.2 * (self.potentials - x @ self.repulsion), axis=1)
        return x[~np.tril(cdist(x, x) < 1e-3, -1).any(axis=1)]


def search(liquids: int, seed: int) -> dict:
    mixture, budget = Mixture(liquids, seed), BUDGET_PER_INPUT * liquids
    options = {"constraints": ["sum(x) == 1"], "budget": budget, "seed": seed, "progress": False}
    result, minima = find_optima(mixture, [(0, 1)] * liquids, **options), mixture.minima()
    reached = cdist(result.history.x, minima) <= REACHED * liquids**0.5
    gaps = cdist(result.xl.reshape(-1, liquids), minima) / liquids**0.5
    return {
        "cost": reached.argmax(axis=0).max() + 1 if reached.any(axis=0).all() else budget,
        "optima": len(minima),
        "matched": len(set(gaps[gaps.min(axis=1) <= LISTED].argmin(axis=1))),
        "entries": len(gaps),
    }


def quick(liquids: int, seed: int) -> Score:
    run = search(liquids, seed)
    return Score(run["cost"], run["matched"] / run["optima"], run["entries"] - run["matched"])


QUICK = [Group("mixtures", quick, [(3, 0), (4, 1)])]


def main(runs: Runs, seeds: int = 10) -> None:
    jobs = [(3 + seed % 2, seed) for seed in range(FIRST_SEED, FIRST_SEED + seeds)]
    results, rows = runs.ours(search, jobs), []
    for liquids in (3, 4):
        own = pick(results, liquids)
        keys = ("optima", "matched", "entries")
        optima, matched, entries = (sum(run[key] for run in own) for key in keys)
        wrong, cost = f"{entries - matched} of {entries}", np.median([run["cost"] for run in own])
        rows.append([liquids, len(own), optima, matched / max(optima, 1), wrong, cost])
    print_table(["liquids", "mixtures", "minima", "recall", "false or repeated", "cost"], rows)
