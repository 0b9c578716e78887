"""Kills, signals, a full disk, a move and a second writer: nothing is lost or paid for twice.

Each round starts the command line, lets it record something, strikes, and ends the run. The blows:
SIGKILL to the run, or to the run and its supervisors; SIGTERM to the solvers and then to the rest,
as from a scheduler; a limit on file size, which stands for a full disk and tears the journal's next
line; a new name for the study's folder; and another run that finds no lock, as on a cluster where
locks hold on one node only. Linux only.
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
from contextlib import suppress
from pathlib import Path

import psutil

from surrogate_multimodal import load

from ..harness import print_table
from ..store import Runs

# The solver prints an iterate first, and keeps its own account of what it was paid for.
SOLVER = """BEGIN {
    print "cost = -99 EUR"; fflush()
    if (system("sleep 0.2")) exit 1
    cost = sprintf("%.17g", cos(9 * a) * sin(11 * b) + a)
    print "cost = " cost " EUR"
    printf "curve ="
    for (i = 0; i < 100; i++) printf " %d", i
    print a, b, cost >> ledger
}"""
STUDY = """command = ["awk", "-v", "ledger={ledger}/paid-{{id}}", "-v", "a={{a}}", "-v", "b={{b}}",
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
    "with supervisors",
    "SIGTERMs",
    "full disks",
    "moves",
    "second writers",
    "evaluations",
    "lost",
    "paid twice",
    "charged twice",
    "failed",
]


class Trouble:
    """One study, and what is done to it."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.root, self.folder, self.rng = folder, folder / "study", random.Random(seed)
        self.counts: Counter[str] = Counter()
        self.seen: set[bytes] = set()

    @property
    def journal(self) -> Path:
        return self.folder / "study.jsonl"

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

    def working(self, process: "subprocess.Popen[bytes]") -> tuple[list, list]:
        """The run's supervisors and its solvers, once one of those is under way."""
        deadline = time.monotonic() + PATIENCE
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(psutil.Error):
                run = psutil.Process(process.pid)
                if solvers := [p for p in run.children(recursive=True) if p.name() == "sleep"]:
                    return run.children(), [solver.parent() for solver in solvers]
            time.sleep(0.01)
        raise RuntimeError("The run starts no solver.")

    def kill_with_supervisors(self, process: "subprocess.Popen[bytes]") -> None:
        supervisors = self.working(process)[0]
        process.kill()
        send(signal.SIGKILL, supervisors)
        process.communicate()
        self.counts.update(["kills", "with supervisors"])

    def end_the_job(self, process: "subprocess.Popen[bytes]") -> None:
        supervisors, solvers = self.working(process)
        send(signal.SIGTERM, solvers)
        time.sleep(self.rng.uniform(0, 0.3))
        send(signal.SIGTERM, [*supervisors, process])
        process.communicate()
        self.counts["SIGTERMs"] += 1

    def fill_the_disk(self, process: "subprocess.Popen[bytes]") -> None:
        for supervisor in self.working(process)[0] if self.counts["full disks"] % 2 else ():
            with suppress(psutil.Error):
                if supervisor.children():  # the solver would inherit the limit
                    supervisor.rlimit(resource.RLIMIT_FSIZE, (0, 0))
        room = self.journal.stat().st_size + self.rng.randrange(1500)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
        self.counts["full disks"] += b"too large" in process.communicate()[1]

    def move(self, process: "subprocess.Popen[bytes]") -> None:
        self.working(process)
        self.counts["moves"] += 1
        self.folder = self.folder.rename(self.root / f"study-{self.counts['moves']}")
        process.communicate(timeout=PATIENCE)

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
        blows = [self.fill_the_disk, self.add_a_writer, self.end_the_job, self.move]
        blows += [self.kill_with_supervisors, self.kill] * 3
        blows[number % len(blows)](process)

    def settle(self) -> None:
        """Let the study end in peace, and hold the journal against the solver's own account."""
        asked = self.journal.read_bytes().count(b'"ask"')
        last = self.start("--budget", str(asked + 4))
        if errors := (last.communicate()[1] if last.wait() else None):
            raise RuntimeError(errors.decode())
        lines = (
            line for path in self.root.glob("paid-*") for line in path.read_text().splitlines()
        )
        paid = [tuple(map(float, line.split())) for line in lines]
        history = load(self.journal).history
        held = [(*x, value) for x, value in zip(history.x.tolist(), history.fun, strict=True)]
        self.counts["evaluations"] = len(held)
        self.counts["failed"] = sum(map(bool, history.failure))
        self.counts["lost"] = len(set(paid) - set(held)) + len(self.seen - self.told())
        self.counts["paid twice"] = len(paid) - len(set(paid))
        self.counts["charged twice"] = len(held) - len(set(held) & set(paid))


def send(number: int, processes: list) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)


def run(method: str, workers: int, kills: int) -> list[int]:
    with tempfile.TemporaryDirectory() as name:
        trouble = Trouble(Path(name), workers)
        trouble.folder.mkdir()
        (trouble.folder / "solver.awk").write_text(SOLVER)
        (trouble.folder / "study.toml").write_text(
            STUDY.format(method=method, workers=workers, ledger=name)
        )
        for number in range(3 * kills):
            if trouble.counts["kills"] < kills:
                trouble.round(number)
        trouble.settle()
        return [trouble.counts[column] for column in COLUMNS]


def main(runs: Runs) -> None:
    jobs = [
        (method, workers, kills)
        for method, kills in (("atlas", 15), ("bamlm", 15), ("random", 9))
        for workers in (1, 3)
    ]
    rows = [[*job[:2], *result] for job, result in runs.ours(run, jobs).items()]
    print_table(["method", "workers", *COLUMNS], rows)
