import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogate_multimodal import assessment, problems

PUBLISHED = {
    "branin": 0.397887, "michalewicz": -1.821044, "rastrigin": 0, "udder": -0.367657,
    "sasena": -1.456526, "camel": -1.031628, "muller-brown": -146.699517, "hartmann3": -3.86278,
    "hartmann6": -3.322368, "theophylline": 3.738409, "shekel5": -10.1532, "shekel7": -10.4029,
    "shekel10": -10.5364, "constrained-branin": -243.07476, "goldstein-price2": 3, "easom2": -1,
    "shubert2": -186.7309, "trid6": -50, "trid10": -210, "styblinski-tang": -156.6647,
}  # fmt: skip


@pytest.mark.parametrize("name", problems.names())
def test_the_best_minimum_has_its_published_value(name):
    assert problems.get(name).values[0] == pytest.approx(PUBLISHED.get(name, 0), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize(
    "make",
    [
        *(lambda name=name: problems.get(name) for name in problems.SUITE),
        *(
            lambda family=family: problems.generate(family, 2, 0)
            for family in problems.FAMILIES[:-1]
        ),
        lambda: problems.gkls(3, 0),
    ],
)
def test_no_point_around_a_listed_minimum_is_lower(make):
    problem = make()
    low, high = np.transpose(problem.bounds)
    steps = 1e-3 * (high - low) * np.random.default_rng(0).normal(size=(50, problem.dim))
    for x, value in zip(problem.minima, problem.values, strict=True):
        assert min(map(problem, (x + steps).clip(low, high))) > value - 1e-9


def test_scores_match_a_worked_example():
    box, optima = [(0, 10)], [[2.0], [7.0]]
    assert assessment.first_reached([[5], [7.05], [2.2], [1.95]], optima, box).tolist() == [4, 2]
    assert assessment.cost_to_reach([[7.0]], optima, box) == np.inf
    assert assessment.score_list([[2.0], [2.05], [4.0]], optima, box) == (0.5, 1, 1)
    assert assessment.minima_test([[7.0], [2.4]], optima, [0, 1], box, best=1, tau=0.1) == 2
    assert assessment.value_test([9, 2, 0.5], start=10, least=0, tau=0.1) == 3
    costs = [[10, 20], [np.inf, 5]]
    assert assessment.performance_profile(costs, [1, 2]).tolist() == [[0.5, 0.5], [0.5, 1]]
    assert assessment.data_profile(costs, [1, 4], [1, 5]).tolist() == [[0, 0.5], [0.5, 0.5]]


@given(st.lists(st.tuples(st.integers(1, 99), st.integers(1, 99)), min_size=1))
def test_a_performance_profile_rises_to_one(costs):
    profile = assessment.performance_profile(costs, [1, 3, 100])
    assert (
        (np.diff(profile) >= 0).all() and (profile[:, -1] == 1).all() and profile[:, 0].sum() >= 1
    )
