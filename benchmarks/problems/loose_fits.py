"""Fits whose data fix some parameters poorly. All data are simulated, with fixed seeds.

The first three have the models, the sampling and roughly the fitted values of published fits. The
other three were written without sight of the search; do not tune on them.
"""

from collections.abc import Callable
from functools import cache, partial
from math import exp

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import odeint

from .fit import Fit

Model = Callable[[np.ndarray], np.ndarray]


def simulated(model: Model, truth: ArrayLike, errors: ArrayLike | Model, seed: int) -> Model:
    """Residuals from one noisy measurement of `model(truth)`. `errors` may depend on that curve."""

    @cache
    def measurement() -> tuple[np.ndarray, np.ndarray]:
        curve = model(np.array(truth, float))
        sigma = errors(curve) if callable(errors) else np.asarray(errors)
        return curve + sigma * np.random.default_rng(seed).standard_normal(len(curve)), sigma

    return lambda x: (model(x) - measurement()[0]) / measurement()[1]


def battery(logs: np.ndarray) -> np.ndarray:
    """A cell's impedance: a resistor, an RC pair, and a Randles circuit with finite diffusion."""
    series, film, film_farads, transfer, diffusion, seconds, layer_farads = 10**logs
    s = 2j * np.pi * np.logspace(-2.5, 3.1, 57)
    depth = np.sqrt(s * seconds)
    faradaic = transfer + diffusion / (depth * np.tanh(depth))
    ohms = series + 1 / (1 / film + s * film_farads) + 1 / (1 / faradaic + s * layer_farads)
    return np.r_[ohms.real, ohms.imag]


def _two_percent_of_modulus(curve: np.ndarray) -> np.ndarray:
    return np.tile(0.02 * np.hypot(*curve.reshape(2, -1)), 2)


def boehm(logs: np.ndarray) -> np.ndarray:
    """Boehm and others (2014): STAT5A and STAT5B pair up, enter the nucleus, and come back."""
    decay, export_mixed, export_pure, import_mixed, import_pure, pairing = (10**logs).tolist()
    volumes, heavy = 1.4 / 0.45, 0.107  # cytoplasm over nucleus; the share of labelled peptide

    def change(minute: float, state: np.ndarray) -> list[float]:
        a, b, aa, ab, bb, inner_aa, inner_ab, inner_bb = state.tolist()
        rate = 1.25e-7 * pairing * exp(-decay * minute)
        made_aa, made_ab, made_bb = rate * a * a, rate * a * b, rate * b * b
        in_aa, in_ab, in_bb = import_pure * aa, import_mixed * ab, import_pure * bb
        out_aa, out_bb = export_pure * inner_aa, export_pure * inner_bb
        out_ab = export_mixed * inner_ab
        return [
            (2 * out_aa + out_ab) / volumes - 2 * made_aa - made_ab,
            (2 * out_bb + out_ab) / volumes - 2 * made_bb - made_ab,
            made_aa - in_aa,
            made_ab - in_ab,
            made_bb - in_bb,
            volumes * in_aa - out_aa,
            volumes * in_ab - out_ab,
            volumes * in_bb - out_bb,
        ]

    minutes = [0, 2.5, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 120, 160, 200, 240]
    first = np.r_[207.6 * 0.693, 207.6 * 0.307, np.zeros(6)]
    states = odeint(change, first, minutes, tfirst=True, rtol=1e-9, atol=1e-11, mxstep=20000)
    a, b, aa, ab, bb = states.T[:5]
    active_a, active_b = ab + 2 * heavy * aa, ab + 2 * (1 - heavy) * bb
    all_a, all_b = active_a + heavy * a, active_b + (1 - heavy) * b
    return 100 * np.r_[active_a / all_a, active_b / all_b, all_a / (all_a + all_b)]


def enso(x: np.ndarray) -> np.ndarray:
    """Fourteen years of monthly air pressure: a yearly cycle, and two that can change places."""
    periods, cosines, sines = np.r_[12, x[1:]].reshape(3, 3).T
    phases = 2 * np.pi * np.arange(1, 169)[:, None] / periods
    return x[0] + np.cos(phases) @ cosines + np.sin(phases) @ sines


