"""Phase shifts, and converter limits that differ by direction."""

import math

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import Network
from gridrel.studies.sequential import chronology
from tests.physics.grids import assert_physical, assert_within_limits, awkward_grid, awkward_outages, link


def two_circuits(load_mw=200, **shift):
    """0.1 pu beside 0.2 pu: the first carries two thirds of the load, less 1000/3 MW for each radian of its shift."""
    ends = {"from_bus": "plant", "to_bus": "town", "rating_mw": 110}
    return gr.Grid().add(
        gr.ACBus("plant"),
        gr.ACBus("town", load_mw=load_mw),
        gr.Generator("G", bus="plant", max_p_mw=500),
        gr.ACLine("short", **ends, x_pu=0.1, **shift),
        gr.ACLine("long", **ends, x_pu=0.2),
    )


def evaluated(grid, out=()):
    network = Network(grid)
    return Evaluator(network).evaluate(network.state(out)[None])


def test_a_shift_moves_the_flow():
    grid = two_circuits(shift_degree=math.degrees(0.1))
    for result in (gr.power_flow(grid), gr.shed_load(grid)):
        assert list(result.ac_line["p_from_mw"]) == approx([100, 100])
        assert list(result.ac_line["shift_degree"]) == approx([5.729578, 0])
    assert gr.shed_load(two_circuits()).shed_mw == approx(35)
    assert (evaluated(grid).stage[0], evaluated(grid).total[0]) == (Stage.PRELIMINARY, 0)


def test_a_derated_shifter_keeps_its_angle():
    flow = gr.power_flow(two_circuits(shift_degree=math.degrees(0.1)), {"short": 0.5})
    assert list(flow.ac_line["p_from_mw"]) == approx([75, 125])


@pytest.mark.parametrize(("most_rad", "shed_mw"), [(0.03, 20), (0.05, 10), (0.3, 0)])
def test_redispatch_moves_a_shift_within_its_range_and_the_power_flow_does_not(most_rad, shed_mw):
    grid = two_circuits(min_shift_degree=-1, max_shift_degree=math.degrees(most_rad))
    result = gr.shed_load(grid)
    assert result.shed_mw == approx(shed_mw) and evaluated(grid).total[0] == approx(shed_mw, abs=0.01)
    assert ("shift_degree" in set(result.binding["quantity"])) == (shed_mw > 0)
    assert gr.power_flow(grid).ac_line["p_from_mw"]["short"] == approx(400 / 3)


def test_nothing_circulates_in_a_dark_island():
    grid = two_circuits(shift_degree=30)
    assert list(gr.power_flow(grid, "G").ac_line["p_from_mw"]) == [0, 0]
    assert gr.shed_load(grid, "G").shed_mw == evaluated(grid, "G").total[0] == 200


def test_a_grid_without_shifts_has_neither_their_column_nor_their_variable():
    assert list(gr.shed_load(two_circuits()).ac_line) == ["p_from_mw", "loading"]
    assert gr.ols_model(two_circuits()).component("ac_line_shift_degree") is None


def test_a_shift_can_overload_a_line_at_low_load_alone(monkeypatch):
    """With 50 MW circulating, "short" carries 2/3 · load − 50 MW, which at 30 MW is beyond its 20 MW backwards."""
    grid = (
        two_circuits(100, shift_degree=math.degrees(0.15)).update("short", rating_mw=20).update("town", profile="day")
    )
    grid.profiles = {"day": [1, 0.3, 1, 1]}
    grid.update("G", failure_rate_per_year=3, repair_hours=1)

    def lolp():
        with pytest.warns(gr.GridrelWarning, match=r"at hour 1, .*shift_degree of 'short'"):
            return gr.assess(grid, gr.Sequential(years=2, seed=1)).lolp.value

    skipping = lolp()
    monkeypatch.setattr(chronology, "can_prove", lambda network: False)
    assert skipping == approx(lolp()) == approx(0.25, abs=0.002)


