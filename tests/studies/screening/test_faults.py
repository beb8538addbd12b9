"""Right after the fault, by hand on the lossless hub: zones, infeed loss, runback, and how often."""

import math

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from tests.physics.grids import hub, link
from tests.studies.contingency_grids import bipole, fails, two_buses

CABLE = {"failure_rate_per_year": 0.5, "repair_hours": 876}
FAULTS_A_YEAR = 0.5 / 1.05


def only_row(grid, out, **arguments):
    return gr.screen(grid, contingencies=[out], **arguments).table.iloc[0]


@pytest.mark.parametrize(
    ("out", "infeed_loss_mw", "runback_mw", "shed_mw"),
    [
        ({"N": 0.5}, {"farm": -400, "North": 400}, 400, 0),
        ({"N": 0.25}, {"farm": -650, "North": 650}, 650, 250),
        ({"S": 0.5}, {"North": -100, "South": 100}, 0, 0),
        ("S", {"farm": -500, "North": -100, "South": 600}, 500, 200),
        # The offshore converter takes over the voltage, and sends only what the south is ordered.
        ("N", {"farm": -900, "North": 900}, 0, 500),
        ("offshore", {"farm": -1500, "North": 1500}, 0, 700),
    ],
)
def test_a_halved_or_lost_converter(out, infeed_loss_mw, runback_mw, shed_mw):
    row = only_row(hub("none"), out)
    assert row.infeed_loss_mw == approx(infeed_loss_mw) and row.tripped == ()
    assert (row.runback_mw, row.shed_mw) == approx((runback_mw, shed_mw), abs=1e-3)


SOUTH_LOST = {"farm": -500, "North": -100, "South": 600}
ALL_LOST = {"farm": -1500, "North": 900, "South": 600}


@pytest.mark.parametrize(
    ("breakers", "tripped", "infeed_loss_mw", "runback_mw"),
    [
        ("both", set(), SOUTH_LOST, 500),
        ("from", {"south", "S"}, SOUTH_LOST, 500),
        ("to", {"sea", "offshore", "to north"}, ALL_LOST, 0),
        ("none", {"sea", "south", "offshore", "S", "to north"}, ALL_LOST, 0),
    ],
)
def test_a_cable_fault_under_each_setting_of_its_breakers(breakers, tripped, infeed_loss_mw, runback_mw):
    row = only_row(hub(breakers), "to south")
    assert set(row.tripped) == tripped and row.infeed_loss_mw == approx(infeed_loss_mw)
    assert (row.runback_mw, row.shed_mw) == approx((runback_mw, 200), abs=1e-3)


def test_a_derated_cable_keeps_its_rest_only_between_breakers():
    assert only_row(hub(), {"to south": 0.5}).infeed_loss_mw == {}
    assert "to south" in (row := only_row(hub("from"), {"to south": 0.5})).tripped
    assert (row.infeed_loss_mw, row.shed_mw) == (approx(SOUTH_LOST), 0)


def test_a_common_outage_trips_the_zones_of_its_members():
    grid = hub("to").add(gr.CommonOutage("anchor", components=["to south"]))
    assert only_row(grid, "anchor").infeed_loss_mw == approx(ALL_LOST)


def test_a_failed_breaker_trips_the_zone_beyond_and_counts_in_the_frequencies_alone():
    grid = hub(breaker_failure_probability=0.1, **CABLE).update("North", max_infeed_loss_mw=800)
    result = gr.screen(grid)
    failures = result.breaker_failures.set_index("failed_breakers")
    assert failures["events_per_year"].to_dict() == approx(
        {
            ("to south at sea",): 0.09 * FAULTS_A_YEAR,
            ("to south at south",): 0.09 * FAULTS_A_YEAR,
            ("to south at sea", "to south at south"): 0.01 * FAULTS_A_YEAR,
        }
    )
    assert failures["infeed_loss_mw"].tolist() == [approx(ALL_LOST), approx(ALL_LOST), approx(SOUTH_LOST)]
    assert failures["runback_mw"].tolist() == approx([0, 0, 500])
    table = result.infeed_exceedance
    assert table[["area", "infeed_loss_mw"]].to_numpy().tolist() == [["North", 900], ["South", 600]]
    assert table["events_per_year"].tolist() == approx([0.1 * FAULTS_A_YEAR, FAULTS_A_YEAR])
    assert result.infeed_within_limits is True
    assert "failed breakers included: North 0.0476." in result.summary()


@pytest.mark.parametrize(("limit_mw", "verdict"), [(None, None), (600, True), (599, False)])
def test_the_verdict_on_infeed_limits(limit_mw, verdict):
    grid = hub(**CABLE).update("South", max_infeed_loss_mw=limit_mw)
    assert gr.screen(grid).to_dict()["infeed_within_limits"] is verdict


