"""The stochastic problems have the means that they claim, and the large ones start feasible."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.problems.catalogue import LARGE, NOISY
from benchmarks.problems.sizing import PIPELINE
from benchmarks.runs.glitches import Glitchy
from benchmarks.runs.stochastic import Experiment
from surrogate_multimodal import problems


@pytest.mark.parametrize("name", NOISY)
def test_draws_have_the_known_mean_and_report_their_own_scatter(name):
    problem, rng = NOISY[name], np.random.default_rng(1)
    for u in (problem.optima[0].u, np.full(problem.dim, 0.4)):
        draws = [problem.draw(problem.from_cube(u), rng) for _ in range(400)]
        values, errors = np.swapaxes(draws, 0, 1)
        scatter = values.std(axis=0)
        assert np.all(abs(values.mean(axis=0) - np.hstack(problem.exact(u))) <= scatter / 5 + 1e-9)
        assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx(scatter, rel=0.2, abs=1e-9)


def test_a_noisy_limit_may_be_broken_by_one_standard_deviation():
    problem = NOISY["disc"]
    best = problem.from_cube(problem.optima[0].u)
    on, near, far = (problem.to_cube(best * (1 + excess) ** 0.5) for excess in (0, 0.05, 0.2))
    assert [problem.breaks_a_limit(u) for u in (on, near, far)] == [False, False, True]
    assert [problem.regret(u) for u in (on, near, far)] == pytest.approx([0, 0.5, 2], abs=0.1)
    assert problem.wanted_index(problem.descend(far)) == 0
    assert set(Experiment(problem, 0)(best)) == {"value", "limit0", "value_se", "limit0_se"}


def test_glitches_strike_calls_and_an_entry_with_one_is_false():
    problem = problems.get("branin")
    glitchy, x = Glitchy(problem, 0.03, seed=0), problem.minima[0]
    errors = np.array([glitchy(x) for _ in range(3000)]) - problem(x)
    assert 60 < np.count_nonzero(errors) < 120 and errors.min() < -10 and errors.max() > 10
    entries = [SimpleNamespace(x=x, fun=problem(x)) for x in problem.minima]
    assert glitchy.judge(SimpleNamespace(optima=entries)) == (1, 0)
    entries[0].fun = -1
    assert glitchy.judge(SimpleNamespace(optima=entries)) == pytest.approx((2 / 3, 1))


@pytest.mark.parametrize("name", LARGE)
def test_a_large_problem_starts_feasible_and_far_from_its_optimum(name):
    design = LARGE[name]
    best, share = design.optima[0].value, 0.005 if design is PIPELINE else 0.01
    assert 1.5 * best < design.value(design.to_cube(design.start)) < np.inf
    assert design.close == pytest.approx(share * best, rel=0.02)


def test_the_pipeline_has_an_optimum_within_two_percent_for_each_choice_of_routes():
    routes = [u.reshape(3, 2, 10).sum(axis=-1).argmax(axis=-1) for u, _ in PIPELINE.wanted]
    assert sorted(map(tuple, routes)) == list(product((0, 1), repeat=3))
    assert PIPELINE.wanted[-1].value < 1.02 * PIPELINE.wanted[0].value
