"""One site by itself, without a global model: it confirms the true minimum, or nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_multimodal.confirmation.fitting import Values
from surrogate_multimodal.confirmation.jitter import triples
from surrogate_multimodal.confirmation.listing import listed
from surrogate_multimodal.confirmation.precision import Rounding, penalised
from surrogate_multimodal.confirmation.sites import Sites
from surrogate_multimodal.record.evaluations import Evaluations
from surrogate_multimodal.record.task import Task

CENTRE = np.array([0.45, 0.55])


def descend(fun, *starts, budget=120, tolerance=1e-3, seed=0):
    """The confirmed entries, and the evaluations that the sites spent."""
    dim = len(starts[0])
    data, spent = Evaluations(dim), 0
    for x in np.random.default_rng(seed).random((2 * dim + 2, dim)):
        data.add(x, fun(x))
    sites = Sites(Task(dim, budget, seed, tolerance=tolerance), data)
    for start in np.array(starts):
        key = sites.found(data.add(start, fun(start)), 0.05)
        while spent < budget and key in sites and (move := sites.next_move(key)):
            sites.observe(key, data.add(move.x, fun(move.x)), move.reason)
            spent += 1
    return [entry for entry in listed(sites)[0] if entry.confirmed], spent


def bowl(x):
    return (x - CENTRE) @ [[3, 1], [1, 1]] @ (x - CENTRE)


@settings(max_examples=12)
@given(st.integers(1, 5), st.floats(0, 4), st.floats(-9, 9), st.integers(0, 999))
def test_a_smooth_bowl_of_any_shape_and_scale_is_confirmed_in_place(dim, decades, scale, seed):
    rng = np.random.default_rng(seed)
    centre, turn = rng.uniform(0.2, 0.8, dim), np.linalg.qr(rng.normal(size=(dim, dim)))[0]

    def fun(x):
        z = (x - centre) @ turn
        return 10**scale * (1 + (np.exp(z) - z - 1) @ np.logspace(0, decades, dim))

    (entry,), spent = descend(fun, centre + rng.uniform(-0.05, 0.05, dim), seed=seed)
    assert np.linalg.norm(entry.x - centre) < 1e-3 * dim**0.5
    assert entry.flat is None and spent < 16 * dim + 10


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 5 * abs(x[1] - x[0] - 0.1) + 0.1 * (x[0] - 0.45) ** 2,
        lambda x: 1e6 * (x[1] - x[0] - 0.1) ** 2 + (x[0] - 0.45) ** 2,
        lambda x: max((x - CENTRE) @ [[1, -1, 0.1], [0.9, -1.1, -0.05]] * [1, 1, 0.1]) + bowl(x),
    ],
    ids=["crease", "narrow valley", "worst case"],
)
def test_a_sloping_floor_is_followed_to_its_end(fun):
    (entry,), _ = descend(fun, [0.25, 0.35])
    assert entry.flat is None and fun(entry.x) < fun(CENTRE) + 1e-3
    assert np.linalg.norm(entry.x - CENTRE) < 0.014


def test_a_saddle_is_left():
    (entry,), _ = descend(lambda x: (x[0] - 0.5) ** 2 + np.cos(10 * (x[1] - 0.5)), [0.5, 0.5])
    assert abs(entry.x[1] - 0.5) == pytest.approx(np.pi / 10, abs=0.002)


def test_a_valley_that_meets_a_bound_at_a_slant_has_no_optimum_there():
    def fun(x):
        a, b = 4 * x - 2
        return 100 * (b - a**2) ** 2 + (1 - a) ** 2

    entries, _ = descend(fun, [(2 - 2**0.5) / 4 + 8e-4, 1.0], budget=40)
    assert all(np.linalg.norm(entry.x - 0.75) < 0.014 for entry in entries)


def test_equal_minima_with_a_hill_between_are_two():
    entries, _ = descend(lambda x: np.cos(40 * x).sum(), [0.09, 0.07], [0.22, 0.09])
    assert np.sort([40 * entry.x[0] / np.pi for entry in entries]) == pytest.approx(
        [1, 3], abs=0.02
    )


def test_jitter_loosens_the_place_and_the_error_says_so():
    (entry,), _ = descend(lambda x: bowl(x) + 2e-5 * np.sin(1e7 * x[0] * x[1]), [0.4, 0.6])
    assert (np.abs(entry.x - CENTRE) < 4 * entry.error).all() and entry.error.max() < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_pit_is_not_taken_for_jitter(seed):
    start = 0.5 + np.random.default_rng(seed).normal(0, 0.025, 3)
    (entry,), _ = descend(lambda x: -1 / (1 + (x - 0.5) ** 2 @ [900, 2e3, 4e3]), start, seed=seed)
    assert np.linalg.norm(entry.x - 0.5) < 1e-3 * 3**0.5


def test_three_points_in_a_line_bound_the_jitter():
    offsets = np.array([[0, 0], [1, 1], [2, 2], [30, 0], [-30, 0], [7, 19]]) * 1e-4
    rises = np.array([0, 1, 2.25, 50, 70, 9])
    found = triples(Values(offsets, rises, np.zeros(6), np.ones(6, bool)))
    assert found == pytest.approx((2**0.5 * 1e-4, 1.0, 0.0))
    assert triples(Values(offsets[2:], rises[2:], np.zeros(4), np.ones(4, bool))).jitter == np.inf


def test_a_longer_line_tells_creases_from_jitter():
    steps = np.arange(-1, 5.0)

    def allowed(rises):
        return triples(Values(np.outer(steps, [1e-4, 0]), rises, 0 * steps, steps < 9)).jitter

    assert allowed(np.abs(steps - 0.3) + np.abs(steps - 2.5)) < 1e-12
    assert allowed(np.array([1.0, 0, 2, 1, 3, 1])) > 1


def test_a_crease_that_leads_out_of_a_corner_is_no_optimum_there():
    def fun(x):
        a, b = 2 * x - 1
        return 5 * abs(b - a**2) + (a - 0.6) ** 2

    for seed in range(3):
        entries, _ = descend(fun, [0.0, 1.0], budget=25, seed=seed)
        assert all(entry.x[0] > 0.7 for entry in entries)


@given(st.integers(3, 10), st.integers(-8, 8), st.integers(0, 99))
def test_the_printed_digits_are_read_off_the_values(digits, exponent, seed):
    exact = np.random.default_rng(seed).uniform(1, 9, 30) * 10.0**exponent
    printed = np.array([float(f"{value:.{digits}g}") for value in exact])
    errors = Rounding.of(printed).error(printed)
    assert 0.5 < np.std(printed - exact) / errors.mean() < 1.2
    assert (Rounding.of(exact).error(exact) < 1e-14 * exact).all()


def test_a_penalty_is_told_from_a_steep_rise():
    assert penalised(np.array([1, 2, 3, 5, 1e10, 1e10])).tolist() == [False] * 4 + [True] * 2
    assert not penalised(np.array([1, 2, 3, 5, 1e6, 1e10])).any()
