"""Time columns give the step, and no gap passes in silence."""

import random

import openpyxl
import pandas as pd
import pytest

import gridrel as gr

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")


def table(header, times, delimiter=","):
    """Each row's load is its position."""
    return f"{header}{delimiter}load\n" + "".join(f"{time}{delimiter}{at}\n" for at, time in enumerate(times))


def assert_reads(grid, rows, step):
    assert (grid.profiles.to_dict("list"), grid.profile_step_minutes) == ({"load": list(range(rows))}, step)


def serial(time):
    return (time.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


def period(time, step):
    return (time - time.normalize()) // step + 1


def ending(time, step):
    minutes = time.hour * 60 + time.minute + step // pd.Timedelta(minutes=1)
    return f"{minutes // 60:02}:{minutes % 60:02}"


def span(time, step, layout):
    return f"{time:{layout}} - {time + step:{layout}}"


# Each gives a row's time from its start and its length.
DATED = {
    "time": lambda t, s: f"{t:%Y-%m-%d %H:%M}",
    "offset": lambda t, s: t.isoformat(),
    "utc_timestamp,cet_cest_timestamp": lambda t, s: (
        f"{t.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ},{t:%Y-%m-%dT%H:%M:%S%z}"
    ),
    "time,local_time": lambda t, s: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M}",
    "Datum von,Datum bis": lambda t, s: f"{t:%d.%m.%Y %H:%M},{t + s:%d.%m.%Y %H:%M}",
    "Datum,Anfang,Ende": lambda t, s: f"{t:%d.%m.%Y,%H:%M},{t + s:%H:%M}",
    "Start date": lambda t, s: f'"{t:%b} {t.day}, {t:%Y %I:%M %p}"',
    "Date,Time of day": lambda t, s: f'"{t:%b %d, %Y}",{t:%I:%M %p}',
    "Time (CET/CEST)": lambda t, s: span(t, s, "%d.%m.%Y %H:%M"),
    "MTU (CET/CEST)": lambda t, s: span(t, s, "%d/%m/%Y %H:%M:%S (%Z)"),
    "Zeitraum": lambda t, s: f"{t:%d.%m.%y %H:%M}-{t + s:%H:%M}",
    "when": lambda t, s: f"{t:%a %d %b %Y %H:%M}",
    "Timestamp": lambda t, s: f"{t.month}/{t.day}/{t.year} {t.hour}:{t:%M}",
    "Date (MM/DD/YYYY),Time (HH:MM)": lambda t, s: f"{t:%m/%d/%Y},{ending(t, s)}",
    "time(UTC)": lambda t, s: f"{t.tz_convert('UTC'):%Y%m%d:%H%M}",
    "MESS_DATUM": lambda t, s: f"{t:%Y%m%d%H%M}",
    "stamp": lambda t, s: f"{t:%Y%m%dT%H%M%S}",
    "date,hour": lambda t, s: f"{t:%Y%m%d},{t.hour * 100 + t.minute}",
    "Year,Month,Day,Period": lambda t, s: f"{t.year},{t.month},{t.day},{period(t, s)}",
    "Year,Month,Day,Hour,Minute": lambda t, s: f"{t.year},{t.month},{t.day},{t.hour},{t.minute}",
    "Date,Hour,Interval": lambda t, s: f"{t:%Y-%m-%d},{t.hour + 1},{t.minute * 60 // s.seconds + 1}",
    "Date,Interval": lambda t, s: f"{t:%d-%b-%Y},{period(t, s)}".upper(),
    "Date": lambda t, s: f"{serial(t):.5f}",
    "datetime": lambda t, s: f"{serial(t):.3f}",
    "Datum,Uhrzeit": lambda t, s: f"{serial(t) // 1:.0f},{serial(t) % 1:.6f}",
    "timestamp": lambda t, s: f"{t.timestamp():.0f}",
    "Unix time": lambda t, s: f"{t.timestamp() * 1000:.0f}",
}
# A start in each season: the end of a year, a leap day, and both changes of the clock.
STARTS = ["2022-12-31", "2024-02-28", "2023-03-25", "2023-10-28"]


