"""A feasible base case: by hand on small grids, and by its own power flow on random ones."""

import pytest
from pytest import approx

import gridrel as gr
from tests.physics.grids import assert_physical, awkward_grid, controlled_grid, hub, link


def flow_of(dispatched):
    flow = gr.power_flow(dispatched)
    assert flow.converged and flow.violations.empty
    scheduled = dispatched.table("generator").query("in_service")["p_mw"].dropna().astype(float)
    assert flow.generator.p_mw[scheduled.index].tolist() == approx(scheduled.tolist(), abs=0.01)
    return flow


def congested(**third):
    """The far plant is scheduled 60 MW above its line."""
    return gr.Grid().add(
        gr.ACBus("plant"),
        gr.ACBus("town", load_mw=300),
        gr.ACLine("line", from_bus="plant", to_bus="town", rating_mw=100, x_pu=0.1),
        gr.Generator("far", bus="plant", max_p_mw=200, p_mw=160),
        gr.Generator("second", bus="town", max_p_mw=500, p_mw=40),
        gr.Generator("third", bus="town", **{"max_p_mw": 200} | third),
    )


@pytest.mark.parametrize(
    ("third", "p_mw"),
    [({"p_mw": 100}, [100, 70, 130]), ({"p_mw": 100, "max_p_mw": 110}, [100, 90, 110]), ({}, [100, 40, 160])],
)
def test_schedules_move_by_least_squares_and_what_has_none_moves_first(third, p_mw):
    grid = congested(**third)
    before = grid.copy()
    assert flow_of(gr.dispatch(grid)).generator.p_mw.tolist() == approx(p_mw, abs=0.01)
    assert grid == before


def test_wind_is_not_curtailed_while_the_converter_that_holds_the_voltage_can_take_it():
    flow = flow_of(gr.dispatch(hub().update("S", rating_mw=550)))
    assert flow.converter.p_ac_mw.tolist() == approx([1500, -950, -550], abs=0.01)


@pytest.mark.parametrize("name", ["cigre_b4", "zhangbei", "lcc_links_dcdc", "ieee_rts79"])
def test_a_feasible_case_keeps_its_flows(name):
    grid = gr.load(name)
    stated, dispatched = gr.power_flow(grid), gr.dispatch(grid)
    for kind, table in flow_of(dispatched).tables().items():
        assert table.to_numpy(float) == approx(stated.tables()[kind].to_numpy(float), abs=1e-4, nan_ok=True)
    assert (
        dispatched.table("converter")["control"].isin([None]).sum() <= grid.table("converter")["control"].isna().sum()
    )


def test_no_power_is_burnt_to_keep_a_schedule():
    grid = link(500, r_ohm=0, loss_b_pu=0.01, loss_c_pu=0.01).update("G", max_p_mw=900, p_mw=900)
    grid.update("send", control="power", p_set_mw=880).update("receive", control="voltage")
    grid.add(gr.Generator("local", bus="city", max_p_mw=100))
    grid.add(gr.Converter("twin", ac_bus="city", dc_bus="C", rating_mw=1000, loss_b_pu=0.01, loss_c_pu=0.01))
    inverted = -flow_of(gr.dispatch(grid)).converter.p_ac_mw[["receive", "twin"]]
    assert inverted.sum() == approx(500, abs=0.01) and inverted.min() > 0


def test_load_that_must_be_shed_is_taken_off_with_a_warning():
    with pytest.warns(gr.GridrelWarning, match="must shed 100.00 MW, so the dispatch has less load: 100.00 MW at city"):
        dispatched = gr.dispatch(link(500, r_ohm=0, rating_mw=400))
    assert dispatched["city"].load_mw == approx(400, abs=0.002) and "less load" in dispatched.description
    flow_of(dispatched)


def test_a_dispatch_that_does_not_exist_names_the_limits():
    grid = link(100, r_ohm=1).update("P", min_v_pu=1.02).update("C", max_v_pu=0.98)
    with pytest.raises(gr.InputError, match=r"no feasible dispatch.*min_v_pu of 'P'.*max_v_pu of 'C'"):
        gr.dispatch(grid)
    with pytest.raises(gr.InputError, match=r"min_p_mw of 'far'.*rating_mw of 'line'"):
        gr.dispatch(congested().update("far", min_p_mw=150))


