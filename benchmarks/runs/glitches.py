"""The smooth suite when 3% of all values are wrong, beside the same runs without glitches.

A glitch strikes a call, not a point, so a repeat is almost always right. In equal shares it is too
low, too high, or the -1 with which some tables mark a failure. A low one lies below the global
minimum, and a high one above the true value, by 0.1 to 3 times the gap from that minimum to the
function's median.

The budget is 150 evaluations an input; with --stop listed, a run ends once its list is whole.
"Reached" counts evaluations until every minimum has a point within 1% of the diagonal, and "listed"
until each has a true entry. An entry is false if no minimum lies that near, if it repeats another,
or if its value is a glitch. Counts are medians. The cost is the geometric mean, over pairs of runs,
of the count with glitches over that without; a miss costs the budget.
"""

import numpy as np

from surrogate_multimodal import Result, Study
from surrogate_multimodal.assessment import cost_to_reach, score_list
from surrogate_multimodal.problems import SUITE, Problem, get

from ..harness import geometric_mean, pick, print_table
from ..store import Runs
from .listing import Driver
from .tables import check_stop, chosen, median, total

BUDGET = 150  # for each input


class Glitchy:
    def __init__(self, problem: Problem, share: float, seed: int) -> None:
        self.problem, self.share, self.rng = problem, share, np.random.default_rng([2, seed])
        sample = np.random.default_rng(0).uniform(*np.transpose(problem.bounds), (200, problem.dim))
        self.gap = np.median([problem(x) for x in sample]) - problem.values[0]

    def __call__(self, x: np.ndarray) -> float:
        value = float(self.problem(x))
        if self.rng.random() >= self.share:
            return value
        size = self.gap * 0.1 * 30 ** self.rng.random()
        return float(self.rng.choice([self.problem.values[0] - size, value + size, -1]))

    def judge(self, result: Result) -> tuple[float, int]:
        """The list's recall, and its false entries."""
        sound = [e.x for e in result.optima if abs(e.fun - self.problem(e.x)) <= 0.01 * self.gap]
        entries = np.reshape(sound, (-1, self.problem.dim))
        score = score_list(entries, self.problem.minima, self.problem.bounds)
        return score.recall, score.false + score.repeated + len(result.optima) - len(sound)


def search(name: str, share: float, method: str, stop: str, seed: int) -> dict:
    problem, listed = get(name), None
    glitchy, budget = Glitchy(problem, share, seed), BUDGET * problem.dim
    driver = Driver(Study(problem.bounds, budget=budget, method=method, seed=seed), glitchy)
    for result in driver.results():
        recall, false = glitchy.judge(result)
        if recall == 1:
            listed = listed or driver.calls
            if stop == "listed":
                break
    points = result.history.x
    return {
        "reached": min(cost_to_reach(points, problem.minima, problem.bounds), budget),
        "listed": listed or budget,
        "recall": recall,
        "entries": len(result.optima),
        "false": false,
        "calls": len(points),
        "repeats": len(points) - len(np.unique(points, axis=0)),
    }


def main(
    runs: Runs,
    problems: str = "all",
    seeds: int = 5,
    first_seed: int = 10,
    share: float = 0.03,
    method: str = "atlas",
    stop: str = "budget",
) -> None:
    check_stop(stop)
    names, drawn = chosen(problems, dict.fromkeys(SUITE)), range(first_seed, first_seed + seeds)
    jobs = [(n, s, method, stop, seed) for seed in drawn for n in names for s in (0.0, share)]
    results = runs.ours(search, jobs)
    groups = {(name, s): pick(results, name, s) for name in names for s in (0.0, share)}
    groups |= {("all", s): [r for n in names for r in groups[n, s]] for s in (0.0, share)}
    rows = [
        [
            name,
            f"{s:.0%}",
            *(median(run[key] for run in own) for key in ("reached", "listed")),
            np.mean([run["recall"] for run in own]),
            f"{sum(not run['entries'] for run in own)} of {len(own)}",
            f"{total(own, 'false')} of {total(own, 'entries')}",
            f"{total(own, 'repeats') / total(own, 'calls'):.1%}",
        ]
        for (name, s), own in groups.items()
        if own
    ]
    header = ["problem", "glitches", "reached", "listed", "recall", "empty lists", "false entries"]
    print_table([*header, "repeats"], rows)
    pairs = [
        (run, results[clean])
        for (name, s, *rest), run in results.items()
        if s and (clean := (name, 0.0, *rest)) in results
    ]
    if pairs:
        reached, listed = (geometric_mean([a[k] / b[k] for a, b in pairs]) for k in header[2:4])
        print(f"Glitches cost {reached:.2f} times until reached, and {listed:.2f} until listed.")
