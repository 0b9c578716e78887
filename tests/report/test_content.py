"""What the page says, for results whose answer is known, and that it copes with odd ones."""

import html
import re
import time
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes

from benchmarks.problems.made_up import made_up
from surrogate_multimodal import (
    Choice,
    Integer,
    Study,
    Variable,
    find_optima,
    load,
    problems,
    report,
)
from surrogate_multimodal.cli import running
from surrogate_multimodal.cli.output import columns
from surrogate_multimodal.report import answer, evaluations, keep_fresh, write_report
from surrogate_multimodal.report.advice import advice, more_evaluations
from surrogate_multimodal.report.view import estimates_of, view_of
from surrogate_multimodal.run import state
from surrogate_multimodal.run.driver import Driver

BOX = {"gap": Variable(0, 10, unit="mm"), "load": (0, 1)}
BOTTOMS = [(2, 0.5), (7, 0.5)]


def wells(gap, load):
    """A narrow well, and a wide one that is a little higher."""
    return min(30 * (gap - 2) ** 2, 0.1 + 0.1 * (gap - 7) ** 2) + (load - 0.5) ** 2


def said(result):
    parts = (answer.findings, answer.scope, answer.weaknesses)
    return " ".join([answer.headline(result), *(text for part in parts for text in part(result))])


