"""Signals, kills, a full disk and a moved folder, at the worst moments. Nothing is paid twice."""

import errno
import fcntl
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import psutil
import pytest

from surrogate_multimodal import Study, Trial, find_optima, load
from surrogate_multimodal.execution import supervisor
from surrogate_multimodal.execution.collecting import Collector
from surrogate_multimodal.execution.command import Command
from surrogate_multimodal.execution.deck import Deck
from surrogate_multimodal.execution.reading import Reading
from surrogate_multimodal.record.goal import Goal

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="uses prlimit and Linux's process tree"),
    pytest.mark.filterwarnings("ignore:The evaluation in"),
]
TRIAL = Trial(0, np.array([0.5]), {"a": 0.5}, "")
PLAIN = {"bounds": {"a": (0, 1)}, "method": "random", "seed": 0}
# It prints an iterate, notes its start, and prints its result once the file `go` is there.
SOLVER = "echo 99; echo $$ >> ../../starts; until [ -e ../../go ]; do sleep 0.02; done; echo {a}"


def command(folder, *scripts, timeout=None):
    commands = [["sh", "-c", script] for script in scripts or [SOLVER]]
    collector = Collector(Reading(Goal(inputs=("a",))), folder=folder / "run.runs")
    return Command(commands, Deck(folder), collector, timeout)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def starts(folder):
    return (folder / "starts").read_text().split() if (folder / "starts").exists() else []


def solver(folder, count=1):
    wait_for(lambda: len(starts(folder)) >= count)
    return psutil.Process(int(starts(folder)[count - 1]))


def supervisor_of(process):
    return process.parent().parent()


def has_ended(process):
    return not process.is_running() or process.status() == "zombie"


def orphan(folder, fun):
    """Starts an evaluation as a run that is then killed would, and returns its supervisor."""
    fun._prepare(TRIAL, fun.collector.cases[0])
    script = f"from {supervisor.__name__} import supervise; supervise('run.runs/00000')"
    root = {"PYTHONPATH": os.path.dirname(os.path.dirname(os.path.dirname(supervisor.__file__)))}
    return subprocess.Popen([sys.executable, "-c", script], cwd=folder, env=os.environ | root)


@pytest.fixture
def background(tmp_path):
    with ThreadPoolExecutor() as threads:
        yield threads.submit
        (tmp_path / "go").touch()


@pytest.mark.parametrize("trap", ["", "trap 'exit 1' TERM; sleep 1; "], ids=["dies", "traps"])
def test_sigterm_to_the_solver_and_then_the_run_leaves_the_point_pending(
    trap, tmp_path, background
):
    def end_the_job():
        solver(tmp_path).terminate()
        time.sleep(0.4)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    background(end_the_job)
    options = {**PLAIN, "budget": 1, "journal": tmp_path / "run.jsonl"}
    assert find_optima(command(tmp_path, trap + SOLVER), **options).nfev == 0
    (tmp_path / "go").touch()
    history = find_optima(command(tmp_path), **options).history
    assert history.fun.tolist() == history.x[:, 0].tolist()


def test_sigterm_to_a_functions_worker_and_then_the_run_is_no_failure(tmp_path, background):
    def fun(a):
        (tmp_path / "starts").write_text(str(os.getpid()))
        time.sleep(60)

    def end_the_job():
        solver(tmp_path).terminate()
        time.sleep(1)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    background(end_the_job)
    find_optima(fun, budget=1, workers=2, journal=tmp_path / "j", **PLAIN)
    assert load(tmp_path / "j").nfev == 0


@pytest.mark.parametrize("ends", ["before", "after"])
def test_a_solver_that_outlives_its_supervisor_is_collected(ends, tmp_path, background):
    fun = command(tmp_path, "echo >> ../../meshed", SOLVER)
    first, process = orphan(tmp_path, fun), solver(tmp_path)
    shell = process.parent()
    first.kill()
    first.wait()
    if ends == "before":
        (tmp_path / "go").touch()
        wait_for(lambda: has_ended(shell))
    with pytest.warns(UserWarning, match=f"was begun on {socket.gethostname()}"):
        resumed = background(fun.attempt, TRIAL)
        time.sleep(0.5)
        (tmp_path / "go").touch()
        assert resumed.result().outcome.value == 0.5
    assert len(starts(tmp_path)) == len((tmp_path / "meshed").read_text()) == 1


def test_a_solver_whose_end_nobody_saw_is_waited_for_and_not_believed(tmp_path, background):
    fun = command(tmp_path)
    first, process = orphan(tmp_path, fun), solver(tmp_path)
    shell = process.parent()
    first.kill()
    first.wait()
    shell.kill()
    resumed = background(fun.attempt, TRIAL)
    time.sleep(0.7)
    assert len(starts(tmp_path)) == 1
    process.kill()
    solver(tmp_path, 2)
    (tmp_path / "go").touch()
    assert resumed.result().outcome.value == 0.5


