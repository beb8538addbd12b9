"""A grid's tables with units, handbook figures, dashes, totals, notes and several mistakes."""

import itertools
import random
import unicodedata
from datetime import timedelta

import openpyxl
import pytest
from pytest import approx

import gridrel as gr
from gridrel import equipment as eq
from gridrel.formats.equipment_file import load_equipment
from gridrel.formats.native.document import has_notes
from gridrel.formats.sources import native_document
from gridrel.model.outages import outage_of
from tests.formats.tables.test_table import edited
from tests.formats.typed import write_folder, write_workbook

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")

TOWN = [["name", "load_mw"], ["town", 60], ["port", 40]]
TIE = [["name", "from_bus", "to_bus"], ["tie", "town", "port"]]
PLANT = [["name", "bus", "max_p_mw"], ["G1", "town", 100], ["G2", "town", 50]]
CLEAN = {"ac_bus": TOWN, "ac_line": TIE, "generator": PLANT}
SAVED = {"grid": [["key", "value"], ["format", "gridrel/1"]]}


@pytest.fixture(params=[write_workbook, write_folder])
def load(request, tmp_path):
    numbers = itertools.count()
    ending = ".xlsx" * (request.param is write_workbook)
    return lambda sheets: gr.load(request.param(tmp_path / f"g{next(numbers)}{ending}", sheets))


def faults_of(load, sheets):
    with pytest.raises(gr.InputError) as refusal:
        load(sheets)
    return refusal.value.faults


def with_plant(**cells):
    header = ["name", "bus", "max_p_mw", *cells]
    return {"ac_bus": TOWN, "generator": [header, ["G", "town", 150, *cells.values()]]}


# A heading's stem, then each unit with the number that says the same.
LINE = {
    "length_km": ("Length", {"km": 80, "m": 80_000}),
    "r_ohm_per_km": ("R", {"Ω/km": 0.011, "mΩ/km": 11, "ohm per 100 km": 1.1}),
    "max_i_ka": ("Max I", {"kA": 1.75, "A": 1750}),
    "failure_rate_per_100km_year": ("Failure rate", {"1/100km/yr": 0.07, "per km per year": 0.0007}),
    "repair_hours": ("MTTR", {"h": 1344, "days": 56, "weeks": 8, "min": 80_640}),
}


@pytest.mark.parametrize("seed", range(12))
def test_generated_spellings_read_like_the_clean_table(load, seed):
    rng = random.Random(seed)
    form = rng.choice(["{} ({})", "{} [{}]", "{}_{}", "{} in {}", "{}, {}", None])
    columns = [
        ("Name", "", "L"),
        ("From bus", "", "D"),
        ("To bus", "", "E"),
        ("No.", "", 1),
        ("Description", "", "sea"),
    ]
    for stem, units in LINE.values():
        unit = rng.choice(list(units))
        columns.append((form.format(stem, unit), "", units[unit]) if form else (stem, unit, units[unit]))
    for blank in ("FOR", "In service", "Construction", "Outage model"):
        columns.append((blank, "", rng.choice(["-", "–", "n/a", "N/A", "n.a.", "--", ""])))
    rng.shuffle(columns)
    grid = load(
        {"dc_bus": [["name", "Vn (V)"], ["D", 320_000], ["E", 320_000]], "dc_line": list(zip(*columns, strict=True))}
    )
    values = {field: next(iter(units.values())) for field, (_, units) in LINE.items()}
    assert (grid["L"], grid["D"].vn_kv) == (gr.DCLine("L", from_bus="D", to_bus="E", **values), 320)


