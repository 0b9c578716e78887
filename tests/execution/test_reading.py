import math
import tracemalloc

import numpy as np
import pytest
from scipy.interpolate import interp1d

from surrogate_multimodal.execution.curves import Curve
from surrogate_multimodal.execution.function import read_attempt
from surrogate_multimodal.execution.reading import Reading
from surrogate_multimodal.record.goal import Goal


def read(folder, out, err="", result=None, **goal):
    (folder / "stdout.log").write_bytes(out if isinstance(out, bytes) else out.encode())
    (folder / "stderr.log").write_text(err)
    goal = Goal(inputs=("a", "b"), **goal)
    return read_attempt(Reading(goal, result).read(folder)[0], goal, 0.0).outcome


@pytest.mark.parametrize(
    "text",
    [
        "mass = 3\nmass = 150\ndone",
        "  mass=1.5D+02 kg\r\n",
        "mass = 150kg",
        "mass = 150 1/s",
        "MASS   =  1.500000e+02 at=  5.4e+07",
        "step = 3, mass = 150; stress = 2",
        "[12:00:01] INFO: mass = 150",
        "mass = 150\nbiomass = 7\nmax mass = 9\nif mass == 4",
        'log\n{"mass": 150}',
        "mass = 150\n".encode("utf-16"),
        b"\xff\xfd junk\nmass = 150 \xb5g",
    ],
)
def test_an_output_is_read_from_its_last_line(text, tmp_path):
    assert read(tmp_path, text, objective="mass").outputs["mass"] == 150


@pytest.mark.parametrize("last", ["NaN", "-nan(ind)", "None", ""])
def test_an_earlier_iterate_does_not_pass_for_a_missing_result(last, tmp_path):
    outcome = read(tmp_path, f"mass = 3\nmass = {last}\n", objective="mass")
    assert math.isnan(outcome.outputs["mass"])


def test_a_measurement_that_failed_is_told_from_a_misspelt_name(tmp_path):
    out, err = (
        "gain = 2 from= 1 to= 9\nStack = 0 bytes.\n",
        " .meas ac bw when vdb(b)=100 failed!\n",
    )
    assert math.isnan(read(tmp_path, out, err, objective="bw").outputs["bw"])
    assert read(tmp_path, out, err, objective="gian").outputs == {"gain": 2}


def test_named_outputs_are_found_among_megabytes_in_bounded_memory(tmp_path):
    (tmp_path / "out").write_bytes(b"mass = 150\n" + b"x" * 30_000_000 + b"\nr = [1, 2.5, -3]\n")
    tracemalloc.start()
    outputs = read(tmp_path, "mass = 1", result="out", objective="mass").outputs
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert outputs["mass"] == 150 and outputs["r"].tolist() == [1, 2.5, -3] and peak < 8e6


@pytest.mark.parametrize(
    "text",
    ["gradient = 1 -2\n5", "value = 5\ngradient = [1, -2]", '{"value": 5, "gradient": [1, -2]}'],
)
def test_a_gradient_is_read(text, tmp_path):
    outcome = read(tmp_path, text, jac=True)
    assert outcome.value == 5 and outcome.gradient.tolist() == [1, -2]


def test_residuals_come_on_a_line_by_name_or_as_a_file(tmp_path):
    (tmp_path / "r").write_text("1\n2\n3\n")
    for text, result in (("log\n1 2 3", None), ("residuals = 1 2 3\ndone", None), ("", "r")):
        outputs = read(tmp_path, text, result=result, residuals=True).outputs
        assert outputs["residuals"].tolist() == [1, 2, 3]
    outcome = read(tmp_path, "jacobian = 1 2 3 4 5 6\n1 2 3", residuals=True, jac=True)
    assert outcome.gradient.tolist() == [[1, 2], [3, 4], [5, 6]]


def curve(folder, text, at, x="t", y="v", **more):
    (folder / "out").write_text(text)
    return Curve("out", x, y, np.array(at), np.ones(len(at), bool), **more).read(folder)


def test_a_curve_is_interpolated_at_least_as_well_as_by_straight_lines(tmp_path):
    t = np.sort(np.r_[0, 3, np.random.default_rng(0).uniform(0, 3, 60)])
    rows = "".join(f"{i}\t{a!r}\t{math.exp(-a)!r}\t\n" for i, a in enumerate(t.tolist()))
    at = np.array([2.5, 0, 0.3, 0.3, 3])
    text = f"Transient run\nIndex   t   v(out)\n------------\n{rows}\nTotal time = 3 s\n"
    error = curve(tmp_path, text, at, y="v(out)") - np.exp(-at)
    assert np.abs(error).max() < 0.2 * np.abs(interp1d(t, np.exp(-t))(at) - np.exp(-at)).max()


def test_a_curve_may_lack_a_header_run_backwards_or_jump(tmp_path):
    assert curve(tmp_path, " 2 4\n 1 2\n 0 0\n", [0.5], 1, 2) == pytest.approx([1])
    assert curve(tmp_path, "t,v\n0,0\n1,0\n1,5\n2,5\n", [1.5, 2.0000001]).tolist() == [5, 5]
    assert curve(tmp_path, "t,v\n0,1\n1,2\n0,3\n", [0, 1, 0]).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("t,v\n0,0\n0.9,1\n", "covers 0 to 0.9.*at 1"),
        ("t,v\n0,0\n2,1\n0.5,3\n", "turns back"),
        ("t (ms),v\n0,0\n2,1\n", "in ms.*in s"),
        ("t,u\n0,0\n2,1\n", "no column.*'v'"),
        ("t,v\n0,0\n1.5,nan\n2,1\n", "blank"),
    ],
)
def test_a_curve_is_never_guessed(text, named, tmp_path):
    with pytest.raises(ValueError, match=named):
        curve(tmp_path, text, [1.0], units=("s", None))


def test_a_curve_is_found_after_a_long_log_and_among_the_parts_of_a_wide_table(tmp_path):
    def part(name, factor, steps):
        rows = "".join(f"{i}\t{i:e}\t{factor * i:e}\t\n" for i in steps)
        return f"Index   time   {name}\n-----------\n{rows}\f\n"

    log = 'solving for v(b) in time, "roughly\n' * 3000
    parts = [
        part(f"v({name})", k, page) for k, name in enumerate("abc") for page in ([0, 1], [2, 3])
    ]
    (tmp_path / "log").write_text(log + "".join(parts) + "done in 3 s\n")
    curve = Curve("log", "time", "v(b)", np.array([0.5, 2.5]), np.ones(2, bool))
    assert curve.read(tmp_path) == pytest.approx([0.5, 2.5])
