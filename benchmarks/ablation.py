"""What each part of Atlas is worth: the cost and the list with it switched off.

For the cost to reach all optima, each run lacks a random choice of the parts, and a regression
of the log cost tells them apart. That takes far fewer runs than one part at a time. The parts that
serve confirmation, a ceiling or many inputs are switched off singly, and judged by the list.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import compress, count
from unittest.mock import patch

import numpy as np

from surrogate_multimodal import problems
from surrogate_multimodal.assessment import score_list
from surrogate_multimodal.confirmation import evidence, local_model
from surrogate_multimodal.kriging import contest, warps
from surrogate_multimodal.kriging.contest import built_in
from surrogate_multimodal.methods.atlas import search

from .harness import (
    all_reached,
    drive,
    print_table,
    report_seeds,
    spend,
    wanted_minima,
)
from .store import Runs
from .suite import problem_for

PARTS = {
    "the additive kernel": [(contest, "built_in", lambda *task: built_in(*task)[:2])],
    "charts": [(evidence, "best_surface", lambda whole, *_: whole)],
    "round axes": [(evidence, "round_axes", lambda bends, _: np.eye(len(bends)))],
    "warps": [
        (contest, "warps_for", lambda y: [warps.plain_warp(y)]),
        (local_model, "_warps", lambda y, _: [warps.plain_warp(y)]),
    ],
    "scouts": [(search.AtlasSearch, "_scout", lambda *_: None)],
}
CHANGES = PARTS | {
    "square warps": [(local_model, "_warps", lambda y, _: warps.warps_for(y))],
    "guided exploration": [(search, "PLAIN_EVERY", 1)],
}
SUMS = ["michalewicz", "rastrigin", "camel", "styblinski-tang"]
GROUPS = {
    "near sums": SUMS,
    "rest of the suite": [name for name in problems.SUITE if name not in SUMS],
    "generated": ["wells 4", "kinks 2", "valleys 2", "valleys 3", "range 3", "field 2"],
}
NAMES = [name for group in GROUPS.values() for name in group]
CAP, CHANCE_OFF = 80, 0.3
TIGHT = {"budget": 180, "tolerance": 1e-6}
# problem: (settings, runs, the parts to switch off in turn)
LISTS = {
    "theophylline": (TIGHT, 30, ("round axes",)),
    "valleys 2": (TIGHT, 10, ("charts", "round axes")),
    "kinks 2": (TIGHT, 10, ("square warps",)),
    "rastrigin-wide": ({"budget": 300, "within": 2.5}, 10, ("guided exploration",)),
    "rugged 2": ({"budget": 200, "max_optima": 5}, 10, ("guided exploration",)),
    "wells 20": ({"budget": 1_000}, 3, ("scouts",)),
}


@contextmanager
def without(parts: Iterable[str]) -> Iterator[None]:
    with ExitStack() as patches:
        for part in parts:
            for change in CHANGES[part]:
                patches.enter_context(patch.object(*change))
        yield


def switched_off(name: str, seed: int) -> np.ndarray:
    return np.random.default_rng([NAMES.index(name), seed]).random(len(PARTS)) < CHANCE_OFF


def run(name: str, seed: int) -> int:
    # One problem of each family, so that only the method's seed varies.
    problem, calls = problem_for(name, report_seeds(1)[0]), count(1)
    reached = all_reached(problem, 0.01)
    with without(compress(PARTS, switched_off(name, seed))):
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


def listed(name: str, part: str, seed: int) -> float:
    """The share of the wanted optima that are confirmed. With no `part`, Atlas is whole."""
    problem, settings = problem_for(name, seed), LISTS[name][0]
    with without([part] if part else []):
        result = drive(problem, seed=seed, **settings)
    return score_list(result.xl, wanted_minima(problem, settings), problem.bounds).recall


def print_lists(results: dict) -> None:
    rows = []
    for name, (settings, _, parts) in LISTS.items():
        given = ", ".join(f"{key} {value:g}" for key, value in settings.items())
        for part in parts:
            pairs = np.array(
                [
                    [results[name, "", seed], share]
                    for (*case, seed), share in results.items()
                    if case == [name, part] and (name, "", seed) in results
                ]
            ).reshape(-1, 2)
            changes = f"{(pairs[:, 1] < pairs[:, 0]).sum()} / {(pairs[:, 1] > pairs[:, 0]).sum()}"
            means = (f"{mean:.2f}" for mean in pairs.mean(axis=0))
            rows.append([part, name, given, len(pairs), *means, changes])
    header = ["part", "problem", "settings", "runs", "with", "without"]
    print_table([*header, "runs worse / better"], sorted(rows))


def main(runs: Runs, seeds: int = 10) -> None:
    jobs = [(name, seed) for seed in report_seeds(seeds) for name in NAMES]
    results = runs.ours(run, jobs)
    columns = [effects(results, names) for names in (NAMES, *GROUPS.values())]
    print_table(["without", "all", *GROUPS], zip(PARTS, *columns, strict=True))
    jobs = [
        (name, part, seed)
        for name, (_, repeats, parts) in LISTS.items()
        for seed in report_seeds(repeats)
        for part in ("", *parts)
    ]
    print_lists(runs.ours(listed, jobs))
