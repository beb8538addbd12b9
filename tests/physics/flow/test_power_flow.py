import json
import math

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.flow.power_flow import flows_of
from gridrel.physics.network import Network
from tests.physics.grids import REFERENCE, assert_physical, awkward_grid, awkward_outages, link


@pytest.mark.parametrize(("case", "out"), [("intact", []), ("Cb-B2 out", ["Cb-B2"])])
def test_cigre_b4_meets_the_published_flows(case, out):
    published = json.loads((REFERENCE / "cigre_b4_flows.json").read_text())[case]
    grid = gr.load("cigre_b4")
    flow = gr.power_flow(grid, out)
    corridors = flow.dc_line.p_from_mw.groupby(lambda name: name.split("#")[0]).sum()
    assert flow.dc_bus.v_pu.to_dict() == approx(published["v_pu"], abs=6e-4)
    assert flow.converter.p_dc_mw.to_dict() == approx(published["converter_p_dc_mw"], abs=0.2)
    assert corridors.to_dict() == approx(published["corridor_p_from_mw"], abs=0.2)
    assert_physical(grid, flow)


def test_a_link_meets_its_quadratic():
    flow = gr.power_flow(link(500, r_ohm=4))
    kv = (400 + math.sqrt(400**2 - 4 * 4 * 250)) / 2
    assert flow.dc_bus.v_kv["C"] == approx(kv)
    assert flow.dc_line.i_ka["line"] == approx(250 / kv)
    assert flow.generator.p_mw["G"] == approx(2 * 400 * 250 / kv)
    assert flow.violations.empty and flow.takeover == ()


def test_one_pole_carries_the_whole_current():
    grid = link(500, r_ohm=0).update("P", poles=1).update("C", poles=1)
    assert gr.power_flow(grid).dc_line.i_ka["line"] == approx(500 / 400)


def test_droop_is_in_mw_for_a_kv():
    grid = link(0, r_ohm=0).add(gr.Generator("local", bus="city", max_p_mw=500)).update("send", v_set_pu=1.01)
    grid.update("receive", control="droop", p_set_mw=-100, droop_mw_per_kv=30)
    assert gr.power_flow(grid).converter.p_dc_mw["receive"] == approx(-100 - 30 * 4)


def test_a_load_beyond_the_nose_has_no_voltages_and_load_shedding_still_answers():
    # The line delivers at most 2 · 400² / (4 · 100) = 800 MW.
    assert gr.power_flow(link(799, r_ohm=100, rating_mw=5000)).converged
    grid = link(801, r_ohm=100, rating_mw=5000)
    flow = gr.power_flow(grid)
    assert not flow.converged and "not converged" in flow.summary()
    assert flow.dc_bus.v_pu.isna().all() and flow.to_dict()["dc_bus"]["C"]["v_pu"] is None
    assert gr.shed_load(grid).shed_mw == approx(801 - 2 * 380 * 40 / 100, abs=1e-3)


@pytest.mark.parametrize("p_set_mw", [300, -300])
def test_losses_are_positive_in_both_directions(p_set_mw):
    grid = link(400, loss_a_pu=0.001, loss_b_pu=0.004, loss_c_pu=0.01).update("plant", load_mw=400)
    grid.add(gr.Generator("local", bus="city", max_p_mw=900)).update("receive", control="power", p_set_mw=p_set_mw)
    flow = gr.power_flow(grid)
    assert flow.converter.p_dc_mw["receive"] == approx(p_set_mw)
    assert (flow.converter.loss_mw > 1 + 0.004 * 290).all() and flow.dc_line.loss_mw["line"] > 0
    assert_physical(grid, flow)


def test_the_largest_converter_takes_over_and_the_first_by_name_among_equals():
    grid = link().add(
        *(
            gr.Converter(name, ac_bus="plant", dc_bus="P", rating_mw=rating, v_set_pu=v_set_pu)
            for name, rating, v_set_pu in [("z", 900, 1.03), ("y", 900, 1.02), ("a", 800, 1.01)]
        )
    )
    flow = gr.power_flow(grid, ["send"])
    assert flow.takeover == ("y",) and flow.dc_bus.v_pu["P"] == approx(1.02)
    assert flow.converter.p_dc_mw["a"] == approx(500 * 800 / 2600)
    assert gr.power_flow(grid, {"send": 0, "y": 0.5}).takeover == ("z",)


def sub_grid(**dcdc):
    return link(0, r_ohm=0).add(
        gr.DCBus("S", vn_kv=200),
        gr.ACBus("isle", load_mw=150),
        gr.Converter("isle in", ac_bus="isle", dc_bus="S", rating_mw=300, control="power", p_set_mw=-100),
        gr.DCDCConverter("X", from_bus="C", to_bus="S", rating_mw=400, r_ohm=2, **dcdc),
    )


def test_a_sub_grid_of_power_controlled_converters_gets_its_voltage_through_the_ratio():
    grid = sub_grid(ratio=1.01).add(gr.Generator("diesel", bus="isle", max_p_mw=80))
    flow = gr.power_flow(grid)
    assert flow.takeover == ()
    assert flow.dc_bus.v_kv["S"] == approx((202 + math.sqrt(202**2 - 4 * 2 * 50)) / 2)
    assert_physical(grid, flow)


def test_behind_a_power_controlled_dcdc_a_converter_takes_over():
    grid = sub_grid(control="power", p_set_mw=120).add(gr.Generator("diesel", bus="isle", max_p_mw=80))
    flow = gr.power_flow(grid)
    assert flow.takeover == ("isle in",)
    assert flow.dcdc.p_to_mw["X"] == approx(120) and flow.generator.p_mw["diesel"] == approx(30)
    assert flow.dcdc.ratio["X"] == approx((200 + 2 * 0.3) / 200)
    assert_physical(grid, flow)


