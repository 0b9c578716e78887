"""Named outputs, residuals and gradients: what is stored, and what a method is shown."""

import inspect
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import MISSING, fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint

from surrogate_multimodal import Choice, Integer, Study, Variable, find_optima, load
from surrogate_multimodal.record.measurements import Measurements
from surrogate_multimodal.run.options import Options
from surrogate_multimodal.run.state import Run

BOX = {"a": (0, 1), "b": (0, 1)}
CHEAP = {"method": "random", "seed": 0}


def bracket(a, b):
    return {"mass": a + b, "stress": 1 / (a + 0.1), "curve": np.arange(50) * b, "note": "ok"}


@pytest.mark.parametrize("entry", [find_optima, Study])
def test_the_signatures_have_the_declared_options_and_defaults(entry):
    given = {name: p.default for name, p in inspect.signature(entry).parameters.items()}
    declared = {
        f.name: inspect.Parameter.empty if f.default is MISSING else f.default
        for f in fields(Options)
    }
    if entry is find_optima:
        declared |= {"workers": None, "progress": None, "args": (), "executor": None}
        assert all(f"{name}:" in entry.__doc__ for name in declared.keys() - {"args", "executor"})
    assert {name: given[name] for name in given.keys() - {"fun", "bounds"}} == declared


def test_all_outputs_are_stored_and_the_limits_are_views_of_them(tmp_path):
    limits = ["stress <= 4", "curve <= 45", "0.1 <= mass * a"]
    options = {"objective": "mass", "constraints": limits, "journal": tmp_path / "j", **CHEAP}
    result = find_optima(bracket, BOX, budget=40, **options)
    for history in (result.history, load(tmp_path / "j").history):
        a, b = history.x.T
        assert np.array_equal(history.fun, a + b) and history.outputs["note"][0] == "ok"
        assert np.array_equal(history.outputs["curve"], np.outer(b, np.arange(50)))
        wanted = np.column_stack([1 / (a + 0.1) - 4, 49 * b - 45, 0.1 - (a + b) * a])
        assert history.constraints == pytest.approx(wanted)
    best = (result.optima + result.candidates)[0]
    assert best.outputs["stress"] == bracket(**best.params)["stress"] <= 4
    assert best.margins["stress <= 4"] == 4 - best.outputs["stress"]
    assert "mass" in str(result) and str(load(tmp_path / "j")) == str(result)


def test_an_output_may_bear_the_name_of_a_constant():
    options = {"objective": "f", "constraints": ["tau <= 0.5"], **CHEAP}
    history = find_optima(lambda a, b: {"f": a, "tau": b}, BOX, budget=5, **options).history
    assert history.constraints[:, 0] == pytest.approx(history.x[:, 1] - 0.5)
    with pytest.raises(ValueError, match="no output 'tau'"):
        find_optima(lambda a, b: {"f": a}, BOX, budget=5, **options)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"objective": "mas"}, "Did you mean 'mass'"),
        ({"objective": "mass", "constraints": ["stres <= 1"]}, "Did you mean 'stress'"),
        ({"objective": "curve"}, "residuals=True"),
        ({"objective": "note"}, "made of numbers"),
        ({}, "Say which"),
    ],
)
def test_a_wrong_name_stops_the_first_call_and_that_call_is_kept(options, named, tmp_path):
    calls, shared = [], {"budget": 3, "journal": tmp_path / "j", **CHEAP}

    def counted(a, b):
        calls.append(a)
        return bracket(a, b)

    with pytest.raises(ValueError, match=named):
        find_optima(counted, BOX, **options, **shared)
    assert len(calls) == 1
    result = find_optima(counted, BOX, objective="mass", **shared)
    assert len(calls) == 3 and result.history.failure == [None] * 3


def test_only_a_needed_output_can_fail_an_evaluation(tmp_path):
    returns = [{"f": 1, "g": 0}, {"f": 2, "g": 0, "z": math.inf, "s": 1 + 2j}, {"f": 3}]
    returns += [{"f": None, "g": 0}, {"f": 1, "g": math.nan}, None]
    options = {"objective": "f", "constraints": "g <= 1", "journal": tmp_path / "j", **CHEAP}
    find_optima(lambda a, b: returns.pop(0), BOX, budget=6, **options)
    history = load(tmp_path / "j").history
    assert history.feasible.tolist() == [True, True, False, False, False, False]
    assert "'g'" in history.failure[2] and history.outputs["f"][2] == 3
    assert history.outputs["z"][1] == math.inf and history.outputs["s_imag"][1] == 2


def test_residuals_give_their_sum_of_squares_and_a_changed_count_fails():
    buffer = np.zeros(3)

    def misses(a, b):
        buffer[:] = a, b, 2
        return buffer[:2] if a > 0.8 else buffer

    history = find_optima(misses, BOX, budget=20, residuals=True, method="random", seed=1).history
    short = history.x[:, 0] > 0.8
    assert short.any() and not short[0] and np.array_equal(np.isnan(history.fun), short)
    assert history.fun[~short] == pytest.approx((history.x[~short] ** 2).sum(axis=1) + 4)
    assert "2 residuals, where earlier ones gave 3" in history.failure[short.argmax()]
    assert history.outputs["residuals"][0].tolist() == [*history.x[0], 2]


def shown(fun, bounds, **options):
    """What the method is shown after one evaluation, and the space."""
    seen = []

    class Spy(type(Options(budget=1, method="random").method)):
        def start(self, task, data):
            seen.append((task, data))
            return super().start(task, data)

    with Run(bounds, Options(budget=1, method=Spy(), seed=3, **options)) as run:
        (trial,) = run.ask()
        run.tell(trial.id, fun(trial.x))
    return *seen[0], run.space


