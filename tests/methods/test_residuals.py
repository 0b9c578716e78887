"""Atlas on residuals, on problems whose minima are known in closed form or from SciPy."""

import numpy as np
import pytest
from gpytorch.kernels import RQKernel
from scipy.optimize import least_squares, minimize
from scipy.spatial.distance import cdist

from surrogate_multimodal import Study, Variable, find_optima
from surrogate_multimodal.methods import Atlas

T = np.linspace(0, 5, 20)
Y = 2 * np.exp(-0.8 * T) + 0.03 * np.random.default_rng(1).standard_normal(len(T))
BOX, SQUARE = [(0.5, 4), (0.1, 3)], [(-2, 2)] * 2
ROOTS = np.array([[1, 3], [3, 1], [-1, -3], [-3, -1]]) / 10**0.5


def decay(p):
    return p[0] * np.exp(-p[1] * T) - Y


def crossings(p):
    return np.array([p @ p - 1, p[0] * p[1] - 0.3])


def jitter(p):
    return np.random.default_rng(np.array(p).view(np.uint32)).standard_normal(len(T))


def run(fun, bounds, budget=60, seed=0, **options):
    return find_optima(fun, bounds, residuals=True, budget=budget, seed=seed, **options)


def lists(result, expected, within=2e-3):
    """Whether the optima are these points, each once."""
    near = cdist(result.xl, np.atleast_2d(expected)) < within
    return len(result.xl) > 0 and (near.sum(0) == 1).all() and (near.sum(1) == 1).all()


def least_with(kind, limit):
    constraints = {"type": kind, "fun": limit}
    return minimize(lambda p: (decay(p) ** 2).sum(), [1.5, 0.9], constraints=constraints, tol=1e-12)


BEST = least_squares(decay, [1, 1]).x
LIMITED = least_with("ineq", lambda p: 2.5 - p.sum()).x


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (crossings, {}),
        (crossings, {"workers": 4}),
        (crossings, {"method": Atlas(kernel=RQKernel())}),
        (lambda p: (crossings(p), [2 * p, p[::-1]]), {"jac": True}),
        (lambda p: crossings(p) * [1e3, 1e-3], {"within": 1e-12}),
    ],
    ids=["plain", "workers", "custom kernel", "Jacobians", "unlike units"],
)
def test_within_asks_for_all_the_roots(fun, options, listing):
    box, options = [(-2, 2), (-1.8, 2.1)], {"within": 1e-6, **options}
    listing(lambda seed: run(fun, box, 80, seed, **options), ROOTS, 2e-3)


@pytest.mark.parametrize(
    ("fun", "bounds", "expected"),
    [
        (lambda p: [(p[0] - 0.3) ** 2, p[1] - p[0]], SQUARE, [0.3, 0.3]),
        (lambda p: [p[0] ** 2 + 0.1, p[1] - p[0]], SQUARE, [0, 0]),
        (lambda p: [p[0] ** 2 - 0.06**2, p[1] - p[0]], SQUARE, [[0.06, 0.06], [-0.06, -0.06]]),
        (lambda p: [p.sum() - 1, 1e-5 * (p[0] - p[1] - 0.2), 1e-3], SQUARE, [0.6, 0.4]),
        (lambda p: np.sin(p) - 0.5, [(0, 7)], np.pi / 6 * np.array([[1], [5], [13]])),
        (decay, [(0, 100), (0, 300)], BEST),
        (decay, [(0.5, 1.5), (1, 3)], [1.5, 1]),
        (lambda p: 1e12 * decay(p), BOX, BEST),
        (lambda p: 1e-12 * decay(p), BOX, BEST),
        (lambda p: decay(p) if p.sum() < 3.2 else None, BOX, BEST),
    ],
    ids=["double", "none", "close", "gentle", "1-d", "wide", "corner", "huge", "tiny", "failures"],
)
def test_the_list_is_the_true_minima(fun, bounds, expected):
    result = run(fun, bounds, 80)
    assert lists(result, expected, 5e-3)


