"""Results that are taken back, trials run at other inputs, and tables that are corrected."""

import json
import shutil
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogate_multimodal import Choice, Integer, Study, find_optima, load

BOX = {"a": (-2, 2), "b": (-2, 2)}
FIXTURES = Path(__file__).parents[1] / "fixtures"


def study_on(path, bounds=BOX, **options):
    return Study(bounds, journal=path, **{"budget": 6, "method": "random", "seed": 0} | options)


def resumed(path, data, bounds=BOX, **options):
    with study_on(path, bounds, data=data, **options) as study:
        result = study.result()
    np.testing.assert_array_equal(load(path).history.fun, result.history.fun)
    return result


def test_a_retracted_result_no_longer_counts_and_its_budget_stays_spent(tmp_path):
    with study_on(tmp_path / "j", budget=3) as study:
        for trial, value in zip(study.ask(2), (-99, 2), strict=True):
            study.tell(trial, value)
        assert study.result().fun == -99
        study.retract(0)
        assert len(study.ask(5)) == 1
    result = load(tmp_path / "j")
    assert (result.fun, result.nfev, result.history.ids) == (2, 2, [1])
    assert "1 evaluation(s) were retracted" in result.message
    assert '"value": -99' in (tmp_path / "j").read_text()


def test_only_a_told_result_can_be_retracted_and_only_once():
    study = study_on(None, data=([[0, 0]], [1]))
    told, waiting = study.ask(2)
    study.tell(told, 1)
    study.retract(told)
    for trial, why in ((told, "already"), (waiting, "no result yet"), (9, "9"), (None, "table")):
        with pytest.raises(ValueError, match=why):
            study.retract(trial)


@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from([None, 1.0, 2.0]), st.booleans())))
def test_any_order_of_tells_and_retractions_reads_back_the_same(tmp_path_factory, moves):
    path, standing, charged = tmp_path_factory.mktemp("moves") / "j", {}, set()
    with study_on(path) as study:
        points = [trial.x for trial in study.ask(4)]
        for trial, value, moved in moves:
            if standing.pop(trial, None):
                study.retract(trial)
                continue
            study.tell(trial, value, x={"a": trial / 4} if moved else None)
            points[trial] = np.array([trial / 4, points[trial][1]]) if moved else points[trial]
            standing[trial] = [*points[trial], value or np.nan]
            charged.add(trial)
        assert {trial.id for trial in study.pending} == {0, 1, 2, 3} - charged
        live = study._run.record.history()
    for history in (live, load(path).history):
        assert list(history.ids) == list(standing)
        rows = np.column_stack([history.x, history.fun])
        np.testing.assert_array_equal(rows, np.reshape(list(standing.values()), (-1, 3)))
    assert load(path).nfev == len(charged)


def test_a_result_can_be_retracted_while_it_lies_outside_the_bounds(tmp_path):
    with study_on(tmp_path / "j") as study:
        study.tell(study.ask()[0], 1, x=[1.5, 0])
    with study_on(tmp_path / "j", {"a": (-2, 1), "b": (-2, 2)}) as study:
        study.retract(0)
        assert "outside" not in study.result().message
    assert len(resumed(tmp_path / "j", None).history) == 0


@pytest.mark.parametrize("method", ["atlas", "random", "mlsl", "lattice"])
def test_a_lab_that_rounds_every_input_is_asked_for_new_points(method):
    study, asked = study_on(None, budget=12, method=method), []
    while not study.done:
        (trial,) = study.ask()
        asked.append(trial.x)
        study.tell(trial, np.sum(trial.x.round(2) ** 2), x=trial.x.round(2))
    history = study.result().history
    np.testing.assert_array_equal(history.x, np.round(asked, 2))
    assert len(np.unique(asked, axis=0)) == 12


def test_a_start_design_that_was_run_at_other_inputs_is_not_asked_for_again(tmp_path):
    for first in (True, False):
        with study_on(tmp_path / "j", method="atlas", x0={"a": 0.123, "b": 1}) as study:
            (trial,) = study.ask()
            assert (trial.params["a"] == 0.123) == first
            study.tell(trial, 1, x={"a": 0.1})