@pytest.mark.parametrize("kind", ["minimum", "maximum", "residuals", "measurements"])
def test_derivatives_reach_the_method_in_the_unit_cube(kind):
    bounds = [Variable(0.1, 50, log=True), (3, 3), (-4, 9), Integer(1, 5)]
    measured = Measurements([1, math.nan, 2], sigma=[2, 1, 3], loss="soft_l1")
    fitting = kind in ("residuals", "measurements")

    def fun(x):
        p, q, r, n = x
        values = np.array([p * q * r, np.sin(r) + n, p**2])
        slopes = np.array([[q * r, p * r, p * q, 0], [0, 0, np.cos(r), np.nan], [2 * p, 0, 0, 0]])
        return (values, slopes) if fitting else (values.sum(), slopes.sum(axis=0))

    def seen(unit):
        values = fun(space.to_user(unit))[0]
        values = measured.residuals(values) if kind == "measurements" else values
        return np.r_[values, values @ values] if fitting else values * (-1) ** (kind == "maximum")

    residuals = measured if kind == "measurements" else fitting
    task, data, space = shown(
        fun, bounds, jac=True, maximize=kind == "maximum", residuals=residuals
    )
    steps = 1e-6 * np.eye(3)
    slopes = np.array([(seen(data.x[0] + h) - seen(data.x[0] - h)) / 2e-6 for h in steps]).T
    assert task.jac and task.residuals == fitting and data.cube is space.cube
    assert data.gradients[0] == pytest.approx(slopes[-1] if fitting else slopes, rel=1e-5)
    if fitting:
        assert data.jacobians[0] == pytest.approx(slopes[:-1], rel=1e-5, abs=1e-7)
        assert [*data.residuals[0], data.y[0]] == pytest.approx(seen(data.x[0]))


@pytest.mark.parametrize(
    ("returned", "options"),
    [
        ((1.0, [2, 3]), {}),
        ((1.0, {"b": 3, "a": 2}), {}),
        (({"f": 1.0}, np.array([[2], [3]])), {"objective": "f"}),
        ({"f": 1.0, "gradient": (2, 3)}, {"objective": "f"}),
        ((1.0, [2, 3], [-1]), {"n_constraints": 1}),
    ],
)
def test_a_gradient_comes_in_several_forms(returned, options, tmp_path):
    options = {"jac": True, "journal": tmp_path / "j", **options, **CHEAP}
    find_optima(lambda a, b: returned, BOX, budget=1, **options)
    result = load(tmp_path / "j")
    assert result.fun == 1 and result.history.jac.tolist() == [[2, 3]]


@pytest.mark.parametrize(
    ("returned", "named"), [(1.0, r"\(value, gradient\)"), ((1.0, [1, 2, 3]), r"shape \(3,\)")]
)
def test_a_wrong_gradient_is_named(returned, named):
    with pytest.raises(ValueError, match=named):
        find_optima(lambda a, b: returned, BOX, budget=3, jac=True, **CHEAP)


def test_a_finite_space_is_evaluated_once_and_the_run_says_why_it_ends(tmp_path):
    calls = []
    bounds = {"ribs": Integer(2, 3, unit="pcs"), "alloy": Choice(["6061", "7075"])}
    for _ in range(2):
        result = find_optima(
            lambda **point: calls.append(tuple(point.values())) or point["ribs"],
            bounds,
            budget=30,
            journal=tmp_path / "j",
            **CHEAP,
        )
    assert sorted(calls) == [(2, "6061"), (2, "7075"), (3, "6061"), (3, "7075")]
    assert type(calls[0][0]) is int and "All 4 possible points" in result.message
    assert "ribs (pcs)" in str(result) and ("6061" in str(result) or "7075" in str(result))


@given(st.lists(st.floats(), max_size=70), st.sampled_from([(-1,), (1, -1)]))
def test_any_array_comes_back_from_the_journal_as_it_was(tmp_path_factory, numbers, shape):
    array, path = np.reshape(numbers, shape), tmp_path_factory.mktemp("arrays") / "j"
    find_optima(
        lambda a, b: {"f": 1, "v": array}, BOX, budget=1, objective="f", journal=path, **CHEAP
    )
    np.testing.assert_array_equal(load(path).history.outputs["v"][0], array, strict=True)


@pytest.mark.parametrize("factors", [(1, 1), (-1, -1), (2, 2), (0, 1)])
def test_a_gradient_that_contradicts_the_values_is_dropped_with_a_warning(factors, recwarn):
    def ripples(x):
        value = np.sin(9 * x[0]) * 3 + np.cos(7 * x[1]) + (x[1] > 0.5)
        return round(value, 5), np.multiply(factors, [27 * np.cos(9 * x[0]), -7 * np.sin(7 * x[1])])

    result = find_optima(ripples, [(0, 1)] * 2, budget=150, jac=True, **CHEAP)
    wrong = factors != (1, 1)
    assert sum("contradict" in str(warning.message) for warning in recwarn) == wrong
    assert ("contradict" in result.message) == wrong and result.nfev == 150


def first_input(x):
    return {"f": x[0], "letters": len(x[1])}


def test_what_goes_to_a_worker_needs_plain_pickling_only():
    class Pickling(ThreadPoolExecutor):
        def submit(self, *call):
            return super().submit(*pickle.loads(pickle.dumps(call)))

    constraints = [NonlinearConstraint(lambda x: x[0], 0.2, 0.9), "max(letters, 0) <= 2"]
    options = {"objective": "f", "constraints": constraints, "budget": 6, **CHEAP}
    with Pickling(1) as executor:
        result = find_optima(
            first_input, [(0, 1), Choice(["a", "bbb"])], executor=executor, **options
        )
    assert np.array_equal(result.history.outputs["letters"], 1 + 2 * result.history.x[:, 1])
