"""A hundred to a thousand minima in 2 and 3 inputs: how many of the best 20 are listed.

Each run has 1,000 evaluations at a tolerance of 1e-5, without `within` or `max_optima`. A minimum
counts within 1e-4 of the diagonal. A peer need only evaluate a point there. --cases and --methods
take names with commas between. Tune with --first-seed 0. To save time, --stop ends our runs once
all 20 are "reached" or "listed", or else after --most evaluations.
"""

from functools import cache, partial

import numpy as np
from numpy.random import Generator
from scipy.stats import special_ortho_group

from surrogate_multimodal import Study
from surrogate_multimodal.assessment import first_reached
from surrogate_multimodal.problems import Problem

from ..harness import STOPS, pick, print_table, report_seeds, split
from ..peers.box import PEERS, lbfgs_restarts, restarts, run_peer
from ..problems.brute_force import Surface, grid_starts, minima_below, spread_starts
from ..problems.cases import as_problem, draw, inputs, score_entries
from ..store import Runs

BEST, BUDGET, TOLERANCE, ACCURACY = 20, 1_000, 1e-5, 1e-4
TARGET = 18  # of the best, listed on average
PEER_SEEDS = 3
LOOK_EVERY = 50  # evaluations
GRID_LEVELS = {2: 400, 3: 70}
# A short first step keeps BOBYQA in a small basin. It stops once it is well within ACCURACY.
RIVALS = {
    "restarts": (partial(restarts, tolerance=ACCURACY / 3, step=0.02), ("nlopt",)),
    "L-BFGS-B": (lbfgs_restarts, ("scipy",)),
    **{
        name: (partial(PEERS[name].run, tolerance=ACCURACY / 3), PEERS[name].packages)
        for name in ("MLSL tuned", "APOSMM")
    },
}


def _over_a_bowl(ripple: Surface, dim: int, rng: Generator, rise: float) -> Surface:
    centre = rng.uniform(0.3, 0.7, dim)
    return lambda x: ripple(x) + rise * ((x - centre) ** 2).sum(axis=1)


def _field(dim: int, rng: Generator, frequency: float) -> Surface:
    """Plane waves with a variance of 1."""
    vectors, phases = frequency * rng.standard_normal((dim, 24)), rng.uniform(0, 2 * np.pi, 24)
    return lambda x: np.cos(x @ vectors + phases).sum(axis=1) / 12**0.5


def ripples(dim: int, rng: Generator) -> Surface:
    """A random field over a bowl: the best minima are scattered among the middling ones."""
    return _over_a_bowl(_field(dim, rng, {2: 40, 3: 21}[dim]), dim, rng, 12)


def crate(dim: int, rng: Generator) -> Surface:
    """A turned and slightly bent lattice of dips over a bowl: the best minima are neighbours."""
    turn, bend = special_ortho_group.rvs(dim, random_state=rng), _field(dim, rng, 3)
    vectors = 2 * np.pi * {2: 24, 3: 7}[dim] * turn * rng.uniform(0.85, 1.15, dim)
    return _over_a_bowl(lambda x: np.cos(x @ vectors + bend(x)[:, None]).sum(axis=1), dim, rng, 12)


def uneven(dim: int, rng: Generator) -> Surface:
    """Ripples whose length scale grows tenfold from one face to the opposite one.

    An inversion in a sphere does that: it scales every direction by the square of the distance
    from its pole.
    """
    pole, field = rng.uniform(0.3, 0.7, dim), _field(dim, rng, {2: 34, 3: 13}[dim])
    pole[rng.integers(dim)] = 0.5 + rng.choice([-1, 1]) * (0.5 + 1 / (10**0.5 - 1))

    def ripple(x: np.ndarray) -> np.ndarray:
        return field((x - pole) / ((x - pole) ** 2).sum(axis=1, keepdims=True))

    return _over_a_bowl(ripple, dim, rng, 12)


FAMILIES = {family.__name__: family for family in (ripples, crate, uneven)}
CASES = [f"{family} {dim}" for family in FAMILIES for dim in GRID_LEVELS]


