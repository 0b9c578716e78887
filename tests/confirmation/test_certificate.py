"""One region by itself, without a global model: it confirms the true minimum, or nothing.

No seed may give a false entry. Not every seed must give a true one, since rounding decides a path.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.problems.cases import problem_for
from surrogate_multimodal.confirmation.listing import listed
from surrogate_multimodal.confirmation.readings import Readings, penalised
from surrogate_multimodal.confirmation.regions import Regions
from surrogate_multimodal.record.evaluations import Details, Evaluations, Origin
from surrogate_multimodal.record.task import Task

CENTRE = np.array([0.45, 0.55])


def descend(fun, *starts, budget=120, seed=0, jac=None, **options):
    """The confirmed entries after a descent from each start, and the evaluations spent."""
    dim = len(starts[0])
    data, spent, ends = Evaluations(dim), 0, []
    regions = Regions(Task(dim, budget, seed, jac=bool(jac), **options), data)

    def add(x, details=None):
        return data.add(x, fun(x), details=details, gradients=jac and jac(x))

    for x in np.random.default_rng([seed, 1]).random((dim + 2, dim)):
        add(x)
    for start in np.array(starts, float):
        verdict = regions.settled(add(start))
        while spent < budget and verdict.moves and verdict.idle < 1.5:
            move = verdict.moves[0]
            add(move.x, Details(move.reason, Origin(move.row, move.radius)))
            verdict, spent = regions.settled(verdict.row), spent + 1
        ends.append(verdict.row)
    return [entry for entry in listed(regions, ends)[0] if entry.confirmed], spent


def entries_of(fun, start, seeds=3, **options):
    """The entries of several seeds together. At least one seed must give an entry."""
    lists = [descend(fun, start, seed=seed, **options)[0] for seed in range(seeds)]
    assert max(map(len, lists)) == 1
    return [entry for entries in lists for entry in entries]


def distances(entries, x):
    return np.array([np.linalg.norm(entry.x - x) for entry in entries])


def is_confirmed(fun, points, **options):
    """Whether the first of these evaluated points passes for a minimum."""
    data = Evaluations(len(points[0]))
    for x in points:
        data.add(x, fun(x))
    return Regions(Task(data.dim, 100, 0, **options), data).alone(0).finding.confirmed


def rings(*radii):
    """The centre, and seven points about it at each radius."""
    angles = 2 * np.pi / 7 * np.arange(7)
    turns = [radius * np.exp(1j * (angles + 0.4 * i + 0.1)) for i, radius in enumerate(radii)]
    return CENTRE + np.append(0, turns)[:, None].view(float)


def turned(dim, rng):
    return np.linalg.qr(rng.normal(size=(dim, dim)))[0]


def bowl(x):
    return (x - CENTRE) @ [[3, 1], [1, 1]] @ (x - CENTRE)


def about_centre(fun, angle=0.0):
    cos, sin = np.cos(angle), np.sin(angle)
    return lambda x: fun(*(x - CENTRE) @ [[cos, -sin], [sin, cos]])


def test_a_bowl_is_confirmed_by_points_on_every_side():
    assert is_confirmed(bowl, rings(0.003, 0.01))


@pytest.mark.parametrize(
    "points",
    [
        rings(0.003)[:1],
        rings(0.003)[:3],
        rings(0.3),
        CENTRE + np.outer([0, 1, -1, 2, -2, 3, -3], [np.e, 1]) / 1000,
        [x for x in rings(0.003, 0.01) if (x >= CENTRE).all()],
    ],
    ids=["alone", "few", "far", "in a line", "on one side"],
)
def test_even_a_true_minimum_is_not_confirmed_without_evidence(points):
    assert not is_confirmed(bowl, points)


@pytest.mark.parametrize(
    "shape",
    [
        lambda u, v: u**2 - 0.01 * v**2,
        lambda u, v: u**2 + v**3,
        lambda u, v: u**2 + 2e-4 * v,
        lambda u, v: 1e4 * u**2 + (v - 0.1) ** 2,
        lambda u, v: 1e3 * (u - 3 * v**2) ** 2 + 0.02 * v,
        lambda u, v: 5 * abs(u) + 0.05 * v,
    ],
    ids=["saddle", "inflection", "gentle slope", "narrow valley", "bent valley", "crease"],
)
@pytest.mark.parametrize("angle", [0.0, 0.3, 0.7, 1.1])
def test_the_lowest_point_so_far_is_not_confirmed_if_a_way_leads_down(shape, angle):
    fun = about_centre(shape, angle)
    points = [x for x in rings(0.003, 0.01) if fun(x) >= fun(CENTRE)]
    assert len(points) > 12 and not is_confirmed(fun, points)


def test_smooth_bowls_of_any_shape_and_scale_are_confirmed_in_place():
    cheap = 0
    for seed in range(15):
        rng, dim = np.random.default_rng(seed), 1 + seed % 5
        centre, turn = rng.uniform(0.2, 0.8, dim), turned(dim, rng)
        scale, bends = 10 ** rng.uniform(-9, 9), np.logspace(0, rng.uniform(0, 4), dim)

        def fun(x, centre=centre, turn=turn, scale=scale, bends=bends):
            z = (x - centre) @ turn
            return scale * (1 + (np.exp(z) - z - 1) @ bends)

        entries, spent = descend(fun, centre + rng.uniform(-0.05, 0.05, dim), seed=seed)
        for entry in entries:
            assert np.linalg.norm(entry.x - centre) < 3e-3 * dim**0.5
            assert entry.value - scale <= 3 * entry.value_error + 1e-12 * scale
        cheap += len(entries) == 1 and spent < 16 * dim + 10
    assert cheap >= 12


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 5 * abs(x[1] - x[0] - 0.1) + 0.1 * (x[0] - 0.45) ** 2,
        lambda x: 1e6 * (x[1] - x[0] - 0.1) ** 2 + (x[0] - 0.45) ** 2,
        lambda x: max((x - CENTRE) @ [[1, -1, 0.1], [0.9, -1.1, -0.05]] * [1, 1, 0.1]) + bowl(x),
    ],
    ids=["crease", "narrow valley", "worst case"],
)
def test_a_sloping_floor_is_followed_to_its_end(fun):
    entries = entries_of(fun, [0.25, 0.35])
    assert max(entry.value for entry in entries) < fun(CENTRE) + 1e-3
    assert distances(entries, CENTRE).max() < 0.014


def test_a_valley_that_falls_by_more_than_the_tolerance_has_its_optimum_at_the_wall():
    fun = about_centre(lambda u, v: u**2 + 1e-3 * v, 0.3)
    least = fun(np.array([0.45 + 0.55 * np.tan(0.3), 0.0]))
    entries = entries_of(fun, CENTRE, value_tolerance=2e-5)
    assert max(entry.value for entry in entries) < least + 2e-5


def test_a_saddle_is_left():
    entries = entries_of(lambda x: (x[0] - 0.5) ** 2 + np.cos(10 * (x[1] - 0.5)), [0.5, 0.5])
    assert [abs(entry.x[1] - 0.5) for entry in entries] == pytest.approx(
        [np.pi / 10] * len(entries), abs=0.002
    )


def test_a_valley_that_meets_a_bound_at_a_slant_has_no_optimum_there():
    def fun(x):
        a, b = 4 * x - 2
        return 100 * (b - a**2) ** 2 + (1 - a) ** 2

    assert distances(entries_of(fun, [(2 - 2**0.5) / 4 + 8e-4, 1.0]), 0.75).max() < 0.014


def test_a_crease_that_leads_out_of_a_corner_is_no_optimum_there():
    def fun(x):
        a, b = 2 * x - 1
        return 5 * abs(b - a**2) + (a - 0.6) ** 2

    lists = [descend(fun, [0.0, 1.0], budget=20, seed=seed)[0] for seed in range(10)]
    assert [entry.x for entries in lists for entry in entries if entry.x[0] < 0.7] == []


def test_a_true_corner_is_confirmed_exactly():
    entries = entries_of(lambda x: 5 * x[0] - x[1] + 0.3 * x[0] * x[1], [0.3, 0.6])
    assert distances(entries, [0, 1]).max() < 1e-9


def test_equal_minima_with_a_hill_between_are_two():
    starts, both = ([0.09, 0.07], [0.22, 0.09]), 0
    for seed in range(4):
        entries, _ = descend(lambda x: np.cos(40 * x).sum(), *starts, seed=seed)
        places = np.array([40 * entry.x / np.pi for entry in entries])
        assert np.abs(places % 2 - 1).max() < 0.02
        both += len(np.unique(places.round(), axis=0)) == len(entries) == 2
    assert both >= 2


def test_two_descents_to_one_minimum_give_one_entry():
    counts = [len(descend(bowl, [0.1, 0.2], [0.8, 0.9], seed=seed)[0]) for seed in range(4)]
    assert max(counts) == 1


@pytest.mark.parametrize(
    "fun",
    [lambda x: bowl(x) + 2e-5 * np.sin(1e7 * x[0] * x[1]), lambda x: round(bowl(x), 4)],
    ids=["jitter", "rounding"],
)
def test_coarse_values_loosen_the_place_and_the_error_says_so(fun):
    for entry in entries_of(fun, [0.3, 0.7]):
        assert (np.abs(entry.x - CENTRE) < 3 * entry.error).all() and entry.error.max() < 0.03


def test_a_narrow_pit_is_not_taken_for_jitter():
    entries = entries_of(lambda x: -1 / (1 + (x - 0.5) ** 2 @ [900, 2e3, 4e3]), [0.52, 0.47, 0.51])
    assert distances(entries, 0.5).max() < 1e-3 * 3**0.5


def descend_with_gradients(dim, weakest, seed):
    """From the ridge of the weakest direction: the entries' places in the axes, and the cost."""
    rng = np.random.default_rng(seed)
    turn, bends = turned(dim, rng), np.append(weakest, np.geomspace(1, 10, dim)[1:])

    def fun(x):
        z = (x - 0.5) @ turn
        return z**2 @ bends + 5 * sum(z**4)

    def jac(x):
        z = (x - 0.5) @ turn
        return turn @ (2 * bends * z + 20 * z**3)

    start = 0.5 + turn[:, 1:] @ rng.normal(0, 0.03, dim - 1)
    entries, spent = descend(fun, start, budget=3 * dim + 20, seed=seed, jac=jac)
    return [(entry.x - 0.5) @ turn for entry in entries], spent


