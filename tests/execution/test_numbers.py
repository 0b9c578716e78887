"""A printed number is read whole, or the evaluation fails and quotes the text."""

import re
import textwrap
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_multimodal.execution.curves import Curve
from surrogate_multimodal.execution.reading import Reading
from surrogate_multimodal.record.goal import Goal


def read(folder, text, **goal):
    (folder / "stdout.log").write_text(text, "utf-8")
    return Reading(Goal(**(goal or {"objective": "v"}))).read(folder)[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.15E 03", 150),
        ("1.5Q+02", 150),
        ("1.5*^-3", 0.0015),
        ("0.15-102", 0.15e-102),
        ("0x1.8p3", 12),
        ("−1.5", -1.5),
        ("-Infinity", -np.inf),
        ("np.float64(1.5)", 1.5),
        ("tensor(1.5000, grad_fn=<SumBackward0>)", 1.5),
        ("True", 1),
        ("2.0E+00-5.0E-01 3.0E+00", [2, -0.5, 3]),
        ("1.50-120.00", [1.5, -120]),
        ("12.1,48.3", [12.1, 48.3]),
        ("[1,5]", [1, 5]),
        ("1, 2,\n  3", [1, 2, 3]),
        ("[[1 2]\n [3 4]] mm", [1, 2, 3, 4]),
        ("array([1., 2.,\n       3.], dtype=float32)", [1, 2, 3]),
        ("\n\n   1.0e+03 *\n\n    1.5000    2.0000\n\n 7", [1500, 2000]),
        ("\n Columns 1 and 2:\n 1 2\n 4 5\n\n Column 3:\n 3\n 6", [1, 2, 3, 4, 5, 6]),
    ],
)
def test_a_spelling_is_read(text, value, tmp_path):
    assert read(tmp_path, f"v = 99\nv = {text}\ndone")["v"] == value


@pytest.mark.parametrize(
    "remark",
    [
        *("eV", "mm2", "m2", "%", "(3)", ".", "±0.1", "+/-0.1", ", converged", " in", " J", " -"),
        *(" (converged)", " +/- 0.1", " after 12 iterations", " 1/s", " d-1", " # 3 tries"),
        *(" [1.2, 1.8]", " -- best so far", " ... done", " *", " at step 3", " 3rd try", "\n7"),
    ],
)
def test_words_that_cannot_continue_a_number_are_ignored(remark, tmp_path):
    assert read(tmp_path, f"v = 1.5{remark}")["v"] == 1.5


@pytest.mark.parametrize(
    "text",
    [
        *("-1.#IND00e+000", "1.#QNAN", "1.#INF00", "1.#J", "1.$", "******", "diverged"),
        *("1.5 E+03", "1.5e", "1.5e+", "1.5×10⁻³", "1.5 x 10^3", "1.5*10**3", "10^3", "10³"),
        *("1.5(3)e-4", "(1.5+/-0.1)e+03", "1.5+2j", "1.5 - 2.0i", "(1.5+2j)", "2j", "4k7"),
        *("1.2.3", "12:30", "1/3", "1 1/2", "2024-01-05", "1_000", "1'234.5", "[1] 1.5"),
        *("1,5", "1,234.5", "1.234,5", "1,5 2,5", "1,5;2,5", "1,5E+03"),
        *("100.0 120.0 ******", "100.0 120.0******", "100.0 ****** 90.0", "100.00120.00"),
        *("100 120 ####", "100 120 -1.#IND", "100 N/A 130", "100 120 None", "100 MPa, 120 MPa"),
        *("[1. 2. ... 8. 9.]", "1 2 3 ...", "[1, --, 3]", "[1 2", "[1 2] * 1e3", "[1 2] [3 4]"),
        "1.0 2.0 3.0\n 4.0 5.0",
        "1.000    2.000\n*********",
    ],
)
def test_what_cannot_be_read_whole_fails_only_where_it_is_needed(text, tmp_path):
    with pytest.raises(ValueError, match="^v cannot be read.*" + re.escape(" ".join(text.split()))):
        read(tmp_path, f"v = 99\nv = {text}\nw = 2")
    outputs = read(tmp_path, f"v = 99\nv = {text}\nw = 2", objective="w")
    assert outputs["w"] == 2 and np.isnan(outputs["v"])


def test_a_wrapped_vector_of_residuals_needs_no_name(tmp_path):
    numbers = np.arange(40) / 8
    assert read(tmp_path, f"log [1]\n{numbers}", residuals=True)["residuals"] == numbers.tolist()
    with pytest.raises(ValueError, match="may belong to it"):
        read(tmp_path, "residuals = 1 2 3\n4 5", residuals=True)


@pytest.mark.parametrize("line", ["1,5 2,5", "0.5 " * 600_000], ids=["commas", "long"])
def test_a_last_line_of_residuals_is_never_read_in_part(line, tmp_path):
    with pytest.raises(ValueError, match="last line of stdout.log"):
        read(tmp_path, line, residuals=True)