def test_before_a_passive_load_the_dcdc_takes_over():
    flow = gr.power_flow(sub_grid(control="power", p_set_mw=120))
    assert flow.takeover == ("X",) and flow.dcdc.p_to_mw["X"] == approx(150)


def test_power_passes_through_an_ac_bus_without_generators():
    grid = link(100, loss_a_pu=0.01).add(
        gr.DCBus("back to back", vn_kv=100),
        gr.ACBus("beyond", load_mw=200),
        gr.Converter("on", ac_bus="city", dc_bus="back to back", rating_mw=300),
        gr.Converter("off", ac_bus="beyond", dc_bus="back to back", rating_mw=400),
    )
    flow = gr.power_flow(grid)
    assert flow.takeover == ("on",) and flow.converter.p_ac_mw["receive"] == approx(-300)
    assert_physical(grid, flow)


@pytest.mark.parametrize("lost", ["send", "receive", "line", "P", "G"])
def test_a_link_that_loses_one_end_is_switched_off(lost):
    flow = gr.power_flow(link(loss_a_pu=0.01), [lost])
    assert flow.converged and flow.dc_bus.v_pu.isna().all() and (flow.converter.loss_mw == 0).all()
    assert flow.violations[["component", "quantity", "value"]].to_numpy().tolist() == [["city", "shed_mw", 500]]


@pytest.mark.parametrize(
    ("r_ohm", "other", "left", "share"), [(4, 12, 1, 0.75), (4, 4, 0.5, 1 / 3), (0, 0, 1, 0.5), (0, 4, 1, 1)]
)
def test_parallel_circuits_share_by_conductance(r_ohm, other, left, share):
    grid = link(r_ohm=r_ohm).add(gr.DCLine("twin", from_bus="C", to_bus="P", length_km=1, r_ohm_per_km=other))
    current = gr.power_flow(grid, {"line": left}).dc_line.i_ka
    assert current["line"] / (current["line"] - current["twin"]) == approx(share)


def triangle(**x_pu):
    return gr.Grid().add(
        *(gr.ACBus(name, load_mw=90 * (name == "c")) for name in "abc"),
        gr.Generator("G", bus="a", max_p_mw=80),
        *(gr.ACLine(n, from_bus=n[0], to_bus=n[1], x_pu=x_pu.get(n), rating_mw=50) for n in ("ab", "bc", "ac")),
    )


@pytest.mark.parametrize(
    ("x_pu", "direct"),
    [
        ({"ab": 0.1, "bc": 0.2, "ac": 0.1}, 67.5),
        ({}, 60),
        ({"ab": 0.1}, 45),
        ({"ab": 1, "bc": 1}, 0),
        ({"ab": 1, "bc": 1, "ac": 0}, 90),
    ],
)
def test_ac_lines_follow_their_reactances_and_ties_take_the_least_squares(x_pu, direct):
    flows = gr.power_flow(triangle(**x_pu)).ac_line.p_from_mw
    assert flows.tolist() == approx([90 - direct, 90 - direct, direct], abs=1e-6)


def test_limits_are_reported_and_not_enforced():
    found = gr.power_flow(triangle()).violations.set_index("component")
    assert found.value.to_dict() == approx({"ac": 60, "G": 90}) and found.limit.to_dict() == {
        "ac": 50,
        "G": 80,
    }
    grid = (
        link(1100, r_ohm=20, max_i_ka=1)
        .update("send", direction="inverter")
        .add(gr.Generator("x", bus="city", max_p_mw=1))
    )
    broken = gr.power_flow(grid).violations
    assert {("C", "v_pu"), ("line", "i_ka"), ("send", "p_ac_mw"), ("send", "p_dc_mw")} <= set(
        zip(broken.component, broken.quantity, strict=True)
    )


def test_schedules_are_kept_and_the_rest_is_pro_rata():
    grid = gr.Grid().add(
        gr.ACBus("A", load_mw=400),
        gr.Generator("fixed", bus="A", max_p_mw=500, p_mw=100),
        gr.Generator("small", bus="A", max_p_mw=200),
        gr.Generator("large", bus="A", max_p_mw=400),
    )
    assert gr.power_flow(grid).generator.p_mw.tolist() == approx([100, 100, 200])
    assert gr.power_flow(grid, ["small", "large"]).generator.p_mw.tolist() == approx([400, 0, 0])


def test_a_set_point_without_its_control_is_pointed_out():
    assert "p_set_mw is not used" in gr.power_flow(link().update("receive", p_set_mw=-50)).summary()


def test_an_empty_grid_and_one_without_load_converge():
    assert gr.power_flow(gr.Grid()).converged
    assert gr.power_flow(link(0, loss_a_pu=0.01)).generator.p_mw["G"] == approx(20 + 2 * 4 * (10 / 800) ** 2, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_flows_balance_and_do_not_depend_on_the_batch(seed):
    grid = awkward_grid(seed)
    network, outages = Network(grid), awkward_outages(grid, seed, 4)
    together = flows_of(network, np.array([network.state(out) for out in outages]), np.full(4, -1))
    for out, v in zip(outages, together.point["v_pu"], strict=True):
        flow = gr.power_flow(grid, out)
        assert_physical(grid, flow)
        assert flow.dc_bus.v_pu.to_numpy() == approx(v, nan_ok=True)


def test_a_derated_tie_takes_its_share():
    grid = triangle().remove("b").add(gr.ACLine("twin", from_bus="a", to_bus="c"))
    assert gr.power_flow(grid, {"twin": 0.5}).ac_line.p_from_mw.tolist() == approx([60, 30])
