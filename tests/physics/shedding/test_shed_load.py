import csv

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import Network
from gridrel.physics.shedding import highs, ipopt
from gridrel.physics.shortcuts import interior_point
from tests.physics.grids import (
    REFERENCE,
    assert_physical,
    assert_within_limits,
    awkward_grid,
    awkward_outages,
    link,
)

pytestmark = pytest.mark.usefixtures("backend")


@pytest.fixture(params=["cyipopt", "casadi"])
def backend(request, monkeypatch):
    pytest.importorskip(request.param)
    monkeypatch.setattr(ipopt, "backend", lambda: request.param)


def shed(grid, out=(), hour=None):
    """Solve a state in full, check its operating point, and check that the evaluator agrees bus by bus."""
    result, network = gr.shed_load(grid, out, hour=hour), Network(grid)
    assert result.status == "optimal"
    assert_physical(grid, result)
    assert_within_limits(grid, result)
    outcome = Evaluator(network).evaluate(network.state(out)[None], network.hour(hour))
    assert outcome.total[0] == approx(result.shed_mw, abs=0.01)
    assert outcome.by_bus[0] == approx(result.ac_bus.shed_mw.to_numpy(), abs=0.05)
    return result


def reference(name):
    grid = gr.load(name if name == "cigre_b4" else REFERENCE / f"{name}.toml")
    rows = list(csv.DictReader((REFERENCE / f"{name}_shed.csv").read_text().splitlines()))
    return grid, [row["out"].split(" + ") for row in rows], [float(row["shed_mw"]) for row in rows]


@pytest.mark.parametrize("name", ["cigre_b4", "mesh_40"])
@pytest.mark.parametrize("stride", [37, pytest.param(1, marks=pytest.mark.slow)])
def test_reference_states(name, stride):
    grid, outages, expected = reference(name)
    stride = stride if ipopt.backend() == "cyipopt" else stride + 10
    assert [gr.shed_load(grid, out).shed_mw for out in outages[::stride]] == approx(expected[::stride], abs=0.05)


# The last seeds have loops of perfect conductors, which once defeated Ipopt.
@pytest.mark.parametrize("seed", [*range(14), 289, 307, 680])
def test_the_evaluator_equals_the_full_solve_on_random_grids(seed):
    grid = awkward_grid(seed)
    for out in awkward_outages(grid, seed, 6):
        shed(grid, out)


def test_a_line_at_its_limit_runs_at_the_highest_voltage_and_says_so():
    result = shed(link(900, r_ohm=4, max_i_ka=1))
    assert result.shed_mw == approx(900 - 2 * (420 - 4), abs=1e-3)
    assert result.binding[["component", "quantity", "limit"]].to_numpy().tolist() == [
        ["P", "v_pu", 1.05],
        ["line", "i_ka", 1],
    ]


def test_a_derated_converter_loses_rating_and_loss_base_alike():
    result = shed(link(900, r_ohm=0, loss_a_pu=0.01), {"send": 0.5})
    assert result.shed_mw == approx(900 - (500 - 5 - 10), abs=1e-3)
    assert result.binding.component.tolist() == ["send"]


def test_a_derated_bus_derates_what_is_attached():
    assert shed(link(900, r_ohm=0), {"C": 0.5}).shed_mw == approx(400, abs=1e-3)


@pytest.mark.parametrize("lost", ["send", "receive", "line", "P", "G"])
def test_a_link_that_loses_one_end_leaves_each_side_to_itself(lost):
    result = shed(link(loss_a_pu=0.01).update("plant", load_mw=70 * (lost != "G")), [lost])
    assert result.ac_bus.shed_mw.tolist() == approx([0, 500]) and result.dc_bus.v_pu.isna().all()
    assert "No generation reaches city" in result.summary()


def test_a_lost_spur_strands_only_its_own_load():
    grid = link().add(
        gr.DCBus("S", vn_kv=400),
        gr.ACBus("isle", load_mw=150),
        gr.Generator("diesel", bus="isle", max_p_mw=40),
        gr.Converter("isle in", ac_bus="isle", dc_bus="S", rating_mw=300, loss_a_pu=0.01),
        gr.DCLine("spur", from_bus="C", to_bus="S", length_km=50, r_ohm_per_km=0.01),
    )
    assert shed(grid).shed_mw == 0
    assert shed(grid, ["spur"]).ac_bus.shed_mw.tolist() == approx([0, 0, 110])


