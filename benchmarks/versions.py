"""Names for the state of the code, so that a stored run says what made it."""

import hashlib
import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[1]
# What a result can depend on. A commit that changes only docs or tests leaves runs fresh.
CODE = ("surrogate_multimodal", "benchmarks", "examples", ":!benchmarks/peer_runs")
DIGITS = 7


def _git(root: Path, *words: str) -> str:
    done = subprocess.run(["git", *words], cwd=root, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"The benchmarks need a git checkout. {done.stderr.strip()}")
    return done.stdout


def _files(root: Path) -> list[str]:
    listed = _git(root, "ls-files", "-z", "--cached", "--others", "--exclude-standard", *CODE)
    return sorted({name for name in listed.split("\0") if (root / name).is_file()})


def commits(root: Path = ROOT, start: str = "HEAD") -> list[str]:
    """Those that changed the code, from `start` back."""
    return [full[:DIGITS] for full in _git(root, "rev-list", start, "--", *CODE).split()]


def current(root: Path = ROOT) -> str:
    """The last commit that changed the code. Edits since then add `-dirty-` and their digest."""
    commit = commits(root)[0]
    if not _git(root, "status", "--porcelain", "--untracked-files=all", "--", *CODE):
        return commit
    digest = hashlib.sha256()
    for name in _files(root):
        digest.update(name.encode() + b"\0" + (root / name).read_bytes())
    return f"{commit}-dirty-{digest.hexdigest()[:DIGITS]}"


def copy_code(target: Path, root: Path = ROOT) -> None:
    for name in _files(root):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(root / name, target / name)
