"""What each part of Atlas is worth: the cost and the list with it switched off.

For the cost to reach all optima, each run lacks a random choice of the parts, and a regression
of the log cost tells them apart. That takes far fewer runs than one part at a time. The parts that
serve a ceiling or awkward ground are switched off singly, and judged by the list. --singly instead
gives the cost without one part, on problems of the kind that it was built for.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import compress, count
from unittest.mock import patch

import numpy as np

from surrogate_multimodal import problems
from surrogate_multimodal.assessment import score_list
from surrogate_multimodal.kriging import contest, warps
from surrogate_multimodal.kriging.additive import Additive
from surrogate_multimodal.kriging.stretched import Stretched
from surrogate_multimodal.methods.atlas import base, progress, search, shelves, survey
from surrogate_multimodal.methods.atlas.explore import Aim

from . import awkward, rugged
from .cases import problem_for
from .harness import all_reached, drive, pick, print_table, report_seeds, spend, wanted_minima
from .store import Runs


def _without_kernel(kind: type) -> Callable:
    rivals = contest.built_in
    return lambda *task: tuple(
        rival for rival in rivals(*task) if not isinstance(rival.likelihood.covariance, kind)
    )


def _without_aims(*aims: Aim) -> tuple[Aim, ...]:
    return tuple(Aim.EMPTY if aim in aims else aim for aim in base.AIMS)


def _nothing(*_: object) -> None:
    return None


# Each gives the patch when it is needed, so that one can build on another.
PARTS: dict[str, Callable[[], tuple]] = {
    "steering": lambda: (survey, "Guidance", partial(progress.Guidance, trust=-np.inf)),
    "polishing": lambda: (search, "polish", _nothing),
    "strays": lambda: (search.AtlasSearch, "_scout", _nothing),
    "hollows": lambda: (base, "AIMS", _without_aims(Aim.HOLLOW, Aim.FACE)),
    "additive kernel": lambda: (contest, "built_in", _without_kernel(Additive)),
    "stretched kernel": lambda: (contest, "built_in", _without_kernel(Stretched)),
    "warps": lambda: (contest, "warps_for", lambda y: [warps.plain_warp(y)]),
}
CHANGES = PARTS | {
    "shelves": lambda: (shelves, "SHARE", 0.0),
    "parking": lambda: (survey.Survey, "parked", lambda *_: False),
    "the short list": lambda: (survey, "UNRESOLVED_SHARE", 1.0),
}
GROUPS = {
    "2 inputs": ["michalewicz", "udder", "sasena", "camel", "muller-brown", "waves 2"],
    "3 or 4": ["theophylline", "styblinski-tang", "shekel5", "pits 3", "field 3", "wells 4"],
    "5 or 6": ["hartmann6", "steep 5", "faces 6"],
}
NAMES = [name for group in GROUPS.values() for name in group]
CAP, CHANCE_OFF = 70, 0.3
BUILT_FOR = {
    "strays": ["kinks 5", "gaussians 8"],
    "hollows": ["sasena", "waves 4"],
    "polishing": ["kinks 5", "hartmann6"],
}


def _wide_bounds(seed: int) -> float:
    minima, found, *_ = awkward.run("wide", 2, 100, seed)
    return found / minima


def _under_a_ceiling(seed: int) -> float:
    problem, settings = problem_for("waves 2", seed), {"budget": 45, "max_optima": 2}
    result = drive(problem, seed=seed, **settings)
    return score_list(result.xl, wanted_minima(problem, settings), problem.bounds).recall


def _in_many_inputs(seed: int) -> float:
    problem = problems.generate("wells", 8, seed)
    result = drive(problem, seed=seed, budget=300)
    return score_list(result.xl, problem.minima, problem.bounds).recall


def _best_of_many(seed: int) -> float:
    return rugged.run("atlas", "ripples 2", "budget", rugged.BUDGET, seed)[0] / rugged.BEST


# part: (the problem, what gives the share of its wanted optima that are listed, runs)
LISTS = {
    "strays": ("wells in 8 inputs, 300 evaluations", _in_many_inputs, 8),
    "stretched kernel": ("wide bounds, 100 evaluations", _wide_bounds, 12),
    "shelves": ("wide bounds, 100 evaluations", _wide_bounds, 12),
    "parking": ("the best 2 of waves, 45 evaluations", _under_a_ceiling, 20),
    "the short list": ("the best 20 of ripples, 1,000 evaluations", _best_of_many, 2),
}


@contextmanager
def without(parts: Iterable[str]) -> Iterator[None]:
    with ExitStack() as patches:
        for part in parts:
            patches.enter_context(patch.object(*CHANGES[part]()))
        yield


def switched_off(name: str, seed: int) -> np.ndarray:
    return np.random.default_rng([NAMES.index(name), seed]).random(len(PARTS)) < CHANCE_OFF


def run(name: str, seed: int) -> int:
    # One problem of each family, so that only the method's seed varies.
    return _cost(problem_for(name, 2), compress(PARTS, switched_off(name, seed)), seed)


def single(part: str, name: str, seed: int) -> int:
    return _cost(problem_for(name, seed), [part] if part else [], seed)


def _cost(problem: problems.Problem, parts: Iterable[str], seed: int) -> int:
    """The evaluations until all optima are reached at 0.1%, or until the cap."""
    reached, calls = all_reached(problem, 0.001), count(1)
    with without(parts):
        _, rounds = spend(
            problem,
            lambda x, y: reached(x, y) or next(calls) == CAP * problem.dim,
            budget=150 * problem.dim,
            seed=seed,
        )
    return len(rounds)


def effects(results: dict, names: list[str]) -> list[str]:
    """Each part's factor on the cost, with its standard error."""
    jobs = [job for job in results if job[0] in names]
    design = np.array([[*switched_off(*job), *(job[0] == n for n in names)] for job in jobs], float)
    fitted, squares, *_ = np.linalg.lstsq(design, np.log([results[job] for job in jobs]))
    variances = squares / (len(jobs) - len(fitted)) * np.linalg.inv(design.T @ design).diagonal()
    factors = np.exp(fitted[: len(PARTS)])
    return [f"{f:.2f} ± {f * v**0.5:.2f}" for f, v in zip(factors, variances, strict=False)]


