"""`find_fits` and the statistics of a fit, against SciPy's."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from surrogate_multimodal import Variable, find_fits, load

T = np.linspace(0, 5, 20)
NOISE = np.random.default_rng(1).standard_normal(len(T))
BOX = [(0.5, 4), (0.1, 3)]
ERRORS = np.linspace(0.02, 0.06, len(T))
CORRELATED = 0.03**2 * 0.5 ** np.abs(np.subtract.outer(range(len(T)), range(len(T))))


def decay(t, size, rate):
    return size * np.exp(-rate * t)


def decay_slopes(t, size, rate):
    return np.column_stack([decay(t, 1, rate), -t * decay(t, size, rate)])


Y = decay(T, 2, 0.8) + 0.03 * NOISE
OUTLIERS = Y + 0.8 * np.isin(np.arange(len(T)), [3, 11])


def fitted(model=decay, y=Y, bounds=BOX, t=T, budget=36, seed=0, **options):
    return find_fits(model, t, y, bounds, budget=budget, seed=seed, max_optima=1, **options)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {}),
        (Y, {"sigma": ERRORS}),
        (Y, {"sigma": ERRORS, "absolute_sigma": True}),
        (Y, {"sigma": CORRELATED, "absolute_sigma": True}),
        (Y, {"sigma": ERRORS, "jac": decay_slopes}),
        *[(OUTLIERS, {"loss": loss, "f_scale": 0.1}) for loss in ("soft_l1", "huber", "cauchy")],
    ],
)
def test_values_and_their_covariance_are_curve_fits(y, options):
    values, covariance = curve_fit(decay, T, y, [2, 0.8], method="trf", **options)
    (optimum,), errors = fitted(y=y, **options).optima, np.sqrt(covariance.diagonal())
    assert np.abs(optimum.x - values).max() < 0.1 * errors.min()
    assert optimum.fit.errors == pytest.approx(errors, rel=0.02)
    assert optimum.fit.correlations[0, 1] == pytest.approx(covariance[0, 1] / errors.prod(), 0.02)
    assert optimum.fit.dof == 18 and optimum.fit.reduced_chi2 == pytest.approx(optimum.fun / 18)


def test_errors_are_in_the_users_units_on_a_log_scale_and_beside_a_fixed_parameter(tmp_path):
    def model(t, size, level, rate):
        return decay(t, 1e-9 * size, 1e6 * rate) + level

    bounds = {"size": (5e8, 4e9), "level": (0, 0), "rate": Variable(1e-8, 1e-5, log=True)}
    result = fitted(model, bounds=bounds, journal=tmp_path / "run.jsonl")
    size, rate = np.sqrt(curve_fit(decay, T, Y)[1].diagonal())
    for shown in (result, load(tmp_path / "run.jsonl")):
        assert shown.optima[0].fit.errors == pytest.approx([1e9 * size, 0, 1e-6 * rate], rel=0.02)
        assert "±" in str(shown)


def test_another_method_takes_the_sum_and_still_gives_errors():
    (optimum,) = fitted(method="mlsl", budget=150).optima
    errors = np.sqrt(curve_fit(decay, T, Y)[1].diagonal())
    assert optimum.fit.errors == pytest.approx(errors, rel=0.05)


def test_a_parameter_on_a_bound_has_no_error_and_the_other_has_its_own():
    (optimum,) = fitted(bounds=[(0.5, 4), (1, 3)]).optima
    (size,), ((variance,),) = curve_fit(lambda t, size: decay(t, size, 1), T, Y)
    assert optimum.x == pytest.approx([size, 1], abs=2e-3)
    assert optimum.fit.errors[0] == pytest.approx((variance * 19 / 18) ** 0.5, rel=0.02)
    assert np.isnan(optimum.fit.errors[1]) and list(optimum.fit.why.values()) == [
        "it lies on a bound"
    ]


def test_a_curve_of_equal_fits_is_one_entry_that_names_the_combination():
    result = fitted(lambda t, a, b, k: decay(t, a * b, k), bounds=[BOX[0], *BOX], budget=120)
    (optimum,), (values, covariance) = result.optima, curve_fit(decay, T, Y)
    (a, b, _), (way,) = optimum.x, optimum.fit.undetermined
    assert a * b == pytest.approx(values[0], rel=1e-3)
    assert way[0] / way[1] == pytest.approx(-a / b, rel=0.02) and way[2] == 0
    assert np.isnan(optimum.fit.errors[:2]).all() and optimum.fit.dof == 18
    assert optimum.fit.errors[2] == pytest.approx(covariance[1, 1] ** 0.5, rel=0.02)
    assert "curve of equally good fits" in str(result)


def test_an_exact_fit_has_errors_only_if_they_are_absolute():
    exact = decay(T, 2, 0.8)
    fit = fitted(y=exact).optima[0].fit
    assert np.isnan(fit.errors).all() and all("exact" in why for why in fit.why.values())
    options = {"sigma": ERRORS, "absolute_sigma": True}
    errors = np.sqrt(curve_fit(decay, T, exact, **options)[1].diagonal())
    assert fitted(y=exact, **options).optima[0].fit.errors == pytest.approx(errors, rel=0.02)


def test_with_fewer_measurements_than_parameters_the_fit_is_listed_without_errors():
    runs = (fitted(t=[1.0], y=[0.9], budget=70, seed=seed) for seed in range(3))
    (optimum,) = next(result.optima for result in runs if result.optima)
    assert decay(1, *optimum.x) == pytest.approx(0.9, abs=1e-4)
    assert np.isnan(optimum.fit.errors).all() and len(optimum.fit.why) == 2
    assert optimum.fit.reduced_chi2 is None


def test_swapped_labels_are_named_and_a_poorer_fit_is_ruled_out():
    def beats(t, first, second):
        return np.sin(first * t) + np.sin(second * t)

    y = beats(T, 1.0, 2.6) + 0.03 * NOISE
    result = find_fits(beats, T, y, {"first": (0.5, 3), "second": (0.5, 3)}, budget=130, seed=0)
    best, twin, *poorer = (optimum.fit for optimum in result.optima)
    assert (best.ties, twin.ties, twin.swap_of, twin.swap) == ((1,), (0,), 0, (1, 0))
    assert poorer and all(0 not in fit.ties for fit in poorer)
    for words in ("cannot tell fits 1 and 2 apart", "swapped: first with second", "rule out"):
        assert words in str(result)


def test_a_blank_measurement_is_left_out_and_reported():
    y = np.where(np.arange(len(T)) == 4, np.nan, Y)
    result, values = fitted(y=y), curve_fit(decay, T, y, nan_policy="omit")[0]
    assert result.x == pytest.approx(values, abs=1e-3) and result.optima[0].fit.dof == 17
    assert "1 blank measurement" in str(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sigma": ERRORS * (np.arange(len(T)) != 7)}, "index 7"),
        ({"sigma": ERRORS[1:]}, "sigma has shape"),
        ({"sigma": -CORRELATED}, "positive definite"),
        ({"loss": "hubert"}, "huber"),
        ({"y": Y + 1j}, "real"),
        ({"y": Y * np.nan}, "no measured values"),
        ({"bounds": ([0, 0, 0], [1, 2, 3])}, "zip"),
        ({"model": "decay"}, "function"),
    ],
)
def test_a_mistake_is_named_before_anything_is_spent(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fitted(**{"model": pytest.fail, **options})
