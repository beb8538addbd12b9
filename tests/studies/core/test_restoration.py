"""The time to restore a tripped zone, in every method: by hand on the lossless hub.

With the south cable out, the south sheds 200 MW. While the sea's bus is tripped too, the north sheds 500 MW more.
"""

import math

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from gridrel import equipment as eq
from gridrel.physics.network import Network
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.enumeration.state_order import LikeliestFirst, probability_of
from tests.physics.grids import hub

RATE, REPAIR, SEA, SOUTH = 4, 200, 3, 5


def restoring(breakers, chance=0.0, rate=RATE, repair=REPAIR):
    grid = hub(breakers, breaker_failure_probability=chance, failure_rate_per_year=rate, repair_hours=repair)
    return grid.update("sea", restore_hours=SEA).update("south", restore_hours=SOUTH)


def by_hand(courses, rate=RATE, repair=REPAIR):
    """Return the EENS, its part beyond isolation, the LOLE and the faults a year, from one cycle of up and down.

    Each course has its chance, the hours for which the sea is out, and those until all is back. A repair that
    outlasts those has as long to go as a new one.
    """
    out = sum(chance * (hours + repair * math.exp(-hours / repair)) for chance, _, hours in courses)
    faults = 8760 / (8760 / rate + out)
    beyond = faults * 500 * sum(chance * sea for chance, sea, _ in courses)
    return faults * out * 200 + beyond, beyond, faults * out, faults


CASES = [
    ("both", 0, [(1, 0, 0)]),
    ("from", 0, [(1, 0, SOUTH)]),
    ("to", 0, [(1, SEA, SEA)]),
    ("none", 0, [(1, SOUTH, SOUTH)]),
    ("both", 0.2, [(0.64, 0, 0), (0.16, SEA, SEA), (0.16, 0, SOUTH), (0.04, SEA, SOUTH)]),
    ("from", 0.2, [(0.8, 0, SOUTH), (0.2, SEA, SOUTH)]),
]
pytestmark = pytest.mark.filterwarnings("ignore:No fault can use")


@pytest.mark.parametrize(("breakers", "chance", "courses"), CASES)
def test_enumeration_meets_the_hand_calculation_and_counts_one_event_a_fault(breakers, chance, courses):
    result, (eens, beyond, lole, faults) = gr.assess(restoring(breakers, chance), gr.Enumeration()), by_hand(courses)
    found = result.eens_mwh_per_year, result.lole_hours_per_year, result.lolf_per_year
    assert [estimate.value for estimate in found] == approx([eens, lole, faults], rel=1e-6)
    assert result.by_cause["eens_mwh_per_year"].get("restoration", 0) == approx(beyond, rel=1e-6, abs=1e-3)
    assert result.by_bus["eens_mwh_per_year"]["North"] == approx(beyond, rel=1e-6, abs=1e-3)
    assert result.by_cause["eens_mwh_per_year"]["line"] == approx(eens - beyond, rel=1e-6)


@pytest.mark.parametrize(("breakers", "chance", "courses"), CASES[1:])
def test_the_years_in_sequence_meet_it(breakers, chance, courses):
    result, (eens, beyond, _, faults) = (
        gr.assess(restoring(breakers, chance), gr.Sequential(3000, seed=2)),
        by_hand(courses),
    )
    assert abs(result.eens_mwh_per_year.value - eens) < 3 * result.eens_mwh_per_year.std_error
    assert abs(result.lolf_per_year.value - faults) < 3 * result.lolf_per_year.std_error
    restoration = result.by_cause.loc["restoration"]
    assert restoration["eens_mwh_per_year"] == approx(beyond, abs=3 * restoration["eens_mwh_per_year_std_error"] + 1e-3)
    assert not beyond or restoration["eens_mwh_per_year_std_error"] < 0.025 * beyond


@pytest.mark.parametrize(
    "method", [gr.MonteCarlo(samples=400_000, seed=1), gr.ImportanceSampling(20_000, seed=1), None]
)
def test_sampled_states_meet_it(method):
    result = gr.assess(restoring("to"), method).by_bus.loc["North"]
    error = result.get("eens_mwh_per_year_std_error", 0.0)
    assert result["eens_mwh_per_year"] == approx(by_hand(CASES[2][2])[1], abs=3 * error + 0.01) and error < 300


@pytest.mark.parametrize("method", [gr.Enumeration(), gr.Sequential(2000, seed=1)])
def test_a_fault_that_clears_before_the_zone_is_back_keeps_it_out_all_the_same(method):
    result, (eens, _, _, faults) = gr.assess(restoring("to", repair=0.001), method), by_hand(CASES[2][2], repair=0.001)
    assert eens == approx(RATE * SEA * 700, rel=0.002)
    assert result.eens_mwh_per_year.value == approx(eens, abs=3 * (result.eens_mwh_per_year.std_error or 0.01))
    assert result.lolf_per_year.value == approx(faults, abs=3 * (result.lolf_per_year.std_error or 1e-6))
    assert result.by_cause["share_of_eens"]["restoration"] == approx(500 / 700, abs=0.001)


def test_a_trip_that_runs_over_the_end_of_a_short_year_is_not_lost():
    grid = restoring("to", rate=200, repair=0.001)
    grid.hours_per_year = 6
    north = gr.assess(grid, gr.Sequential(40_000, seed=1)).by_bus.loc["North"]
    assert north["lolp"] == approx(1 - math.exp(-200 * SEA / 8760), abs=3 * north["lolp_std_error"])


