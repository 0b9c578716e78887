"""Bad calls, odd returns and the ask/tell protocol. These do not depend on the method."""

import math
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

from surrogate_multimodal import Study, Variable, find_optima, load
from surrogate_multimodal.space.variables import Space

BOX = [(0, 1), (0, 1)]
CHEAP = {"method": "random", "seed": 0}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"bounds": [(1, 0)]}, "reversed"),
        ({"bounds": [(0, math.nan)]}, "finite"),
        ({"bounds": [(0, math.inf)]}, "finite"),
        ({"bounds": [(0, 1)] * 1001}, "limit"),
        ({"bounds": [(0, 1)] * 201}, "bamlm"),
        ({"budget": 20_000}, "bamlm"),
        ({"budget": 0}, "budget"),
        ({"method": "atlass"}, "'atlas'"),
        ({"tolerence": 1}, "tolerence"),
        ({"device": "cuda:99"}, "device='cpu'"),
        ({"device": "mps"}, "float64"),
        ({"workers": 0}, "workers"),
        ({"within": -1}, "within"),
    ],
)
def test_a_bad_call_is_named_before_any_evaluation(change, named, tmp_path):
    with pytest.raises((ValueError, TypeError), match=named):
        find_optima(
            pytest.fail, **{"bounds": BOX, "budget": 9, "journal": tmp_path / "j", **change}
        )
    assert not (tmp_path / "j").exists()


def test_a_log_variable_must_be_positive():
    with pytest.raises(ValueError, match="positive"):
        Variable(0, 1, log=True)


@given(st.floats(1e-9, 1e9), st.floats(1e-6, 1e6), st.booleans(), st.floats(0, 1))
def test_units_go_there_and_back_inside_the_box(low, ratio, log, unit):
    space = Space([Variable(low, low * (1 + ratio), log)])
    x = space.to_user(np.array([[0.0], [unit], [1.0]]))
    assert x[0] == space.low <= x[1] <= space.high == x[2]
    assert space.to_unit(x)[1] == pytest.approx(unit, abs=1e-7)


def test_bounds_and_arguments_come_in_several_forms():
    plain = find_optima(
        lambda x, shift: x[0] + shift, Bounds([0, 2], [1, 3]), budget=5, args=(1,), **CHEAP
    )
    named = find_optima(lambda b, a: a + 1, {"a": (0, 1), "b": (2, 3)}, budget=5, **CHEAP)
    assert np.array_equal(plain.history.fun, named.history.fun) and named.names == ("a", "b")


@pytest.mark.parametrize("returned", [np.array([1.5]), np.float32(1.5), [1.5]])
def test_one_number_in_any_wrapping_is_a_float(returned):
    assert find_optima(lambda x: returned, BOX, budget=2, **CHEAP).fun == 1.5


def test_the_wrong_count_of_numbers_stops_the_first_call():
    calls = []
    with pytest.raises(ValueError, match="n_constraints"):
        find_optima(lambda x: calls.append(1) or (1, 2), BOX, budget=9, **CHEAP)
    assert len(calls) == 1


def test_failures_count_and_keep_their_cause():
    returns = iter([1.0, math.nan, math.inf, -math.inf, None])
    result = find_optima(lambda x: next(returns), BOX, budget=6, **CHEAP)
    assert result.nfev == 6 and result.fun == 1 and all(result.history.failure[1:])


def test_a_function_that_always_fails_stops_early_with_its_own_error():
    with pytest.raises(RuntimeError, match="first 8 .* ZeroDivisionError") as caught:
        find_optima(lambda x: 1 / 0, BOX, budget=100)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_a_second_tell_and_an_unknown_id_are_errors():
    study = Study(BOX, budget=9, **CHEAP)
    (trial,) = study.ask()
    study.tell(trial, 1.0)
    for wrong, named in ((trial, "already told"), (17, "Unknown trial")):
        with pytest.raises(ValueError, match=named):
            study.tell(wrong, 2.0)


def test_a_callback_or_the_clock_stops_a_run():
    def stop(result):
        if result.nfev == 3:
            raise StopIteration

    assert find_optima(sum, BOX, budget=9, callback=stop, **CHEAP).nfev == 3
    late = find_optima(lambda x: time.sleep(0.2) or 1, BOX, budget=99, max_time=0.1, **CHEAP)
    assert late.nfev <= 1 and "max_time" in late.message


def test_a_closure_runs_in_processes_and_a_dead_worker_is_one_failure(tmp_path):
    def fun(x):
        if x[0] > 0.85:
            os._exit(1)
        return x[0] + len(tmp_path.parts)

    result = find_optima(fun, BOX, budget=23, workers=4, **CHEAP)
    dead = result.history.x[:, 0] > 0.85
    assert result.nfev == 23 and dead.any() and np.array_equal(np.isnan(result.history.fun), dead)


def test_an_executor_is_used_and_left_open():
    with ThreadPoolExecutor(3) as executor:
        result = find_optima(
            lambda x: time.sleep(0.02) or threading.get_ident(),
            BOX,
            budget=9,
            executor=executor,
            **CHEAP,
        )
        assert len(set(result.history.fun)) == 3 and executor.submit(int).result() == 0


def test_ctrl_c_stops_the_workers_and_keeps_what_finished(tmp_path):
    def fun(x):
        (tmp_path / f"{os.getpid()}.pid").touch()
        time.sleep(600 * (x[0] > 0.7))
        return x[0]

    def interrupt(result):
        os.kill(os.getpid(), signal.SIGINT)

    result = find_optima(
        fun, BOX, budget=50, workers=3, callback=interrupt, journal=tmp_path / "j", **CHEAP
    )
    assert "Ctrl-C" in result.message and 1 <= result.nfev == load(tmp_path / "j").nfev
    assert not any(psutil.pid_exists(int(path.stem)) for path in tmp_path.glob("*.pid"))
