"""Glitches, wrong rows and noise."""

from functools import partial
from itertools import count

import numpy as np
import pytest

from surrogate_multimodal import find_optima

SQUARE = {"u": (0, 1), "v": (0, 1)}
PITS = np.array([[0.25, 0.3], [0.75, 0.65]])


def pits(u, v):
    """Two minima, at `PITS`, both with the value 0."""
    return 30 * ((np.array([u, v]) - PITS) ** 2).sum(1).prod()


def bowl(u, v):
    return 10 * ((u - 0.7) ** 2 + (v - 0.6) ** 2)


def test_one_spurious_low_value_is_repeated_and_set_aside(listing):
    def run(seed):
        calls = count()
        return find_optima(
            lambda u, v: -2.0 if next(calls) == 3 + 4 * seed else pits(u, v),
            SQUARE,
            budget=70,
            seed=seed,
        )

    result = listing(run, PITS, 0.01)
    assert result.fun >= 0 and "set aside" in result.message


def test_a_wrong_row_of_earlier_data_does_not_take_the_best_optimums_place(listing):
    options = {"data": ([[0.2, 0.85]], [-1.0]), "max_optima": 1, "budget": 40}
    assert listing(partial(find_optima, bowl, SQUARE, **options), [[0.7, 0.6]], 0.01).fun >= 0


def test_replicates_that_disagree_bring_the_advice_to_declare_noise():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((10, 2)), 3, axis=0)
    exact = bowl(*x.T)
    for values, advised in ((exact, False), (exact + rng.normal(0, 0.05, 30), True)):
        result = find_optima(pytest.fail, SQUARE, data=(x, values), budget=0, seed=0)
        assert ("noise=True" in result.message) == advised


@pytest.mark.parametrize("noise", [True, {"load": 0.03}], ids=["learned", "given"])
def test_a_convex_problem_with_a_noisy_limit_has_one_entry(noise, listing):
    def run(seed):
        rng, level = np.random.default_rng(seed), 0.02 * (noise is True)

        def part(u, v):
            return {"cost": bowl(u, v) + rng.normal(0, level), "load": u + v + rng.normal(0, 0.03)}

        options = {"objective": "cost", "constraints": ["load <= 1"], "noise": noise}
        return find_optima(part, SQUARE, budget=50, seed=seed, **options)

    listing(run, [[0.55, 0.45]], 0.08)


@pytest.mark.parametrize("noise", [True, {"cost": "cost_se"}], ids=["learned", "given"])
def test_a_lucky_value_where_the_noise_is_large_is_no_optimum(noise, listing):
    def run(seed):
        rng = np.random.default_rng(seed)

        def queue(u, v):
            error = 0.02 * 100 ** max(1 - u / 0.6, 0)
            return {"cost": bowl(u, v) + rng.normal(0, error), "cost_se": error}

        return find_optima(queue, SQUARE, objective="cost", noise=noise, budget=65, seed=seed)

    listing(run, [[0.7, 0.6]], 0.08)


def test_one_number_is_the_noise_of_a_plain_function_and_the_prediction_holds_the_truth(listing):
    def run(seed):
        rng = np.random.default_rng(seed)
        options = {"noise": 0.05, "budget": 50, "seed": seed}
        return find_optima(lambda u, v: bowl(u, v) + rng.normal(0, 0.05), SQUARE, **options)

    (entry,) = listing(run, [[0.7, 0.6]], 0.08).optima
    assert abs(entry.predicted - bowl(*entry.x)) < 4 * entry.predicted_std < 0.2


@pytest.mark.parametrize(
    "options",
    [{"noise": -0.1}, {"noise": {"cost": 0.1}}, {"noise": {"cost": -1}, "objective": "cost"}],
)
def test_a_noise_that_makes_no_sense_is_refused_before_any_call(options):
    with pytest.raises(ValueError, match="noise"):
        find_optima(pytest.fail, SQUARE, budget=5, **options)


@pytest.mark.parametrize("noise", [{"csot": 0.1}, {"cost": "csot"}])
def test_a_misspelt_output_under_noise_is_named_at_the_first_call(noise):
    calls = []

    def part(u, v):
        calls.append(u)
        return {"cost": bowl(u, v), "cost_se": 0.1}

    with pytest.raises(ValueError, match="csot"):
        find_optima(part, SQUARE, objective="cost", noise=noise, budget=5)
    assert len(calls) == 1
