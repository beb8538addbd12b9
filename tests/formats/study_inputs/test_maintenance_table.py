"""Maintenance by hours and by dates. 3 June is day 154 of a common year, so it starts at hour 153 · 24 = 3672."""

from datetime import date, datetime, timedelta

import pandas as pd
import pytest

import gridrel as gr
from gridrel.formats.study_inputs.maintenance_table import read_maintenance
from gridrel.studies.sequential.maintenance import windows_for
from tests.formats.typed import write_workbook

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "plan.csv").write_text(text, "utf-8")
        return read_maintenance(tmp_path / "plan.csv")

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "name,start_hour,end_hour\nG,3672,4008",
        "No.,Name,Start (days),Duration (weeks),Capacity left (%),Description\n1,G,153,2,-,oil",
        "name,start,Duration (days)\nG,2030-06-03,14",
        "name,start_hour,duration_hours\nG,3 June,336",
        "name;From;Until\nG;03.06.2030 00:00;16.06.2030 24:00",
        "name,Start date,End date\nG,6/3/2030 12:00 AM,6/17/2030 12:00 AM",
        "name,start,end,Duration (d)\nG,03/06/2030,16/06/2030,14",
        "name,start,end,Duration (d)\nG,3-Jun-30,17-Jun-30,14",
    ],
)
def test_one_window_in_many_spellings(read, text):
    assert read(text) == [("G", 3672, 336, 0)]


def test_an_end_date_is_the_last_day_out(read, tmp_path):
    with pytest.warns(gr.GridrelWarning, match="the last day out"):
        windows = read('name,start,end\nG,"June 3, 2030",2030-06-16\nH,30 Dec,2 Jan')
    assert windows == [("G", 3672, 336, 0), ("H", 8712, 96, 0)]
    rows = [["name", "start", "end"], ["G", date(2030, 6, 3), date(2030, 6, 16)]]
    rows.append(["H", datetime(2030, 6, 3, 8), datetime(2030, 6, 4)])
    with pytest.warns(gr.GridrelWarning, match="the last day out"):
        windows = read_maintenance(write_workbook(tmp_path / "plan.xlsx", {"Sheet": rows}))
    assert windows == [("G", 3672, 336, 0), ("H", 3680, 16, 0)]


def test_totals_and_footnotes_are_no_windows(read):
    with pytest.warns(gr.GridrelWarning, match="left out"):
        assert read("name,start_hour,duration_hours\nTotal,1,2\nSum,,2\n* as planned") == [("Total", 1, 2, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,start,duration_hours\nG,03/06/2030,5", "row 2: start .* the day or the month can come first"),
        ("name,start,duration_hours\nG,2030-02-30,5", "no such date"),
        ("name,start,duration_hours\nG,47637,5", "must be a date"),
        ("name,Start week,duration_hours\nG,23,5", "counts hours from 0"),
        ("name,start,end\nG,2030-06-03,2030-06-01", "is not after the start"),
        ("name,start,end\nG,2030-06-03,5 June", "the year in both"),
        ("name,start,end,duration_hours\nG,2030-06-03,2030-06-16,14", "the duration is 14 hours"),
        ("name,start,duration_hours\nG,2030-06-03,5\nG,2031-06-03,5", "give the plan of one year"),
        ("name,start\nG,2030-06-03", "duration_hours or end is missing"),
        ("name,start_hour,duration_hours,crew\nG,x,5,A\nG,1,-5,B", "(?s)3 faults.*crew.*row 2.*row 3"),
    ],
)
def test_what_is_doubtful_is_refused(read, text, message):
    with pytest.raises(gr.InputError, match=message):
        read(text)


def test_dates_in_python():
    frame = pd.DataFrame(
        {"name": ["G"], "start": pd.to_datetime(["2030-06-03"]), "end": pd.to_datetime(["2030-06-17"])}
    )
    for given in (frame, [("G", date(2030, 6, 3), date(2030, 6, 16))], [("G", datetime(2030, 6, 3), timedelta(14))]):
        assert gr.Sequential(maintenance=given).maintenance == (("G", 3672, 336, 0),)


def test_a_name_takes_the_grids_accents():
    windows = gr.Sequential(maintenance=[("Su\u0308d", 0, 1)]).maintenance
    assert windows_for(windows, ["Süd"]) == [("Süd", 0, 1, 0)]


def test_times_of_day_in_columns_of_their_own(read):
    text = "name,Start date,Start time,End date,End time\nG,2030-06-03,08:00,2030-06-04,{}\n"
    assert [tuple(window) for window in read(text.format("4:30 pm"))] == [("G", 3680, 32.5, 0)]
    with pytest.raises(gr.InputError, match="row 2: end_time must be a time such as 08:00"):
        read(text.format("25:00"))


def test_dates_that_pandas_saved_end_at_midnight_with_a_warning(tmp_path):
    plan = pd.DataFrame({"name": ["G"], "start": [datetime(2030, 6, 3)], "end": [datetime(2030, 6, 16)]})
    plan.to_excel(tmp_path / "plan.xlsx", index=False)
    with pytest.warns(gr.GridrelWarning, match="an end at 00:00 leaves that day in service"):
        assert read_maintenance(tmp_path / "plan.xlsx")[0].duration_hours == 13 * 24
