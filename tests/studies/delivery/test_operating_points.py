"""Must-take generators in one state: load shedding, the dispatch and the power flow."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import gridrel as gr
from tests.studies.delivery.wind_grids import TERMS, arriving_mw, every_hour, radial


def test_load_shedding_runs_them_first_and_gives_the_balance():
    result = gr.shed_load(radial(lossy=True), {"rectifier": 0.5})
    assert result.generator.loc["farm", "p_mw"] == approx(200, abs=1e-3)
    available, curtailed, undelivered, losses, delivered = (getattr(result, f"{term}_mw") for term in TERMS)
    assert (available, curtailed, undelivered, losses + delivered) == approx((500, 100, 200, 200), abs=1e-3)
    assert result.binding["component"].tolist() == ["rectifier"]
    assert gr.shed_load(radial(lossy=True), hour=3).delivered_mw == approx(arriving_mw(350, True), abs=1e-3)
    assert gr.ols_model(radial()).generator_p_mw["farm"].value == approx(400, abs=1e-3)


def test_the_pyomo_model_keeps_the_price_of_the_shed():
    model = gr.ols_model(radial(gas={"max_p_mw": 100}))
    assert pyo.value(model.cost) == approx(400, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_load_shedding_equals_brute_force_and_the_shed_is_unchanged(seed):
    brute = every_hour(seed)
    unmarked = brute.grid.copy().update("GA", must_take=False).update("GB", must_take=False)
    for at, out in list(enumerate(brute.outs))[:6]:
        result = gr.shed_load(brute.grid, out, hour=seed)
        expected = (
            brute.undelivered[at, seed],
            brute.delivered[at, seed],
            gr.shed_load(unmarked, out, hour=seed).shed_mw,
        )
        assert (result.undelivered_mw, result.delivered_mw, result.shed_mw) == approx(expected, abs=0.005)


def test_no_power_is_burnt_where_the_load_limits_the_wind():
    grid = radial(lossy=True, city={"load_mw": arriving_mw(250, True)})
    assert gr.shed_load(grid).generator["p_mw"].tolist() == approx([250, 0], abs=1e-3)
    assert gr.dispatch(grid.update("farm", p_mw=100))["farm"].p_mw == approx(250, abs=0.005)


@pytest.mark.parametrize(
    ("schedule", "hour", "output"), [(None, None, 400), (100, None, 400), (100, 3, 350), (None, 1, 150)]
)
def test_the_dispatch_runs_all_that_the_grid_can_take(schedule, hour, output):
    dispatched = gr.dispatch(radial(lossy=True, farm={"p_mw": schedule}), hour)
    flow = gr.power_flow(dispatched)
    assert flow.generator.loc["farm", "p_mw"] == approx(output, abs=0.005)
    assert flow.violations.empty and dispatched["farm"].must_take


def test_a_power_flow_runs_them_first_and_leaves_the_mismatch_to_the_others():
    grid = radial(lossy=True).add(gr.Generator("roofs", bus="city", max_p_mw=50, must_take=True))
    output = (flow := gr.power_flow(grid, hour=3)).generator["p_mw"]
    assert output[["farm", "roofs"]].tolist() == approx([350, 50])
    assert output["gas"] == approx(900 - 50 + flow.converter.loc["inverter", "p_ac_mw"])
    assert gr.power_flow(radial(city={"load_mw": 120})).generator["p_mw"].tolist() == approx([120, 0], abs=1e-6)


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("split", [False, True])
def test_a_stations_share_allows_for_its_losses(limits, split):
    grid = radial(lossy=True, farm={"must_take": False, "max_p_mw": 400, "p_mw": 400})
    flow = gr.power_flow(gr.split_poles(grid) if split else grid, limits=limits)
    assert flow.generator.loc["farm", "p_mw"] == approx(400) and flow.violations.empty


def test_a_share_allows_for_the_losses_of_a_converter_with_a_set_point():
    grid = radial(lossy=True, farm={"max_p_mw": 400})
    grid.add(
        gr.Converter("second", ac_bus="sea", dc_bus="a", rating_mw=200, loss_c_pu=0.01, control="power", p_set_mw=200)
    )
    assert gr.power_flow(grid).generator.loc["farm", "p_mw"] == approx(400)


def test_a_farm_that_is_its_islands_slack_keeps_to_its_maximum():
    flow = gr.power_flow(radial(lossy=True, farm={"max_p_mw": 400, "slack_angle_degree": 0}))
    assert flow.generator.loc["farm", "p_mw"] == approx(400) and flow.violations.empty