def test_a_setting_has_a_unit_too(load):
    settings = [["key", "value"], ["Profile step (h)", 0.25], ["hours_per_year", "-"], ["Notes", "draft"]]
    assert load({**CLEAN, "grid": settings}).profile_step_minutes == 15


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(("FOR (%)", cell) for cell in (0.4, "0.4%", (0.004, "0.0%"), (0.4, '0.0"%"'))),
        *(("FOR", (0.4, shown)) for shown in ('0.0"%"', r"0.0\%", '0.0" %";-0.0" %"', r"[Red]0.0\ \%")),
        *(("FOR", cell) for cell in ((0.004, "0.0%"), (0.004, "0.000_%"), (0.004, '0.0%" out"'))),
        ("Availability (%)", (0.996, "0.0%")),
    ],
)
def test_per_cent_is_divided_once(tmp_path, heading, cell):
    assert gr.load(write_workbook(tmp_path / "g.xlsx", with_plant(**{heading: cell})))["G"].unavailability == 0.004


def test_a_unit_in_a_number_format_is_not_dropped(tmp_path):
    def load(heading, shown):
        return gr.load(write_workbook(tmp_path / "g.xlsx", {"ac_bus": [["name", heading], ["A", (500, shown)]]}))

    assert load("load_mw", '0" MW"')["A"].load_mw == load("load_mw", '0.0,"GW"')["A"].load_mw == 500
    assert load("Load (kW)", '0" kW"')["A"].load_mw == 0.5
    with pytest.raises(gr.InputError, match="row 2: load_mw is shown in kW"):
        load("load_mw", '0" kW"')


@pytest.mark.parametrize(
    "cells",
    [
        {"MTTF (h)": 1200, "MTTR (h)": 50},
        {"MTTF (days)": 50, "Repair rate (1/h)": 0.02},
        {"MTBF (h)": 1250, "MTTR (h)": 50},
        {"MTBF (h)": 1250, "FOR": 0.04},
        {"MTTF (h)": 1200, "FOR (%)": 4},
        {"Availability": 0.96, "MTTR (h)": 50},
        {"FOR": 0.04, "MTTF Hr": 1200, "MTTR Hr": 50},
        {"Availability (%)": 96, "FOR": 0.04, "λ (1/yr)": 7.3, "MTTF (h)": 1200, "MTBF (h)": 1250, "MTTR (h)": 50},
    ],
)
def test_handbook_figures_give_one_outage_in_fifty_hours_of_1250(load, cells):
    outage = outage_of(load(with_plant(**cells))["G"])
    assert (outage.probability[1], outage.frequency[0, 1]) == approx((50 / 1250, 8760 / 1250))


def test_a_rounded_figure_gives_way_and_zeros_never_fail(load):
    rounded = load(with_plant(**{"FOR": 0.02, "MTTF (h)": 2000, "MTTR (h)": 45}))["G"]
    assert outage_of(rounded).probability[1] == approx(45 / 2045)
    assert not outage_of(load(with_plant(**{"FOR": 0, "MTTF (h)": 0, "MTTR (h)": 0}))["G"]).can_fail


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"FOR": 0.05, "MTTF (h)": 1200, "MTTR (h)": 50}, "row 2: unavailability is 0.05, but .* it is 0.04"),
        ({"FOR": 0.1, "MTTF (h)": 1200, "MTTR (h)": 80}, "unavailability is 0.1, but"),
        ({"FOR": 0.04, "Availability": 0.9}, "but by availability it is 0.1"),
        ({"MTTF (h)": 1200, "λ (1/yr)": 2, "MTTR (h)": 50}, "by the MTTF it is 7.3"),
        ({"FOR": 4}, r"not 4.0; if the values are in per cent.*\(%\)"),
        ({"Availability": 96}, "not 96; if the values are in per cent"),
        ({"Availability (%)": 0.96}, "if 96 % is meant"),
        ({"MTTF (h)": 0, "MTTR (h)": 50}, "must be above 0"),
        ({"MTTF (h)": 1200}, "repair_hours is missing"),
        ({"MTBF (h)": 40, "MTTR (h)": 50}, "must be above the repair time"),
        ({"MTTF": 1200, "MTTR (h)": 50}, "unknown column 'mttf'.*in hours"),
        ({"FOR": 0.1, "Repair (h)": 24, "MTTR (days)": 1}, r"twice, as 'Repair \(h\)' and 'MTTR \(days\)'"),
        ({"FOR": 0.1, "Repair (fortnights)": 2}, "does not convert"),
        ({"Min P (mW)": 2}, "mW is milliwatts"),
        ({"FOR": "tbd"}, "must be a number"),
    ],
)
def test_what_is_doubtful_is_one_fault(load, cells, message):
    with pytest.raises(gr.InputError, match=message) as refusal:
        load(with_plant(**cells))
    assert len(refusal.value.faults) == 1


