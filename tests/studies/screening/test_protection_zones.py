import json
import math
import random

import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx

import gridrel as gr
from gridrel.cli.app import app
from gridrel.physics.network import Network
from gridrel.physics.protection import Protection
from tests.studies.protected_grids import dc_line, random_protection, stations

ENDS = {"both": ("from_bus", "to_bus"), "from": ("from_bus",), "to": ("to_bus",), "none": ()}


def hub(breakers="both", **line):
    """Lines from stations a (100 MW) and b (200 MW) to h (400 MW)."""
    return stations(a=100, b=200, h=400).add(*(dc_line(end, "h", breakers=breakers, **line) for end in "ab"))


def row_of(zones, member):
    return zones.table.iloc[[member in zone for zone in zones].index(True)]


def reached_by_a_fault(grid, start):
    """Spread a fault over every joint that has no breaker, until it gets no further."""
    reached, size = {start}, 0
    while len(reached) > size:
        size = len(reached)
        for line in (c for c in grid if c.kind == "dc_line" and c.in_service):
            for end in {"from_bus", "to_bus"} - set(ENDS[line.breakers]):
                joint = {line.name, getattr(line, end)}
                if grid[getattr(line, end)].in_service and joint & reached:
                    reached |= joint
    return frozenset(reached)


@pytest.mark.parametrize("seed", range(60))
def test_zones_and_all_their_columns_equal_a_brute_force_search(seed):
    grid = random_protection(random.Random(seed))
    working = [c for c in grid if getattr(c, "in_service", False)]
    expected = {reached_by_a_fault(grid, c.name) for c in working if c.kind in ("dc_bus", "dc_line")}
    zones = gr.protection_zones(grid)
    assert set(zones) == expected and len(zones) == len(expected)
    assert zones.selective == all(len(zone) == 1 for zone in expected)

    lines = [c for c in working if c.kind == "dc_line"]
    breakers = [(c.name, bus) for c in lines for end in ENDS[c.breakers] if grid[bus := getattr(c, end)].in_service]
    idle = {f"{line} at {bus}" for line, bus in breakers if bus in reached_by_a_fault(grid, line)}
    assert (zones.breakers, set(zones.idle_breakers)) == (len(breakers), idle)
    for zone, row in zip(zones, zones.table.itertuples(), strict=True):
        attached = [c for c in working if zone & {getattr(c, f, None) for f in ("from_bus", "to_bus", "dc_bus")}]
        beyond = sorted(c.name for c in attached if c.name not in zone)
        assert sorted(row.converters + row.dcdc_converters + row.lines_beyond) == beyond
        assert row.converter_mw == sum(c.rating_mw for c in attached if c.kind == "converter")
        assert sorted(row.breakers) == sorted(f"{a} at {b}" for a, b in breakers if (a in zone) != (b in zone))
        assert row.restore_hours == max(getattr(grid[name], "restore_hours", 0) for name in zone)
        # Up for 1 / rate years and then down for the repair, it fails once in the sum of the two.
        striking = [c for c in working if zone & {c.name, *getattr(c, "components", ())}]
        cycles = [1 / c.failure_rate_per_year + c.repair_hours / 8760 for c in striking]
        assert row.faults_per_year == approx(sum(1 / years for years in cycles))


@pytest.mark.parametrize(
    ("breakers", "expected", "count", "megawatts"),
    [
        ("both", [{"h"}, {"b"}, {"a"}, {"a-h"}, {"b-h"}], 4, [400, 200, 100, 0, 0]),
        ("from", [{"h", "a-h", "b-h"}, {"b"}, {"a"}], 2, [400, 200, 100]),
        ("to", [{"b", "b-h"}, {"a", "a-h"}, {"h"}], 2, [200, 100, 400]),
        ("none", [{"a", "b", "h", "a-h", "b-h"}], 0, [700]),
    ],
)
def test_a_hub_with_each_setting(breakers, expected, count, megawatts):
    zones = gr.protection_zones(hub(breakers))
    assert list(zones) == expected and list(zones.table["converter_mw"]) == megawatts
    assert f"and {count} DC breakers" in zones.summary() and f"trips {megawatts[0]} MW" in zones.summary()
    assert ("not fully selective" in zones.summary()) == (breakers != "both")
    assert ("one bus is h: a fault on it trips 400 MW" in zones.summary()) == (breakers in ("both", "to"))


def test_a_breaker_that_can_fail_is_not_fully_selective():
    zones = gr.protection_zones(hub().update("a-h", breaker_failure_probability=0.01))
    assert not zones.selective
    assert "only as long as no breaker fails" in zones.summary() and "2 breakers can fail" in zones.summary()


def test_a_breaker_in_a_loop_parts_nothing():
    zones = gr.protection_zones(hub("none").add(dc_line("a", "b", breakers="to")))
    assert (len(zones), zones.breakers, zones.table["breakers"][1]) == (1, 1, ())
    assert "1 breaker parts nothing, because a loop without a breaker closes round it: a-b at b." in zones.notes


