"""Workbooks and folders of CSV files that people typed."""

import openpyxl
import pytest

import gridrel as gr
from gridrel import equipment as eq
from gridrel.formats.equipment_file import load_equipment

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")

TYPED = {
    "Settings": [["Key", "Value"], ["Name", 2030], ["Hours per year", "8 736"]],
    "AC Buses": [["Our buses"], [], ["Name", "Load (MW)", "Notes"], [1.0, "900,5", "peak"], [], ["张北"]],
    " DC-BUS ": [["name", "Vn kV", "Poles", "In service"], ["Süd", "320", 1.0, "No"]],
    "Generators": [["NAME", "BUS", "max p mw", "Unavailability"], ["G", "1.0", "1,250", "4 %"]],
    "converter": [
        ["name", "ac bus", "dc bus", "rating_mw", "technology", "outage model"],
        ["C", 1, "Süd", 500, " MMC", "station"],
    ],
    "Common outages": [["name", "components", "unavailability"], ["storm", "G, C", 0.01]],
    "Equipment": [
        ["Name", "Kind", "Parts", "Failure rate per year", "Repair hours"],
        ["station", "Parallel", "pole, pole"],
        ["pole", None, None, "1,5", 60],
    ],
    "Read me": [["name", "from_bus"]],
}
POLE = eq.Unit("pole", failure_rate_per_year=1.5, repair_hours=60)
MEANT = gr.Grid("2030", hours_per_year=8736).add(
    gr.ACBus("1", load_mw=900.5),
    gr.ACBus("张北"),
    gr.DCBus("Süd", vn_kv=320, poles=1, in_service=False),
    gr.Generator("G", bus="1", max_p_mw=1.25, unavailability=0.04),
    gr.Converter(
        "C",
        ac_bus="1",
        dc_bus="Süd",
        rating_mw=500,
        technology="mmc",
        outage_model=eq.Parallel("station", [POLE, POLE]),
    ),
    gr.CommonOutage("storm", components=["G", "C"], unavailability=0.01),
)


@pytest.fixture(params=["workbook", "folder"])
def load(request, tmp_path):
    def workbook(sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "g.xlsx")
        return gr.load(tmp_path / "g.xlsx")

    def folder(sheets):
        for title, rows in sheets.items():
            lines = (";".join(str(cell or "").replace(".", ",") for cell in row) for row in rows)
            (tmp_path / f"{title}.CSV").write_text("\n".join(lines), "utf-16")
        return gr.load(tmp_path)

    return workbook if request.param == "workbook" else folder


def test_typed_tables_give_the_grid_that_was_meant(load):
    assert load(TYPED) == MEANT


BUS = {"ac_bus": [["name"], ["A"]]}


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"ac_bus": [["name", "load"], ["A", 5]]}, "ac_bus.*unknown column 'load'; did you mean 'load_mw'"),
        ({"ac_bus": [["name", "load_mw"], [], ["A", -5]]}, "ac_bus.*, row 3: ac_bus 'A': load_mw must be"),
        ({"ac_bus": [["name", "load_mw"], [None, 5]]}, "row 2: ac_bus: name is missing"),
        ({"ac_bus": [["name"], ["A"], ["A"]]}, "row 3: ac_bus 'A': duplicate name"),
        ({**BUS, "generator": [["name", "bus", "max_p_mw"], ["G", "B", 1]]}, "row 2: generator 'G': bus 'B'"),
        ({**BUS, "genrator": [["name"], ["G"]]}, "unknown table; did you mean 'generator'"),
        ({**BUS, "Cables": [["name", "from_bus"], ["L", "A"]]}, "Cables.*unknown table"),
        ({**BUS, "AC buses": [["name"], ["B"]]}, "the table ac_bus is also in"),
        ({**BUS, "grid": [["key", "value"], ["format", "gridrel/2"]]}, "reads 'gridrel/1'"),
        ({**BUS, "grid": [["key", "value"], ["hours", 1]]}, "row 2: unknown key 'hours'"),
        ({**BUS, "equipment": [["name", "key", "value"], *[["u", "repair_hours", 1]] * 2]}, "row 3.*twice"),
        ({**BUS, "equipment": [["name", "key", "value"], ["u", "parts[2]", "v"]]}, r"parts\[1\] is missing"),
        ({"Costs": [["year"], [2030]]}, "there is no grid here"),
    ],
    ids=lambda value: "",
)
def test_faults_name_their_table_and_row(load, sheets, message):
    with pytest.raises(gr.InputError, match=message):
        load(sheets)


def test_a_tables_own_decimal_mark_comes_before_its_neighbours(tmp_path):
    (tmp_path / "dc_bus.csv").write_text("name;vn_kv\nD;320.5\n")
    (tmp_path / "ac_bus.csv").write_text("name;load_mw\nA;0,5\nB;1,025\n")
    assert gr.load(tmp_path)["B"].load_mw == 1.025
    (tmp_path / "dc_bus.csv").write_text("name,vn_kv\nD,320.5\n")
    (tmp_path / "ac_bus.csv").write_text("name;load_mw\nB;1,025\n")
    with pytest.raises(gr.InputError, match=r"can mean 1.025 or 1025"):
        gr.load(tmp_path)


def test_equipment_is_read_from_any_format(tmp_path):
    gr.save(MEANT, tmp_path / "g")
    gr.save(MEANT["C"].outage_model, tmp_path / "station.toml")
    assert load_equipment(tmp_path / "g") == load_equipment(tmp_path / "station.toml")


def test_an_unrelated_table_is_named(load):
    with pytest.warns(gr.GridrelWarning, match="not read.*'Costs'$"):
        assert len(load({**BUS, "Costs": [["year"], [2030]], "_old ac_bus": [["name", "x"], ["B", 1]]})) == 1


def test_a_row_of_totals_is_no_bus(load):
    with pytest.warns(gr.GridrelWarning, match="row 4: left out, as the total"):
        assert "Total" not in load({"ac_bus": [["name", "load_mw"], ["A", 1], ["B", 2], ["Total", 3]]})


def test_saving_to_a_folder_drops_stale_tables_and_keeps_other_files(tmp_path):
    gr.save(MEANT, tmp_path)
    (tmp_path / "notes.csv").write_text("mine")
    smaller = gr.Grid().add(gr.ACBus("A"))
    gr.save(smaller, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"grid.csv", "ac_bus.csv", "notes.csv"}
    assert gr.load(tmp_path) == smaller


def test_saving_spares_a_folder_that_is_no_grid(tmp_path):
    (tmp_path / "profiles.csv").write_text("wind\n1\n")
    with pytest.raises(gr.InputError, match="nothing was replaced"):
        gr.save(MEANT, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["profiles.csv"]


@pytest.mark.parametrize(("file", "limit"), [("g.xlsx", 32_767), ("g", 131_072)])
def test_text_too_long_for_a_cell_is_refused_and_not_cut(tmp_path, file, limit):
    with pytest.raises(gr.InputError, match=f"a cell is over {limit:,} characters"):
        gr.save(gr.Grid(description="x" * (limit + 1)), tmp_path / file)
    assert not list(tmp_path.iterdir())
