"""The default tolerance of the value, and entries that later points put in doubt."""

import numpy as np
import pytest

from surrogate_multimodal.confirmation.listing import listed
from surrogate_multimodal.confirmation.regions import Regions
from surrogate_multimodal.record.evaluations import Details, Evaluations, Origin
from surrogate_multimodal.record.task import Task

CENTRE = np.array([0.45, 0.55])
ANGLES = 2 * np.pi / 7 * np.arange(7) + 0.1
RING = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def probed(fun, *radii):
    """Row 6 is the centre. A design comes before it, and a ring of probes at each radius after."""
    data = Evaluations(2)
    for x in [*np.random.default_rng(0).random((6, 2)), CENTRE]:
        data.add(x, fun(x))
    for step in np.vstack([RING * radius for radius in radii]):
        data.add(CENTRE + step, fun(CENTRE + step), details=Details("confirm", Origin(6, 0.01)))
    return Regions(Task(2, 100, 0), data)


def test_steep_walls_do_not_widen_the_tolerance_along_a_valleys_floor():
    def valley(x):
        across, along = (x - CENTRE) @ [[0.8, -0.6], [0.6, 0.8]]
        return 1 + 50 * np.log1p(1e4 * across**2) + along**2

    balance = probed(valley, 1e-4, 3e-4).alone(6).balance
    assert balance.curvatures.max() > 1e5
    assert max(balance.own_tolerance, balance.level_tolerance) < 0.005


def test_limits_that_all_but_oppose_each_other_do_not_widen_the_tolerance():
    data = Evaluations(2, n_constraints=2)
    for x in [CENTRE, *np.random.default_rng(0).random((6, 2)), *(CENTRE + 0.01 * RING)]:
        a, b = x - CENTRE
        data.add(x, 1 + a, [b - 1e-4 * a, -b - 1e-4 * a])
    assert Regions(Task(2, 100, 0, n_constraints=2), data).alone(0).tolerance < 0.003


@pytest.mark.parametrize(("change", "stands"), [(0.5, True), (-0.5, False)])
def test_an_entry_stands_until_a_point_beats_it(change, stands):
    def bowl(x):
        return (x - CENTRE) @ [[3, 1], [1, 1]] @ (x - CENTRE)

    regions = probed(bowl, 0.01, 0.003)
    assert regions.alone(6).finding.confirmed
    for x in np.random.default_rng(1).random((4, 2)):
        regions.data.add(x, bowl(x))
    regions.data.add(CENTRE + [2e-3, 0], change)
    assert not regions.alone(6).finding.confirmed
    assert [entry.row for entry in listed(regions, [6])[0] if entry.confirmed] == [6] * stands


def test_a_point_far_up_a_wall_does_not_show_that_a_bound_holds():
    def ledge(x):
        return 1 + 30 * (x[1] - 0.5) ** 2 + 2e-3 * (1 - x[0])

    data = Evaluations(2)
    along = [(1, 0.5 + step) for step in (0, 0.002, -0.002, 0.005, -0.005)]
    for x in np.array([*along, (0.98, 0.55), (0.8, 0.7), (0.75, 0.3), (0.3, 0.9), (0.2, 0.2)]):
        data.add(x, ledge(x))
    verdict = Regions(Task(2, 100, 0), data).alone(0)
    assert verdict.finding.why == "no point off one of its limits has shown a rise"
    assert verdict.moves[0].x[0] < 1 and abs(verdict.moves[0].x[1] - 0.5) < 0.005
