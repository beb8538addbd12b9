"""The availability of the capacity between two buses."""

import json

import pytest
from click.testing import CliRunner
from pytest import approx

import gridrel as gr
from gridrel.cli.app import app
from tests.physics.poles.grids import bipole
from tests.studies.delivery.wind_grids import Q, arriving_mw, radial

RATE, HOURS = 4, 219
DOWN = 1 / 11


def two_poles(**design):
    """1,000 MW between a plant and a city, whose two sending poles are each out for 1/11 of the time."""
    grid = bipole(100, **design)
    for pole in "positive", "negative":
        grid.update(f"send {pole}", failure_rate_per_year=RATE, repair_hours=HOURS)
    return grid


def test_the_link_of_guo_et_al():
    outcome = CliRunner().invoke(app, ["transfer", "vsc_link", "--json"])
    found = json.loads(outcome.stdout)
    assert (found["source"], found["sink"], found["capacity_mw"]) == ("Sending AC", "Receiving AC", 1000)
    assert found["indices"]["energy_unavailability"]["value"] == approx(0.015616, abs=5e-7)
    assert found["indices"]["equivalent_outage_hours_per_year"]["value"] == approx(136.80, abs=0.005)
    table_4 = {1000: 0.981594, 900: 0.002907, 750: 6.743e-6, 600: 1.614e-6, 500: 0.000337, 300: 3.981e-10, 0: 0.015154}
    assert {row["capacity_mw"]: row["probability"] for row in found["capacity_table"]} == approx(table_4, abs=1e-6)


def test_two_poles_by_hand_whatever_the_load():
    result, up = gr.transfer(two_poles(), "plant", "city"), 1 - DOWN
    assert result.capacity_mw == 1000 and result.energy_availability.value == approx(up)
    assert result.scheduled_energy_unavailability.value == 0
    assert result.forced_outages_per_year.value == approx(2 * RATE * up**2)
    depths = result.by_depth.set_index("depth_percent")
    assert depths["outages_per_year"].to_dict() == approx({50: 2 * RATE * up**2, 100: 2 * RATE * up * DOWN})
    assert depths["hours_per_year"].to_dict() == approx({50: 8760 * 2 * up * DOWN, 100: 8760 * DOWN**2})
    assert result.capacity_table["cumulative_probability"].tolist() == approx([1, 1 - up**2, DOWN**2])
    # One pole carries all of the load, so its energy availability is far higher.
    assert gr.assess(two_poles()).energy_availability.value == approx(1 - DOWN**2)


def test_a_rigid_bipole_has_only_full_outages():
    result = gr.transfer(two_poles(metallic_return=False), "plant", "city")
    assert result.energy_availability.value == approx((1 - DOWN) ** 2)
    assert result.by_depth["depth_percent"].tolist() == [100]


def test_maintenance_is_scheduled_and_hides_the_failures_under_it():
    windows = [("send positive", 100, 876), ("receive negative", 8700, 87.6, 0.5), ("G", 0, 8000)]
    result = gr.transfer(two_poles(), "plant", "city", maintenance=windows)
    assert result.scheduled_energy_unavailability.value == approx(0.1 * 0.5 + 0.01 * 0.25)
    assert result.forced_energy_unavailability.value == approx(DOWN * (0.89 + 0.1 * 0.5 + 0.01 * 0.75))
    assert result.capacity_table["probability"].sum() == approx(1)
    assert result.forced_outages_per_year.value == approx(RATE * (0.9 * 2 * (1 - DOWN) ** 2 + 0.1 * (1 - DOWN)))


def test_the_capacity_is_what_arrives_whatever_the_wind():
    result = gr.transfer(radial(lossy=True), "sea", "city")
    assert result.capacity_mw == approx(arriving_mw(400, True), abs=1e-3)
    assert result.energy_unavailability.value == approx(Q)


def test_higher_losses_are_no_outage():
    grid = radial(lossy=True).add(gr.DCLine("twin", from_bus="a", to_bus="b", length_km=200, r_ohm_per_km=0.01))
    result = gr.transfer(grid, "sea", "city")
    assert result.forced_outages_per_year.value == 0 and 0 < result.energy_unavailability.value < 0.003 * Q


def test_bounds_hold_when_the_states_are_cut_short():
    exact = gr.transfer(grid := gr.load("vsc_link"), "Sending AC", "Receiving AC")
    short = gr.transfer(grid, "Sending AC", "Receiving AC", max_states=6)
    for name, each in short.indices.items():
        assert each.lower <= exact.indices[name].value <= each.upper
    both = short.by_depth.merge(exact.by_depth, on="depth_percent", suffixes=("", " exact"))
    for name in "outages_per_year", "at_least_per_year", "hours_per_year":
        assert both[f"{name} exact"].between(both[f"{name}_lower"], both[f"{name}_upper"]).all()


def test_without_repair_times_there_are_no_frequencies():
    result = gr.transfer(radial(cable={"repair_hours": None}), "sea", "city")
    assert result.forced_outages_per_year is None and "need repair_hours for cable" in repr(result)


@pytest.mark.parametrize(
    ("grid", "arguments", "words"),
    [
        (radial(), {"source": "see"}, "source: .*did you mean 'sea'"),
        (radial(), {"sink": "b"}, "sink: .*it has sea, city"),
        (radial(), {"sink": "sea"}, "both are 'sea'"),
        (radial().add(gr.ACBus("isle")), {"sink": "isle"}, "nothing joins"),
        (radial(rectifier={"direction": "inverter"}), {}, "no power can go"),
        (radial().add(gr.ACLine("tie", from_bus="sea", to_bus="city")), {}, "nothing limits"),
        (radial(), {"maintenance": [("cabel", 0, 5)]}, "did you mean 'cable'"),
        (radial(), {"maintenance": [("cable", 700, 5)]}, "a year has 600 hours"),
    ],
)
def test_bad_input(grid, arguments, words):
    with pytest.raises(gr.InputError, match=words):
        gr.transfer(grid, **{"source": "sea", "sink": "city"} | arguments)
