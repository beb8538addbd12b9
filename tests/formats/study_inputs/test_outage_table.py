"""Outage data by name, by kind and from the papers."""

import pandas as pd
import pytest

import gridrel as gr
from gridrel import equipment as eq
from gridrel.model.outages import outage_of

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")


@pytest.fixture
def grid():
    ends = {"from_bus": "D", "to_bus": "E", "length_km": 100, "r_ohm_per_km": 0.01}
    return gr.Grid("link", profiles={"load": [1]}).add(
        gr.ACBus("A"),
        gr.DCBus("D", vn_kv=320),
        gr.DCBus("E", vn_kv=320),
        gr.Generator("G", bus="A", max_p_mw=9),
        gr.Converter("1", ac_bus="A", dc_bus="D", rating_mw=9),
        gr.Converter("2", ac_bus="A", dc_bus="D", rating_mw=9, technology="mmc"),
        gr.Converter("stand-in", ac_bus="A", dc_bus="E", rating_mw=9, unavailability=0),
        gr.DCLine("sea", construction="cable", **ends),
        gr.DCLine("land", **ends),
    )


@pytest.fixture
def apply(grid, tmp_path):
    def with_table(text):
        (tmp_path / "o.csv").write_text(text)
        return gr.with_outages(grid, tmp_path / "o.csv")

    return with_table


@pytest.mark.parametrize(
    ("heading", "cell", "field"),
    [
        ("restore_hours", 1, "restore_hours"),
        ("Restore time (min)", 30, "restore_hours"),
        ("Breaker failure probability (%)", 1, "breaker_failure_probability"),
        ("Breakers", "none", "breakers"),
        ("Emergency rating (%)", 120, "emergency_rating_pu"),
    ],
)
def test_what_belongs_to_the_design_is_refused_by_name(apply, heading, cell, field):
    with pytest.raises(gr.InputError, match=f"{field} is not outage data, and belongs in the grid's own file"):
        apply(f"kind,unavailability,{heading}\ndc_line,0.1,{cell}\n")


def unavailabilities(grid):
    return {c.name: c.unavailability for c in grid if getattr(c, "unavailability", None) is not None}


def test_the_narrowest_row_wins_in_any_order(grid, apply):
    rows = [";Converters;0,1", ";MMC;0,2", ";DC line;0,3", ";Cable;40 %", "G;generator;0,5", ";generator;0,6"]
    before = grid.copy()
    for ordered in (rows, rows[::-1]):
        changed = apply("\n".join(["Name;Kind;Unavailability", *ordered]))
        assert unavailabilities(changed) == {
            "G": 0.5,
            "1": 0.1,
            "2": 0.2,
            "stand-in": 0,
            "sea": 0.4,
            "land": 0.3,
        }
    assert grid == before
    assert changed.profiles.equals(grid.profiles)


def test_a_row_by_name_replaces_all_earlier_data(apply):
    changed = apply("name,failure_rate_per_year,repair_hours\nstand-in,2,10\n1.0,3,20\n")
    assert (changed["stand-in"].unavailability, changed["stand-in"].failure_rate_per_year) == (None, 2)
    assert changed["1"].repair_hours == 20


def test_a_dataframe_with_blocks_and_a_construction_column(grid):
    pole = eq.Unit("pole", unavailability=0.1, repair_hours=5)
    frame = pd.DataFrame(
        [
            {"name": 1, "outage_model": pole},
            {"kind": "dc_line", "construction": "cable", "unavailability": 0.2},
        ]
    )
    changed = gr.with_outages(grid, frame.set_index("name"))
    assert changed["1"].outage_model == pole
    assert unavailabilities(changed) == {"stand-in": 0, "sea": 0.2}
    assert gr.with_outages(changed, pd.DataFrame({"name": ["2"], "outage_model": ["pole"]}))["2"].outage_model == pole


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "name,unavailability\nsee,0.1\n",
            "row 2: the grid has no component called 'see'; did you mean 'sea'",
        ),
        ("name,unavailability\nA,0.1\n", "row 2: 'A' is an AC bus"),
        ("name,kind,unavailability\nland,cable,0.1\n", "the construction of 'land' is overhead, not cable"),
        ("kind,unavailability\ncabel,0.1\n", "did you mean 'cable'"),
        ("kind,unavailability\nlcc,0.1\n", "row 2: the grid has no lcc"),
        ("kind,unavailability\ncable,0.1\nCables,0.2\n", "row 3: cable already has a row"),
        ("kind,technology,unavailability\ncable,mmc,0.1\n", "does not go with"),
        ("kind,unavailability\nconverter,4.6\n", "row 2: converter '1': unavailability must be"),
        ("kind,unavailability (MW)\nconverter,0.5\n", "unknown column"),
        ("kind,failure_rate_per_year\ncable,1\n", "repair_hours is missing"),
        ("kind,failure_rate_per_100km_year,repair_hours\nconverter,1,5\n", "for lines only"),
        ("ID,kind,FOR\nsea,dc_line,0.1\n", "unknown column 'id'"),
        ("name,FOR\nall,0.1\n", "no component called 'all'"),
        ("name,unavailability\nsea,\n", "row 2: there is no outage data"),
        ("name,outage_model\nsea,joint\n", "no equipment model called 'joint'"),
    ],
)
def test_faults(apply, text, message):
    with pytest.raises(gr.InputError, match=message):
        apply(text)