def test_a_count_of_units_does_not_pass_for_a_row_number(load):
    units = [["No.", *PLANT[0]], [4, *PLANT[1]], [4, *PLANT[2]]]
    assert "it may count units" in faults_of(load, {**CLEAN, "generator": units})[0]


@pytest.mark.parametrize(
    "rows",
    [
        [["No.", "name", "MTTF (years)", "MTTR (days)", "Parts", "Description"], [1, "pole", 2, 2.5, "-", "a pole"]],
        [["name", "key", "value"], ["pole", "MTTF [years]", 2], ["pole", "Repair (days)", 2.5], ["pole", "notes", "x"]],
    ],
)
def test_equipment_has_units_and_handbook_figures(load, rows):
    grid = load({**with_plant(outage_model="pole"), "equipment": rows})
    assert grid["G"].outage_model == eq.Unit("pole", failure_rate_per_year=0.5, repair_hours=60)


@pytest.mark.parametrize("file", ["g.xlsx", "g"])
@pytest.mark.parametrize("name", ["-", "n/a", "NA", "none", "—", "mttr", "notes"])
def test_a_name_like_a_blank_stays_a_name(tmp_path, file, name):
    chain = eq.MarkovChain(name, states={name: 1, "for": 0}, rates_per_year={name: {"for": 1}, "for": {name: 9}})
    grid = gr.Grid(name, profiles={name: [0.5, 1]}).add(
        gr.ACBus(name, load_mw=5, profile=name), gr.Generator("G", bus=name, max_p_mw=9, outage_model=chain)
    )
    alone = gr.Grid().add(gr.DCBus(name, vn_kv=1), gr.CommonOutage("storm", components=[name], unavailability=0.1))
    for saved in (grid, alone, gr.Grid().add(gr.ACBus(name))):
        gr.save(saved, tmp_path / file)
        assert gr.load(tmp_path / file) == saved


def test_a_submodules_part_can_be_called_like_a_key(tmp_path):
    submodule = eq.Submodule(igbt_failure_rate_per_year=0.001, other_failure_rates_per_year={"name": 0.1, "mttf": 0.2})
    valves = eq.RepairableMMC("valves", eq.MMC(submodules=9, submodule=submodule), repair_hours=5)
    gr.save(grid := gr.Grid().add(gr.DCBus("D", vn_kv=1, outage_model=valves)), tmp_path / "g")
    assert gr.load(tmp_path / "g") == grid


def test_a_state_can_be_called_like_a_unit(tmp_path):
    rates = {"fit": {"h": 1}, "h": {"fit": 9}}
    chain = eq.MarkovChain("chain", states={"fit": 1, "h": 0}, rates_per_year=rates, failures={"fit": ["h"]})
    gr.save(grid := gr.Grid().add(gr.DCBus("D", vn_kv=1, outage_model=chain)), tmp_path / "g")
    assert gr.load(tmp_path / "g") == grid


SIDE_ROWS = {
    "ac_bus": [
        *(
            [label, load]
            for label in ("Total load", "SUM", "Gesamtlast", "Subtotal north", "合计")
            for load in (100, 7)
        ),
        *([text] for text in ("* peak of 2030", "Source: TSO", "All values are in MW", "1) estimated", "Notes:")),
        ["Note: winter", "not summer"],
        [None, 100, "Total"],
    ],
    "generator": [["Total", None, 150], ["Total installed", "-", 1], ["* net of own use"], [None, "Total", 150]],
    "ac_line": [["Total"], ["Lengths are not known"]],
}


