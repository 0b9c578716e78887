"""The stored optima are optima, and the judge of a list tells true entries from false ones."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import nnls

from benchmarks.peers import fitting, limited
from benchmarks.problems import bbob
from benchmarks.problems.catalogue import DESIGNS, EVERY, FITS
from benchmarks.problems.design import Design
from benchmarks.problems.landscape import Progress
from benchmarks.runs import listing, tables
from benchmarks.runs.bbob import audit, count_false

PUBLISHED = {
    "g06": [-6961.81388],
    "g07": [24.306209],
    "g08": [-0.095825],
    "keane": [-0.36497975],
    "transformer": [0.19729],
    "ten_bar": [5060.85, 5076.67],
    "two_tanks": [-0.38881, -0.38810, -0.37462],
    "spring": [0.012665],
    "welded_beam": [1.724852],
    "pooling": [-400, -100],
    "speed_reducer": [2994.471],
}


def entry(problem, u, fun_error=0.0):
    return SimpleNamespace(x=problem.from_cube(u), fun_error=fun_error)


@pytest.mark.parametrize("name", EVERY)
def test_the_wanted_optima_have_their_values_and_are_distinct_ends_of_descents(name):
    if name == "yagi" and not shutil.which("nec2c"):
        pytest.skip("Needs nec2c.")
    problem = EVERY[name]
    for index, (u, value) in enumerate(problem.wanted):
        assert problem.value(u, 1e-4) == pytest.approx(value, abs=0.01 * problem.close)
        assert problem.wanted_index(u) == index
        if name == "yagi":
            step = problem.solve(u, np.clip([u - 0.01, u + 0.01], 0, 1), iterations=2)
            assert problem.value(step, 1e-3) > value - 0.1 * problem.close
        elif problem.dim <= 15:
            assert problem.objective(problem.descend(u)) > value - 0.1 * problem.close


@pytest.mark.parametrize(
    "name", [n for n, p in EVERY.items() if isinstance(p, Design) and p.step < 1e-5]
)
def test_multipliers_balance_the_slopes_at_each_wanted_design(name):
    design = EVERY[name]

    def scaled(u):
        cases, limits = design.exact(u)
        return np.r_[cases / design.scale, limits / design.sizes]

    for u, value in design.wanted:
        steps, here = np.where(u > 0.5, -1e-7, 1e-7), scaled(u)
        slopes = np.array([scaled(v) - here for v in u + np.diag(steps)]).T / steps
        is_case = np.arange(len(here)) < len(here) - len(design.sizes)
        active = here > is_case * value / design.scale - 1e-4
        axes = np.eye(design.dim)
        normals = np.vstack([slopes[active], axes[u > 1 - 1e-5], -axes[u < 1e-5]])
        weights = np.r_[is_case[active], np.zeros(len(normals) - active.sum())]
        # The cases' multipliers sum to one.
        system = np.vstack([normals.T, 1e3 * weights])
        assert nnls(system, np.r_[np.zeros(design.dim), 1e3], maxiter=10_000)[1] < 0.02


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_optima_of_published_problems_have_the_published_values(name):
    values = [optimum.value for optimum in EVERY[name].optima]
    assert values[: len(PUBLISHED[name])] == pytest.approx(PUBLISHED[name], rel=3e-5)


def test_the_judge_refuses_repeats_slopes_and_broken_limits():
    problem = DESIGNS["two_tanks"]
    best, second, _ = (optimum.u for optimum in problem.optima)
    told, untold = listing.Judge(problem, True), listing.Judge(problem, False)
    verdicts = told.verdicts([entry(problem, u) for u in (best, second, best - 1e-5)])
    assert [(v.false, v.index) for v in verdicts] == [(False, 0), (False, 1), (True, None)]
    assert told.verdicts([entry(problem, best + 0.001)])[0].false
    inside = best * 0.998
    gain = problem.value(inside) - problem.value(best)
    assert 1.5 * problem.close < gain < 10 * problem.close
    assert told.verdicts([entry(problem, inside, gain)])[0][:3] == (True, None, True)
    assert untold.verdicts([entry(problem, inside, gain / 2)])[0][:3] == (False, 0, False)
    assert untold.verdicts([entry(problem, inside)])[0].false


def test_a_descent_leaves_a_saddle():
    saddle = Design("saddle", [(-1, 1)] * 2, lambda x: (x[0] ** 2 - x[1] ** 2, []), close=1e-3)
    assert saddle.value(saddle.descend(np.full(2, 0.5))) == pytest.approx(-1)


def test_an_optimum_is_reached_by_place_and_value_together():
    problem = DESIGNS["lowpass"]
    (first, value), (mirrored, _) = problem.wanted
    progress = Progress(problem)
    for u, found in [(first, np.inf), (first, value), (first, value), (mirrored, value + 1)]:
        progress.record(u, found)
    assert (progress.best, progress.every) == (2, None)
    progress.record(mirrored, value)
    assert (progress.best, progress.every) == (2, 5)


class Scripted:
    """A study that asks for given points, and lists each from its evaluation on."""

    def __init__(self, entries):
        self.entries, self.told = entries, 0

    done = property(lambda self: self.told == len(self.entries))

    def ask(self):
        return [self.entries[self.told]]

    def tell(self, trial, value):
        self.told += 1

    def result(self):
        return SimpleNamespace(optima=self.entries[1 : self.told], candidates=[], unseen=0.0)


def test_a_run_is_scored_by_when_its_optima_were_reached_and_listed(capsys):
    problem = DESIGNS["two_tanks"]
    points = [problem.optima[k].u for k in (0, 1, 0, 2)]

    def run(count):
        study = Scripted([entry(problem, u) for u in points[:count]])
        return listing.watch(problem, study, lambda u: (0, problem.value(u)), told=True)[0]

    whole, short = run(4), run(2)
    keys = ("best", "all", "best_listed", "all_listed", "listed_at", "recall", "false", "rash")
    assert [whole[key] for key in keys] == [1, 4, 3, 4, [2, 3, 4], 1, 0, False]
    assert [short[key] for key in keys] == [1, None, None, None, [2], 1 / 3, 0, True]
    costs = {"two_tanks": {"slow": [9, 90], "quick": [6, 20]}}
    tables.print_against_peers(DESIGNS, costs, {("two_tanks", 0): whole})
    assert "Unseen: gain 6.00 to the best, 5.00 to all. Recall 1.00" in capsys.readouterr().out


@pytest.mark.parametrize("solver", limited.SOLVERS)
def test_each_peer_solves_a_worst_case_under_a_limit(solver):
    pytest.importorskip(limited.SOLVERS[solver][1])
    design = Design("vee", [(0, 1)] * 2, lambda x: (x * (1, 2), [1 - x.sum()]), close=1e-3)
    design.optima = [SimpleNamespace(u=np.array([2 / 3, 1 / 3]), value=2 / 3)]
    progress = limited.run(solver, limited.Programme(design, 200), limited.sobol_starts(2, 0))
    assert progress.calls == progress.every < 200


@pytest.mark.parametrize("solver", fitting.SOLVERS)
def test_each_peer_reaches_a_fit(solver):
    pytest.importorskip({"DFO-LS": "dfols"}.get(solver, "scipy"))
    assert fitting.run(solver, FITS["oral_dose"], 200, seed=0).best


@pytest.mark.parametrize("function", bbob.FUNCTIONS)
def test_a_bbob_function_rises_along_every_ray_from_its_minimum(function):
    problem = bbob.Instance(f"{function} 8", seed=0)
    assert problem(problem.minimum) == problem.least
    for ray in np.random.default_rng(0).standard_normal((10, 8)):
        values = [problem(problem.minimum + t * ray) for t in (0, 1e-3, 1e-2, 0.1, 1)]
        assert np.all(np.diff(values) > 0)


def test_an_entry_on_bbob_is_held_to_its_own_errors():
    problem = bbob.Instance("f2 2", seed=0)
    # T_osz leaves 1 as it is, and the first input has a weight of 1.
    stated = SimpleNamespace(x=problem.minimum + (1, 0), fun_error=0.5, x_error=np.array([4, 3]))
    found = audit(problem, stated)
    assert found == pytest.approx({"excess": 1, "value": 2, "place": 0.25, "width": 5})
    assert [count_false(each) for each in ([], [found], [found] * 2, [{"value": 4}])] == [
        0,
        0,
        1,
        1,
    ]
