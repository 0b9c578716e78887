import numpy as np
import pytest
from scipy.optimize import rosen

from surrogate_multimodal import Study, find_optima, problems
from surrogate_multimodal.assessment import cost_to_reach, score_list

BOX = [(0, 1), (0, 1)]


def solve(name, budget, **options):
    problem = problems.get(name)
    options = {"seed": 7, "n_constraints": problem.n_constraints, **options}
    result = find_optima(problem, problem.bounds, budget=budget, **options)
    return problem, result, score_list(result.xl, problem.minima, problem.bounds)


@pytest.mark.parametrize(
    ("name", "budget", "best_peer"),
    [
        ("michalewicz", 150, 36),
        ("rastrigin", 120, 204),
        ("sasena", 170, 398),
        ("constrained-branin", 100, None),  # no peer takes constraints
    ],
)
def test_it_lists_every_optimum_and_nothing_else(name, budget, best_peer):
    for seed in range(4):  # any one run may miss a shallow minimum
        problem, result, score = solve(name, budget, seed=seed)
        assert score.false == score.repeated == 0 and score.recall >= 0.5
        if score.recall == 1:
            break
    assert score.recall == 1
    if best_peer:
        assert cost_to_reach(result.history.x, problem.minima, problem.bounds) < best_peer
    if name in ("rastrigin", "sasena"):
        # An entry may stop short of its face by less than its stated error.
        high = np.transpose(problem.bounds)[1]
        at_face = [o.on_boundary or (o.x + 2 * o.x_error >= high).any() for o in result.optima]
        assert sum(at_face) == (name == "sasena")


def test_an_optimum_has_its_basin_its_error_and_its_hessian():
    problem, result, score = solve("branin", 80)
    assert score == (1.0, 0, 0) and result.unseen < 0.5 and "unseen" in result.message
    assert sum(optimum.basin for optimum in result.optima) == pytest.approx(1, abs=0.1)
    steps = 1e-3 * np.eye(2)
    for optimum in result.optima:
        x = optimum.x
        differences = [
            [
                problem(x + a + b) - problem(x + a - b) - problem(x - a + b) + problem(x - a - b)
                for a in steps
            ]
            for b in steps
        ]
        assert optimum.hessian == pytest.approx(np.array(differences) / 4e-6, abs=1.0)
        assert (optimum.x_error > 0).all() and (optimum.x_error < 0.03).all()


def test_a_sum_of_terms_is_mapped_in_few_points_an_optimum():
    # With a tight budget the best are confirmed first, and the last is reached later.
    study = Study([(-1.6, 1.7)] * 3, budget=450, seed=0)
    for _ in range(55):
        (trial,) = study.ask()
        study.tell(trial, (trial.x**4 - 2 * trial.x**2 + 0.3 * trial.x).sum())
    lows = np.sort(np.roots([4, 0, -4, 0.3]))[::2]
    minima = np.stack(np.meshgrid(lows, lows, lows), -1).reshape(-1, 3)
    assert cost_to_reach(study.result().history.x, minima, [(-1.6, 1.7)] * 3) <= 55


def test_a_shallow_optimum_on_a_face_is_listed():
    result = find_optima(lambda x: np.sin(x[0]) + 0.1 * x[0], [(0, 15)], budget=35, seed=0)
    assert np.sort(result.xl[:, 0]) == pytest.approx([0, 4.612, 10.895, 15], abs=0.02)


def test_a_narrow_curved_valley_is_followed_to_its_end_and_is_not_flat():
    result = find_optima(rosen, [(-2, 2)] * 2, budget=130, seed=0)
    (optimum,) = result.optima
    assert optimum.x == pytest.approx([1, 1], abs=0.015) and not len(optimum.flat_directions)


def test_a_tight_tolerance_is_met():
    problem, result, _ = solve("branin", 120, tolerance=1e-6)
    exact = [[-np.pi, 12.275], [np.pi, 2.275], [3 * np.pi, 2.475]]
    assert score_list(result.xl, exact, problem.bounds, 2e-6) == (1.0, 0, 0)