@pytest.mark.parametrize("dim", [3, 8])
def test_with_gradients_a_saddle_with_one_gentle_way_down_is_no_minimum(dim):
    places = [z for seed in range(3) for z in descend_with_gradients(dim, -0.1, seed)[0]]
    assert places and max(abs(abs(z[0]) - 0.1) for z in places) < 0.005


@pytest.mark.parametrize("dim", [2, 9])
def test_with_gradients_the_cost_of_a_minimum_grows_only_as_its_inputs(dim):
    places, costs = zip(*(descend_with_gradients(dim, 1.0, seed) for seed in range(3)), strict=True)
    assert np.linalg.norm(sum(places, []), axis=1).max() < 1e-3 * dim**0.5
    assert np.median(costs) <= 2 * dim + 10


def readings_of(values):
    data = Evaluations(1)
    for x, value in zip(np.linspace(0, 1, len(values)), values, strict=True):
        data.add(np.array([x]), value)
    return Readings(data)


@given(st.integers(3, 10), st.integers(-8, 8), st.integers(0, 99))
def test_the_printed_digits_are_read_off_the_values(digits, exponent, seed):
    exact = np.random.default_rng(seed).uniform(1, 9, 30) * 10.0**exponent
    printed = np.array([float(f"{value:.{digits}g}") for value in exact])
    column = np.array([0])
    assert 0.5 < np.std(printed - exact) / readings_of(printed).errors(0, column)[0][0] < 1.3
    assert np.max(readings_of(exact).errors(0, column)) < 1e-14 * exact[0]


