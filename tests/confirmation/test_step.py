"""The step against SciPy's SLSQP, on random convex problems whose terms are known exactly."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from surrogate_multimodal.confirmation.local_model import LocalModel
from surrogate_multimodal.confirmation.step import solve
from surrogate_multimodal.kriging.series import Expansion
from surrogate_multimodal.record.formula import Formula


@dataclass
class Quadratics:
    constants: np.ndarray
    slopes: np.ndarray
    hessians: np.ndarray

    def values(self, steps):
        bends = np.einsum("md,pde,me->mp", steps, self.hessians, steps)
        return self.constants + steps @ self.slopes.T + 0.5 * bends

    def expansion(self, step):
        slopes = self.slopes + self.hessians @ step
        return Expansion(
            self.values(step[None])[0], slopes, lambda w: np.tensordot(w, self.hessians, 1)
        )


def model_of(terms, squares=0, groups=(1,)):
    count, dim = terms.slopes.shape
    columns, none, zeros = np.arange(count), np.zeros((0, count)), np.zeros(count)
    formula, rows = Formula(squares, groups, zeros), np.zeros(0, int)
    return LocalModel(
        formula, [(columns, terms)], 0.0, columns, np.eye(dim), rows, none, none, zeros, zeros
    )


def random_problem(dim, squares, groups, limits, seed):
    """The terms and a box. Some point of the box is feasible, but the centre need not be."""
    rng, width = np.random.default_rng(seed), squares + sum(groups)
    roots = rng.normal(0, 0.7, (width + limits, dim, dim))
    roots[:squares] = 0.0
    slopes, hessians = rng.normal(size=(width + limits, dim)), roots @ roots.transpose(0, 2, 1)
    terms = Quadratics(rng.normal(0, 0.3, width + limits), slopes, hessians)
    low, high = -rng.uniform(0.1, 1, dim), rng.uniform(0.1, 1, dim)
    inside = terms.values(0.5 * rng.uniform(low, high)[None])[0]
    terms.constants[width:] -= inside[width:] + rng.uniform(0.05, 0.3, limits)
    return terms, low, high


def by_slsqp(terms, squares, groups, low, high):
    """The least value, with one more variable above the pieces of each maximum."""
    dim, width = len(low), squares + sum(groups)

    def objective(v):
        return (terms.values(v[None, :dim])[0, :squares] ** 2).sum() + v[dim:].sum()

    def room(v):
        values = terms.values(v[None, :dim])[0]
        return np.append(np.repeat(v[dim:], groups) - values[squares:width], -values[width:])

    return minimize(
        objective,
        np.append(np.zeros(dim), np.full(len(groups), 2.0)),
        method="SLSQP",
        bounds=[*zip(low, high, strict=True), *[(None, None)] * len(groups)],
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-10, "maxiter": 300},
    ).fun


@pytest.mark.parametrize(
    ("squares", "groups"),
    [(0, (1,)), (0, (5,)), (0, (2, 3, 1)), (6, ()), (3, (3,))],
    ids=["plain", "maximum", "sum of maxima", "squares", "both"],
)
@given(dim=st.integers(1, 6), limits=st.integers(0, 5), seed=st.integers(0, 9999))
def test_the_step_is_feasible_and_as_low_as_slsqps(squares, groups, dim, limits, seed):
    groups = groups or (1,) * (not limits)
    terms, low, high = random_problem(dim, squares, groups, limits, seed)
    model = model_of(terms, squares, groups)
    step = solve(model, low, high)
    there = terms.values(step.move[None])[0]
    assert step.reachable and (low <= step.move).all() and (step.move <= high).all()
    assert there[model.formula.width :].max(initial=0.0) < 1e-3
    least = by_slsqp(terms, squares, groups, low, high)
    assert model.formula.value(there) == pytest.approx(least, abs=2e-3)


@given(st.integers(1, 5), st.floats(-9, 9), st.floats(-9, 9), st.integers(0, 9999))
def test_the_units_of_the_objective_and_of_a_limit_do_not_matter(dim, first, second, seed):
    terms, low, high = random_problem(dim, 0, (1,), 2, seed)
    units = 10 ** np.array([first, second, 0.0])
    scaled = Quadratics(
        terms.constants * units,
        terms.slopes * units[:, None],
        terms.hessians * units[:, None, None],
    )
    plain, other = (solve(model_of(each), low, high).move for each in (terms, scaled))
    assert other == pytest.approx(plain, abs=0.02)


def test_a_multiplier_is_what_a_margin_costs():
    terms = Quadratics(
        np.array([0.0, -0.25]),
        np.array([[3.0, 4], [0, 0]]),
        np.array([0, 2])[:, None, None] * np.eye(2),
    )
    model, box = model_of(terms), (-np.ones(2), np.ones(2))
    step, inner = solve(model, *box), solve(model, *box, np.array([0.0, 0.09]))
    # The least of a slope of 5 on a disc of radius r is -5 r, and the limit is on r squared.
    assert step.move == pytest.approx([-0.3, -0.4], abs=1e-3)
    assert step.weights == pytest.approx([1, 5], rel=0.01)
    assert inner.move == pytest.approx([-0.24, -0.32], abs=1e-3)


def test_where_the_box_holds_no_feasible_point_the_step_heads_for_one():
    terms = Quadratics(np.array([0.0, 1]), np.array([[1.0, 1], [-1, -2]]), np.zeros((2, 2, 2)))
    step = solve(model_of(terms), np.full(2, -0.1), np.full(2, 0.1))
    assert not step.reachable and step.move == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("radius", [0.1, 0.3])
def test_equations_in_unlike_units_get_a_long_step_towards_a_root_beyond_the_box(radius):
    """The centre lies on the unit circle, along which the step has to go to reach y = 0.9."""
    slopes, bends = np.array([[2e3, 0], [0, 1e-3]]), np.array([2e3 * np.eye(2), np.zeros((2, 2))])
    model = model_of(Quadratics(np.array([0, -0.9e-3]), slopes, bends), squares=2, groups=())
    move = solve(model, np.full(2, -radius), np.full(2, radius)).move
    assert move[1] > 0.7 * radius and np.hypot(1 + move[0], move[1]) == pytest.approx(1, abs=1e-6)
