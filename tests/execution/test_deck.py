import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogate_multimodal.execution.deck import Deck
from surrogate_multimodal.execution.templates import check_placeholders, fill, names_used

VALUES = {"Cp": 2.0, "n": 3, "alloy": "6061", "a-b": 7.0}


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{Cp*1.05} { Cp + n } {Cp^2:.2e}", "2.1 5.0 4.00e+00"),
        ("{n} {n:03d} {2*n+1} {n/2} {round(Cp*2.2)}", "3 003 7 1.5 4"),
        ("{alloy} {a-b} {{Cp*2}}", "6061 7.0 {4.0}"),
        ("f() { x = {Cp*2}; }", "f() { x = 4.0; }"),
    ],
)
def test_names_and_expressions_are_filled(text, filled):
    assert fill(text, VALUES) == filled


@pytest.mark.parametrize(
    "text",
    ["{rload*2}", "{Cp*scale}", "{Cp*2k}", "{sqrt(8)}", "{2*pi}", "${n+1}", '{"Cp": 1}', "{Cp, n}",
     "{ Cp }", "{n[0]}", "{}", "{__import__('os').getpid()}"],
)  # fmt: skip
def test_the_solvers_own_braces_stay(text):
    assert fill(text, VALUES) == text and not names_used(text, VALUES)


@given(st.text("{}:.$\\+-*^()1eqz \n", max_size=40))
def test_text_without_a_variable_is_never_changed(text):
    assert fill(text, VALUES) == text


def test_a_near_miss_is_an_error_unless_the_deck_defines_it():
    with pytest.raises(ValueError, match=r"Did you mean \{Rload\}"):
        check_placeholders("R1 a b {rload2}", {"Rload": 1.0}, "deck")
    check_placeholders("R1 a b {rload2}", {"Rload": 1.0}, "deck", ".param rload2 = 5")


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize(
    "line",
    [".include parts/a.inc", '.LIB "parts/a.inc" tt', "*INCLUDE, INPUT=parts/a.inc",
     "*INCLUDE\r\nparts/a.inc", "INCLUDE 'parts/a.inc'", '  #include "parts/a.inc"'],
)  # fmt: skip
def test_included_files_go_along_untouched(line, tmp_path):
    put(tmp_path, {"deck": line, "parts/a.inc": ".inc b.inc\n", "parts/b.inc": "{Cp}\n.inc a.inc"})
    deck = Deck.gather(tmp_path, {"deck": "deck"}, [])
    deck.write(tmp_path / "run", VALUES)
    assert (tmp_path / "run/parts/b.inc").read_text() == "{Cp}\n.inc a.inc"
    assert set(deck.digests()) == {"deck", "parts/a.inc", "parts/b.inc"}


def test_an_include_from_above_gets_its_full_path_and_a_missing_one_is_noted(tmp_path):
    put(
        tmp_path,
        {"s/deck": ".include ../lib/m.mod\n.include gone.mod", "lib/m.mod": "", "s/m/1": ""},
    )
    deck = Deck.gather(tmp_path / "s", {"deck": "deck"}, ["m"])
    assert deck.templates["deck"].startswith(f".include {tmp_path / 'lib/m.mod'}\n")
    assert set(deck.digests()) == {"deck", "../lib/m.mod", "m/1"} and "gone.mod" in deck.missing[0]
