import csv
import json
import signal
import subprocess
import sys
import time

import openpyxl
import psutil
import pytest

from surrogate_multimodal import Study, load
from surrogate_multimodal.cli.simulation import simulation
from surrogate_multimodal.cli.study_file import StudyFile

STUDY = 'budget = 6\nmethod = "random"\njournal = "run.jsonl"\n{}\n[variables]\na = [0, 1]\n'


def write(folder, keys, encoding="utf-8"):
    (folder / "study.toml").write_text(STUDY.format(keys), encoding)
    return folder / "study.toml"


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ("wrokers = 2", "'wrokers'. Did you mean 'workers'"),
        ("seed = 'one'", "'seed' is wrong"),
        ("version = 2", "newer release"),
        ("seed = ", "not valid TOML"),
        ("", "either 'command' or 'function'"),
        ("command = ['no-such-program']", "not found"),
        ("command = ['python', '{b}']", "not a variable"),
        ("command = ['python']\nresult = '../out'", "inside"),
        ("function = 'math:sine'", "Could not load"),
        ("function = 'math:sin'\ntimeout = 5", "only goes with"),
        ("command = ['python', '{a}']\nconstraints = 'b <= 1'", "Unknown name 'b'"),
        ("command = ['python', '{a:d}']", "cannot be filled"),
        ("command = ['python', '{a}']\nfiles = ['mesh/*']", "no such file"),
        ("journal2 = \u201crun\u201d", "typographic"),
        ("command = 'solver -b deck'", r'command = \["solver", "-b", "deck"\]'),
        ("command = ['python', '{a}']\nobjective = ''", "an output's name"),
        ("loss = 'huber'", "only goes with 'measurements'"),
        ("measurements = { file = 'm.csv' }", "'y' of 'measurements' is missing"),
        ("measurements = { flie = 'm.csv' }", "Did you mean 'file'"),
    ],
)
def test_a_bad_study_file_names_its_fault(keys, named, tmp_path):
    with pytest.raises(ValueError, match=named):
        simulation(StudyFile.read(write(tmp_path, keys, "utf-8-sig")))


@pytest.mark.parametrize(
    "words", [["run", "absent.toml"], ["rnu"], ["show", "study.toml"], ["run", "--budget", "x"]]
)
def test_an_error_is_one_line(words, cli, tmp_path):
    write(tmp_path, "")
    done = cli(*words, ok=False)
    assert done.stderr.startswith("error: ") and done.stderr.count("\n") == 1 and not done.stdout


def test_a_function_runs_in_workers_and_its_chatter_stays_out_of_the_json(cli, here, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "model.py").write_text("def f(a):\n    print('chatter')\n    return a")
    write(tmp_path / "sub", "function = 'model:f'\nworkers = 2")
    assert json.loads(cli("run", "sub/study.toml", "--json", "--no-report").stdout)["nfev"] == 6
    assert json.loads(here("show", "sub/run.jsonl", "--json"))["nfev"] == 6


def test_ask_and_tell_work_across_invocations(here, tmp_path):
    write(tmp_path, "")
    trials = [t for _ in range(2) for t in json.loads(here("ask", "-n", 2, "--json"))]
    assert len({trial["params"]["a"] for trial in trials}) == 4
    here("tell", "study.toml", 3, "-1.5")
    here("tell", "run.jsonl", 0, "failed")
    with pytest.raises(ValueError, match="already told"):
        here("tell", "study.toml", 3, 1)
    assert [t["id"] for t in json.loads(here("ask", "--pending", "--json"))] == [1, 2]
    assert load(tmp_path / "run.jsonl").x.tolist() == trials[3]["x"]
    again = json.loads(here("ask", "--retry-failed", "--json"))[-1]
    assert again["x"] == trials[0]["x"] and load(tmp_path / "run.jsonl").nfev == 1


def test_exported_names_stay_text_and_read_back(here, tmp_path):
    bounds = dict.fromkeys(["=1+1", "[red]", "a; rm x"], (0, 1))
    with Study(bounds, budget=2, method="random", journal=tmp_path / "run.jsonl") as study:
        study.tell(study.ask()[0], -2.5)
    here("export", "run.jsonl", "--what", "history", "-o", "out.csv")
    assert next(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[:3] == [
        "'=1+1",
        "[red]",
        "a; rm x",
    ]
    assert Study(bounds, budget=1, method="random", data=tmp_path / "out.csv").result().fun == -2.5
    here("export", "run.jsonl", "--what", "history", "-o", "out.xlsx")
    first = openpyxl.load_workbook(tmp_path / "out.xlsx")["history"]["A1"]
    assert (first.value, first.data_type) == ("=1+1", "s")
    assert Study(bounds, budget=1, method="random", data=tmp_path / "out.xlsx").result().fun == -2.5
    with pytest.raises(ValueError, match="overwrite"):
        here("export", "run.jsonl", "-o", "run.jsonl")


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_the_simulations_and_the_run_resumes(workers, here, tmp_path):
    code = (
        "import os, time; open('pid', 'w').write(str(os.getpid())); "
        "time.sleep(99 * ({id} > 1 and not os.path.exists('../../quick'))); print({a})"
    )
    write(tmp_path, f'workers = {workers}\ncommand = ["python", "-c", "{code}"]')
    process = subprocess.Popen(
        [sys.executable, "-m", "surrogate_multimodal", "run"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
    )
    marker = tmp_path / "run.runs" / f"0000{1 + workers}" / "pid"
    while process.poll() is None and not (marker.exists() and marker.read_text()):
        time.sleep(0.05)
    assert json.loads(here("show", "run.jsonl", "--json"))["nfev"] == 2
    process.send_signal(signal.SIGINT)
    assert "Ctrl-C" in process.communicate(timeout=60)[0] and process.returncode == 130
    assert not psutil.pid_exists(int(marker.read_text()))
    (tmp_path / "quick").touch()
    here("run", "--no-report")
    assert load(tmp_path / "run.jsonl").history.failure == [None] * 6
