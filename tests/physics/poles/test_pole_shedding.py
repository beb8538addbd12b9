"""The least shed in grids with poles: against independent models, by hand, and by symmetry."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics import return_transfer
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import Network
from tests.physics.grids import REFERENCE, awkward_grid, awkward_outages
from tests.physics.poles.grids import (
    assert_kirchhoff,
    assert_within_pole_limits,
    bipole,
    lopsided_grid,
    mirrored,
    on_every_pole,
)

pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")
TRANSFER = {"return_transfer": True}


def evaluated(grid, outs):
    network = Network(grid)
    return Evaluator(network).evaluate(np.array([network.state(out) for out in outs]))


def shed(grid, out=()):
    """The result of shed_load, once it is seen to be physical and the evaluator's too."""
    result = gr.shed_load(grid, out)
    assert result.status == "optimal"
    assert_kirchhoff(grid, result)
    assert_within_pole_limits(grid, result)
    assert evaluated(grid, [out]).total[0] == approx(result.shed_mw, abs=0.02)
    return result


def reference(name):
    rows = pd.read_csv(REFERENCE / f"{name}_shed.csv", keep_default_na=False)
    return (
        gr.load(REFERENCE / f"{name}.toml"),
        [out.split(" + ") if out else [] for out in rows["out"]],
        rows["shed_mw"],
    )


@pytest.mark.parametrize("name", ["bipolar_8", "bipolar_rigid_5"])
def test_the_compiled_stages_meet_an_independent_model(name):
    grid, outs, expected = reference(name)
    outcomes = evaluated(grid, outs)
    assert outcomes.total == approx(expected.to_numpy(), abs=0.002)
    assert np.mean(outcomes.stage <= Stage.INTERIOR_POINT) > 0.97


