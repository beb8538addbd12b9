"""Profiles and undelivered energy, by every method, and the shortcut past the safe hours."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.network import Network
from gridrel.studies.sequential import chronology
from gridrel.studies.sequential.safe_spans import can_prove
from tests.studies.links import agrees, link, town

OUTAGE = {"failure_rate_per_year": 4, "repair_hours": 219}  # out for 1/11 of the time
SAMPLING = [gr.MonteCarlo(40_000, seed=1), gr.Sequential(300, seed=1)]


def days(hours):
    """A load that is over the town's generator, by 20 MW, for 2 hours in 24."""
    return np.where(np.isin(np.arange(hours) % 24, (23, 0)), 1.5, 1.0)


@pytest.mark.parametrize("hours", [24, 168, 8736, 8760, 8784, 13_128, 43_824])
def test_profiles_of_any_length(hours):
    grid = town(profiles={"load": days(hours)}, **OUTAGE)
    lolp, shed_mw = 1 / 11 + 10 / 11 / 12, (80 + 40 / 12) / 11 + 10 / 11 * 20 / 12
    for method in gr.MonteCarlo(20_000, seed=1), gr.Sequential(60, seed=1):
        result = gr.assess(grid, method)
        assert agrees(result.lolp, lolp, 0.1)
        assert agrees(result.eens_mwh_per_year, 8760 * shed_mw, 0.1)
    assert agrees(result.lolf_per_year, 10 / 11 * (365 + 4 * 11 / 12))
    assert result.yearly["ens_mwh"].mean() == approx(result.eens_mwh_per_year.value)
    assert result.yearly["energy_availability"].mean() == approx(result.energy_availability.value, abs=1e-4)


@pytest.mark.parametrize("hours", [8736, 8760, 8784])
def test_a_year_of_profile_is_run_whole(hours):
    grid = town(profiles={"load": days(hours)}, hours_per_year=hours, failure_rate_per_year=1e-12, repair_hours=1)
    result = gr.assess(grid, gr.Sequential(2, seed=1))
    assert result.lole_hours_per_year.value == approx(hours / 12)
    assert result.lolf_per_year.value == approx(hours / 24)
    assert result.mean_duration_hours.value == approx(2)


def test_the_error_over_several_years_of_profile_includes_the_weather():
    load = np.ones(3 * 8760)
    load[8760:8860] = 1.5
    grid = town(profiles={"load": load}, failure_rate_per_year=1e-12, repair_hours=1)
    result = gr.assess(grid, gr.Sequential(900, seed=1))
    assert agrees(result.lole_hours_per_year, 100 / 3, 0.06)
    assert result.lole_hours_per_year.std_error == approx(100 * math.sqrt(2 / 9 / 900), rel=0.1)
    by_weather = result.yearly.groupby("first_hour")[["loss_of_load_hours", "events"]].mean()
    assert by_weather.index.tolist() == [0, 8760, 17_520]
    assert by_weather.to_numpy() == approx(np.array([[0, 0], [100, 1], [0, 0]]))


def test_profiles_stay_aligned():
    # The wind blows exactly when the load is high, so nothing is shed while the generator is up.
    grid = town(profiles={"load": np.tile([2.0, 0.5], 12), "wind": np.tile([2.0, 0.5], 12)}, **OUTAGE)
    grid.update("G", profile="wind")
    for method in SAMPLING:
        assert agrees(gr.assess(grid, method).lolp, 1 / 11)
    assert gr.assess(grid, gr.Enumeration()).lolp.value == approx(1 / 11)


def test_undelivered_energy_of_a_radial_wind_link():
    wind = np.repeat([0.0, 0.2, 0.5, 1.0], 6)
    grid = link(wind=wind, backup_mw=300, **OUTAGE)
    expected = 8760 / 11 * (0 + 100 + 250 + 300) / 4
    for method in SAMPLING:
        result = gr.assess(grid, method, undelivered="farm")
        assert agrees(result.undelivered_mwh_per_year, expected)
        assert result.eens_mwh_per_year.value == 0
    assert result.by_generator.loc["farm", "undelivered_mwh_per_year"] == approx(
        result.yearly["undelivered_mwh"].mean()
    )
    timeline = result.timeline(5)
    lost = (timeline["end_hour"] - timeline["start_hour"]) @ timeline["undelivered_mw"]
    assert lost == approx(result.yearly.loc[5, "undelivered_mwh"])
    exact = gr.assess(grid, gr.Enumeration(), undelivered="farm")
    assert exact.undelivered_mwh_per_year.value == approx(expected, rel=1e-5)


def test_undelivered_energy_is_shared_pro_rata():
    grid = link(backup_mw=300, **OUTAGE).update("farm", max_p_mw=150)
    grid.add(gr.Generator("solar", bus="sea", max_p_mw=50))
    result = gr.assess(grid, gr.Sequential(1000, seed=1), undelivered=["farm", "solar"])
    total = result.undelivered_mwh_per_year
    assert agrees(total, 200 * 8760 / 11)
    assert (result.by_generator["undelivered_mwh_per_year"] / total.value).tolist() == approx([0.75, 0.25], abs=1e-5)


