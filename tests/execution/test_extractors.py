import tomllib
import tracemalloc

import pytest

from surrogate_multimodal.cli.output_keys import read_outputs

LOG = """\
Solver 2.20.1
STEP 1
  FORCES
  node     fx     fy
     1   1.00  -2.00
     2   3.00-104.00
  TOTAL  4.00 -106.00
  Cd : 0.5  Cl : 1.5E-01

STEP 2
  FORCES
  node     fx     fy
     1   5.00   6.00
     2   7.00   8.00

  Cd : 0.25  Cl : -2.5E-01
Total mass: 1.5D+02 kg
7,,0.5,9

"""


def read(folder, entry, text=LOG):
    (folder / "stdout.log").write_text(text)
    (extractor,), _ = read_outputs(tomllib.loads(f"v = {{ {entry} }}"), ["a"])
    values = {name: found.value for name, found in extractor.read(folder).items()}
    return values.get("v", values)


@pytest.mark.parametrize(
    ("entry", "value"),
    [
        ('after = "FORCES", line = 2, field = 2', 5),
        ('after = "FORCES", line = 3, field = -1, each = true', [-104, 8]),
        ('after = "FORCES", line = 2, field = 3, occurrence = 1', -2),
        ('after = ["STEP 1", "FORCES"], line = 2, field = 3', -2),
        ('after = ["STEP", "node"], line = 1, field = 2, each = true', [1, 5]),
        ('after = "FORCES", line = 2, field = 2, rows = 2', [5, 7]),
        ('after = "FORCES", line = 2, field = 2, rows = "all", each = true', [1, 3, 5, 7]),
        ('after = "FORCES", line = 2, field = 2, until = "Cd"', [5, 7]),
        (
            'after = "node", line = 1, fields = { x = 2, y = 3 }, rows = 2',
            {"x": [5, 7], "y": [6, 8]},
        ),
        ('after = "TOTAL", line = -1, columns = [14, 20]', -104),
        ('after = "FORCES", line = 2', [1, 5, 6]),
        ('after = "Total mass"', 150),
        ("line = 5, field = 3", -2),
        ("line = -1, field = 4", 9),
        ('line = -1, field = 3, separator = ","', 0.5),
        (r"pattern = 'Cd\s*:\s*(\S+)'", 0.25),
        (r"pattern = 'Cl : (\S+)', each = true", [0.15, -0.25]),
        (r"""pattern = 'Cd : (\S+)', after = "STEP 1" """, 0.5),
    ],
)
def test_a_place_is_read(entry, value, tmp_path):
    assert read(tmp_path, entry) == value


@pytest.mark.parametrize(
    ("entry", "named"),
    [
        ('after = "Total Mas s"', "nearest text is on line 17: 'Total mass"),
        (r"pattern = 'Total mas : (\S+)'", "nearest text is on line 17"),
        ('after = "FORCES", line = 1, field = 2', "line 12 of stdout.log has 'fx' there"),
        ('after = "FORCES", line = 2, field = 4', "only 3 field"),
        ('after = "FORCES", line = 2, field = 2, rows = 3', "line 15 .* only 0 field"),
        ('after = "FORCES", line = 20', "no line 31"),
        ('after = "FORCES", line = 2, field = 2, occurrence = 3', "only 2 time"),
        ('after = ["STEP", "TOTAL"], field = 2', "no 'TOTAL' below 'STEP'"),
        ('after = "mass", line = 1, field = 1, until = "END"', "ends before 'END'"),
        ('file = "stdout.txt", line = 1', "Did you mean 'stdout.log'"),
        (r"pattern = 'Cl : (-?[\d.]+)'", "a part of the number"),
        (r"pattern = 'Cl.*(\d\.\d+E.\d+)'", "a part of the number"),
        ('after = "TOTAL", line = -1, columns = [15, 20]', "take only '104.00'"),
    ],
)
def test_a_miss_says_what_is_there(entry, named, tmp_path):
    with pytest.raises(ValueError, match=named):
        raise read(tmp_path, entry)


@pytest.mark.parametrize(
    "row",
    [
        "2 3.0 ******",
        "2 3.0****** 1.0",
        "2 ************ 1.0",
        "2 100.00120.00 1.0",
        "2 3.0",
        "2 3 4,5",
        "2 3.0 2.25- 1.0",
        '2,"1,234.5","2,000.5",1.0',
        "",
    ],
)
def test_a_damaged_row_neither_ends_its_block_nor_shifts_its_fields(row, tmp_path):
    text = f"TABLE\n1 1.0 2.0 1.0\n{row}\n3 5.0 6.0 1.0\n"
    assert isinstance(
        read(tmp_path, 'after = "TABLE", line = 1, field = 3, rows = "all"', text), ValueError
    )


@pytest.mark.parametrize("last", ["NaN", "*****", "-0.5", "1.#INF"])
def test_an_earlier_match_does_not_pass_for_a_last_value_that_the_pattern_misses(last, tmp_path):
    error = read(tmp_path, r"pattern = 'Cd: ([\d.]+)'", f"Cd: 0.5\nCd: {last}\n")
    assert isinstance(error, ValueError) and last in str(error)


@pytest.mark.parametrize("row", ["0.5 (-1.5 2 3)", '"a,b","-1.5"', "x;-1.5;7", "7\t-1.5 N"])
def test_a_field_is_found_among_brackets_quotes_and_other_separators(row, tmp_path):
    assert read(tmp_path, "field = 2", row) == -1.5


def test_a_large_file_is_read_in_bounded_memory(tmp_path):
    text = ("x" * 999 + "\n") * 10_000 + "MASS 2\n"
    read(tmp_path, 'after = "MASS"', text)
    (extractor,), _ = read_outputs({"v": {"after": "MASS"}}, [])
    tracemalloc.start()
    value = extractor.read(tmp_path)["v"].value
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert value == 2 and peak < 1e6


@pytest.mark.parametrize(
    ("entry", "named"),
    [
        ('afer = "x"', "Did you mean 'after'"),
        ('after = "x", field = 0', "count from 1"),
        ('after = "x", rows = "every"', 'a count, or "all"'),
        ("pattern = '(a'", "no regular expression"),
        ("pattern = '(a)(b)'", "one group"),
        ("pattern = 'a', field = 1", "does not go with"),
        ("line = 1, each = true", "need 'after'"),
        ('after = "x", fields = { a = 1 }', "name of a variable"),
    ],
)
def test_a_slip_in_an_entry_is_named(entry, named, tmp_path):
    with pytest.raises(ValueError, match=named):
        read(tmp_path, entry)
