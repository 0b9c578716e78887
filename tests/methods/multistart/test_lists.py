"""A local search can stop where there is no minimum. The list must not repeat its mistake."""

import numpy as np
import pytest
from scipy.optimize import rosen

from surrogate_multimodal import find_optima, problems
from surrogate_multimodal.assessment import score_list
from surrogate_multimodal.confirmation.returns import MOST_MODELLED, TOO_FEW
from surrogate_multimodal.methods import Mlsl, closing

MICHALEWICZ = problems.get("michalewicz")
MANY = [(-2, 2)] * (MOST_MODELLED + 2)


@pytest.mark.parametrize("method", ["mlsl", "tgo", "lattice"])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_short_step_in_a_curved_valley_is_no_optimum(method, seed):
    result = find_optima(rosen, [(-5, 10)] * 2, budget=2000, method=method, seed=seed)
    assert result.xl == pytest.approx(np.ones((1, 2)), abs=0.02)


@pytest.mark.parametrize(("method", "seed"), [("global", 0), ("mlsl", 10)])
def test_a_valleys_minimum_is_confirmed_among_a_searchs_crowded_points(method, seed):
    problem = problems.get("rosenbrock2")
    result = find_optima(problem, problem.bounds, budget=2000, method=method, seed=seed)
    assert result.xl == pytest.approx(np.ones((1, 2)), abs=0.02)


@pytest.mark.parametrize("method", ["mlsl", "tgo", "lattice", "bamlm"])
def test_michalewiczs_shelves_are_not_listed(method):
    result = find_optima(MICHALEWICZ, MICHALEWICZ.bounds, budget=700, method=method, seed=1)
    assert score_list(result.xl, MICHALEWICZ.minima, MICHALEWICZ.bounds) == (1, 0, 0)


def test_a_shelf_with_one_value_at_both_bounds_does_not_hide_the_well_between():
    result = find_optima(MICHALEWICZ, MICHALEWICZ.bounds, budget=2000, method="bamlm", seed=10)
    assert score_list(result.xl, MICHALEWICZ.minima, MICHALEWICZ.bounds) == (1, 0, 0)


def test_a_shelf_that_meets_a_bound_is_no_minimum_there(monkeypatch):
    """With the samples up to there, a rough model sees a slope against the bound."""
    monkeypatch.setattr(closing, "CLOSING_SHARE", 0.053)
    result = find_optima(MICHALEWICZ, MICHALEWICZ.bounds, budget=2000, method="bamlm", seed=0)
    assert score_list(result.xl, MICHALEWICZ.minima, MICHALEWICZ.bounds) == (1, 0, 0)


def test_in_many_inputs_descents_that_return_confirm_a_minimum():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + ((x[1:] - 0.3 * x[:-1]) ** 2).sum()

    result = find_optima(wells, MANY, budget=3000, method=Mlsl(samples=5), seed=0)
    low, _, high = np.sort(np.roots([4, 0, -4, 0.3]))
    assert result.xl == pytest.approx(np.outer([low, high], 0.3 ** np.arange(len(MANY))), abs=4e-3)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 5 * abs(x[1] - x[0] ** 2) + (x[0] - 0.6) ** 2 + x[2:] @ x[2:],
        lambda x: x[1:] @ x[1:],
    ],
    ids=["a crease", "an ignored input"],
)
def test_in_many_inputs_descents_that_end_apart_confirm_nothing(fun):
    result = find_optima(fun, MANY, budget=1500, method=Mlsl(samples=5), seed=0)
    assert "confirm" in result.history.reason
    assert not result.optima and {entry.why for entry in result.candidates} == {TOO_FEW}
