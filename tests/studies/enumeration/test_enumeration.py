import itertools
import json
import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

import gridrel as gr
from gridrel import equipment as eq
from gridrel.physics.network import Network
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.enumeration.method import evaluations_needed
from gridrel.studies.enumeration.state_order import LikeliestFirst
from tests.equipment.papers import line_poles, terminal_parts
from tests.studies.every_state import (
    BRIDGE_Q,
    bridge,
    bridge_fails,
    fail_to_solve,
    interrupt,
    solved,
    throttled,
    units,
    within,
)

SEEDS = range(4)


def enumerated(grid, **settings):
    return gr.assess(grid, gr.Enumeration(**settings))


def behind_a_line(count, load_mw, unavailability=0.05):
    """A limit that binds elsewhere keeps the units from being convolved."""
    line = gr.ACLine("spur", from_bus="town", to_bus="spare", rating_mw=1)
    return units(count, load_mw, unavailability).add(gr.ACBus("spare"), line)


def exact(estimate):
    assert estimate.lower == estimate.value == estimate.upper
    return estimate.value


def true_indices(truth):
    lolf = truth.frequency(lambda state, hour: truth.shed(state, hour) > 0)
    return {
        "lolp": truth.lolp(),
        "eens_mwh_per_year": truth.eens(),
        "lolf_per_year": lolf,
        "mean_duration_hours": truth.lolp() * truth.grid.hours_per_year / lolf,
    }


def terminal_is_out(truth, terminal, state):
    """A has no load and C no generation, but B has both: so any two of the three can exchange power."""
    left = dict(zip(truth.names, state, strict=True))
    dead = {name for name, share in left.items() if share == 0} | ({"ab", "ac"} if left.get("tower") == 0 else set())
    lines = [line for line in ("ab", "ac", "bc") if not {line, *line} & dead]
    working = {bus for bus in "abc" if not {bus, f"C{bus.upper()}"} & dead}
    reached = {terminal[1].lower()}
    for line in lines * 2:
        reached |= set(line) if reached & set(line) else set()
    return terminal[1].lower() not in working or len(reached & working) < 2


@pytest.mark.parametrize("seed", SEEDS)
def test_small_grids_equal_brute_force(seed):
    truth = solved(seed)
    result = enumerated(truth.grid)
    assert (result.method, result.stopped_by, result.unvisited_probability) == ("enumeration", "exhausted", 0)
    assert result.samples == len(truth.by_bus)
    assert {name: exact(result.indices[name]) for name in true_indices(truth)} == approx(true_indices(truth), rel=1e-5)
    for bus in "BC":
        assert result.by_bus.loc[bus, "lolp"] == approx(truth.lolp(bus))
        assert result.by_bus.loc[bus, "eens_mwh_per_year"] == approx(truth.eens(bus), rel=1e-4)
    assert result.by_cause["eens_mwh_per_year"].sum() == approx(truth.eens(), rel=1e-5)
    assert result.shed_distribution["probability"].sum() == approx(truth.lolp())
    for row in result.capacity_outage_table.itertuples():
        at_least = truth.mean(lambda state, hour, row=row: truth.shed(state, hour) > row.shed_mw - 0.005)
        assert row.cumulative_probability == approx(at_least)


@pytest.mark.parametrize("seed", SEEDS)
def test_bounds_hold_wherever_the_enumeration_is_cut(seed):
    truth = solved(seed)
    indices, terminals = true_indices(truth), {}
    for name in ("CA", "CB", "CC"):

        def is_out(state, hour, name=name):
            return terminal_is_out(truth, name, state)

        terminals[name, "forced_outage_probability"] = truth.mean(is_out)
        terminals[name, "frequency_per_year"] = truth.frequency(is_out)
    causes = enumerated(truth.grid).by_cause["eens_mwh_per_year"]
    for budget in (2, 5, 12, 30, 48):
        result = enumerated(truth.grid, max_states=budget)
        assert result.samples <= budget
        assert result.stopped_by == ("max_states" if budget < 48 else "exhausted")
        for name, estimate in result.indices.items():
            assert estimate.lower <= estimate.value <= estimate.upper
            assert name not in indices or within(indices[name], estimate.lower, estimate.upper)
        for (name, column), figure in terminals.items():
            assert within(figure, *result.by_terminal.loc[name, [f"{column}_lower", f"{column}_upper"]])
        for cause, row in result.by_cause.iterrows():
            assert within(causes.get(cause, 0), row["eens_mwh_per_year_lower"], row["eens_mwh_per_year_upper"])
    assert {key: result.by_terminal.loc[key] for key in terminals} == approx(terminals)


