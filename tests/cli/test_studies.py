"""A study file with a real program behind it, through the life of a study."""

import json
import warnings

import numpy as np
import pytest

from surrogate_multimodal import load
from surrogate_multimodal.cli.commands import app
from surrogate_multimodal.cli.simulation import simulation
from surrogate_multimodal.cli.study_file import StudyFile

RUN = ("run", "--no-report")


def study(folder, keys="", variables="a = [0, 1]", budget=4):
    text = f'budget = {budget}\nmethod = "random"\nseed = 0\n{keys}\n[variables]\n{variables}\n'
    (folder / "study.toml").write_text(text)


@pytest.fixture
def deck(tmp_path):
    """Writes a study with a template and a script. The script counts its runs in `calls`."""
    (tmp_path / "deck.tmpl").write_text("a={a}; b={1 - a}\n")
    (tmp_path / "solve.sh").write_text(
        f'echo >> {tmp_path}/calls; . ./deck; echo "mass = $a kg"; echo "stress = $b"\n'
    )

    def write(keys='objective = "mass"', **more):
        study(tmp_path, f'command = ["sh", "solve.sh"]\ntemplates = ["deck.tmpl"]\n{keys}', **more)

    write()
    return write


def calls(folder):
    return len((folder / "calls").read_text())


@pytest.mark.parametrize("edited", ["deck.tmpl", "solve.sh"])
def test_an_edited_file_stops_the_run_until_the_change_is_accepted(edited, deck, here, tmp_path):
    deck("")
    (tmp_path / "solve.sh").write_text(f"echo >> {tmp_path}/calls; . ./deck; echo $a\n")
    here(*RUN)
    (tmp_path / edited).write_text((tmp_path / edited).read_text() + "# edited\n")
    with pytest.raises(ValueError, match=f"^{edited} changed.*--accept-changes"):
        here(*RUN, "--budget", 5)
    with pytest.warns(UserWarning, match=f"^{edited} changed since"):
        here("show")
    assert calls(tmp_path) == 4
    here(*RUN, "--budget", 5, "--accept-changes")
    here(*RUN, "--budget", 6)
    assert calls(tmp_path) == 6


def test_an_edit_during_the_run_gets_a_warning(here, tmp_path):
    (tmp_path / "solve.sh").write_text('echo >> "$0"; echo $1')
    study(tmp_path, 'command = ["sh", "solve.sh", "{a}"]', budget=1)
    with pytest.warns(UserWarning, match="^solve.sh changed while"):
        here(*RUN, tmp_path)


