"""The table reader, on files as people save them."""

import datetime
import io
import warnings
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrel.errors import GridrelWarning, InputError
from gridrel.formats import files
from gridrel.formats.tables import workbook_reader
from gridrel.formats.tables.table import read_table

EXPECTED = ["name", "load_mw", "in_service"]
CLEAN = "name,load_mw,in_service\nKöln,1200.5,true\n1,0.25,false\n"
CONTENT = [("Köln", 1200.5, True), ("1", 0.25, False)]

pytestmark = pytest.mark.filterwarnings("error")


def table(tmp_path, content, **options):
    path = tmp_path / "t.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, expected=EXPECTED, **options)


def content_of(table):
    return [(row.name("name"), row.number("load_mw"), row.flag("in_service")) for row in table.rows]


def workbook(rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    book.active.title = "Loads"
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(file := io.BytesIO())
    return file.getvalue()


def edited(content, edit):
    """Return a workbook in which `edit` has changed the XML."""
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)))
    return file.getvalue()


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        'Loads, by bus; "draft" 2\n\n,,\n' + CLEAN,
        "Name\n" + CLEAN,
        "# name, load_mw, in_service\n" + CLEAN + "# checked, twice\n",
        " NAME ;Load (MW);In service\nKöln;1.200,5;Yes\n;;\n1,0;0,25;NO\n",
        'name,load_mw,in_service\n"Köln" ,"1,200.5",1\n1.0,2.5E-1,0\n',
        "name;load_mw;in_service\nKöln;1\u202f200,5;WAHR\n1;,25;FALSCH",
        "name;load_mw;in_service\nKöln;1'200.5;TRUE\nname;load_mw;in_service\n1;０.２５;0.0",
        ",name,load_mw,in_service\n0,Köln,1200.5,True\n1,1,0.25,False\n",
        workbook(
            [
                ["Title"],
                [],
                [None, "Name", "Load MW", "In Service"],
                [None, " Köln", "1200,5", "yes"],
                [],
                [None, 1.0, 0.25, False],
            ]
        ),
    ],
    ids=lambda saved: "",
)
def test_every_way_of_saving_gives_the_same_rows(tmp_path, saved):
    assert content_of(table(tmp_path, saved)) == CONTENT


@pytest.mark.parametrize(("name", "code", "said"), [("Köln €", "cp1252", "1252"), ("张北", "gbk", "GBK")])
def test_a_code_page_is_read_with_a_warning(tmp_path, name, code, said):
    with pytest.warns(GridrelWarning, match=said):
        assert table(tmp_path, f"name\n{name}\n".encode(code)).rows[0].name("name") == name


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("name,load_mw\nA,1.200\n", 1.2),
        ("name;load_mw\nA;1,200\nB;0,5\n", 1.2),
        ("name;load_mw\nA;1.200\nB;0.5\n", 1.2),
        ("name;load_mw\nA;1.200.000\n", 1.2e6),
        ("name;load_mw\nA;1 200\n", 1200),
        ("name;load_mw\nA;0,125\n", 0.125),
        ("name;load_mw\nA;−5\n", -5),
        ("load_mw\n0,5\n1,25\n", 0.5),
    ],
)
def test_numbers_that_the_file_settles(tmp_path, text, value):
    assert table(tmp_path, text).rows[0].number("load_mw") == value


@pytest.mark.parametrize("text", ["name;load_mw\nA;1.200\nB;0,5\n", 'name,load_mw\nA,"1,200"\nB,0.5\n'])
def test_thousands_inferred_from_other_numbers_are_announced(tmp_path, text):
    with pytest.warns(GridrelWarning, match="row 2.*thousands, 1200"):
        assert table(tmp_path, text).rows[0].number("load_mw") == 1200


def test_a_share_may_be_a_percentage_and_is_never_in_thousands(tmp_path):
    rows = table(tmp_path, "name;load_mw\nA;4.6 %\nB;1,025\n").rows
    assert [row.number("load_mw", share=True) for row in rows] == [0.046, 1.025]


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ("name;load_mw\nA;1,200\n", "t.csv, row 2: load_mw is '1,200', which can mean 1.2 or 1200"),
        ("name\tload_mw\nA\t1.200\n", "can mean 1.2 or 1200"),
        ('name,load_mw\nA,1.200\nB,"0,5"\n', "can mean 1.2 or 1200"),
        ("name;load_mw\nA;1,200\nB;0,5\nC;0.5\n", "can mean 1.2 or 1200"),
        ("name,load_mw\n\nA,0,5\n", "row 3: '5' is in column 3, which has no heading"),
        ('name,load_mw\n"A,5\nB,6\n', "row 2: a quote"),
        ('name,load_mw\nA,"5', "row 2: a quote"),
        ('name,load_mw,notes\nA,5,"x\nB,6,"y\n', "row 2: a quote"),
        ("name,Load MW,load_mw\nA,5,6\n", "'load_mw' is there twice"),
        ("bus,demand\nA,5\n", "no header was found"),
        ("\n \n", "the table is empty"),
        *((f"name;load_mw\nA;{text}\n", "must be a number") for text in ("nan", "5%", "1_0", "10³", "1.20.000")),
        (workbook([EXPECTED, ["A", datetime.date(2024, 5, 1)]]), "sheet 'Loads', row 2: load_mw is the date"),
        (workbook([EXPECTED, ["A", "#REF!"]]), "is the error #REF!"),
        (workbook([EXPECTED, ["A", True]]), "must be a number"),
        (workbook([EXPECTED, ["A", "=2*3"]]), "formula with no saved result"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls workbook"),
        (b"PK\x03\x04 and no more", "not a readable .xlsx"),
    ],
    ids=lambda value: "",
)
def test_what_is_ambiguous_or_wrong_names_its_place(tmp_path, saved, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, saved).rows[0].number("load_mw")


