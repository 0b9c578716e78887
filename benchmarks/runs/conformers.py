"""Conformer searches on periodic inputs, with and without gradients, against BFGS restarts.

Each run stops once every wanted conformer is reached, except those of the first --lists seeds,
which spend the whole budget and have their lists scored. With gradients those are the first
--jac-lists. --only takes names, with commas between. --seam also runs with the seam moved by that
many degrees.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from surrogate_multimodal import Study, Variable

from ..harness import pick, print_table
from ..problems.molecules import MOLECULES, Molecule, apart, conformers
from ..quick import Group, Score
from ..store import Runs

REACHED, LISTED = 1e-3, 1e-2
BUDGET_PER_INPUT, PEER_BUDGET = 150, 20_000
FIRST_SEED = 30


class Progress:
    """Counts evaluations until every wanted conformer has had one near it."""

    def __init__(self, name: str) -> None:
        angles, wanted = conformers(name)
        self.left, self.cost = angles[:wanted], 0

    def note(self, x: np.ndarray) -> None:
        self.cost += bool(len(self.left))
        self.left = self.left[apart([x], self.left)[0] > REACHED]


def search(name: str, jac: bool, seam: float, whole: bool, seed: int) -> dict:
    """The cost, which is None for a miss; and for a `whole` run, the list's scores."""
    molecule, progress = Molecule(name), Progress(name)
    bounds = [Variable(seam - 360, seam, periodic=True)] * molecule.dim
    budget = BUDGET_PER_INPUT * molecule.dim
    study = Study(bounds, budget=budget, within=molecule.within, jac=jac, seed=seed)
    while not study.done and (whole or len(progress.left)):
        for trial in study.ask():
            progress.note(trial.x)
            study.tell(trial, molecule(trial.x) if jac else molecule(trial.x)[0])
    cost = {"cost": None if len(progress.left) else progress.cost}
    return cost | (score(molecule, study.result().xl) if whole else {})


def score(molecule: Molecule, listed: np.ndarray) -> dict:
    angles, wanted = conformers(molecule.name)
    distances = apart(listed, angles)
    near = distances.min(axis=1) <= LISTED
    matched = np.unique(distances[near].argmin(axis=1))
    false = sum(not molecule.is_near_a_minimum(x, LISTED) for x in listed[~near])
    wrong = int(false + near.sum() - len(matched))
    return {"recall": (matched < wanted).sum() / wanted, "wrong": wrong, "entries": len(listed)}


def bfgs_restarts(name: str, budget: int, seed: int) -> int | None:
    """SciPy's BFGS from random angles. A value with its gradient is one evaluation.

    It works in radians and stops early. In degrees, or at SciPy's tolerance, it needs more.
    """
    molecule, progress, rng = Molecule(name), Progress(name), np.random.default_rng(seed)

    def counted(x: np.ndarray) -> tuple[float, np.ndarray]:
        progress.note(np.degrees(x))
        if not len(progress.left) or progress.cost >= budget:
            raise StopIteration
        energy, gradient = molecule(np.degrees(x))
        return energy, np.degrees(gradient)

    with suppress(StopIteration):
        while True:
            start = rng.uniform(-np.pi, np.pi, molecule.dim)
            minimize(counted, start, jac=True, method="BFGS", options={"gtol": 1e-2})
    return None if len(progress.left) else progress.cost


def quick(name: str, jac: bool, seed: int) -> Score:
    run = search(name, jac, 180, True, seed)
    budget = BUDGET_PER_INPUT * len(MOLECULES[name][1])
    return Score(run["cost"] or budget, run["recall"], run["wrong"])


QUICK = [
    Group("conformers", quick, [("dipeptide", False, 0), ("butanol", False, 0)]),
    Group("conformers with gradients", quick, [("dipeptide", True, 0)]),
]


def median(costs: list) -> float:
    return float(np.median([cost or np.inf for cost in costs]))


def main(
    runs: Runs, seeds: int = 10, lists: int = 10, jac_lists: int = 10, only: str = "", seam: int = 0
) -> None:
    names, used = (
        only.split(",") if only else list(MOLECULES),
        range(FIRST_SEED, FIRST_SEED + seeds),
    )
    peer_jobs = [(name, PEER_BUDGET, seed) for name in names for seed in used]
    peers = runs.peer(bfgs_restarts, peer_jobs, "scipy", "rdkit")
    seams = [180, 180 + seam] if seam else [180]
    cases = [(name, jac, at) for name in names for jac in (False, True) for at in seams]
    jobs = [
        (name, jac, at, seed - FIRST_SEED < (jac_lists if jac else lists) and at == 180, seed)
        for seed in used
        for name, jac, at in cases
    ]
    results, rows = runs.ours(search, jobs), []
    for name, jac, at in cases:
        own, peer = pick(results, name, jac, at), median(pick(peers, name))
        costs, whole = [run["cost"] for run in own], [run for run in own if "recall" in run]
        recall = np.mean([run["recall"] for run in whole]) if whole else np.nan
        wrong, entries = (sum(run[key] for run in whole) for key in ("wrong", "entries"))
        reached = f"{sum(map(bool, costs))} of {len(costs)}"
        case = [name, conformers(name)[1], "yes" if jac else "no", at]
        figures = [peer, median(costs), peer / median(costs), reached, recall]
        rows.append([*case, *figures, f"{wrong} of {entries}"])
    header = ["molecule", "wanted", "jac", "seam", "BFGS", "Atlas", "ratio", "reached", "recall"]
    print_table([*header, "false or repeated"], rows)
