import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from benchmarks.problems import cases, held_out_families
from benchmarks.problems.brute_force import grid_starts, minima_below, spread_starts
from benchmarks.runs import rugged
from benchmarks.store import peer_path, read
from surrogate_multimodal import problems

MEASURED = cases.SETS["families"] + cases.SETS["held-out"]


def descend(problem, start):
    box, tight = problem.bounds, {"ftol": 1e-15, "gtol": 1e-8}
    return minimize(problem, start, jac="3-point", bounds=box, options=tight).x


@pytest.mark.parametrize("name", ["camel", "sasena", "hartmann3"])
def test_brute_force_finds_the_known_minima_those_on_a_face_too(name):
    problem = problems.get(name)
    low, high = np.transpose(problem.bounds)

    def surface(unit):
        return np.array([problem.fun(x) for x in low + (high - low) * unit])

    found = minima_below(surface, spread_starts(problem.dim, 7))
    distances = cdist(found, (problem.minima - low) / (high - low))
    assert len(found) == len(problem.minima) and distances.min(axis=0).max() < 1e-4


@pytest.mark.parametrize("name", [name for name in MEASURED if "kinks" not in name])
def test_another_optimiser_agrees_on_a_familys_minima(name):
    problem, rng = cases.problem_for(name, 0), np.random.default_rng(0)
    for x in problem.minima:
        start = (x + rng.normal(0, 1e-4, problem.dim)).clip(0, 1)
        near = np.column_stack([x - 0.01, x + 0.01]).clip(0, 1)
        end = minimize(problem, start, jac="3-point", bounds=near, tol=1e-14).x
        assert np.linalg.norm(end - x) < 1e-5
    ends = [descend(problem, start) for start in rng.random((4, problem.dim))]
    assert cdist(ends, problem.minima).min(axis=1).max() < 1e-3


@pytest.mark.parametrize("name", MEASURED)
def test_no_family_is_a_sum_of_one_term_an_input(name):
    problem = cases.problem_for(name, 0)
    a, b = np.random.default_rng(0).uniform(0.2, 0.8, (2, problem.dim))
    for swapped in np.eye(problem.dim, dtype=bool):
        crossed = problem(np.where(swapped, a, b)) + problem(np.where(swapped, b, a))
        assert crossed != pytest.approx(problem(a) + problem(b), rel=1e-6)


def test_films_reflect_as_the_textbook_cases_do():
    def reflectance(phases, indices):
        return held_out_families.reflectance(np.pi * np.array(phases), np.array(indices), 1.5)

    assert reflectance([1.0], [2.3]) == pytest.approx(0.04)  # a half wave is as bare glass
    assert reflectance([0.5], [1.5**0.5]) == pytest.approx(0, abs=1e-12)
    assert reflectance([0.5, 0.5], [1.38 * 1.5**0.5, 1.38]) == pytest.approx(0, abs=1e-12)


def test_the_sidelobe_power_is_its_integral():
    places, weights = np.array([0, 0.6, 1.5, 2.9]), np.array([0.2, 0.3, 0.4, 0.1])
    area = quad(lambda u: abs(weights @ np.exp(2j * np.pi * places * u)) ** 2, 0.1, 1.3)[0]
    power = held_out_families.sidelobe_power(places[None], weights, 0.1, 1.3)
    assert power == pytest.approx([area / 1.2])


@pytest.mark.parametrize("case", ["ripples 2", "crate 2", "uneven 2", "crate 3"])
def test_a_finer_grid_finds_the_same_best_minima(case):
    dim = cases.inputs(case)
    surface = cases.draw(rugged.FAMILIES[case.split()[0]], dim, 0)
    levels = int(1.4 * rugged.GRID_LEVELS[dim])
    finer = minima_below(surface, grid_starts(surface, dim, levels), longest=1 / levels)
    best = finer[np.argsort(surface(finer))[: rugged.BEST]]
    listed = rugged.problem_for(case, 0).minima[: rugged.BEST]
    assert KDTree(listed).query(best)[0].max() < rugged.ACCURACY / 10


def test_the_rugged_problems_have_a_hundred_to_a_thousand_minima():
    sizes = [size for _, size in read(peer_path(rugged.peer_run, "scipy")).values()]
    sizes.append(len(rugged.problem_for("uneven 2", 10).minima))
    assert min(sizes) >= 100 and max(sizes) <= 1000