@pytest.mark.parametrize("header", DATED)
def test_every_layout_at_any_step_and_season(load, header):
    rng = random.Random(header)
    for start, minutes in zip(STARTS, rng.sample([5, 15, 30, 60], 4), strict=True):
        step = pd.Timedelta(minutes=minutes)
        times = pd.date_range(start, periods=54 * 60 // minutes, freq=step, tz="Europe/Berlin")
        cells = [DATED[header](time, step) for time in times]
        assert_reads(load(table(header, cells)), len(cells), minutes)
        at = rng.randrange(2, 20)
        for broken in (cells[:at] + cells[at + 1 :], cells[:at] + cells[at - 1 :]):
            with pytest.raises(gr.InputError, match=f"row {at + 2}: the time"):
                load(table(header, broken))


@pytest.mark.parametrize(
    ("header", "times", "step"),
    [
        ("Time (min)", [0, 15, 30, 45], 15),
        ("Time (min)", [0.0, 15.0, 30.0], 15),
        ("minute", [30, 45, 0, 15], 15),
        ("Zeit [s]", [300, 600, 900], 5),
        ("Simulation time (h)", [0, 0.25, 0.5], 15),
        ("t/min", [0, 10, 20], 10),
        ("hour", [23, 23.5, 0, 0.5], 30),
        ("hour", [999, '"1,000"', '"1,001"'], 60),
        ("Hour,Minute", ["23,30", "23,45", "0,0"], 15),
        ("time", ["23:30", "23:45", "00:00"], 15),
        ("time", ["0 days 23:30:00", "1 days 00:00:00"], 30),
        ("hour", [0, 0.041667, 0.083333], 60),
        ("time", [0, 0.010417, 0.020833], 15),
        ("time", [47484.04, 47484.08, 47484.13, 47484.17, 47484.21], 60),
        ("time", [2023032523, 2023032524, 2023032601, 2023032602, 2023032604], 60),
        ("Period", [*range(1, 97), 1, 2], 15),
        ("Settlement Period", [1, 2, 3], 30),
        ("date,period", [f"2030-01-01,{period}" for period in range(1, 49)], 30),
        ("date", ["2030-01-01"] * 96 + ["2030-01-02"] * 96, 15),
        ("date", ["2030-01-01", "2030-01-02", "2030-01-03"], 1440),
        ("date,index", [f"2030-01-0{1 + at // 24},{at}" for at in range(50)], 60),
        ("month,day,hour", ["2,28,23", "2,28,24", "3,1,1"], 60),
        ("Date/Time", ["12/31  23:00:00", "12/31  23:30:00", "12/31  24:00:00"], 30),
        ("day,hour", ["1,23", "1,24", "2,1"], 60),
        ("Date,Hour Ending", ["11/05/2023,1", "11/05/2023,2", "11/05/2023,2*", "11/05/2023,3"], 60),
        ("Date,HE", ["03/12/2023,1", "03/12/2023,2", "03/12/2023,4", "03/12/2023,5"], 60),
        ("issued,time", [f"2030-01-01 09:00,2030-01-02 00:{minute}0" for minute in range(3)], 10),
    ],
)
def test_counts_and_short_forms(load, header, times, step):
    assert_reads(load(table(header, times)), len(times), step)


@pytest.mark.parametrize(
    ("header", "times", "message"),
    [
        ("time", [0, 15, 30], "rise by 15, which has no unit"),
        ("Time (min)", [0.0, 15.0, 45.0, 60.0], "row 4: the time '45.0' is not 15 minutes after '15.0'"),
        ("Time (min)", [90, 60, 30, 0], "row 3: the time"),
        ("time", ["2030-01-01 02:00", "2030-01-01 01:00", "2030-01-01 00:00"], "row 3: the time"),
        ("time", ["2030-01-01 00:00", "2030-01-01 01:00", "soon"], "row 4: the time 'soon' cannot be read"),
        ("time", ["", "2030-01-01 01:00", "2030-01-01 02:00"], "row 2: the time is blank"),
        ("date", ["01/01/2030", "01/02/2030", "01/03/2030"], "row 3: the time"),
        ("day,hour", ["1,23", "1,24", "3,2"], "row 4: the time"),
        ("date,hour", ["2023-03-19,22", "2023-03-19,23", "2023-03-20,1"], "row 4: the time"),
        # A Sunday night on which no clock changes, and one on which UTC does not.
        ("time", ["2023-03-19 00:00", "2023-03-19 01:00", "2023-03-19 03:00"], "row 4: the time"),
        ("Time (UTC)", ["2023-03-26 00:00", "2023-03-26 01:00", "2023-03-26 03:00"], "row 4: the time"),
        ("time", ["2023-10-29 01:00", *["2023-10-29 02:00"] * 3], "row 5: the time"),
        ("time", ["2012-12-31 22:00", "2012-12-31 23:00", "2015-01-01 00:00"], "row 4: the time"),
        ("time", ["2006-01-31 21:00", "2006-01-31 22:00", "1998-02-01 00:00"], "row 4: the time"),
        ("time", ["2006-01-15 22:00", "2006-01-15 23:00", "1998-01-16 00:00"], "row 4: the time"),
    ],
)
def test_what_is_uneven_or_ambiguous_is_refused(load, header, times, message):
    with pytest.raises(gr.InputError, match=message):
        load(table(header, times))


@pytest.mark.parametrize("header", ["time(UTC)", "Date (MM/DD/YYYY),Time (HH:MM)", "Year,Month,Day,Period"])
def test_a_typical_year(load, header):
    years, hour = [2011, 2008, 1999, 2016, 2016, 2005, 2020, 2007, 2013, 1998, 2012, 2009], pd.Timedelta(hours=1)
    times = [
        time.replace(year=years[time.month - 1]) for time in pd.date_range("2023", periods=8760, freq="h", tz="UTC")
    ]
    assert_reads(load(table(header, [DATED[header](time, hour) for time in times])), 8760, 60)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("blank", ["", "N/A", "n/e", "-"])
def test_blank_rows_are_skipped_for_summer_time_only(load, minutes, blank):
    def download(day, heading="Time (CET/CEST)", hours=(2,)):
        times, values = pd.date_range(day, periods=360 // minutes, freq=f"{minutes}min"), iter(range(99))
        rows = [(span(t, times.freq, "%d.%m.%Y %H:%M"), blank if t.hour in hours else next(values)) for t in times]
        return "".join(f'"{time}","BZN|DE-LU","{value}"\n' for time, value in [(heading, "load"), *rows])

    assert_reads(load(download("2019-03-31")), 300 // minutes, minutes)
    for text in (download("2019-03-24"), download("2019-03-31", "Time (UTC)"), download("2019-03-31", hours=(2, 3))):
        with pytest.raises(gr.InputError, match=f"row {2 + 120 // minutes}: load is .*; fill the gap"):
            load(text)


def test_a_skipped_hour_in_which_other_columns_go_on_is_doubted(load):
    with pytest.warns(gr.GridrelWarning, match="row 3: left out as the hour that summer time skips"):
        load("time,load,wind\n2019-03-31 01:00,1,1\n2019-03-31 02:00,,1\n2019-03-31 03:00,1,1\n")


def test_a_year_that_lost_its_repeated_hour_is_doubted(load):
    times = pd.date_range("2023-03-01", "2023-11-30", freq="h", tz="Europe/Berlin").strftime("%Y-%m-%d %H:%M")
    assert_reads(load(table("time", times)), len(times), 60)
    with pytest.warns(gr.GridrelWarning, match="one change of the clock but not the next"):
        load(table("time", times.unique()))


@pytest.mark.parametrize(("header", "times", "fits"), [("index", [0, 1], True), ("hour", [0, 1], False)])
def test_a_stated_step_must_agree_with_times_that_have_a_unit(tmp_path, header, times, fits):
    (tmp_path / "p.csv").write_text(table(header, times))
    (tmp_path / "g.toml").write_text('format = "gridrel/1"\nprofiles = "p.csv"\nprofile_step_minutes = 15\n')
    if fits:
        assert_reads(gr.load(tmp_path / "g.toml"), 2, 15)
    else:
        with pytest.raises(gr.InputError, match="60 minutes apart"):
            gr.load(tmp_path / "g.toml")


def test_a_workbook_with_dates_and_times_that_drift(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "load"])
    for at, time in enumerate(pd.date_range("2030-01-01 22:00:00.4", periods=20, freq="899990ms")):
        book.active.append([time.date(), time.time(), at])
    book.save(tmp_path / "p.xlsx")
    (tmp_path / "g.toml").write_text('format = "gridrel/1"\nprofiles = "p.xlsx"\n')
    assert_reads(gr.load(tmp_path / "g.toml"), 20, 15)


@pytest.mark.parametrize("seconds", [63, 90, 3570])
def test_a_count_in_whole_numbers_is_not_rounded(load, seconds):
    assert load(f"Time (s),load\n0,0.5\n{seconds},1\n").profile_step_minutes == seconds / 60


@pytest.mark.parametrize(
    ("headings", "spelled"),
    [
        *((name, lambda at: 15 * at) for name in ("min", "t_min")),
        ("t_h", lambda at: at / 4),
        ("sec", lambda at: 900 * at),
        ("epoch", lambda at: 1675036800 + 900 * at),
        ("timestamp_ms", lambda at: 1000 * (1675036800 + 900 * at)),
        *((name, lambda at: at % 96 + 1) for name in ("Time Block", "Quarter hour")),
        *(
            (names, lambda at: f"2023,01,{30 + at // 96},{at // 4 % 24:02},{at % 4 * 15:02}")
            for names in ("YYYY,MM,DD,hh,mm", "YY,MM,DD,HH,MI", "Year,Month,Day,Hour,Min")
        ),
        *(
            ("time", lambda at, day=day: f"{day.format(30 + at // 96)} {at // 4 % 24:02}:{at % 4 * 15:02}")
            for day in ("{}.01.", "{}-Jan", "Jan {}")
        ),
    ],
)
def test_quarters_of_an_hour_under_short_headings_and_without_a_year(load, headings, spelled):
    grid = load(f"{headings},load\n" + "".join(f"{spelled(at)},0.5\n" for at in range(192)))
    assert (grid.profile_step_minutes, list(grid.profiles)) == (15, ["load"])


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("updated", "2023-05-01"),
        ("hour,updated", "{},2023-05-01"),
        ("hour,date", "{},2023-05-01"),
        ("min,mm", "1{},0.4"),
    ],
)
def test_a_date_of_issue_or_a_minimum_gives_no_step(load, headings, cells):
    assert (
        load(f"{headings},load\n" + "".join(f"{cells.format(at)},0.5\n" for at in range(48))).profile_step_minutes == 60
    )


def test_representative_days_get_a_warning(load):
    rows = "".join(f"{month},15,{hour},0.5\n" for month in (1, 4, 7) for hour in range(24))
    with pytest.warns(gr.GridrelWarning, match="whole days are left out"):
        assert len(load(f"month,day,hour,load\n{rows}").profiles) == 72