def test_a_penalty_is_told_from_a_steep_rise():
    assert penalised(np.array([1, 2, 3, 5, 1e10, 1e10])).tolist() == [False] * 4 + [True] * 2
    assert not penalised(np.array([1, 2, 3, 5, 1e6, 1e10])).any()


def test_a_thin_valley_whose_curvature_wavers_is_followed_to_its_end():
    turn = turned(4, np.random.default_rng(3))

    def discus(x):
        z = turn @ (x - 0.4)
        return [1e6, 1, 1, 1] @ (z * np.exp(0.05 * np.sin(8 * np.log(np.abs(z) + 1e-300)))) ** 2

    for entry in entries_of(discus, [0.8, 0.1, 0.7, 0.2], budget=200):
        assert entry.value <= 3 * entry.value_error and entry.value < 0.05


def test_a_valley_that_falls_between_the_directions_tried_is_not_taken_for_a_bowl():
    """In eight inputs, one level direction changes the rise along any other by only an eighth."""
    for seed in range(4):
        entries = descend(lambda x: np.var(x) - 1e-4 * x.sum(), np.linspace(0.3, 0.6, 8), seed=seed)
        assert all(entry.x.min() > 0.9 for entry in entries[0])
    assert entries[0]


def test_an_independent_descent_does_not_jump_to_the_better_point_of_another():
    def leads_to(reason):
        data = Evaluations(2)
        for x in 0.5 + np.vstack([[0, 0], np.random.default_rng(0).uniform(-0.5, 0.5, (9, 2))]):
            data.add(x, ((x - 0.5) ** 2).sum())
        start = data.add(np.array([0.53, 0.5]), 0.03**2, details=Details(reason))
        return Regions(Task(2, 100, 0), data).settled(start).row

    assert leads_to("explore") == 0 and leads_to("restart") == 10