def test_the_bridge_meets_its_closed_form():
    result = enumerated(bridge())
    assert exact(result.lolp) == approx(bridge_fails(), rel=1e-12)
    assert exact(result.eens_mwh_per_year) == approx(876_000 * bridge_fails(), rel=1e-7)
    lolf = sum(87.6 * q * (bridge_fails(**{n: 1}) - bridge_fails(**{n: 0})) for n, q in BRIDGE_Q.items())
    assert exact(result.lolf_per_year) == approx(lolf, rel=1e-12)


def test_an_outage_that_helps():
    result = enumerated(throttled())
    table = result.capacity_outage_table.set_index("shed_mw")["probability"].to_dict()
    assert table == approx({0: 0.2 * 0.9, 60: 0.8 * 0.9, 80: 0.8 * 0.1, 100: 0.2 * 0.1})
    # The one state without shedding ends when the weak line is mended, or the strong one fails.
    assert exact(result.lolf_per_year) == approx(0.18 * 8760 * (1 / 50 + 0.1 / 0.9 / 20))
    intact_only = enumerated(throttled(), max_states=1)
    assert (intact_only.lolp.lower, intact_only.lolp.upper) == approx((0.72, 1))


def paper_system(receivers, directed):
    """The three- and four-terminal systems of the paper on equivalents for multi-terminal links."""
    grid = gr.Grid("paper").add(
        gr.DCBus("west", vn_kv=200),
        gr.DCBus("east", vn_kv=200),
        gr.ACBus("city", load_mw=150),
        gr.DCLine(
            "trunk",
            from_bus="west",
            to_bus="east",
            length_km=100,
            r_ohm_per_km=0,
            outage_model=eq.approximate_series("trunk", line_poles(100)),
        ),
    )

    def terminal(name, km, direction, **where):
        model = eq.approximate_series(name, terminal_parts() + line_poles(km))
        return gr.Converter(name, direction=direction if directed else "both", outage_model=model, **where)

    for name, mw, km in (("S1", 50, 0), ("S2", 100, 50)):
        grid.add(gr.ACBus(f"{name} bus"), gr.Generator(f"{name} farm", bus=f"{name} bus", max_p_mw=mw))
        grid.add(terminal(name, km, "rectifier", ac_bus=f"{name} bus", dc_bus="west", rating_mw=mw))
    for name, mw, km in zip(("R1", "R2"), receivers, (0, 150), strict=False):
        grid.add(terminal(name, km, "inverter", ac_bus="city", dc_bus="east", rating_mw=mw))
    return grid


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(
    ("receivers", "percent", "frequency", "table"),
    [
        ([150], [4.903, 4.956, 2.597], [6.765, 7.712, 4.581], {0: 92.738, 50: 2.306, 100: 2.359, 150: 2.597}),
        (
            [80, 80],
            [2.599, 2.653, 2.597, 2.759],
            [4.630, 5.600, 4.581, 7.491],
            {0: 90.336, 50: 2.247, 70: 4.764, 100: 2.416, 150: 0.237},
        ),
    ],
)
def test_the_multi_terminal_paper(receivers, percent, frequency, table, directed):
    result = enumerated(paper_system(receivers, directed))
    assert list(100 * result.by_terminal["forced_outage_probability"]) == approx(percent, abs=5e-4)
    assert list(result.by_terminal["frequency_per_year"]) == approx(frequency, abs=5e-4)
    ours = 100 * result.capacity_outage_table.set_index("shed_mw")["probability"]
    assert ours.to_dict() == approx(table, abs=5e-4)