def test_parallel_circuits_are_limited_by_the_first_to_fill_so_an_outage_can_help():
    grid = link(900, r_ohm=4, max_i_ka=2).add(
        gr.DCLine("weak", from_bus="P", to_bus="C", length_km=100, r_ohm_per_km=0.04, max_i_ka=0.25)
    )
    assert shed(grid).shed_mw == approx(900 - 2 * (420 - 1) * 0.5, abs=1e-3)
    assert shed(grid, ["weak"]).shed_mw == 0


def test_an_lcc_cannot_reverse():
    grid = (
        link(0)
        .update("plant", load_mw=300)
        .add(gr.Generator("local", bus="city", max_p_mw=900))
        .update("G", max_p_mw=100)
    )
    assert shed(grid).shed_mw == 0
    grid.update("send", technology="lcc", direction="rectifier")
    assert shed(grid).shed_mw == approx(200, abs=1e-3)


def test_a_dcdc_is_limited_at_its_busier_terminal():
    grid = link(900).remove("line").update("C", vn_kv=200)
    grid.add(gr.DCDCConverter("X", from_bus="P", to_bus="C", rating_mw=600, r_ohm=2))
    # 2 · 210 kV · I + 2 · 2 ohm · I² = 600 MW
    assert shed(grid).shed_mw == approx(900 - 420 * np.roots([4, 420, -600]).max(), abs=1e-3)


def towns(costs=(1, 1, 1), tie_mw=None):
    return gr.Grid().add(
        *(
            gr.ACBus(name, load_mw=load, shed_cost=cost)
            for name, load, cost in zip("abc", (100, 200, 300), costs, strict=True)
        ),
        gr.Generator("G", bus="a", max_p_mw=420),
        gr.ACLine("ab", from_bus="a", to_bus="b", x_pu=0.1),
        gr.ACLine("ac", from_bus="a", to_bus="c", x_pu=0.1, rating_mw=tie_mw),
    )


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        (towns(), [30, 60, 90]),
        (towns(tie_mw=180), [20, 40, 120]),
        (towns(costs=(1, 5, 5)), [100, 32, 48]),
        (towns(costs=(9000, 3000, 9000), tie_mw=270), [0, 150, 30]),
    ],
)
def test_without_a_dc_part_the_cheapest_load_goes_first_and_ties_are_even(grid, expected):
    assert shed(grid).ac_bus.shed_mw.tolist() == approx(expected, abs=1e-3)


def test_ties_are_even_across_a_lossless_dc_grid():
    grid = link(600, r_ohm=0).update("plant", load_mw=200).update("G", max_p_mw=400)
    assert shed(grid).ac_bus.shed_mw.tolist() == approx([100, 300], abs=0.01)


def test_a_state_without_an_energised_dc_part_goes_to_highs(monkeypatch):
    monkeypatch.setattr(ipopt, "solve", None)
    assert gr.shed_load(towns(tie_mw=180)).shed_mw == approx(180)


def test_ipopt_stands_in_when_highs_fails(monkeypatch):
    monkeypatch.setattr(highs, "_run", lambda solver: highs.Status.FAILED)
    assert gr.shed_load(towns(tie_mw=180)).ac_bus.shed_mw.tolist() == approx([20, 40, 120], abs=0.01)


def test_no_load_at_all_and_no_grid_at_all():
    assert shed(link(0, r_ohm=0, loss_a_pu=0.01)).generator.p_mw["G"] == approx(20, abs=1e-3)
    assert shed(gr.Grid()).shed_mw == 0
    assert shed(gr.Grid().add(gr.ACBus("alone", load_mw=5), gr.DCBus("D", vn_kv=1))).shed_mw == 5


@pytest.mark.parametrize(("min_p_mw", "kept"), [(400, True), (600, False), (5000, False)])
def test_minimum_outputs_drop_only_where_they_cannot_be_kept(min_p_mw, kept):
    grid = link(500, loss_b_pu=0.02).add(gr.Generator("local", bus="city", max_p_mw=900)).update("G", min_p_mw=min_p_mw)
    result = shed(grid)
    assert result.shed_mw == 0 and ("Minimum outputs dropped" not in result.summary()) == kept


def test_the_dc_part_is_switched_off_if_generation_cannot_cover_its_no_load_losses():
    result = shed(link(loss_a_pu=0.01).update("plant", load_mw=30).update("G", max_p_mw=15))
    assert result.ac_bus.shed_mw.tolist() == approx([15, 500]) and "no-load losses" in result.summary()


