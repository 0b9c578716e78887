"""The time and the size of the report of a large run, and how fast the page answers in Chromium.

The history is made up: 40 optima, named outputs, two limits and some failures. The browser's
times are the CPU time of the page's main thread, so other work on the machine hardly moves them.
"""

import os
import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from surrogate_multimodal import Result, Variable
from surrogate_multimodal.report import write_report

from ..harness import print_table
from ..problems.made_up import made_up
from ..store import Runs

# Each action, then two frames, so that the time includes layout and painting.
PAINTED = """async () => {
    await (%s)();
    for (const _ of [0, 1]) await new Promise(requestAnimationFrame);
}"""
ACTIONS = {
    "open the table": "() => document.querySelector('#evaluations summary').click()",
    "sort it": "() => document.querySelectorAll('#evaluations th')[1].click()",
    "select an optimum": "() => document.querySelectorAll('#picker button')[1].click()",
    "change the slice": "() => { up.value = 7; up.dispatchEvent(new Event('change')); }",
}


def plant(**named: float) -> dict[str, float] | None:
    x = np.array(list(named.values()))
    if x[0] > 4.5:
        return None
    cost = 0.5 * (x**4 - 16 * x**2 + 5 * x).sum()
    return {"cost": cost, "size": x @ x, "tilt": x[:5].sum(), "ripple": np.sin(x).sum()}


def large_result(evaluations: int, inputs: int) -> Result:
    bounds = {f"part{i}": Variable(-5, 5, unit="mm") for i in range(inputs)}
    optima = np.random.default_rng(0).choice([-2.903534, 2.746803], (40, inputs))
    limits = [f"size <= {10 * inputs}", "tilt <= 15"]
    return made_up(plant, bounds, optima, evaluations, objective="cost", constraints=limits)


def in_browser(path: Path) -> dict[str, float]:
    from playwright.sync_api import sync_playwright

    flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=flags, chromium_sandbox=os.geteuid() != 0
        )
        page = browser.new_page(offline=True)
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def clock() -> float:
            metrics = tools.send("Performance.getMetrics")["metrics"]
            return next(entry["value"] for entry in metrics if entry["name"] == "ThreadTime")

        page.goto(path.as_uri(), timeout=300_000)
        page.locator("#slice .textpoint:visible").first.wait_for()
        seconds = {"load": clock()}
        for name, code in ACTIONS.items():
            start = clock()
            page.evaluate(PAINTED % code)
            seconds[name] = clock() - start
        return seconds


def measure(evaluations: int, inputs: int) -> dict[str, float]:
    result = large_result(evaluations, inputs)
    with TemporaryDirectory() as folder:
        path, start = Path(folder) / "report.html", time.process_time()
        write_report(result, path)
        figures = {"write, s": time.process_time() - start, "MB": path.stat().st_size / 1e6}
        return figures | {f"{name}, s": value for name, value in in_browser(path).items()}


def main(runs: Runs, evaluations: int = 10_000, inputs: int = 20) -> None:
    for figures in runs.ours(measure, [(evaluations, inputs)]).values():
        cells = [f"{value:.3g}" if value >= 1 else f"{value:.2f}" for value in figures.values()]
        print_table(["evaluations", "inputs", *figures], [[evaluations, inputs, *cells]])
