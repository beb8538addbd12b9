import itertools
import json
import math
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from pytest import approx

import gridrel as gr
from tests.studies.contingency_grids import (
    REFERENCE,
    bipole,
    every_state,
    fails,
    key,
    leave_unsolved,
    link,
    rows_by_key,
    tangle,
    throttled,
    two_buses,
)


@pytest.fixture(scope="module")
def b4():
    return gr.load("cigre_b4")


def row_of(grid, out, **arguments):
    return gr.screen(grid, contingencies=[out], **arguments).table.iloc[0]


def outs(result):
    return {" + ".join(out) for out in result.table["out"]}


def test_cigre_b4_n_2_equals_the_reference(b4):
    reference = pd.read_csv(REFERENCE / "cigre_b4_shed.csv")
    result = gr.screen(b4, order=2)
    found = {" + ".join(row.out): row.shed_mw for row in result.table.itertuples()}
    assert found == approx(dict(zip(reference["out"], reference["shed_mw"], strict=True)), abs=0.05)
    assert "Not N-1 secure: of 28 single outages, 4 shed load" in result.summary()
    assert "Left out of the N-1 verdict: 15 DC buses, 8 generators, 1 AC line" in result.summary()
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_list_keeps_its_order_and_equals_the_reference():
    reference = pd.read_csv(REFERENCE / "mesh_40_shed.csv").dropna()
    listed = [tuple(out.split(" + ")) for out in reference["out"]]
    table = gr.screen(gr.load(REFERENCE / "mesh_40.toml"), contingencies=iter(listed)).table
    assert table["out"].tolist() == listed
    assert table["shed_mw"].tolist() == approx(reference["shed_mw"].tolist(), abs=0.05)


