"""[outputs], `commands` and `stdin`, and mending them without running the solver again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from surrogate_multimodal import load
from surrogate_multimodal.cli.commands import app

RUN = ("run", "--no-report")
SOLVER = """echo >> "$(dirname "$0")/calls"
printf 'RESULTS\\n  mass  stress\\n  %s  7\\n' "$1" > job.out
echo "$1" > value.txt
"""
MASS = 'mass = { file = "job.out", after = "RESULTS", line = 2, field = 1 }'
STRESS = 'stress = { file = "job.out", after = "RESULTS", line = 2, field = 2 }'


@pytest.fixture
def study(tmp_path):
    (tmp_path / "solve.sh").write_text(SOLVER)

    def write(*outputs, keys='objective = "mass"', command='command = ["sh", "solve.sh", "{a}"]'):
        lines = [command, keys, 'budget = 3\nmethod = "random"\nseed = 0\n[variables]\na = [0, 1]']
        (tmp_path / "study.toml").write_text("\n".join([*lines, "[outputs]", *outputs]))

    return write


def calls():
    return len(Path("calls").read_text())


def is_right(history):
    return history.fun.tolist() == history.x[:, 0].tolist()


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    ("wrong", "right", "named"),
    [
        (["", 'result = "valeu.txt"'], ["", 'result = "value.txt"'], "Did you mean 'value.txt'"),
        ([MASS.replace("RESULTS", "RESULT S"), None], [MASS, None], "nearest text is on line 1"),
        ([MASS, 'objective = "mas"'], [MASS, None], "Did you mean 'mass'"),
    ],
    ids=["result", "anchor", "objective"],
)
@pytest.mark.filterwarnings("ignore:.*need not be run again")
def test_a_wrong_name_stops_at_the_first_and_costs_nothing(
    wrong, right, named, workers, study, here
):
    study(wrong[0], keys=wrong[1] or 'objective = "mass"')
    with pytest.raises(ValueError, match=named):
        here(*RUN, "--workers", workers)
    assert 1 <= calls() <= workers
    study(right[0], keys=right[1] or 'objective = "mass"')
    here(*RUN)
    result = load("study.jsonl")
    assert calls() == result.nfev == 3 and is_right(result.history)


def test_a_first_point_that_writes_nothing_is_a_mere_failure(study, here):
    script = "[ {id} = 0 ] || echo {a} > value.txt"
    study(keys='result = "value.txt"', command=f'command = ["sh", "-c", "{script}"]')
    here(*RUN)
    assert [bool(cause) for cause in load("study.jsonl").history.failure] == [True, False, False]


def test_an_output_that_is_added_or_mended_is_read_from_the_folders(study, here):
    study(MASS.replace("field = 1", "field = 2"))
    here("try")
    here(*RUN)
    assert load("study.jsonl").history.fun.tolist() == [7] * 4
    study(MASS, STRESS, keys='objective = "mass"\nconstraints = ["stress <= 9"]')
    journal = Path("study.jsonl").read_bytes()
    assert json.loads(here("show", "--json"))["fun"] < 1
    assert Path("study.jsonl").read_bytes() == journal
    assert "4 evaluation(s) were read again" in here(*RUN)
    history = load("study.jsonl").history
    assert is_right(history) and history.outputs["stress"].tolist() == [7] * 4 and calls() == 4
    here(*RUN)
    assert Path("study.jsonl").read_text().count('"reread"') == 4


def test_a_value_that_was_read_otherwise_does_not_count_once_its_folder_is_gone(study, here):
    study(MASS, STRESS)
    here(*RUN)
    shutil.rmtree("study.runs/00001")
    study(MASS, STRESS.replace("field = 2", "field = -1"))
    here(*RUN)
    assert len(load("study.jsonl").history) == 3
    study(MASS.replace("field = 1", "field = 2"), STRESS)
    here(*RUN)
    assert load("study.jsonl").history.fun.tolist() == [7, 7]
    shutil.rmtree("study.runs")
    study(MASS, STRESS)
    here(*RUN)
    history = load("study.jsonl").history
    assert len(history) == calls() == 3 and is_right(history)


def test_a_slip_in_an_output_that_had_worked_changes_nothing(study, here):
    study(MASS)
    here(*RUN)
    journal = Path("study.jsonl").read_bytes()
    study(MASS.replace("line = 2", "line = 1"))
    with pytest.raises(ValueError, match="has 'mass' there"):
        here(*RUN, "--budget", 4)
    assert Path("study.jsonl").read_bytes() == journal and calls() == 3


def test_old_folders_are_not_read_by_the_layout_of_an_edited_solver(study, here):
    study(MASS)
    here(*RUN)
    Path("solve.sh").write_text(SOLVER.replace("%s  7", "7  %s"))
    study(MASS.replace("field = 1", "field = 2"))
    with pytest.warns(UserWarning, match="edited together"):
        here(*RUN, "--budget", 4, "--accept-changes")
    here(*RUN, "--budget", 5)
    assert is_right(load("study.jsonl").history)


def test_try_shows_sources_and_misses_and_reads_again_for_free(study, here, capfd):
    study(MASS.replace("RESULTS", "Results"), STRESS)
    for _ in range(2):
        with pytest.raises(ValueError, match="has no 'Results'"):
            app(["try"], standalone_mode=False)
    shown = capfd.readouterr().out
    assert "stress = 7\n      from job.out, line 3: 0.5 7" in shown and "line 1: 'RESULTS'" in shown
    study(MASS)
    assert json.loads(here("try", "--json"))["value"] == 0.5 and calls() == 1
    here("try", "--again")
    here(*RUN, "--budget", 1)
    read = json.loads(here("try", "--folder", "study.runs/00000", "--json"))
    assert read["value"] == read["params"]["a"] == load("study.jsonl").history.fun[1]
    assert calls() == 3


def test_try_reads_a_folder_in_which_the_solver_was_run_by_hand(study, here):
    study(MASS)
    Path("mine").mkdir()
    Path("mine/job.out").write_text("RESULTS\n\n4 5\n")
    assert json.loads(here("try", "--folder", "mine", "--json"))["value"] == 4
    assert [path.name for path in Path("mine").iterdir()] == ["job.out"]


def test_commands_run_in_order_on_their_own_files_with_typed_keys(study, here):
    Path("keys.txt").write_text("mass = {a}\n")
    Path("mesh.txt").write_text("mass = 99\n")
    commands = '[["sh", "-c", "cat > mesh.txt; echo cells = 5"], ["cat", "mesh.txt"]]'
    study(command=f'commands = {commands}\nstdin = "keys.txt"')
    here(*RUN)
    history = load("study.jsonl").history
    assert is_right(history) and np.all(history.outputs["cells"] == 5)
    assert Path("mesh.txt").read_text() == "mass = 99\n"


def test_a_failed_command_is_named_and_ends_its_evaluation(study, here):
    study(command='commands = [["false", "{a}"], ["touch", "../../../ran"]]')
    with pytest.raises(ValueError, match="false: exit code 1"):
        here("try")
    assert not Path("ran").exists()


def test_a_stale_result_among_the_copied_files_is_never_read(study, here):
    Path("job.out").write_text("RESULTS\n\n99\n")
    study(MASS, command='command = ["true", "{a}"]\nfiles = ["*.out"]')
    with pytest.raises(ValueError, match="wrote no job.out"):
        here("try")


def test_a_derived_output_is_part_of_the_formula_and_may_change_for_free(study, here):
    keys = 'objective = "worst"\nconstraints = ["load <= 8", "area <= 0.25"]'
    others = (MASS, STRESS, 'area = "a^2"', 'load = "stress + mass"')
    study(*others, 'worst = "max(load, 2 * mass)"', keys=keys)
    assert "  worst = 7.5\n      = max(load, 2 * mass)" in here("try")
    here(*RUN)
    result = load("study.jsonl")
    a, outputs = result.history.x[:, 0], result.history.outputs
    assert a.max() <= 0.5 and result.history.fun == pytest.approx(7 + a)
    assert outputs["area"] == pytest.approx(a**2) and result.goal.names == ("stress", "mass")
    assert result.goal.names_as_written == ("worst", "load")
    terms = result.goal.terms(result.history.outcomes[0], {"a": 0.5})
    assert terms.groups[0] == pytest.approx([7.5, 1])
    study(*others, 'worst = "load - 3 * a"', keys=keys)
    assert "worst was max(load, 2 * mass) and is" in here(*RUN)
    assert load("study.jsonl").history.fun == pytest.approx(7 - 2 * a) and calls() == 4


def test_residuals_may_be_derived(study, here):
    both = 'row = { file = "job.out", line = 3 }'
    study(both, 'misses = "row - 1"', keys='objective = "misses"\nresiduals = true')
    here(*RUN)
    history = load("study.jsonl").history
    assert history.fun == pytest.approx((history.x[:, 0] - 1) ** 2 + 36)


@pytest.mark.parametrize(
    ("outputs", "named"),
    [
        (['mass = "2 * b"', 'b = "mass"'], "depends on itself"),
        (['mass = "2 *"'], "the output 'mass': Cannot read"),
        ([STRESS, 'mass = "2 * stres"'], "Did you mean 'stress'"),
        (['mass = "n0"', *(f'n{i} = "n{i + 1} + n{i + 1}"' for i in range(40))], "operations"),
    ],
)
def test_a_slip_in_a_derived_output_is_named(outputs, named, study, here):
    study(*outputs)
    with pytest.raises(ValueError, match=named):
        here("try")


def test_deeply_nested_toml_is_an_error_that_names_the_file(here):
    Path("deep.toml").write_text("args = " + "[" * 5000 + "]" * 5000)
    with pytest.raises(ValueError, match="deep.toml"):
        here("try", "deep.toml")
