"""An outage costs no budget, and a region where the function fails is no outage."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest

from surrogate_multimodal import find_optima, load
from surrogate_multimodal.run.failures import Suspects

BOX = [(0, 1), (0, 1)]


def bowl(x):
    return ((x - 0.4) ** 2).sum()


def licensed(calls, good):
    counter = count(1)

    def fun(x):
        calls.append(tuple(x))
        if next(counter) > good:
            raise RuntimeError("no licence")
        time.sleep(0.002)
        return bowl(x)

    return fun


@pytest.mark.parametrize(("method", "workers"), [("random", 1), ("random", 8), ("bamlm", 1)])
def test_a_lost_licence_stops_the_run_and_resuming_tries_those_points(method, workers, tmp_path):
    calls, again = [], []
    with ThreadPoolExecutor(workers) as executor:
        options = {"budget": 70, "method": method, "seed": 0, "executor": executor}
        result = find_optima(licensed(calls, 20), BOX, journal=tmp_path / "j", **options)
        assert len(calls) <= 20 + 15 and result.nfev == 20 and not any(result.history.failure)
        assert "no licence" in result.outage and load(tmp_path / "j").outage == result.outage
        still = find_optima(licensed([], 0), BOX, journal=tmp_path / "j", **options)
        assert still.outage and still.nfev == 20
        result = find_optima(licensed(again, 99), BOX, journal=tmp_path / "j", **options)
    assert result.outage is None and result.nfev == 70 and not any(result.history.failure)
    assert len(again) == 50 and set(calls[20:-1]) <= set(again)


def test_an_outage_near_the_end_of_the_budget_is_noticed_with_the_last_call():
    calls = []
    result = find_optima(licensed(calls, 20), BOX, budget=26, method="random", seed=0)
    assert len(calls) == 26 and result.nfev == 20 and "no licence" in result.outage


def test_an_outage_that_spans_two_runs_costs_neither_of_them(tmp_path):
    def impatient(result):
        if result.nfev == 30:
            raise StopIteration

    options, calls = {"budget": 70, "method": "random", "journal": tmp_path / "j"}, []
    assert find_optima(licensed([], 20), BOX, callback=impatient, **options).nfev == 30
    assert find_optima(licensed(calls, 0), BOX, **options).nfev == 20 and len(calls) <= 5


def test_a_region_that_fails_is_no_outage_and_the_checks_keep_to_the_budget():
    calls = []

    def fragile(x):
        calls.append(x)
        return bowl(x) if len(calls) == 1 or (x == calls[0]).all() or x[0] < 0.03 else None

    result = find_optima(fragile, BOX, budget=100, method="random", seed=0)
    assert result.outage is None and result.nfev == len(calls) == 100
    assert 93 <= len(result.history) < 100
    assert len(np.unique(result.history.x, axis=0)) == len(result.history)


def test_a_slow_success_does_not_vouch_for_what_failed_after_it_began():
    suspects = Suspects(workers=2)
    suspects.started(0)
    for trial in (1, 2):
        suspects.started(trial)
        suspects.finished(trial, failed=True)
    suspects.finished(0, failed=False)
    assert suspects.ids == [1, 2]
    suspects.started(3)
    suspects.finished(3, failed=False)
    assert suspects.ids == []


def test_a_cancelled_future_stays_pending(tmp_path):
    class Cancelling:
        submitted = 0

        def submit(self, fun, *args):
            future, self.submitted = Future(), self.submitted + 1
            if self.submitted > 5:
                future.cancel()
                future.set_running_or_notify_cancel()
            else:
                future.set_result(fun(*args))
            return future

    options = {"budget": 20, "method": "random", "seed": 0, "journal": tmp_path / "j"}
    result = find_optima(bowl, BOX, executor=Cancelling(), **options)
    assert result.nfev == 5 and result.outage
    assert find_optima(bowl, BOX, **options).history.failure == [None] * 20


def test_earlier_failures_are_tried_again_on_request(tmp_path):
    options = {"budget": 25, "method": "random", "seed": 0, "journal": tmp_path / "j"}
    first, calls = find_optima(licensed([], 20), BOX, **options), []
    assert "retry_failed" in first.message
    result = find_optima(licensed(calls, 99), BOX, retry_failed=True, **options)
    assert np.array_equal(calls, first.history.x[20:]) and result.history.failure == [None] * 25


@pytest.mark.parametrize("budget", [5, 20])
def test_the_failures_of_a_mistake_are_given_back_once_it_is_mended(budget, tmp_path):
    options = {"budget": budget, "method": "random", "seed": 0, "journal": tmp_path / "j"}
    with pytest.raises(RuntimeError, match="no licence"):
        find_optima(licensed([], 0), BOX, **options)
    assert find_optima(bowl, BOX, **options).history.failure == [None] * budget