@pytest.mark.parametrize(
    ("name", "limit", "shed_mw"),
    [
        ("send", {"max_rectifier_mw": 300}, 200),
        ("send", {"max_inverter_mw": 300}, 0),
        ("receive", {"max_inverter_mw": 350}, 150),
        ("receive", {"max_rectifier_mw": 350}, 0),
    ],
)
def test_a_limit_holds_in_its_own_direction(name, limit, shed_mw):
    grid = link(r_ohm=0).update(name, **limit)
    assert gr.shed_load(grid).shed_mw == approx(shed_mw, abs=1e-4)
    assert evaluated(grid).total[0] == approx(shed_mw, abs=0.01)
    flow = gr.power_flow(grid)
    assert flow.converter["loading"][name] == approx(500 / (500 - shed_mw if shed_mw else 1000))
    assert list(flow.violations["limit"]) == [500 - shed_mw] * bool(shed_mw)


def test_limits_by_direction_fall_with_the_capacity_and_share_the_power():
    grid = link(300, r_ohm=0).update("receive", max_inverter_mw=100)
    grid.add(gr.Converter("twin", ac_bus="city", dc_bus="C", rating_mw=1000, max_inverter_mw=400))
    assert list(gr.power_flow(grid).converter["p_ac_mw"]) == approx([300, -60, -240])
    outcome = evaluated(grid, {"twin": 0.25})
    assert (outcome.stage[0], outcome.total[0]) == (Stage.PRELIMINARY, approx(100))


def with_shifts_and_directions(seed):
    grid, rng = awkward_grid(seed), np.random.default_rng([seed, 1])
    for part in grid:
        if part.kind == "ac_line" and part.x_pu:
            grid.add(gr.ACLine(f"{part.name}'", from_bus=part.from_bus, to_bus=part.to_bus, x_pu=0.1, rating_mw=300))
            shift = rng.uniform(-3, 3)
            reach = {"min_shift_degree": shift - 4, "max_shift_degree": shift + 2} if rng.random() < 0.5 else {}
            grid.update(part.name, shift_degree=shift, **reach)
        elif part.kind == "converter":
            way = rng.choice(["rectifier", "inverter"]) if part.direction == "both" else part.direction
            grid.update(part.name, **{f"max_{way}_mw": part.rating_mw * rng.choice([0.4, 1])})
    return grid


@pytest.mark.filterwarnings("ignore:Nothing is attached")
@pytest.mark.parametrize("seed", range(12))
def test_the_evaluator_agrees_with_the_full_solve_whose_point_is_physical(seed):
    grid = with_shifts_and_directions(seed)
    network, outs = Network(grid), awkward_outages(grid, seed, 5)
    outcomes = Evaluator(network).evaluate(np.array([network.state(out) for out in outs]))
    for out, by_bus in zip(outs, outcomes.by_bus, strict=True):
        result = gr.shed_load(grid, out)
        assert by_bus == approx(result.ac_bus["shed_mw"].to_numpy(), abs=0.05)
        assert_within_limits(grid, result)
        if not any("No generation" in note for note in result.notes):
            assert_physical(grid, result)


@pytest.mark.parametrize(
    ("name", "fields", "words"),
    [
        ("short", {"x_pu": None, "shift_degree": 1}, "a phase shift needs an x_pu"),
        ("short", {"max_shift_degree": 1}, "give both, or neither"),
        ("short", {"min_shift_degree": 1, "max_shift_degree": 2}, r"min_shift_degree \(1\) is above shift_degree"),
        ("send", {"max_inverter_mw": 2000}, r"max_inverter_mw \(2000\) is above rating_mw"),
        ("send", {"max_inverter_mw": 20, "direction": "rectifier"}, "max_inverter_mw has no effect"),
        ("send", {"max_rectifier_mw": 5, "loss_a_pu": 0.01}, "does not cover the no-load loss"),
        ("send", {"p_set_side": "ac"}, "needs control = 'power' or 'droop'"),
        ("G", {"p_mw": -5}, "unless max_consumption_mw"),
        ("G", {"p_mw": 5, "slack_angle_degree": 0}, "a slack has no schedule"),
    ],
)
def test_a_field_that_cannot_hold_is_refused(name, fields, words):
    with pytest.raises(gr.InputError, match=words):
        (two_circuits() if name == "short" else link()).update(name, **fields)
