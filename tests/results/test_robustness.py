"""The estimates against the true function: by sampling it, by SLSQP, and in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.problems.made_up import made_up
from benchmarks.runs.robustness import CASES, checked, sliced, true_gain
from surrogate_multimodal import Integer, Variable, check_robustness, load
from surrogate_multimodal.results.tolerances import check_tolerances, displaced, tolerance_box
from surrogate_multimodal.space.variables import Space

OPTIMA = {
    "camel": [(0.08984, -0.71266), (1.70361, -0.79608)],
    "constrained-branin": [(3.21428, 0.96332)],
    "beam": [(0.02, 0.03273)],
    "rotor": [(357.3, 1.4175, 4, 0)],
    "blend": [(0.66292, 0.062921, 0.274159)],
    "gradients": [(-2.90353, 2.7468, -2.90353)],
    "residuals": [(0.2, 2.5, 4.0)],
    "stepped": [(1, 1, 1, 3.3117, 2.5762, 1.7321)],
    "panel": [(1, 1, 1.6925, 11.99998)],
}


@pytest.mark.parametrize("name", OPTIMA)
def test_the_estimates_match_sampling_the_true_function(name):
    case = CASES[name]
    result = made_up(case.fun, case.bounds, OPTIMA[name], 60, **case.options)
    rows = checked(case, result, 0.01)
    assert len(rows) == len(OPTIMA[name])
    for row in rows:
        assert not row["rough"] and row["chance"][0] == pytest.approx(row["chance"][1], abs=0.02)
        for estimate, true in [row["loss"], *row["margin"]]:
            assert estimate == pytest.approx(true, rel=0.12)
    for rank, found in enumerate(result.robustness()):
        for hold in found.holds:
            step = hold.step / 10  # so small that the gain is in proportion
            true = true_gain(case, result, rank, hold.title, step)
            assert hold.rate * step == pytest.approx(true, rel=0.06)


def test_a_bowl_loses_what_its_formula_says():
    bounds = {"a": (-1, 1), "b": Variable(1, 100, log=True)}
    result = made_up(lambda a, b: 3 * a**2 + (b - 10) ** 2, bounds, [(0, 10)], 40)
    (found,) = result.robustness({"a": 0.1, "b": 0})
    assert found.loss == pytest.approx(3 * (0.95 * 0.1) ** 2, rel=0.02)
    assert found.chance == 1 and not found.holds
    alone = result.robustness({"b": "5%"})[0].alone
    assert alone == pytest.approx({"a": 3 * 0.02**2, "b": 0.25}, rel=0.05)


def test_relaxing_one_of_two_limits_that_coincide_buys_nothing():
    def rates(*constraints):
        result = made_up(
            lambda x: {"f": -3 * x[0] + (x[1] - 0.5) ** 2, "g": 2 * x[0]},
            [(0, 1)] * 2,
            [(0.5, 0.5)],
            30,
            objective="f",
            constraints=constraints,
        )
        return [hold.rate for hold in result.robustness()[0].holds]

    assert rates("g <= 1") == pytest.approx([1.5], rel=0.01)
    assert rates("g <= 1", "x0 <= 0.5") == pytest.approx([0, 0], abs=0.01)


def test_too_few_evaluations_give_a_rough_estimate_or_none():
    def estimate(budget, **options):
        case = CASES["hartmann3"]
        optimum = case.fun.minima[0]
        return made_up(case.fun, case.bounds, [optimum], budget, **options).robustness()[0]

    assert estimate(3) is None and estimate(8).rough and not estimate(70).rough
    assert estimate(70, edge="step") is None


@pytest.mark.parametrize(
    ("tolerances", "complaint"),
    [
        ({"widht": 1}, "width"),
        ({"ribs": 1}, "discrete"),
        ({"width": -1}, "from 0 up"),
        ({"width": "2 mm"}, "its own unit"),
        ({"width": float("nan")}, "from 0 up"),
        (0.01, "a dict"),
    ],
)
def test_a_bad_tolerance_is_refused(tolerances, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        check_tolerances(Space({"width": (0, 1), "ribs": Integer(1, 3)}), tolerances)


@given(st.floats(1, 100), st.floats(0, 200), st.booleans(), st.booleans())
def test_a_tolerance_is_in_the_users_units_and_stops_at_physical_bounds(x, amount, log, physical):
    space, design = Space([Variable(1, 100, log)]), np.array([x])
    box = tolerance_box(space, check_tolerances(space, {"x0": amount}, ["x0"] * physical), design)
    ends = np.array([max(x - amount, 0.01 * x) if log else x - amount, x + amount])
    built = displaced(space, design, box)[:, 0]
    assert built == pytest.approx(ends.clip(1, 100) if physical else ends, abs=1e-9)
    assert not physical or 1 <= built[0] <= built[1] <= 100


def test_builds_fall_on_both_sides_of_a_bound_unless_it_is_physical():
    case, tolerances = CASES["sheet"], {"thickness": 0.05, "height": 0}
    result = made_up(case.fun, case.bounds, [(1, 2)], 30, **case.options)
    (both,), (one,) = result.robustness(tolerances), result.robustness(tolerances, ["thickness"])
    assert both.chance == pytest.approx(0.5, abs=0.02) and both.extrapolated == ["thickness"]
    assert both.builds[:, 0].min() < 0.951 and both.points[:, 0].min() == 1
    assert one.chance > 0.99 and not one.extrapolated and (one.builds == one.points).all()
    with pytest.raises(ValueError, match="Did you mean 'thickness'"):
        result.robustness(physical=["thicknes"])


def test_a_limit_on_a_vector_keeps_the_corner_where_two_elements_meet():
    def fun(x):
        return {"cost": -x[1], "loads": x[1] + np.sin([x[0] - 0.5, 0.5 - x[0]])}

    result = made_up(
        fun, [(0, 1)] * 2, [(0.5, 0.5)], 14, objective="cost", constraints=["loads <= 0.5"]
    )
    (found,) = result.robustness()
    true = [0.5 - fun(x)["loads"].max() for x in found.builds]
    assert found.margins["loads <= 0.5"] == pytest.approx(true, abs=1e-4)
    assert found.chance == pytest.approx(0.25, abs=0.01)


def test_a_vector_whose_length_changes_is_modelled_by_its_worst_element():
    def fun(x):
        return {"cost": -x[0], "loads": x[0] * np.linspace(0, 1, 2 + int(90 * x[1]))}

    result = made_up(
        fun, [(0, 1)] * 2, [(0.5, 0.5)], 20, objective="cost", constraints=["loads <= 0.5"]
    )
    assert result.robustness()[0].chance == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(("place", "chance"), [(0.3, 1), (0.5, 0.5)])
def test_a_limit_that_says_yes_or_no_is_sure_inside_and_marked_on_its_edge(place, chance):
    def fun(x):
        return {"cost": np.sum((x - place) ** 2), "fits": bool(x.sum() <= 1)}

    options = {"objective": "cost", "constraints": ["fits >= 1"]}
    (found,) = made_up(fun, [(0, 1)] * 2, [(place, place)], 24, **options).robustness()
    assert abs(found.chance - chance) <= found.chance_error + 0.1 * found.rough
    assert found.rough == (chance < 1)


@pytest.mark.parametrize("name", ["constrained-branin", "beam", "stepped", "panel"])
def test_the_slices_are_right_where_they_are_sure(name):
    case = CASES[name]
    result = made_up(case.fun, case.bounds, OPTIMA[name], 40, **case.options)
    drawn, within, _, sure, right = sliced(case, result)
    assert drawn > 100 and within > 0.8 * drawn and sure > 0.6 * drawn and right > 0.98 * sure


@pytest.mark.parametrize("kept", [False, True])
def test_checks_find_what_lies_beyond_a_bound_and_are_paid_for_once(kept, tmp_path):
    def buckling(thickness, height):
        calls.append(thickness)
        stress = 4 + 0.1 * height + 2_000 * max(1 - thickness, 0) ** 2
        return {"mass": thickness + (height - 2) ** 2, "stress": stress}

    calls, tolerances, case = [], {"thickness": 0.05}, CASES["sheet"]
    journal = tmp_path / "run.jsonl" if kept else None
    result = made_up(buckling, case.bounds, [(1, 2)], 30, journal=journal, **case.options)
    (before,) = result.robustness(tolerances)
    assert before.chance == 1 and before.extrapolated == ["thickness"] and min(calls) == 1
    check_robustness(buckling, result, tolerances, count=4)
    after = check_robustness(buckling, result, tolerances)
    assert after.chance == pytest.approx(0.7, abs=0.06)  # it holds down to 0.98
    assert after.checks == 10 and not after.extrapolated
    result = load(journal) if kept else result
    assert check_robustness(buckling, result, tolerances).chance == after.chance
    assert len(calls) == 40 and len(result.history) == result.nfev == 30
    if kept:
        journal.unlink()
        other = made_up(case.fun, case.bounds, [(1, 2)], 30, journal=journal, **case.options)
        assert other.robustness(tolerances)[0].checks == 0
