"""The driver, on real OpenMDAO models. The Sellar problem is among the examples."""

import numpy as np
import openmdao.api as om
import pytest

from surrogate_multimodal import Integer, find_optima
from surrogate_multimodal.openmdao import OptimaDriver

BOX = [(-2, 2), (-2, 2)]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wells(z):
    return (z[0] ** 2 - 1) ** 2 + 0.2 * z[0] + (z[1] - 0.5 * z[0]) ** 2


class Wells(om.ExplicitComponent):
    """`trouble` is called with each design, and may raise."""

    def __init__(self, trouble=lambda z: None):
        super().__init__()
        self.trouble, self.seen = trouble, []

    def setup(self):
        self.add_input("z", np.array([0.5, -0.5]), units="m")
        self.add_discrete_input("ribs", 2)
        self.add_output("cost")
        self.add_output("gain")
        self.add_output("reach", np.zeros(3), units="m")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        z, ribs = inputs["z"], discrete_inputs["ribs"]
        self.seen.append(z.copy())
        assert np.isfinite(outputs["cost"]), "a diverged state was left in the model"
        outputs["cost"] = np.nan
        self.trouble(z)
        outputs["cost"] = wells(z) + 0.3 * (ribs - 2) ** 2
        outputs["gain"], outputs["reach"] = -outputs["cost"], [z[0], z[1], z.sum()]


def problem_of(component=None, design=None, objective=None, **options):
    problem = om.Problem()
    problem.model.add_subsystem("wells", component or Wells(), promotes=["*"])
    problem.model.add_design_var("z", **design or {"lower": -2, "upper": 2})
    problem.model.add_objective(**objective or {"name": "cost"})
    problem.driver = OptimaDriver(**{"budget": 12, "seed": 0} | options)
    return problem


def solve(problem):
    problem.setup()
    problem.run_driver()
    return problem.driver.search_result


def assert_same(points, values, expected, count):
    assert len(points) == len(expected.optima) == count
    assert points == pytest.approx(expected.xl, abs=0.03)
    assert values == pytest.approx(expected.funl, abs=0.01)


def test_it_lists_the_optima_of_find_optima_whatever_the_scaling_and_units():
    design = {"lower": -200, "upper": 200, "units": "cm", "ref0": 30, "ref": np.array([7, 900])}
    problem = problem_of(None, design, {"name": "gain", "scaler": -50, "adder": 3}, budget=70)
    problem.driver.add_recorder(om.SqliteRecorder("cases.sql"))
    result, seen = solve(problem), problem.model.wells.seen
    assert_same(result.xl / 100, -result.funl, find_optima(wells, BOX, budget=70, seed=0), 2)
    assert result.names == ("z[0]", "z[1]") and problem.driver.result.success
    assert seen[0] == pytest.approx([0.5, -0.5]) and len(seen) == result.nfev + 1 <= 70
    assert problem.get_val("gain") == pytest.approx(result.funl[0])
    problem.cleanup()
    cases = om.CaseReader(problem.get_outputs_dir() / "cases.sql").get_cases("driver")
    assert [case["gain"].item() for case in cases] == [*result.history.fun, result.funl[0]]
    problem.driver.run_at(result.optima[1])
    assert problem.get_val("z", "cm") == pytest.approx(result.xl[1])


def test_it_lists_the_optima_of_find_optima_under_a_vector_constraint():
    problem = problem_of(budget=80)
    lower, upper = np.array([-np.inf, -30, -np.inf]), np.array([80, np.inf, 300])
    problem.model.add_constraint("reach", lower=lower, upper=upper, units="cm", scaler=-2)
    result = solve(problem)
    expected = find_optima(
        lambda z: (wells(z), [z[0] - 0.8, -0.3 - z[1]]), BOX, n_constraints=2, budget=80, seed=0
    )
    assert_same(result.xl, result.funl, expected, 2)
    assert result.optima[0].outputs["reach - upper"].shape == (2,)


def test_it_lists_the_optima_of_find_optima_with_an_integer_and_chosen_indices():
    problem = problem_of(None, {"lower": -2, "upper": 2, "indices": [0]}, budget=50)
    problem.model.add_design_var("ribs", lower=1, upper=4)
    result = solve(problem)
    expected = find_optima(
        lambda x: wells([x[0], -0.5]) + 0.3 * (x[1] - 2) ** 2,
        [(-2, 2), Integer(1, 4)],
        budget=50,
        seed=0,
    )
    assert_same(result.xl, result.funl, expected, 2)


def test_constraints_with_aliases_and_on_the_design_itself_are_limits():
    problem = problem_of()
    problem.model.add_constraint("reach", indices=[2], upper=1, lower=-3)
    problem.model.add_constraint("reach", indices=[0, 1], upper=1.5, alias="near.side")
    problem.model.add_constraint("z", lower=-1.8, linear=True)
    history = solve(problem).history
    total = history.x.sum(axis=1)
    expected = [-3 - total, total - 1, history.x.max(axis=1) - 1.5, -1.8 - history.x.min(axis=1)]
    assert np.sort(history.constraints) == pytest.approx(np.sort(np.column_stack(expected)))


def test_two_objectives_keep_their_directions():
    problem = problem_of()
    problem.model.add_objective("reach", index=1, ref=-1)
    result = solve(problem)
    assert result.goal.senses == (False, True)
    assert result.history.outputs["reach"].tolist() == result.history.x[:, 1].tolist()


def test_an_analysis_error_fails_one_run_and_leaves_no_trace_in_the_next():
    def trouble(z):
        if z[1] > 0.8:
            raise om.AnalysisError("no convergence")

    result = solve(problem_of(Wells(trouble), budget=20))
    assert np.isnan(result.history.fun).tolist() == (result.history.x[:, 1] > 0.8).tolist()
    assert "no convergence" in result.message


def test_a_model_that_always_fails_stops_early():
    def trouble(z):
        raise om.AnalysisError("no licence")

    problem = problem_of(Wells(trouble), budget=50)
    with pytest.raises(om.AnalysisError, match="no licence"):
        solve(problem)
    assert len(problem.model.wells.seen) == 8


def test_another_error_ends_the_run_and_the_journal_resumes_it():
    first = Wells(lambda z: 1 / (6 - len(first.seen)))
    problem = problem_of(first, journal="run.jsonl")
    with pytest.raises(ZeroDivisionError):
        solve(problem)
    assert problem.driver.search_result.nfev == 5
    second = Wells()
    assert solve(problem_of(second, journal="run.jsonl")).nfev == 11
    assert len(second.seen) == 7 and (second.seen[0] == first.seen[-1]).all()


def test_what_it_cannot_solve_is_refused_before_any_run():
    unbounded, equality = problem_of(None, {"lower": 0}), problem_of()
    equality.model.add_constraint("gain", equals=1)
    vector = problem_of(None, None, {"name": "reach"})
    for problem, why in ((unbounded, "finite"), (equality, "equality"), (vector, "one number")):
        with pytest.raises(ValueError, match=why):
            solve(problem)
        assert not problem.model.wells.seen
