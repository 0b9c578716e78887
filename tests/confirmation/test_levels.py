"""The rule for discrete inputs, against enumeration and closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_multimodal import Choice, Integer, Study, find_optima


def run(fun, bounds, budget, **options):
    return find_optima(fun, bounds, **{"budget": budget, "seed": 0, "progress": False} | options)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(2, 4), st.integers(4, 60))
def test_a_table_lists_its_local_minima_and_no_other_cell(seed, rows, columns, budget):
    table = np.random.default_rng(seed).normal(size=(rows, columns, 2))
    bounds = {"i": Integer(0, rows - 1), "j": Integer(0, columns - 1), "k": Choice(["a", "b"])}
    result = run(lambda i, j, k: table[i, j, "ab".index(k)], bounds, budget, method="random")
    true = {
        (i, j, k)
        for i, j, k in itertools.product(*map(range, table.shape))
        if table[i, j, k] <= table[max(i - 1, 0) : i + 2, j, k].min()
        and table[i, j, k] <= table[i, max(j - 1, 0) : j + 2, k].min()
    }
    listed = set(map(tuple, result.xl))
    assert listed <= true and len(listed) == len(result.optima)
    assert budget < table.size or (listed == true and not result.candidates)


@pytest.mark.parametrize("method", ["atlas", "ego", "random"])
def test_four_possible_points_are_each_tried_once(method):
    bounds = {"n": Integer(1, 2), "alloy": Choice(["soft", "hard"])}
    result = run(lambda n, alloy: n if alloy == "soft" else 0.5 - n, bounds, 30, method=method)
    assert result.nfev == 4 and "All 4 possible points" in result.message
    assert [o.params for o in result.optima] == [
        {"n": 2, "alloy": "hard"},
        {"n": 1, "alloy": "soft"},
    ]


def test_atlas_lists_the_minima_of_a_table_too_large_to_try():
    def fun(i, j):
        return np.cos(0.7 * i) + 0.01 * i + 0.02 * (j - 4.3) ** 2

    result = run(fun, {"i": Integer(0, 17), "j": Integer(0, 11)}, 45)
    assert result.xl.tolist() == [[4, 4], [13, 4]]


def valley(x, n):
    """With x held, no n is beaten by its neighbours."""
    return 50 * (x - n / 10) ** 2 + 0.01 * (n - 6.2) ** 2


@pytest.mark.parametrize("method", ["atlas", "ego"])
def test_a_slanted_valley_is_one_optimum(method):
    result = run(valley, {"x": (0, 1), "n": Integer(1, 9)}, 65, method=method)
    np.testing.assert_allclose(result.xl, [[0.6, 6]], atol=2e-3)


def test_a_run_that_is_resumed_for_every_point_confirms_it_too(tmp_path):
    options = {"budget": 40, "seed": 0, "journal": tmp_path / "run.jsonl"}
    for _ in range(40):
        with Study({"x": (0, 1), "n": Integer(4, 8)}, **options) as study:
            for trial in study.ask():
                study.tell(trial, valley(**trial.params))
    with Study({"x": (0, 1), "n": Integer(4, 8)}, **options) as study:
        np.testing.assert_allclose(study.result().xl, [[0.6, 6]], atol=2e-3)


def test_each_category_has_its_own_optimum():
    centres = {"steel": 0.2, "brass": 0.22, "wood": 0.9}
    bounds = {"x": (0, 1), "kind": Choice(list(centres))}
    result = run(lambda x, kind: np.cosh(3 * (x - centres[kind])) + centres[kind], bounds, 45)
    found = {o.params["kind"]: o.params["x"] for o in result.optima}
    assert len(result.optima) == 3 and found == pytest.approx(centres, abs=2e-3)


def test_one_of_a_million_whole_numbers_is_found_exactly():
    result = run(lambda n: np.cosh((n - 271_828.2) / 2e5), {"n": Integer(0, 10**6)}, 30)
    assert result.xl.tolist() == [[271_828]]


def test_levels_finer_than_the_tolerance_are_placed_to_the_tolerance():
    def fun(x, n):
        return np.cosh(3 * (x - n / 1e6)) + (n / 1e6 - 0.4) ** 2

    (optimum,) = run(fun, {"x": (0, 1), "n": Integer(0, 10**6)}, 60).optima
    assert abs(optimum.x[1] - 4e5) <= optimum.x_error[1] < 3e3


@pytest.mark.parametrize("other", [(0, 1), Integer(0, 5)])
def test_an_ignored_integer_is_one_entry_with_a_flat_direction(other):
    result = run(lambda x, n: np.cosh(x - 0.7), {"x": other, "n": Integer(0, 7)}, 45)
    assert [o.flat_directions.tolist() for o in result.optima] == [[[0, 1]]]


def test_the_treads_of_a_staircase_are_no_optima():
    result = run(lambda n: abs(n // 4 - 5), {"n": Integer(0, 39)}, 40, method="random")
    assert len(result.optima) == 1 and 20 <= result.x[0] < 24


def test_a_known_constraint_holds_for_the_whole_numbers():
    seen = []

    def fun(t, ribs):
        seen.append(ribs * t)
        return 1 / (ribs * t**2) + 0.004 * (ribs - 6) ** 2

    bounds = {"t": (1, 8), "ribs": Integer(2, 9)}
    result = run(fun, bounds, 45, constraints=["ribs * t <= 14"])
    assert max(seen) <= 14
    np.testing.assert_allclose(result.xl, [[2.8, 5]], atol=1e-2)


def test_a_level_that_cannot_meet_a_limit_is_no_better():
    def fun(t, ribs):
        return {"mass": ribs + t, "stress": 10 / (ribs * t)}

    bounds = {"t": (1, 2), "ribs": Integer(1, 6)}
    result = run(fun, bounds, 50, objective="mass", constraints=["stress <= 1.9"])
    np.testing.assert_allclose(result.xl, [[10 / 5.7, 3]], atol=3e-3)


@pytest.mark.parametrize(("rate", "seed", "best"), [(0.2242, 1, 4), (0.2233, 2, 5)])
def test_two_levels_that_all_but_tie_on_a_limit_are_told_apart(rate, seed, best):
    """The least mass is 3 (1 + rate n) / sqrt(n), so 4 and 5 tie at a rate of 1 / sqrt(20)."""

    def fun(t, n):
        return t * (1 + rate * n), [np.log(3 / (t * n**0.5))]

    result = run(fun, {"t": (0.5, 8), "n": Integer(3, 6)}, 32, n_constraints=1, seed=seed)
    np.testing.assert_allclose(result.xl, [[3 / best**0.5, best]], atol=1e-2)


def test_under_an_equality_two_whole_numbers_move_at_once():
    bounds = {"a": Integer(0, 10), "b": Integer(0, 10)}
    result = run(lambda a, b: (a - 3.2) ** 2, bounds, 20, constraints=["a + b == 10"])
    assert result.xl.tolist() == [[3, 7]]