def test_losing_cb_b2_overloads_a_cable_under_droop(b4):
    result = gr.screen(b4, contingencies=["Cb-B2"])
    [cable] = result.violations.query("kind == 'dc_line'").itertuples()
    assert (cable.out, cable.component, cable.limit) == (("Cb-B2",), "Bm-F1/Bm-B5", approx(1.962))
    assert cable.value == approx(2.055, abs=0.001)
    assert result.table["shed_by_bus_mw"][0] == approx({"Ba-B2": 742.84}, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_probabilities_and_frequencies_equal_the_markov_chain(seed):
    grid = tangle(seed, failing=5)
    grid.hours_per_year = 8736
    result = gr.screen(grid, order=99)
    rows, states = rows_by_key(result.table), list(every_state(grid))
    assert len(rows) == len(states) - 1 and result.intact["probability"] == approx(states[0][1])
    for state, probability, moves in states[1:]:
        row = rows[key(state)]
        assert row.probability == approx(probability)
        assert row.frequency_per_year == approx(probability * sum(moves.values()) * 8736 / 8760)
        assert row.eens_mwh_per_year == approx(probability * row.shed_mw * 8736)
    for state, _, _ in states[1::17]:
        row, flow = rows[key(state)], gr.power_flow(grid, state, limits=True)
        assert row.shed_mw == approx(gr.shed_load(grid, state).shed_mw, abs=0.05)
        assert (row.converged, row.takeover) == (flow.converged, flow.takeover)
        assert [limit["component"] for limit in row.violations] == flow.violations["component"].tolist()


@pytest.mark.parametrize("seed", range(6))
def test_a_floor_keeps_exactly_the_likely_states(seed):
    grid = tangle(seed)
    states = [(key(state), p) for state, p, _ in every_state(grid) if 1 <= len(key(state)) <= 4]
    floor = sorted(p for _, p in states)[-30]
    likely = {state for state, p in states if p >= floor * (1 - 1e-12)}
    assert set(rows_by_key(gr.screen(grid, order=4, min_probability=floor).table)) == likely
    listed = [dict(state) for state, _ in states]
    assert set(rows_by_key(gr.screen(grid, contingencies=listed, min_probability=floor).table)) == likely


def test_a_floor_brings_a_high_order_within_the_limit(b4):
    # Only the 13 converters are out alone for over 1 % of the time, and no pair is.
    result = gr.screen(b4, order=28, min_probability=0.01, max_states=13)
    assert len(result.table) == 13 and len(result.left_out["dc_line"]) == 15
    with pytest.raises(gr.InputError, match="at least 13 states, over the limit of 12"):
        gr.screen(b4, order=28, min_probability=0.01, max_states=12)


def test_a_component_that_is_always_out():
    grid = two_buses(("never", {"unavailability": 1}), ("line", fails(0.1)))
    table = gr.screen(grid, order=2).table
    expected = {("never",): 0.9, ("line",): 0, ("never", "line"): 0.1}
    assert dict(zip(table["out"], table["probability"], strict=True)) == approx(expected)
    assert outs(gr.screen(grid, order=2, min_probability=0.05)) == {"never", "never + line"}


def test_islanding_and_loss_of_infeed():
    row = row_of(link(), ["L1", "L2"])
    assert row.islanded == ("city", "a", "b")
    assert row.infeed_loss_mw == approx({"plant": -500, "city": 500})
    assert row.max_infeed_loss_mw == approx(500)
    assert [(limit["component"], limit["value"]) for limit in row.violations] == [("city", 500)]
    row = row_of(link(), "L1")
    assert (row.islanded, row.infeed_loss_mw, row.max_infeed_loss_mw, row.violations) == ((), {}, 0, ())


def test_a_lost_generator_or_ac_line_is_lost_infeed():
    grid = two_buses(("line", {})).add(gr.Generator("local", bus="city", max_p_mw=100, p_mw=30))
    assert row_of(grid, "local").infeed_loss_mw == approx({"plant": 30})
    assert row_of(grid, {"local": 0.5}).infeed_loss_mw == approx({"plant": 15})
    row = row_of(grid, "line")
    assert row.infeed_loss_mw == approx({"plant": -70, "city": 70}) and row.islanded == ("plant",)


def test_takeover_and_a_voltage_violation():
    grid = link(r_ohm=2).add(gr.Converter("spare", ac_bus="plant", dc_bus="a", rating_mw=900))
    assert row_of(grid, "send").takeover == ("spare",)
    # 2 v (100 - v) / 2 ohm = 500 MW
    [limit] = row_of(grid, "L1").violations
    assert (limit["component"], limit["value"]) == ("b", approx((50 + math.sqrt(2000)) / 100))


def test_a_flow_that_does_not_converge_is_not_free_of_violations():
    # One 12 ohm circuit can deliver at most 2 * 100² / (4 * 12) = 417 MW.
    result = gr.screen(link(r_ohm=12).update("b", min_v_pu=0.5), kinds="dc_line")
    assert not result.table["converged"].any() and result.table["infeed_loss_mw"].isna().all()
    assert result.n_1_violation_free is False and "2 have no converged power flow" in result.summary()
    assert "no convergence" in repr(result)


def test_secure_after_redispatch_is_not_the_same_as_no_violation():
    grid = link(max_i_ka=2, **fails()).add(gr.Generator("local", bus="city", max_p_mw=500, p_mw=0))
    result = gr.screen(grid, order=2, kinds="dc_line")
    assert (result.n_1_secure, result.n_1_violation_free, result.secure) == (True, False, True)
    assert "N-1 secure: of 2 single outages, none sheds" in result.summary()
    result = gr.screen(link(**fails()), order=2, kinds="dc_line")
    assert (result.n_1_secure, result.n_1_violation_free) == (True, True)
    assert (result.secure, result.violation_free) == (False, False)


def test_a_grid_that_sheds_only_when_intact_is_not_secure():
    result = gr.screen(throttled(weak_mw=20), candidates="weak")
    assert result.table["shed_mw"].tolist() == [0] and result.intact["shed_mw"] == approx(40)
    assert result.n_1_secure is False and "with nothing out, the grid sheds 40.00 MW" in result.summary()


@pytest.mark.parametrize("arguments", [{"contingencies": ["L1"]}, {"contingencies": []}, {"min_probability": 0.5}])
def test_a_part_of_the_single_outages_gives_no_verdict(arguments):
    result = gr.screen(link(**fails()), **arguments)
    assert result.n_1_secure is None and "undecided" in repr(result)
    assert result.left_out["converter"] == ("send", "receive")
    assert list(result.tables())[:3] == ["contingencies", "violations", "unsolved"]


@pytest.mark.parametrize("out", [("L1",), ()])
def test_an_unsolved_state_is_never_secure(monkeypatch, out):
    leave_unsolved(monkeypatch, *out)
    with pytest.warns(gr.GridrelWarning, match="could not be solved"):
        result = gr.screen(link(**fails()), kinds="dc_line")
    assert result.n_1_secure is False and "Not shown to be N-1 secure" in result.summary()
    assert result.unsolved["out"].tolist() == [out]
    assert result.table["shed_mw"].tolist() == [500 * len(out), 0]


def test_without_outage_data_everything_is_screened_and_ranked_by_severity():
    grid = link().add(gr.CommonOutage("zone", components=["L1", "b"])).update("G", unavailability=0)
    result = gr.screen(grid.update("L2", in_service=False))
    assert outs(result) == {"a", "b", "send", "receive", "L1", "zone"}
    assert result.table["shed_mw"].tolist() == approx([500] * 6) and result.left_out == {"generator": ("G",)}
    assert result.to_dict()["contingencies"][0]["probability"] is None and "by severity" in repr(result)


def test_kinds_and_candidates():
    grid = link(**fails()).add(gr.CommonOutage("tower", components=["L1", "L2"], **fails()))
    grid.update("L2", unavailability=None, repair_hours=None)
    assert outs(gr.screen(grid)) == {"send", "receive", "L1", "tower"}
    assert outs(gr.screen(grid, kinds=["dc_line", "dc_bus"])) == {"L1", "a", "b"}
    assert outs(gr.screen(grid, candidates="all", kinds="dc_line")) == {"L1", "L2"}
    assert outs(gr.screen(grid, 2, candidates=["L2", "G", "G"])) == {"G", "L2", "G + L2"}
    assert outs(gr.screen(grid, contingencies=["L1", ["L1", "G"]], kinds="dc_line")) == {"L1"}
    assert (row_of(grid, "tower").shed_mw, row_of(grid, "a").probability) == (approx(500), 0)


def test_a_listed_component_that_is_not_in_service_is_pointed_out():
    grid = link().add(gr.CommonOutage("tower", components=["L1", "L2"], in_service=False))
    assert "their outage changes nothing: tower" in gr.screen(grid, contingencies=["tower"]).summary()


def test_a_grid_with_nothing_to_take_out():
    grid = gr.Grid().add(gr.ACBus("alone", load_mw=5))
    assert gr.screen(grid).n_1_secure is False
    assert gr.cut_sets(grid).counts == gr.cut_sets(grid, topological=True).counts == {0: 1}


def test_ranking():
    grid = two_buses(("line", {"rating_mw": 120, "outage_model": bipole()}))
    by_risk = gr.screen(grid).table
    assert by_risk["capacity_left"].tolist() == [(0.5,), (0,)]
    assert by_risk["eens_mwh_per_year"].tolist() == approx([0.32 * 40 * 8760, 0.04 * 100 * 8760])
    assert gr.screen(grid, rank="severity").table["shed_mw"].tolist() == approx([100, 40])
    listed = [(), "line", {"line": 0.5}, "line"]
    assert gr.screen(grid, contingencies=listed).table["shed_mw"].tolist() == approx([0, 100, 40, 100])
    ranked = gr.screen(grid, contingencies=listed, rank="risk").table
    assert ranked["shed_mw"].tolist() == approx([40, 100, 100, 0])


def test_the_hour_sets_the_load_in_both_moments():
    grid = two_buses(("line", fails()), profiles={"demand": [0.2, 0.5]}).update("city", profile="demand")
    for hour, mw in ((0, 20), (1, 50), (None, 100)):
        row = row_of(grid, "line", hour=hour)
        assert (row.shed_mw, row.max_infeed_loss_mw, row.probability) == approx((mw, mw, 0.1))


def test_workers_change_nothing(b4):
    shares = []
    with ThreadPoolExecutor(2) as pool:
        shared = gr.screen(b4, order=2, workers=pool, progress=shares.append)
    assert shared.to_dict() == gr.screen(b4, order=2).to_dict()
    assert len(shares) > 1 and shares == sorted(shares) and shares[-1] == 1


@pytest.mark.slow
def test_local_processes_change_nothing(b4):
    assert gr.screen(b4, order=2, workers=2).to_dict() == gr.screen(b4, order=2).to_dict()
    arguments = {"order": 4, "topological": True}
    assert gr.cut_sets(b4, workers=2, **arguments).to_dict() == gr.cut_sets(b4, **arguments).to_dict()


def test_too_high_an_order_is_refused_with_its_count():
    count = sum(math.comb(132, size) for size in range(1, 6))
    with pytest.raises(gr.InputError, match=f"{count:,} states.*max_states"):
        gr.screen(gr.load(REFERENCE / "mesh_40.toml"), order=5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 0}, "order must be a whole number"),
        ({"order": 1, "contingencies": ["L1"]}, "not both"),
        ({"contingencies": ["L1", ["L1", "recieve"]]}, r"\[1\] \(row 2\).*did you mean 'receive'"),
        ({"contingencies": [{"L1": 2}]}, "row 1.*from 0 to 1"),
        ({"contingencies": [3]}, "row 1.*an outage is a name"),
        ({"contingencies": [[["L1"]]]}, "row 1.*an outage is a name"),
        ({"contingencies": "list.csv"}, "load_contingencies"),
        ({"contingencies": {"L1": 0.5}}, "must be a list of outages"),
        ({"contingencies": ["L1"] * 3, "max_states": 2}, "the list has 3 states"),
        ({"contingencies": itertools.repeat("L1"), "max_states": 2}, "at least 3 states"),
        ({"kinds": "line"}, "the kinds are dc_bus, generator"),
        ({"kinds": "dcdc"}, "no candidates"),
        ({"candidates": ["city"]}, "is an AC bus"),
        ({"candidates": 4}, "must be text, or a list"),
        ({"min_probability": 2}, "from 0 to 1"),
        ({"min_probability": 0.1}, "needs outage data"),
        ({"rank": "cost"}, "rank must be one of risk, severity"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(gr.InputError, match=message):
        gr.screen(link(), **arguments)


def test_a_generator_may_yield_one_list_again_and_again():
    def growing():
        out = []
        for name in ("Cb-B1", "Cb-B2"):
            out.append(name)
            yield out

    table = gr.screen(gr.load("cigre_b4"), contingencies=growing()).table
    assert list(table["out"]) == [("Cb-B1",), ("Cb-B1", "Cb-B2")]