def fortran_e(value, letter="E", plus="+", width=13):
    """As E13.5 prints it, with the exact value of those digits."""
    digits, exponent = f"{abs(value):.4e}".replace(".", "").split("e")
    exponent = int(exponent) + bool(value)
    tail = (
        f"{exponent:+04d}" if abs(exponent) > 99 else f"{letter}{exponent:+03d}".replace("+", plus)
    )
    exact = int(digits) * Fraction(10) ** (exponent - 5) * (-1 if value < 0 else 1)
    return f"{'-' * (value < 0)}0.{digits}{tail}".rjust(width), float(exact)


def fortran_f(value):
    text = f"{value:9.3f}"
    return (text, float(text)) if len(text) == 9 else ("*" * 9, None)


def by_printf(form):
    return lambda value: (form % value, float(form % value))


#: Each gives a field's text, and the number that it stands for. With True, it must be read.
FIELDS = [
    (by_printf(" %g"), True),
    (by_printf(" %.17g"), True),
    (by_printf(" %+.3E"), True),
    (by_printf("%12.5E"), False),
    (by_printf("%10.2f"), False),
    (lambda value: (f" {value.hex()}", value), True),
    (fortran_e, True),
    (lambda value: fortran_e(value, "D", width=12), True),
    (lambda value: fortran_e(value, "Q"), True),
    (lambda value: fortran_e(value, plus=" "), True),
    (fortran_f, False),
]
VALUES = st.builds(
    lambda digits, exponent: digits / 1e3 * 10.0**exponent,
    st.integers(-9999, 9999),
    st.integers(-3, 6) | st.integers(-120, 120),
)
VECTORS = st.lists(VALUES, min_size=1, max_size=25)


def read_or_none(folder, text):
    try:
        return np.ravel(read(folder, f"v = 99\n{text}\nend\n")["v"]).tolist()
    except ValueError:
        return None


@settings(max_examples=300)
@given(VECTORS, st.sampled_from(FIELDS), st.sampled_from([5, 99]))
def test_c_and_fortran_are_read_exactly_or_refused(tmp_path_factory, values, field, per_line):
    texts, exact = zip(*map(field[0], values), strict=True)
    lines = ["".join(texts[i : i + per_line]) for i in range(0, len(texts), per_line)]
    got = read_or_none(tmp_path_factory.getbasetemp(), "v =" + "\n".join(lines))
    assert got == list(exact) or (got is None and not (field[1] and len(lines) == 1))


@settings(max_examples=100)
@given(VECTORS, st.sampled_from([str, repr]), st.integers(30, 90), st.sampled_from([10, 1000]))
def test_numpy_is_read_exactly_or_refused(tmp_path_factory, values, show, width, threshold):
    with np.printoptions(precision=17, linewidth=width, threshold=threshold, floatmode="unique"):
        got = read_or_none(tmp_path_factory.getbasetemp(), f"v = {show(np.array(values))}")
    assert got == (None if len(values) > threshold else values)


@settings(max_examples=60)
@given(
    st.lists(st.integers(-99999, 99999), min_size=1, max_size=20), st.integers(0, 5), st.booleans()
)
def test_matlabs_display_is_read_with_its_common_factor(tmp_path_factory, digits, power, loose):
    blocks = ["v =", *[f"   1.0e+{power:02d} *"] * bool(power)]
    for i in range(0, len(digits), 7):
        part = digits[i : i + 7]
        title = f"Columns {i + 1} through {i + len(part)}" if part[1:] else f"Column {i + 1}"
        blocks += [f"  {title}"] * (len(digits) > 7) + ["".join(f"{d / 1e4:10.4f}" for d in part)]
    got = read_or_none(tmp_path_factory.getbasetemp(), ("\n\n" if loose else "\n").join(blocks))
    assert got == pytest.approx([d * 10.0 ** (power - 4) for d in digits], rel=1e-15)


def curve(folder, middle):
    rows = f"""\
        Run of 3 steps
                   t           v
         0.00000E+00 1.00000E+00
        {middle}
         2.00000E+00 1.00000E+00
        ************************
        3 warnings were issued
        """
    (folder / "out").write_text(textwrap.dedent(rows))
    return Curve("out", "t", "v", np.ones(1), np.ones(1, bool)).read(folder)


@pytest.mark.parametrize("row", [" 1.00000E+00-5.00000E-01", " 0.10000E 01-0.50000E 00", "1-0.5"])
def test_columns_that_touch_are_split_at_the_sign(row, tmp_path):
    assert curve(tmp_path, row) == [-0.5]


@pytest.mark.parametrize(
    "row", ["1.0************", "****** 2.0", "*" * 24, "1.00120.00", "1.0 -1.#IND", "1.0 2.0 x y z"]
)
def test_a_damaged_row_of_a_curve_is_never_dropped(row, tmp_path):
    with pytest.raises(ValueError, match="line 4"):
        curve(tmp_path, row)
