"""The search models each output, and applies the objective and the limits to those models."""

from functools import partial

import numpy as np
import pytest
from gpytorch.kernels import MaternKernel

from surrogate_multimodal import Choice, Study, find_optima
from surrogate_multimodal.methods import Atlas

SQUARE = {"u": (0, 1), "v": (0, 1)}
PITS = np.array([[0.25, 0.3], [0.75, 0.65]])
VERTEX = np.array([0.6, 0.35, 0.5, 0.42])
# Five directions in four inputs that add up to nothing.
SIMPLEX = np.linalg.svd(np.eye(5) - 0.2)[0][:, :4]


def pits(u, v):
    """Two minima, at `PITS`, both with the value 0."""
    return 30 * ((np.array([u, v]) - PITS) ** 2).sum(1).prod()


def test_each_element_of_a_vector_is_a_limit_of_its_own(listing):
    def frame(x):
        move = x - VERTEX
        return {"mass": SIMPLEX[4] @ move + move @ move, "stress": np.exp(SIMPLEX[:4] @ move)}

    options = {"objective": "mass", "constraints": ["stress <= 1"], "max_optima": 1}
    result = listing(partial(find_optima, frame, [(0, 1)] * 4, budget=45, **options), [VERTEX])
    assert result.optima[0].constraints.shape == (1,)


@pytest.mark.parametrize(
    ("objective", "maximize", "best"),
    [("min(3 - gain)", True, 2), ("2 * max(abs(gain)) + 1", False, 3)],
)
def test_a_worst_case_is_as_cheap_as_its_smooth_cases(objective, maximize, best, listing):
    def cases(x):
        return {"gain": np.exp(SIMPLEX @ (x - VERTEX))}

    options = {"objective": objective, "maximize": maximize, "max_optima": 1}
    result = listing(partial(find_optima, cases, [(0, 1)] * 4, budget=45, **options), [VERTEX])
    assert result.fun == pytest.approx(best, abs=0.005)


def test_an_objective_may_mix_outputs_and_inputs(listing):
    def wire(u, v):
        return {"loss": 0.09 / (u + 0.1), "drift": v - 0.7}

    result = listing(
        partial(find_optima, wire, SQUARE, objective="loss + u + drift**2", budget=30), [[0.2, 0.7]]
    )
    u, v = result.history.x.T
    assert result.history.fun == pytest.approx(0.09 / (u + 0.1) + u + (v - 0.7) ** 2)


def test_an_objective_that_is_no_formula_is_named_at_the_first_call():
    calls = []
    with pytest.raises(ValueError, match=r"max\(gain"):
        find_optima(
            lambda u, v: calls.append(u) or {"gain": [u, v]}, SQUARE, objective="max(gain", budget=5
        )
    assert len(calls) == 1


def test_an_infinite_output_can_meet_its_limit(listing):
    def part(u, v):
        return {"cost": pits(u, v), "life": 1 / (u - 0.5) if u > 0.5 else np.inf}

    options = {"objective": "cost", "constraints": ["life >= 2.5"]}
    listing(partial(find_optima, part, SQUARE, budget=60, **options), PITS)


def test_a_limit_leads_the_way_where_the_objective_is_missing(listing):
    def cell(u, v):
        detuning = np.hypot(u - 0.2, v - 0.75)
        return {"loss": 3 * u - 4 * v if detuning <= 0.08 else np.nan, "detuning": detuning}

    options = {"objective": "loss", "constraints": ["detuning <= 0.08"]}
    listing(partial(find_optima, cell, SQUARE, budget=80, **options), [[0.152, 0.814]], 0.01)


@pytest.mark.filterwarnings("ignore:.*blank result")
def test_rows_that_lack_the_limited_output_still_show_where_an_optimum_is():
    """The first pit lies in the half of the box where no row has the limited output."""
    suggested = 0
    for seed in range(8):
        rows = [
            {"u": u, "v": v, "cost": pits(u, v), "heat": np.nan if u < 0.5 else u + v}
            for u, v in np.random.default_rng(seed).random((36, 2))
        ]
        options = {"objective": "cost", "constraints": ["heat <= 1.8"], "data": rows}
        result = find_optima(pytest.fail, SQUARE, budget=0, seed=seed, **options)
        suggested += any(np.abs(entry.x - PITS[0]).max() < 0.05 for entry in result.candidates)
    assert suggested >= 5


@pytest.mark.parametrize(
    ("output", "limit"),
    [(lambda over: max(over, 0.0), "check <= 0"), (lambda over: bool(over <= 0), "check >= 1")],
    ids=["clipped excess", "pass or fail"],
)
def test_a_limit_that_is_level_where_it_is_met_is_learned_as_an_edge(output, limit, listing):
    def part(u, v):
        return {"cost": (u - 0.8) ** 2 + (v - 0.7) ** 2, "check": output(u + v - 1.1)}

    listing(
        partial(find_optima, part, SQUARE, objective="cost", constraints=[limit], budget=90),
        [[0.6, 0.5]],
    )


def test_each_category_may_ignore_the_inputs_of_the_other():
    def joint(kind, seam, bolt, torque):
        return (
            2 + (seam - 0.4) ** 2 if kind == "weld" else 3 + np.hypot(bolt - 0.6, torque - 0.3) ** 2
        )

    bounds = {"kind": Choice(["weld", "bolt"]), "seam": (0, 1), "bolt": (0, 1), "torque": (0, 1)}
    lists = (find_optima(joint, bounds, budget=70, seed=seed).funl for seed in range(3))
    assert next(values for values in lists if len(values) > 1) == pytest.approx([2, 3], abs=1e-3)


def test_a_few_rows_suggest_no_value_far_below_their_own():
    depths = []
    for seed in range(8):
        x = np.random.default_rng(seed).random((10, 2))
        values = np.array([pits(*point) for point in x])
        result = find_optima(pytest.fail, SQUARE, data=(x, values), budget=0, seed=seed)
        depths += [(values.min() - entry.fun) / np.ptp(values) for entry in result.candidates]
    assert max(depths) < 1


@pytest.mark.parametrize("options", [{}, {"objective": "max(both)", "constraints": ["both <= 9"]}])
def test_a_users_kernel_sees_only_the_unit_cube(options):
    seen = []

    class Watched(MaternKernel):
        def forward(self, first, second, **more):
            seen.extend(float((x.detach() - 0.5).abs().max()) for x in (first, second) if x.numel())
            return super().forward(first, second, **more)

    def fun(u, v):
        value = np.cos(7 * u) - v * u
        return {"both": [value, value - v]} if options else value

    find_optima(fun, SQUARE, budget=16, seed=0, method=Atlas(kernel=Watched()), **options)
    assert max(seen) <= 0.5 + 1e-9


def test_two_hundred_inputs_are_taken_and_more_are_refused():
    assert Study([(0, 1)] * 200, budget=500).ask()[0].x.shape == (200,)
    with pytest.raises(ValueError, match=r"limit of 200 .* 201.*'bamlm'"):
        find_optima(pytest.fail, [(0, 1)] * 201, budget=500)