def test_a_terminal_needs_a_partner_at_another_bus():
    line = {"length_km": 1, "r_ohm_per_km": 0, "unavailability": 0.1}
    grid = gr.Grid("pair").add(
        *(gr.ACBus(name, load_mw=10) for name in "WE"),
        *(gr.Generator(f"G{name}", bus=name, max_p_mw=20) for name in "WE"),
        *(gr.DCBus(name, vn_kv=320) for name in "we"),
        gr.DCLine("line", from_bus="w", to_bus="e", **line),
        *(gr.Converter(n, ac_bus="W", dc_bus="w", rating_mw=9, unavailability=0.2) for n in ("W1", "W2")),
        gr.Converter("E1", ac_bus="E", dc_bus="e", rating_mw=9),
        gr.Converter("mothballed", ac_bus="E", dc_bus="w", rating_mw=9, in_service=False),
    )
    out = enumerated(grid).by_terminal["forced_outage_probability"].to_dict()
    assert out == approx({"W1": 1 - 0.8 * 0.9, "W2": 1 - 0.8 * 0.9, "E1": 1 - 0.96 * 0.9})


def test_a_larger_grid_stops_at_its_gap():
    lolp = binom.sf(2, 20, 0.02)
    lolf = binom.pmf(3, 20, 0.02) * 3 * 8760 / 20
    result = enumerated(behind_a_line(20, 175, 0.02), gap=0.2)
    assert result.stopped_by == "gap"
    assert within(lolp, result.lolp.lower, result.lolp.upper)
    assert within(lolf, result.lolf_per_year.lower, result.lolf_per_year.upper)
    assert result.eens_mwh_per_year.upper <= 1.2 * result.eens_mwh_per_year.lower
    before = result.convergence.iloc[-2]
    assert before["eens_mwh_per_year_upper"] > 1.2 * before["eens_mwh_per_year_lower"]


def test_a_gap_that_is_missed_warns():
    with pytest.warns(gr.GridrelWarning, match="short of 0.001"):
        result = enumerated(behind_a_line(30, 295), gap=0.001, max_states=300)
    assert (result.stopped_by, result.samples) == ("max_states", 300)


@pytest.mark.slow
def test_cigre_b4():
    result = enumerated(gr.load("cigre_b4"), gap=0.02)
    assert result.lolp.lower <= 0.18023 <= result.lolp.upper <= 1.02 * result.lolp.lower
    eens = result.eens_mwh_per_year
    assert eens.lower <= 960_800 <= eens.upper <= 1.02 * eens.lower


def test_unsolved_states_widen_the_bounds(monkeypatch):
    fail_to_solve(monkeypatch, "a")
    chance = 0.1 * 0.8 * 0.85 * 0.95 * 0.7
    with pytest.warns(gr.GridrelWarning, match="could not be solved"):
        result = enumerated(bridge())
    assert result.unsolved[["out", "probability"]].to_numpy().tolist() == [[("a",), approx(chance)]]
    lolp = result.lolp
    assert (lolp.lower, lolp.value, lolp.upper) == approx(bridge_fails() + chance * np.array([0, 1, 1]))
    assert result.eens_mwh_per_year.lower == approx(876_000 * bridge_fails())
    lolf = sum(87.6 * q * (bridge_fails(**{n: 1}) - bridge_fails(**{n: 0})) for n, q in BRIDGE_Q.items())
    assert result.lolf_per_year.lower < lolf < result.lolf_per_year.value <= result.lolf_per_year.upper


def test_undelivered_wind():
    grid = gr.Grid("wind", profiles={"wind": [0, 0.5, 1, 0.5]}).add(
        gr.ACBus("sea"),
        gr.ACBus("land", load_mw=500),
        gr.Generator("farm", bus="sea", max_p_mw=200, profile="wind"),
        gr.Generator("grid", bus="land", max_p_mw=500),
        gr.ACLine("cable", from_bus="sea", to_bus="land", unavailability=0.03),
    )
    result = gr.assess(grid, gr.Enumeration(), undelivered="farm")
    assert exact(result.undelivered_mwh_per_year) == approx(0.03 * 100 * 8760, rel=1e-5)
    assert exact(result.lolp) == 0
    cut = gr.assess(grid, gr.Enumeration(max_states=3), undelivered="farm").undelivered_mwh_per_year
    assert cut.lower <= 0.03 * 100 * 8760 <= cut.upper


def test_the_budget_counts_distinct_hours():
    grid = behind_a_line(12, 100).update("town", profile="load").update("G0", profile="wind")
    grid.profiles = {"load": np.tile(np.linspace(0.5, 1.15, 50), 3), "wind": np.tile([0.5, 1], 75)}
    assert enumerated(grid, max_states=520).samples == 500
    with pytest.raises(gr.InputError, match="one state alone takes 50"):
        enumerated(grid, max_states=49)


