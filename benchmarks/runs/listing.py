"""Drives a study on a problem with known optima, and judges its list as it grows.

An entry is false if it breaks a limit, if a descent from it on the true function gains more than
is allowed, or if that descent ends where a better entry's did. Runs with even seeds are told the
problem's `close` as their `value_tolerance`, and are allowed that. The others use the default, and
are allowed three times the entry's own `fun_error`, but at least `close` and at most ten times it.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from surrogate_multimodal import Result, Study

from ..problems.landscape import Landscape, Progress
from .ablation import without

STOPS = ("budget", "listed")
# The list is read whenever the evaluations have grown by this factor, so "listed" is that exact.
GROWTH = 1.04
# A candidate stands for a wanted optimum if it is within this many times `close` of it.
CANDIDATE_ALLOWANCE = 20
# A run that expects fewer unseen optima than this says that few or none remain.
FEW_UNSEEN = 0.1


class Verdict(NamedTuple):
    """What a descent on the true function says of an entry.

    index: which wanted optimum a true entry is.
    honest: its `fun_error` covers the descent's gain.
    excess: how far the descent's end lies above the best optimum.
    """

    false: bool
    index: int | None
    honest: bool
    excess: float


class Judge:
    """told: the run was given `close` as its `value_tolerance`."""

    def __init__(self, problem: Landscape, told: bool) -> None:
        self.problem, self.told = problem, told
        self._descents: dict[bytes, tuple[np.ndarray, float]] = {}

    def descent(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """Where a descent from `x` ends, and what it gains."""
        u = self.problem.to_cube(x)
        if (key := u.tobytes()) not in self._descents:
            end = self.problem.descend(u)
            self._descents[key] = end, self.problem.objective(u) - self.problem.objective(end)
        return self._descents[key]

    def verdicts(self, entries: Sequence[Any]) -> list[Verdict]:
        problem, close, ends, verdicts = self.problem, self.problem.close, [], []
        for entry in entries:
            (end, gain), error = self.descent(entry.x), entry.fun_error or 0.0
            allowed = close if self.told else np.clip(3 * error, close, 10 * close)
            false = bool(
                gain > allowed
                or problem.breaks_a_limit(problem.to_cube(entry.x))
                or any(problem.same(end, other) for other in ends)
            )
            # The descent itself is exact only to a small share of `close`.
            honest = bool(gain <= error + 0.01 * close)
            index = None if false else problem.wanted_index(end)
            excess = problem.objective(end) - problem.optima[0].value
            verdicts.append(Verdict(false, index, honest, excess))
            ends.append(end)
        return verdicts

    def is_rash(self, result: Result) -> bool:
        """It says that few or none remain, while a wanted optimum is in neither of its lists."""
        if result.unseen is None or result.unseen >= FEW_UNSEEN:
            return False
        descents = [self.descent(entry.x) for entry in [*result.optima, *result.candidates]]
        near = CANDIDATE_ALLOWANCE * self.problem.close
        shown = {self.problem.wanted_index(end) for end, gain in descents if gain <= near}
        return len(shown - {None}) < len(self.problem.wanted)


def is_told(seed: int) -> bool:
    return seed % 2 == 0


def tolerance_for(problem: Landscape, seed: int) -> dict[str, float]:
    return {"value_tolerance": problem.close} if is_told(seed) else {}


class Driver:
    """Runs a study one point at a time, and keeps the library's own CPU time apart."""

    def __init__(self, study: Study, simulate: Callable[[np.ndarray], Any]) -> None:
        self.study, self.simulate = study, simulate
        self.calls, self.seconds = 0, 0.0

    @property
    def milliseconds(self) -> float:
        """For each evaluation."""
        return 1e3 * self.seconds / max(self.calls, 1)

    def step(self) -> None:
        for trial in self._timed(self.study.ask):
            self._timed(self.study.tell, trial, self.simulate(trial.x))
            self.calls += 1

    def finish(self) -> Result:
        while not self.study.done:
            self.step()
        return self.study.result()

    def results(self) -> Iterator[Result]:
        """The result from time to time, and at the end."""
        due = 1.0
        while not self.study.done:
            self.step()
            if self.calls >= due and not self.study.done:
                due = GROWTH * self.calls
                yield self._interim()
        yield self.study.result()

    def _interim(self) -> Result:
        """Without the basins' sizes, which take longer than the list and are not judged."""
        with without(["basins"]):
            return self.study.result()

    def _timed(self, call: Callable, *args: Any) -> Any:
        began = time.process_time()
        answer = call(*args)
        self.seconds += time.process_time() - began
        return answer


def watch(
    problem: Landscape,
    study: Study,
    evaluate: Callable[[np.ndarray], tuple[Any, float]],
    told: bool,
    stop: str = "budget",
) -> tuple[dict[str, Any], Result]:
    """A run's figures, and its last result. A count of None means never.

    `evaluate(u)` gives what to tell the study, and the value, which is infinite beyond a limit.
    listed_at: the evaluations at which one, two and more true entries within `within` were first
    listed together, whether or not their optima are among the stored ones.
    """
    progress, judge = Progress(problem), Judge(problem, told)

    def simulate(x: np.ndarray) -> Any:
        u = problem.to_cube(x)
        outputs, value = evaluate(u)
        progress.record(u, value)
        return outputs

    driver = Driver(study, simulate)
    first_entry = best_listed = all_listed = None
    listed_at: list[int] = []
    ever_false, within = (
        False,
        max(problem.close, np.inf if problem.within is None else problem.within),
    )
    for result in driver.results():
        verdicts = judge.verdicts(result.optima)
        listed = {verdict.index for verdict in verdicts} - {None}
        excesses = np.array([verdict.excess for verdict in verdicts if not verdict.false])
        has_best = bool(np.any(excesses <= problem.close))
        if len(excesses):
            first_entry = first_entry or driver.calls
        if has_best:
            best_listed = best_listed or driver.calls
        listed_at += [driver.calls] * (int(np.sum(excesses <= within)) - len(listed_at))
        ever_false |= any(verdict.false for verdict in verdicts)
        if len(listed) == len(problem.wanted):
            all_listed = all_listed or driver.calls
            if stop == "listed" and progress.best and progress.every:
                break
    figures = {
        "best": progress.best,
        "all": progress.every,
        "first_entry": first_entry,
        "best_listed": best_listed,
        "all_listed": all_listed,
        "listed_at": listed_at,
        "recall": len(listed) / len(problem.wanted),
        "has_best": has_best,
        "entries": len(verdicts),
        "false": sum(verdict.false for verdict in verdicts),
        "ever_false": ever_false,
        "honest": sum(verdict.honest for verdict in verdicts),
        "rash": len(listed) < len(problem.wanted) and judge.is_rash(result),
        "ms": driver.milliseconds,
    }
    return figures, result
