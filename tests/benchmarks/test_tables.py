import re
import shlex

import numpy as np
import pytest

from benchmarks import versions
from benchmarks.__main__ import parser_for, spelled
from benchmarks.discovery import load
from benchmarks.runs import suite, suite_tables

INF = np.inf


def test_the_gain_is_over_each_problems_best_rival_and_a_miss_costs_the_cap():
    runs = {
        ("atlas", "a"): [[10, 20], [30, INF], [20, 40]],
        ("atlas", "b"): [[INF, INF]],
        ("x", "a"): [[100, 120]],
        ("y", "a"): [[80, 200]],
        ("x", "b"): [[300, INF]],
        ("ours", "a"): [[1, 1]],
    }
    costs = {(*key, seed): cost for key, made in runs.items() for seed, cost in enumerate(made)}
    methods = ["atlas", "ours", "x", "y"]
    gains = suite_tables.print_costs(costs, ["a", "b"], methods, ["x", "y"], lambda *_: 600)
    assert gains.tolist() == [[4, 3], [0.5, 1]]


def test_each_target_is_judged_by_itself(capsys):
    lists = [{"recall": 1, "false": false, "loose": 0, "entries": 50} for false in (0, 1)]
    atlas = {("atlas", "a", seed): {"last": last} for seed, last in enumerate(lists)}
    suite_tables.print_targets("families", np.array([[16, 4], [1, 1]]), atlas)
    rows = [line.split(" | ") for line in capsys.readouterr().out.strip().splitlines()[2:]]
    assert [row[1] for row in rows] == ["4", "2", "1", "1", "1.00%"]
    assert [row[-1][:-2] for row in rows] == ["yes", "no", "no", "yes", "no"]


def test_an_early_stop_leaves_the_costs_as_they_are():
    reached, listed = (suite.run("atlas", "branin", 0, stop) for stop in ("reached", "listed"))
    assert reached["costs"] == listed["costs"] and reached["last"]["calls"] == reached["costs"][1]
    assert listed["last"]["recall"] == 1 and listed["last"]["calls"] < 300


def marked_commands():
    pages = (page.read_text("utf-8") for page in sorted((versions.ROOT / "docs").glob("*.md")))
    return [
        words for page in pages for words in re.findall(r"^<!-- benchmarks (.*) -->", page, re.M)
    ]


@pytest.mark.parametrize("words", marked_commands())
def test_a_table_in_the_manual_has_a_command_that_writes_it(words):
    name, *given = shlex.split(words)
    try:
        main = load(name).main
    except ModuleNotFoundError as error:
        if error.name.startswith(("benchmarks", "surrogate_multimodal")):
            raise
        pytest.skip(f"Needs {error.name}, from the extra `benchmark`.")
    parser = parser_for(name, main)
    assert spelled(name, vars(parser.parse_args(given)), parser) == words
