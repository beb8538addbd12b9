"""The power flow in grids with poles, with and without limits, and their dispatch."""

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.check import check
from tests.physics.grids import REFERENCE, awkward_outages, controlled_grid, hub
from tests.physics.poles.grids import assert_kirchhoff, bipole, lopsided_grid, mirrored, on_every_pole

pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")


def flow(grid, out=(), **options):
    result = gr.power_flow(grid, out, **options)
    assert result.converged
    assert_kirchhoff(grid, result)
    return result


def ordered(positive_mw, negative_mw, **design):
    grid = bipole(**design).add(gr.Generator("local", bus="city", max_p_mw=2000))
    grid.update("receive positive", control="power", p_set_mw=-positive_mw)
    return grid.update("receive negative", control="power", p_set_mw=-negative_mw)


@pytest.mark.parametrize(
    ("received_mw", "out", "amperes"),
    [
        (100, [], [263.350, -395.904, 132.554]),
        (0, [], [0, -396.491, 396.491]),
        (0, ["receive positive"], [0, -396.491, 396.491]),
    ],
)
def test_the_currents_of_pypowsybl(received_mw, out, amperes):
    grid = ordered(received_mw, 150, r_ohm=2.12).update("P", vn_kv=380).update("C", vn_kv=380)
    result = flow(grid, out)
    assert (1000 * result.dc_line["i_ka"]).tolist() == approx(amperes, abs=1e-3)
    assert result.dc_bus.loc["C", "v_neutral_kv"] == approx(-2.12 * amperes[2] / 1000, abs=1e-5)
    assert received_mw or result.dc_line["loss_mw"].sum() == approx(0.6665, abs=1e-4)


def test_the_poles_of_a_rigid_station_carry_one_current_and_share_the_voltage():
    result = flow(ordered(100, 300, r_ohm=4, metallic_return=False))
    # 200 MW = (500 kV − 4 ohm · I) · I on each pole.
    i_ka = (500 - np.sqrt(500**2 - 16 * 200)) / 8
    assert result.converter["i_ka"].tolist() == approx([i_ka, i_ka, -i_ka, -i_ka])
    assert result.converter["p_dc_mw"].tolist()[2:] == approx([-200, -200])
    assert "receive positive by -100.00 MW, receive negative by +100.00 MW" in result.summary()


def test_a_rigid_station_cannot_feed_unequal_loads_from_its_two_poles():
    grid = bipole(100).add(gr.ACBus("mill", load_mw=150)).update("receive negative", ac_bus="mill")
    assert flow(grid).converter["p_ac_mw"].tolist() == approx([100, 150, -100, -150])
    assert not gr.power_flow(grid, ["line return"]).converged
    assert flow(grid.update("mill", load_mw=100), ["line return"]).violations.empty


def test_a_rigid_station_holds_the_mean_of_its_two_voltages():
    grid = bipole(metallic_return=False).update("send positive", v_set_pu=1.04)
    assert flow(grid).converter["u_pu"].tolist() == approx([1.02] * 4)


def test_a_rigid_bipole_stops_right_after_a_fault_even_with_return_transfer():
    result = flow(bipole(metallic_return=False, bus={"return_transfer": True}), ["send positive"], limits=True)
    assert result.ac_bus["shed_mw"].sum() == 800


def test_an_earth_and_a_return_share_the_current_by_their_resistances():
    result = flow(ordered(300, 0, r_ohm=4).update("C", earth_r_ohm=12))
    assert -result.dc_line.loc["line return", "i_ka"] == approx(3 * result.dc_bus.loc["C", "earth_ka"], abs=1e-5)


def test_a_circuit_without_an_earth_is_earthed_where_its_voltage_is_held():
    floating = ordered(100, 300, r_ohm=4).update("P", earth_r_ohm=None)
    result = flow(floating)
    assert result.dc_line["i_ka"].tolist() == approx(flow(ordered(100, 300, r_ohm=4)).dc_line["i_ka"].tolist())
    assert "earthed at the neutral of P." in result.summary()
    assert "The DC grid of P, C has neutrals and no earth" in check(floating).summary()
    assert "no earth" not in check(bipole()).summary()


def test_check_names_a_converter_without_a_closed_path():
    summary = check(bipole().remove("line negative")).summary()
    assert "no closed current path with one at another AC bus: send negative, receive negative." in summary