def listed(part: str, whole: bool, seed: int) -> float:
    with without([] if whole else [part]):
        return LISTS[part][1](seed)


def print_singly(runs: Runs, seeds: range) -> None:
    pairs = [(part, name) for part, names in BUILT_FOR.items() for name in names]
    jobs = [(off, name, seed) for seed in seeds for part, name in pairs for off in ("", part)]
    costs, rows = runs.ours(single, jobs), []
    for part, name in pairs:
        logs = np.log([costs[part, name, seed] / costs["", name, seed] for seed in seeds])
        factor, error = np.exp(logs.mean()), logs.std(ddof=1) / len(logs) ** 0.5
        rows.append([part, name, f"{factor:.2f} ± {factor * error:.2f}"])
    print_table(["part", "problem", "cost without"], rows)


def main(runs: Runs, seeds: int = 10, singly: bool = False) -> None:
    if singly:
        return print_singly(runs, report_seeds(seeds))
    results = runs.ours(run, [(name, seed) for seed in report_seeds(seeds) for name in NAMES])
    columns = [effects(results, names) for names in (NAMES, *GROUPS.values())]
    print_table(["cost without", "all", *GROUPS], zip(PARTS, *columns, strict=True))
    jobs = [
        (part, whole, seed)
        for part, (*_, repeats) in LISTS.items()
        for seed in report_seeds(repeats)
        for whole in (True, False)
    ]
    shares = runs.ours(listed, jobs)
    rows = [
        [part, problem, repeats, *(f"{np.mean(pick(shares, part, whole)):.2f}" for whole in (1, 0))]
        for part, (problem, _, repeats) in LISTS.items()
    ]
    print_table(["part", "problem", "runs", "recall with", "without"], rows)
