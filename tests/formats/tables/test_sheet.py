"""Remarks, and rows that only look like them."""

import openpyxl
import pytest

import gridrel as gr
from gridrel.formats.tables.table import read_table

COLUMNS = ["name", "load_mw"]


def names(path):
    return {row.line: row.text("name") for row in read_table(path, expected=COLUMNS).rows}


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "remark",
    [
        *(
            "# old unit,150",
            "# 2019,150,0.1,more",
            "#\xa03,150",
            "## old,1",
            "#",
            "#,",
            "  # old,1",
            ",# old,1",
            "# ,old,1",
        ),
        *('"# old",150', '# the 5" pipe,1', '# old,"never closed', '# a,"b"c,"'),
    ],
)
def test_a_remark_may_hold_anything(tmp_path, remark, delimiter):
    rows = [remark, "name,load_mw", remark, "A,1", remark, '"B",2', remark]
    (tmp_path / "t.csv").write_text("\n".join(rows).replace(",", delimiter))
    assert names(tmp_path / "t.csv") == {4: "A", 6: "B"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name,load_mw\n#1,1\n'# 2,1\n'#,1\n", {2: "#1", 3: "# 2", 4: "#"}),
        ("#,name,load_mw\n1,A,1\n", {2: "A"}),
        ("# , name , load_mw\n1 , A , 1\n", {2: "A"}),
        ("#\tname\tload_mw\n1\tA\t1\n", {2: "A"}),
        ('name,load_mw\n"A\n# B",1\n', {2: "A\n# B"}),
        ('name,load_mw,notes\n# old,1,"two\nlines"\nA,1,\n', {4: "A"}),
        ('name,load_mw\n# a,"b\nA,1\n# 5"\n', {3: "A"}),
    ],
)
def test_what_is_no_remark_is_kept(tmp_path, text, expected):
    (tmp_path / "t.csv").write_text(text)
    assert names(tmp_path / "t.csv") == expected


def test_a_remark_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (COLUMNS, ["# old", 150], ["# kept", 1]):
        book.active.append([None, *row])
    book.active["B3"].quotePrefix = True
    book.save(tmp_path / "t.xlsx")
    assert names(tmp_path / "t.xlsx") == {3: "# kept"}


def test_an_open_quote_below_a_remark_is_still_found(tmp_path):
    (tmp_path / "t.csv").write_text('name,load_mw\n# old\n"A,1\nB,2\n')
    with pytest.raises(gr.InputError, match="row 3: a quote"):
        names(tmp_path / "t.csv")
