import numpy as np
import pytest
import torch

from surrogate_multimodal.batched.within import Descents
from surrogate_multimodal.space.variables import Choice, Integer, Space, Variable


def ends(fun, bounds, constraints=None):
    """In the user's units. `fun` takes a point of the unit cube."""
    space = Space(bounds, constraints)
    parts = [
        torch.vmap(f) for f in (fun, torch.func.grad(fun), torch.func.jacrev(torch.func.grad(fun)))
    ]

    def outputs(points):
        return [part(points)[None] for part in parts]

    descents = Descents(space.cube, outputs, 0, torch.device("cpu"), 1e-4)
    found = descents.walk(space.cube.sample(8, np.random.default_rng(0)))
    assert space.cube.allows(found).all()
    return space.to_user(found)


def test_a_descent_crosses_the_seam_and_keeps_its_category():
    bounds = [Variable(0, 360, periodic=True), Choice([*"ab"])]
    x = ends(lambda u: u[1] - torch.cos(2 * np.pi * (u[0] - 0.01)), bounds)
    assert x[:, 0] == pytest.approx(3.6, abs=0.01) and set(x[:, 1]) == {0, 1}


@pytest.mark.parametrize("top", [10, 1000])
def test_a_slanted_valley_is_followed_along_an_integer(top):
    x = ends(lambda u: 50 * (u[0] - u[1]) ** 2 + (u[0] - 0.3) ** 2, [Integer(0, top), (0, 1)])
    assert np.abs(x - [0.3 * top, 0.3]).max() < 1e-3


@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        ("norm(x) == 1", [2 / 7, 3 / 7, 6 / 7]),
        ("norm(x) <= 0.7", [0.2, 0.3, 0.6]),
        (["sum(x) == 1", "x2 <= 2 * x1", "x0 >= 0.1"], [0.1, 0.3, 0.6]),
    ],
)
def test_a_descent_ends_on_the_known_constraints(constraints, best):
    x = ends(lambda u: -(2 * u[0] + 3 * u[1] + 6 * u[2]) + 0 * u @ u, [(0, 1)] * 3, constraints)
    assert np.abs(x - best).max() < 1e-3