def test_limits_of_the_neutral_the_earth_and_a_pole_are_violations():
    grid = ordered(400, 0, metallic_return=False).update("C", earth_r_ohm=70, max_earth_ka=0.5)
    broken = flow(grid).violations
    assert set(zip(broken["component"], broken["quantity"], strict=True)) == {
        ("C", "v_neutral_pu"),
        ("C", "earth_ka"),
        ("receive positive", "u_pu"),
        ("receive negative", "u_pu"),
    }


def test_each_pole_is_run_back_on_its_own():
    result = flow(gr.split_poles(hub()), ["N positive"], limits=True)
    # The positive wind pole takes over the voltage and sends the south's 300 MW. The negative pole goes on as before.
    assert result.converter["p_dc_mw"].tolist() == approx([300, 750, 0, -450, -300, -300])
    assert result.takeover == ("offshore positive",)
    result = flow(gr.split_poles(hub()), ["S negative"], limits=True)
    assert result.converter["p_dc_mw"].tolist() == approx([750, 500, -450, -500, -300, 0])
    assert result.runback_mw == approx(250)


def test_a_derated_pole_limits_a_rigid_station_to_twice_its_own():
    result = flow(ordered(400, 400, metallic_return=False), {"receive positive": 0.5}, limits=True)
    assert result.converter["p_dc_mw"].tolist() == approx([250, 250, -250, -250])
    assert "receive positive" in result.violations["component"].tolist()
    result = flow(ordered(400, 400, metallic_return=False), {"send negative": 0.4}, limits=True)
    assert result.converter["p_dc_mw"].tolist() == approx([200, 200, -200, -200]) and result.runback_mw == approx(400)


@pytest.mark.parametrize("name", ["bipolar_8", "bipolar_rigid_5"])
def test_every_single_outage_keeps_the_converters_within_their_ratings(name):
    grid = gr.load(REFERENCE / f"{name}.toml")
    for out in grid.table("converter").index:
        assert flow(grid, [out], limits=True).converter["loading"].max() < 1 + 1e-5


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("seed", [*range(9), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 60))])
def test_a_split_grid_has_the_same_flows_while_outages_are_symmetric(seed, limits):
    whole = controlled_grid(seed)
    poles = gr.split_poles(whole, ("metallic", "earth", "none")[seed % 3])
    for out in awkward_outages(whole, seed, 3):
        expected, found = (
            gr.power_flow(whole, out, limits=limits),
            gr.power_flow(poles, on_every_pole(poles, out), limits=limits),
        )
        assert found.converged == expected.converged
        assert found.ac_bus.to_numpy() == approx(expected.ac_bus.to_numpy(), abs=0.01, nan_ok=True)
        for kind, column in (("converter", "p_dc_mw"), ("dc_line", "p_from_mw")):
            parts = getattr(found, kind)[column].groupby(lambda name: name.split()[0], sort=False).sum(min_count=1)
            assert parts.tolist() == approx(getattr(expected, kind)[column].tolist(), abs=0.02, nan_ok=True)


@pytest.mark.parametrize("seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 60))])
def test_swapping_the_poles_changes_no_flow(seed):
    grid = lopsided_grid(seed)
    for out, limits in zip(awkward_outages(grid, seed, 4), [False, True] * 2, strict=True):
        one, other = (gr.power_flow(each, out, limits=limits) for each in (grid, mirrored(grid)))
        assert one.converged == other.converged
        if one.converged:
            assert_kirchhoff(grid, one)
            assert one.converter["p_ac_mw"].tolist() == approx(other.converter["p_ac_mw"].tolist(), abs=0.01)


@pytest.mark.parametrize("source", [REFERENCE / "bipolar_8.toml", REFERENCE / "bipolar_rigid_5.toml", "cigre_b4_poles"])
def test_a_dispatch_has_a_flow_within_all_limits(source):
    grid = gr.load(source)
    first = grid.table("dc_line").index[0]
    stressed = grid.update(first, max_i_ka=0.7 * abs(flow(grid).dc_line.loc[first, "i_ka"]))
    assert len(flow(stressed).violations)
    assert flow(gr.dispatch(stressed)).violations.empty