def test_an_hour_gives_a_snapshot_that_can_be_saved(tmp_path):
    grid = congested(p_mw=100).update("far", profile="wind").update("town", profile="load")
    grid.profiles = {"wind": [1, 0.75], "load": [1, 0.9]}
    gr.save(gr.dispatch(grid, hour=1), tmp_path / "base.toml")
    saved = gr.load(tmp_path / "base.toml")
    assert (saved["town"].load_mw, saved["far"].max_p_mw, len(saved.profiles)) == (270, 150, 0)
    assert flow_of(saved).generator.p_mw["far"] == approx(100, abs=0.01) and "hour 1" in saved.description
    assert gr.dispatch(grid).profiles.equals(grid.profiles)


def test_a_phase_shifter_and_ties_are_moved_too():
    ends = {"from_bus": "A", "to_bus": "B"}
    grid = gr.Grid().add(gr.ACBus("A"), gr.ACBus("B", load_mw=200), gr.Generator("G", bus="A", max_p_mw=300))
    ties = grid.copy().add(gr.ACLine("weak", **ends, rating_mw=60), gr.ACLine("strong", **ends, rating_mw=200))
    assert flow_of(gr.dispatch(ties)).ac_line.p_from_mw.tolist() == approx([60, 140], abs=0.01)
    grid.add(gr.ACLine("weak", **ends, rating_mw=60, x_pu=0.1, min_shift_degree=-20, max_shift_degree=20))
    dispatched = gr.dispatch(grid.add(gr.ACLine("strong", **ends, rating_mw=200, x_pu=0.1)))
    # 140 MW less 60 MW over 0.1 pu is 0.08 rad.
    assert dispatched["weak"].shift_degree == approx(4.58366, abs=1e-3)
    flow_of(dispatched)


def test_converters_that_feed_a_load_alone_get_their_shares():
    grid = link(500, r_ohm=0, max_i_ka=0.25).add(gr.DCBus("C2", vn_kv=400))
    grid.add(gr.DCLine("second", from_bus="P", to_bus="C2", length_km=1, r_ohm_per_km=0))
    grid.add(gr.Converter("receive 2", ac_bus="city", dc_bus="C2", rating_mw=1000))
    assert flow_of(gr.dispatch(grid)).dc_line.i_ka["line"] == approx(0.25, abs=1e-5)


def test_a_pump_goes_on_as_far_as_the_limits_allow():
    grid = congested(p_mw=200).update("second", max_p_mw=0, p_mw=-50, max_consumption_mw=80).update("town", load_mw=280)
    assert flow_of(gr.dispatch(grid)).generator.p_mw.tolist() == approx([100, -20, 200], abs=0.01)


def test_slacks_get_the_angles_at_which_they_share_as_needed():
    grid = congested(p_mw=100).update("far", p_mw=None, slack_angle_degree=20)
    dispatched = gr.dispatch(grid.update("second", p_mw=None, slack_angle_degree=0))
    assert flow_of(dispatched).generator.p_mw.tolist() == approx([100, 100, 100], abs=0.01)
    assert dispatched["far"].slack_angle_degree - dispatched["second"].slack_angle_degree == approx(5.72958, abs=1e-3)


@pytest.mark.filterwarnings("ignore::gridrel.GridrelWarning")
@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("made", [awkward_grid, controlled_grid])
def test_random_grids_get_a_flow_without_violations_and_the_least_shed(made, seed):
    grid = made(seed)
    dispatched = gr.dispatch(grid)
    assert_physical(dispatched, flow_of(dispatched))
    taken_off = grid.table("ac_bus")["load_mw"].sum() - dispatched.table("ac_bus")["load_mw"].sum()
    assert taken_off == approx(gr.shed_load(grid).shed_mw, abs=0.02)
