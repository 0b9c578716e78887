"""The example studies, held against formulas and SciPy."""

import csv
import io
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit, minimize

from surrogate_multimodal import load

EXAMPLES = Path(__file__).parents[2] / "examples"


def copy(name, folder):
    leftovers = shutil.ignore_patterns("run.*")
    shutil.copytree(EXAMPLES / name, folder, ignore=leftovers, dirs_exist_ok=True)


def antenna_gain(lengths):
    """The netlist's gain in dB at its 41 frequencies, from the equations of lossless lines."""
    omega = 2 * np.pi * np.linspace(140e6, 152e6, 41)
    feed, stub = np.outer(lengths, omega) / 2e11

    def through(load, phase):
        return 50 * (load + 50j * np.tan(phase)) / (50 + 1j * load * np.tan(phase))

    antenna = 25 + 1j * omega * 60e-9 + 1 / (1j * omega * 12e-12)
    tee = np.sqrt(8) / (1 + 50 / through(antenna, feed) + 50 / through(0.1, stub))
    return 20 * np.log10(abs(25 * tee / (antenna * np.cos(feed) + 50j * np.sin(feed))))


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_a_netlist_gives_true_optima_and_a_tighter_limit_a_new_list_for_free(here, tmp_path):
    copy("stub_match", tmp_path)
    here("run")
    result, box = load("run.jsonl"), [(10, 700), (30, 650)]
    assert len(result.optima) == 3 and "tee_voltage" in Path("run.html").read_text("utf-8")
    for optimum in result.optima:
        true = minimize(lambda x: -np.trapezoid(antenna_gain(x)) / 40, optimum.x, bounds=box)
        assert optimum.x == pytest.approx(true.x, abs=3)
        assert optimum.fun == pytest.approx(-true.fun, abs=5e-3)
    folders, study = set(tmp_path.glob("run.runs/*")), Path("study.toml")
    study.write_text(study.read_text().replace("low_edge >= -2", "low_edge >= -0.6"))
    for command in (["show", "study.toml"], ["run", "--no-report", "--budget", result.nfev]):
        shown = json.loads(here(*command, "--json"))
        assert [optimum["x"] for optimum in shown["optima"]] == result.xl[:2].tolist()
    assert set(tmp_path.glob("run.runs/*")) == folders


def test_a_simulator_is_fitted_to_a_csv_with_a_study_file_alone(here, tmp_path):
    def model(t, ka, ke, volume):
        return 4.02 * ka / (volume * (ka - ke)) * (np.exp(-ke * t) - np.exp(-ka * t))

    copy("fit_a_simulator", tmp_path)
    here("run", "--no-report")
    hours, measured = np.loadtxt("measured.csv", delimiter=",", skiprows=3).T
    fits = list(csv.DictReader(io.StringIO(here("export", "study.toml"))))
    assert len(fits) == 2 and (float(fits[0]["ka [1/h]"]) > 1) != (float(fits[1]["ka [1/h]"]) > 1)
    for fit in fits:
        found = [float(fit[name]) for name in ("ka [1/h]", "ke [1/h]", "volume [L/kg]")]
        best, covariance = curve_fit(model, hours, measured, found)
        errors = [float(fit[f"{name}_error"]) for name in ("ka", "ke", "volume")]
        assert found == pytest.approx(best, rel=0.03)
        assert errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.1)


def needs(program):
    """CI installs the solvers, so there a missing one is a failure."""
    absent = not (shutil.which(program) or os.environ.get("CI"))
    return pytest.mark.skipif(absent, reason=f"needs {program}")


@needs("nec2c")
def test_a_yagi_is_read_from_nec2cs_tables(here, tmp_path):
    copy("yagi", tmp_path)
    here("run", "--no-report", "--budget", 18)
    result = load("run.jsonl")
    assert result.history.failure == [None] * 18
    for row, outcome in enumerate(result.history.outcomes):
        # The gain follows from the field and the power, and the match from the admittance.
        rows = [line.split() for line in (result.folder(row) / "yagi.out").read_text().splitlines()]
        feeds = np.array([r for r in rows if r[:3] == ["2", "17", "1.0000E+00"]], float)
        fields = np.array([r[-2] for r in rows if r[:1] == ["90.00"]], float).reshape(3, 2)
        front, back = 10 * np.log10(fields.T**2 / (59.96 * feeds[:, -1]))
        load_ratio = 50 * (feeds[:, 8] + 1j * feeds[:, 9])
        reflection = abs((1 - load_ratio) / (1 + load_ratio))
        swr = (1 + reflection) / (1 - reflection)
        assert outcome.value == pytest.approx(front.min(), abs=0.02)
        assert outcome.constraints[0] + 1.5 == pytest.approx(swr.max(), rel=0.01)
        assert outcome.constraints[1] == pytest.approx(18 - (front - back).min(), abs=0.02)


@needs("ccx")
def test_an_arms_mass_stress_and_frequency_from_calculix_agree_with_beam_theory(here, tmp_path):
    copy("motor_arm", tmp_path)
    here("run", "--no-report", "--budget", 6, "--method", "random")
    history, along = load("run.jsonl").history, np.arange(0.5, 600)
    assert history.failure == [None] * 6
    for heights, outcome in zip(history.x, history.outcomes, strict=True):
        height, read = np.interp(along, [0, 300, 600], heights), outcome.outputs
        assert outcome.value == pytest.approx(7.85e-6 * 40 * height.sum(), rel=1e-6)
        points = np.add.outer(np.arange(75, 600, 150), np.array([-75, 75]) / 3**0.5)
        bending = 300 * (600 - points) * 6 / (40 * np.interp(points, along, height) ** 2) / 3**0.5
        assert read["sxx"].max() == pytest.approx(bending.max(), rel=0.1)
        tensors = np.array([[read["s" + "".join(sorted(a + b))] for a in "xyz"] for b in "xyz"])
        principal = np.linalg.eigvalsh(tensors.T)
        assert read["von_mises"] == pytest.approx(4.5**0.5 * principal.std(axis=1))
        # Rayleigh's quotient, on the shape that a load at the motor gives.
        curvature = (620 - along) / (210_000 * 40 * height**3 / 12)
        sag, at_motor = curvature.cumsum().cumsum(), curvature @ (620 - along)
        inertia = 2e-3 * at_motor**2 + 7.85e-9 * 40 * height @ sag**2
        assert read["frequency"] == pytest.approx(
            np.sqrt(at_motor / inertia) / (2 * np.pi), rel=0.1
        )
