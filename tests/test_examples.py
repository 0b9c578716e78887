"""Runs every example, and every snippet and command in the README."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from surrogate_multimodal import load

ROOT = Path(__file__).parents[1]
CHECKS = {
    "quick_start": lambda made: len(made["result"].optima) == 3,
    "theophylline": lambda made: made["result"].funl == pytest.approx([3.738409] * 2, abs=0.02),
    "constrained_design": lambda made: len(made["result"].optima) == 2,
    "conformers": lambda made: (
        len({tuple(np.floor(x % 360 / 120)) for x in made["result"].xl})
        == len(made["result"].xl)
        == 9
    ),
    "phase_stability": lambda made: (
        sorted(made["result"].xl.argmax(axis=1)) == [0, 1, 2]
        and all(
            np.ptp(np.log(x) + made["REPULSION"] @ x - made["POTENTIALS"]) < 0.02
            for x in made["result"].xl
        )
    ),
    # The best two of the 60 sets of parts, by enumeration.
    "stock_values": lambda made: made["result"].xl[:, 1:].tolist() == [[10, 33, 15], [8.2, 22, 10]],
    "optuna_sampler": lambda made: (
        sorted(optimum.params["cooling"] for optimum in made["result"].optima)
        == ["air", "air", "water", "water"]
    ),
    "sellar": lambda made: made["result"].funl == pytest.approx([3.18339, 4.13076], abs=0.02),
    "on_a_gpu": lambda made: made["nearest"].unique().numel() >= 4,
    "against_ego": lambda made: np.less(
        *(cost.max(axis=1).min() for cost in made["comparison"].costs.values())
    ),
    "custom_kernel": lambda made: made["comparison"].costs["sum of inputs"].max() <= 110,
}


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "README.md").read_text(), re.S)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_does_what_it_says(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CHECKS[path.stem](runpy.run_path(path))


def test_the_reactor_study_finds_both_routes_and_avoids_boiling_dry(cli, tmp_path):
    shutil.copytree(
        ROOT / "examples" / "reactor", tmp_path / "reactor", ignore=shutil.ignore_patterns("run.*")
    )
    cli("run", "reactor/study.toml", "--no-report")
    result = load(tmp_path / "reactor" / "run.jsonl")
    assert (
        len(result.optima) == 2 and np.ptp(result.xl[:, 0]) > 30 and "boiled dry" in result.message
    )


def test_the_readmes_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = {}
    for block in blocks("python"):
        exec(block, made)
    assert made["result"].success


def test_the_readmes_commands_run(cli, tmp_path):
    """`make` and `pip` lines set up what these tests run in, so .ci/run takes those."""
    lines = [
        shlex.split(line, comments=True) for block in blocks("sh") for line in block.splitlines()
    ]
    assert {words[0] for words in lines} == {"make", "pip", "surrogate-multimodal"}
    shown = {
        words[1]: cli(*words[1:]).stdout for words in lines if words[0] == "surrogate-multimodal"
    }
    assert shown["demo"].startswith("2 local minima") and shown["run"].startswith("3 local minima")
    assert "known optima" in shown["compare"] and len(list(tmp_path.rglob("*.html"))) == 4
