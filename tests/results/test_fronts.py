"""Trade-offs, against brute force, BoTorch's hypervolume and curves known in closed form."""

import csv
import json

import numpy as np
import pytest
import torch
from botorch.utils.multi_objective import Hypervolume, is_non_dominated
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from benchmarks.problems.made_up import made_up, made_up_curves
from benchmarks.runs.interpolation import CURVES, trials
from surrogate_multimodal import Integer, Study, Variable, compare, load
from surrogate_multimodal.cli.commands import app
from surrogate_multimodal.report.advice import advice
from surrogate_multimodal.results.pareto import hypervolume, non_dominated

BOX = {"size": Variable(1, 3, unit="mm"), "shape": (0, 3)}
OPTIONS = {"objective": ["mass", "min(gain)"], "maximize": [False, True]}
SIZES = np.linspace(1, 3, 7)


def aerial(size, shape):
    """Shapes 1 and 2 are equally good. At shape 0 the gain is less by 0.5."""
    gain = size**2 - np.sin(np.pi * shape) ** 2 - 0.5 * (shape < 0.5)
    return {"mass": 2 * size, "gain": np.array([gain, gain + 1]), "cost": (size - 2) ** 2 + shape}


def families(**options):
    curves = [np.column_stack([SIZES, 0 * SIZES]), np.column_stack([SIZES[::-1], np.ones(7)])]
    curves.append([(1, 2), (1.9, 2), (2.5, 2), (3, 2)])
    return made_up_curves(aerial, BOX, curves, 12, **OPTIONS, **options)


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=12))
def test_the_front_and_its_hypervolume_are_botorchs(pairs):
    costs, reference = np.array(pairs, float), np.array([5.5, 4.5])
    theirs = is_non_dominated(torch.tensor(-costs)).numpy()
    assert sorted(non_dominated(costs)) == np.flatnonzero(theirs).tolist()
    true = Hypervolume(torch.tensor(-reference)).compute(torch.tensor(-costs[theirs]))
    assert hypervolume(costs, reference) == pytest.approx(true)


def test_curves_are_ordered_and_equal_families_do_not_beat_each_other(tmp_path):
    result = families(journal=tmp_path / "run.jsonl")
    for own in (result, load(tmp_path / "run.jsonl")):
        assert [(f.x[0, 1], f.dominated) for f in own.fronts] == [(1, False), (2, False), (0, True)]
        assert own.fronts[0].fun == pytest.approx(np.column_stack([2 * SIZES, SIZES**2]))
        assert (own.history.x[own.fronts[0].rows] == own.fronts[0].x).all()
    values = [(2 * size, aerial(size, shape)["gain"][0]) for size, shape in result.history.x]
    beaten = [any(m <= a and g >= b and (m, g) != (a, b) for m, g in values) for a, b in values]
    assert {design.row for design in result.pareto} == set(np.flatnonzero(~np.array(beaten)))
    assert all((own.fun, own.second) == values[own.row] for own in result.pareto)
    assert "3 curves of mass against min(gain)" in str(result) and "beaten every" in str(result)


def test_at_takes_either_objective_and_refuses_what_is_off_the_curve():
    front = families().fronts[0]
    for point in (front.at(mass=3.0), front.at({"min( gain )": 2.25})):
        assert point.params == pytest.approx({"size": 1.5, "shape": 1})
        assert point.fun == pytest.approx([3, 2.25]) and (point.x_error < 0.06).all()
    assert front.at(mass=6).x.tolist() == [3, 1]
    with pytest.raises(ValueError, match="mass = 7 is not on this curve.* from 2 to 6"):
        front.at(mass=7)
    with pytest.raises(ValueError, match="Did you mean 'mass'"):
        front.at(mas=3)
    with pytest.raises(TypeError, match="one objective"):
        front.at(3.0)


@pytest.mark.parametrize("name", CURVES)
def test_at_lies_within_its_stated_error_which_is_not_much_too_large(name):
    rows = np.array([row for seed in range(2) for row in trials(name, 9, seed)])
    assert (rows[:, :2].mean(axis=0) >= 0.9).all() and np.median(rows[:, 2]) < 0.08


def test_the_error_is_larger_at_a_corner():
    curve = CURVES["two corners"]
    given = np.array(list(map(curve.design, np.linspace(0, 1, 15))))
    (front,) = made_up_curves(curve.fun, [(0, 1)] * 2, [given], 0, objective=["a", "b"]).fronts
    assert front.at(a=0.35).x_error[1] > 2 * front.at(a=0.18).x_error[1]


