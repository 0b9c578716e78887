"""Atlas's list on creases, wide bounds, coarse values and edges, against known minima."""

import numpy as np
import pytest

from benchmarks.runs import practice
from surrogate_multimodal import Study, find_optima
from surrogate_multimodal.assessment import score_list

BOX, LEFT, RIGHT = [(-2, 2), (-1.5, 1.5)], (-1.03558, -0.41423), (0.96015, 0.38406)
TIMES = np.linspace(0.2, 5, 12)


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + (x[1] - 0.4 * x[0]) ** 2


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) - 3 * np.exp(-0.7 * TIMES)


def listing(fun, bounds, minima, optional=(), until=lambda result: True, **options):
    """The first result that has them all. No list on the way may have a false entry."""
    for seed in range(3):  # any one run may miss a small basin
        study = Study(bounds, budget=150, seed=seed, **options)
        for calls in range(1, 151):
            (trial,) = study.ask()
            study.tell(trial, fun(trial.x))
            if calls % 15 == 0:
                score = score_list((result := study.result()).xl, [*minima, *optional], bounds)
                assert score.false == score.repeated == 0
                if score_list(result.xl, minima, bounds).recall == 1 and until(result):
                    return result
    pytest.fail(f"Not all are listed:\n{result}")


def test_a_plateau_from_wide_bounds_gives_no_entry():
    listing(lambda p: decay(p) @ decay(p), [(0, 10), (0, 200)], [(3, 0.7)])


def test_bounds_that_span_eleven_decades():
    result = listing(lambda x: x[0] + 1 / x[0], [(1e-6, 1e5)], [(1,)])
    assert result.optima[0].fun < 2.5


def test_the_floor_of_a_crease_is_followed():
    listing(lambda x: 5 * abs(x[1] - x[0] ** 2) + (x[0] - 0.6) ** 2, [(-1, 1)] * 2, [(0.6, 0.36)])


def test_a_sum_of_absolute_errors():
    listing(lambda p: np.abs(decay(p)).sum(), [(0, 10), (0, 20)], [(3, 0.7)])


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: round(wells(x), 3),
        lambda x: float(f"{1000 + wells(x):.6g}"),
        lambda x: wells(x) + 1e-3 * np.sin(1e7 * x[0] * x[1]),
    ],
    ids=["three decimals", "six digits", "jitter"],
)
def test_coarse_values_are_confirmed_as_closely_as_they_allow(fun):
    for optimum, true in zip(listing(fun, BOX, [LEFT, RIGHT]).optima, [LEFT, RIGHT], strict=True):
        assert np.linalg.norm(optimum.x - true) < 4 * np.linalg.norm(optimum.x_error)


@pytest.mark.parametrize("beyond", [np.nan, 1e10])
def test_a_basin_that_is_cut_off_has_its_optimum_against_the_edge(beyond):
    result = listing(lambda x: beyond if x[0] < -0.8 else wells(x), BOX, [(-0.8, -0.32), RIGHT])
    assert [optimum.edge is not None for optimum in result.optima] == [True, False]


def test_a_step_makes_an_optimum_on_its_low_side():
    def marked(result):  # a run may also take the step for a steep crease
        return [optimum.edge for optimum in result.optima[:2]] == [None, "step"]

    minima = [LEFT, (0.8, 0.32)]
    result = listing(lambda x: wells(x) + 2 * (x[0] > 0.8), BOX, minima, [RIGHT], marked)
    assert result.optima[1].x[0] <= 0.8


def test_optima_where_a_constraint_meets_the_bounds():
    def fun(x):
        return -(x[0] ** 2) - 0.8 * x[1] ** 2, [x[0] + x[1] - 1]

    listing(fun, [(0, 1)] * 2, [(1, 0), (0, 1)], n_constraints=1)


def test_with_more_equal_minima_than_budget_the_run_says_that_more_remain():
    result = find_optima(lambda x: np.cos(40 / x).sum(), [(1, 15)] * 2, budget=300, seed=0)
    each = np.append(40 / np.pi / np.arange(1, 12, 2), 1)
    assert np.abs(result.xl[..., None] - each).min(axis=2).max() < 0.05
    assert len(result.optima) >= 10 and result.unseen >= 2


def test_every_candidate_says_what_it_lacks():
    result = find_optima(wells, BOX, budget=14, seed=0)
    assert result.candidates and all(len(entry.why) > 10 for entry in result.candidates)
    assert all(entry.why is None for entry in result.optima) and "budget" in result.message


@pytest.mark.parametrize(("name", "seed"), [("yield_curve", 1), ("value_at_risk", 0)])
def test_a_model_of_few_points_confirms_nothing_false(name, seed):
    _, early, entries, false, _ = practice.run(name, seed)
    assert entries >= 1 and early == false == 0
