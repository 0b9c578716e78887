"""Earlier data as people have it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogate_multimodal import Choice, Integer, Study, Variable, find_optima
from surrogate_multimodal.record.cells import Notation

BOUNDS = {"a": Variable(0, 2, unit="mm"), "b": (0, 2)}
X, Y = [[0.5, 1.25], [1.5, 0.75]], [1234.5, -2.25]
FRAME = pd.DataFrame({"b": [1.25, 0.75], "note": ["p", "q"], "a": [0.5, 1.5], "mass": Y})


def result_of(data, bounds=BOUNDS, **options):
    return Study(bounds, budget=0, method="random", data=data, **options).result()


def text_file(folder, text):
    (folder / "data.txt").write_text(text)
    return folder / "data.txt"


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


def test_a_data_frame_counts_by_its_labels_not_by_position():
    x = np.random.default_rng(0).uniform(0, 1, (6, 2))
    data = pd.DataFrame({"b": x[:, 1], "a": x[:, 0]}), x.sum(axis=1)
    result = find_optima(max, dict.fromkeys("ab", (0, 1)), budget=0, data=data, method="random")
    assert np.array_equal(result.history.x, x)
    with pytest.raises(ValueError, match="'x0'.*to_numpy"):
        result_of(data, [(0, 1)] * 2)


@pytest.mark.parametrize(
    "data",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.set_index(["a", "b"]),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        FRAME.to_records(),
        (FRAME[["b", "a"]], FRAME["mass"][::-1]),
        (X, FRAME[["mass"]]),
        (pd.DataFrame(X), Y),
    ],
)
def test_labelled_columns_of_any_make_give_the_same_data(data):
    history = result_of(data).history
    assert history.x.tolist() == X and history.fun.tolist() == Y


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("run,a (mm),b [m/s],mass (kg)\n1,0.5,1.25,1234.5\n2,1.5,0.75,-2.25", "mass (kg)"),
        ("a_mm;b / s;f\n0,5;1,25;1.234,5\n1,5;0,75;-2,25", "f"),
        ("a,b,mass\nmm,-,kg\n0.5,1.25,1234.5\n1.5,0.75,-2.25", "mass"),
        ('a,b,y,value\n0.5,1.25,7,"1,234.5"\n1.5,0.75,8,-2.25', "value"),
        ("# a [mm]  b  y\n0.5 1.25 1234.5\n# again\n1.5 0.75 -2.25", "y"),
        (
            "%eval_id interface     a      b   obj_fn  other\n"
            "1     NO_ID   0.5   1.25   1234.5  1 \n2     NO_ID   1.5   0.75  -2.25  2 \n",
            "obj_fn",
        ),
    ],
)
def test_the_result_is_found_and_the_message_names_its_column(text, column, tmp_path):
    result = result_of(text_file(tmp_path, text))
    assert result.history.x.tolist() == X and result.history.fun.tolist() == Y
    assert repr(column) in result.message


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("a,b,y,mass\n1,1,2,3", "'y' or 'mass'"),
        ("a,b,F,mass\n1,1,2,3 kg", "'F' or 'mass'"),
        ("a,b,value\n", "no rows"),
        ("", "empty"),
        ("a (m),b,value\n1,1,2", "is in m, but 'a' is in mm"),
        ("a,b,value\n1.125,1,1,234.5", "line 2.*'1,234.5' one number"),
        ("a,b,value,note\n1,1,2,\n1.125,1,1,234.5,", "line 3"),
        ("a,b,value\n1,1,(2.5)", "line 2.*minus sign"),
        ("a,b,b,value\n1,1,1,2", "twice"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(text, named, tmp_path):
    with pytest.raises(ValueError, match=named):
        result_of(text_file(tmp_path, text))


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.integers(0, 4),
)
def test_a_number_with_separators_is_read_rightly_or_refused(counts, marks, digits):
    numbers = [count / 10**digits for count in counts]
    cells = [f"{n:,.{digits}f}".translate(str.maketrans(",.", marks)) for n in numbers]
    notation = Notation(cells, semicolons=marks[1] == ",")
    for cell, number in zip(cells, numbers, strict=True):
        try:
            # With no comma anywhere, 1.234 can only be taken as it stands.
            assert notation.number(cell) == number or (marks, digits) == (".,", 0)
        except ValueError as error:
            assert "ambiguous" in str(error)


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(tmp_path):
    rows = [
        ["Runs"],
        [],
        [None, "b", "a (mm)", "mass"],
        [None, 1.25, 0.5, 1234.5],
        [0, 0.75, "1.5", -2.25],
    ]
    history = result_of(workbook(tmp_path, Notes=[["see", "May"]], May=rows)).history
    assert history.x.tolist() == X and history.fun.tolist() == Y
    path = workbook(tmp_path, May=rows, June=rows[:-1])
    with pytest.raises(ValueError, match="data.xlsx#May"):
        result_of(path)
    assert len(result_of(f"{path}#June").history) == 1
    with pytest.raises(ValueError, match="row 2.*formula"):
        result_of(workbook(tmp_path, May=[["a", "b", "value"], [1, 1, "=A2+B2"]]))


def test_named_outputs_are_all_kept_and_limits_follow_from_them(tmp_path):
    path = text_file(tmp_path, "a,b,y,Mass [kg],stress\n1,1,7,2,150\n1,2,8,3,100")
    result = result_of(path, objective="mass", constraints=["stress <= 140"])
    assert result.fun == 3 and result.history.outputs["y"].tolist() == [7, 8]
    with pytest.raises(ValueError, match="'strain'"):
        result_of(path, objective="mass", constraints=["strain <= 1"])


def test_every_kind_of_variable_is_read_and_rows_off_the_space_are_counted(tmp_path):
    bounds = {
        "alloy": Choice(["6061", "steel"]),
        "ribs": Integer(1, 5),
        "angle": Variable(0, 360, periodic=True),
    }
    rows = [[*bounds, "value"], [6061, 2, -90, 1], ["Steel", 3, 10, 2]]
    rows += [["wood", 2, 0, 0], [6061, 2.5, 0, 0], [6061, 5, 0, 0]]
    with pytest.warns(UserWarning, match="3 row"):
        result = result_of(workbook(tmp_path, S=rows), bounds, constraints=["ribs <= 4"])
    assert result.history.x.tolist() == [[0, 2, 270], [1, 3, 10]]
    assert result_of(([["steel", 3, 10]], [2]), bounds).x.tolist() == [1, 3, 10]


def test_residuals_are_told_from_their_sums_of_squares():
    columns = {"a": [0.5, 1.5], "b": [1.25, 0.75]}
    curves, sums = [[1, 2], [3, 4]], [5, 25]
    for data in (
        (X, curves),
        (X, sums),
        {**columns, "residuals": curves},
        {**columns, "sse": sums},
    ):
        assert result_of(data, residuals=True).history.fun.tolist() == sums
