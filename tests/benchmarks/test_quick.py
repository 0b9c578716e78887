import numpy as np
import pytest
from scipy import stats

from benchmarks import quick, versions
from benchmarks.quick import Group, Score
from benchmarks.store import Runs


def test_one_problems_interval_is_students():
    values = np.random.default_rng(0).normal(size=7)
    mean, margin = quick.mean_and_margin({("a", seed): v for seed, v in enumerate(values)})
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (mean - margin, mean + margin) == pytest.approx(tuple(expected))


def test_the_interval_covers_the_truth_as_often_as_it_says_though_problems_differ():
    rng, hits = np.random.default_rng(0), []
    for _ in range(600):
        values = {(level, seed): level + rng.normal() for level in (-9, 2, 7) for seed in range(3)}
        mean, margin = quick.mean_and_margin(values)
        hits.append(abs(mean) <= margin)
    assert np.mean(hits) == pytest.approx(0.95, abs=0.025)


def test_it_pairs_seeds_with_the_nearest_commit_that_has_them(tmp_path, monkeypatch, capsys):
    def work():
        pytest.fail("Every run is stored.")

    stored = {
        "new": {0: Score(20, 1.0, 0), 1: Score(200, 0.75, 2)},
        "partly": {0: Score(1, 0.0, 0)},
        "old": {0: Score(40, 0.75, 0), 1: Score(400, 0.5, 0), 2: Score(9, 0.0, 7)},
        "older": {0: Score(1, 0.0, 0), 1: Score(1, 0.0, 0)},
    }
    for version, scores in stored.items():
        (tmp_path / version).mkdir()
        lines = (f'[["a", {seed}], {list(score)}]\n' for seed, score in scores.items())
        (tmp_path / version / "test_quick.work.jsonl").write_text("".join(lines))
    monkeypatch.setattr(versions, "commits", lambda: ["new", "unmeasured", *list(stored)[1:]])
    monkeypatch.setattr(quick, "groups", lambda _: [Group("toy", work, [("a", 0), ("a", 1)])])
    quick.main(Runs(tmp_path, at="new"))
    text = capsys.readouterr().out
    assert "| toy | 2 | 63 (" in text and "2 false in toy: ('a', 1)" in text
    assert "| toy | old | 2 | 0.50 (0.50 to 0.50) | +0.250 ± 0.000 | 0 → 2 (p = 1.00) |" in text


def test_a_single_run_shows_its_cost_without_an_interval():
    assert quick.levels({("a", 0): Score(40, 1.0, 0)})[1:3] == ["40", "1.000"]
