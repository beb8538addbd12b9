"""The offshore hub as a planner meets it, and the offshore starter."""

import json
import re
import runpy

import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx

import gridrel as gr
from gridrel.cli.app import app
from gridrel.formats.bundled import bundled_paths

FARMS = ["Alpha wind", "Beta wind", "Gamma wind"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def hub():
    """With its wind in steps of a quarter, so that few hours differ."""
    grid = gr.load("north_sea_hub")
    grid.profiles = (grid.profiles * 4).round() / 4
    return grid


def run(command, code=0):
    outcome = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return json.loads(outcome.stdout) if "--json" in command else outcome.output


def test_its_wind_comes_from_the_script():
    script = runpy.run_path(bundled_paths()["north_sea_hub"].with_name("north_sea_wind.py"))
    profiles = gr.load("north_sea_hub").profiles
    pd.testing.assert_frame_equal(
        script["wind_year"](), profiles, check_names=False, check_column_type=False, atol=1e-9
    )
    assert profiles.mean().between(0.4, 0.55).all() and (profiles.corr() > 0.8).all(axis=None)


def test_assess_opens_with_the_energy_balance():
    first, second, *_ = run("assess north_sea_hub --seed 1").splitlines()
    available = 2000 * gr.load("north_sea_hub").profiles.to_numpy().sum()
    assert first.startswith("Delivered 2") and f"{round(available, -2):,.0f} available" in first
    assert re.match(r"Lost to outages 6\d\d,000 ± 1\d,000 MWh/yr \(2.\d %\); curtailed 0; losses", second)


def test_the_report_is_about_lost_wind_and_knows_its_causes(hub, tmp_path):
    gr.save(hub, "hub.toml")
    lines = run("report hub.toml --order 1 --seed 1").splitlines()
    assert re.match(r"2\d,\d+ GWh a year is delivered.* outages cost \d+ GWh", lines[0])
    assert lines[1].startswith("Delivery falls with 29 of 35 single outages. N-1 secure for load")
    assert lines[2].startswith("Infeed limits are kept") and "undelivered energy" in lines[3]
    page = (tmp_path / "hub_report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("Causes of undelivered energy", "Minimal cut sets of delivery"))
    assert "Energy availability" not in page and "unknown" not in page


def test_weak_points_causes_and_events_are_there(hub):
    gr.save(hub, "hub.toml")
    shown = run("importance hub.toml --seed 1 --top 100")
    assert shown.startswith("Undelivered energy") and "unknown" not in shown
    result = gr.assess(hub, gr.Sequential(years=10, seed=1))
    assert (result.by_cause.loc[["converter", "line"], "share_of_undelivered"] > 0.05).all()
    assert result.events["undelivered_mwh"].sum() == approx(10 * result.undelivered_mwh_per_year.value, rel=1e-3)


def test_compare_opens_with_the_difference_in_delivery(hub):
    rigid = hub.copy().remove(*(part.name for part in hub if getattr(part, "conductor", "") == "return"))
    result = gr.compare({"rigid": rigid, "metallic return": hub}, gr.MonteCarlo(samples=3000, seed=1))
    first, second, *_ = result.summary().splitlines()
    assert first == "Most energy is delivered by metallic return." and "more than the base" in second
    assert "cannot be told" not in result.summary()


def test_a_guarantee_is_measured_on_the_wind(hub):
    gr.save(hub, "hub.toml")
    found = run("assess hub.toml --years 40 --seed 1 --delivery-guarantee 0.98 --json")
    missed = [year["delivery_availability"] < 0.98 for year in found["yearly"]]
    assert found["chance_of_missing_delivery_guarantee"]["value"] == sum(missed) / 40 == approx(0.5, abs=0.25)
    assert "give --delivery-guarantee" in run("assess hub.toml --years 2 --seed 1 --guarantee 0.98")


def test_removing_a_landing_makes_the_design_worse(hub):
    result = gr.compare({"three": hub, "two": hub.copy().remove("Friesland")}, gr.MonteCarlo(samples=3000, seed=1))
    change = result.differences["two"]
    assert result.ranking == ("three", "two") and change["delivered_mwh_per_year"].upper < 0
    # Two landings take 4,000 MW, for which the farms put out about 2 % more.
    over = (2000 * hub.profiles.sum(axis=1) - 4084).clip(lower=0).sum()
    assert change["curtailed_mwh_per_year"].value == approx(over, rel=1e-3)


def test_shed_and_flow_run_the_farms_at_their_rating(hub):
    for command in "shed", "flow":
        assert [run(f"{command} north_sea_hub --json")["generator"][farm]["p_mw"] for farm in FARMS] == approx(
            [2000] * 3
        )
    for farm in FARMS:
        hub.update(farm, p_mw=2000, must_take=False)
    assert gr.power_flow(hub).generator.loc[FARMS, "p_mw"].tolist() == approx([2000] * 3)


def test_the_offshore_outage_set():
    with pytest.warns(gr.GridrelWarning):
        grid = gr.with_outages(gr.load("vsc_link"), "offshore")
    cable, (transformer, _) = grid["Positive pole"], grid["Sending C"].outage_model.parts
    assert (cable.failure_rate_per_100km_year, cable.repair_hours) == (0.048, 107 * 24)
    assert (transformer.failure_rate_per_year, transformer.repair_hours) == (0.037, 1580)


@pytest.mark.parametrize(
    "path", ["link.toml", "link.json", "folder", pytest.param("link.xlsx", marks=pytest.mark.slow)]
)
def test_the_offshore_starter(path):
    run(f"new --offshore {path}")
    grid = gr.load(path)
    assert grid["wind farm"].must_take and len(grid.profiles) == 8760
    assert "must-take power can be delivered" in (checked := run(f"check {path}")) and "within all limits" in checked
    assert gr.assess(grid, seed=1).delivery_availability.value == approx(0.97, abs=0.01)


def test_the_starter_replaces_no_profiles(tmp_path):
    (tmp_path / "grid_profiles.csv").write_text("mine")
    assert "exists already" in run("new --offshore", 2)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_commands_advise_with_their_own_flags():
    assert "--of delivery needs must-take generators" in run("cuts vsc_link --of delivery", 2)
    assert "SOURCE and SINK; the grid has" in run("transfer north_sea_hub", 2)
