import runpy
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.mark.parametrize("workers", [1, 4])
def test_kills_lose_nothing_and_repeat_nothing(workers, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    struck, *faults = runpy.run_path(BENCHMARKS / "kills.py")["run"]("bamlm", workers, 3)
    assert struck >= 1 and faults == [0, 0, 0]
