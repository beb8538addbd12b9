import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

import gridrel as gr
from benchmarks.adequacy_cases import without_line_limits
from gridrel import equipment as eq
from gridrel.studies.enumeration import adequacy, method
from tests.studies.enumeration.in_full import assert_bounded, assert_same, cumulative_at, in_full
from tests.studies.every_state import interrupt, units


@pytest.fixture
def however_small(monkeypatch):
    monkeypatch.setattr(method, "FEW_EVALUATIONS", 0)


def unlimited_grid(seed):
    """Four buses whose lines can fail, with every kind of unit, load and outage that convolution takes."""
    rng = np.random.default_rng(seed)

    def outages():
        return {"unavailability": rng.uniform(0.02, 0.3), "repair_hours": rng.uniform(10, 90)}

    def bus():
        return str(rng.choice(list("ABCD")))

    profiles = {name: rng.choice([0, 0.35, 0.6, 0.85, 1.1], 5) for name in ("homes", "works", "wind")}
    grid = gr.Grid("unlimited", profiles=profiles, profile_step_minutes=rng.choice([15, 60]), hours_per_year=8000)
    for name, profile in zip("ABCD", ("homes", "works", None, "homes"), strict=True):
        load_mw = rng.choice([0, 17, 30, 55]) if name == "D" else rng.integers(10, 60)
        grid.add(gr.ACBus(name, load_mw=load_mw, profile=profile, shed_cost=rng.integers(1, 4)))
    thirds = eq.Parallel("thirds", [eq.Unit("third", **outages())] * 3)
    halves = eq.Parallel("halves", [eq.Unit("half", **outages())] * 2)
    return grid.add(
        gr.Generator("derated", bus=bus(), max_p_mw=50, outage_model=thirds),
        gr.Generator("steam", bus=bus(), max_p_mw=10 * rng.integers(3, 9), min_p_mw=25, **outages()),
        gr.Generator("gas", bus=bus(), max_p_mw=32.5, **outages()),
        gr.Generator("firm", bus=bus(), max_p_mw=rng.integers(1, 30) + 0.1),
        gr.Generator("retired", bus=bus(), max_p_mw=90, in_service=False, **outages()),
        gr.Generator("wind", bus=bus(), max_p_mw=40, profile="wind", **(outages() if seed % 2 else {})),
        gr.ACLine("AB", from_bus="A", to_bus="B", x_pu=0.1, **outages()),
        gr.ACLine("BC", from_bus="B", to_bus="C", rating_mw=9999, **outages()),
        gr.ACLine("CA", from_bus="C", to_bus="A", x_pu=0.3, in_service=bool(seed % 3)),
        gr.ACLine("CD", from_bus="C", to_bus="D", x_pu=0.2, in_service=bool(seed % 4)),
        gr.CommonOutage(
            "site", components=["gas", "firm", "CD"], **({"outage_model": halves} if seed % 2 else outages())
        ),
    )


