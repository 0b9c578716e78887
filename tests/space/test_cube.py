import itertools
import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from surrogate_multimodal.space.variables import Choice, Integer, Space, Variable

ANGLE = Variable(-180, 180, periodic=True)


def sample(bounds, constraints=None, count=1000):
    space = Space(bounds, constraints)
    return space.to_user(space.cube.sample(count, np.random.default_rng(0)))


def test_a_plain_box_draws_what_the_generator_does():
    drawn = Space([(0, 1)] * 3).cube.sample(4, np.random.default_rng(5))
    assert (drawn == np.random.default_rng(5).random((4, 3))).all()


@pytest.mark.parametrize(
    ("bounds", "constraint", "column", "law"),
    [
        ([(0, 1)] * 10, "sum(x) <= 1", 0, stats.beta(1, 10)),
        ([(0, 1)] * 6, LinearConstraint(np.ones(6), 1, 1), 2, stats.beta(1, 5)),
        ([(0, 1)] * 7, " <= ".join(f"x{i}" for i in range(7)), 2, stats.beta(3, 5)),
        # Archimedes: the height of a uniform point on a sphere is uniform.
        ([(-1, 1)] * 3, "norm(x) == 1", 2, stats.uniform(-1, 2)),
    ],
)
def test_a_thin_region_is_filled_evenly(bounds, constraint, column, law):
    assert stats.kstest(sample(bounds, constraint)[:, column], law.cdf).statistic < 0.07


def test_separate_parts_get_their_shares():
    x = sample([(-1, 1)] * 2, "min(hypot(x0 - 0.5, x1) / 2, hypot(x0 + 0.5, x1)) <= 0.01")
    assert (x[:, 0] > 0).mean() == pytest.approx(0.8, abs=0.07)


def test_every_level_is_as_likely_as_any_other():
    x = sample([Integer(1, 3), Choice([1, 2, 50])])
    for column in x.T:
        assert np.unique(column, return_counts=True)[1].min() > 280


def test_place_finds_the_nearest_point_as_slsqp_does():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(4, 5))
    constraints = [
        LinearConstraint(matrix, ub=matrix @ np.full(5, 0.4) + 0.1),
        LinearConstraint(np.ones(5), 2, 2),
    ]
    cube, points = Space([(0, 1)] * 5, constraints).cube, rng.random((8, 5))
    placed = cube.place(points)
    for point, end in zip(points, placed, strict=True):
        options = {"bounds": [(0, 1)] * 5, "constraints": constraints, "tol": 1e-14}
        best = minimize(lambda x, p: ((x - p) ** 2).sum(), np.full(5, 0.4), (point,), **options)
        assert end == pytest.approx(best.x, abs=1e-5)
    assert (cube.place(placed) == placed).all()


def test_a_constraint_is_never_called_outside_the_box_and_has_the_right_slope():
    def root(x):
        assert ((x >= 0) & (x <= 4)).all()
        return x[0] ** 2 + 3 * x[1]

    cube = Space([(0, 4)] * 2, NonlinearConstraint(root, -np.inf, 16)).cube
    (value,), (slope,) = cube.known(np.array([1.0, 0.0]))
    assert value == 0 and slope[0] / slope[1] == pytest.approx(8 / 3)


def test_where_a_constraint_is_undefined_it_is_broken():
    x = sample([(-1, 1)], NonlinearConstraint(lambda x: math.sqrt(x[0]), 0, 0.5), 50)
    assert 0 <= x.min() < 0.05 < 0.2 < x.max() <= 0.25


def test_possible_points_are_counted():
    sizes = [1.0, 2.2, 4.7]
    space = Space({"n": Integer(1, 6), "r": Choice(sizes), "c": Choice([*"ab"])}, "n * r <= 9.4")
    possible = [pair for pair in itertools.product(range(1, 7), sizes) if math.prod(pair) <= 9.4]
    assert space.cube.count == 2 * len(possible)
    near = space.to_user(space.cube.neighbours(space.to_unit([4, 2.2, 1])))
    assert near.tolist() == [[3, 2.2, 1], [4, 1, 1]]


def test_the_seam_is_no_wall_and_categories_are_equally_far_apart():
    space = Space([ANGLE, Choice([*"abc"])])
    a, b, c, d = space.to_unit([[179, 0], [-179, 0], [179, 1], [179, 2]])
    distances = space.cube.distances(a[None], np.array([b, c, d]))[0]
    assert distances == pytest.approx([2 / 360, 1, 1])
    images = space.cube.embed(np.array([a, b, c, d]))
    assert np.linalg.norm(images[1:] - images[0], axis=1) == pytest.approx(distances, rel=1e-3)
    assert space.to_user(np.array([1.0, 0.0])).tolist() == [-180, 0]
    assert space.tidy([190, 1]) == pytest.approx([-170, 1])


def test_a_space_comes_back_from_its_record():
    bounds = {
        "a": Variable(0, 360, periodic=True, unit="°"),
        "n": Integer(2, 9),
        "f": Choice([np.sin, None, "x"]),
        "r": Choice([47, 10, 22]),
    }
    space = Space(bounds, ["2 <= n <= r / 3", LinearConstraint([1, 1, 0, 0], ub=300)])
    record = json.loads(json.dumps(space.to_record()))
    again = Space.from_record(record)
    assert again.to_record() == record and again.complete
    points = np.array(
        [[5, 7, 0, 22], [5, 8, 0, 22], [299, 2, 0, 22], [5, 2.5, 0, 22], [5, 2, 0, 21]]
    )
    assert again.contains(points).tolist() == [True, False, False, False, False]
    assert space.params(points[0]) == {"a": 5.0, "n": 7, "f": np.sin, "r": 22}
    assert (space.from_params(again.params(points[0])) == points[0]).all()
    function = Space([(0, 1)], NonlinearConstraint(np.sin, 0, 0.5))
    assert not Space.from_record(function.to_record()).complete


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Space([(0, 1)] * 2, "x0 + x1 >= 3"), "No point"),
        (lambda: Space([Integer(0, 9)] * 2, "2 * x0 + 2 * x1 == 7"), "No point"),
        (lambda: Space({"width": (0, 1)}, "widht <= 1"), "Did you mean 'width'"),
        (lambda: Space({"a": (0, 1)}, "mass == 1", outputs=True), "inequalities only"),
        (lambda: Space({"c": Choice([*"ab"])}, "c <= 1"), "category"),
        (lambda: Space([(0, 1)], LinearConstraint([1, 1], 0, 1)), "column"),
        (lambda: Space([(0, 1)], {"type": "ineq"}), "A constraint is a string"),
        (lambda: Integer(0.5, 3), "whole numbers"),
        (lambda: Choice("abc"), "list of values"),
        (lambda: Choice([1, 1.0]), "twice"),
        (lambda: Variable(1, 2, log=True, periodic=True), "both"),
    ],
)
def test_what_cannot_be_searched_is_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