def test_inputs_that_cannot_be_right_leave_the_trial_pending():
    bounds = {"a": (0, 1), "ribs": Integer(1, 4), "alloy": Choice(["steel", "brass"])}
    study = study_on(None, bounds, objective="mass", constraints=["mass <= ribs"])
    (trial,) = study.ask()
    for x in ({"c": 1}, {"a": 2}, {"a": None}, {"ribs": 1.5}, {"alloy": "tin"}, [0.5], 0.5):
        with pytest.raises(ValueError, match=r"inputs|variable"):
            study.tell(trial, {"mass": 1}, x=x)
    study.tell(trial, {"mass": 1}, x={"ribs": 4, "alloy": "brass"})
    history = study.result().history
    assert history.x.tolist() == [[trial.x[0], 4, 1]] and history.constraints.tolist() == [[-3]]


def test_the_command_line_corrects_a_result(here, tmp_path):
    variables = 'heat = [20, 90]\nsolvent = { values = ["water", "ethanol"] }'
    Path("study.toml").write_text(f'budget = 4\nmethod = "random"\n[variables]\n{variables}')
    here("ask")
    here("tell", "study.toml", 0, -15, "--at", "heat=61.5", "--at", "solvent=ethanol")
    assert "retracted" in here("retract", "study.toml", 0)
    assert len(load("study.jsonl").history) == 0
    assert json.loads(here("tell", "study.toml", 0, -1.5, "--json"))["nfev"] == 1
    history = load("study.jsonl").history
    assert (history.x.tolist(), history.fun.tolist()) == ([[61.5, 1]], [-1.5])


@pytest.mark.parametrize("form", ["file", "frame", "arrays"])
def test_a_table_counts_as_it_is_now(form, tmp_path):
    def table(*rows):
        frame = pd.DataFrame(rows, columns=["a", "b", "value"])
        frame.to_csv(tmp_path / "old.csv", index=False)
        arrays = frame[["a", "b"]].to_numpy(), frame.value.to_numpy()
        return {"file": tmp_path / "old.csv", "frame": frame, "arrays": arrays}[form]

    path, kept = tmp_path / "j", [(1, 1, 0.5), (1, 1, 0.5), (1, 0, 2)]
    assert resumed(path, table((0, 1.5, -3.25), (2, 2, -1), *kept)).fun == -3.25
    result = resumed(path, table((0, 1.5, 3.25), *kept))
    assert sorted(result.history.fun) == [0.5, 0.5, 2, 3.25]
    assert "at a = 0, b = 1.5 was corrected from -3.25 to 3.25" in result.message
    assert "at a = 2, b = 2 was deleted" in result.message
    for data in (table((0, 1.5, 3.25), *kept), None):
        result = resumed(path, data)
        assert len(result.history) == 4 and "Since" not in result.message
    assert resumed(path, table((2, 2, -1), *kept)).fun == -1


def test_a_corrected_limit_column_counts_and_other_changes_of_mind_delete_nothing(tmp_path):
    table = pd.DataFrame({"a": [0, 1], "b": [0, 1], "mass": [1, 2], "stress": [1.5, 90]})
    options = {"objective": "mass", "constraints": ["stress <= 100"]}
    assert resumed(tmp_path / "j", table, **options).fun == 1
    table.loc[0, "stress"] = 150
    result = resumed(tmp_path / "j", table, **options)
    assert result.fun == 2 and "corrected in stress from 1.5 to 150" in result.message
    with pytest.warns(UserWarning, match="outside"):
        narrow = resumed(tmp_path / "j", table, {"a": (0.5, 2), "b": (-2, 2)}, **options)
    other = resumed(tmp_path / "j", table, objective="stress")
    assert "row of data at" not in narrow.message + other.message and len(other.history) == 2


