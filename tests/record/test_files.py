"""Journals, earlier data, and the stored formats that every later release must open."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from surrogate_multimodal import Kriging, Study, find_optima, load
from surrogate_multimodal.cli.study_file import StudyFile

FIXTURES = Path(__file__).parents[1] / "fixtures"
BOUNDS = {"größe": (0, 2), "rate": (0, 2)}
CLEAN = "größe,rate,value\n0.5,1.25,3.5\n1.5,0.75,-2.25\n"


def run(journal, budget, bounds=((0, 1),)):
    return find_optima(sum, bounds, budget=budget, method="random", seed=0, journal=journal)


def test_a_journal_cut_at_any_byte_resumes_with_every_whole_evaluation(tmp_path):
    whole = run(tmp_path / "whole", 3).history
    raw = (tmp_path / "whole").read_bytes()
    for size in range(0, len(raw), 17):
        (tmp_path / "cut").write_bytes(raw[:size])
        kept = sum(b'"tell"' in line for line in raw[:size].split(b"\n")[:-1])
        assert run(tmp_path / "cut", 4).nfev == 4
        assert np.array_equal(load(tmp_path / "cut").history.x[:kept], whole.x[:kept])


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with Study([(0, 1)], budget=2, method="random", journal=tmp_path / "j") as study:
        (trial,) = study.ask()
        with monkeypatch.context() as patch, pytest.raises(OSError, match="gave 1.5"):
            patch.setattr(os, "fsync", full)
            study.tell(trial, 1.5)
        study.tell(trial, 1.5)
    assert load(tmp_path / "j").history.fun.tolist() == [1.5]


def test_a_journal_in_use_from_elsewhere_or_newer_is_refused_untouched(tmp_path):
    path = tmp_path / "j"
    with (
        Study([(0, 1)], budget=2, method="random", journal=path),
        pytest.raises(RuntimeError, match="locked"),
    ):
        run(path, 2)
    newer = path.read_text().replace('"version": 3', '"version": 4')
    for text, bounds, named in (
        (path.read_text(), {"a": (0, 1)}, "another problem"),
        (newer, [(0, 1)], "newer"),
        (CLEAN, [(0, 1)], "not a journal"),
    ):
        path.write_text(text)
        with pytest.raises(ValueError, match=named):
            run(path, 2, bounds)
        assert path.read_text() == text


def read(tmp_path, raw):
    (tmp_path / "data.csv").write_bytes(raw)
    return Study(BOUNDS, budget=1, method="random", data=tmp_path / "data.csv").result()


@pytest.mark.parametrize(
    "raw",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "\t").encode(),
        "Runs of May\n\nVALUE,note,Rate,Größe\n3.5,a,1.25,0.5\n\n-2.25,b,0.75,1.5\n".encode(),
    ],
)
def test_a_csv_in_any_dress_gives_the_same_data(raw, tmp_path):
    result = read(tmp_path, raw)
    assert result.history.x.tolist() == [[0.5, 1.25], [1.5, 0.75]] and result.nfev == 0
    assert result.history.fun.tolist() == [3.5, -2.25]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (CLEAN.replace("rate", "r"), "'rate'"),
        (CLEAN + '1,1,"1,234"', "ambiguous"),
        (CLEAN + "1,1,3 kg", "line 4"),
    ],
)
def test_a_bad_csv_names_the_cause(text, named, tmp_path):
    with pytest.raises(ValueError, match=named):
        read(tmp_path, text.encode())


def test_rows_outside_the_box_and_blank_results_are_reported(tmp_path):
    result = read(tmp_path, (CLEAN + "9,1,-100\n#DIV/0!,1,-9\n1,1,\n").encode())
    assert (
        result.fun == -2.25
        and "2 row(s) of data, outside" in result.message
        and "1 of 3" in result.message
    )


def test_a_journal_of_format_1_opens_and_resumes(tmp_path):
    shutil.copytree(FIXTURES / "format1", tmp_path, dirs_exist_ok=True)
    file = StudyFile.read(tmp_path / "study.toml")
    result = load(file.journal)
    assert (
        result.nfev == 40 and len(result.history) == 42 and result.history.failure.count(None) < 42
    )
    assert result.optima[0].params == pytest.approx(
        {"width": 0.8, "rate": 0.1, "fixed": 2}, rel=0.02
    )
    with Study(file.bounds, **{**file.options(), "budget": 42}) as study:
        assert [trial.id for trial in study.pending] == [40]
        assert [trial.id for trial in study.ask(3)] == [40, 41]


def test_a_saved_model_of_format_1_opens():
    model, x = Kriging.load(FIXTURES / "format1" / "model.json"), np.array([[0.3, 0.7], [0.6, 0.2]])
    assert model.predict(x) == pytest.approx(np.sin(3 * x[:, 0]) + x[:, 1] ** 2, abs=0.01)


def test_a_journal_of_format_2_opens_whole():
    result = load(FIXTURES / "format2" / "run.jsonl")
    history, good = result.history, np.isfinite(result.history.fun)
    size, ribs, _, angle, gap = history.x[good].T
    assert result.nfev == 6 and good.sum() == 4 and result.candidates[0].params["alloy"] == "6061"
    assert np.array_equal(history.fun[good], size * ribs + gap)
    assert np.array_equal(history.outputs["curve"][good], np.outer(size, np.arange(40)))
    assert np.array_equal(history.constraints[good, 0], angle - 200)
    assert np.array_equal(history.jac[good, 0], ribs)