@pytest.mark.parametrize(("kind", "row"), [(kind, row) for kind, rows in SIDE_ROWS.items() for row in rows], ids=str)
def test_totals_and_footnotes_are_left_out_wherever_they_stand(load, kind, row):
    rows = [[*CLEAN[kind][0], "notes"], *CLEAN[kind][1:]]
    rows.insert(at := random.Random(str(row)).randint(1, len(rows)), row)
    with pytest.warns(gr.GridrelWarning, match=f"{kind}.*row {at + 1}: left out"):
        assert load({**CLEAN, kind: rows}) == load(CLEAN)


def test_a_bus_called_total_stays_if_it_is_attached_or_was_saved(load):
    buses = [*TOWN, ["Total", 100]]
    assert load({**CLEAN, "ac_bus": buses, "ac_line": [*TIE, ["feeder", "port", "Total"]]})["Total"].load_mw == 100
    assert "Total Leuna" in load({**CLEAN, "generator": [*PLANT, ["Total Leuna", "port", 30]]})
    with pytest.warns(gr.GridrelWarning, match="looks like a total, but is read"):
        assert "Total" in load({**CLEAN, **SAVED, "ac_bus": [*TOWN, ["Total", 7]]})
    with pytest.warns(gr.GridrelWarning, match="looks like a total, but is read"):
        assert "Total" in load({**CLEAN, "generator": [*PLANT, ["Total", "town", 150]]})
    with pytest.warns(gr.GridrelWarning, match="left out"):
        assert "Total" not in load({**CLEAN, **SAVED, "ac_bus": buses})


def test_an_empty_table_is_named(load):
    with pytest.warns(gr.GridrelWarning, match="generator.* is empty"):
        load({**CLEAN, "generator": []})


def merged(tmp_path, rows, *ranges):
    book = openpyxl.load_workbook(path := write_workbook(tmp_path / "g.xlsx", {"ac_bus": TOWN, "generator": rows}))
    for cells in ranges:
        book["generator"].merge_cells(cells)
    book.save(path)
    return gr.load(path)


def test_merged_cells(tmp_path):
    rows = [[*PLANT[0], "FOR", "notes"], [*PLANT[1], 0.1], PLANT[2]]
    assert list(merged(tmp_path, rows, "D2:E3").table("generator")["unavailability"]) == [0.1, 0.1]
    rows[0][-1] = "min_p_mw"
    with pytest.raises(gr.InputError, match="row 3: min_p_mw is merged with unavailability"):
        merged(tmp_path, rows, "D2:E3")
    headed = [["Units"], ["name", "bus", "Max P"], [None, None, "GW"], ["G", "town", 1.5]]
    assert merged(tmp_path, headed, "A1:C1", "A2:A3", "B2:B3")["G"].max_p_mw == 1500


@pytest.mark.parametrize(
    ("result", "calculated", "is_blank"),
    [
        (b"", True, False),
        (b"", False, False),
        (b"<v></v>", False, False),
        (b"<v></v>", True, True),
        (b"<v/>", True, True),
    ],
)
def test_a_formula_is_blank_only_if_that_is_its_saved_result(tmp_path, result, calculated, is_blank):
    def edit(xml):
        xml = xml.replace(b'<c r="B2"', b'<c r="B2" t="str"').replace(b"<v />", result).replace(b"<v></v>", result)
        return xml.replace(b'fullCalcOnLoad="1"', b"") if calculated else xml

    path = write_workbook(tmp_path / "g.xlsx", {"ac_bus": [TOWN[0], ["A", '=IF(1>2,5,"")']]})
    path.write_bytes(edited(path.read_bytes(), edit))
    if is_blank:
        assert gr.load(path)["A"].load_mw == 0
    else:
        with pytest.raises(gr.InputError, match="row 2: load_mw is a formula with no saved result"):
            gr.load(path)