def test_at_goes_round_an_angle_and_puts_nothing_between_whole_numbers():
    def fun(turn, count):
        return {"a": count + (turn - 300) % 360 / 200, "b": -count - (turn - 300) % 360 / 200}

    bounds = {"turn": Variable(0, 360, periodic=True), "count": Integer(0, 3)}
    curve = [(320, 0), (350, 0), (20, 0), (320, 2)]
    (front,) = made_up_curves(fun, bounds, [curve], 0, objective=["a", "b"]).fronts
    assert front.at(a=0.35).x == pytest.approx([10, 0])
    assert front.at(a=2).x == pytest.approx([20, 0]) and front.at(b=-1).x.tolist() == [320, 2]


def test_any_two_outputs_of_a_run_with_one_objective(tmp_path, capsys):
    journal = str(tmp_path / "run.jsonl")
    result = made_up(
        aerial, BOX, [], 40, objective="mass", constraints=["mass <= 5"], journal=journal
    )
    cost, gain = result.history.outputs["cost"], result.history.outputs["gain"].max(axis=1)
    rows = np.flatnonzero(result.history.feasible)
    best = {i for i in rows if not any(cost[j] < cost[i] and gain[j] > gain[i] for j in rows)}
    assert {own.row for own in result.non_dominated("cost", "max(gain)", [False, True])} == best
    words = ["show", journal, "--minimize", "cost", "--maximize", "max(gain)"]
    app([*words, "--json"], standalone_mode=False)
    assert {own["row"] for own in json.loads(capsys.readouterr().out)["pareto"]} == best
    app(words, standalone_mode=False)
    assert capsys.readouterr().out.count("\n") == 2 + len(best) > 3
    for name, complaint in (("gain", r"max\(gain\)"), ("cots", "Did you mean 'cost'")):
        with pytest.raises(ValueError, match=complaint):
            result.non_dominated("mass", name)
    with pytest.raises(ValueError, match="two different outputs"):
        app(words[:4], standalone_mode=False)
    assert result.pareto == result.fronts == []


def test_export_writes_the_curves(tmp_path, capsys):
    result = families(journal=tmp_path / "run.jsonl")
    app(["export", str(result.journal)], standalone_mode=False)
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert "".join(row["curve"] for row in rows) == "A" * 7 + "B" * 4 + "C" * 7
    assert [float(row["min(gain)"]) for row in rows[:7]] == pytest.approx(SIZES**2)
    app(["show", str(result.journal), "--json"], standalone_mode=False)
    fronts = json.loads(capsys.readouterr().out)["fronts"]
    assert [front["dominated"] for front in fronts] == [False, False, True]


def test_ego_covers_a_concave_front_and_compare_scores_it_by_hypervolume():
    def fun(x):
        return {"a": x[0] + x[1:] @ x[1:], "b": x[0] ** 2 - x[1:] @ x[1:], "c": x[0]}

    options = {"objective": ["a", "b"], "maximize": [False, True], "constraints": ["c <= 0.8"]}
    bounds = [(0, 1), (-1, 1), (-1, 1)]
    compared = compare(fun, bounds, methods=["ego"], budget=36, repeats=1, **options)
    (result,) = compared.results["ego"]
    costs = np.array([(design.fun, -design.second) for design in result.pareto])
    exact = 0.8**3 / 3 + 0.88 * 0.064 + 0.08 * 0.64
    assert 0.8 * exact < hypervolume(costs, np.array([0.88, 0.064])) < exact
    figures = compared.summary()["methods"]["ego"]
    assert figures["hypervolume_halfway"][1] < figures["hypervolume"][1] == pytest.approx(1)
    assert "hypervolume" in str(compared)


def test_ego_gives_its_workers_different_points():
    with Study(BOX, budget=20, method="ego", seed=0, **OPTIONS) as study:
        for trial in study.ask(12):
            study.tell(trial, aerial(**trial.params))
        assert pdist([trial.x for trial in study.ask(4)]).min() > 0.02


@pytest.mark.parametrize(
    ("last", "words", "verdict"),
    [
        # Up to (1.1, 1.1) the two ends beat an area of 0.21, and the middle adds 0.25.
        ((0.5, 0.5), "still improving: the last quarter of the evaluations added 54.3%", "Spend"),
        ((1, 1), "little of late: the last quarter of the evaluations added 0.0%", "More"),
    ],
)
def test_the_message_and_the_advice_say_whether_the_trade_off_still_improves(last, words, verdict):
    result = made_up_curves(
        lambda a, b: {"mass": a, "gain": -b},
        {"a": (0, 2), "b": (0, 2)},
        [[(0, 1), (1, 0), (2, 2), last]],
        0,
        objective=["mass", "gain"],
        maximize=[False, True],
    )
    said, grounds = advice(result, live=False)
    assert said.startswith(verdict)
    for text in (result.message, grounds):
        assert words in text and "The optima are those of mass alone." in text