def test_an_edit_to_what_a_function_imports_is_noticed(here, tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old/moved_model.py").write_text("from moved_part import f")
    (tmp_path / "old/moved_part.py").write_text("def f(a): return a")
    study(tmp_path / "old", 'function = "moved_model:f"')
    here(*RUN, "old/study.toml")
    here(*RUN, "old/study.toml", "--budget", 5)
    (tmp_path / "old/moved_part.py").write_text("def f(a): return -a")
    with pytest.raises(ValueError, match="^moved_part.py changed"):
        here(*RUN, "old/study.toml")


def test_an_outage_exits_with_1_shows_both_logs_and_costs_nothing(cli, here, tmp_path):
    script = "[ {id} -ge 0 -a {id} -lt 2 -o -e ../../licence ] && echo {a} && exit; "
    study(
        tmp_path,
        f'command = ["sh", "-c", "{script}echo meshing; echo no licence >&2; exit 3"]',
        budget=17,
    )
    done = cli(*RUN, ok=False)
    assert done.returncode == 1 and load(tmp_path / "study.jsonl").nfev == 2
    assert all(part in done.stderr for part in ("  meshing\n", "  no licence\n", "study.runs"))
    (tmp_path / "licence").touch()
    here(*RUN, "--budget", 4)
    assert load(tmp_path / "study.jsonl").history.failure == [None] * 4


def test_failures_are_tried_again_on_request(here, tmp_path):
    study(tmp_path, 'command = ["sh", "-c", "[ {id} != 1 ] && echo {a}"]', budget=2)
    here(*RUN)
    before = load(tmp_path / "study.jsonl").history
    here(*RUN, "--retry-failed")
    after = load(tmp_path / "study.jsonl").history
    assert before.failure[1] and after.failure == [None] * 2 and np.array_equal(after.x, before.x)


def test_try_shows_what_was_read_and_is_not_wasted(deck, here, tmp_path):
    deck('objective = "mas"')
    with pytest.raises(ValueError, match="Did you mean 'mass'"):
        here("try", "a=0.25")
    deck('objective = "mass"\nconstraints = ["stress <= 0.5"]', budget=2)
    shown = here("try", "study.toml", "a=0.25")
    assert "stress = 0.75" in shown and "broken, by 0.25" in shown and calls(tmp_path) == 1
    for _ in range(2):
        here(*RUN)
    result = load(tmp_path / "study.jsonl")
    assert (result.nfev, len(result.history), result.history.fun[0]) == (2, 3, 0.25)


def test_a_try_of_a_deck_that_was_edited_since_is_left_out(deck, here, tmp_path):
    assert json.loads(here("try", "--json"))["outputs"] == {"mass": 0.5, "stress": 0.5}
    (tmp_path / "deck.tmpl").write_text("a={2*a}; b=1\n")
    here(*RUN, "--budget", 1)
    assert len(load(tmp_path / "study.jsonl").history) == 1


def test_a_variable_that_nothing_uses_gets_a_warning(deck, here):
    with warnings.catch_warnings(action="error"):
        here("try")
    deck(variables="a = [0, 1]\nspare = [0, 1]")
    with pytest.warns(UserWarning, match=r"uses \{spare\}"):
        here("try")


def test_an_output_whose_unit_changes_is_not_believed(here, tmp_path):
    script = "[ {id} = 0 ] && echo t = 900 ms || echo t = 1.2 s"
    study(tmp_path, f'command = ["sh", "-c", "{script}", "{{a}}"]\nobjective = "t"', budget=2)
    here(*RUN)
    assert "was in 'ms'" in load(tmp_path / "study.jsonl").history.failure[1]


def test_a_spare_output_whose_unit_changes_is_kept_as_text(here, tmp_path):
    script = "echo mass = {a} kg; [ {id} = 0 ] && echo t = 50 s || echo t = 1.5 min"
    study(tmp_path, f'command = ["sh", "-c", "{script}"]\nobjective = "mass"', budget=2)
    here(*RUN)
    result = load(tmp_path / "study.jsonl")
    assert result.history.outputs["t"].tolist() == [50, "1.5 min"]
    assert result.output_units == {"mass": "kg", "t": "s"}


KINDS = """alloy = { values = ["6061", "-steel"] }
ribs = { bounds = [1, 6], integer = true }
size = { values = [1, 2.2, 4.7], unit = "mm" }
angle = { bounds = [0, 360], periodic = true, unit = "deg" }"""


def test_every_kind_of_input_and_output_goes_by_hand_into_an_export_and_back(here, tmp_path):
    keys = 'objective = "mass"\njac = true\nconstraints = ["ribs * size <= 6", "stress <= 2"]'
    study(tmp_path, keys, KINDS)
    assert "size [mm]" in here("ask", "-n", 4)
    for trial in json.loads(here("ask", "--pending", "--json")):
        number, params = trial["id"], trial["params"]
        assert type(params["ribs"]) is int and params["ribs"] * params["size"] <= 6
        with pytest.raises(ValueError, match="no output 'stress'"):
            here("tell", "study.toml", number, "mass=1", "strss=2", "gradient=0,0,0,1")
        told = f"mass = {-number} stress={number} modes=1,2,{number} gradient=0,0,0,{number}"
        here("tell", "study.toml", number, *(told.split() if number else ["failed"]))
    here("export", "study.toml", "--what", "history", "-o", "out.csv")
    assert "angle [deg],mass,stress,modes[0]" in (tmp_path / "out.csv").read_text()
    study(tmp_path, f'{keys}\ndata = "out.csv"\njournal = "new.jsonl"', KINDS)
    with pytest.warns(UserWarning, match="1 row"):
        here("ask")
    old, new = (load(tmp_path / name) for name in ("study.jsonl", "new.jsonl"))
    assert old.fun == new.fun == -2 and set(new.history.outputs) == {"mass", "stress", "modes"}
    for part in (
        lambda h: h.x,
        lambda h: h.jac,
        lambda h: h.outputs["modes"],
        lambda h: h.constraints,
    ):
        np.testing.assert_array_equal(part(old.history), part(new.history))
    assert json.loads(here("export", "study.toml", "--what", "history", "--json"))[3]["modes"] == [
        1,
        2,
        3,
    ]


def test_compare_takes_named_outputs(deck, here):
    deck('objective = "stress"\nconstraints = ["mass <= 0.9", "a >= 0.5"]', budget=2)
    words = ("compare", "study.toml", "--methods", "random", "--repeats", 1, "--json")
    assert 0.1 <= json.loads(here(*words))["methods"]["random"]["best_value"][1] <= 0.5


FIT = """command = ["awk",
    "BEGIN { print \\"t v\\"; for (t = 0; t < 4; t += 0.7) print t, {a} * t + {T} }"]
[[measurements]]
file = "cold.csv"
x = "t"
y = "v"
sigma = "error"
conditions = { T = 0 }
[[measurements]]
file = "hot.csv"
x = "time"
y = "volts"
sigma = 2
simulated_x = "t"
simulated_y = "v"
conditions = { T = 10 }"""


def test_several_experiments_share_one_fit_and_new_values_cost_no_simulation(here, tmp_path):
    study(tmp_path, FIT, budget=2)
    (tmp_path / "hot.csv").write_text("time (s);volts\n3;11,5\n")
    for middle in ("9", ""):
        (tmp_path / "cold.csv").write_text(f"t,v,error\n1,0.5,0.1\n1.5,{middle},1\n2,1,0.5\n99,,\n")
        with pytest.warns(UserWarning, match="blank value.*line 5"):
            here(*RUN)
    history = load(tmp_path / "study.jsonl").history
    expected = (history.x[:, 0] - 0.5) ** 2 * ((1 / 0.1) ** 2 + (2 / 0.5) ** 2 + (3 / 2) ** 2)
    assert history.fun == pytest.approx(expected, rel=1e-3) and len(history) == 2
    assert len(list(tmp_path.glob("study.runs/*/case*"))) == 4
    (tmp_path / "cold.csv").write_text("t,v,error\n1,0.5,0.1\n2,1,0\n")
    with pytest.raises(ValueError, match="cold.csv, line 3: '0' in column 'error'"):
        here(*RUN)


def test_a_limit_holds_under_each_experiments_conditions(here, tmp_path):
    limited = FIT.replace(
        ' }"]', '; print \\"peak =\\", 10 - {T} }"]\nconstraints = "peak <= 5"', 1
    )
    study(tmp_path, limited, budget=1)
    (tmp_path / "hot.csv").write_text("time,volts\n3,11\n")
    (tmp_path / "cold.csv").write_text("t,v,error\n1,0.5,0.1\n")
    read = json.loads(here("try", "--json"))
    assert read["outputs"]["peak"] == [10, 0] and read["constraints"] == [5]


def test_a_function_gives_each_measured_column_its_own_curve_in_one_call(here, tmp_path):
    (tmp_path / "species.py").write_text(
        "def model(t, a): return {'A': a * t, 'B': -t, 'points': len(t)}"
    )
    (tmp_path / "A.csv").write_text("t,A\n4,2\n1,0\n")
    (tmp_path / "B.csv").write_text("t,B\n1,-1\n2,0\n")
    tables = [f'[[measurements]]\nfile = "{y}.csv"\nx = "t"\ny = "{y}"' for y in "AB"]
    study(tmp_path, "\n".join(['function = "species:model"', *tables]))
    read = json.loads(here("try", "--json"))
    assert read["outputs"] == {"predictions": [2, 0.5, -1, -2], "points": 3}
    assert read["value"] == 0.25 + 4


def test_show_judges_by_the_study_file_as_it_is_now_and_spends_nothing(deck, here, tmp_path):
    here(*RUN)
    journal, masses = (tmp_path / "study.jsonl").read_bytes(), load("study.jsonl").history.fun
    deck('objective = "stress"\nconstraints = ["mass <= 0.5"]', budget=50)
    shown = json.loads(here("show", "study.toml", "--json"))
    assert shown["fun"] == pytest.approx(1 - masses[masses <= 0.5].max())
    assert "mass <= 0.5 is new" in shown["message"]
    deck('objective = "stres"')
    (tmp_path / "study.toml").rename("study.TOML")
    with pytest.warns(UserWarning, match="last run's result.*Did you mean 'stress'"):
        here("show", "study.TOML")
    deck(variables="b = [0, 1]")
    with pytest.warns(UserWarning, match="last run's result.*variable 'a'"):
        assert json.loads(here("show", "study.toml", "--json"))["fun"] == masses.min()
    assert calls(tmp_path) == 4 and (tmp_path / "study.jsonl").read_bytes() == journal


def test_a_deck_that_includes_a_template_is_run_beside_it(here, tmp_path):
    (tmp_path / "main.cir").write_text(".include values.inc\n.include parts.inc\n")
    (tmp_path / "parts.inc").write_text("parts = 3\n")
    (tmp_path / "values.inc.tmpl").write_text("gain = {a}\n")
    (tmp_path / "values.inc").write_text("gain = 99\n")
    (tmp_path / "solve.sh").write_text('cd "$(dirname "$1")"; cat $(cut -d" " -f2 "$1")')
    keys = 'command = ["sh", "solve.sh", "main.cir"]\ntemplates = "values.inc.tmpl"'
    study(tmp_path, f'{keys}\nobjective = "gain"')
    assert json.loads(here("try", "--json"))["outputs"] == {"gain": 0.5, "parts": 3}


@pytest.mark.parametrize(
    ("netlist", "warning"),
    [
        ("C1 {a}\nC2 {a*k}", r"\{a\*k\} in net is not filled"),
        ("C1 {a}\n.include part.inc", r"\{2\*a\} in part.inc is not filled"),
        (".param a = {a}\nC2 {a*k}\n.include part.inc", None),
        ("C2 {{a}*k}", None),
    ],
)
def test_a_variable_in_braces_that_stay_gets_a_warning(netlist, warning, tmp_path):
    (tmp_path / "net.tmpl").write_text(netlist)
    (tmp_path / "part.inc").write_text("C3 {2*a}")
    study(tmp_path, 'command = ["cat", "net"]\ntemplates = ["net.tmpl"]')
    with pytest.warns(match=warning) if warning else warnings.catch_warnings(action="error"):
        simulation(StudyFile.read(tmp_path / "study.toml"))


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("b = { low = 0, high = 1 }", r"bounds = \[low, high\]"),
        ('b = ["steel", "brass"]', r"values = \["),
        ('constraints = ["a <= 1", "a >= 0"]', "goes above"),
    ],
)
def test_a_slip_among_the_variables_shows_the_right_form(line, named, tmp_path):
    study(tmp_path, variables=f"a = [0, 1]\n{line}")
    with pytest.raises(ValueError, match=named):
        StudyFile.read(tmp_path / "study.toml")


def test_a_pattern_for_all_files_leaves_out_the_studys_own(deck, here, tmp_path):
    (tmp_path / "solve.sh").write_text(". ./deck; echo mass = $a")
    deck('objective = "mass"\nfiles = ["*"]', budget=1)
    here(*RUN)
    here(*RUN, "--budget", 2)
    assert not list(tmp_path.glob("study.runs/00001/study.*"))
    assert (tmp_path / "study.runs/00001/solve.sh").exists()


def test_a_lone_failure_shows_both_streams_and_its_folder(here, tmp_path, capfd):
    script = "[ {id} != 1 ] && echo {a} && exit; echo meshing; echo bad mesh >&2; exit 3"
    study(tmp_path, f'command = ["sh", "-c", "{script}"]', budget=2)
    app(list(RUN), standalone_mode=False)
    said = capfd.readouterr().err
    assert all(part in said for part in ("  meshing\n", "  bad mesh\n", "study.runs/00001"))
