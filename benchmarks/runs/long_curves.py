"""A journal with a 5,000-point curve for each of 2,000 evaluations: its size, and the time to load.

The peer is the standard library's JSON reader, on the same numbers written out as text.
"""

import json
import tempfile
import time
from pathlib import Path

import numpy as np

from surrogate_multimodal import find_optima, load

from ..harness import print_table
from ..store import Runs

POINTS, EVALUATIONS = 5_000, 2_000


def run() -> list[float]:
    times = np.linspace(0, 1, POINTS)
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder) / "run.jsonl"
        written = find_optima(
            lambda x: {"total": x.sum(), "curve": np.sin(x[0] * times)},
            [(0, 1)] * 3,
            objective="total",
            budget=EVALUATIONS,
            method="random",
            seed=0,
            journal=journal,
        ).history.outputs["curve"]
        began = time.process_time()
        curves = load(journal).history.outputs["curve"]
        ours, size = time.process_time() - began, journal.stat().st_size
    if not np.array_equal(curves, written):
        raise RuntimeError("The curves did not come back as they were.")
    line, began = json.dumps(curves[0].tolist()), time.process_time()
    for _ in range(EVALUATIONS):
        np.array(json.loads(line))
    return [size / 2**20, ours, ours / (time.process_time() - began)]


def main(runs: Runs) -> None:
    header = ["journal, MiB", "`load`, CPU-seconds", "`load` / parsing the curves as plain JSON"]
    print_table(header, runs.ours(run, [()]).values())