def test_the_least_limit_in_an_island_holds_and_the_island_is_named():
    grid = hub(**CABLE).update("South", max_infeed_loss_mw=700)
    grid.add(gr.ACBus("inland", max_infeed_loss_mw=500), gr.ACLine("spur", from_bus="South", to_bus="inland"))
    result = gr.screen(grid)
    assert result.infeed_within_limits is False
    assert "600.00 MW in the area of South (limit 500 MW), with to south out" in result.summary()


def test_a_limit_holds_for_each_part_of_an_area_that_a_fault_splits():
    grid = hub().update("S", ac_bus="landing").add(gr.ACBus("landing", max_infeed_loss_mw=500))
    grid.add(gr.ACLine("spur", from_bus="landing", to_bus="South", **CABLE))
    result = gr.screen(grid)
    assert result.table["infeed_limit_mw"].tolist() == [{"South": 500, "landing": 500}]
    assert result.infeed_within_limits is False
    assert "600.00 MW in the area of South (limit 500 MW), with spur out" in result.summary()


def test_wind_that_trips_behind_a_set_point_is_lost_on_the_shore():
    row = only_row(hub(), {"wind": 0.4})
    assert row["infeed_loss_mw"] == approx({"North": 900})


def test_an_outage_is_not_blamed_for_what_the_intact_grid_sheds():
    grid = hub(**CABLE).update("South", load_mw=2100)
    assert "The sheds and risks of the outages include that." in gr.screen(grid).summary()


def test_a_second_pole_loses_only_what_the_first_left():
    # Each pole fails 2 times a year and is out a fifth of the time: 0.64 · 4 falls to half, and 0.32 · 2 from there.
    result = gr.screen(hub().update("S", outage_model=bipole()))
    south = result.infeed_exceedance.query("area == 'South'")
    assert south[["infeed_loss_mw", "events_per_year"]].to_numpy() == approx(np.array([[500, 0.64], [100, 3.2]]))


def test_each_outage_has_its_own_frequency_and_risk():
    grid = two_buses(("big", {"rating_mw": 70, **fails(0.1, 876)}), ("small", {"rating_mw": 40, **fails(0.2, 438)}))
    table = gr.screen(grid.update("small", rating_mw=41), order=2).table
    assert table["out"].tolist() == [("small",), ("big",), ("big", "small")]
    assert table["events_per_year"].tolist() == approx([4, 1, 0.02 * 30])
    assert table["risk_mwh_per_year"].tolist() == approx([0.2 * 30 * 8760, 0.1 * 59 * 8760, 0.02 * 100 * 8760])
    assert table["probability"].tolist() == approx([0.18, 0.08, 0.02])


def overloaded():
    """Two of the three lines to the city carry 110 MW each against 100, and a spur has nothing to do with it."""
    line = {"x_pu": 0.1, "rating_mw": 100}
    grid = two_buses(("one", line), ("two", line), load_mw=220).update("G", p_mw=220)
    grid.add(gr.Generator("local", bus="city", max_p_mw=300, p_mw=0), gr.ACBus("yard"))
    return grid.add(gr.ACLine("branch412", from_bus="plant", to_bus="yard"))


def test_only_new_or_worse_violations_count_against_an_outage():
    result = gr.screen(overloaded(), kinds="ac_line")
    rows = result.table.set_index(result.table["out"].str[0])
    assert rows["violations"].map(len).to_dict() == {"one": 1, "two": 1, "branch412": 2}
    assert rows["new_violations"].map(len).to_dict() == {"one": 1, "two": 1, "branch412": 0}
    assert rows["new_overload_percent"].tolist() == approx([220, 220, math.nan], nan_ok=True)
    summary = result.summary()
    assert summary.count("breaks 2 limits") == 1 and "of 3 single outages, 2 add or worsen" in summary
    assert 'base="dispatch"' in summary and result.violation_free is False
    assert "plant – yard" in repr(result)


def test_from_a_dispatch_the_base_is_feasible_and_the_shed_is_still_that_of_the_grid():
    result = gr.screen(overloaded(), kinds="ac_line", base="dispatch")
    assert result.intact["violations"] == () and result.table["new_overload_percent"].max() == approx(200, abs=0.01)
    with pytest.warns(gr.GridrelWarning, match="must shed 15.00 MW"):
        short = gr.screen(overloaded().update("local", max_p_mw=5), kinds="ac_line", base="dispatch")
    assert (short.intact["shed_mw"], short.n_1_secure) == (approx(15), False)