def test_a_unit_in_a_heading_is_not_overlooked(tmp_path):
    loads = table(tmp_path, "name,load_mw (%),notes,spare\nA,5,new,\n")
    [fault] = loads.unknown_columns(EXPECTED)
    assert "unknown column 'load_mw_percent'" in fault


def test_a_formula_gives_its_saved_result_but_not_a_writers_placeholder(tmp_path):
    def with_result(result):
        formula = workbook([EXPECTED, ["A", "=2*3"]])
        return edited(formula, lambda xml: xml.replace(b"<v />", result).replace(b"<v></v>", result))

    assert table(tmp_path, with_result(b"<v>6</v>")).rows[0].number("load_mw") == 6
    with pytest.raises(InputError, match="no saved result"):
        table(tmp_path, with_result(b"<v>0</v>")).rows[0].number("load_mw")


def test_cells_merged_down_a_column_hold_for_each_row(tmp_path):
    saved = workbook([EXPECTED, ["A", 5], ["B"], ["C"]], lambda sheet: sheet.merge_cells("B2:B3"))
    assert [row.cells.get("load_mw") for row in table(tmp_path, saved).rows] == [5, 5, None]


def test_a_wrong_stated_size_cuts_nothing_off(tmp_path):
    saved = edited(workbook([EXPECTED, *CONTENT]), lambda xml: xml.replace(b"A1:C3", b"A1:A1"))
    assert content_of(table(tmp_path, saved)) == CONTENT


def test_other_sheets_are_named(tmp_path):
    saved = workbook([EXPECTED, *CONTENT], lambda sheet: sheet.parent.create_sheet("Cover", 0).append(["name"]))
    with pytest.warns(GridrelWarning, match="only the sheet 'Loads' was read, not 'Cover'"):
        assert content_of(table(tmp_path, saved)) == CONTENT


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("A + B", ["A", "B"]),
        ("A+B", ["A", "B"]),
        ("A, 1.0; B", ["A", "1", "B"]),
        ("pole+ + x,y", ["pole+", "x,y"]),
        ("x,y", ["x,y"]),
        ("A + typo", ["A", "typo"]),
        ('["x,y", 1]', ["x,y", "1"]),
    ],
)
def test_lists_of_names(tmp_path, typed, names):
    row = table(tmp_path, f"name\tload_mw\n{typed}\t1\n").rows[0]
    assert row.names("name", known={"A", "B", "1", "pole+", "x,y"}) == names


def test_a_list_needs_no_header_if_the_caller_says_so(tmp_path):
    rows = table(tmp_path, "A;B\nC\n", header_optional=True).rows
    assert [dict(row.cells) for row in rows] == [{"1": "A", "2": "B"}, {"1": "C"}]


def test_a_strict_workbook_is_named_as_such(tmp_path):
    strict = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook([EXPECTED, *CONTENT]))) as plain, zipfile.ZipFile(strict, "w") as archive:
        for name in plain.namelist():
            namespaces = (
                b"schemas.openxmlformats.org/spreadsheetml/2006/main",
                b"purl.oclc.org/ooxml/spreadsheetml/main",
            )
            archive.writestr(name, plain.read(name).replace(*namespaces))
    with pytest.raises(InputError, match="this is a Strict Open XML workbook"):
        table(tmp_path, strict.getvalue())


def test_limits(tmp_path, monkeypatch):
    saved = workbook([EXPECTED, *CONTENT])
    with pytest.raises(InputError, match="XML entities"):
        table(tmp_path, edited(saved, lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml))
    with pytest.raises(InputError, match="over the limit of 1,048,576 rows"):
        table(tmp_path, "name" + "\n" * 1_100_000)
    monkeypatch.setattr(workbook_reader, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="or 5 cells"):
        table(tmp_path, saved)
    monkeypatch.setattr(workbook_reader, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked, the workbook is over the limit"):
        table(tmp_path, saved)
    with (tmp_path / "big.csv").open("wb") as big:
        big.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 256 MiB"):
        read_table(tmp_path / "big.csv", expected=EXPECTED)


PIECES = st.sampled_from([*EXPECTED, *",;\t\"'\n\r#=.-+e%[ \0", "1", "200", "sep=", "_x000D_", "é", "\ufeff"])


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.binary(max_size=40) | st.lists(PIECES, max_size=40).map(lambda pieces: "name," + "".join(pieces)))
def test_any_file_gives_rows_or_an_error_that_names_it(tmp_path_factory, saved):
    folder = tmp_path_factory.getbasetemp()
    errors = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GridrelWarning)
        try:
            rows = table(folder, saved).rows
        except InputError as error:
            rows, errors = [], [error]
        for row in rows:
            for conversion in (row.name, row.names, row.number, row.flag, row.text):
                for column in row.cells:
                    try:
                        conversion(column)
                    except InputError as error:
                        errors.append(error)
    assert all(str(error).startswith(str(folder / "t.csv")) for error in errors)
