"""Slack generators, generators that consume, and set points on a converter's AC side."""

import math

import pytest
from pytest import approx

import gridrel as gr
from tests.physics.grids import assert_physical, link


def two_slacks(angle_rad=0.0):
    """A load of 200 MW lies 0.01 pu from one slack and 0.09 pu from the other."""
    return gr.Grid().add(
        gr.ACBus("west"),
        gr.ACBus("town", load_mw=200),
        gr.ACBus("east"),
        gr.Generator("W", bus="west", max_p_mw=300, slack_angle_degree=0),
        gr.Generator("E", bus="east", max_p_mw=300, slack_angle_degree=math.degrees(angle_rad)),
        gr.ACLine("near", from_bus="west", to_bus="town", x_pu=0.01),
        gr.ACLine("far", from_bus="east", to_bus="town", x_pu=0.09),
    )


@pytest.mark.parametrize(
    ("angle_rad", "out", "output_mw"),
    [(0, (), [180, 20]), (0.05, (), [130, 70]), (0.05, "W", [0, 200]), (0.05, "far", [200, 0])],
)
def test_each_slack_keeps_its_angle(angle_rad, out, output_mw):
    flow = gr.power_flow(two_slacks(angle_rad), out)
    assert list(flow.generator["p_mw"]) == approx(output_mw) == list(flow.ac_line["p_from_mw"])


def test_slacks_at_one_bus_share_by_size():
    grid = two_slacks().add(gr.Generator("W2", bus="west", max_p_mw=600, slack_angle_degree=0))
    assert list(gr.power_flow(grid).generator["p_mw"]) == approx([60, 20, 120])


def test_slacks_at_one_bus_must_agree_unless_one_is_not_in_service():
    grid = two_slacks().add(gr.Generator("W2", bus="west", max_p_mw=600, slack_angle_degree=5))
    with pytest.raises(gr.InputError, match="'W2': slack_angle_degree differs from that of 'W'"):
        grid.validate()
    assert list(gr.power_flow(grid.update("W2", in_service=False)).generator["p_mw"]) == approx([180, 20, 0])


def test_a_slack_without_capacity_supplies_the_flow_and_not_the_load_shedding():
    grid = link(r_ohm=0).update("G", max_p_mw=0, slack_angle_degree=0)
    flow = gr.power_flow(grid)
    assert flow.generator["p_mw"]["G"] == approx(500) and not flow.notes
    assert flow.violations[["component", "limit"]].to_numpy().tolist() == [["G", 0]]
    assert gr.shed_load(grid).shed_mw == 500


def test_the_infeed_lost_is_not_the_slacks_whole_output():
    grid = two_slacks().update("W", max_p_mw=0).update("E", slack_angle_degree=None, p_mw=50, max_p_mw=50)
    table = gr.screen(grid, contingencies=["E"]).table
    assert table["max_infeed_loss_mw"][0] == approx(50)


@pytest.mark.parametrize(("p_mw", "broken"), [(-80, []), (-120, [-100])])
def test_a_generator_may_consume_within_its_limit(p_mw, broken):
    grid = (
        two_slacks().update("E", slack_angle_degree=None, p_mw=p_mw, max_consumption_mw=100).update("W", max_p_mw=400)
    )
    flow = gr.power_flow(grid)
    assert list(flow.generator["p_mw"]) == approx([200 - p_mw, p_mw])
    assert flow.generator["loading"]["E"] == approx(-p_mw / 100) and list(flow.violations["limit"]) == broken
    assert gr.shed_load(grid, "W").shed_mw == 0


@pytest.mark.parametrize("p_set_mw", [-400, 0, 300])
@pytest.mark.parametrize("law", [{"control": "power"}, {"control": "droop", "droop_mw_per_kv": 200}])
def test_a_set_point_on_the_ac_side_holds_there(p_set_mw, law):
    grid = link(loss_a_pu=0.002, loss_b_pu=0.004, loss_c_pu=0.01).add(gr.Generator("local", bus="city", max_p_mw=900))
    flow = gr.power_flow(grid.update("receive", p_set_mw=p_set_mw, p_set_side="ac", **law))
    rise_kv = flow.dc_bus["v_kv"]["C"] - 400
    assert flow.converter["p_ac_mw"]["receive"] == approx(p_set_mw - law.get("droop_mw_per_kv", 0) * rise_kv, abs=1e-6)
    assert_physical(grid, flow)


def test_a_unit_that_can_only_consume_is_a_load_to_the_controls_and_no_source():
    battery = gr.Generator("battery", bus="city", max_p_mw=0, p_mw=-100, max_consumption_mw=100)
    grid = link(r_ohm=0).add(battery)
    flow = gr.power_flow(grid)
    assert list(flow.generator["p_mw"]) == approx([600, -100]) and flow.violations.empty
    assert list(gr.power_flow(grid, {"battery": 0.5}).generator["p_mw"]) == approx([550, -50])
    cut_off = gr.power_flow(grid, "line")
    assert list(cut_off.generator["p_mw"]) == [0, 0] and cut_off.ac_bus["shed_mw"]["city"] == 500


def test_a_watt_is_no_supply_to_a_topological_cut_set():
    grid = link().add(gr.Generator("stand-in", bus="city", max_p_mw=1e-6, p_mw=5))
    assert gr.cut_sets(grid, order=1, kinds="dc_line", topological=True).table["out"].tolist() == [("line",)]