def test_another_table_adds_to_the_first_and_a_moved_folder_keeps_its_own(tmp_path):
    for folder, row in (("may", "0,0,1"), ("june", "1,1,2")):
        (tmp_path / "lab" / folder).mkdir(parents=True)
        (tmp_path / "lab" / folder / "runs.csv").write_text(f"a,b,value\n{row}\n")
        resumed(tmp_path / "lab/j", tmp_path / "lab" / folder / "runs.csv")
    assert resumed(tmp_path / "lab/j", ([[2, 2]], [3])).history.fun.tolist() == [1, 2, 3]
    moved = (tmp_path / "lab").rename(tmp_path / "moved")
    (moved / "may/runs.csv").write_text("a,b,value\n0,0.5,4\n")
    assert resumed(moved / "j", moved / "may/runs.csv").history.fun.tolist() == [2, 3, 4]


def test_an_exported_history_does_not_bring_a_retracted_result_back(tmp_path):
    with study_on(tmp_path / "j") as study:
        for trial in study.ask(2):
            study.tell(trial, trial.id)
        history = study.result().history
        study.retract(0)
    assert resumed(tmp_path / "j", (history.x, history.fun)).history.fun.tolist() == [1]


def test_a_table_in_a_journal_of_format_2_can_be_corrected(tmp_path):
    path = tmp_path / "j"
    resumed(path, ([[0, 0], [1, 1], [2, 2]], [-1, 2, 3]))
    records = [json.loads(line) for line in path.read_text().splitlines()]
    records[0]["version"] = 2
    old = [{k: v for k, v in r.items() if k not in ("entry", "table")} for r in records]
    path.write_text("".join(json.dumps(record) + "\n" for record in old))
    assert resumed(path, ([[0, 0], [1, 1]], [1, 2])).history.fun.tolist() == [2, 1]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_journal_of_each_format_takes_a_retraction_and_keeps_its_lines(version, here, tmp_path):
    path = Path(shutil.copy(FIXTURES / f"format{version}/run.jsonl", tmp_path))
    before, lines = load(path), path.read_text().splitlines()
    last = [trial for trial in before.history.ids if trial is not None][-1]
    here("retract", path, last)
    after, now = load(path), path.read_text().splitlines()
    assert after.history.ids == [trial for trial in before.history.ids if trial != last]
    assert after.nfev == before.nfev
    assert now[1:-1] == lines[1:] and json.loads(now[0])["version"] == 3


def test_the_stored_journal_of_format_3_reads_as_it_was_written():
    result = load(FIXTURES / "format3/run.jsonl")
    assert result.history.fun.tolist() == [2, 1, 5, 7] and result.nfev == 3
    assert result.history.x[2].tolist() == [0.5, 0.25]


@pytest.mark.parametrize("as_file", [False, True])
def test_of_optunas_own_table_only_complete_trials_count(as_file, tmp_path):
    def objective(trial):
        a, duration = trial.suggest_float("a", -2, 2), trial.suggest_int("duration", 1, 9)
        alloy = trial.suggest_categorical("alloy", ["steel", "brass"])
        trial.set_user_attr("stress", 10.0 * duration)
        if trial.number % 4 == 1:
            trial.report(-100, 0)
            raise optuna.TrialPruned
        return np.nan if trial.number == 2 else a**2 + (alloy == "steel")

    source = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    source.optimize(objective, n_trials=8)
    source.ask()
    data = source.trials_dataframe()
    if as_file:
        data.to_csv(data := tmp_path / "trials.csv")
    bounds = {"a": (-2, 2), "duration": Integer(1, 9), "alloy": Choice(["steel", "brass"])}
    complete = [source.trials[i] for i in (0, 3, 4, 6, 7)]
    for options in ({}, {"objective": "loss", "constraints": ["stress <= 50"]}):
        with pytest.warns(UserWarning, match="2 PRUNED, 1 FAIL, 1 RUNNING"):
            result = find_optima(
                pytest.fail, bounds, data=data, budget=0, method="random", **options
            )
        assert result.history.fun.tolist() == [trial.value for trial in complete]
        assert result.history.x[:, 1].tolist() == [trial.params["duration"] for trial in complete]
    assert result.history.constraints[:, 0].tolist() == (10 * result.history.x[:, 1] - 50).tolist()