@cache
def problem_for(case: str, seed: int) -> Problem:
    dim = inputs(case)
    surface = draw(FAMILIES[case.split()[0]], dim, seed)
    # The grid finds the small basins, and the sample the shallow ones that lie along a valley.
    starts = grid_starts(surface, dim, GRID_LEVELS[dim]), spread_starts(dim, 4 + 3 * dim)
    return as_problem(f"{case}d-{seed}", surface, minima_below(surface, np.vstack(starts), 0.01))


def count_best(points: np.ndarray, problem: Problem) -> int:
    costs = first_reached(points, problem.minima[:BEST], problem.bounds, ACCURACY)
    return int(np.isfinite(costs).sum())


def run(method: str, case: str, stop: str, most: int, seed: int) -> list[int]:
    """Of the best, those listed and reached; entries; false or repeated ones at 0.1%; calls."""
    problem = problem_for(case, seed)
    study = Study(problem.bounds, budget=BUDGET, method=method, tolerance=TOLERANCE, seed=seed)
    for calls in range(1, min(most, BUDGET) + 1):
        for trial in study.ask():
            study.tell(trial, problem(trial.x))
        if stop != "budget" and calls % LOOK_EVERY == 0:
            result = study.result()
            if count_best(result.xl if stop == "listed" else result.history.x, problem) == BEST:
                break
    result = study.result()
    score = score_entries(problem, result.xl, 0.001)
    counts = [count_best(points, problem) for points in (result.xl, result.history.x)]
    return [*counts, len(result.optima), score.false + score.repeated, result.nfev]


def peer_run(peer: str, case: str, budget: int, seed: int) -> list[int]:
    """Of the best, those reached; and how many minima there are."""
    problem = problem_for(case, seed)
    x = run_peer(RIVALS[peer][0], problem, budget, seed)
    return [count_best(x, problem), len(problem.minima)]


def main(
    runs: Runs,
    methods: str = "atlas",
    cases: str = "",
    seeds: int = 10,
    first_seed: int = 10,
    stop: str = "budget",
    most: int = BUDGET,
) -> None:
    if stop not in STOPS:
        raise SystemExit(f"--stop takes {', '.join(STOPS)}.")
    names = split(cases) or CASES
    if set(names) - set(CASES):
        raise SystemExit(f"--cases takes some of: {', '.join(CASES)}.")
    pairs = [(case, seed) for seed in range(first_seed, first_seed + seeds) for case in names]
    jobs = [(method, case, stop, most, seed) for case, seed in pairs for method in split(methods)]
    ours, theirs = runs.ours(run, jobs), {}
    # The target is a count, so the peers are only a yardstick: their stored seeds serve for any.
    stored = [(case, seed) for seed in report_seeds(PEER_SEEDS) for case in names]
    for packages in dict.fromkeys(packages for _, packages in RIVALS.values()):
        peers = [peer for peer in RIVALS if RIVALS[peer][1] == packages]
        jobs = [(peer, case, BUDGET, seed) for case, seed in stored for peer in peers]
        theirs |= runs.peer(peer_run, jobs, *packages)
    rows = []
    for case in names:
        sizes = [size for job, (_, size) in theirs.items() if job[1] == case] or [np.nan]
        means = [np.mean([n for n, _ in pick(theirs, peer, case)] or np.nan) for peer in RIVALS]
        rows.append([case, f"{min(sizes)} to {max(sizes)}", *(f"{mean:.1f}" for mean in means)])
    print_table(["problem", "minima", *(f"{peer}, reached" for peer in RIVALS)], rows)
    rows = []
    for method, case in dict.fromkeys(job[:2] for job in ours):
        listed, reached, entries, false, calls = np.transpose(pick(ours, method, case))
        means = (f"{counts.mean():.1f}" for counts in (listed, reached))
        totals = [entries.sum(), false.sum(), "yes" if listed.mean() >= TARGET else "no"]
        rows.append([case, method, len(calls), calls.mean(), *means, listed.min(), *totals])
    if rows:
        header = ["problem", "method", "runs", "evaluations", "listed", "reached", "listed, worst"]
        print_table([*header, "entries", "false or repeated", f"{TARGET} listed"], rows)