def oral_dose(logs: np.ndarray) -> np.ndarray:
    """The logarithm of a drug's level in plasma, with two compartments, after 100 mg by mouth.

    The curve has three rates, and any of them may be that of absorption.
    """
    absorption, clearance, central, exchange, peripheral = 10**logs
    leaving, entering, returning = clearance / central, exchange / central, exchange / peripheral
    total = leaving + entering + returning
    fast = (total + np.sqrt(total**2 - 4 * leaving * returning)) / 2
    slow = leaving * returning / fast
    hours = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48])

    def absorbed(rate: float) -> np.ndarray:
        """Two decays convolved, in a form that holds where their rates meet."""
        gap = abs(absorption - rate) + 1e-300
        return -np.exp(-min(rate, absorption) * hours) * np.expm1(-gap * hours) / gap

    level = (fast - returning) * absorbed(fast) + (returning - slow) * absorbed(slow)
    # The assay has a background of 1 microgram a litre.
    return np.log(1e-3 + 100 * absorption / central * level / (fast - slow))


def sounding(logs: np.ndarray) -> np.ndarray:
    """Magnetotellurics over four layers: the logarithm of the impedance's modulus, and its phase.

    The parameters are four resistivities and three thicknesses. Of a thin conductor the data fix
    only the ratio of the two, and of a resistor little but the thickness.
    """
    resistivities, thicknesses = 10 ** logs[:4], 10 ** logs[4:]
    induction = 8e-7j * np.pi**2 * np.logspace(-2, 3, 21)
    impedance = np.sqrt(induction * resistivities[3])
    for resistivity, thickness in zip(resistivities[2::-1], thicknesses[::-1], strict=True):
        own = np.sqrt(induction * resistivity)
        damping = np.tanh(own / resistivity * thickness)
        impedance = own * (impedance + own * damping) / (own + impedance * damping)
    return np.r_[np.log(np.abs(impedance)), np.angle(impedance)]


def reflectivity(x: np.ndarray) -> np.ndarray:
    """The logarithm of the neutron reflectivity of two films on silicon, by Parratt's recursion.

    The parameters are each film's thickness in angstroms and scattering length density, a common
    roughness, and the logarithm of the background. The fringes give many poor minima.
    """
    thicknesses, densities = [0, x[0], x[2]], 1e-6 * np.array([0, x[1], x[3], 2.07])
    k = np.sqrt(np.linspace(0.01, 0.06, 35) ** 2 - 4 * np.pi * densities[:, None] + 0j)
    amplitude = 0.0
    for layer in (2, 1, 0):
        above, below = k[layer], k[layer + 1]
        step = (above - below) / (above + below) * np.exp(-2 * above * below * x[4] ** 2)
        amplitude = (step + amplitude) / (1 + step * amplitude)
        amplitude = amplitude * np.exp(2j * above * thicknesses[layer])
    return np.log(np.abs(amplitude) ** 2 + 10 ** x[5])


_CELL = np.log10([0.0165, 0.0087, 3.3, 0.0054, 0.063, 160, 0.22])
_RATES = np.log10([0.027, 1e-5, 0.0062, 0.0164, 9.8e4, 1.58e4])
_CYCLES = [10.5, 3.08, 0.53, 44.3, -1.62, 0.53, 26.9, 0.21, 1.5]
# In units of chi-squared, a gain of 0.1 means nothing.
_fit = partial(Fit, close=0.1, within=10)
LOOSE_FITS = [
    _fit(
        "battery",
        [(-3, -1), (-4, -1), (-2, 2), (-4, -1), (-3, 0), (0, 4), (-2, 2)],
        simulated(battery, _CELL, _two_percent_of_modulus, seed=1),
    ),
    _fit(
        "boehm",
        [(-5, 5)] * 6,
        simulated(boehm, _RATES, np.repeat([3.85, 6.59, 3.15], 16), seed=1),
        within=20,
    ),
    _fit(
        "enso",
        [(5, 15), (-5, 5), (-5, 5)] + [(15, 60), (-5, 5), (-5, 5)] * 2,
        simulated(enso, _CYCLES, 2.227, seed=1),
    ),
    _fit(
        "oral_dose",
        [(-1.5, 1), (0, 2), (0, 2.5), (-1, 2), (0.5, 3)],
        simulated(oral_dose, np.log10([1.4, 6, 30, 7, 60]), 0.12, seed=1),
        unseen=True,
    ),
    _fit(
        "sounding",
        [(0, 4)] * 4 + [(1.5, 4)] * 3,
        simulated(sounding, np.log10([120, 8, 900, 30, 350, 150, 2500]), 0.03, seed=1),
        unseen=True,
    ),
    _fit(
        "reflectivity",
        [(10, 150), (-0.5, 6.5), (10, 150), (-0.5, 6.5), (1, 12), (-7, -5)],
        simulated(reflectivity, [45, 1.2, 70, 3.6, 5, -5.7], 0.12, seed=1),
        unseen=True,
    ),
]
