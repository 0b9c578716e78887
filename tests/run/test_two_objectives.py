"""Whole runs with two objectives, against a front that is known in closed form."""

import numpy as np
import pytest

from surrogate_multimodal import find_optima

SQUARE = {"u": (0, 1), "v": (0, 1)}


def bracket(u, v):
    """The front is concave: sag = 1 - mass**2, where v = 0.3 + 0.4 u."""
    waste = 2 * (v - 0.3 - 0.4 * u) ** 2
    return {"mass": u + waste, "sag": 1 - u**2 + waste, "stiffness": u**2 - waste}


def first_whole_curve(most, **options):
    """The first run of three seeds that has one curve, with no wide gap from 0 to this mass."""
    for seed in range(3):
        result = find_optima(bracket, SQUARE, budget=45, seed=seed, **options)
        masses = [front.fun[:, 0] for front in result.fronts]
        if len(masses) == 1 and np.diff([0, *masses[0], most]).max() < 0.2:
            return result
    pytest.fail(f"No run gave the whole curve. The masses of the last: {masses}")


def test_a_concave_front_is_one_curve_from_end_to_end():
    (front,) = first_whole_curve(1.0, objective=["mass", "sag"]).fronts
    mass, sag = front.fun.T
    assert sag == pytest.approx(1 - mass**2, abs=0.03)
    assert front.at(mass=0.5).x == pytest.approx([0.5, 0.5], abs=0.05)


def test_one_objective_may_be_maximised_and_a_limit_ends_the_curve():
    options = {"objective": ["mass", "stiffness"], "maximize": [False, True]}
    result = first_whole_curve(0.8, constraints=["sag >= 0.36"], **options)
    assert min(design.outputs["sag"] for design in result.pareto) >= 0.36
    mass, stiffness = result.fronts[0].fun.T
    assert stiffness == pytest.approx(mass**2, abs=0.03)


def test_going_from_one_objective_to_two_and_back_loses_nothing(tmp_path):
    def run(fun, objective, budget):
        options = {"budget": budget, "seed": 0, "journal": tmp_path / "j"}
        return find_optima(fun, SQUARE, objective=objective, **options)

    first = run(bracket, "mass", 25)
    both = run(bracket, ["mass", "sag"], 45)
    back = run(pytest.fail, "mass", 45)
    assert np.array_equal(both.history.x[:25], first.history.x)
    assert np.array_equal(back.history.x, both.history.x) and len(back.history.x) == 45
    assert both.fronts and not back.fronts
    for result in (first, both, back):
        assert result.xl == pytest.approx(np.array([[0, 0.3]]), abs=0.01)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"objective": ["mass", "sag", "stiffness"]}, "a limit"),
        ({"objective": ["mass", "sag"], "method": "mlsl"}, "atlas"),
        ({"objective": "mass", "maximize": [False, True]}, "maximize"),
    ],
)
def test_what_cannot_be_traded_off_is_refused_before_any_call(options, named):
    with pytest.raises(ValueError, match=named):
        find_optima(pytest.fail, SQUARE, budget=9, **options)