def test_a_root_on_the_seam_of_an_angle_is_listed_once():
    angle = Variable(0, 2 * np.pi, periodic=True)
    result = run(lambda p: [np.sin(p[0]), p[1] - np.cos(p[0])], [angle, (-2, 2)], within=1e-6)
    assert sorted(result.xl[:, 1]) == pytest.approx([-1, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("fun", "options", "expected"),
    [
        (decay, {"constraints": ["x0 + x1 <= 2.5"]}, LIMITED),
        (lambda p: (decay(p), [p.sum() - 2.5]), {"n_constraints": 1}, LIMITED),
        (decay, {"constraints": ["x0 * x1 == 2"]}, least_with("eq", lambda p: p.prod() - 2).x),
    ],
    ids=["known", "expensive", "equality"],
)
def test_a_constrained_fit_is_slsqps(fun, options, expected):
    assert lists(run(fun, BOX, 50, **options), expected)


@pytest.mark.parametrize("beyond", [None, np.full(len(T), 1e10)], ids=["failure", "penalty"])
def test_a_fit_against_an_edge_is_marked_and_has_no_errors(beyond):
    result = run(lambda p: decay(p) if p.sum() < 2.5 else beyond, BOX, 120)
    assert lists(result, LIMITED, 0.03) and result.optima[0].edge
    assert np.isnan(result.optima[0].fit.errors).all()


@pytest.mark.parametrize("seed", range(2))
def test_the_floor_of_a_crease_is_no_fit(seed):
    result = run(lambda p: [1 + abs(p[0] - p[1]), 0.3 * (p.sum() - 3), 0.1], BOX, 120, seed)
    assert result.fun < 1.03 and (cdist(result.xl, [[1.5, 1.5]]) < 0.03).all()


@pytest.mark.parametrize(
    "fun", [lambda p: (decay(p) + Y).round(2) - Y, lambda p: decay(p) + 1e-3 * jitter(p)]
)
def test_rounded_and_jittering_curves_give_one_fit_with_its_errors(fun):
    result, clean = run(fun, BOX, 80), run(decay, BOX, 30).optima[0].fit
    assert lists(result, BEST, 0.02)
    assert result.optima[0].fit.errors == pytest.approx(clean.errors, rel=0.15)


@pytest.mark.parametrize(
    ("fun", "dim", "pieces", "seed"),
    [
        *[(lambda p: [p @ p - 1], 2, 1, seed) for seed in range(2)],
        (lambda p: [p.prod() - 1], 2, 2, 0),
        (lambda p: [p[1] - np.sin(3 * p[0])], 2, 1, 0),
        (lambda p: [p @ p - 1], 3, 1, 0),
    ],
    ids=["circle", "circle again", "hyperbola", "sharp turns", "sphere"],
)
def test_each_piece_of_a_level_set_is_one_entry(fun, dim, pieces, seed):
    optima = run(fun, [(-2, 2)] * dim, 60 * dim, seed).optima
    assert [len(optimum.flat_directions) for optimum in optima] == [dim - 1] * pieces
    assert max(optimum.fun for optimum in optima) < 1e-7


@pytest.mark.parametrize("seed", range(2))
def test_a_gentle_valley_under_jitter_is_listed_once_at_most_and_within_its_errors(seed):
    def smooth(p):
        return (p.sum() - 1) * T + 2e-3 * (p[0] - p[1]) + 0.01 * np.cos(4 * T)

    result = run(lambda p: smooth(p) + 1e-4 * jitter(p), [(-2, 2), (-2.1, 2.2)], 100, seed)
    truth = least_squares(smooth, [0.5, 0.5]).x
    assert len(result.optima) <= 1 and result.best.x.sum() == pytest.approx(truth.sum(), abs=1e-3)
    for optimum in result.optima:
        assert (np.abs(optimum.x - truth) <= 3 * optimum.x_error).all()


def test_level_ground_gives_no_entry():
    assert not run(lambda p: np.ones(3), BOX, 40).optima

    def peak(p):
        return np.exp(-(((T - p[0]) / p[1]) ** 2)) - np.exp(-(((T - 2) / 0.4) ** 2))

    result = run(peak, [(-4, 9), (0.3, 0.6)], 150)
    assert cdist(result.xl, [[2, 0.4]]).min() < 0.01
    for x in result.xl:
        assert -1 < x[0] < 6, "the peak lies outside the data, where nothing changes"


def test_the_swap_of_a_fit_costs_one_evaluation():
    def peaks(p):
        return sum(a * np.exp(-((T - centre) ** 2)) for a, centre in np.reshape(p, (2, 2)))

    truth, bounds = np.array([1.0, 1.2, 0.6, 3.6]), [(0.1, 2), (0.5, 4.5)] * 2
    result = run(lambda p: peaks(p) - peaks(truth), bounds, 90, within=1e-3)
    assert lists(result, [truth, np.roll(truth, 2)])
    x = result.history.x
    near = x[cdist(x, [truth, np.roll(truth, 2)]).min(axis=1) < 0.1]
    assert cdist(np.roll(near, 2, axis=1), x).min() < 1e-9


def test_five_thousand_residuals_give_the_same_fit_as_their_rotation_into_twenty():
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((5000, len(T))))[0]
    many, few = run(lambda p: rotation @ decay(p), BOX, 30), run(decay, BOX, 30)
    assert lists(many, BEST) and many.fun == pytest.approx(few.fun, rel=1e-3)


def go_on(fun, journal, budget, **options):
    return run(fun, [(-2, 2), (-1.8, 2.1)], budget, journal=journal, **options)


@pytest.mark.parametrize(
    ("fun", "count", "more"), [(crossings, 4, 1), (lambda p: [p @ p - 1], 1, 15)]
)
def test_a_resumed_run_finds_its_fits_again_in_the_journal(fun, count, more, tmp_path):
    first = go_on(fun, tmp_path / "run.jsonl", 80, within=1e-6)
    again = go_on(fun, tmp_path / "run.jsonl", 80 + more, within=2e-6)
    assert len(first.optima) == len(again.optima) == count


def test_a_run_that_is_resumed_for_every_point_confirms_its_fit(tmp_path):
    for _ in range(30):
        with Study(BOX, residuals=True, budget=30, seed=0, journal=tmp_path / "run.jsonl") as study:
            (trial,) = study.ask()
            study.tell(trial, decay(trial.x))
            result = study.result() if study.done else None
    assert lists(result, BEST)


def test_looking_at_the_result_changes_no_later_point():
    study = Study(SQUARE, residuals=True, budget=40, seed=0)
    while not study.done:
        (trial,) = study.ask()
        study.tell(trial, crossings(trial.x))
        result = study.result()
    assert np.array_equal(result.history.x, run(crossings, SQUARE, 40).history.x)


def test_a_narrow_curved_valley_takes_fewer_calls_than_scipys_one_descent():
    def valley(p):
        return np.append(10 * (p[1:] - p[:-1] ** 2), 1 - p[:-1])

    calls = []
    least_squares(lambda p: valley(calls.append(p) or p), [-0.5, -1, -1, -1], xtol=1e-4)
    x = run(valley, [(-2, 2.2), (-2.1, 2), (-2, 2.3), (-1.9, 2)], 60, within=1e-3).history.x
    reached = [np.flatnonzero(cdist(own, [[1] * 4]) < 8e-3)[0] for own in (x, calls)]
    assert reached[0] < reached[1]