def text_of(result, folder, **options):
    write_report(result, folder / "page.html", **options)
    page = re.sub(r"<(script|style).*?</\1>", "", (folder / "page.html").read_text(), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_the_answer_names_the_differences_and_the_design_that_tolerates_errors():
    result = made_up(wells, BOX, BOTTOMS, 90)
    assert said(result) == (
        "2 distinct minima are confirmed, after 90 evaluations. The best has value 0; the other "
        "has 0.1. They differ in gap (2 against 7 mm), and agree in load."
    )
    for tolerance, verdict in ((0.1, "optimum 2 is the best"), (0.02, "it is still the best")):
        estimates = estimates_of(result, {"gap": tolerance})
        assert verdict in " ".join(answer.under_tolerances(result, estimates))


def test_the_answer_says_what_weakens_the_list():
    assert "has value 0, which beats every" in said(
        made_up(wells, BOX, BOTTOMS[1:], 9, BOTTOMS[:1])
    )
    assert "1 lies on the lower bound of x0" in said(made_up(sum, [(0, 1)], [[0]], 5))
    assert "where runs begin to fail" in said(made_up(wells, BOX, BOTTOMS, 5, edge="failure"))
    result = made_up(lambda kind, x: x, {"kind": Choice(["a", "b"]), "x": (0, 1)}, [(0, 0)], 5)
    assert "No optimum is confirmed for kind = b." in said(result)


def test_the_advice_grows_with_what_is_missing():
    results = [made_up(wells, BOX, BOTTOMS, 60, unseen=unseen) for unseen in (0.02, 0.3, 2.0)]
    assert list(map(more_evaluations, results)) == [0, 20, 60]
    assert [advice(result, False)[0] for result in results] == [
        "More evaluations are unlikely to pay.",
        "To be surer, spend about 20 more evaluations.",
        "Spend about 60 more evaluations.",
    ]
    assert "does not estimate" in advice(made_up(wells, BOX, BOTTOMS, 9, unseen=None), False)[1]


def test_the_advice_is_not_to_spend_where_that_cannot_help():
    ended = find_optima(lambda n: (n - 2) ** 2, {"n": Integer(0, 4)}, budget=20, method="random")
    assert advice(ended, False) == (
        "A larger budget alone would change nothing.",
        "All 5 possible points have been evaluated.",
    )
    conflict = made_up(lambda x: (0, [x[0] - 0.4, 0.6 - x[0]]), [(0, 1)], [], 20, n_constraints=2)
    assert "never all at once" in advice(conflict, False)[1]


def test_the_page_has_units_margins_bounds_and_the_gain_from_relaxing(tmp_path):
    result = made_up(
        lambda gap, load: {"cost": -gap - 20 * load, "reach": 2 * gap, "note": "fine"},
        BOX,
        [(4, 1)],
        30,
        [(1, 0.2)],
        objective="cost",
        constraints=["1 <= reach <= 8", "gap + load <= 6"],
    )
    text = text_of(result, tmp_path, tolerances={"gap": "5%"})
    for expected in (
        "gap (mm) 4 load 1 at upper bound Outputs reach 8 note fine",
        "1 <= reach 7 reach <= 8 0 at the limit gap + load <= 6 1",
        "chance of staying feasible 50%",
        "tighten reach <= 8 by about 0.36, and resume",  # 90% of 2 * 5% of 4
        "reach <= 8 -0.36 to 0.36",
        "reach <= 8 0.2 0.1 1 the upper bound of load 0.01 0.2",
        "gap 0 to 10 mm ±5% load 0 to 1 ±0.01",
    ):
        assert expected in text
    assert text.index("The optimum") < text.index("C1") < text.index("the descent has not ended")


def plate(x):
    return {"mass": x.sum(), "stress": 10 - x @ np.arange(1, 9) / 4}


def test_with_nothing_confirmed_the_best_design_is_treated_in_full(tmp_path):
    best, options = (
        [0] * 5 + [1] * 3,
        {"objective": "mass", "constraints": ["stress <= 4.75"]},
    )
    result = made_up(plate, [(0, 1)] * 8, [], 30, [best], **options)
    assert result.best.x.tolist() == best and not result.optima
    text = text_of(result, tmp_path)
    for expected in ("x6 = 1 and x7 = 1.", "take the best design", "4.75 0 at the limit"):
        assert expected in text
    assert (
        re.search(r"staying feasible (4[89]|5[012])%( ± \d)? extrapolated", text)
        and "check_robustness" in text
    )


def test_with_nothing_feasible_the_nearest_design_is_shown_with_its_miss(tmp_path):
    options = {"objective": "mass", "constraints": ["stress <= 0.75", "1000 * mass <= 7990"]}
    result = made_up(plate, [(0, 1)] * 8, [], 14, [[1] * 8], **options)
    text = text_of(result, tmp_path)
    assert "It misses stress <= 0.75 by 0.25 and 1000 * mass <= 7990 by 10." in text
    assert "stress <= 0.75 -0.25 broken" in text and "misses stress <= 0.75 by 0.25" in str(result)


def test_how_much_better_an_optimum_may_be_is_in_every_table(tmp_path):
    result = made_up(wells, BOX, BOTTOMS, 20)
    result.optima[0] = replace(result.optima[0], fun_error=0.00123)
    assert "may be better by 0.0012" in text_of(result, tmp_path) and " 0.0012 " in str(result)
    assert columns(result, "optima")["fun_error"] == [0.00123, None]


def test_the_time_still_needed_counts_the_librarys_own(tmp_path, monkeypatch):
    clock, propose = [0.0], Driver.next

    def slowly(self):
        clock[0] += 12
        return propose(self)

    monkeypatch.setattr(Driver, "next", slowly)
    monkeypatch.setattr(state, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    made_up(wells, BOX, BOTTOMS, 60, unseen=2.0, journal=tmp_path / "run.jsonl")
    assert "12 minutes" in advice(load(tmp_path / "run.jsonl"), False)[1]


def test_the_model_of_a_sum_of_squares_stays_near_it_and_never_below_zero():
    def misses(x):
        return np.array([np.exp(6 * x[0]) - 8, 10 * (x[1] - x[0] ** 2)])

    root = np.log(8) / 6
    result = made_up(misses, [(0, 1)] * 2, [(root, root**2)], 60, residuals=True)
    points = np.random.default_rng(0).random((500, 2))
    modelled, true = view_of(result).values(points), (misses(points.T) ** 2).sum(axis=0)
    assert modelled.min() >= 0 and np.median(np.abs(modelled / true - 1)) < 0.1
    rows, predicted = view_of(result).left_out()
    assert np.median(np.abs(predicted / (result.history.fun[rows] + 1e-9) - 1)) < 0.1


def unstarted(tells):
    study = Study(BOX, budget=9, method="random")
    for trial, value in zip(study.ask(3), tells, strict=False):
        study.tell(trial, value)
    return study.result()


BRANIN = problems.get("constrained-branin")
ODD = {
    "The run is unfinished": lambda: unstarted([]),
    "Every evaluation failed": lambda: unstarted([None, None]),
    "best point so far has value 3": lambda: unstarted([3.0]),
    "the same value, 1": lambda: made_up(lambda x: 1, [(0, 1)] * 2, [(0, 0), (1, 1)], 12),
    "1e+200": lambda: made_up(lambda x: 1e200 * (1 + x[0]), [(0, 1), (3, 3)], [(0, 3)], 12),
    "values are noisy": lambda: made_up(wells, BOX, BOTTOMS, 20, noise=True),
    "4.7, 10 or 22": lambda: made_up(
        lambda r, n: r + n, {"r": Choice([4.7, 10, 22]), "n": Integer(1, 4)}, [(4.7, 1)], 9
    ),
    "x0 + x1 + x2 == 1": lambda: made_up(
        lambda x: x @ x, [(0, 1)] * 3, [[1 / 3] * 3], 15, constraints=["x0 + x1 + x2 == 1"]
    ),
    "residuals nearly vanish at each": lambda: made_up(
        lambda x: x**2 - 1,
        [(-2, 2), (0, 2)],
        [(1, 1), (-1, 1.0001)],
        20,
        residuals=True,
        data=([[0.9, 1.0]], [0.0361]),  # the sum alone
    ),
    "Agents over time": lambda: find_optima(
        BRANIN, BRANIN.bounds, budget=24, n_constraints=1, method="agents", seed=0
    ),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("expected", ODD)
def test_an_odd_result_has_a_page(expected, tmp_path):
    text = text_of(ODD[expected](), tmp_path)
    assert expected.lower() in text.lower() and not re.search(
        r"\b(nan|(?<!returned )None|inf)\b", text
    )


def test_a_table_that_would_be_too_large_is_thinned_and_keeps_the_optima(monkeypatch, tmp_path):
    monkeypatch.setattr(evaluations, "MOST_CHARACTERS", 2_000)
    table = evaluations.evaluations(made_up(wells, BOX, BOTTOMS, 300), tmp_path)
    assert len(table.body) <= 2_000 and table.shown == table.body.count("<tr") > 15
    assert "optimum 2" in table.body and "<td>299<" in table.body


def test_the_single_figures_return_their_axes_and_a_notebook_gets_a_table():
    bounds = {"<b>": (0, 10), r"$\x$": (0, 1)}
    result = made_up(lambda **named: wells(*named.values()), bounds, BOTTOMS, 20)
    singles = set(report.__all__) - {"plot_overview", "plot_comparison"}
    for name in sorted(name for name in singles if name.startswith("plot_")):
        assert isinstance(getattr(report, name)(result), Axes)
    figure = result.plot()
    figure.canvas.draw()
    pyplot.close("all")
    assert [text.get_text() for text in figure.axes[0].texts] == ["2", "1"]
    assert "<th>&lt;b&gt;</th>" in result._repr_html_() and "mathjax_ignore" in result._repr_html_()


STUDY = """function = "bowl:f"
method = "bamlm"
budget = 40
seed = 0
[variables]
gap = { bounds = [0, 10], unit = "mm" }
[tolerances]
"""


def test_a_study_files_tolerances_are_checked_first_and_reach_its_pages(
    here, tmp_path, monkeypatch
):
    watched = []
    monkeypatch.setattr(
        running, "keep_fresh", lambda *job, physical: nullcontext(watched.append(job))
    )
    (tmp_path / "bowl.py").write_text("def f(gap):\n    return (gap - 3) ** 2")
    (tmp_path / "study.toml").write_text(STUDY + "gpa = 0.5")
    with pytest.raises(ValueError, match="Did you mean 'gap'"):
        here("run")
    assert not (tmp_path / "study.jsonl").exists()
    (tmp_path / "study.toml").write_text(STUDY + "gap = 0.5")
    here("run")
    page = tmp_path / "study.html"
    assert watched == [(tmp_path / "study.jsonl", page, {"gap": 0.5})]
    assert "worse by up to about 0.23." in page.read_text()  # (95% of 0.5) squared
    here("report", "--tolerance", "gap=10%")
    assert "worse by up to about 0.081." in page.read_text()
    with pytest.raises(ValueError, match="name=amount"):
        here("report", "--tolerance", "0.1")
    here("check", "--count", "3", "--physical", "gap")
    assert "take in 3 real builds" in page.read_text() and "within its bounds" in page.read_text()
    with pytest.raises(ValueError, match="no evaluation 99"):
        here("check", "--evaluation", "99")


def test_the_page_is_kept_fresh_while_a_run_goes_on(tmp_path):
    journal, path = tmp_path / "run.jsonl", tmp_path / "run.html"
    with Study([(0, 1)], budget=9, method="random", journal=journal) as study:
        for trial in study.ask(4):
            study.tell(trial, np.sin(trial.x[0]))
        with keep_fresh(journal, path, every=0.05):
            deadline = time.monotonic() + 200
            while not path.exists() and time.monotonic() < deadline:
                time.sleep(0.1)
    assert "It had spent 4 of 9 evaluations" in path.read_text()
    assert not list(tmp_path.glob(".run.html*"))
