import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import Network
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


def causes(result):
    return {" + ".join(row.out): row.cause for row in result.table.itertuples()}


def test_cigre_b4_has_the_reference_cut_sets():
    result = gr.cut_sets(gr.load("cigre_b4"), order=3)
    assert result.counts == {1: 4, 2: 14, 3: 42}
    reference = pd.read_csv(REFERENCE / "cigre_b4_shed.csv").query("minimal_cut_set")
    found = {" + ".join(row.out): row.shed_mw for row in result.table.query("order <= 2").itertuples()}
    assert found == approx(dict(zip(reference["out"], reference["shed_mw"], strict=True)), abs=0.05)
    # Three converters strand their buses; without Cb-B2 a cable is at its limit.
    singles = {name: cause for name, cause in causes(result).items() if "+" not in name}
    assert singles == dict.fromkeys(["Cb-B1", "Cm-B3", "Cm-E1"], "connection") | {"Cb-B2": "capacity"}
    assert result.table["order"].is_monotonic_increasing
    assert result.table["probability"][:5].tolist() == approx([0.046] * 4 + [0.046**2], rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_grids_equal_brute_force(seed):
    grid = tangle(seed)
    states, network = list(every_state(grid)), Network(grid)
    outcomes = Evaluator(network).evaluate(np.array([network.state(state) for state, _, _ in states]))
    assert not outcomes.unsolved.any()
    for bus, above_mw in ((None, 0), (None, 45), ("A3", 0), ("A2", 15)):
        shed = outcomes.total if bus is None else outcomes.by_bus[:, int(bus[1])]
        shedding = [(state, mw) for (state, _, _), mw in zip(states, shed, strict=True) if mw > above_mw + 0.01]
        minimal = {
            key(state): mw
            for state, mw in shedding
            if not any(other != state and all(other[n] >= state[n] for n in state) for other, _ in shedding)
        }
        rows = rows_by_key(gr.cut_sets(grid, order=7, bus=bus, above_mw=above_mw).table)
        assert {cut: row.shed_mw for cut, row in rows.items()} == approx(minimal)
        for cut, row in rows.items():
            inside = [entry for entry in states if all(entry[0][name] <= left for name, left in cut)]
            probability = sum(p for _, p, _ in inside)
            frequency = sum(
                p * rate for _, p, moves in inside for (name, to), rate in moves.items() if to > dict(cut).get(name, 1)
            )
            assert (row.probability, row.frequency_per_year) == approx((probability, frequency))
            assert not cut or row.mean_duration_hours == approx(8760 * probability / frequency)


@pytest.mark.parametrize("topological", [False, True])
def test_the_bridge_network(topological):
    ends = {"1": "sa", "2": "sb", "3": "at", "4": "bt", "5": "ab"}
    grid = gr.Grid().add(*(gr.ACBus(name, load_mw=10 * (name == "t")) for name in "sabt"))
    grid.add(gr.Generator("G", bus="s", max_p_mw=10))
    grid.add(*(gr.ACLine(name, from_bus=a, to_bus=b, **fails(0.1, 12)) for name, (a, b) in ends.items()))
    table = gr.cut_sets(grid, order=5, topological=topological).table
    assert ["".join(out) for out in table["out"]] == ["12", "34", "145", "235"]
    assert table["probability"].tolist() == approx([0.01, 0.01, 0.001, 0.001])
    assert table["mean_duration_hours"].tolist() == approx([6, 6, 4, 4])
    assert set(table["cause"]) == {"connection"}
    failing = [p for state, p, _ in every_state(grid) if any(not any(map(state.get, c)) for c in table["out"])]
    assert sum(failing) == approx(2 * 0.1**2 + 2 * 0.1**3 - 5 * 0.1**4 + 2 * 0.1**5)


def test_a_set_is_not_minimal_just_because_each_repair_would_end_the_shed():
    # s1 alone sheds and s1 + weak does not. All three shed, and hold s1.
    grid = throttled(weak_mw=35)
    assert gr.shed_load(grid, ["s1", "weak"]).shed_mw == approx(0, abs=0.01)
    table = gr.cut_sets(grid, order=3).table
    assert dict(zip(table["out"], table["shed_mw"], strict=True)) == approx({("s1",): 30, ("s2",): 30})


def test_an_intact_grid_that_sheds_has_only_the_empty_cut_set():
    result = gr.cut_sets(throttled(weak_mw=20))
    [row] = result.to_dict()["cut_sets"]
    assert (row["out"], row["probability"], row["frequency_per_year"]) == ([], 1, 0)
    assert row["shed_mw"] == approx(40)
    assert "sheds 40.00 MW, so the only minimal cut set is the empty one" in repr(result)
    assert result.counts[0] == 1
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_shed_of_exactly_the_level_does_not_count():
    grid = two_buses(("a", {"rating_mw": 60, **fails()}), ("b", {"rating_mw": 60, **fails()}))
    assert gr.cut_sets(grid, above_mw=39.9).counts == {1: 2, 2: 0}
    assert gr.cut_sets(grid, above_mw=40).counts == {1: 0, 2: 1}
    result = gr.cut_sets(grid, above_mw=100)
    assert result.table.empty and "No minimal cut set" in repr(result) and "only 100.00 MW" in repr(result)


@pytest.mark.parametrize(
    ("above_mw", "left", "probability", "frequency"), [(0, 0.5, 0.36, 0.32 * 8), (50, 0, 0.04, 0.04 * 16)]
)
def test_a_derated_level_stands_for_itself_and_all_below(above_mw, left, probability, frequency):
    grid = two_buses(("line", {"rating_mw": 120, "outage_model": bipole()}), hours_per_year=4380)
    [row] = gr.cut_sets(grid, above_mw=above_mw).table.itertuples()
    assert row.capacity_left == (left,)
    assert (row.probability, row.frequency_per_year) == approx((probability, frequency / 2))
    assert row.mean_duration_hours == approx(8760 * probability / frequency)


def test_voltage_is_told_from_capacity():
    # One 5 ohm circuit between 105 and 95 kV carries 2 kA, which delivers 380 MW.
    result = gr.cut_sets(link(r_ohm=5, **fails()), order=1)
    assert causes(result) == {"send": "connection", "receive": "connection", "L1": "voltage", "L2": "voltage"}
    assert result.table.set_index("out")["shed_mw"][[("L1",)]].item() == approx(120, abs=0.01)
    assert causes(gr.cut_sets(link(r_ohm=1, max_i_ka=2, **fails()), order=1))["L1"] == "capacity"


def test_a_shortage_of_generation_is_capacity():
    grid = two_buses(("line", fails())).update("G", **fails())
    grid.add(gr.Generator("local", bus="city", max_p_mw=70))
    assert causes(gr.cut_sets(grid)) == {"G": "capacity", "line": "connection"}


def test_a_converter_that_points_the_wrong_way_is_no_connection():
    grid = link(**fails()).add(
        gr.Converter("export", ac_bus="city", dc_bus="b", rating_mw=800, direction="rectifier"),
        gr.Generator("local", bus="city", max_p_mw=100),
    )
    assert causes(gr.cut_sets(grid, order=1))["receive"] == "connection"


def test_without_outage_data_every_component_is_a_candidate():
    result = gr.cut_sets(link(), order=2)
    assert set(causes(result)) == {"a", "b", "G", "send", "receive", "L1 + L2"}
    assert result.table["probability"].isna().all() and result.left_out == {}


def test_a_frequency_needs_only_the_repair_times_of_the_set():
    grid = link(**fails()).update("send", repair_hours=None)
    result = gr.cut_sets(grid, order=1)
    assert result.table["frequency_per_year"].tolist() == approx([np.nan, 87.6], nan_ok=True)
    assert "repair_hours on send" in result.summary()


@pytest.mark.parametrize("topological", [False, True])
def test_the_hour_sets_the_load(topological):
    grid = two_buses(("line", fails()), profiles={"demand": [0, 0.5]}).update("city", profile="demand")
    sheds = [gr.cut_sets(grid, hour=h, topological=topological).table["shed_mw"].tolist() for h in (0, 1, None)]
    assert sheds == [[], approx([50]), approx([100])]


def test_an_unsolved_state_is_listed_and_hides_nothing(monkeypatch):
    leave_unsolved(monkeypatch, "L1")
    with pytest.warns(gr.GridrelWarning, match="1 state could not be solved"):
        result = gr.cut_sets(link(**fails()), kinds="dc_line")
    assert causes(result) == {"L1": "unsolved", "L1 + L2": "connection"}
    assert result.to_dict()["unsolved"] == [{"out": ["L1"], "capacity_left": [0], "probability": approx(0.1)}]


def test_an_unsolved_intact_grid_does_not_end_the_search(monkeypatch):
    leave_unsolved(monkeypatch)
    with pytest.warns(gr.GridrelWarning, match="could not be solved"):
        result = gr.cut_sets(link(**fails()), kinds="dc_line")
    assert causes(result) == {"": "unsolved", "L1 + L2": "connection"}
    assert "only minimal" not in result.summary()


@pytest.mark.parametrize("topological", [False, True])
def test_workers_change_nothing(topological):
    grid, shares = gr.load("cigre_b4"), []
    with ThreadPoolExecutor(2) as pool:
        shared = gr.cut_sets(grid, order=2, topological=topological, workers=pool, progress=shares.append)
    assert shared.to_dict() == gr.cut_sets(grid, order=2, topological=topological).to_dict()
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 0}, "order must be a whole number"),
        ({"bus": "citty"}, "did you mean 'city'"),
        ({"bus": "a"}, "load is shed at AC buses"),
        ({"above_mw": -1}, "above_mw must be"),
        ({"above_mw": float("nan")}, "above_mw must be"),
        ({"hour": 0}, "no load or generator follows a profile"),
        ({"order": 2, "max_states": 9}, "up to 10 states, over the limit of 9.*max_states"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(gr.InputError, match=message):
        gr.cut_sets(link(**fails()), **arguments)