def test_a_kind_that_the_grid_lacks_and_replaced_data_are_announced(grid, apply):
    grid.update("sea", unavailability=0.5)
    with pytest.warns(gr.GridrelWarning, match="replaces that of 1 × dc_line; .*row 3: not used"):
        apply("kind,unavailability\ncable,0.1\ndcdc,0.1\n")


def test_a_line_without_a_real_length(grid, apply):
    grid.update("sea", length_km=1, r_ohm_per_km=2)
    rates = "name,kind,length_km,failure_rate_per_100km_year,repair_hours\n,cable,,0.5,10\n"
    with pytest.warns(gr.GridrelWarning, match="1 × dc_line of 1 km"):
        apply(rates)
    line = apply(rates + "sea,,200,,\n")["sea"]
    assert (line.length_km, line.r_ohm_per_km, line.failure_rate_per_100km_year) == (200, 0.01, 0.5)


def named(grid, name):
    with pytest.warns(gr.GridrelWarning, match="the set has none for 1 × generator"):
        changed = gr.with_outages(grid, name)
    assert changed["stand-in"] == grid["stand-in"]
    outages = {c: outage_of(changed[c]) for c in ("1", "sea", "land")}
    return {c: 1 - outage.capacity @ outage.probability for c, outage in outages.items()}


def test_xie2017_is_table_2(grid):
    assert named(grid, "xie2017") == pytest.approx({"1": 0.046, "sea": 31 / 8791, "land": 5.2 / 8765.2})


def test_guo2015_gives_the_papers_link(grid):
    with pytest.warns(gr.GridrelWarning):
        changed = gr.with_outages(grid, "guo2015")
    cable = changed["sea"]
    unit = eq.Unit("cable", failure_rate_per_year=cable.failure_rate_per_100km_year, repair_hours=cable.repair_hours)
    end = changed["1"].outage_model
    link = eq.Series("link", [end, eq.Parallel("cables", [unit, unit]), end])
    assert link.energy_unavailability == pytest.approx(0.015615, abs=2e-6)  # Table 5


def test_vsc_mtdc_is_table_1(grid):
    down_hours = [0.07 * 1200, *[5] * 2, *[0.05 * 300] * 8, *[0.015 * 50] * 5, 0.1, *[0.005] * 2]
    terminal = 1 - pd.Series([8760 / (8760 + hours) for hours in down_hours]).prod()
    assert named(grid, "vsc_mtdc") == pytest.approx({"1": terminal, "sea": 10 / 8770, "land": 10 / 8770})


def test_an_unknown_set(grid):
    with pytest.raises(gr.InputError, match="did you mean 'xie2017'"):
        gr.with_outages(grid, "xie")


@pytest.mark.parametrize(
    ("text", "unavailability"),
    [
        ("No.,name,Description,MTTF (h),MTTR (h)\n1,G,the only unit,1200,50\n", 0.04),
        ("name,Failure rate (1/year),Repair (days)\nG,0.1,60\n", 144 / 8904),
        ("name,kind,technology,failure_rate_per_year,FOR (%),outage_model\n-,generator,n/a,-,5,-\n", 0.05),
        ("name,FOR (%),MTTR (h)\n-,%,hours\nG,2,5\n", 0.02),
        ("name,Availability,MTTR\n,%,days\nG,98,2\n", 0.02),
    ],
)
def test_tables_as_engineers_type_them(apply, text, unavailability):
    assert outage_of(apply(text)["G"]).probability[1] == pytest.approx(unavailability)


@pytest.mark.parametrize("row", ["Total,,0.3", ",Total,0.3", "Average,-,0.1", "* from the survey,,", ",Source: CIGRE,"])
def test_totals_and_footnotes_are_left_out(apply, row):
    with pytest.warns(gr.GridrelWarning, match="row 2: left out"):
        assert unavailabilities(apply(f"name,kind,FOR\n{row}\nG,,0.1\n")) == {"G": 0.1, "stand-in": 0}


@pytest.mark.parametrize(("name", "typed"), [("-", "-"), ("Total", "Total"), ("Süd", "Su\u0308d")])
def test_a_components_name_is_always_a_name(grid, name, typed):
    table = pd.DataFrame({"name": [typed], "FOR (%)": [5]})
    assert gr.with_outages(grid.update("G", name=name), table)[name].unavailability == 0.05


def test_all_faults_come_in_one_run(apply):
    with pytest.raises(gr.InputError) as refusal:
        apply("name,FOR,colour\nsee,0.1,\nG,low,\nland,7,\n1,,red\n")
    parts = ["unknown column 'colour'", "row 3: unavailability must be a number", "called 'see'", "row 4: dc_line"]
    assert [part in fault for part, fault in zip(parts, refusal.value.faults, strict=True)] == [True] * 4