def test_frequencies_need_repair_times():
    result = enumerated(bridge().update("e", repair_hours=None))
    assert result.lolf_per_year is None and result.mean_duration_hours is None
    assert "need repair_hours for e." in result.summary()


@pytest.mark.parametrize(("load_mw", "lolp"), [(0, 0), (50, 1)])
def test_shedding_that_never_starts_has_no_duration(load_mw, lolp):
    result = enumerated(units(2, load_mw))
    assert (exact(result.lolp), exact(result.lolf_per_year)) == approx((lolp, 0))
    assert result.mean_duration_hours is None
    assert json.dumps(result.to_dict(), allow_nan=False) and repr(result)


def test_a_grid_in_which_nothing_fails():
    with pytest.warns(gr.GridrelWarning, match="Nothing in this grid can fail"):
        result = enumerated(units(2, 25, unavailability=0))
    assert (result.samples, exact(result.eens_mwh_per_year)) == (1, approx(5 * 8760))


def test_workers_change_nothing():
    grid, method = behind_a_line(20, 185), gr.Enumeration(max_states=1500)
    with ThreadPoolExecutor(2) as pool:
        results = [gr.assess(grid, method, workers=workers).to_dict() for workers in (1, pool)]
    assert results[0] | {"elapsed_s": 0} == results[1] | {"elapsed_s": 0}


@pytest.mark.slow
def test_on_processes():
    assert gr.assess(bridge(), gr.Enumeration(), workers=2).indices == enumerated(bridge()).indices


def test_ctrl_c_gives_the_bounds_so_far():
    with pytest.raises(KeyboardInterrupt) as caught:
        gr.assess(behind_a_line(20, 185), gr.Enumeration(), progress=interrupt)
    result = caught.value.result
    assert result.stopped_by == "interrupt"
    assert result.lolp.lower < binom.sf(1, 20, 0.05) < result.lolp.upper


@pytest.mark.parametrize(
    "settings", [{"gap": 0}, {"gap": math.nan}, {"gap": "1 %"}, {"max_states": 0}, {"max_states": 2.5}]
)
def test_bad_settings(settings):
    with pytest.raises(gr.InputError, match=next(iter(settings))):
        gr.Enumeration(**settings)


def test_a_checkpoint_is_refused(tmp_path):
    with pytest.raises(gr.InputError, match="cannot use a checkpoint"):
        gr.assess(bridge(), gr.Enumeration(), checkpoint=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seed", range(5))
def test_states_come_once_each_and_likeliest_first(seed):
    rng = np.random.default_rng(seed)
    grid = gr.Grid("mixed").add(gr.ACBus("town", load_mw=1))
    for n in range(5):
        # Some are likelier to be down than up, and some tie.
        unit = eq.Unit("unit", unavailability=rng.choice([0.01, 0.3, 0.5, 0.8]), repair_hours=1)
        model = eq.Parallel("units", [unit] * rng.integers(1, 4))
        grid.add(gr.Generator(f"G{n}", bus="town", max_p_mw=1, outage_model=model))
    space = StateSpace(Network(grid))
    chances = {
        levels: math.prod(o.probability[level] for o, level in zip(space.varying, levels, strict=True))
        for levels in itertools.product(*(range(len(o.capacity)) for o in space.varying))
    }
    order = LikeliestFirst(space)
    ours = [tuple(row) for count in (1, 7, 10_000) for row in order.take(count)]
    assert Counter(ours) == Counter(list(chances))
    falling = sorted(chances.values(), reverse=True)
    assert [chances[levels] for levels in ours] == approx(falling, rel=1e-12)

    needed = next(n for n in range(1, len(falling) + 1) if sum(falling[n:]) <= 0.0123)
    assert evaluations_needed(space, 0.0123, needed) == needed
    assert evaluations_needed(space, 0.0123, needed - 1) is None
    assert evaluations_needed(space, 0, 10**6) == len(chances)


def test_evaluations_needed_counts_hours_and_gives_up_early():
    assert evaluations_needed(StateSpace(Network(solved(1).grid)), 0, 100) == 48
    assert evaluations_needed(StateSpace(Network(units(400, 1))), 0.01, 10**7) is None
