import contextlib
import math
import random

import pytest

import gridrel as gr
from gridrel.formats.foreign.matpower import syntax
from gridrel.formats.foreign.matpower.syntax import statements
from tests.formats.foreign.matpower_texts import AC, MATACDC_AC, MATACDC_DC, loaded, power_models


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a = [1 2; 3 4];", [[1, 2], [3, 4]]),
        ("a=[1,2,\n3, 4,;\n\n]", [[1, 2], [3, 4]]),
        ("a = [1 ... 9 ]; 'x\n 2]", [[1, 2]]),
        ("a = ...\n [1... more\n 2]", [[1, 2]]),
        ("a = [Inf -inf +1e3 -2.5E-1 .5 5. 1d2]", [[math.inf, -math.inf, 1000, -0.25, 0.5, 5, 100]]),
        ("a = [1 2 % it's ]; gone\n%3 4\n5 -6 # Octave\n]", [[1, 2], [5, -6]]),
        ("a = [1\n%{\n2\n %{\n3\n %}\n4\n%}\n5]", [[1], [5]]),
        ("a = {'x; y' 1; 'it''s 5%' 2; \"q]\"\"\" true};", [["x; y", 1], ["it's 5%", 2], ['q]"', 1]]),
        ("a = [];", []),
        ("a = ...\n 5;", [[5]]),
        ("a = '...';", [["..."]]),
    ],
)
def test_literals(text, rows):
    (assignment,) = statements(text)
    assert assignment.value.rows == rows


@pytest.mark.parametrize(
    "row", ["1 -2 3.5", "\t1\t-2\t3.5;", "1 -2 35e-1 % 4", "1 -2 ...\n3.5", "1 -2, 3.5", "1 -2 .35d1"]
)
def test_lines_of_plain_numbers(row):
    (assignment,) = statements(f"a = [\n{row}\n{row}\n]")
    assert assignment.value.rows == [[1, -2, 3.5]] * 2
    assert assignment.value.lines == [2, 3 + row.count("\n")]


def test_keywords_need_no_comma():
    found = statements("if a, b = c(end) else d = e end")
    assert [(code.keyword, code.source) for code in found] == [
        ("if", "if a"),
        ("", "b = c(end)"),
        ("else", "else"),
        ("", "d = e"),
        ("end", "end"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (AC + "mpc.x = [1 2", "line 16: this \\[ is never closed"),
        (AC + "mpc.x = [1 2}", "line 16: this } has no bracket"),
        (AC + "%{\nmpc.x = 1", "line 16: this block comment is never closed"),
        (AC + "mpc.x = " + "{" * 5000, "nested over the limit of 32"),
        (AC + "other.bus = [1];", "tables in both mpc and other"),
        (
            AC.replace("2 1  90 0", "2 1  90"),
            "line 6: this row of mpc.bus has 12 values, and the first has 13",
        ),
        (AC.replace(" 90 ", " 'x' "), "line 6: row 2 of mpc.bus: Pd must be a number"),
        ("", "not a MATPOWER or MatACDC case"),
    ],
    ids=lambda value: value[-30:],
)
def test_broken_files(tmp_path, text, message):
    with pytest.raises(gr.InputError, match=message):
        loaded(tmp_path, text)


def test_limit_on_values(tmp_path, monkeypatch):
    monkeypatch.setattr(syntax, "MAX_VALUES", 20)
    with pytest.raises(gr.InputError, match="over the limit of 20 values"):
        loaded(tmp_path, AC)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding, newline):
    text = (AC + "mpc.bus_name = {'Liège'; 'B'; 'C'}; % 5 €\n").replace("\n", newline)
    grid = loaded(tmp_path, text.encode(encoding))
    assert grid["gen1"].bus == "Liège"
    assert ("1 × encoding of a name" in grid.description) == (encoding == "cp1252")


def test_comments_in_any_code_page(tmp_path):
    assert loaded(tmp_path, b"% \x81\x8d\x90\n" + AC.encode())["bus2"].load_mw == 90


PIECES = [
    *"[]{}();,='\"%#\n.-",
    "...",
    "Inf",
    "-Inf",
    "NaN",
    "1e308",
    "1e-320",
    "-1",
    "0",
    "3",
    "'a'",
    "[]",
    "",
]


@pytest.mark.parametrize("text", [power_models(), MATACDC_DC], ids=["power_models", "matacdc"])
def test_fuzzing_gives_a_valid_grid_or_an_input_error(tmp_path, text):
    (tmp_path / "ac.m").write_text(MATACDC_AC)
    text += "mpc.dcline = [1 7 1 10 0 0 0 1 1 0 50 0 0 0 0 1 0.02];\n" * ("mpc" in text)
    chance, valid = random.Random(8), 0
    for _ in range(250):
        words = text.split(" ")
        for _ in range(chance.randint(1, 2)):
            words[chance.choice([n for n, word in enumerate(words) if word])] = chance.choice(PIECES)
        with contextlib.suppress(gr.InputError):
            loaded(tmp_path, " ".join(words), "dc.m").validate()
            valid += 1
    assert 20 < valid < 230