def test_a_generator_that_the_others_must_help_out_is_mentioned():
    grid = overloaded().update("G", p_mw=None, max_p_mw=150)
    assert "breaks a generator's range (G 220 > 150 MW)" in gr.screen(grid).summary()


def test_emergency_ratings_hold_after_a_fault_and_on_request_after_redispatch_but_never_when_intact():
    line = {"x_pu": 0.1, "rating_mw": 100, "emergency_rating_pu": 1.3}
    grid = two_buses(("one", line), ("two", line), load_mw=120)
    normal, emergency = (gr.screen(grid, kinds="ac_line", ratings=ratings) for ratings in ("normal", "emergency"))
    assert (normal.violation_free, normal.secure, emergency.secure) == (True, False, True)
    assert gr.shed_load(grid.update("city", load_mw=210), "one", ratings="emergency").shed_mw == approx(80)
    heavy = gr.screen(grid, kinds="ac_line", ratings="emergency")
    assert heavy.intact["shed_mw"] == approx(10) and len(heavy.intact["violations"]) == 2


def test_an_emergency_rating_leaves_the_losses_as_they_are():
    lossy = {"loss_a_pu": 0.002, "loss_c_pu": 0.01, "rating_mw": 400, "emergency_rating_pu": 1.2}
    converter = gr.shed_load(hub().update("N", **lossy), ratings="emergency").converter.loc["N"]
    v_pu = gr.shed_load(hub().update("N", **lossy), ratings="emergency").dc_bus.v_pu["north"]
    assert converter.p_ac_mw == approx(-480, abs=1e-3)
    assert converter.loss_mw == approx(0.8 + 0.01 * (converter.p_dc_mw / v_pu) ** 2 / 400)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"emergency_rating_pu": 0.9}, "'to south': emergency_rating_pu is a multiple .* at least 1, not 0.9"),
        ({"breaker_failure_probability": 2}, "'to south': breaker_failure_probability must be less than or equal to 1"),
        ({"breakers": "one"}, "'to south': breakers must be 'both', 'from', 'to' or 'none'"),
    ],
)
def test_bad_values_are_named(fields, message):
    with pytest.raises(gr.InputError, match=message):
        hub().update("to south", **fields)


def test_bad_arguments_and_slips():
    for arguments in ({"base": "optimal"}, {"ratings": "short"}, {"hour": "every"}, {"hour": "all"}):
        with pytest.raises(gr.InputError, match=f"{next(iter(arguments))}"):
            gr.screen(hub(), **arguments)
    with pytest.warns(gr.GridrelWarning, match="the emergency ratings are the normal ones"):
        gr.screen(hub(), ratings="emergency")
    with pytest.warns(gr.GridrelWarning, match="emergency_rating_pu is 120; it is a multiple"):
        gr.power_flow(hub(emergency_rating_pu=120))


def test_a_fault_without_a_power_flow_keeps_no_infeed_limit_and_is_missing_from_the_frequencies():
    # One line alone delivers at most 800 MW.
    grid = link(900, r_ohm=100, rating_mw=5000).update("city", max_infeed_loss_mw=1000).update("receive", **CABLE)
    grid.add(gr.DCLine("second", from_bus="P", to_bus="C", length_km=1, r_ohm_per_km=1, **CABLE))
    result = gr.screen(grid)
    assert result.infeed_within_limits is False and "Infeed limits are not shown to be kept" in repr(result)
    assert "leaves out 1 fault with no converged power flow" in result.summary()


def test_a_farm_at_full_output_is_not_pushed_beyond_it_by_its_converters_losses():
    grid = hub().update("offshore", control=None, p_set_mw=None, loss_c_pu=0.01).update("N", rating_mw=2000)
    grid.update("to north", r_ohm_per_km=0.02)
    for out in ("S", {"S": 0.5}, {"to north": 0.5}):
        assert gr.power_flow(gr.dispatch(grid), out).generator.p_mw["wind"] == approx(1500, abs=1e-4)
    assert only_row(grid, {"S": 0.75}, base="dispatch").violations == ()
    assert only_row(grid.update("South", load_mw=900), "S", base="dispatch").violations == ()


def test_slight_violations_are_counted_apart_and_shown_with_enough_digits():
    grid = gr.Grid().add(
        gr.ACBus("plant"), gr.ACBus("town", load_mw=2000.02), gr.Generator("G", bus="plant", max_p_mw=3e3)
    )
    for name, rating_mw in (("weak", 1500), ("strong", 2000)):
        grid.add(gr.ACLine(name, from_bus="plant", to_bus="town", rating_mw=rating_mw, x_pu=0.1))
    result = gr.screen(grid, kinds="ac_line")
    assert "2 break a limit right after the fault (1 by under 1 %)." in result.summary()
    assert "2000.02 > 2000 MW" in repr(result)