def test_it_is_also_switched_off_if_the_no_load_losses_cannot_get_through():
    result = shed(link(loss_a_pu=0.01, max_i_ka=0.001))
    assert result.shed_mw == approx(500) and "no-load losses" in result.summary()


def test_a_rectifier_without_a_source_is_blocked_alone():
    grid = link().add(
        gr.ACBus("sea"),
        gr.Generator("wind", bus="sea", max_p_mw=100),
        gr.Converter("lcc", ac_bus="sea", dc_bus="P", rating_mw=200, direction="rectifier", loss_a_pu=0.01),
    )
    result = shed(grid, ["wind"])
    assert result.shed_mw == 0 and "lcc" in result.notes[0]


def test_common_outages_and_service_status():
    twin = gr.DCLine("twin", from_bus="P", to_bus="C", length_km=100, r_ohm_per_km=0.04)
    grid = link().add(twin, gr.CommonOutage("tower", components=["line", "twin"]))
    assert [gr.shed_load(grid, out).shed_mw for out in ("line", "tower")] == [0, 500]
    assert gr.shed_load(grid.update("twin", in_service=False), "line").shed_mw == 500


def test_an_hour_scales_loads_and_generators_together():
    grid = gr.Grid(profiles={"demand": [0.5, 1.0], "wind": [0.1, 0.9]})
    grid.add(gr.ACBus("A", load_mw=100, profile="demand"), gr.Generator("W", bus="A", max_p_mw=100, profile="wind"))
    assert [shed(grid, hour=hour).shed_mw for hour in (None, 0, 1)] == approx([0, 40, 10])
    with pytest.raises(gr.InputError, match="hour must be from 0 to 1"):
        gr.shed_load(grid, hour=2)
    with pytest.raises(gr.InputError, match="no load or generator follows a profile"):
        gr.shed_load(link(), hour=0)


@pytest.mark.parametrize(
    ("out", "message"),
    [
        (["lin"], "did you mean 'line'"),
        (["city"], "AC bus"),
        ({"line": 1.5}, "from 0 to 1"),
        ({"line": np.nan}, "from 0 to 1"),
        (7, "list of names"),
        ({"line": True}, "from 0 to 1"),
    ],
)
def test_a_bad_outage_is_refused(out, message):
    with pytest.raises(gr.InputError, match=message):
        gr.shed_load(link(), out)


def test_a_state_at_the_iteration_limit_is_retried(monkeypatch):
    monkeypatch.setattr(ipopt, "ATTEMPTS", [{"max_iter": 1}, *ipopt.ATTEMPTS[1:]])
    assert gr.shed_load(link(900, max_i_ka=1)).shed_mw == approx(68, abs=1e-3)


def test_and_then_it_is_unsolved(monkeypatch):
    monkeypatch.setattr(ipopt, "ATTEMPTS", [{"max_iter": 1}, {"max_iter": 2}])
    monkeypatch.setattr(interior_point, "_DAMPINGS", ())
    grid = link(900, max_i_ka=1)
    with pytest.warns(gr.GridrelWarning, match="iteration limit"):
        result = gr.shed_load(grid)
    assert result.status == "iteration limit" and np.isnan(result.shed_mw) and result.to_dict()["shed_mw"] is None
    network = Network(grid)
    outcome = Evaluator(network).evaluate(network.state()[None])
    assert outcome.stage.tolist() == [Stage.UNSOLVED] and outcome.total.tolist() == [900]


def test_voltage_bands_that_no_flow_can_meet_are_unsolved_and_not_switched_off():
    grid = link(r_ohm=0, loss_a_pu=0.001).update("P", max_v_pu=0.97).update("C", min_v_pu=1.0)
    with pytest.warns(gr.GridrelWarning, match="infeasible"):
        assert gr.shed_load(grid).status == "infeasible"


def test_the_pyomo_model_is_the_one_that_is_solved():
    model = gr.ols_model(gr.load("cigre_b4"), ["Cb-B2"])
    active = list(model.component_data_objects(pyo.Constraint, active=True))
    assert max(abs(pyo.value(equation.body)) for equation in active) < 1e-4
    assert pyo.value(model.cost) == approx(742.84, abs=0.01)
    assert not model.converter_balance["Cb-B2"].active and model.converter_capacity["Cb-B2"].value == 0
    assert model.line_current_mw["Bm-F1/Bm-B5"].ub == approx(2 * 200 * 1.962)


