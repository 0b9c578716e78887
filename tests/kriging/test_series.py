"""The local model against finite differences, against refitting, and against known functions."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from surrogate_multimodal.kriging.series import Points, Prior
from surrogate_multimodal.kriging.series_algebra import ON_HOST
from surrogate_multimodal.kriging.series_choice import Choice, Observed, choose
from surrogate_multimodal.kriging.series_on_device import OnDevice


def observed(changes, centre=None, logs=False):
    count, width = changes.shape
    centre = np.zeros(width) if centre is None else centre
    rates = 1 / centre if logs else np.zeros(width)
    return Observed(changes, centre, np.full(count, 1 / count), np.zeros(width), rates, changes)


def fitted(points, seen, prior):
    choice = Choice(seen, points.is_value, np.ones(len(seen.centre)), False)
    choice.add([(points, prior)])
    return choice.chosen()


def differences(fun, x, length=1e-4):
    """Central differences, with the inputs on the last axis."""
    steps = length * np.eye(len(x))
    return np.stack([(fun(x + step) - fun(x - step)) / (2 * length) for step in steps], axis=-1)


@given(st.integers(1, 4), st.booleans(), st.booleans(), st.booleans(), st.integers(0, 999))
def test_slopes_and_hessians_are_those_of_the_values(dim, log_inputs, logs, separable, seed):
    rng = np.random.default_rng(seed)
    steps, frame = rng.uniform(-0.5, 0.5, (4 * dim, dim)), np.eye(dim) + rng.random((dim, dim))
    points = Points(steps, frame, rng.uniform(0.2, 1, dim) if log_inputs else None)
    changes = np.expm1(points.z @ rng.normal(size=(dim, 2)) + (points.z**2).sum(1)[:, None])
    seen = observed(changes, np.ones(2), logs)
    ((_, series),) = fitted(points, seen, Prior(2.5, separable=separable)).parts
    x, weights = rng.uniform(-0.3, 0.3, dim), rng.normal(size=2)
    here = series.expansion(x)
    slopes = differences(lambda x: series.values(x[None])[0], x)
    hessian = differences(lambda x: weights @ series.expansion(x).slopes, x)
    assert here.values == pytest.approx(series.values(x[None])[0])
    assert here.slopes == pytest.approx(slopes, rel=1e-4, abs=1e-4)
    assert series.gradients(x[None], weights[None])[0] == pytest.approx(weights @ here.slopes)
    assert here.hessian(weights) == pytest.approx(hessian, rel=1e-4, abs=1e-4)


@given(
    st.integers(1, 4),
    st.sampled_from([Prior(0.8), Prior(2.5, nugget=3e-3), Prior(2.5, rough=0.2)]),
    st.integers(0, 999),
)
def test_the_error_of_a_point_that_is_left_out_is_that_of_a_fit_without_it(dim, prior, seed):
    rng, frame = np.random.default_rng(seed), np.eye(dim)
    steps = rng.uniform(-1, 1, (3 * dim + 1, dim))
    changes = np.sin(steps @ rng.normal(size=(dim, 2)))
    errors = fitted(Points(steps, frame), observed(changes), prior).errors
    for row, kept in enumerate(~np.eye(len(steps), dtype=bool)):
        ((_, series),) = fitted(Points(steps[kept], frame), observed(changes[kept]), prior).parts
        miss = changes[row] - series.values(steps[[row]])[0]
        assert errors[row] == pytest.approx(miss, rel=1e-4, abs=1e-7)


def chosen_series(steps, changes, centre=None, logs=False, noisy=False, radius=0.1):
    maps = [Points(steps, np.eye(steps.shape[1]) / radius)]
    seen = observed(changes[:, None], centre, logs)
    ((_, series),) = choose(seen, maps, np.ones(1), radius, noisy).parts
    return series


@given(st.integers(1, 4), st.floats(-5, -1), st.floats(-9, 9), st.integers(0, 999))
def test_a_quadratic_is_recovered_at_any_scale(dim, decades, size, seed):
    rng, radius = np.random.default_rng(seed), 10**decades
    slope, root = rng.normal(size=dim), rng.normal(size=(dim, dim))
    unit = rng.uniform(-1, 1, ((dim + 1) * (dim + 2), dim))
    changes = 10**size * (unit @ slope + 0.5 * ((unit @ root) ** 2).sum(1))
    here = chosen_series(radius * unit, changes, radius=radius).expansion(np.zeros(dim))
    assert here.slopes[0] * radius / 10**size == pytest.approx(slope, abs=0.01)
    assert here.hessian(np.ones(1)) * radius**2 / 10**size == pytest.approx(root @ root.T, abs=0.05)


def test_derivatives_alone_give_the_curvature():
    rng, hessian = np.random.default_rng(0), np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 2]])
    steps = rng.uniform(-1, 1, (3, 3))
    places, inputs = np.repeat(np.vstack([np.zeros(3), steps]), 3, axis=0), np.tile(range(3), 4)
    changes = np.append(0.5 * (steps @ hessian * steps).sum(1), (places * hessian[inputs]).sum(1))
    points = Points(steps, np.eye(3), slopes=(places, inputs))
    ((_, series),) = fitted(points, observed(changes[:, None]), Prior(40.0)).parts
    assert series.expansion(np.zeros(3)).hessian(np.ones(1)) == pytest.approx(hessian, abs=0.02)


def test_an_exponential_gets_a_logarithm_and_a_parabola_none():
    steps = np.random.default_rng(0).uniform(-0.1, 0.1, (12, 2))
    line, far = steps @ [8, -5], np.array([[0.3, 0.0]])
    growing = chosen_series(steps, np.expm1(line), np.ones(1), logs=True)
    assert growing.values(far)[0, 0] == pytest.approx(np.exp(2.4), rel=1e-3)
    parabola = chosen_series(steps, line**2, np.ones(1), logs=True)
    assert parabola.values(far)[0, 0] == pytest.approx(1 + 2.4**2, rel=0.01)


def test_declared_noise_is_measured_and_averaged_away():
    levels, misses = [], []
    for rng in map(np.random.default_rng, range(9)):
        steps, noise = rng.uniform(-0.1, 0.1, (80, 2)), rng.normal(0, 0.1, 81)
        truth = 100 * (steps**2).sum(1)
        series = chosen_series(steps, truth + noise[1:] - noise[0], noise[:1], noisy=True)
        levels.append((series.amplitudes[0] * series.prior.nugget) ** 0.5)
        misses.append(np.std(series.values(steps)[:, 0] - truth))
    assert np.median(levels) == pytest.approx(0.1, rel=0.2) and np.median(misses) < 0.05


def test_the_standard_errors_are_of_the_size_of_the_true_ones():
    scores = []
    for rng in map(np.random.default_rng, range(30)):
        steps, waves = rng.uniform(-0.1, 0.1, (40, 3)), rng.normal(0, 4, (3, 4))
        truth = (np.sin(steps @ waves + 1) - np.sin(1)).sum(1)
        series, new = chosen_series(steps[:20], truth[:20]), steps[20:]
        errors = np.sqrt(series.variances(new, np.ones(1)))
        scores.extend(np.abs(series.values(new)[:, 0] - truth[20:]) / errors)
    assert 0.2 < np.median(scores) < 2


@pytest.mark.parametrize("noisy", [False, True])
def test_tensors_on_a_device_choose_the_model_that_lapack_does(noisy, device):
    rng = np.random.default_rng(0)
    steps, queries = rng.uniform(-1, 1, (25, 3)), rng.uniform(-0.5, 0.5, (5, 3))
    changes = np.expm1(steps @ rng.normal(0, 0.4, (3, 4))) + noisy * rng.normal(0, 0.01, (25, 4))
    seen = observed(changes, np.ones(4), logs=True)
    maps = [Points(steps, np.eye(3)), Points(steps, np.eye(3), np.full(3, 0.5))]

    def predictions(algebra):
        values = np.zeros((5, 4))
        for own, part in choose(seen, maps, np.full(4, 0.25), 1.0, noisy, algebra).parts:
            values[:, own] = part.values(queries)
        return values

    assert predictions(OnDevice(torch.device(device))) == pytest.approx(predictions(ON_HOST))


def test_a_repeat_of_the_centre_with_another_value_shows_the_noise():
    rng = np.random.default_rng(0)
    steps = np.vstack([[0, 0], rng.uniform(-1, 1, (40, 2))])
    changes = steps.sum(axis=1, keepdims=True) + rng.normal(0, 0.05, (41, 1))
    with np.errstate(all="ignore"):
        chosen = choose(observed(changes), [Points(steps, np.eye(2))], np.ones(1), 1.0, True)
    ((_, series),) = chosen.parts
    assert 0.025 < np.sqrt(series.prior.nugget * series.amplitudes[0]) < 0.1