def test_each_downward_step_of_an_equipment_model_is_a_fault():
    # Each pole is up 0.9 of the time, and then fails once a year, whatever the other does.
    poles = [gr.equipment.Unit(name, failure_rate_per_year=1, repair_hours=8760 / 9) for name in "+-"]
    grid = hub("none").update("a-h", outage_model=gr.equipment.Parallel("poles", poles))
    assert gr.protection_zones(grid).table["faults_per_year"][1] == approx(1.8)
    assert "For want of outage data, no faults are counted on b-h." in gr.protection_zones(grid).notes
    grid.hours_per_year = 4380
    assert gr.protection_zones(grid).table["faults_per_year"][1] == approx(0.9)


def test_unknown_faults_are_not_zero():
    assert gr.protection_zones(hub()).table["faults_per_year"].isna().all()
    grid = hub("to", unavailability=0.01).update("b-h", repair_hours=87.6)
    zones = gr.protection_zones(grid)
    assert math.isnan(row_of(zones, "a")["faults_per_year"]) and row_of(zones, "b")["faults_per_year"] == approx(1)
    assert "Faults a year are missing for want of repair_hours on a-h." in zones.notes


RATES = {"failure_rate_per_year": 1, "repair_hours": 10}


@pytest.mark.parametrize(
    ("grid", "reason"),
    [
        (hub("from", **RATES), None),
        (hub(breaker_failure_probability=0.1, **RATES), None),
        (hub("from").add(gr.CommonOutage("trench", components=["a-h", "b-h"], **RATES)), None),
        (hub(**RATES), "a zone by itself"),
        (hub("to", **RATES).update("h", **RATES), "a zone by itself"),
        (hub("from").update("h converter", **RATES), "has a failure rate"),
        (hub("from", unavailability=0.01), "has a failure rate"),
        (hub(breaker_failure_probability=0.1), "has a failure rate"),
        (hub("from", **RATES).update("h", in_service=False), "not in service"),
    ],
)
def test_restore_hours_that_no_fault_can_use_are_pointed_out(grid, reason):
    notes = [note for note in gr.protection_zones(grid.update("h", restore_hours=2)).notes if "restore_hours" in note]
    assert [reason in note and "of h:" in note for note in notes] == [True] * bool(reason)


@pytest.mark.parametrize("seed", range(25))
def test_restore_hours_are_called_unused_just_where_no_trip_of_the_studies_reaches_them(seed):
    draw = random.Random(seed)
    grid = random_protection(draw)
    for line in grid.table("dc_line").index:
        grid.update(
            line, breakers=draw.choice(["both", "both", "to"]), breaker_failure_probability=draw.choice([0, 0.1])
        )
    buses, protection = grid.table("dc_bus").index, Protection(network := Network(grid))
    trips = [trip for column in range(len(network.names)) for trip in protection.trips(column)]
    reached = {bus for trip in trips for zone in trip.zones for bus in protection.zones[zone].buses}
    for chosen in buses:
        for bus in buses:
            grid.update(bus, restore_hours=float(bus == chosen))
        assert ("No fault can use" in gr.protection_zones(grid).summary()) == (chosen not in reached)


def test_a_grid_without_a_dc_part_says_so(tmp_path):
    zones = gr.protection_zones(gr.load("ieee_rts79"))
    assert list(zones) == [] and repr(zones) == "The grid has no DC part, so it has no protection zones."
    for ending in ("csv", "json", "xlsx"):
        assert CliRunner().invoke(app, ["zones", "ieee_rts79", "-o", str(tmp_path / f"z.{ending}")]).exit_code == 0
    assert "converter_mw" in pd.read_csv(tmp_path / "z.csv")
    with pytest.raises(gr.InputError, match="a grid, such as"):
        gr.protection_zones("cigre_b4")


def test_the_command_prints_the_zones_that_matter_and_saves_them_all(tmp_path):
    gr.save(hub().update("a-h", breakers="to"), tmp_path / "hub.toml")
    command = ["zones", str(tmp_path / "hub.toml")]
    printed = CliRunner().invoke(app, [*command, "--top", "1", "-o", str(tmp_path / "z.csv")]).stdout
    assert "4 protection zones and 3 DC breakers" in printed and "and 1 more rows" in printed
    assert [row.split()[0] for row in printed.splitlines() if row.startswith("   ")] == ["1", "2"]
    saved = pd.read_csv(tmp_path / "z.csv")
    assert list(saved["converter_mw"]) == [100, 400, 200, 0] and saved["dc_lines"][3] == "b-h"
    content = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    assert (content["selective"], content["breakers"]) == (False, 3)
    first = content["zones"][0]
    assert (first["zone"], first["breakers"], first["faults_per_year"]) == (1, ["a-h at h"], None)