def test_another_solver_takes_the_pyomo_model():
    model = gr.ols_model(towns(tie_mw=150), ["ab"])
    model.cost.set_value(sum(model.shed_mw.values()))
    pyo.SolverFactory("appsi_highs").solve(model)
    assert pyo.value(model.cost) == approx(350)


@pytest.mark.parametrize(("load_mw", "max_p_mw"), [(500, 800), (900, 800), (900, 500)])
def test_no_current_runs_away_round_unlimited_perfect_conductors(load_mw, max_p_mw):
    grid = link(load_mw, r_ohm=0).update("G", max_p_mw=max_p_mw, bus="hill")
    grid.add(gr.DCLine("twin", from_bus="P", to_bus="C", length_km=1, r_ohm_per_km=0), gr.ACBus("hill"))
    grid.add(*(gr.ACLine(name, from_bus="hill", to_bus="plant") for name in ("tie", "other tie")))
    result = shed(grid, {"line": 0.5, "tie": 0.5})
    assert result.shed_mw == approx(max(load_mw - max_p_mw, 0), abs=1e-3)
    assert result.dc_line.p_from_mw.abs().max() <= load_mw and result.ac_line.p_from_mw.abs().max() <= load_mw


@pytest.mark.parametrize(("wind_mw", "cable_mw"), [(0, None), (5, None), (11, None), (500, 5)])
def test_a_starved_converter_takes_no_other_link_with_it(wind_mw, cable_mw):
    grid = link(900).add(
        *(gr.ACBus(name) for name in ("farm", "platform")),
        *(gr.DCBus(name, vn_kv=320) for name in ("sea", "shore")),
        gr.Generator("wind", bus="farm", max_p_mw=wind_mw),
        gr.ACLine("array", from_bus="farm", to_bus="platform", rating_mw=cable_mw),
        gr.Converter("offshore", ac_bus="platform", dc_bus="sea", rating_mw=1000, loss_a_pu=0.01),
        gr.Converter("onshore", ac_bus="city", dc_bus="shore", rating_mw=1000, direction="inverter"),
        gr.DCLine("export", from_bus="sea", to_bus="shore", length_km=100, r_ohm_per_km=0.01),
    )
    assert shed(grid).shed_mw == 0


@pytest.mark.parametrize(("r_ohm", "expected"), [(1e-5, 3000 - 840 * 1.1), (0, 3000 - 840)])
def test_busbar_couplers_share_by_their_resistances(r_ohm, expected):
    grid = link(3000, r_ohm=r_ohm, max_i_ka=1, rating_mw=5000)
    grid.add(gr.DCLine("twin", from_bus="P", to_bus="C", length_km=1, r_ohm_per_km=1e-4, max_i_ka=9))
    assert shed(grid).shed_mw == approx(expected, abs=0.05)
    assert shed(grid.update("city", load_mw=1500)).shed_mw == approx(expected - 1500, abs=0.05)


def test_a_must_run_unit_that_cannot_run_reports_its_real_output():
    assert shed(towns(tie_mw=50).update("G", min_p_mw=420)).generator.p_mw["G"] == approx(350)


def test_a_tie_between_unequal_costs_takes_the_least_sum_of_squares():
    # Line ab carries 2/3 of b's supply and 1/3 of c's, so a MW at b relieves it as two at c do, at the same cost.
    grid = towns(costs=(1, 2, 1)).update("G", max_p_mw=1e9).update("b", load_mw=600).update("c", load_mw=600)
    grid.update("ab", rating_mw=400).add(gr.ACLine("bc", from_bus="b", to_bus="c", x_pu=0.1))
    assert shed(grid).ac_bus.shed_mw.tolist() == approx([0, 240, 120], abs=0.01)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("scale", "costs"), [(1, (1, 1e3, 1e6)), (100, (1,))])
def test_wide_costs_and_huge_grids(seed, scale, costs):
    grid, rng = awkward_grid(seed), np.random.default_rng(seed)
    for part in grid:
        sized = [field for field in ("load_mw", "min_p_mw", "max_p_mw", "rating_mw") if getattr(part, field, None)]
        grid.update(part.name, **{field: scale * getattr(part, field) for field in sized})
        if part.kind == "dc_bus":
            grid.update(part.name, vn_kv=scale * part.vn_kv)
        if part.kind == "ac_bus":
            grid.update(part.name, shed_cost=rng.choice(costs))
    for out in awkward_outages(grid, seed, 3):
        shed(grid, out)
