"""The numbers of profiles, in every convention."""

import random

import numpy as np
import pytest

import gridrel as gr
from gridrel.formats.native.profiles.numbers import NumberColumn
from gridrel.formats.tables import cells

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")


@pytest.mark.parametrize("delimiter", [";", ",", "\t"])
@pytest.mark.parametrize(("group", "mark"), [".,", ",.", " ,", "'.", ("", ","), ("", ".")])
def test_megawatts_in_any_convention(load, delimiter, group, mark):
    rng = random.Random(delimiter + group)
    values = [rng.randrange(10 ** rng.randint(2, 7)) / rng.choice([1, 1, 4, 8]) for _ in range(300)]
    typed = (f"{value:,}".removesuffix(".0").translate({44: group, 46: mark}) for value in values)
    text = f"hour{delimiter}load\n" + "".join(f'{at}{delimiter}"{cell}"\n' for at, cell in enumerate(typed))
    assert load(text).profiles["load"].tolist() == values


def test_the_last_of_many_rows_can_decide(load):
    text = "load;" + ";".join(map(str, "abcdefghij")) + "\n" + "45.814\n" * 20_000 + "47.132,5\n"
    assert load(text).profiles["load"].tolist() == [45_814] * 20_000 + [47_132.5]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("load,wind\n1.025,1\n1.100,1\n", [1.025, 1.1]),
        ("load\n1.025\n2.500\n", [1.025, 2.5]),
        ("load;wind\n1,025;0,5\n1,100;1\n", [1.025, 1.1]),
        ("load;wind\n45.814;1.000,5\n980;1\n", [45_814, 980]),
        ("load;wind\n45,814;1,000.5\n980;1\n", [45_814, 980]),
        ("load;wind\n1.025;1.000,5\n0.5;1\n", [1.025, 0.5]),
        ("load;wind\n45.814;1\n1.234.567;1\n", [45_814, 1_234_567]),
        ("load;wind\n1,025;1\n50 %;1\n", [1.025, 0.5]),
    ],
)
def test_the_column_decides_and_then_the_file(load, text, values):
    assert load(text).profiles["load"].tolist() == values


def test_a_single_column_that_may_be_in_thousands_gets_a_warning(load):
    with pytest.warns(gr.GridrelWarning, match="row 3: '45.814' and its like are read as decimals"):
        assert load("load\n980\n45.814\n").profiles["load"].tolist() == [980, 45.814]


def test_thousands_that_only_a_decimal_mark_shows_get_a_warning(load):
    with pytest.warns(gr.GridrelWarning, match="row 3: '1.500' and its like are read as thousands"):
        assert load("hour;load\n1;980,75\n2;1.500\n").profiles["load"].tolist() == [980.75, 1500]


@pytest.mark.parametrize(
    "text",
    [
        "hour;load\n1;980\n2;45.814\n",
        "hour;load\n1;980\n2;45,814\n",
        'hour,load\n1,980\n2,"45,814"\n',
        "hour;load\n1;0.5\n2;45,814\n3;0,5\n",
        'load,a\n980,"0,5"\n45.814,1\n',
        "load;a;b\n980;0.5;0,5\n45.814;1;1\n",
    ],
)
def test_what_stays_ambiguous_is_refused(load, text):
    with pytest.raises(gr.InputError, match=r"row 3: load is '45.814', which can mean 45.814 or 45814"):
        load(text)


def test_reading_in_bulk_agrees_with_reading_cell_by_cell():
    rng = random.Random(1)
    for _ in range(4000):
        signs = rng.choice(["0123456789.", "0123456789,", "0159.,", "019.,+-e %"])
        typed = ["".join(rng.choices(signs, k=rng.choice([0, 1, 3, 5, 5, 6, 7, 9, 16, 18]))) for _ in range(2)]
        column = NumberColumn(np.empty(2))
        column.extend(typed)
        typed = [cells.trimmed(cell) for cell in typed]
        assert column.shown == cells.marks_shown(filter(is_number, typed)), typed
        for cell, value, doubtful in zip(typed, column.numbers(), column.doubtful(), strict=True):
            assert value == number(cell) if is_number(cell) else np.isnan(value), typed
            assert doubtful == (is_number(cell) and bool(cells.doubtful_separator(cell))), typed


def number(cell):
    return cells.as_number(cell, cells.doubtful_separator(cell) or cells.DecimalMark.UNKNOWN, share=True)


def is_number(cell):
    try:
        number(cell)
    except gr.InputError:
        return False
    return True


@pytest.mark.parametrize(("delimiter", "other"), [(",", "192.168.100.101"), (",", '"1,2"'), (";", "50.1109")])
def test_a_constant_column_makes_no_thousands(load, delimiter, other):
    text = f"load|other\n61.025|{other}\n71.100|{other}\n".replace("|", delimiter)
    with pytest.warns(gr.GridrelWarning, match="'61.025' and its like are read as decimals"):
        assert load(text).profiles["load"].tolist() == [61.025, 71.1]