def test_a_year_shows_its_trips_and_maintenance_causes_none():
    result = gr.assess(restoring("to"), gr.Sequential(3, seed=3))
    course = result.timeline(0)
    trips = course[course["tripped"] == ("sea",)]
    assert len(trips) and (trips["end_hour"] - trips["start_hour"]).tolist() == approx([SEA] * len(trips))
    assert set(trips["out"]) == {("to south",)} and trips["shed_mw"].tolist() == approx([700] * len(trips), abs=0.01)
    assert "tripped" in [text.get_text() for text in gr.plot.timeline(result, 0).get_legend().get_texts()]
    planned = gr.assess(restoring("to"), gr.Sequential(3, seed=3, maintenance=[("to south", 0, 8760)]))
    assert planned.by_bus["eens_mwh_per_year"]["North"] == 0


def test_each_failure_of_a_pole_trips_the_zone_in_both_kinds_of_method():
    pole = eq.Unit("pole", failure_rate_per_year=RATE, repair_hours=REPAIR)
    grid = hub("to", outage_model=eq.Parallel("pair", [pole, pole])).update("sea", restore_hours=SEA)
    expected = 2 * RATE / (1 + RATE * REPAIR / 8760) * SEA * 500
    assert gr.assess(grid, gr.Enumeration()).by_bus["eens_mwh_per_year"]["North"] == approx(expected, rel=0.003)
    assert gr.assess(grid, gr.Sequential(2000, seed=1)).by_bus["eens_mwh_per_year"]["North"] == approx(
        expected, rel=0.03
    )


def test_importance_counts_it():
    def eens(**changed):
        return by_hand([(0.8, 0, SOUTH), (0.2, SEA, SOUTH)], **changed)[0]

    result = gr.importance(restoring("from", 0.2))
    row = result.table.loc["to south"]
    assert (result.eens_mwh_per_year.value, row["share_of_eens"]) == approx((eens(), 1))
    for column, name, value in (("failure_rate", "rate", RATE), ("repair_time", "repair", REPAIR)):
        slope = math.log(eens(**{name: value * 1.0001}) / eens(**{name: value / 1.0001})) / 2 / math.log(1.0001)
        assert row[f"{column}_elasticity"] == approx(slope, rel=1e-5)
    north = gr.importance(restoring("to"), bus="North").table.loc["to south"]
    assert (north["share_of_eens"], north["birnbaum"]) == approx((1, 0), abs=1e-9)


def test_the_parts_of_equipment_are_said_to_leave_it_out():
    parts = [eq.Unit(name, failure_rate_per_year=2, repair_hours=REPAIR) for name in ("joint", "anchor")]
    result = gr.importance(hub("to", outage_model=eq.Series("cable", parts)).update("sea", restore_hours=SEA))
    assert result.table["share_of_eens"]["to south"] == approx(1) and "those of its parts do not" in result.summary()


def test_diagnosis_and_comparison_see_it():
    assert gr.diagnose(restoring("to"), bus="North").table["probability"]["to south"] == approx(1)
    known = gr.diagnose(restoring("to"), bus="North", down="to south").lolp.value
    assert known == approx(SEA / (SEA + REPAIR * math.exp(-SEA / REPAIR)))
    designs = {"one breaker": restoring("to"), "two": hub(failure_rate_per_year=RATE, repair_hours=REPAIR)}
    compared = gr.compare(designs, gr.Sequential(500, seed=1)).to_dict()["designs"]["two"]
    saved = compared["differences"]["eens_mwh_per_year"]
    assert -saved["value"] == approx(by_hand(CASES[2][2])[1], rel=0.06)


def test_the_probability_of_a_state_allows_for_what_it_has_tripped():
    grid = restoring("both", 0.2).update("to north", breakers="to", failure_rate_per_year=2, repair_hours=50)
    space = StateSpace(Network(grid.update("sea", failure_rate_per_year=1, repair_hours=10)))
    levels = LikeliestFirst(space).take(1000)
    states, row = np.unique(space.states(levels) + 0.0, axis=0, return_inverse=True)
    assert space.probability(states) == approx(np.bincount(row.ravel(), probability_of(space, levels)), rel=1e-9)


def test_the_lookout_finds_a_trip_that_plain_samples_never_meet():
    grid = restoring("to", rate=0.01, repair=10).update("North", load_mw=201_500).update("wind", max_p_mw=1e6)
    for name in ("offshore", "N"):
        grid.update(name, rating_mw=1e6)
    grid.update("south plant", unavailability=0.001, repair_hours=10, max_p_mw=201).update("South", load_mw=1001)
    with pytest.warns(gr.GridrelWarning, match="to south out, and a zone not yet restored"):
        gr.assess(grid.update("south plant", unavailability=0.3), gr.MonteCarlo(samples=20_000, cov=0.05, seed=1))


@pytest.mark.parametrize("study", [gr.assess, gr.importance, lambda grid: gr.assess(grid, gr.Sequential(5))])
def test_it_needs_rates(study):
    with pytest.raises(gr.InputError, match="dc_line 'to south': restore_hours needs to know how often its zone trips"):
        study(hub("to", unavailability=0.01).update("sea", restore_hours=2))


@pytest.mark.filterwarnings("default")
def test_a_time_without_effect_and_a_zone_without_a_time_are_pointed_out():
    with pytest.warns(
        gr.GridrelWarning, match="restore_hours of sea: nothing that would trip the zone has a failure rate"
    ):
        gr.assess(hub("to").update("sea", restore_hours=2).update("N", unavailability=0.1))
    assert "no DC bus has restore_hours" in gr.assess(hub("to", unavailability=0.01)).summary()
