"""Checks a GPU against the CPU, and finds the size from which it pays."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from gpytorch.kernels import RQKernel

from .. import problems
from ..batched.devices import CPU, WORTH_A_GPU, resolve_device
from ..common.text import text_table
from ..common.types import Array
from ..kriging.model import Kriging
from ..results.result import Result
from ..run.loop import find_optima
from ..space.kinds import Variable

SIZES = (100, 300, 1_000, 3_000)
DIM, QUERIES, STARTS = 6, 10_000, 1_000
# Rounding differs between devices, and may end a fit one step apart. Shares of a value's spread,
# and of the box, beyond which the two are said to disagree.
MODEL_TOLERANCE, PLACE_TOLERANCE = 1e-2, 5e-3
# A timing is repeated until it has taken this many seconds, but at most five times.
PATIENCE = 2.0
# A smaller speed-up than this may be the timings' own noise.
CLEAR_GAIN = 1.25


class Agreement(NamedTuple):
    what: str
    difference: float
    tolerance: float

    @property
    def holds(self) -> bool:
        return self.difference <= self.tolerance


def _waves(x: Array) -> Array:
    return np.sin(4 * x + np.arange(x.shape[1])).sum(axis=1) + x[:, 0] * x[:, -1]


def agreements(device: str) -> Iterator[Agreement]:
    x, queries = np.split(np.random.default_rng(0).random((110, 2)), [30])
    kinds: dict[str, tuple[Any, Any]] = {
        "default kernel": (None, [(0, 1)] * 2),
        "custom kernel": (RQKernel(), [(0, 1)] * 2),
        "periodic input": (None, [Variable(0, np.pi / 2, periodic=True), (0, 1)]),
    }
    for name, (kernel, box) in kinds.items():
        pair = [Kriging("linear", kernel, device=d).fit(x, _waves(x), box) for d in ("cpu", device)]
        here, there = (
            np.column_stack([*model.predict(queries, return_std=True), model.gradient(queries) / 4])
            for model in pair
        )
        difference = np.abs(here - there).max() / _waves(x).std()
        yield Agreement(f"{name}: mean, spread and gradient", difference, MODEL_TOLERANCE)
        # A start on a watershed may go either way.
        apart = np.abs(pair[0].descend(queries) - pair[1].descend(queries)).max(axis=1)
        yield Agreement(f"{name}: descents", np.quantile(apart, 0.9), PLACE_TOLERANCE)
    problem = problems.get("branin")
    found = find_optima(problem, problem.bounds, budget=70, seed=0, device=device, progress=False)
    gaps = np.abs(problem.minima[:, None] - found.xl) / np.ptp(problem.bounds, axis=1)
    missed = gaps.max(axis=2).min(axis=1, initial=1.0).max()
    yield Agreement("a whole run: the known minima", missed, PLACE_TOLERANCE)


def _seconds(work: Callable[[], object]) -> float:
    """Each piece of work ends with a read, so the device has finished when it returns."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < PATIENCE:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def timings(device: str, size: int) -> Array:
    """(3,): the seconds for a fit, for predictions and for descents."""
    x, queries = np.split(np.random.default_rng(0).random((size + QUERIES, DIM)), [size])
    model = Kriging(device=device)
    works = (
        lambda: model.fit(x, _waves(x), [(0, 1)] * DIM),
        lambda: model.predict(queries, return_std=True),
        lambda: model.descend(queries[:STARTS]),
    )
    seconds = np.array([_seconds(work) for work in works])
    return seconds if model.device == resolve_device(device) else np.full(3, np.inf)


def sizing_run(device: str, dim: int = 100, limits: int = 300, steps: int = 30) -> Result:
    """The first steps of a descent on the least mass of parts that share many loads."""
    shares = np.random.default_rng(0).random((limits, dim)) ** 12

    def structure(sizes: Array) -> dict[str, Any]:
        return {"mass": sizes.sum(), "stress": shares.sum(axis=1) / (shares @ sizes)}

    return find_optima(
        structure,
        [(0.1, 10)] * dim,
        objective="mass",
        constraints=["stress <= 1"],
        x0=np.full(dim, 5.0),
        budget=dim + 1 + steps,
        seed=0,
        device=device,
        progress=False,
    )


def pays_from(sizes: Sequence[int], speed_ups: Sequence[float]) -> int | None:
    """The least size at which, and at all above which, the device is clearly faster."""
    slower = [n for n, ratio in zip(sizes, speed_ups, strict=True) if not ratio > CLEAR_GAIN]
    return min((size for size in sizes if size > max(slower, default=0)), default=None)


def check_device(device: str, sizes: Sequence[int], show: Callable[[str], None]) -> bool:
    """Show the findings as they come. False if the device disagrees with the CPU."""
    chosen = resolve_device("cuda" if device == "auto" else device)
    name = "the CPU" if chosen == CPU else torch.cuda.get_device_name(chosen)
    show(f"{name}, against {torch.get_num_threads()} CPU thread(s), torch {torch.__version__}\n")
    checks = list(agreements(str(chosen)))
    rows = [[c.what, f"{c.difference:.1e}", "ok" if c.holds else "DISAGREES"] for c in checks]
    show(text_table([["check", "difference", ""], *rows]) + "\n")
    if not all(check.holds for check in checks):
        return False
    header = ["points", "fit", f"{QUERIES:,} predictions", f"{STARTS:,} descents", "all three"]
    rows, speed_ups = [header], []
    for size in sizes:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            here, there = timings("cpu", size), timings(str(chosen), size)
        speed_ups.append(here.sum() / there.sum())
        ratios = [f"{ratio:.2f}" for ratio in (*here / there, speed_ups[-1])]
        rows.append([f"{size:,}", *(ratios if speed_ups[-1] else ["out of memory"] * 4)])
    show(f"Speed-up over the CPU, in {DIM} inputs:\n{text_table(rows)}\n")
    dim = min(max(sizes) // 3, 100)
    on_cpu, on_card = (_seconds(partial(sizing_run, d, dim, 3 * dim)) for d in ("cpu", str(chosen)))
    show(f"A descent in {dim} inputs under {3 * dim} limits: {on_cpu / on_card:.2f}\n")
    least = pays_from(sizes, speed_ups)
    verdict = f"It pays from {least:,} points." if least else "It does not pay at the largest size."
    show(f"{verdict} device='auto' takes a GPU from {round(WORTH_A_GPU**0.5):,} points.")
    return True