def test_a_confirmed_optimum_is_within_the_tolerance_though_reached_from_one_side():
    problem = problems.generate("field", 3, 101)
    study = Study(problem.bounds, budget=450, seed=101)
    for calls in range(1, 71):
        (trial,) = study.ask()
        study.tell(trial, problem(trial.x))
        if calls % 10 == 0:
            listed = study.result().xl
            assert not score_list(listed, problem.minima, problem.bounds, 1e-3).false
    assert len(listed)


@pytest.mark.parametrize("wish", [{"within": 0.5}, {"max_optima": 2}])
def test_only_the_wanted_optima_are_listed_and_refined(wish):
    problem, result, _ = solve("camel", 70, **wish)
    assert score_list(result.xl, problem.minima[:2], problem.bounds) == (1.0, 0, 0)
    assert cost_to_reach(result.history.x, problem.minima[4:], problem.bounds, 1e-3) == np.inf


def test_an_ignored_input_is_named():
    bounds = {"used": (0.05, 0.95), "ignored": (0, 1)}
    result = find_optima(
        lambda used, ignored: np.cos(4 * np.pi * used) + used, bounds, budget=70, seed=0
    )
    assert np.sort(result.xl[:, 0]) == pytest.approx([0.2437, 0.7437], abs=2e-3)
    assert str(result).count("flat along ignored") == 2


def test_an_input_that_matters_only_beside_the_optimum_is_not_called_flat():
    def fun(x):
        return (x[0] - 0.4) ** 2 + max(0, 0.003 - abs(x[0] - 0.4)) * (x[1] - 0.8) ** 2

    result = find_optima(fun, BOX, budget=50, seed=0)
    assert all(abs(x[1] - 0.8) < 0.02 for x in result.xl)
    assert result.optima or result.candidates


def test_earlier_data_gives_candidates_for_nothing():
    problem = problems.get("branin")
    x = np.random.default_rng(0).uniform(*np.transpose(problem.bounds), (60, 2))
    result = Study(problem.bounds, budget=50, data=(x, [problem(p) for p in x]), seed=0).result()
    assert result.nfev == 0 and not result.optima
    places = [candidate.x for candidate in result.candidates]
    assert score_list(places, problem.minima, problem.bounds, 0.1) == (1.0, 0, 0)


def test_it_carries_on_from_another_methods_journal(tmp_path):
    solve("branin", 40, method="single", journal=tmp_path / "run.jsonl")
    _, result, score = solve("branin", 65, journal=tmp_path / "run.jsonl")
    assert score == (1.0, 0, 0) and result.nfev == 65


def test_random_failures_do_not_hide_an_optimum():
    problem, rng = problems.get("branin"), np.random.default_rng(1)
    result = find_optima(
        lambda x: None if rng.random() < 0.2 else problem(x), problem.bounds, budget=110, seed=0
    )
    assert score_list(result.xl, problem.minima, problem.bounds) == (1.0, 0, 0)


def test_a_failure_right_at_an_optimum_does_not_keep_it_from_the_list():
    centre = np.array([0.4, 0.6])

    def fun(x):
        offset = x - centre
        return None if np.hypot(*offset) < 2e-4 else offset @ [[3, 1], [1, 1]] @ offset

    result = find_optima(fun, BOX, budget=30, seed=0)
    assert np.isnan(result.history.fun).any()
    assert score_list(result.xl, [centre], BOX, 1e-3) == (1.0, 0, 0)


def test_noise_leaves_branin_its_three():
    problem, rng = problems.get("branin"), np.random.default_rng(1)
    result = find_optima(
        lambda x: problem(x) + rng.normal(0, 0.5), problem.bounds, budget=150, seed=0, noise=True
    )
    score = score_list(result.xl, problem.minima, problem.bounds, 0.04)
    assert score.recall > 0.6 and score.false == score.repeated == 0
    places = [entry.x for entry in result.optima + result.candidates]
    assert score_list(places, problem.minima, problem.bounds, 0.05).recall == 1
