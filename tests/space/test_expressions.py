import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_multimodal.space.expressions import parse, parse_comparisons


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2**2 + 2^3^2 - 2**-1", -4 + 512 - 0.5),
        ("7 - 2 - 1 + 12 / 3 / 2 * 5 + 7 // 2 + -7 % 4", 4 + 10 + 3 + 1),
        ("yield * 1.5e1 + `wall thickness` + .5", 30 + 3 + 0.5),
        ("log(8, 2) + atan2(1, 1) + cos(pi) + hypot(3, 4)", 3 + math.pi / 4 - 1 + 5),
        ("max(v) + min(v[0], v[-1], 9) + sum(v) + e", 5 + 1 + 8 + 10),
        ("9**9**9**9", math.inf),
    ],
)
def test_values(text, value):
    values = {"yield": 2, "wall thickness": 3, "v": [1, 5, 2], "e": 10}
    assert parse(text)(values) == pytest.approx(value)


def test_a_batch_is_evaluated_row_by_row():
    x = np.arange(6.0).reshape(3, 2)
    assert parse("sum(x) * x[1] + a")({"x": x, "a": x[:, :1]}).tolist() == [[1], [17], [49]]


@pytest.mark.parametrize(
    ("text", "by_numpy"),
    [
        ("v[1:]", lambda v: v[1:]),
        ("v[::-2] * v[-1]", lambda v: v[::-2] * v[-1]),
        ("(v - 3)[:2] + sign(v - 3)[-2:]", lambda v: (v - 3)[:2] + np.sign(v - 3)[-2:]),
        ("hypot(v[0::2], v[1::2])", lambda v: abs(v[0::2] + 1j * v[1::2])),
        ("max(diff(v), 0)", lambda v: np.maximum(np.diff(v), 0)),
        ("cumsum(v) / prod(v) + std(v)", lambda v: v.cumsum() / v.prod() + v.std()),
    ],
)
def test_slices_and_functions_of_vectors_agree_with_numpy_alone_and_in_batches(text, by_numpy):
    batch = np.random.default_rng(0).uniform(1, 5, (3, 4))
    expected = np.array([by_numpy(v) for v in batch])
    assert parse(text)({"v": batch}) == pytest.approx(expected)
    assert parse(text)({"v": batch[0]}) == pytest.approx(expected[0])


def test_an_empty_slice_is_an_error_and_no_limit_that_always_holds():
    with pytest.raises(ValueError, match="slice of 'v' is empty: it has 2"):
        parse("v[5:]")({"v": [1, 2]})


def test_a_chain_gives_an_excess_for_each_link():
    links = parse_comparisons("1 <= a >= 2 * b == pi")
    assert [link.excess({"a": 5, "b": 1}) for link in links] == [-4, -3, 2 - math.pi]
    assert [link.equality for link in links] == [False, False, True]
    assert [link.excess.names for link in links] == [("a",), ("b", "a"), ("b",)]


def test_linear_forms_are_told_from_the_rest():
    for text in ("2 * (a - b) / 3 + sqrt(2)", "-a * fixed", "sum(a, b) + a[0]"):
        assert parse(text).is_linear({"a", "b"})
    for text in ("a * b", "1 / a", "abs(a)", "a ** 2", "max(a, b)", "a % 2"):
        assert not parse(text).is_linear({"a", "b"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('notes') <= 1", "no function"),
        ("a.real <= 1", "out of place"),
        ("a < 1", "<=, >= or =="),
        ("a + 1", "<=, >= or =="),
        ("sqr(a) <= 1", "Did you mean 'sqrt'"),
        ("sin(a, a) <= 1", "2 arguments"),
        pytest.param("(" * 5000 + "a" + ")" * 5000 + "<= 1", "nested", id="brackets"),
        pytest.param("-" * 5000 + "a <= 1", "nested", id="signs"),
        pytest.param("a+" * 10**6 + "a <= 1", "limit is 20,000", id="long"),
    ],
)
def test_what_is_not_a_comparison_of_numbers_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse_comparisons(text)


def test_a_long_sum_needs_no_recursion():
    assert parse("+".join(["a"] * 5000))({"a": 1}) == 5000


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*"ab12+-*/^()[]:,.`' ", "max(", "log(", "**"]), max_size=8))
def test_any_text_gives_a_number_or_a_value_error(words):
    try:
        value = parse("".join(words))({"a": 2.0, "b": -1.0})
    except ValueError:
        return
    assert isinstance(value, float)