@pytest.mark.parametrize(("declared", "named"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_accents_in_either_form_are_one_name(load, declared, named):
    own, other = (
        {word: unicodedata.normalize(form, word) for word in ("Köln", "Süd", "é")} for form in (declared, named)
    )
    grid = load(
        {
            "ac_bus": [["name", "profile"], [own["Köln"], own["é"]]],
            "generator": [
                ["name", "bus", "max_p_mw", "profile", "outage_model"],
                [own["Süd"], other["Köln"], 9, other["é"], other["é"]],
            ],
            "common_outage": [["name", "components"], ["storm", other["Süd"]]],
            "equipment": [["name", "unavailability", "repair_hours"], [own["é"], 0.1, 5]],
            "profiles": [[own["é"]], [1]],
        }
    )
    unit = grid[own["Süd"]]
    assert (unit.bus, unit.profile, unit.outage_model.name) == (own["Köln"], own["é"], own["é"])
    assert grid["storm"].components == (own["Süd"],)


def test_two_components_whose_accents_alone_differ_are_announced(load):
    with pytest.warns(gr.GridrelWarning, match="two components are called"):
        assert len(load({"ac_bus": [["name"], ["é"], ["e\u0301"]]})) == 2


def sound():
    return {
        "grid": [["key", "value"], ["hours_per_year", 8760]],
        "ac_bus": [["name", "load_mw", "profile"], ["town", 60, "load"], ["port", 40]],
        "dc_bus": [["name", "vn_kv"], ["D", 320]],
        "generator": [["name", "bus", "max_p_mw", "FOR", "MTTR (h)"], ["G", "town", 100, 0.1, 5]],
        "converter": [["name", "ac_bus", "dc_bus", "rating_mw", "outage_model"], ["C", "port", "D", 50, "station"]],
        "ac_line": [["name", "from_bus", "to_bus"], ["tie", "town", "port"]],
        "common_outage": [["name", "components"], ["storm", "G + C"]],
        "equipment": [
            ["name", "kind", "parts", "unavailability", "repair_hours"],
            ["station", "series", "pole"],
            ["pole", None, None, 0.1, 5],
        ],
        "profiles": [["load"], [1], [0.5]],
    }


# The sheet, row and column of a mistake, what is typed there, and a part of its fault.
MISTAKES = [
    ("grid", 1, 1, "many", "not 'many'"),
    ("ac_bus", 2, 1, "forty", "not 'forty'"),
    ("ac_bus", 1, 1, -60, "load_mw must be greater"),
    ("dc_bus", 0, 1, "Vn (kA)", "does not convert"),
    ("generator", 1, 1, "twon", "bus 'twon' does not exist"),
    ("generator", 1, 2, None, "max_p_mw is missing"),
    ("generator", 1, 3, "low", "not 'low'"),
    ("converter", 0, 3, "ratng_mw", "unknown column 'ratng_mw'"),
    ("converter", 1, 4, "staton", "outage_model 'staton' does not exist"),
    ("ac_line", 1, 2, "prot", "to_bus 'prot' does not exist"),
    ("common_outage", 1, 1, "G + X", "names 'X'"),
    ("equipment", 2, 4, "long", "not 'long'"),
    ("profiles", 2, 0, -1, "at least 0"),
]


@pytest.mark.parametrize("seed", range(10))
def test_six_mistakes_are_six_faults_in_one_run(load, seed):
    rng, sheets = random.Random(seed), sound()
    made = rng.sample(MISTAKES, 5)
    for sheet, row, column, typed, _ in made:
        sheets[sheet][row][column] = typed
    misnamed = rng.choice(["generator", "converter", "common_outage"])
    sheets[misnamed.replace("r", "", 1).replace("mm", "m")] = sheets.pop(misnamed)
    faults = faults_of(load, sheets)
    parts = [*(part for *_, part in made), f"unknown table; did you mean {misnamed!r}"]
    assert [part for part in parts if not any(part in fault for fault in faults)] == []
    assert len(faults) == 6


@pytest.mark.parametrize(
    ("buses", "fault"),
    [
        ([["town", 60], ["port", 40]], "no header"),
        ([["Bus", "load_mw"], ["town", 60], ["port", 40]], "unknown column 'bus'"),
        ([["name", "load_mw"], ["town", 60, 5], ["port", 40]], "has no heading"),
        ([["name", "load_mw", "Load (kW)"], ["town", 60], ["port", 40]], "twice"),
    ],
)
def test_a_broken_table_hides_no_other_fault_and_spoils_no_reference(load, buses, fault):
    faults = faults_of(load, {**CLEAN, "ac_bus": buses, "generator": [PLANT[0], ["G", "town", -1]]})
    assert fault in faults[0]
    assert ["max_p_mw" in fault for fault in faults if "generator" in fault or "ac_line" in fault] == [True]


def test_a_file_that_cannot_be_parsed_hides_no_other_fault(tmp_path):
    folder = write_folder(tmp_path / "g", {**CLEAN, "generator": [PLANT[0], ["G", "town", -1]]})
    (folder / "ac_bus.csv").write_text('name\n"town\nport\n')
    quote, power = faults_of(gr.load, folder)
    assert "ac_bus.csv, row 2: a quote" in quote and "max_p_mw must be" in power


def test_notes_in_toml_are_not_read_but_are_known_of(tmp_path):
    text = 'format = "gridrel/1"\n{}\n[[ac_bus]]\nname = "A"\n{}\n'
    text += "[equipment.a]\nunavailability = 0.1\nrepair_hours = 5\n{}"
    for notes in (("", "", ""), ('notes = ["a", "b"]', "", ""), ("", 'notes = "x"', ""), ("", "", 'source = "x"')):
        (path := tmp_path / "g.toml").write_text(text.format(*notes))
        assert gr.load(path) == gr.Grid().add(gr.ACBus("A"))
        assert load_equipment(path) == {"a": eq.Unit("a", unavailability=0.1, repair_hours=5)}
        assert has_notes(native_document(path)) == any(notes)


@pytest.mark.parametrize(
    ("cells", "outage"),
    [
        ({"FOR (note 2)": 0.05}, {"unavailability": 0.05}),
        ({"Unavailability (%), see notes": 5}, {"unavailability": 0.05}),
        ({"% Availability": 96}, {"unavailability": 0.04}),
        ({"Failure rate p.a.": 4, "Time to repair (days)": 2}, {"failure_rate_per_year": 4, "repair_hours": 48}),
        ({"Failure rate [#/yr]": 4, "MTTR (hours/failure)": 48}, {"failure_rate_per_year": 4, "repair_hours": 48}),
    ],
)
def test_headings_with_asides(load, cells, outage):
    plant = load(with_plant(**cells))["G"]
    assert {field: getattr(plant, field) for field in outage} == approx(outage)


def test_a_column_of_numbers_is_not_dropped_for_mentioning_notes(load):
    assert "unknown column" in faults_of(load, with_plant(**{"FOR as in the notes": 0.05}))[0]
    assert load(with_plant(**{"FOR notes": "from 2020", "Note no.": 3}))["G"].unavailability is None


def test_a_row_of_units_above_the_header(load):
    sheets = with_plant(FOR=0.5)
    sheets["generator"].insert(0, [None, None, None, "%"])
    assert load(sheets)["G"].unavailability == 0.005


@pytest.mark.parametrize(
    ("numbers", "may_count"), [((4, 2), True), ((2, 1), False), ((3, 7), False), ((205, 101), False)]
)
def test_numbers_that_may_count_units_are_refused(load, numbers, may_count):
    sheets = CLEAN | {"generator": [[*row, number] for row, number in zip(PLANT, ("No.", *numbers), strict=True)]}
    assert "may count units" in faults_of(load, sheets)[0] if may_count else load(sheets) == load(CLEAN)


def test_times_as_a_workbook_formats_them(tmp_path):
    sheets = with_plant(FOR=0.01, **{"MTTR (days)": (timedelta(hours=36), "[h]:mm")})
    assert gr.load(write_workbook(tmp_path / "a.xlsx", sheets))["G"].repair_hours == 36
    with pytest.raises(gr.InputError, match="by its number format"):
        gr.load(write_workbook(tmp_path / "b.xlsx", with_plant(FOR=0.01, **{"MTTR (h)": (2, '0" day(s)"')})))
