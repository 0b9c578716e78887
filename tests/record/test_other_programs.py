"""Tables as other programs write them."""

import math
import os
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
import xlsxwriter

from surrogate_multimodal import find_fits, find_optima


def history(data, bounds=(0, 1), **options):
    return find_optima(abs, {"a": bounds}, data=data, budget=0, method="random", **options).history


def test_columns_that_touch_are_split_at_the_sign(tmp_path):
    rows = "".join(f"{a:12.5E}{value:12.5E}\n" for a, value in ((0.1, 1), (0.2, -0.5)))
    (tmp_path / "t").write_text(f"           a       value\n{rows}")
    assert history(tmp_path / "t").fun.tolist() == [1, -0.5]


@pytest.mark.parametrize("stored", [{}, {"value": 0.6}])
def test_xlsxwriters_placeholder_is_no_result(stored, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["a", "value"], [0.1, 0], [0.3]]):
            sheet.write_row(row, 0, cells)
        sheet.write_formula(2, 1, "=2*A3", **stored)
    if stored:
        assert history(tmp_path / "t.xlsx").fun.tolist() == [0, 0.6]
    else:
        with pytest.raises(ValueError, match="row 3: 'a formula with no stored result'"):
            history(tmp_path / "t.xlsx")


def test_a_typed_zero_in_a_workbook_stays_one(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "value"], [0, 0]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert history(tmp_path / "t.xlsx").fun.tolist() == [0]


def test_dakotas_rounded_bound_is_inside_and_its_responses_are_a_vector(tmp_path):
    (tmp_path / "t").write_text(
        "%eval_id interface a response_fn_1 response_fn_2\n"
        "1 NO_ID 3.141592654 3 4\n2 NO_ID -3.141592654 1 2\n3 NO_ID 3.1415927 0 0\n"
    )
    with pytest.warns(UserWarning, match="1 row.*line 4"):
        read = history(tmp_path / "t", (-math.pi, math.pi), residuals=True)
    assert read.x.ravel().tolist() == [math.pi, -math.pi] and read.fun.tolist() == [25, 5]


def test_an_export_is_utf_8_under_a_legacy_code_page(tmp_path):
    find_optima(lambda **x: 1, {"σ": (0, 1)}, budget=1, method="random", journal=tmp_path / "j")
    words = [sys.executable, "-m", "surrogate_multimodal", "export", tmp_path / "j"]
    legacy = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert subprocess.check_output(words, env=legacy).decode().startswith("σ,value")


def test_a_nan_in_xdata_is_named_before_anything_is_spent():
    options = {"bounds": [(0, 1)], "budget": 2, "method": "random"}
    with pytest.raises(ValueError, match="xdata is NaN at index 1"):
        find_fits(np.multiply, [1, np.nan, 3], [1, 2, 3], **options)
    assert find_fits(np.multiply, [1, np.nan, 3], [1, np.nan, 3], **options).nfev == 2
    with pytest.warns(UserWarning, match=r"NaN at index \(1, 0\)"):
        find_fits(lambda x, k: k * x[0], [[1, 2], [np.nan, 0]], [1, 2], **options)
