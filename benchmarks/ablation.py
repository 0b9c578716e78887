"""What each part of Atlas is worth: the cost to reach all optima of the suite without it."""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
import suite
from harness import all_reached, drive, geometric_mean, options, print_table, run_jobs

from surrogate_multimodal import problems
from surrogate_multimodal.assessment import cost_to_reach
from surrogate_multimodal.methods.atlas import contest, search
from surrogate_multimodal.methods.surrogates import chart, evidence, warps

PARTS = {
    "charts": lambda: [patch.object(evidence, "best_surface", lambda whole, *_: whole)],
    "round axes": lambda: [patch.object(evidence, "round_axes", lambda h: np.eye(len(h)))],
    "warps": lambda: [
        patch.object(contest, "warps_for", lambda y: [warps.plain_warp(y)]),
        patch.object(chart, "_warps", lambda y, _: [warps.plain_warp(y)]),
    ],
    "scouts": lambda: [patch.object(search.AtlasSearch, "_scout", lambda *_: None)],
    "guided exploration": lambda: [patch.object(search, "PLAIN_EVERY", 1)],
}
CAP = 80


def run(part: str, name: str, seed: int) -> float:
    problem, patches = problems.get(name), PARTS[part]()
    reached, calls = all_reached(problem, 0.01), iter(range(CAP * problem.dim - 1, -1, -1))
    with patches[0], patches[1] if patches[1:] else nullcontext():
        result, _ = drive(
            problem,
            lambda x, y: reached(x, y) or not next(calls),
            budget=150 * problem.dim,
            seed=seed,
        )
    return cost_to_reach(result.history.x, problem.minima, problem.bounds)


if __name__ == "__main__":
    args = options(__doc__, seeds=10)
    cases = [(name, seed) for seed in range(args.seeds) for name in problems.SUITE]
    whole = run_jobs(suite.run, [("atlas", *case) for case in cases], args, "suite")
    results = run_jobs(run, [(part, *case) for case in cases for part in PARTS], args, "ablation")
    caps = np.array([CAP * problems.get(name).dim for name, _ in cases])
    base, rows = np.minimum([whole["atlas", *case]["costs"][0] for case in cases], caps), []
    for part in PARTS:
        ratios = np.minimum([results[part, *case] for case in cases], caps) / base
        each = np.exp(np.log(ratios).reshape(args.seeds, -1).mean(axis=0))
        error = np.log(ratios).std() / len(ratios) ** 0.5
        rows.append(
            [
                part,
                f"{geometric_mean(ratios):.2f} ± {error:.2f}",
                f"{problems.SUITE[each.argmax()]}, {each.max():.1f}",
            ]
        )
    print_table(["without", "cost, times the whole's", "most affected"], rows)
