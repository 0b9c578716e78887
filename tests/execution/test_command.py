import sys
import time
import tracemalloc

import numpy as np
import psutil
import pytest

from surrogate_multimodal import Trial
from surrogate_multimodal.execution.collecting import Collector
from surrogate_multimodal.execution.command import Command
from surrogate_multimodal.execution.deck import Deck
from surrogate_multimodal.execution.reading import Reading
from surrogate_multimodal.record.goal import Goal


def attempt(folder, code, *words, params=None, templates=None, result=None, timeout=None, **goal):
    params = params or {"a": 0.5}
    reading = Reading(Goal(inputs=tuple(params), **goal), result)
    words = [sys.executable, "-c", code, *words]
    collector = Collector(reading, folder=folder)
    command = Command([words], Deck(folder, templates or {}), collector, timeout)
    return command.attempt(Trial(0, np.array(list(params.values())), params, "")).outcome


@pytest.mark.parametrize(
    "output",
    [
        r"b'step 1\r\n1.5D+02\r\n\r\n'",
        r"b'\xff\xfd junk\n 150 \n'",
        r"b'chatter ' * 3_000_000 + b'\n150' + b'\n' * 300_000",
        r"'log\n150\n'.encode('utf-16')",
        r"""b'{"value": 150, "other": 1}'""",
    ],
)
def test_the_last_line_is_read_in_bounded_memory(output, tmp_path):
    tracemalloc.start()
    outcome = attempt(tmp_path, f"import sys; sys.stdout.buffer.write({output})")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert outcome.value == 150 and peak < 3e6


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("print(1); exit('no mesh')", "exit code 1: no mesh"),
        ("print('DIVERGED')", "DIVERGED"),
        ("pass", "empty"),
        ("print('nan')", "nan"),
    ],
)
def test_a_failure_keeps_its_cause(code, cause, tmp_path):
    assert cause in attempt(tmp_path, code).failure


def test_templates_odd_names_and_a_result_file(tmp_path):
    code = "import sys; open('out', 'w').write(open('in').read().replace('X', sys.argv[1]))"
    template = '{\n"value": {a; rm x:.1f},\n"constraints": [X]}'
    outcome = attempt(
        tmp_path,
        code,
        "{a; rm x}",
        params={"a; rm x": 0.27},
        templates={"in": template},
        result="out",
        n_constraints=1,
    )
    assert (outcome.value, outcome.constraints) == (0.3, (0.27,))


def test_a_time_out_ends_the_whole_tree(tmp_path):
    code = """
import subprocess, sys, time
child = subprocess.Popen(['sleep', '99'], start_new_session=True)
print(child.pid, flush=True)
time.sleep(99)
"""
    assert "time-out" in attempt(tmp_path, code, timeout=2).failure
    time.sleep(0.3)
    pid = int((tmp_path / "00000" / "stdout.log").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie"


def test_a_finished_evaluation_that_missed_the_journal_is_not_run_again(tmp_path):
    code = "import time; print(time.time())"
    assert attempt(tmp_path, code).value == attempt(tmp_path, code).value


def test_a_failure_is_run_again_once_it_was_reported(tmp_path):
    code = "import os; print(1 / os.path.exists('../licence'))"
    assert attempt(tmp_path, code).failure
    (tmp_path / "licence").touch()
    assert attempt(tmp_path, code).value == 1


def test_an_expression_without_a_value_fails_that_point_alone(tmp_path):
    assert "log(a - 1)" in attempt(tmp_path, "pass", "{log(a - 1)}").failure


def test_the_folders_of_a_deleted_journal_are_moved_aside(tmp_path):
    (tmp_path / "run.runs" / "00000").mkdir(parents=True)
    command = Command([], Deck(tmp_path), Collector(Reading(Goal())))
    folder = command.beside(tmp_path / "run.jsonl").collector.folder
    assert not folder.exists() and (tmp_path / "run.runs-1" / "00000").exists()


def test_the_result_of_another_point_in_the_same_folder_is_not_taken(tmp_path, monkeypatch):
    def taken_over(_):
        monkeypatch.undo()
        assert attempt(tmp_path, "print(2)", params={"a": 0.75}).value == 2

    monkeypatch.setattr("surrogate_multimodal.execution.command._supervise", taken_over)
    assert "another run" in attempt(tmp_path, "print(1)").failure
