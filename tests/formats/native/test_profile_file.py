"""Profile files: their time columns, their faults, and saving them beside a grid."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import gridrel as gr

GRID = 'format = "gridrel/1"\nprofiles = "p.csv"\nac_bus = [{ name = "A", load_mw = 1, profile = "load" }]\n'

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")


@pytest.fixture
def profiles(tmp_path):
    def read(text):
        (tmp_path / "g.toml").write_text(GRID)
        (tmp_path / "p.csv").write_text(text, "utf-8")
        return gr.load(tmp_path / "g.toml").profiles.to_dict("list")

    return read


def timed(header, times):
    return f"{header},load\n" + "".join(f"{time},0.5\n" for time in times)


HOURS = pd.date_range("2023-01-31 12:00", periods=60, freq="h")
TIMES = {
    "ISO": ("timestamp", [time.isoformat() for time in HOURS]),
    "no heading": ("", list(HOURS)),
    "any heading": ("when", list(HOURS)),
    "day first": ("Zeit", list(HOURS.strftime("%d.%m.%Y %H:%M"))),
    "month first": ("time", list(HOURS.strftime("%m/%d/%Y %I:%M %p"))),
    "spans": ("MTU", list(HOURS.strftime("%d.%m.%Y %H:00 - %d.%m.%Y %H:59"))),
    "date and clock": ("date,time", list(HOURS.strftime("%Y-%m-%d,%H:%M"))),
    "hour ending": ("time", [f"{time:%Y-%m-%d} {time.hour + 1:02}:00" for time in HOURS]),
    "four columns": ("Year,Month,Day,Period", [f"{t.year},{t.month},{t.day},{t.hour + 1}" for t in HOURS]),
    "clock": ("time", list(HOURS.strftime("%H:%M"))),
    "count": ("hour", list(range(1, 61))),
    "pandas index": ("", list(range(60))),
    "serial date": ("time", [f"{44957.5 + hour / 24:.5f}" for hour in range(60)]),
    "Unix": ("timestamp", [1675166400 + 3600 * hour for hour in range(60)]),
}


@pytest.mark.parametrize("layout", TIMES)
def test_times_are_no_profile_and_show_a_missing_or_repeated_hour(profiles, layout):
    header, times = TIMES[layout]
    assert profiles(timed(header, times)) == {"load": [0.5] * 60}
    for broken in (times[:40] + times[41:], times[:40] + times[39:]):
        with pytest.raises(gr.InputError, match=r"p.csv, row 42: the time .* is not (an hour|one step) after"):
            profiles(timed(header, broken))


@pytest.mark.parametrize("layout", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M%z"])
def test_a_local_year_with_summer_time_and_no_leap_day(profiles, layout):
    year = pd.date_range("2024-01-01", periods=8784, freq="h", tz="Europe/Berlin")
    kept = year[(year.month != 2) | (year.day != 29)] if "%z" not in layout else year
    assert len(profiles(timed("time", kept.strftime(layout)))["load"]) == len(kept)


def test_times_that_cannot_be_read_are_said_to_be_unchecked(profiles):
    with pytest.warns(gr.GridrelWarning, match="times could not be read"):
        assert profiles(timed("time", ["dawn", "later"])) == {"load": [0.5, 0.5]}


@pytest.mark.parametrize(
    "text",
    [
        "load\n0,5\n1,025\n",
        "Demand in 2030\n\n LOAD ;notes\n50 %;low\n1,025;\n",
        "load\n\n0.5\n\n1.025\n\n",
        "load\n0.5\n# the peak\n1.025\n",
    ],
)
def test_typed_forms(profiles, text):
    assert profiles(text) == {"load": [0.5, 1.025]}


@pytest.mark.parametrize("hours", [8736, 8760, 8784, 2 * 8760 + 8784])
def test_whole_years_and_a_blank_row_in_them(profiles, hours):
    assert len(profiles("load\n1\n\n" + "1\n" * (hours - 1))["load"]) == hours
    with pytest.raises(gr.InputError, match="row 3: this blank row may be a gap"):
        profiles("load,wind\n1,1\n,\n" + "1,1\n" * (hours - 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("laod,wind\n1,1\n", "row 1: there is no column for the profile 'load'; did you mean 'laod'"),
        (
            "Title\nhour;wind\n1;0,5\n",
            "row 2: there is no column for the profile 'load'; the columns are 'wind'",
        ),
        ("0.5\n0.6\n", "row 1: there is no column for the profile 'load'"),
        ("load,wind\n1,1\n,1\n", "row 3: load is blank; fill the gap"),
        ("load\n1\n\n1\n1\n", "row 3: this blank row may be a gap"),
        ("load\n1\nNaN\n", "row 3: load must be a number, not 'NaN'"),
        ("load\n1\n-0.1\n", "row 3: load must be a finite number of at least 0, not -0.1"),
        ("load\n", "row 1: there are no profile values"),
    ],
)
def test_faults_name_their_row(profiles, text, message):
    with pytest.raises(gr.InputError, match=f"p.csv, {message}"):
        profiles(text)


def test_a_workbook_in_another_folder(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Start", "Load"), *((time.to_pydatetime(), 0.25) for time in HOURS)]:
        book.active.append(row)
    (tmp_path / "year").mkdir()
    book.save(tmp_path / "year" / "p.xlsx")
    (tmp_path / "g.toml").write_text(GRID.replace('"p.csv"', r"'year\p.xlsx'"))
    assert gr.load(tmp_path / "g.toml").profiles.to_dict("list") == {"load": [0.25] * 60}


def grid_with(*values):
    return gr.Grid(profiles={"load": values}).add(gr.ACBus("A", profile="load"))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_saving_again_replaces_the_grids_own_profiles(tmp_path):
    for value in (1, 2):
        gr.save(grid_with(value), tmp_path / "g.toml")
    assert set(contents(tmp_path)) == {"g.toml", "g_profiles.csv"}
    assert gr.load(tmp_path / "g.toml") == grid_with(2)


def test_saving_spares_an_unrelated_file(tmp_path):
    (tmp_path / "g_profiles.csv").write_text("my own notes")
    gr.save(grid_with(1), tmp_path / "g.toml")
    assert (tmp_path / "g_profiles.csv").read_text() == "my own notes"
    assert gr.load(tmp_path / "g.toml") == grid_with(1)


def test_saving_spares_profiles_that_a_copy_of_the_grid_names(tmp_path):
    gr.save(grid_with(1), tmp_path / "g.toml")
    (tmp_path / "copy.toml").write_bytes((tmp_path / "g.toml").read_bytes())
    gr.save(grid_with(2), tmp_path / "g.toml")
    assert (gr.load(tmp_path / "copy.toml"), gr.load(tmp_path / "g.toml")) == (grid_with(1), grid_with(2))


@pytest.mark.parametrize("steps", [(60, 15), (15, 60), (15, 30), (15, 0.001)])
def test_saving_again_with_another_step(tmp_path, steps):
    grid = grid_with(1, 2)
    for grid.profile_step_minutes in steps:
        gr.save(grid, tmp_path / "g.toml")
        assert gr.load(tmp_path / "g.toml") == grid


def test_saved_profiles_show_their_step_to_any_grid(tmp_path):
    gr.save(gr.Grid(profiles={"load": [1, 2.5]}, profile_step_minutes=15), tmp_path / "q.toml")
    assert (tmp_path / "q_profiles.csv").read_text() == "Time (min),load\n0,1.0\n15,2.5\n"
    (tmp_path / "g.toml").write_text(GRID.replace("p.csv", "q_profiles.csv"))
    assert gr.load(tmp_path / "g.toml").profile_step_minutes == 15


def test_saving_keeps_the_times_of_unchanged_profiles(tmp_path):
    (tmp_path / "g_profiles.csv").write_text("hour,load\n1,0.5\n")
    gr.save(grid_with(0.5), tmp_path / "g.toml")
    assert contents(tmp_path).keys() == {"g.toml", "g_profiles.csv"}
    assert (tmp_path / "g_profiles.csv").read_text() == "hour,load\n1,0.5\n"


@pytest.mark.parametrize("saved_before", [False, True])
def test_a_failure_leaves_no_half_of_the_pair(tmp_path, monkeypatch, saved_before):
    if saved_before:
        gr.save(grid_with(1), tmp_path / "g.toml")
    before, replace = contents(tmp_path), Path.replace

    def locked(path, target):
        if target.name == "g.toml":
            raise PermissionError(13, "in use")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(gr.InputError, match="cannot be written: in use"):
        gr.save(grid_with(2), tmp_path / "g.toml")
    assert contents(tmp_path) == before
