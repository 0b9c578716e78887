"""The stored fronts are fronts, and the judge of curves tells true ones from false ones."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.problems.trade_off import hypervolume
from benchmarks.problems.trade_offs import ENGINEERING, FAMILIES, TRADE_OFFS
from benchmarks.runs import trade_offs
from benchmarks.runs.curves import CurveJudge


class Curve:
    """Its `at` joins its points by straight lines, and states the errors that it is given."""

    def __init__(self, problem, x, error=1.0):
        self.x, self.error = x, np.float64(error)
        self.fun = np.array([problem.objectives(point) for point in x])

    def at(self, first):
        order = self.fun[:, 0].argsort()
        x, fun = (
            np.array([np.interp(first, self.fun[order, 0], column) for column in table[order].T])
            for table in (self.x, self.fun)
        )
        return SimpleNamespace(x=x, fun=fun, x_error=self.error, fun_error=self.error)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 13), st.integers(0, 13)), max_size=8))
def test_the_hypervolume_is_the_count_of_dominated_cells(corners):
    cells = sum(any(a <= i and b <= j for a, b in corners) for i, j in np.ndindex(11, 11))
    assert hypervolume(np.reshape(corners, (-1, 2)) / 10) == pytest.approx(cells / 100)


@pytest.mark.parametrize("problem", ENGINEERING, ids=lambda problem: problem.name)
def test_nothing_near_or_far_beats_a_stored_front(problem):
    designs, rng = problem.front_designs, np.random.default_rng(0)
    assert len(problem.front) == len(designs) and all(map(problem.is_feasible, designs))
    assert all(problem.gain(x) < 1e-4 for x in designs[5::25])
    sample = problem.design.from_cube(rng.random((300, problem.dim)))
    values = [problem.objectives(x) for x in sample if problem.is_feasible(x)]
    assert not np.all(np.reshape(values, (-1, 1, 2)) < problem.front, axis=-1).any()
    assert 0.99 < problem.share(problem.front) < 1


@pytest.mark.parametrize("problem", FAMILIES, ids=lambda problem: problem.name)
def test_the_known_sets_are_local_fronts(problem):
    sets = problem.sets(np.array([0.1, 0.7]))
    assert all(problem.gain(x) < 1e-4 for x in np.vstack(sets[[0, 1, 2, -1]]))
    aside = np.resize([0, 0.02, -0.03], problem.dim) * np.ptp(problem.bounds, axis=1)
    assert problem.gain(sets[0, 1] + 2 * aside) > 0.01


def test_the_judge_refuses_curves_that_stray_join_or_repeat():
    problem = TRADE_OFFS["sym_part"]
    judge, sets = CurveJudge(problem), problem.sets(np.linspace(0, 1, 3))
    whole, dot = Curve(problem, sets[0]), Curve(problem, sets[1, :1])
    wrong = [sets[0, 1:], sets[2] + (1, 1), np.vstack([sets[3], sets[4]])]
    true = judge.true_curves([whole, dot, *(Curve(problem, x) for x in wrong)])
    assert true == [whole, dot]
    # A set is 2 long, and 1% of the diagonal is 0.57.
    assert judge.coverage(true) == pytest.approx([1, 0.57 / 2, *[0] * 7], abs=0.01)
    rng = np.random.default_rng(0)
    assert judge.trials(whole, rng) == [True] * 5
    assert judge.trials(Curve(problem, sets[0], error=1e-6), rng) == [False] * 5


class Scripted:
    """A study that walks along given curves, and lists each once it is whole."""

    def __init__(self, problem, curves):
        self.curves = [Curve(problem, x) for x in curves]
        self.points, self.told = np.vstack(curves), 0

    done = property(lambda self: self.told == len(self.points))

    def ask(self):
        return [SimpleNamespace(x=self.points[self.told])]

    def tell(self, trial, outputs):
        self.told += 1

    def result(self):
        fronts = self.curves[: self.told // len(self.curves[0].x)]
        return SimpleNamespace(fronts=fronts, history=SimpleNamespace(x=self.points[: self.told]))


def test_the_tables_count_until_a_front_is_reached_and_listed(capsys):
    family, brake = TRADE_OFFS["omni2"], TRADE_OFFS["disc_brake"]
    curves = {family: family.sets(np.array([0.0, 1.0])), brake: [brake.front_designs[::15]]}
    results = {
        (problem.name,): trade_offs.watch_curves(problem, Scripted(problem, x), seed=0)
        for problem, x in curves.items()
    }
    trade_offs.print_families(results)
    trade_offs.print_hypervolumes({brake.name: brake.share(brake.front[:31:15])}, results)
    text = capsys.readouterr().out
    assert "| omni2 | 200 | 17 | 18 | 1 | 1 | 0 of 1 | 0 of 9 |" in text
    assert "| 3 | 5 | 0 of 1 | 0 of 1 |" in text