@pytest.mark.parametrize("step", [9, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["bipolar_8", "bipolar_rigid_5"])
def test_shed_load_meets_an_independent_model(name, step):
    grid, outs, expected = reference(name)
    assert [shed(grid, out).shed_mw for out in outs[::step]] == approx(expected.tolist()[::step], abs=0.002)


@pytest.mark.parametrize(
    ("out", "metallic", "rigid", "transfer"),
    [
        ([], 0, 0, 0),
        (["send positive"], 300, 800, 300),
        (["line negative"], 300, 800, 800),
        (["send positive", "receive positive"], 300, 800, 300),
        (["send positive", "receive negative"], 800, 800, 800),
        (["send positive", "line negative"], 800, 800, 800),
        (["send positive", "line positive"], 300, 800, 800),
    ],
)
def test_what_each_design_of_a_link_keeps(out, metallic, rigid, transfer):
    designs = bipole(), bipole(metallic_return=False), bipole(metallic_return=False, bus=TRANSFER)
    assert [shed(design, out).shed_mw for design in designs] == approx([metallic, rigid, transfer], abs=1e-3)


def test_a_return_matters_only_once_a_pole_is_out():
    assert shed(bipole(), ["line return"]).shed_mw == 0
    assert shed(bipole(), ["line return", "send negative"]).shed_mw == approx(800)


def test_one_pole_loses_power_in_its_return_too():
    # 500 MW leave at 525 kV, and pass two conductors of 4 ohm.
    result = shed(bipole(r_ohm=4), ["send negative"])
    assert result.shed_mw == approx(300 + 8 * (500 / 525) ** 2, abs=1e-3)
    assert result.dc_line["i_ka"].tolist() == approx([500 / 525, 0, -500 / 525], abs=1e-6)
    assert result.dc_bus.loc["C", "v_neutral_kv"] == approx(4 * 500 / 525, abs=1e-4)


def test_a_derated_pole_holds_back_the_other_only_without_a_return():
    half = {"receive positive": 0.5}
    assert shed(bipole(), half).shed_mw == approx(50, abs=1e-3)
    # One current, and the derated pole at 0.95 pu beside the other at 1.05 pu, with the neutral off centre.
    assert shed(bipole(metallic_return=False), half).shed_mw == approx(800 - 250 * (1 + 1.05 / 0.95), abs=1e-3)


@pytest.mark.parametrize(
    ("earth", "i_ka", "binds"),
    [({"max_earth_ka": 0.5}, 0.5, "earth_ka"), ({"max_neutral_v_pu": 0.004}, 0.4, "v_neutral_pu")],
)
def test_an_earth_return_has_its_limits(earth, i_ka, binds):
    grid = bipole(metallic_return=False).update("C", earth_r_ohm=5, **earth)
    result = shed(grid, ["send negative"])
    assert result.shed_mw == approx(800 - i_ka * (525 - 5 * i_ka), abs=1e-3)
    assert result.dc_bus["earth_ka"].tolist() == approx([-i_ka, i_ka], abs=1e-6)
    assert binds in result.binding["quantity"].tolist()


def tapped(pole, **design):
    return bipole(300, **design).add(
        gr.ACBus("island", load_mw=100), gr.Converter("tap", ac_bus="island", dc_bus="C", pole=pole, rating_mw=150)
    )


def test_a_monopolar_tap_needs_its_own_pole_and_a_tap_across_both_needs_both():
    lost = {pole: shed(tapped(pole), ["line positive"]).shed_mw for pole in ("positive", "negative", "both")}
    # The station beside the tap still passes power from its negative pole to its positive one, within 500 MW.
    assert lost == approx({"positive": 0, "negative": 0, "both": 0}, abs=1e-3)
    alone = {pole: shed(tapped(pole), ["line positive", "receive positive"]).shed_mw for pole in lost}
    assert alone == approx({"positive": 100, "negative": 0, "both": 100}, abs=1e-3)


def test_giving_up_a_pole_stops_a_tap_across_both():
    result = shed(tapped("both", metallic_return=False, bus=TRANSFER), ["receive positive"])
    assert result.ac_bus["shed_mw"].tolist() == approx([0, 0, 100], abs=1e-3)
    assert "Return transfer: the positive pole is given up" in result.notes[0]
    assert "their pole is given up: send positive, tap." in result.summary()


def test_a_converter_with_no_closed_path_has_no_losses():
    result = shed(bipole(station={"loss_a_pu": 0.01}), ["send positive"])
    assert result.converter["loss_mw"].tolist() == approx([0, 5, 0, 5])
    assert "no closed current path with one at another AC bus: receive positive." in result.summary()


def test_lccs_keep_their_direction_on_the_pole_that_is_left():
    grid = gr.split_poles(gr.load("kun_liu_long"))
    result = shed(grid, ["Kunbei C positive"])
    assert result.converter.loc["Kunbei C negative", "p_ac_mw"] == approx(4000)
    assert not result.converter.filter(like="positive", axis=0)["p_ac_mw"].any()


def test_a_dcdc_converter_needs_both_poles():
    grid = bipole(0).add(
        gr.DCBus("low", vn_kv=200),
        gr.ACBus("mill", load_mw=100),
        gr.DCDCConverter("step", from_bus="C", to_bus="low", rating_mw=200, r_ohm=1),
        gr.Converter("out", ac_bus="mill", dc_bus="low", rating_mw=200),
    )
    assert shed(grid, ["line return"]).shed_mw == 0
    assert shed(grid, ["line positive", "receive positive"]).shed_mw == approx(100)
    assert math.isnan(shed(grid).dc_bus.loc["low", "v_neutral_kv"])


def two_links():
    """Two rigid links with transfer feed one city."""
    grid = bipole(1600, metallic_return=False, bus=TRANSFER)
    route = {"from_bus": "P2", "to_bus": "C2", "length_km": 1, "r_ohm_per_km": 0, "metallic_return": False}
    return grid.add(
        *(gr.DCBus(name, vn_kv=500, **TRANSFER) for name in ("P2", "C2")),
        *gr.bipolar_station("send 2", ac_bus="plant", dc_bus="P2", rating_mw=1000),
        *gr.bipolar_station("receive 2", ac_bus="city", dc_bus="C2", rating_mw=1000),
        *gr.bipolar_line("line 2", **route),
    )


def test_each_island_gives_up_its_own_pole():
    assert shed(two_links(), ["send positive", "send 2 negative"]).shed_mw == approx(600, abs=1e-3)


def test_a_state_with_too_many_choices_is_unsolved(monkeypatch):
    monkeypatch.setattr(return_transfer, "MOST_CHOICES", 2)
    out = ["send positive", "send 2 negative"]
    assert gr.shed_load(two_links(), out).status == "too many choices of return transfer"
    assert evaluated(two_links(), [out, out[:1]]).unsolved.tolist() == [True, False]


def test_return_transfer_serves_delivery_where_no_load_is_shed():
    grid = bipole(2000, metallic_return=False, bus=TRANSFER).update("G", max_p_mw=900)
    network = Network(grid.add(gr.Generator("local", bus="city", max_p_mw=2000)))
    states = np.array([network.state(out) for out in ([], ["send positive"], ["line positive"])])
    delivery, stage, _ = Evaluator(network).deliveries(states, -1, np.array([True, False]))
    assert delivery.output.ravel() == approx([900, 500, 0], abs=0.01) and Stage.UNSOLVED not in stage


def test_the_pyomo_model_has_a_balance_for_each_terminal():
    model = gr.ols_model(bipole(r_ohm=4), ["send negative"])
    assert model.neutral_balance["C"].active and not model.negative_balance["C"].active
    assert model.v_neutral_pu["C"].value == approx(4 * 500 / 525 / 500, abs=1e-7)


def test_limits_that_conflict_are_named_at_their_buses():
    grid = bipole().update("P", max_v_pu=0.97).update("C", min_v_pu=1.0)
    note = gr.shed_load(grid).notes[-1]
    assert "max_v_pu of 'P' (0.97)" in note and "min_v_pu of 'C' (1)" in note


@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 60))])
def test_a_split_grid_sheds_the_same_while_outages_are_symmetric(seed):
    whole = awkward_grid(seed)
    poles, outs = gr.split_poles(whole, ("metallic", "earth", "none")[seed % 3]), awkward_outages(whole, seed, 5)
    expected = evaluated(whole, outs).total
    assert evaluated(poles, [on_every_pole(poles, out) for out in outs]).total == approx(expected, abs=0.02)
    assert shed(poles, on_every_pole(poles, outs[0])).shed_mw == approx(expected[0], abs=0.02)