def convolved(grid, **settings):
    result = gr.assess(grid, gr.Enumeration(**settings))
    assert result.stages["convolution"] == sum(result.stages.values()) == result.samples
    return result


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 24))])
def test_convolution_equals_every_state_at_every_hour(seed, however_small, monkeypatch):
    grid = unlimited_grid(seed)
    truth, whole = in_full(grid), convolved(grid)
    assert_same(whole, truth, 1e-8)
    monkeypatch.setattr(method, "evaluations_needed", lambda *_: None)
    for budget in (whole.samples // 2, whole.samples - 1):
        cut = gr.assess(grid, gr.Enumeration(max_states=budget))
        assert cut.stopped_by == "max_states" and cut.samples <= budget
        assert_bounded(cut, truth)


@pytest.mark.parametrize("most_cases", [10**5, 3])
@pytest.mark.parametrize("seed", [0, 2])
def test_the_table_of_many_amounts(seed, most_cases, however_small, monkeypatch):
    grid = unlimited_grid(seed)
    listed = convolved(grid)
    monkeypatch.setattr(adequacy, "_MOST_LISTED", 0)
    monkeypatch.setattr(adequacy, "_MOST_CASES", most_cases)
    result = convolved(grid)
    table, step = result.capacity_outage_table, 1.0 if listed.capacity_outage_table["shed_mw"].max() > 99.9 else 0.1
    truth = cumulative_at(listed.capacity_outage_table, table["shed_mw"] - step + 0.01)
    assert (table["cumulative_probability_lower"] <= truth + 1e-12).all()
    assert (table["cumulative_probability_upper"] >= truth - 1e-12).all()
    assert result.shed_distribution["probability"].sum() == approx(result.lolp.value)
    is_exact = table["cumulative_probability_lower"].equals(table["cumulative_probability_upper"])
    assert is_exact == (most_cases > 3)
    assert is_exact != any("capacity outage table" in note for note in result.notes)


def test_alike_units_meet_the_binomial_distribution():
    result = convolved(units(200, 1875, 0.04))
    out = np.arange(13, 201)
    assert result.lolp.lower == result.lolp.upper == approx(binom.sf(12, 200, 0.04), rel=1e-10)
    assert result.eens_mwh_per_year.value == approx(8760 * binom.pmf(out, 200, 0.04) @ (10 * out - 125), rel=1e-10)
    assert result.lolf_per_year.value == approx(binom.pmf(13, 200, 0.04) * 13 * 8760 / 20, rel=1e-10)
    assert "all states, by convolution" in result.summary() and json.dumps(result.to_dict(), allow_nan=False)


def test_rts79_without_line_limits():
    with pytest.warns(gr.GridrelWarning, match="aggregated"):
        one_bus = gr.load("ieee_rts79", aggregate_ac=True)
    result = gr.assess(one_bus)
    assert (result.method, result.stopped_by) == ("enumeration", "exhausted")
    assert result.eens_mwh_per_year.value == approx(1176, abs=0.5)
    # The published LOLE counts any deficit, however small. In a system this much larger, none is under 0.01 MW.
    larger = one_bus.copy().update("area_1", load_mw=2850e4)
    for name, mw in one_bus.table("generator")["max_p_mw"].items():
        larger.update(name, max_p_mw=mw * 1e4)
    assert convolved(larger).lole_hours_per_year.value == approx(9.39418, abs=5e-6)

    rts = gr.load("ieee_rts79")
    meshed = convolved(without_line_limits(rts, lines_fail=False))
    assert_same(meshed, result, 1e-9, ["by_cause", "capacity_outage_table"])
    assert meshed.by_bus.loc["18", "eens_mwh_per_year"] == approx(result.eens_mwh_per_year.value * 333 / 2850)

    islanding = convolved(without_line_limits(rts, lines_fail=True))
    eens = islanding.eens_mwh_per_year
    assert (
        islanding.stopped_by == "gap" and result.eens_mwh_per_year.value < eens.lower < eens.upper < 1.01 * eens.lower
    )
    assert islanding.shed_distribution["probability"].sum() == approx(islanding.lolp.value)


def fed_by_a_line(**line):
    grid = units(15, 0).add(gr.ACBus("city", load_mw=120))
    return grid.add(gr.ACLine("line", from_bus="town", to_bus="city", **line))


@pytest.mark.parametrize(
    "grid",
    [
        fed_by_a_line(rating_mw=119),
        fed_by_a_line(
            rating_mw=200, outage_model=eq.Parallel("two", [eq.Unit("one", unavailability=0.1, repair_hours=9)] * 2)
        ),
        fed_by_a_line(x_pu=0.1, shift_degree=5),
        fed_by_a_line(x_pu=-0.1),
        fed_by_a_line().update("G0", must_take=True),
        fed_by_a_line().update("G0", max_p_mw=np.pi),
        fed_by_a_line().add(
            *(gr.DCBus(name, vn_kv=320) for name in "ab"),
            gr.DCLine("ab", from_bus="a", to_bus="b", length_km=1, r_ohm_per_km=0.01),
            gr.Converter("one", ac_bus="town", dc_bus="a", rating_mw=99, loss_a_pu=0.01),
            gr.Converter("other", ac_bus="city", dc_bus="b", rating_mw=99),
        ),
    ],
    ids=["rating", "derated rating", "phase shift", "negative reactance", "must-take", "no common step", "DC link"],
)
def test_it_steps_aside(grid):
    assert "convolution" in gr.assess(fed_by_a_line(rating_mw=120), gr.Enumeration(max_states=20)).stages
    assert "convolution" not in gr.assess(grid, gr.Enumeration(max_states=20)).stages


def test_states_are_taken_one_by_one_if_that_gets_further():
    grid = fed_by_a_line(unavailability=0.1, repair_hours=9).update("G0", max_p_mw=10.01)
    grid.update("town", load_mw=1).add(gr.Generator("local", bus="city", max_p_mw=5))
    # The intact grid's 15,002 steps of capacity leave no room for the islands.
    result = gr.assess(grid, gr.Enumeration(max_states=16_000))
    assert "convolution" not in result.stages and result.unvisited_probability < 1e-3


def test_without_repair_times_or_load():
    assert convolved(units(20, 185).update("G3", repair_hours=None)).lolf_per_year is None
    idle = convolved(units(20, 0))
    assert (idle.lolp.upper, idle.lolf_per_year.upper, len(idle.capacity_outage_table)) == (0, 0, 1)


def test_designs_are_compared_exactly():
    designs = {"base": units(30, 275), "more": units(31, 275)}
    table = gr.compare(designs, gr.Enumeration()).assessments
    assert table["more"].lolp.lower == approx(binom.sf(3, 31, 0.05), rel=1e-10)


def test_ctrl_c_gives_the_bounds_so_far():
    grid = without_line_limits(gr.load("ieee_rts79"), lines_fail=True)
    with pytest.raises(KeyboardInterrupt) as caught:
        gr.assess(grid, progress=interrupt)
    result = caught.value.result
    assert result.stopped_by == "interrupt" and result.eens_mwh_per_year.lower < 1178 < result.eens_mwh_per_year.upper


def two_towns(other_cost, unit_mw=70):
    return gr.Grid().add(
        gr.ACBus("A", load_mw=400, shed_cost=0.3),
        gr.ACBus("B", load_mw=400, shed_cost=other_cost),
        gr.ACLine("line", from_bus="A", to_bus="B", x_pu=0.1),
        *(gr.Generator(f"G{n}", bus="A", max_p_mw=unit_mw + n * (unit_mw % 1), unavailability=0.05) for n in range(15)),
    )


def test_costs_that_differ_by_rounding_are_equal():
    result = gr.assess(two_towns(0.1 * 3), gr.Enumeration())
    eens = 8760 * sum(math.comb(15, n) * 0.05**n * 0.95 ** (15 - n) * (70 * n - 250) for n in range(4, 16))
    assert "convolution" in result.stages and result.by_bus["eens_mwh_per_year"].tolist() == approx([eens / 2] * 2)


def test_costs_that_are_nearly_equal_are_not_convolved():
    assert "convolution" not in gr.assess(two_towns(0.300001), gr.Enumeration(max_states=20_000)).stages


def test_a_missed_gap_says_when_rounder_capacities_would_close_it():
    with pytest.warns(gr.GridrelWarning, match="multiples of a coarser step"):
        gr.assess(two_towns(1, 70.00001), gr.Enumeration(gap=0.01, max_states=300))


def test_the_summary_tells_states_from_evaluations_and_names_the_tables_step():
    grid = gr.Grid(profiles={"load": np.linspace(0.5, 1, 8760)}).add(
        gr.ACBus("plant"),
        gr.ACBus("town", load_mw=150, profile="load"),
        gr.ACLine("line", from_bus="plant", to_bus="town", rating_mw=140, x_pu=0.1),
        *(gr.Generator(name, bus="plant", max_p_mw=100, unavailability=0.1) for name in "GH"),
    )
    summary = gr.assess(grid, gr.Enumeration()).summary()
    assert "all 4 states" in summary and "Evaluations by the stage" in summary and "a multiple of 1 MW" in summary