def test_a_solver_without_a_supervisor_still_has_its_time_limit(tmp_path):
    fun = command(tmp_path)
    first, process = orphan(tmp_path, fun), solver(tmp_path)
    first.kill()
    first.wait()
    assert "time-out" in replace(fun, timeout=0.3).attempt(TRIAL).outcome.failure
    wait_for(lambda: has_ended(process))


@pytest.mark.parametrize(("ending", "runs"), [("", 1), ("; [ -e ../../room ]", 2)])
def test_a_result_is_collected_though_the_disk_filled_as_it_ended(
    ending, runs, tmp_path, background
):
    fun = command(tmp_path, SOLVER + ending)
    first = background(fun.attempt, TRIAL)
    watcher = supervisor_of(solver(tmp_path))
    wait_for(lambda: "pid" in supervisor.start_of(tmp_path / "run.runs/00000/.began.0"))
    resource.prlimit(watcher.pid, resource.RLIMIT_FSIZE, (0, 0))
    (tmp_path / "go").touch()
    assert first.result().lost and "00000/.exit.json" in first.result().outcome.failure
    (tmp_path / "room").touch()
    assert fun.attempt(TRIAL).outcome.value == 0.5 and len(starts(tmp_path)) == runs


def test_a_study_that_is_moved_while_solvers_run_loses_nothing(tmp_path, background):
    old, new = tmp_path / "old", tmp_path / "new"
    old.mkdir()

    def move():
        solver(old, 2)
        old.rename(new)
        time.sleep(0.5)
        (new / "go").touch()

    background(move)
    with pytest.raises(OSError, match="old/run.jsonl"):
        find_optima(command(old), budget=2, workers=2, journal=old / "run.jsonl", **PLAIN)
    result = find_optima(command(new), budget=2, journal=new / "run.jsonl", **PLAIN)
    assert result.history.failure == [None] * 2 and len(starts(new)) == 2 and not old.exists()


def test_a_time_out_ends_a_child_that_left_both_the_group_and_the_tree(tmp_path):
    script = "(setsid sh -c 'echo $$ > ../../starts; exec sleep 99' &); sleep 99"
    assert "time-out" in command(tmp_path, script, timeout=1).attempt(TRIAL).outcome.failure
    assert not psutil.pid_exists(int(starts(tmp_path)[0]))


def test_exported_shell_functions_reach_the_program(tmp_path, monkeypatch):
    monkeypatch.setenv("BASH_FUNC_module%%", "() { echo 3; }")
    fun = replace(command(tmp_path), commands=[["bash", "-c", "module"]])
    assert fun.attempt(TRIAL).outcome.value == 3


def test_a_program_on_the_path_is_started_by_its_resolved_name(tmp_path, monkeypatch):
    (tmp_path / "abaqus.bat").write_text("#!/bin/sh\necho 4")
    (tmp_path / "abaqus.bat").chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("shutil.which", lambda name: str(tmp_path / f"{name}.bat"))  # as on Windows
    request = {"commands": [["abaqus"]], "results": [], "stdin": None}
    assert supervisor.Step(0, request, 9)._start().wait() == 0
    assert (tmp_path / "stdout.log").read_text() == "4\n"


@pytest.fixture(params=[errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS], ids=errno.errorcode.get)
def without_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    return request.param


def test_a_journal_works_without_locks_and_names_a_holder_on_another_node(without_locks, tmp_path):
    options = {**PLAIN, "budget": 2, "journal": tmp_path / "j"}
    with Study(**options), pytest.raises(RuntimeError, match=f"process {os.getpid()}"):
        Study(**options)
    (tmp_path / "j.lock.soft").write_text("1\nnode17\n")
    with pytest.raises(RuntimeError, match="j.lock.soft is held by process 1 on node17"):
        Study(**options)
    os.utime(tmp_path / "j.lock.soft", (0, time.time() - 61))
    with pytest.warns(UserWarning, match="j.lock.soft .* on node17.*taken over"):
        assert find_optima(lambda a: a, **options).nfev == 2


def test_a_program_runs_without_locks_past_another_nodes_stale_one(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        f"import fcntl\ndef flock(*_): raise OSError({errno.ENOLCK}, 'no')\nfcntl.flock = flock"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    folder = tmp_path / "run.runs" / "00000"
    folder.mkdir(parents=True)
    (folder / ".began.0").write_text('{"host": "node17", "time": 0}\n')
    (folder / ".lock.soft").write_text("1\nnode17\n")
    expiry = time.time() + 1
    os.utime(folder / ".lock.soft", (0, expiry - 60))
    with pytest.warns(UserWarning, match="on node17, with the lock .*.lock.soft"):
        assert command(tmp_path, "echo 2").attempt(TRIAL).outcome.value == 2
    assert time.time() > expiry and not (folder / ".lock.soft").exists()