@pytest.mark.parametrize("seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 50))])
def test_swapping_the_poles_changes_no_shed(seed):
    grid = lopsided_grid(seed)
    outs = awkward_outages(grid, seed, 3)
    assert [shed(grid, out).shed_mw for out in outs] == approx(evaluated(mirrored(grid), outs).total, abs=0.02)


@pytest.mark.parametrize("return_path", ["metallic", "earth", "none"])
def test_what_the_preliminary_analysis_settles_is_the_optimum(return_path):
    grid = gr.split_poles(gr.random_grid(8, seed=2), return_path)
    outs = awkward_outages(grid, 0, 30)
    outcomes = evaluated(grid, outs)
    settled = np.flatnonzero(outcomes.stage == Stage.PRELIMINARY)
    assert len(settled) > 15 and outcomes.stage.max() <= Stage.INTERIOR_POINT
    assert outcomes.total[settled] == approx([gr.shed_load(grid, outs[at]).shed_mw for at in settled], abs=0.01)


def test_the_compiled_stages_settle_states_in_which_losses_relieve_the_return():
    grid = gr.split_poles(gr.random_grid(7, seed=1, converters_per_station=1))
    for name in grid.table("converter").index:
        grid.update(name, loss_b_pu=0.004)
    for name in grid.table("dc_line").filter(like="return", axis=0).index:
        grid.update(name, max_i_ka=0.2)
    rng, poles = np.random.default_rng(0), grid.table("converter").index
    outs = [rng.choice(poles, 3, replace=False).tolist() for _ in range(40)]
    outcomes = evaluated(grid, outs)
    assert outcomes.total == approx([gr.shed_load(grid, out).shed_mw for out in outs], abs=0.02)
    assert outcomes.stage.max() <= Stage.INTERIOR_POINT
