"""Profile files in the layouts of their publishers, with made-up values."""

import warnings

import pytest

import gridrel as gr
from gridrel.formats.tables import sheet

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")


@pytest.fixture(params=["toml", "folder"])
def form(request):
    return request.param


SMARD_GERMAN = """\ufeffDatum von;Datum bis;Netzlast [MWh] Berechnete Auflösungen;Kernenergie [MWh];Residuallast [MWh]
29.10.2023 01:00;29.10.2023 02:00;45.814;-;-1.200,25
29.10.2023 02:00;29.10.2023 02:00;47.132,5;-;300
29.10.2023 02:00;29.10.2023 03:00;980;-;2.100
"""
SMARD_ENGLISH = """Start date;End date;grid load [MWh] Calculated resolutions;Nuclear [MWh]
Oct 29, 2023 1:00 AM;Oct 29, 2023 2:00 AM;45,814;-
Oct 29, 2023 2:00 AM;Oct 29, 2023 2:00 AM;47,132.50;-
Oct 29, 2023 2:00 AM;Oct 29, 2023 3:00 AM;980;-
"""
NINJA = """# Renewables.ninja Wind - 54.000, 6.500 - Version: 1.3
# Units: time in UTC, local_time in Europe/Berlin, electricity in kW
# {"units": {"time": "UTC", "local_time": "Europe/Berlin"}, "params": {"lat": "54.0", "height": 100, "raw": true}}
time,local_time,electricity,temperature
2019-03-31 00:00,2019-03-31 01:00,45814,-1.5
2019-03-31 01:00,2019-03-31 03:00,47132.5,0.2
2019-03-31 02:00,2019-03-31 04:00,980,1
"""
PVGIS = """Latitude (decimal degrees): 45.000
Elevation (m): 250.0
month,year
1,2018
2,2007
time(UTC),T2m,G(h)
20180131:2200,-2.04,45814
20180131:2300,1.98,47132.5
20070201:0000,1.92,980

T2m: air temperature, at 2 m, in degrees, Celsius
PVGIS (c) European Union, 2001-2025
"""
RTS = "Year,Month,Day,Period,1\n2020,1,1,23,45814\n2020,1,1,24,47132.5\n2020,1,2,1,980\n"
UNITS = "Time,load\n,MW\n00:00,45814\nTime,load\n01:00,47132.5\n02:00,980\n"


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (SMARD_GERMAN, "Netzlast [MWh] Berechnete Auflösungen"),
        (SMARD_ENGLISH, "grid load [MWh] Calculated resolutions"),
        (NINJA, "electricity"),
        (PVGIS, "G(h)"),
        (RTS, "1"),
        (UNITS, "load"),
    ],
    ids=["SMARD German", "SMARD English", "ninja", "PVGIS", "RTS-GMLC", "units"],
)
def test_a_download_reads_like_the_clean_file(load, text, name):
    grid = load(text, name)
    assert (grid.profiles.to_dict("list"), grid.profile_step_minutes) == ({name: [45_814, 47_132.5, 980]}, 60)


def test_a_misspelt_name_finds_the_header_below_a_preamble(load):
    with pytest.raises(
        gr.InputError, match=r"row 6: there is no column for the profile 'G\(i\)'; did you mean 'G\(h\)'"
    ):
        load(PVGIS, "G(i)")


def test_energy_in_a_quarter_of_an_hour_is_pointed_out(load):
    grid = load("time,Last [MWh]\n00:00,10\n00:15,20\n", "Last [MWh]").add(gr.Generator("G", bus="bus 0", max_p_mw=50))
    with pytest.warns(gr.GridrelWarning, match="if that is the MWh in 15 minutes, it takes 4 MW to give the power"):
        assert gr.shed_load(grid.update("bus 0", load_mw=1), hour=1).shed_mw == 0
    with warnings.catch_warnings(action="error"):
        assert gr.shed_load(grid.update("bus 0", load_mw=4), hour=1).shed_mw == pytest.approx(30)


def test_unused_columns_are_kept_only_if_they_could_be_used(load):
    text = "area,load,wind,price,gaps,T,twice,twice,empty\nnorth,1,0.5,-3,,-2,1,1,\nsouth,2,0.25,4,1,-3,1,1,\n"
    assert load(text).profiles.to_dict("list") == {"load": [1, 2], "wind": [0.5, 0.25]}
    with pytest.raises(gr.InputError) as error:
        load(text, "price", "gaps")
    assert [fault.split(", row ")[1] for fault in error.value.faults] == [
        "2: price must be a finite number of at least 0, not -3",
        "2: gaps is blank; fill the gap, since every time step needs a value",
    ]


@pytest.mark.parametrize("name", ["minutes", "Time (min)", "interval", "start", "min", "T min", "day ahead"])
def test_a_stored_profile_whose_name_sounds_like_a_time_stays_one(load, name):
    grid = load(f"{name},load\n0.5,1.0\n1.025,1.0\n0.25,1.0\n")
    assert (grid.profiles[name].tolist(), grid.profile_step_minutes) == ([0.5, 1.025, 0.25], 60)


def test_a_stored_profile_that_counts_like_a_time_stays_one_with_a_warning(tmp_path):
    (tmp_path / "g.toml").write_text('format = "gridrel/1"\nprofiles = "g_profiles.csv"\n')
    (tmp_path / "g_profiles.csv").write_text("minute,load\n0.0,1.0\n15.0,1.0\n30.0,1.0\n")
    with pytest.warns(gr.GridrelWarning, match="'minute' is kept as a profile"):
        assert gr.load(tmp_path / "g.toml") == gr.Grid(profiles={"minute": [0, 15, 30], "load": [1, 1, 1]})
    (tmp_path / "g_profiles.csv").write_text("minute,load\n0,1.0\n15.0,1.0\n30.0,1.0\n")
    assert gr.load(tmp_path / "g.toml") == gr.Grid(profiles={"load": [1, 1, 1]}, profile_step_minutes=15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case,load\na,1\nb,2\nTotal,3\n", "row 4: 'Total' is no time step"),
        ("hour,load\n1,0,5\n2,0,6\n", "row 2: '5' is in column 3, which has no heading"),
        ("load,load\n1,2\n", "row 1: the column 'load' is there twice"),
        ("hour,load\n1,1\n2,-\n3,1\n", "row 3: load is '-'; fill the gap"),
        ("hour,load\n1,1\n2,1\n3,\n", "row 4: load is blank"),
        ("hour,load\n1,0.5\n2,-1.500\n", "row 3: load must be a finite number of at least 0"),
    ],
)
def test_faults_name_their_row(load, text, message):
    with pytest.raises(gr.InputError, match=message):
        load(text)


@pytest.mark.parametrize("row", ["1,1,1\n", "1\n"])
def test_the_cell_limit_is_exact(load, monkeypatch, row):
    monkeypatch.setattr(sheet, "MAX_CELLS", 30)
    assert len(load("load,a,b\n" + row * 9).profiles) == 9
    with pytest.raises(gr.InputError, match="over the limit"):
        load("load,a,b\n" + row * 11)
    with pytest.raises(gr.InputError, match="over the limit"):
        load("load,a,b\n" + "1,1,1\n" * 9 + "1")


def test_a_long_table_is_never_held_as_cells(load, monkeypatch):
    made, cells_of = [], sheet._cells
    monkeypatch.setattr(sheet, "_cells", lambda fields: made.append(1) or cells_of(fields))
    assert len(load("load,wind\n" + "0.5,1\n" * 8760).profiles) == 8760
    assert len(made) < 4000