def test_under_noise_a_corner_with_no_feasible_point_near_is_not_repeated():
    rng, data = np.random.default_rng(0), Evaluations(2, n_constraints=1)
    for x in np.vstack([[0, 0], rng.uniform(0, 0.3, (40, 2))]):
        data.add(x, x.sum() + rng.normal(0, 1e-3), np.array([1 + x.sum() + rng.normal(0, 1e-3)]))
    verdict = Regions(Task(2, 100, 0, n_constraints=1, noise=True), data).alone(0)
    assert not verdict.moves and not verdict.finding.confirmed


def test_the_tip_of_a_sharp_wedge_is_confirmed():
    """The two ways out of it lie two degrees apart, and every other point is far away."""
    data, tip = Evaluations(2, n_constraints=2), np.array([0.1, 0.1])
    normals = np.array([[-1, 0.965], [0.965, -1]])
    regions = Regions(Task(2, 100, 0, n_constraints=2), data)

    def add(x, details=None):
        return data.add(x, x.sum(), normals @ (x - tip), details=details)

    for x in [tip, *np.random.default_rng(0).uniform(0.3, 1, (6, 2))]:
        add(x)
    while len(data) < 15 and (verdict := regions.settled(0)).moves:
        move = verdict.moves[0]
        add(move.x, Details(move.reason, Origin(move.row, move.radius)))
    assert verdict.finding.confirmed and verdict.finding.x == pytest.approx(tip, abs=1e-3)


def test_three_near_points_do_not_show_the_curvature_of_a_thin_valley():
    """These are the points of a descent that has come to the floor, 2% above the minimum."""
    steps = [(0, 0), (54, -1), (-19, 72), (-122, -135), (237, 286), (-265, -315), (370, -366)]
    steps += [(359, 633), (638, -923), (-145, -1116), (-733, 1026), (911, 1098), (8, -1479)]
    steps += [(1705, -124), (-588, -2075)]
    problem, points = problem_for("valleys 2", 0), [0.348543, 0.56052] + 1e-4 * np.array(steps)
    assert problem(points[0]) > problem(problem.minima[2]) + 0.02
    assert not is_confirmed(problem, points)
