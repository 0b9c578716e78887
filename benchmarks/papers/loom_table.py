"""LOOM's Table III: 50 trials of 300 calls. A trial succeeds if every optimum has an agent near."""

import numpy as np
from scipy.spatial.distance import cdist

from surrogate_multimodal import problems
from surrogate_multimodal.methods import Loom

from ..harness import drive, pick, print_table
from ..store import Runs

# name: (threshold in the function's units, success at it, at a tenth, at a twentieth, agents)
PAPER = {
    "branin": (0.15, 100, 100, 76, "3"),
    "michalewicz": (0.0314, 100, 94, 84, "about 9"),
    "rastrigin": (0.02, 100, 12, 0, "9"),
    "udder": (0.02, 100, 100, 78, "4"),
}


def run(name: str, seed: int) -> list[float]:
    problem = problems.get(name)
    agents = drive(problem, budget=300, method=Loom(confirm=False), seed=seed).trace[-1].centres
    return [cdist(problem.minima, agents).min(axis=1).max(), len(agents)]


def main(runs: Runs, trials: int = 50) -> None:
    seeds = range(200, 200 + trials)  # lower ones served to find faults
    results = runs.ours(run, [(n, s) for s in seeds for n in PAPER])
    rows = []
    for name, (threshold, *rates, agents) in PAPER.items():
        distances, counts = np.transpose(pick(results, name))
        ours = [100 * np.mean(distances <= threshold / part) for part in (1, 10, 20)]
        cells = [f"{paper}% / {our:.0f}%" for paper, our in zip(rates, ours, strict=True)]
        rows.append([name, threshold, *cells, f"{agents} / {counts.mean():.1f}"])
    print_table(
        ["function", "threshold", "paper / ours", "at a tenth", "at a twentieth", "agents"], rows
    )
