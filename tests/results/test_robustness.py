"""The estimates against the true function: by sampling it, by SLSQP, and in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.made_up import made_up
from benchmarks.robustness import CASES, checked, true_gain
from surrogate_multimodal import Integer, Variable
from surrogate_multimodal.results.tolerances import check_tolerances, tolerance_box
from surrogate_multimodal.space.variables import Space

OPTIMA = {
    "camel": [(0.08984, -0.71266), (1.70361, -0.79608)],
    "constrained-branin": [(3.21428, 0.96332)],
    "beam": [(0.02, 0.03273)],
    "rotor": [(357.3, 1.4175, 4, 0)],
    "blend": [(0.66292, 0.062921, 0.274159)],
    "gradients": [(-2.90353, 2.7468, -2.90353)],
    "residuals": [(0.2, 2.5, 4.0)],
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
            assert hold.rate * step == pytest.approx(true, rel=0.04)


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


@given(st.floats(1, 100), st.floats(0, 200), st.booleans())
def test_a_tolerance_is_in_the_users_units_and_stops_at_the_bounds(x, amount, log):
    space = Space([Variable(1, 100, log)])
    box = tolerance_box(space, check_tolerances(space, {"x0": amount}), np.array([x]))
    ends = space.to_user(space.to_unit([x]) + box)[:, 0]
    assert ends == pytest.approx([max(x - amount, 1), min(x + amount, 100)])
