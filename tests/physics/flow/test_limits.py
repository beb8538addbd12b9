"""The power flow with limits: by hand on a lossless hub, and by its defining conditions on random grids."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.flow.power_flow import flows_of
from gridrel.physics.network import Network
from tests.physics.grids import assert_physical, awkward_outages, controlled_grid, hub, link


def limited(grid, out=()):
    flow = gr.power_flow(grid, out, limits=True)
    assert flow.converged
    assert_physical(grid, flow)
    return flow


def broken(flow):
    return {row.component: (round(row.value, 3), round(row.limit, 3)) for row in flow.violations.itertuples()}


def test_a_halved_regulator_stops_and_the_sender_is_run_back():
    flow = limited(hub(), {"N": 0.5})
    assert flow.converter.p_ac_mw.to_dict() == approx({"offshore": 1100, "N": -500, "S": -600})
    assert flow.generator.p_mw.to_dict() == approx({"wind": 1100, "north plant": 1500, "south plant": 600})
    assert flow.runback_mw == approx(400) and "offshore by 400.00 MW" in flow.summary()
    assert broken(flow) == {"N": (900, 500)}
    assert flow.dc_bus.v_pu.tolist() == approx([1, 1, 1])


def test_without_limits_they_are_only_reported():
    flow = gr.power_flow(hub(), {"N": 0.5})
    assert (flow.converter.p_ac_mw["N"], flow.runback_mw) == approx((-900, 0))
    assert broken(flow) == {"N": (900, 500)}


def test_an_emergency_rating_holds_once_something_is_out():
    grid = hub().update("N", emergency_rating_pu=1.2)
    flow = limited(grid, {"N": 0.5})
    assert (flow.converter.p_ac_mw["N"], flow.runback_mw) == approx((-600, 300))
    assert broken(flow) == {"N": (900, 600)}
    grid.update("S", p_set_mw=-400)
    assert broken(limited(grid)) == {"N": (1100, 1000)}
    assert broken(limited(grid, {"north plant": 0.9})) == {}


def test_a_sender_that_is_held_needs_no_runback():
    flow = limited(hub(), {"offshore": 0.5})
    assert flow.converter.p_ac_mw.to_dict() == approx({"offshore": 1000, "N": -400, "S": -600})
    assert flow.runback_mw == 0
    assert broken(flow) == {"offshore": (1500, 1000), "north plant": (1600, 1500)}


def test_a_deficit_is_cut_from_the_receivers_pro_rata():
    grid = hub().update("N", rating_mw=300).update("north plant", max_p_mw=5000).update("south plant", max_p_mw=5000)
    grid.add(gr.Converter("S2", ac_bus="South", dc_bus="south", rating_mw=500, control="power", p_set_mw=-300))
    flow = limited(grid, "offshore")
    assert flow.converter.p_ac_mw.to_dict() == approx({"offshore": 0, "N": 300, "S": -200, "S2": -100})
    assert flow.runback_mw == approx(600)


def test_droop_takes_the_rest_and_the_voltage_stays_where_the_last_one_stopped():
    grid = hub().update("S", control="droop", droop_mw_per_kv=40)
    flow = limited(grid, {"N": 0.7})
    assert (flow.converter.p_ac_mw["S"], flow.runback_mw) == approx((-800, 0))
    assert flow.dc_bus.v_kv["sea"] == approx(525 + 200 / 40)
    flow = limited(grid, {"N": 0.3})
    assert flow.converter.p_ac_mw.to_dict() == approx({"offshore": 1300, "N": -300, "S": -1000})
    assert flow.dc_bus.v_kv["sea"] == approx(525 + 400 / 40)
    assert broken(flow)["S"] == (1200, 1000)


def test_a_one_way_converter_stops_at_nothing():
    flow = limited(hub().update("N", direction="inverter").update("north plant", max_p_mw=5000), "offshore")
    assert flow.converter.p_ac_mw.tolist() == approx([0, 0, 0], abs=1e-6)


def test_load_behind_a_held_converter_goes_unserved():
    flow = limited(link(500, r_ohm=0), {"receive": 0.3})
    assert (flow.ac_bus.shed_mw["city"], flow.generator.p_mw["G"]) == approx((200, 300))
    assert broken(flow) == {"receive": (500, 300), "city": (200, 0)}


def test_a_converter_sends_no_more_than_its_ac_island_can_generate():
    flow = limited(hub().update("north plant", max_p_mw=5000), {"wind": 0.2})
    assert flow.converter.p_ac_mw.to_dict() == approx({"offshore": 300, "N": 300, "S": -600})
    assert (flow.generator.p_mw["wind"], flow.runback_mw) == approx((300, 0))
    assert broken(flow) == {"wind": (1500, 300)}


def test_a_wind_farm_that_takes_over_the_voltage_has_only_its_wind():
    grid = hub().update("wind", max_p_mw=450, p_mw=450).update("offshore", p_set_mw=450)
    flow = limited(grid.update("north plant", max_p_mw=5000), "N")
    assert flow.takeover == ("offshore",)
    assert flow.converter.p_ac_mw.to_dict() == approx({"offshore": 450, "N": 0, "S": -450})
    assert flow.runback_mw == approx(150)
    assert broken(flow) == {"wind": (600, 450)}


def test_without_any_stated_control_the_losses_overload_a_generator_and_cut_no_load():
    flow = limited(link(500).update("send", control=None).update("G", max_p_mw=500))
    assert flow.runback_mw == 0 and list(broken(flow)) == ["G"]


def test_two_converters_share_what_their_ac_island_has():
    grid = hub().update("offshore", p_set_mw=1000).update("north plant", max_p_mw=5000)
    grid.add(gr.Converter("second", ac_bus="farm", dc_bus="sea", rating_mw=600, control="power", p_set_mw=500))
    flow = limited(grid, {"wind": 0.6})
    assert flow.converter.p_ac_mw.to_dict() == approx({"offshore": 600, "second": 300, "N": -300, "S": -600})


def test_a_limit_can_give_a_flow_where_there_was_none():
    grid = link(801, r_ohm=100, rating_mw=5000).update("receive", rating_mw=600)
    assert not gr.power_flow(grid).converged
    assert limited(grid).ac_bus.shed_mw["city"] == approx(201)


def test_generators_share_within_their_ranges_and_only_the_rest_is_a_violation():
    grid = gr.Grid().add(
        gr.ACBus("A", load_mw=500),
        gr.Generator("lost", bus="A", max_p_mw=300, p_mw=300),
        gr.Generator("slack", bus="A", max_p_mw=100, slack_angle_degree=0),
        gr.Generator("full", bus="A", max_p_mw=100, p_mw=90),
        gr.Generator("spare", bus="A", max_p_mw=400, p_mw=60),
    )
    flow = limited(grid, "lost")
    assert flow.generator.p_mw.tolist() == approx([0, 100, 100, 300]) and broken(flow) == {}
    assert broken(limited(grid, {"lost": 0, "spare": 0.5})) == {"slack": (200, 100)}


def test_a_tie_starts_from_its_set_point():
    ends = {"from_bus": "A", "to_bus": "B"}
    grid = gr.Grid().add(gr.ACBus("A"), gr.ACBus("B", load_mw=100), gr.Generator("G", bus="A", max_p_mw=200))
    grid.add(gr.ACLine("one", **ends, p_set_mw=70), gr.ACLine("two", **ends, p_set_mw=10))
    assert gr.power_flow(grid).ac_line.p_from_mw.tolist() == approx([80, 20])
    assert gr.power_flow(grid, "one").ac_line.p_from_mw.tolist() == approx([0, 100])


def test_a_flow_says_that_it_trips_no_zone():
    assert "also trips sea, south" in gr.power_flow(hub("none"), "to south").summary()
    assert "also trips" not in gr.power_flow(hub(), "to south").summary()


def sends_all_that_it_generates(grid, flow, bus):
    lines = [c for c in grid if c.kind == "ac_line" and c.in_service and flow.out.get(c.name, 1) > 0]
    island = nx.node_connected_component(nx.Graph([(bus, bus), *((c.from_bus, c.to_bus) for c in lines)]), bus)
    sent = flow.converter.p_ac_mw[[c.name for c in grid if getattr(c, "ac_bus", "") in island]].sum()
    most = flow.generator.max_p_mw[[c.name for c in grid if getattr(c, "bus", "") in island]].sum()
    return sent == approx(most, abs=1e-3)


def assert_the_controls_hold(grid, flow):
    """A regulator obeys its law, or is at the limit that its law would take it past."""
    for part in (c for c in grid if c.kind == "converter" and not np.isnan(flow.converter.loading[c.name])):
        row, u = flow.converter.loc[part.name], flow.dc_bus.v_pu[part.dc_bus]
        most = min(flow.out.get(name, 1) for name in (part.name, part.dc_bus)) * part.rating_mw
        most *= part.emergency_rating_pu
        assert abs(row.p_ac_mw) <= most + 1e-3
        assert row.p_dc_mw * {"both": 0, "rectifier": 1, "inverter": -1}[part.direction] >= -1e-3
        generates = flow.generator.max_p_mw[[c.name for c in grid if getattr(c, "bus", "") == part.ac_bus]].any()
        if generates and part.control in ("voltage", "droop"):
            wants_more = 1e5 * (part.v_set_pu - u)
            if part.control == "droop":
                law = part.p_set_mw + part.droop_mw_per_kv * grid[part.dc_bus].vn_kv * (part.v_set_pu - u)
                wants_more = law - row[f"p_{part.p_set_side}_mw"]
            if wants_more > 0 and sends_all_that_it_generates(grid, flow, part.ac_bus):
                continue
            if abs(wants_more) > 0.01:
                blocked = part.direction == ("inverter" if wants_more > 0 else "rectifier")
                at = (row.p_dc_mw, 0) if blocked else (row.p_ac_mw, np.sign(wants_more) * most)
                assert at[0] == approx(at[1], abs=1e-3), part.name


@pytest.mark.filterwarnings("ignore::gridrel.GridrelWarning")
@pytest.mark.parametrize("seed", range(25))
def test_random_flows_balance_within_limits_and_are_the_plain_ones_where_none_is_reached(seed):
    grid = controlled_grid(seed)
    outages = awkward_outages(grid, seed, 5)
    for out in outages:
        plain, flow = gr.power_flow(grid, out), gr.power_flow(grid, out, limits=True)
        assert flow.converged or not plain.converged
        if flow.converged:
            assert_physical(grid, flow)
            assert_the_controls_hold(grid, flow)
        if plain.converged and not plain.violations["kind"].isin(["converter", "generator"]).any():
            for name, table in plain.tables().items():
                pd.testing.assert_frame_equal(flow.tables()[name], table, check_exact=True)
    network = Network(grid)
    together = flows_of(network, np.array([network.state(out) for out in outages]), np.full(5, -1), limits=True)
    assert together.point["converter_p_ac_mw"][-1] == approx(flow.converter.p_ac_mw.to_numpy(), abs=1e-5, nan_ok=True)
