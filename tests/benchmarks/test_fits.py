"""The measure of the benchmark on fits."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.runs import fits


def test_the_wanted_minima_of_the_frame_include_its_true_stiffnesses():
    minima = 0.3 + 2.7 * np.array(fits.wanted("frame3", 16))
    assert len(minima) == 2 and np.abs(minima - [1.6, 0.8, 1.1]).max(axis=1).min() < 1e-5


def test_false_repeated_and_missing_entries_are_each_counted(monkeypatch):
    minima = fits.wanted("frame3", 16)
    true, false = 0.3 + 2.7 * np.array(minima[0]), np.full(3, 2.9)
    result = SimpleNamespace(
        xl=np.array([true, true + 1e-3, false]),
        history=SimpleNamespace(x=np.array([false, true, 0.3 + 2.7 * np.array(minima[1]), false])),
        unseen=None,
        nfev=4,
    )
    monkeypatch.setattr(fits, "find_optima", lambda *_, **__: result)
    run = fits.scored("frame3", 0, minima, 10)
    assert (run["cost"], run["recall"], run["wrong"]) == (3, pytest.approx(0.5), 2)
