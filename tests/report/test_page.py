import os
import shutil

import numpy as np
import pytest
from matplotlib import pyplot
from playwright.sync_api import sync_playwright

from surrogate_multimodal import Variable, find_optima, problems
from surrogate_multimodal.report import write_report

ODD = {"<b>": (0, 1), r"$\x$": Variable(0.1, 10, log=True)}
CONSTRAINED = problems.get("constrained-branin")


def fragile(**named):
    a, b = named.values()
    return None if a > 0.85 else np.cos(11 * a) + np.log(b) ** 2


RUNS = {
    "one": lambda: find_optima(lambda x: np.sin(x[0]) + 0.1 * x[0], [(0, 15)], budget=30, seed=0),
    "two": lambda: find_optima(fragile, ODD, budget=55, seed=0),
    "six": lambda: find_optima(
        problems.get("hartmann6"), [(0, 1)] * 6, budget=900, method="bamlm", seed=0
    ),
    "constrained": lambda: find_optima(
        CONSTRAINED, CONSTRAINED.bounds, budget=60, n_constraints=1, method="agents", seed=0
    ),
    "none": lambda: find_optima(
        lambda x: (x[0], 1 + x[1]), [(0, 1)] * 2, budget=8, n_constraints=1, seed=0
    ),
}


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on PATH")
    flags = ["--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=flags, chromium_sandbox=os.geteuid() != 0
        )


@pytest.mark.parametrize("name", RUNS)
def test_the_report_shows_its_figures_offline(name, browser, tmp_path):
    result, path = RUNS[name](), tmp_path / "report.html"
    write_report(result, path)
    page, requests, errors = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(path.as_uri())
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == {"none": 2, "constrained": 7}.get(name, 5) and min(widths) > 500
    assert not errors and [url for url in requests if not url.startswith("data:")] == [
        path.as_uri()
    ]
    text = page.inner_text("body")
    assert result.message in text and page.locator("b").count() == 0
    assert name == "none" or all(variable in text for variable in result.names)
    page.screenshot(path=tmp_path / f"{name}.png", full_page=True)


def test_a_result_plots_and_shows_as_a_table_in_a_notebook():
    result = find_optima(fragile, ODD, budget=300, method="bamlm", seed=0)
    figure = result.plot()
    figure.canvas.draw()
    assert [text.get_text() for text in figure.axes[0].texts][-1] == "1"
    assert "<th>&lt;b&gt;</th>" in result._repr_html_()
    pyplot.close(figure)