def mesh(seed, followed, wind):
    """A tight AC ring with a chord, where a load that falls can overload a line."""
    rng = np.random.default_rng(seed)
    profiles = {name: rng.uniform(0.1, 1, 48) for name in ("load", "other", "wind")}
    grid = gr.Grid(profiles=profiles, hours_per_year=240)
    outage = {"failure_rate_per_year": 100, "repair_hours": 4}
    for bus, profile in enumerate(followed):
        grid.add(gr.ACBus(f"B{bus}", load_mw=rng.uniform(20, 90), profile=profile))
    for bus in (0, 2, 3):
        grid.add(gr.Generator(f"G{bus}", bus=f"B{bus}", max_p_mw=140, profile=wind if bus else None, **outage))
    for one, other in [(0, 1), (1, 2), (2, 3), (3, 0), (1, 3)]:
        line = {"x_pu": rng.uniform(0.02, 0.3), "rating_mw": rng.uniform(30, 120), **outage}
        grid.add(gr.ACLine(f"L{one}{other}", from_bus=f"B{one}", to_bus=f"B{other}", **line))
    return grid


def assert_same_hour_by_hour(grid, monkeypatch, years=4):
    quick = gr.assess(grid, gr.Sequential(years, seed=1))
    monkeypatch.setattr(chronology, "can_prove", lambda network: False)
    slow = gr.assess(grid, gr.Sequential(years, seed=1))
    assert len(slow.events)
    for name in ("events", "yearly", "by_bus", "by_cause"):
        pd.testing.assert_frame_equal(getattr(quick, name), getattr(slow, name), rtol=1e-9)
    return sum(quick.stages.values()) / sum(slow.stages.values())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("wind", [None, "wind", "load"])
@pytest.mark.parametrize("followed", [["load"] * 4, ["load", None] * 2])
def test_skipping_safe_spans_changes_nothing(seed, followed, wind, monkeypatch):
    assert_same_hour_by_hour(mesh(seed, followed, wind), monkeypatch)


def test_no_span_is_skipped_where_the_proof_does_not_hold():
    grid = mesh(0, ["load"] * 4, "wind")
    assert can_prove(Network(grid))
    assert not can_prove(Network(grid.copy().update("B1", profile="other")))
    assert not can_prove(Network(grid.copy().update("G0", min_p_mw=1)))
    assert not can_prove(Network(link(wind=[1, 0])))


def test_a_low_load_can_shed_when_the_peak_does_not(monkeypatch):
    # The weak line carries a third of (A − B): it holds while B's load balances A's, and not at night.
    grid = gr.Grid(profiles={"load": np.tile([1.0, 1.0, 0.1], 8)}, hours_per_year=24).add(
        gr.ACBus("S"),
        gr.ACBus("A", load_mw=90),
        gr.ACBus("B", load_mw=90, profile="load"),
        gr.Generator("G", bus="S", max_p_mw=500, failure_rate_per_year=1e-9, repair_hours=1),
        gr.ACLine("SA", from_bus="S", to_bus="A", x_pu=0.1),
        gr.ACLine("SB", from_bus="S", to_bus="B", x_pu=0.1),
        gr.ACLine("AB", from_bus="A", to_bus="B", x_pu=0.1, rating_mw=10),
    )
    assert gr.assess(grid, gr.Sequential(2, seed=1)).eens_mwh_per_year.value == approx(8 * (81 - 30), abs=1e-2)
    assert_same_hour_by_hour(grid, monkeypatch)


def rts(line_ratings):
    grid = gr.load("ieee_rts79")
    for name in grid.table("ac_line").index:
        grid.update(name, rating_mw=line_ratings * grid[name].rating_mw)
    return grid


def test_the_rts_needs_few_of_its_hours(monkeypatch):
    assert assert_same_hour_by_hour(rts(0.8), monkeypatch, years=5) < 0.1


def test_memory_does_not_grow_with_the_years():
    grid, peaks = town(profiles={"load": np.ones(24)}, **OUTAGE).update("G", min_p_mw=1), []
    gr.assess(grid, gr.Sequential(1, seed=1))
    for years in (60, 360):
        tracemalloc.start()
        gr.assess(grid, gr.Sequential(years, seed=1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", [gr.MonteCarlo, gr.Sequential])
def test_the_rts_without_line_limits(method):
    result = gr.assess(rts(math.inf), method(cov=0.03, seed=1))
    assert agrees(result.lole_hours_per_year, 9.39418, 0.032)
    assert agrees(result.eens_mwh_per_year, 1176, 0.032)


@pytest.mark.slow
def test_the_rts_with_line_ratings_at_80_percent():
    """Tindemans and Strbac (2020)."""
    result = gr.assess(rts(0.8), gr.Sequential(cov=0.05, seed=1))
    for found, value, error in (
        (result.lolp, 0.001457, 0.000058),
        (result.eens_mwh_per_year, 0.1863 * 8736, 0.0048 * 8736),
    ):
        assert abs(found.value - value) < 3 * math.hypot(found.std_error, error)
