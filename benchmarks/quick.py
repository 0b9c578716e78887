"""The quick tier: cost, recall and false entries, paired by seed with an earlier commit's run.

It pairs with the nearest earlier commit that has stored runs, or with --against. --only takes
names of modules or groups, with commas between; --seeds keeps those below a number; --each adds
a row for each problem. Intervals are 95%, over seeds.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from . import versions
from .discovery import load, modules_with
from .harness import print_table
from .store import Job, Runs

LEVEL = 0.95


class Score(NamedTuple):
    """One run. cost: evaluations, a miss at the budget; NaN if cost is not what is measured.

    recall: the share of the true optima listed. false: entries that are false or repeated.
    """

    cost: float
    recall: float
    false: int


class Group(NamedTuple):
    """A row of the table. A job ends with its seed, which is below 10: this tier is for tuning."""

    name: str
    work: Callable[..., Score]
    jobs: Sequence[Job]


def mean_and_margin(values: dict[Job, float]) -> tuple[float, float]:
    """The problems are fixed, so the spread is that among seeds, where a problem has several."""
    by_problem: dict[Job, list[float]] = {}
    for job, value in values.items():
        if np.isfinite(value):
            by_problem.setdefault(job[:-1], []).append(value)
    if not by_problem:
        return np.nan, np.nan
    every = np.concatenate(list(by_problem.values()))
    strata = list(by_problem.values()) if len(every) > len(by_problem) else [every]
    if not (freedom := len(every) - len(strata)):
        return every.mean(), np.nan
    variance = sum(len(part) * np.var(part) for part in strata) / freedom
    return every.mean(), stats.t.ppf((1 + LEVEL) / 2, freedom) * (variance / len(every)) ** 0.5


def _geometric(logs: dict[Job, float], form: str) -> str:
    mean, margin = mean_and_margin(logs)
    middle, low, high = (format(np.exp(log), form) for log in (mean, mean - margin, mean + margin))
    return "–" if np.isnan(mean) else middle if np.isnan(margin) else f"{middle} ({low} to {high})"


def _plain(values: dict[Job, float], form: str) -> str:
    mean, margin = mean_and_margin(values)
    return "–" if np.isnan(mean) else f"{mean:{form}}" + f" ± {margin:.3f}" * bool(margin >= 0)


def levels(now: dict[Job, Score]) -> list:
    faulty = sum(score.false > 0 for score in now.values())
    share = stats.binomtest(faulty, len(now)).proportion_ci(LEVEL)
    return [
        len(now),
        _geometric({job: np.log(score.cost) for job, score in now.items()}, ".0f"),
        _plain({job: score.recall for job, score in now.items()}, ".3f"),
        sum(score.false for score in now.values()),
        f"{faulty} ({share.low:.0%} to {share.high:.0%})",
    ]


def changes(now: dict[Job, Score], before: dict[Job, Score]) -> list:
    """Over the jobs that both have. The p is a sign test's, on the runs whose false count moved."""
    pairs = {job: (before[job], score) for job, score in now.items() if job in before}
    moves = [new.false > old.false for old, new in pairs.values() if new.false != old.false]
    counts = " → ".join(str(sum(pair[side].false for pair in pairs.values())) for side in (0, 1))
    return [
        len(pairs),
        _geometric({job: np.log(new.cost / old.cost) for job, (old, new) in pairs.items()}, ".2f"),
        _plain({job: new.recall - old.recall for job, (old, new) in pairs.items()}, "+.3f"),
        counts + (f" (p = {stats.binomtest(sum(moves), len(moves)).pvalue:.2f})" if moves else ""),
    ]


def groups(only: str) -> list[Group]:
    wanted = set(filter(None, only.split(",")))
    named = [
        ({module, group.name}, group)
        for module in modules_with("QUICK")
        for group in load(module).QUICK
    ]
    known = {name for names, _ in named for name in names}
    if wanted - known:
        raise SystemExit(f"--only takes some of: {', '.join(sorted(known))}.")
    return [group for names, group in named if names & wanted or not wanted]


def previous(runs: Runs, group: Group, candidates: list[str]) -> tuple[str, dict[Job, Score]]:
    """Of the candidates that share the most jobs with the group, the first."""
    stored = {version: runs.stored(group.work, version) for version in candidates}
    best = max(stored, key=lambda name: len(stored[name].keys() & group.jobs), default="")
    return best, {job: Score(*score) for job, score in stored.get(best, {}).items()}


def main(runs: Runs, only: str = "", against: str = "", seeds: int = 0, each: bool = False) -> None:
    earlier = [commit for commit in versions.commits() if commit != runs.version]
    candidates = [runs.stored_version(against)] if against else earlier
    level_rows, change_rows, faults = [], [], []
    for group in groups(only):
        jobs = [job for job in group.jobs if not seeds or job[-1] < seeds]
        now = {job: Score(*score) for job, score in runs.ours(group.work, jobs).items()}
        version, before = previous(runs, group, candidates)
        parts = {group.name: now} if now else {}
        for job, score in now.items():
            if each:
                parts.setdefault(" ".join(map(str, ("·", *job[:-1]))), {})[job] = score
            if score.false:
                faults.append(f"{score.false} false in {group.name}: {job}")
        for name, part in parts.items():
            level_rows.append([name, *levels(part)])
            if part.keys() & before.keys():
                change_rows.append([name, version, *changes(part, before)])
    print_table(["group", "runs", "cost", "recall", "false", "runs with any"], level_rows)
    if change_rows:
        print_table(["group", "against", "pairs", "cost ratio", "recall", "false"], change_rows)
    else:
        print("No earlier commit has stored runs to pair with.")
    print(*faults, sep="\n")
