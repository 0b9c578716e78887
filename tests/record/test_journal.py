"""No writer removes a whole line, whatever becomes of the lock."""

import json
import os
import sys
import threading
import time

import pytest

from surrogate_multimodal import Study, load

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and fcntl")


def study_on(path, seed=0):
    return Study([(0, 1)], budget=20, method="random", seed=seed, journal=path)


def evaluate(study, count):
    for trial in study.ask(count):
        study.tell(trial, trial.x[0])


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_parent_keeps_and_sees_what_its_forked_copy_recorded(tmp_path):
    with study_on(tmp_path / "j") as study:
        if not (child := os.fork()):
            try:
                evaluate(study, 5)
                study.close()
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        assert study.result().nfev == 5
        with pytest.raises(RuntimeError, match="locked"):
            study_on(tmp_path / "j")
        evaluate(study, 2)
    assert len(set(load(tmp_path / "j").history.fun)) == 7


def test_two_writers_whose_lock_does_not_hold_lose_nothing_and_share_the_budget(tmp_path):
    first = study_on(tmp_path / "j")
    (tmp_path / "j.lock").unlink()
    second = study_on(tmp_path / "j", seed=1)
    for _ in range(12):
        asked = [(study, trial) for study in (first, second) for trial in study.ask()]
        for study, trial in asked:
            study.tell(trial, trial.x[0])
    history = load(tmp_path / "j").history
    assert len(set(history.fun)) == 20 and (history.fun == history.x[:, 0]).all()
    assert first.done and first.result().nfev == second.result().nfev == 20


def test_two_writers_that_take_the_same_id_both_keep_their_result(tmp_path):
    with study_on(tmp_path / "j") as study:
        (trial,) = study.ask()
        other = {"id": trial.id, "x": [0.5], "reason": "", "value": 9, "constraints": []}
        with open(tmp_path / "j", "a") as file:
            for event in ("ask", "tell"):
                print(
                    json.dumps({"event": event, **other, "failure": None, "seconds": 0}), file=file
                )
        study.tell(trial, 1.0)
    assert load(tmp_path / "j").history.fun.tolist() == [9, 1]


@pytest.mark.parametrize("alive", [True, False])
def test_half_a_line_is_removed_only_if_its_writer_never_finishes_it(alive, tmp_path):
    row = {"x": [0.5], "value": 9, "constraints": [], "failure": None, "seconds": None}
    line = json.dumps({"event": "data", "reason": "data", **row}).encode() + b"\n"
    with study_on(tmp_path / "j") as study, open(tmp_path / "j", "ab", buffering=0) as file:
        (trial,) = study.ask()
        file.write(line[:30])
        rest = threading.Thread(target=lambda: time.sleep(0.05) or file.write(line[30:] * alive))
        rest.start()
        study.tell(trial, 1.0)
        rest.join()
    assert load(tmp_path / "j").history.fun.tolist() == [9] * alive + [1]
    assert all(json.loads(line) for line in (tmp_path / "j").read_text().splitlines())


@posix
def test_the_drive_is_flushed_where_the_system_can(tmp_path, monkeypatch):
    commands = []
    with study_on(tmp_path / "j") as study:
        monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
        monkeypatch.setattr("fcntl.fcntl", lambda _, command: commands.append(command))
        evaluate(study, 1)
    assert commands == [51]
