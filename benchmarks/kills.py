"""Kills, a full disk and a second writer: no evaluation is lost, and none is paid for twice.

Each round starts the command line, lets it record something, strikes, and ends with SIGKILL.
The full disk is a limit on file size, which tears the journal's next line. The second writer is
another run that finds no lock, as on a cluster where locks hold on one node only. Linux only.
"""

import fcntl
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from surrogate_multimodal import load

from .harness import print_table
from .store import Runs

# The solver keeps its own account of what was paid for, and of what it answered.
SOLVER = """BEGIN {
    system("sleep 0.1")
    cost = sprintf("%.17g", cos(9 * a) * sin(11 * b) + a)
    print "cost = " cost " EUR"
    printf "curve ="
    for (i = 0; i < 100; i++) printf " %d", i
    print a, b, cost >> ledger
}"""
STUDY = """command = ["awk", "-v", "ledger={{study}}/paid-{{id}}", "-v", "a={{a}}", "-v", "b={{b}}",
    "-f", "solver.awk"]
objective = "cost"
budget = 2000
workers = {workers}
method = "{method}"
seed = 0
[variables]
a = [0, 1]
b = [0, 1]
"""
COMMAND = [sys.executable, "-m", "surrogate_multimodal", "run", "--no-report"]
PATIENCE = 300  # seconds for a run to start and record something, on a crowded machine
COLUMNS = [
    "kills",
    "full disks",
    "second writers",
    "evaluations",
    "lost",
    "paid twice",
    "charged twice",
]


class Trouble:
    """One study, and what is done to it."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self.journal, self.rng = folder, folder / "study.jsonl", random.Random(seed)
        self.counts: Counter[str] = Counter()
        self.seen: set[bytes] = set()

    def told(self) -> set[bytes]:
        lines = self.journal.read_bytes().split(b"\n")[:-1] if self.journal.exists() else []
        told = {line for line in lines if b'"tell"' in line}
        self.seen |= told
        return told

    def start(self, *words: str) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            [*COMMAND, *words], cwd=self.folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )

    def until_told(self, process: "subprocess.Popen[bytes]", count: int = 1) -> None:
        before, deadline = len(self.told()), time.monotonic() + PATIENCE
        while len(self.told()) < before + count:
            if process.poll() is not None or time.monotonic() > deadline:
                process.kill()
                raise RuntimeError(f"The run records nothing: {process.communicate()[1].decode()}")
            time.sleep(0.05)

    def kill(self, *processes: "subprocess.Popen[bytes]") -> None:
        for process in processes:
            time.sleep(self.rng.uniform(0, 0.2))
            self.until_told(process, 0)
            self.counts["kills"] += process.poll() is None
            process.kill()
            process.communicate()

    def fill_the_disk(self, process: "subprocess.Popen[bytes]") -> None:
        room = self.journal.stat().st_size + self.rng.randrange(1500)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
        self.counts["full disks"] += b"too large" in process.communicate()[1]

    def add_a_writer(self, first: "subprocess.Popen[bytes]") -> None:
        lock = Path(f"{self.journal}.lock")
        lock.unlink()
        # It is paused, or it spends the budget while the other one starts. Paused in the middle
        # of a write, it would keep the other one waiting.
        with open(self.journal) as turn:
            fcntl.flock(turn, fcntl.LOCK_EX)
            first.send_signal(signal.SIGSTOP)
            os.waitid(os.P_PID, first.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        second = self.start()
        self.until_told(second)
        first.send_signal(signal.SIGCONT)
        self.until_told(second, 3)
        self.counts["second writers"] += first.poll() is None
        self.kill(*self.rng.sample([first, second], 2))

    def round(self, number: int) -> None:
        process = self.start()
        self.until_told(process)
        if number % 8 == 1:
            self.fill_the_disk(process)
        elif number % 8 == 2:
            self.add_a_writer(process)
        else:
            self.kill(process)

    def settle(self) -> None:
        """Let the study end in peace, and hold the journal against the solver's own account."""
        asked = self.journal.read_bytes().count(b'"ask"')
        last = self.start("--budget", str(asked + 4))
        if errors := (last.communicate()[1] if last.wait() else None):
            raise RuntimeError(errors.decode())
        lines = (
            line for path in self.folder.glob("paid-*") for line in path.read_text().splitlines()
        )
        paid = [tuple(map(float, line.split())) for line in lines]
        history = load(self.journal).history
        held = [(*x, value) for x, value in zip(history.x.tolist(), history.fun, strict=True)]
        self.counts["evaluations"] = len(held)
        self.counts["lost"] = len(set(paid) - set(held)) + len(self.seen - self.told())
        self.counts["paid twice"] = len(paid) - len(set(paid))
        self.counts["charged twice"] = len(held) - len(set(held) & set(paid))


def run(method: str, workers: int, kills: int) -> list[int]:
    with tempfile.TemporaryDirectory() as name:
        trouble = Trouble(Path(name), workers)
        (trouble.folder / "solver.awk").write_text(SOLVER)
        (trouble.folder / "study.toml").write_text(STUDY.format(method=method, workers=workers))
        for number in range(2 * kills):
            if trouble.counts["kills"] < kills:
                trouble.round(number)
        trouble.settle()
        return [trouble.counts[column] for column in COLUMNS]


def main(runs: Runs) -> None:
    jobs = [
        (method, workers, kills)
        for method, kills in (("atlas", 6), ("bamlm", 47), ("random", 47))
        for workers in (1, 3)
    ]
    rows = [[*job[:2], *result] for job, result in runs.ours(run, jobs).items()]
    print_table(["method", "workers", *COLUMNS], rows)
