"""The command, on a small checkout of its own with one benchmark dropped in."""

import os
import shutil
import subprocess
import sys

import pytest

from benchmarks import versions

TOY = '''"""A toy."""
import os
from pathlib import Path

def note(*words):
    with open(os.environ["CALLS"], "a") as file:
        print(*words, file=file)

def ours(n):
    note("ours", n)
    if os.environ.get("EDIT"):
        Path("benchmarks/factor.py").write_text("FACTOR = 999")
    from .factor import FACTOR
    return FACTOR * 6 // n

def theirs(n):
    note("theirs", n)
    return -n

def main(runs, first: int = 1, last: int = 2):
    print(runs.ours(ours, [(n,) for n in range(first, last + 1)]))
    print(runs.peer(theirs, [(1,)], "pytest"))
'''


class Checkout:
    def __init__(self, folder):
        self.root, self.calls = folder / "checkout", folder / "calls"
        (self.root / "benchmarks").mkdir(parents=True)
        for name in ("__init__", "__main__", "discovery", "manual", "store", "versions"):
            shutil.copy(versions.ROOT / "benchmarks" / f"{name}.py", self.root / "benchmarks")
        self.write(".gitignore", "__pycache__/\nbenchmarks/our_runs/\n")
        self.write("benchmarks/toy.py", TOY)
        self.write("benchmarks/factor.py", "FACTOR = 1")
        self.git("init")

    def write(self, name, text):
        (self.root / name).write_text(text)

    def git(self, *words):
        command = ["git", "-c", "user.name=A", "-c", "user.email=a@example.org", *words]
        return subprocess.run(command, cwd=self.root, check=True, capture_output=True, text=True)

    def commit(self):
        self.git("add", "-A")
        self.git("commit", "--no-gpg-sign", "-m", "Change")
        return self.git("rev-parse", "HEAD").stdout[:7]

    def run(self, *words, status=0, **variables):
        """What it prints, and the jobs that it ran."""
        self.calls.write_text("")
        done = subprocess.run(
            [sys.executable, "-B", "-m", "benchmarks", *words],
            cwd=self.root,
            env=os.environ | {"CALLS": str(self.calls), **variables},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr, sorted(self.calls.read_text().splitlines())


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path)


def test_our_runs_go_stale_with_the_code_and_a_peers_do_not(checkout):
    first = checkout.commit()
    assert "A toy." in checkout.run()[0]
    text, calls = checkout.run("toy", "--jobs", "2")
    assert f"toy at {first}\n" in text and "{(1,): 6, (2,): 3}" in text
    assert calls == ["ours 1", "ours 2", "theirs 1"]
    checkout.write("README.md", "Words are no code.")
    checkout.commit()
    assert checkout.run("toy", "--last", "3")[1] == ["ours 3"]
    for factor in (2, 3):
        checkout.write("benchmarks/factor.py", f"FACTOR = {factor}")
        text, calls = checkout.run("toy")
        assert f"toy at {first}-dirty-" in text and f"(1,): {6 * factor}," in text
        assert calls == ["ours 1", "ours 2"]
    text, calls = checkout.run("toy", "--at", first)
    assert f"toy at {first}\n" in text and "(1,): 6," in text and not calls
    assert "No runs are stored" in checkout.run("toy", "--at", checkout.commit(), status=1)[0]


def test_it_resumes_after_a_torn_line_and_reports_a_failed_job(checkout):
    stored = checkout.root / "benchmarks/our_runs" / checkout.commit() / "toy.ours.jsonl"
    checkout.run("toy")
    stored.write_bytes(stored.read_bytes()[:-3])
    text, calls = checkout.run("toy", "--first", "0", status=1)
    assert calls == ["ours 0", "ours 2"] and "{(1,): 6, (2,): 3}" in text
    assert "ZeroDivisionError" in text and "Incomplete: 1 of 3" in text
    assert not checkout.run("toy")[1]
    assert checkout.run("toy", "--again")[1] == ["ours 1", "ours 2"]


def test_an_edit_during_a_run_does_not_reach_it(checkout):
    checkout.commit()
    assert "{(1,): 6, (2,): 3}" in checkout.run("toy", EDIT="1")[0]
    assert "999" in (checkout.root / "benchmarks/factor.py").read_text()


def test_write_replaces_its_own_block_of_the_manual_with_a_whole_run_of_a_commit(checkout):
    page = checkout.root / "docs/page.md"
    page.parent.mkdir()
    marks = ("toy", "toy --last 3", "toy --first 0")
    old = "Prose.\n".join(f"<!-- benchmarks {mark} -->\nold\n<!-- end -->\n" for mark in marks)
    page.write_text(old)
    commit = checkout.commit()
    assert "has a place" in checkout.run("toy", "--last", "4", "--write", status=1)[0]
    assert "Incomplete" in checkout.run("toy", "--first", "0", "--write", status=1)[0]
    checkout.run("toy", "--last=3", "--first", "1", "--write")
    new = f"`python -m benchmarks toy --last 3`, at commit {commit}:\n\n"
    new += "{(1,): 6, (2,): 3, (3,): 2}\n{(1,): -1}\n\n"
    assert page.read_text() == old.replace("3 -->\nold\n", f"3 -->\n{new}")
    checkout.write("benchmarks/factor.py", "FACTOR = 2")
    assert "Commit the code first" in checkout.run("toy", "--write", status=1)[0]
