"""Start designs, the tolerance of the value, and the errors that an entry states."""

from functools import partial

import numpy as np
import pytest

from surrogate_multimodal import Choice, Integer, Study, find_optima

SQUARE = {"u": (0, 1), "v": (0, 1)}


def bowl(u, v):
    """Its least value is 0, at (0.3, 0.6)."""
    return np.cosh(3 * (u - 0.3)) + np.exp(v - 0.6 + u - 0.3) - (v - 0.6 + u - 0.3) - 2


@pytest.mark.parametrize(
    ("x0", "first"),
    [
        ({"v": 0.2, "u": 0.9}, [[0.9, 0.2]]),
        ([0.9, 0.2], [[0.9, 0.2]]),
        (np.array([[0.9, 0.2], [0, 1]]), [[0.9, 0.2], [0, 1]]),
        ([{"u": 0.9, "v": 0.2}] * 2 + [{"u": 0, "v": 1}], [[0.9, 0.2], [0, 1]]),
    ],
)
def test_start_designs_come_first_once_each_and_within_the_budget(x0, first):
    history = find_optima(bowl, SQUARE, x0=x0, budget=4, seed=0).history
    assert history.x[: len(first)].tolist() == first
    assert len(history.x) == len(np.unique(history.x, axis=0)) == 4


@pytest.mark.parametrize(
    "x0", [{"u": 0.5}, {"u": 0.5, "v": 0.5, "w": 1}, [0.5, 1.5], [0.5, np.nan], [0.1, 0.2, 0.3]]
)
def test_a_start_design_that_cannot_be_right_is_refused_before_any_call(x0):
    with pytest.raises(ValueError, match="x0"):
        find_optima(pytest.fail, SQUARE, x0=x0, budget=5)


def test_a_start_design_may_hold_any_kind_of_input():
    bounds = {"ribs": Integer(1, 9), "alloy": Choice(["steel", "brass"]), "t": (1, 4)}
    design = {"ribs": 7, "alloy": "brass", "t": 1.1}
    assert Study(bounds, x0=design, budget=9).ask()[0].params == design


def test_a_resumed_run_does_not_pay_for_its_start_design_again(tmp_path):
    options = {"x0": [0.9, 0.2], "journal": tmp_path / "j", "seed": 0}
    for budget in (3, 6):
        history = find_optima(bowl, SQUARE, budget=budget, **options).history
    assert (history.x == [0.9, 0.2]).all(axis=1).tolist() == [True] + [False] * 5


def test_a_descent_from_the_start_design_finds_a_well_that_sampling_would_miss():
    well = np.array([0.8, 0.15, 0.7])

    def fun(x):
        return ((x - 0.4) ** 2).sum() - 3 * np.exp(-200 * ((x - well) ** 2).sum())

    run = partial(find_optima, fun, [(0, 1)] * 3, x0=well + 0.03, budget=30, max_optima=1)
    assert any(np.abs(run(seed=seed).x - well).max() < 0.01 for seed in range(3))


@pytest.mark.parametrize("tolerance", [1e-2, 1e-9])
def test_an_entry_is_within_the_value_tolerance_and_its_error_covers_the_truth(tolerance, listing):
    run = partial(find_optima, bowl, SQUARE, value_tolerance=tolerance, budget=30, max_optima=1)
    (entry,) = listing(run, [[0.3, 0.6]], 0.1).optima
    assert entry.fun_error <= tolerance and entry.fun <= min(3 * entry.fun_error, tolerance)


@pytest.mark.parametrize(("offset", "factor"), [(0.0, 1e-8), (5e9, -1e6)])
def test_the_default_tolerance_follows_the_scale_and_ignores_an_offset(offset, factor, listing):
    def fun(u, v):
        return offset + factor * bowl(u, v)

    run = partial(find_optima, fun, SQUARE, budget=30, maximize=factor < 0)
    (entry,) = listing(run, [[0.3, 0.6]], 0.003).optima
    assert bowl(*entry.x) / 3 <= entry.fun_error / abs(factor) < 1e-4


@pytest.mark.parametrize("tolerance", [0, -1, np.nan, "tight"])
def test_a_value_tolerance_that_makes_no_sense_is_refused(tolerance):
    with pytest.raises((TypeError, ValueError), match="value_tolerance"):
        find_optima(pytest.fail, SQUARE, value_tolerance=tolerance, budget=5)


def test_a_minimum_with_a_soft_direction_is_listed_once_with_errors_that_cover_it(listing):
    def fun(u, v):
        return (u + 2 * v - 1.4) ** 2 + (2 * u - v - 0.3) ** 6

    run = partial(find_optima, fun, SQUARE, value_tolerance=1e-5, budget=45)
    (entry,) = listing(run, [[0.4, 0.5]], 0.1).optima
    assert entry.fun <= 3 * entry.fun_error and (abs(entry.x - [0.4, 0.5]) <= entry.x_error).all()
    assert np.abs(entry.flat_directions[0]) == pytest.approx(np.array([2, 1]) / 5**0.5, abs=0.05)
