"""SIGKILL at random moments: no journalled evaluation is lost, and none is paid for twice."""

import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import options, print_table, run_jobs

SIMULATION = """import sys, time
time.sleep(0.05)
open(sys.argv[1] + "/paid", "a").write(" ".join(sys.argv[2:]) + "\\n")
print((float(sys.argv[2]) - 0.3) ** 2 + abs(float(sys.argv[3]) - 0.5) ** 3)
"""
STUDY = """command = [{python}, "-S", "simulate.py", "{{study}}", "{{a}}", "{{b}}"]
budget = {budget}
workers = {workers}
method = "{method}"
seed = 0
[variables]
a = [0, 1]
b = [0, 1]
"""


def told(journal: Path) -> list[str]:
    lines = journal.read_text().split("\n")[:-1] if journal.exists() else []
    return [line for line in lines if '"event": "tell"' in line]


def run(method: str, workers: int, kills: int) -> list[int]:
    """The kills that struck, evaluations lost, calls repeated, and calls beyond the budget."""
    rng, budget, lost, struck = random.Random(workers), (3 + 2 * workers) * kills, 0, 0
    with tempfile.TemporaryDirectory() as name:
        folder, journal = Path(name), Path(name) / "study.jsonl"
        (folder / "simulate.py").write_text(SIMULATION)
        settings = {"budget": budget, "workers": workers, "method": method}
        (folder / "study.toml").write_text(
            STUDY.format(python=json.dumps(sys.executable), **settings)
        )
        command = [sys.executable, "-m", "surrogate_multimodal", "run", "--no-report"]
        quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        for _ in range(kills):
            before, process = told(journal), subprocess.Popen(command, **quiet)
            while len(told(journal)) == len(before) and process.poll() is None:
                time.sleep(0.02)
            time.sleep(rng.uniform(0, 0.4))
            struck += process.poll() is None
            process.kill()
            process.wait()
            lost += len(set(before) - set(told(journal)))
        before = told(journal)
        subprocess.run(command, check=True, **quiet)
        lost += len(set(before) - set(told(journal)))
        paid = (folder / "paid").read_text().splitlines()
        off_budget = abs(len(paid) - budget) + abs(len(told(journal)) - budget)
        return [struck, lost, len(paid) - len(set(paid)), off_budget]


if __name__ == "__main__":
    args = options(__doc__)
    jobs = [
        (method, workers, kills)
        for method, kills in (("atlas", 10), ("bamlm", 40))
        for workers in (1, 4)
    ]
    rows = [[*job[:2], *result] for job, result in run_jobs(run, jobs, args, "kills").items()]
    print_table(["method", "workers", "kills", "lost", "paid twice", "off the budget"], rows)
