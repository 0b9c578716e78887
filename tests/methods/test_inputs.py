"""Angles, known constraints and gradients, and what each method takes or refuses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

from surrogate_multimodal import Choice, Integer, Study, Variable, find_optima
from surrogate_multimodal.methods.registry import NAMES

ANGLE = Variable(-180, 180, periodic=True)


def run(fun, bounds, budget, **options):
    return find_optima(fun, bounds, **{"budget": budget, "seed": 0, "progress": False} | options)


def in_order(points):
    return np.array(sorted(np.asarray(points).tolist(), key=lambda x: np.round(x, 1).tolist()))


KINDS = st.sampled_from(
    [
        Variable(-2, 3),
        Variable(0.01, 10, log=True),
        Variable(0, 6, periodic=True),
        Variable(1.5, 1.5),
        Integer(-1, 2),
        Integer(0, 40),
        Choice([1, 2.2, 4.7]),
        Choice(["p", None, True]),
    ]
)


@st.composite
def problems(draw):
    """Variables, and constraints that hold at some point: (text, the excess by name, equal)."""
    bounds = {f"v{i}": kind for i, kind in enumerate(draw(st.lists(KINDS, max_size=3)))}
    bounds["w"] = draw(st.sampled_from([Variable(0, 2), Integer(0, 3)]))
    rng, inside = np.random.default_rng(draw(st.integers(0, 999))), {}
    for name, kind in bounds.items():
        if not isinstance(kind, Choice):
            value = rng.uniform(kind.low, kind.high)
            inside[name] = round(value) if isinstance(kind, Integer) else value
        elif kind.ordered:
            inside[name] = rng.choice(kind.values)
    constraints = []
    for sign in draw(st.sampled_from([[], ["<="], ["<=", "<="], ["=="], ["==", "<="]])):
        power, weights = draw(st.integers(1, 2)), rng.choice([-2, -1, 1, 3], len(inside))
        terms = " + ".join(f"{w} * {n}**{power}" for w, n in zip(weights, inside, strict=True))
        terms = terms.replace("**1", "")
        constraints.append((terms, sign, float(eval(terms, {}, inside)) + 0.3 * (sign == "<=")))
    return bounds, constraints


WAYS = st.fixed_dictionaries(
    {"seed": st.integers(0, 99), "jac": st.booleans(), "batch": st.sampled_from([1, 3])}
)


@pytest.mark.parametrize(("method", "examples"), [("atlas", 8), ("ego", 3), ("random", 25)])
def test_fun_gets_only_new_feasible_points_of_the_right_types(method, examples):
    @settings(max_examples=examples)
    @given(problems(), WAYS)
    def check(problem, ways):
        check_points(*problem, method, 22, **ways)

    check()


def check_points(bounds, constraints, method, budget, seed, jac, batch):
    def fun(**params):
        numbers = np.array([v if type(v) in (int, float) else 0.0 for v in params.values()])
        numbers *= [np.pi / 6 if getattr(v, "periodic", False) else 1 for v in bounds.values()]
        slopes = [np.pi / 3 if getattr(v, "periodic", False) else 2 for v in bounds.values()]
        value = np.sin(2 * numbers + 1).sum()
        return (value, slopes * np.cos(2 * numbers + 1)) if jac else value

    texts, seen = [f"{terms} {sign} {limit!r}" for terms, sign, limit in constraints], []
    study = Study(bounds, budget=budget, constraints=texts, method=method, seed=seed, jac=jac)
    while not study.done:
        for trial in reversed(study.ask(batch)):
            seen.append(trial.params)
            study.tell(trial, fun(**trial.params))
    result = study.result()
    assert len({repr(params) for params in seen}) == len(seen) == result.nfev
    for params in seen:
        for name, kind in bounds.items():
            if isinstance(kind, Choice):
                assert any(params[name] is value for value in kind.values)
            else:
                assert type(params[name]) is (int if isinstance(kind, Integer) else float)
                assert kind.low <= params[name] <= kind.high
        for terms, sign, limit in constraints:
            excess = eval(terms, {}, params) - limit
            assert abs(excess) < 1e-9 * (1 + abs(limit)) if sign == "==" else excess <= 0
    return result


TAKEN_BY = {"atlas", "ego", "random", "single", "mppi"}


@pytest.mark.parametrize("method", sorted(set(NAMES) - TAKEN_BY))
@pytest.mark.parametrize(
    ("bounds", "options"),
    [
        ([ANGLE], {}),
        ([Integer(0, 3)], {}),
        ([(0, 1)], {"constraints": ["x0 <= 0.5"]}),
        ([(0, 1)], {"jac": True}),
    ],
)
def test_what_a_method_cannot_honour_is_refused_before_any_call(method, bounds, options):
    if options.get("jac") and method in ("mlsl", "tgo", "lattice"):
        return
    with pytest.raises(ValueError, match="does not handle .* Use 'atlas'"):
        run(pytest.fail, bounds, 20, method=method, **options)


def test_bfgs_takes_the_gradient_in_place_of_differences():
    scales = np.arange(1.0, 7.0)

    def fun(x):
        return np.cosh(x - 0.3) @ scales, np.sinh(x - 0.3) * scales

    costs = []
    for jac in (False, True):
        result = run(fun if jac else lambda x: fun(x)[0], [(-1, 1)] * 6, 400, method="tgo", jac=jac)
        costs.append((np.abs(result.history.x - 0.3).max(axis=1) < 0.005).argmax())
        np.testing.assert_allclose(result.xl, [[0.3] * 6], atol=0.005)
    assert costs[1] < costs[0] - 20


@pytest.mark.parametrize("jac", [False, True])
def test_an_optimum_on_the_seam_is_listed_once_and_the_seam_is_no_face(jac):
    def fun(x):
        a, b = np.radians(x)
        slopes = [2 * np.sin(2 * a) - 0.5 * np.sin(a), -np.sin(b)]
        value = -np.cos(2 * a) + 0.5 * np.cos(a) + np.cos(b)
        return (value, np.radians(slopes)) if jac else value

    result = run(fun, [ANGLE, ANGLE], 28 if jac else 55, jac=jac)
    np.testing.assert_allclose(np.abs(result.xl), [[180, 180], [0, 180]], atol=0.5)
    assert not any(optimum.on_boundary for optimum in result.optima)


SHARES = [(0, 1)] * 3
KNOWN = {
    "the corners of a simplex": (
        lambda x: -((x - [0.3, 0.33, 0.37]) ** 2).sum(), SHARES, ["sum(x) == 1"], np.eye(3)),
    "the edge of a simplex": (
        lambda x: np.cosh(x - [0.7, 0.5, -0.4]).sum(), SHARES, LinearConstraint([1, 1, 1], 1, 1),
        [[0.6, 0.4, 0]]),
    "the poles of a sphere": (
        lambda x: x**2 @ [3, 2, 1], [(-1.5, 1.5)] * 3, NonlinearConstraint(lambda x: x @ x, 1, 1),
        [[0, 0, -1], [0, 0, 1]]),
    "an ordering": (
        lambda x: np.cosh(x - [0.6, 0.4, 0.9]).sum(), SHARES, ["x0 <= x1 <= x2"],
        [[0.5, 0.5, 0.9]]),
    "a clearance": (
        lambda x: x**2 @ [1, 3], [(-2, 2)] * 2, ["x0**2 + x1**2 >= 1"], [[-1, 0], [1, 0]]),
    "where two constraints meet": (
        lambda x: -x[1], [(-2, 2)] * 2, ["x1 <= 1 - x0", "x1 <= exp(x0)"], [[0, 1]]),
}  # fmt: skip


@pytest.mark.parametrize("name", KNOWN)
def test_optima_on_known_constraints_are_confirmed(name):
    fun, bounds, constraints, optima = KNOWN[name]
    result = run(fun, bounds, 30 + 10 * len(optima), constraints=constraints)
    np.testing.assert_allclose(in_order(result.xl), in_order(optima), atol=6e-3)


def test_ten_shares_are_searched_inside_their_simplex():
    centre = np.linspace(0.02, 0.2, 10)

    def fun(x):
        assert x.sum() <= 1
        return ((x - centre) ** 2).sum(), 2 * (x - centre)

    result = run(fun, [(0, 1)] * 10, 65, constraints=["sum(x) <= 1"], jac=True)
    np.testing.assert_allclose(result.xl, [centre - 0.01], atol=3e-3)


@pytest.mark.parametrize(
    "spoil",
    [lambda g: g[::-1], lambda g: g + [0.3, 0.0], lambda g: 3 * g, np.radians, lambda g: 0 * g],
    ids=["order", "a term left out", "a factor of 3", "degrees", "zero"],
)
def test_a_wrong_gradient_confirms_nothing_false(spoil):
    def fun(x):
        z = (x - [0.3, 0.6]) * [2, 3]
        return np.cosh(z).sum(), spoil(np.sinh(z) * [2, 3])

    with pytest.warns(RuntimeWarning, match="contradict"):
        results = [run(fun, [(0, 1)] * 2, 32, jac=True, seed=seed) for seed in range(4)]
    # A descent may run for a while along a line on which the wrong slope is the right one.
    entries = np.vstack([result.xl for result in results])
    assert len(entries) >= 3
    np.testing.assert_allclose(entries - [0.3, 0.6], 0, atol=3e-3)


@pytest.mark.filterwarnings("ignore:The gradients contradict")
def test_a_gradient_that_is_twice_too_large_leaves_the_list_true():
    def fun(x):
        z = (x - [0.3, 0.6]) * [2, 3]
        return np.cosh(z).sum(), 2 * np.sinh(z) * [2, 3]

    (entry,) = run(fun, [(0, 1)] * 2, 32, jac=True).optima
    assert entry.fun - 2 <= entry.fun_error < 2e-3
    assert (abs(entry.x - [0.3, 0.6]) <= 2 * entry.x_error + 3e-3).all()


def test_a_right_gradient_is_kept_at_a_step():
    def fun(x):
        z = (x - [0.3, 0.6]) * [2, 3]
        return np.cosh(z).sum() + 0.5 * (x[0] < 0.4), np.sinh(z) * [2, 3]

    assert "contradict" not in run(fun, [(0, 1)] * 2, 30, jac=True).message


def test_a_deep_narrow_well_on_the_far_side_of_an_angle_is_found():
    def fun(x):
        a, b, c = np.radians(x)
        well = np.exp(3 * (np.cos(a) + np.cos(b - 1) - 2))
        return 4 * np.cos(a) + np.cos(b - 1) + np.cos(c) - 14 * well

    result = run(fun, [ANGLE] * 3, 70, max_optima=1)
    np.testing.assert_allclose(np.abs(result.xl), [[0, np.degrees(1), 180]], atol=1)


def test_a_gradient_has_the_right_sign_and_scale_for_every_kind_of_input(recwarn):
    def fun(rate, fixed, n, *, top):
        bowl = np.log(rate / n)
        return top - bowl**2 - 0.1 * (n - 2.2) ** 2, [-2 * bowl / rate, 7.0, np.nan]

    bounds = {"rate": Variable(0.01, 100, log=True), "fixed": (4, 4), "n": Integer(1, 4)}
    result = run(
        lambda x, top: fun(*x, top=top),
        list(bounds.values()),
        26,
        jac=True,
        maximize=True,
        args=(5,),
    )
    np.testing.assert_allclose(result.xl, [[2, 4, 2]], rtol=0.01)
    assert result.optima[0].hessian[0, 0] == pytest.approx(-0.5, rel=0.1) and not recwarn
