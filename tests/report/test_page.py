"""The report in Chromium, without a network."""

import os
import shutil
from pathlib import Path
from urllib.parse import unquote, urlparse

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.problems.antenna import yagi
from benchmarks.problems.made_up import made_up, made_up_curves
from surrogate_multimodal import Choice, Variable, compare, find_fits, find_optima, load
from surrogate_multimodal.report import write_report

# Each would make an element, end a script, or be set as mathematics, if it were not kept as text.
TURN, SIZE, METAL = "</script><b>turn</b>", r"$\size$ &amp;", '"><i>metal<!--'
UNIT, POWER, STRESS, CAUSE = "<u>mm</u>", "<s>power</s>", "<q>stress", "<kbd>no mesh</kbd>"
METALS = ["<sub>tin</sub>", "{{ 1 + 1 }}"]
BOUNDS = {
    TURN: Variable(0, 360, periodic=True),
    SIZE: Variable(0.5, 2, log=True, unit=UNIT),
    METAL: Choice(METALS),
}


def rotor(**named):
    turn, size, metal = named.values()
    if 70 < turn < 110:
        raise RuntimeError(CAUSE)
    power = size * (3 + np.cos(np.radians(2 * turn)) + 0.4 * np.cos(np.radians(turn)))
    return {POWER: power, STRESS: size**2 * (1 + METALS.index(metal))}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A result with all kinds of input, a limit, failures and folders, and its page."""
    folder = tmp_path_factory.mktemp("study")
    optima = [(0, 1.4142, 0), (180, 1.4142, 0), (0, 0.9999, 1)]
    options = {"objective": POWER, "maximize": True, "constraints": [f"`{STRESS}` <= 2"]}
    journal = folder / "<em>a #1.jsonl"
    result = made_up(rotor, BOUNDS, optima, 120, [(170, 0.9, 1)], journal=journal, **options)
    for trial in range(120):
        (journal.with_suffix(".runs") / f"{trial:05d}").mkdir(parents=True)
    write_report(result, folder / "pages" / "report.html")
    return result, folder / "pages" / "report.html"


def column(page, table, index):
    return page.locator(f"{table} tbody td:nth-child({index})").all_text_contents()


def point_at(page, element):
    element.scroll_into_view_if_needed()
    page.evaluate("new Promise(requestAnimationFrame)")  # a scroll hides the tooltip
    box = element.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=2)


def test_names_stay_text_in_tables_figures_and_tooltips(study, visit):
    page = visit(study[1])
    page.click("#evaluations summary")
    text = page.inner_text("body")
    for name in (TURN, f"{SIZE} ({UNIT})", METAL, POWER, STRESS, CAUSE, *METALS, "<em>a #1"):
        assert name in text
    drawn = page.locator("figure svg text").all_text_contents()
    assert {TURN, f"{SIZE} ({UNIT})", METAL, POWER, METALS[1]} <= set(drawn)
    expect(page.locator("#slice .xtitle")).to_have_text(TURN)
    expect(page.locator("#slice .ytitle")).to_have_text(f"{SIZE} ({UNIT})")
    page.select_option("#up", "2")
    expect(page.locator("#slice .ytick text")).to_have_text(METALS)
    point_at(page, page.locator("#course svg").first.locator("[data-optimum='2'] text"))
    tip = page.inner_text("#tip")
    assert "optimum 2" in tip and f"{TURN}: 180" in tip and f"{METAL}: {METALS[0]}" in tip
    assert page.locator("b, i, u, s, q, kbd, sub, h1 em, #slice tspan[style]").count() == 0


def test_the_table_of_evaluations_sorts_filters_turns_pages_and_links(study, visit):
    (result, path), table = study, "#evaluations"
    page, values = visit(path), result.history.fun
    page.click("#evaluations summary")
    page.click("#next")
    assert column(page, table, 1) == [str(row) for row in range(25, 50)]
    page.click("#previous")
    address = page.locator("#evaluations td a").nth(7).evaluate("link => link.href")
    assert Path(unquote(urlparse(address).path)) == result.folder(7)
    for sign in (1, -1):
        page.click("#evaluations th:nth-child(2)")
        shown = [float(text) for text in column(page, table, 2)]
        assert shown == pytest.approx(sign * np.sort(sign * values)[:25], rel=1e-5)
    page.select_option("#kind", "failed")
    assert column(page, table, 3) == [f"failed: RuntimeError: {CAUSE}"] * np.isnan(values).sum()
    assert np.isnan(values).any()
    for _ in range(2):
        page.click("#gains th:first-child")
    assert column(page, "#gains", 1) == ["3", "2", "1"]


def test_a_selected_optimum_shows_in_every_figure_and_outlives_a_reload(study, visit):
    page = visit(study[1])
    page.click("#picker [data-optimum='3']")
    numbered = page.locator("figure:has([data-optimum])")
    assert numbered.count() == page.locator("figure:has(.chosen)").count() == 9
    expect(numbered.first.locator("[data-optimum='1']")).to_have_css("opacity", "0.25")
    expect(page.locator("#slice-note")).to_contain_text("as at optimum 3")
    page.select_option("#through", "1")
    page.reload()
    expect(page.locator("#picker [aria-pressed=true]")).to_have_text("2")
    page.keyboard.press("Escape")
    assert page.locator(".chosen").count() == 0
    numbered.first.locator("[data-optimum='3'] text").click()
    expect(page.locator("#optima th.chosen")).to_have_text("3")


def test_the_slice_shows_the_function_along_the_inputs_that_are_picked(study, visit):
    page = visit(study[1])
    page.select_option("#across", "1")  # which was up, so the two change places
    expect(page.locator("#slice .ytitle")).to_have_text(TURN)
    tips = """() => {
        const { x, y, z, tip } = slice.data[0];
        const at = (row, column) => tip({ x: x[column], y: y[row], pointNumber: [row, column] });
        const cells = y.flatMap((_, row) => x.map((_, column) => [row, column]));
        return cells.filter(([r, c]) => z[r][c] !== null).map(([r, c]) => [x[c], y[r], at(r, c)]);
    }"""
    drawn = page.evaluate(tips)
    assert len(drawn) > 200 and 0 < sum("infeasible" in text for *_, text in drawn) < len(drawn)
    for size, turn, text in drawn:
        if not 50 < turn < 130:
            true = rotor(turn=turn, size=size, metal=METALS[0])
            value, error = map(float, text.splitlines()[0].split(": ")[1].split(" ± "))
            assert abs(value - true[POWER]) < 2 * error + 0.03 * true[POWER]
            assert "cannot tell" in text or ("infeasible" in text) == (true[STRESS] > 2)
    point_at(page, page.locator("#slice .textpoint", has_text="3"))
    expect(page.locator("#tip")).to_contain_text(f"{SIZE} ({UNIT}): ")


def test_the_page_reads_without_scripts_on_a_phone_and_in_print(study, visit):
    page = visit(study[1], width=360, java_script_enabled=False)
    page.click("#evaluations summary")
    assert page.locator("#evaluations tbody tr:visible").count() == 120
    assert page.locator("figure svg:visible").count() == 10
    assert page.locator("select:visible, button:visible").count() == 0
    for width, media in ((360, "screen"), (700, "print")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_fit_shows_its_curves_errors_and_correlations(visit, tmp_path):
    t, bounds = np.linspace(0, 3, 12), {"size": (0.1, 5), "<b>rate": (0.1, 3)}
    measured = 2 * np.exp(-t) + 0.05 * np.sin(9 * t)
    result = find_fits(
        lambda t, **named: named["size"] * np.exp(-named["<b>rate"] * t),
        t,
        measured,
        bounds,
        budget=30,
        seed=0,
    )
    write_report(result, tmp_path / "fit.html")
    page, fit = visit(tmp_path / "fit.html"), result.optima[0].fit
    text = page.text_content("#fits")
    assert f"± {fit.errors[0]:.2g}" in text and f"{fit.correlations[0, 1]:.3f}" in text
    assert page.locator("#fits figure").count() == 3 and not page.locator("b, #robustness").count()
    point_at(page, page.locator("#fits svg").first.locator("g[clip-path] use").nth(3))
    assert f"{measured[3]:.6g}" in page.inner_text("#tip")


def test_a_run_that_found_nothing_says_why(visit, tmp_path):
    result = find_optima(
        lambda x: (x[0], 1 + x[1]), [(0, 1)] * 3, budget=8, n_constraints=1, seed=0
    )
    write_report(result, tmp_path / "none.html")
    page = visit(tmp_path / "none.html")
    assert "No evaluation met g0 <= 0" in page.inner_text("#answer")
    assert page.locator("#course figure", has_text="The margin to g0 <= 0").count() == 1
    assert "g0 <= 0 (met by 0 of 8 evaluations)" in page.inner_text("#study")
    expect(page.locator("#slice-note")).to_contain_text("the nearest design")


def test_a_comparison_has_a_table_and_three_figures(visit, tmp_path):
    methods = {"_<b>one": "bamlm", "other": "random"}
    write_report(compare("branin", methods=methods, budget=120, repeats=2), tmp_path / "c.html")
    page = visit(tmp_path / "c.html")
    assert column(page, "table", 1) == list(methods)
    assert page.locator("figure", has_text="_<b>one").count() == 3


def test_the_page_of_a_running_study_reloads_itself(visit, tmp_path):
    path, result = tmp_path / "live.html", made_up(sum, [(0, 1)], [[0]], 6)
    write_report(result, path, title="before", live=True)
    page = visit(path)
    page.clock.install()
    page.reload()
    write_report(result, path, title="after")
    page.clock.fast_forward(61_000)
    expect(page.locator("h1")).to_have_text("after")


def bracket(depth, web):
    sag = (1 + np.sin(np.pi * web) ** 2 + 0.3 * web) / depth**2
    return {POWER: 2 * depth, "sag": sag, STRESS: 90 / depth, "cost": (depth - 2) ** 2 + web}


@pytest.fixture(scope="module")
def traded(tmp_path_factory):
    """Two families of designs, and their page."""
    curves = [[(depth, web) for depth in (1, 1.25, 1.5, 2, 3)] for web in (0, 1)]
    curves.append([(0.8, 1.5)])  # which is infeasible, and so no curve
    options = {"objective": [POWER, "sag"], "constraints": [f"`{STRESS}` <= 100", "cost <= 2.5"]}
    result = made_up_curves(bracket, {"depth": (0.8, 3), "web": (0, 2)}, curves, 30, **options)
    write_report(result, path := tmp_path_factory.mktemp("traded") / "report.html")
    return result, path


def test_choosing_a_point_of_a_curve_shows_its_design_and_margins(traded, visit):
    page = visit(traded[1])
    assert "2 families of designs trade" in page.inner_text("#answer")
    assert "Curve B is beaten everywhere" in page.inner_text("#answer")
    plane = page.locator("#trade-off figure svg").first
    point_at(page, plane.locator("use[style*='stroke: #d55e00']").nth(1))
    page.mouse.down()
    page.mouse.up()
    card = " ".join(page.inner_text("#trade-off .card").split())
    assert "Evaluation 6, on curve B Inputs depth 1.25 web 1 " in card and "sag 0.832" in card
    assert f"`{STRESS}` <= 100 28 cost <= 2.5 0.938" in card
    assert page.locator("#trade-off .ring").count() == 3
    page.select_option("#trade-off select", "3")
    expect(page.locator("#trade-off .card")).to_contain_text("Evaluation 3, on curve A")
    assert page.locator("s, q").count() == 0
    page = visit(traded[1], width=360, java_script_enabled=False)
    page.click("#trade-off summary")
    assert "0.832" in page.inner_text("#trade-off") and not page.locator("select:visible").count()


def test_the_page_finds_the_unbeaten_runs_for_any_two_outputs(traded, visit):
    (result, path), dots = traded, "#any-two circle.unbeaten"
    page = visit(path, width=360)
    page.select_option("#first-output", label="cost")
    page.select_option("#second-sense", label="high")
    rows = page.locator(dots).evaluate_all("dots => dots.map((dot) => Number(dot.dataset.row))")
    assert set(rows) == {own.row for own in result.non_dominated("cost", "sag", [False, True])}
    page.locator(dots).last.click(force=True)
    expect(page.locator("#any-two .card h3")).to_contain_text(f"Evaluation {rows[-1]}")
    page.check("#with-infeasible")
    page.locator(f"{dots}.infeasible").last.click(force=True)
    expect(page.locator("#any-two .card")).to_contain_text("broken")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.skipif(not (shutil.which("nec2c") or os.environ.get("CI")), reason="needs nec2c")
def test_an_antenna_picked_from_its_curve_has_the_gain_and_margins_of_nec2c(visit, tmp_path):
    """The journal is of the two studies in examples/yagi, so no search runs here."""
    result = load(Path(__file__).parents[1] / "fixtures" / "yagi" / "run.jsonl")
    write_report(result, tmp_path / "yagi.html")
    page, curve = visit(tmp_path / "yagi.html"), result.fronts[0]
    assert "min(gain) against max(swr)" in page.inner_text("#answer")
    plane, card = page.locator("#trade-off figure svg").first, page.locator("#trade-off .card")
    for place in (1, 0):
        point_at(page, plane.locator("use[style*='stroke: #0072b2']").nth(place))
        page.mouse.down()
        page.mouse.up()
        expect(card.locator("h3")).to_have_text(f"Evaluation {curve.rows[place]}, on curve A")
        titles, cells = (card.locator(own).all_text_contents() for own in ("th[scope=row]", "td"))
        shown = dict(zip(titles, cells, strict=True))
        lengths = np.array([float(shown[f"{name} (mm)"]) for name in result.names])
        losses, excess = yagi(lengths, printed=True)
        swr = 1.5 + excess[:3].max()
        # The page rounds the lengths, which may change the last digit of a printed gain.
        assert float(shown["min(gain)"]) == pytest.approx(-losses.max(), abs=0.011)
        assert float(shown["front_to_back >= 18"]) == pytest.approx(-excess[3:].max(), abs=0.021)
        assert float(shown["max(swr)"]) == pytest.approx(swr, abs=1e-3)
        assert float(shown["swr <= 2"]) == pytest.approx(2 - swr, abs=2e-3)
