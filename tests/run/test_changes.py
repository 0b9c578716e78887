"""A change of mind resumes from the same journal; a changed simulation does not."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from surrogate_multimodal import Choice, Study, Variable, find_optima, load

BOX = {"a": (0, 1), "b": (0, 1)}


def bracket(a, b, c=2.0):
    return {"mass": a + b * c, "stress": 1 / (a + 0.1)}


@pytest.fixture
def resume(tmp_path):
    """Runs on a journal that already holds 30 evaluations. By default `fun` must not be called."""

    def run(fun=pytest.fail, bounds=BOX, **options):
        options = {"budget": 30, "objective": "mass", "method": "random", "seed": 0, **options}
        result = find_optima(fun, bounds, journal=run.path, **options)
        assert str(load(run.path)) == str(result)
        return result

    run.path = tmp_path / "j"
    run.first = run(bracket).history
    return run


def test_a_new_limit_or_objective_is_judged_with_no_evaluation(resume):
    mass, stress = resume.first.outputs.values()
    result = resume(constraints=["stress <= 2"])
    assert result.fun == mass[stress <= 2].min() > mass.min()
    assert "the limit stress <= 2 is new" in result.message
    assert all(entry.outputs["stress"] <= 2 for entry in result.optima + result.candidates)
    result = resume(objective="stress", maximize=True)
    assert result.fun == stress.max() and "is to maximise stress" in result.message


@pytest.mark.parametrize(
    "change", [{"bounds": {"b": (0, 1), "a": (0.5, 2)}}, {"constraints": ["a >= 0.5"]}]
)
def test_points_outside_a_new_region_stay_in_the_file(change, resume):
    result, inside = resume(**change), resume.first.x[:, 0] >= 0.5
    assert np.array_equal(result.history.fun, resume.first.fun[inside]) and result.nfev == 30
    assert np.array_equal(result.history.x[:, result.names.index("a")], resume.first.x[inside, 0])
    assert f"{(~inside).sum()} evaluation(s) lie outside" in result.message
    assert np.array_equal(resume().history.x, resume.first.x)


def test_a_new_variable_needs_the_value_that_it_had_once(resume):
    wider, before = {"c": (1, 3), **BOX}, resume.path.read_bytes()
    with pytest.raises(ValueError, match="previously = {'c'"):
        resume(bounds=wider)
    assert resume.path.read_bytes() == before
    result = resume(bracket, wider, previously={"c": 2}, budget=33)
    assert "c is a new variable, so far 2" in result.message
    history = resume(bounds=wider, budget=33).history
    c, a, b = history.x.T
    assert (c[:30] == 2).all() and (c[30:] != 2).all() and np.array_equal(history.fun, a + b * c)
    with pytest.raises(ValueError, match="equal bounds"):
        resume()


def test_a_misspelt_output_is_refused_and_a_new_one_has_to_be_accepted(resume):
    before = resume.path.read_bytes()
    with pytest.raises(ValueError, match="Did you mean 'stress'"):
        resume(constraints=["stres <= 2"], budget=40)
    assert resume.path.read_bytes() == before
    options = {"objective": "cost", "budget": 33}
    result = resume(lambda a, b: {"cost": a}, accept_changes=True, **options)
    assert len(result.history) == 3 and "30 evaluation(s) lack an output" in result.message
    assert len(resume(**options).history) == 3


def test_categories_keep_their_meaning_when_the_list_changes(tmp_path):
    def run(alloys, budget):
        bounds = {"a": (0, 1), "alloy": Choice(alloys)}
        options = {"budget": budget, "journal": tmp_path / "j", "method": "random", "seed": 0}
        history = find_optima(lambda a, alloy: len(alloy), bounds, **options).history
        assert history.fun.tolist() == [len(alloys[int(i)]) for i in history.x[:, 1]]
        return history

    first = run(["x", "yy", "zzz"], 12)
    assert len(run(["wwww", "zzz", "x"], 16)) == 16 - (first.fun == 2).sum() < 16


def test_a_unit_is_never_converted(resume):
    resume(bounds={**BOX, "a": Variable(0, 1, unit="m")})
    with pytest.raises(ValueError, match="in m, not mm"):
        resume(bounds={**BOX, "a": Variable(0, 1000, unit="mm")})


def test_a_pending_trial_outside_the_new_bounds_can_still_be_told(tmp_path):
    options = {"budget": 9, "method": "random", "seed": 0, "journal": tmp_path / "j"}
    with Study([(0, 1)], **options) as study:
        (trial,) = study.ask()
    with Study([(2, 3)], **options) as study:
        assert study.pending == [] and study.ask()[0].x >= 2
        study.tell(trial.id, 7.0)
        assert len(study.result().history) == 0
    with Study([(0, 3)], **options) as study:
        assert study.result().x == trial.x and study.result().fun == 7


def test_an_edited_simulation_is_named_and_one_flag_accepts_it(resume):
    def deck(digest):
        def fun(a, b):
            return bracket(a, b)

        fun.fingerprint = {"the command": "0", "deck.cir": digest}
        return fun

    resume(deck("1"))
    before = resume.path.read_bytes()
    with pytest.raises(ValueError, match=r"^deck.cir changed .*--accept-changes"):
        resume(deck("2"))
    assert resume.path.read_bytes() == before
    assert "deck.cir was edited" in resume(deck("2"), accept_changes=True).message
    assert resume(deck("2"), budget=31).nfev == 31


def test_a_journal_of_format_1_takes_new_bounds_and_keeps_every_line(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures/format1/run.jsonl", tmp_path)
    old, lines = load(path).history, Path(path).read_bytes().splitlines()
    bounds = {"width": (0, 3), "rate": Variable(1e-3, 10, log=True), "fixed": (1, 3)}
    options = {"maximize": True, "n_constraints": 1, "method": "random"}
    Study(bounds, budget=41, journal=path, **options).close()
    np.testing.assert_array_equal(load(path).history.constraints, old.constraints)
    now = Path(path).read_bytes().splitlines()
    assert now[1 : len(lines)] == lines[1:] and b'"version": 3' in now[0]


def test_a_tighter_limit_drops_a_confirmed_optimum_with_no_evaluation(tmp_path):
    def wells(a):
        return {"mass": (a**2 - 1) ** 2 + 0.1 * a, "stress": 100 - 10 * a}

    options = {"budget": 25, "objective": "mass", "seed": 0, "journal": tmp_path / "j"}
    loose = find_optima(wells, {"a": (-2, 2)}, constraints=["stress <= 130"], **options)
    options["budget"] = loose.nfev
    tight = find_optima(pytest.fail, {"a": (-2, 2)}, constraints=["stress <= 100"], **options)
    assert loose.xl.ravel() == pytest.approx([-1.012, 0.987], abs=0.01)
    assert tight.xl.ravel() == pytest.approx([0.987], abs=0.01)
