from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from benchmarks.adequacy_cases import rbts
from gridrel.physics.network import Network
from gridrel.studies.enumeration import enumerator
from gridrel.studies.sequential.safe_spans import can_prove
from tests.studies.enumeration.in_full import assert_bounded, assert_same, cumulative_at, in_full
from tests.studies.every_state import fail_to_solve

HOURS = 120


def congested_grid(seed, hours=HOURS):
    """A mesh whose limits bind. By the seed, wind has the profile, a line shifts the phase, or costs differ."""
    rng = np.random.default_rng(seed)

    def outages():
        return {"unavailability": rng.uniform(0.02, 0.2), "repair_hours": rng.uniform(10, 90)}

    windy, levels = seed % 4 == 3, rng.uniform(0.2, 1.3, hours)
    grid = gr.Grid("congested", profiles={"level": rng.permutation([*levels, *levels[:30]])})
    for name in "ABCD":
        cost = rng.integers(1, 4) if seed % 2 else 1
        grid.add(gr.ACBus(name, load_mw=rng.uniform(10, 60), profile=None if windy else "level", shed_cost=cost))
    for n, (one, other) in enumerate(["AB", "BC", "CD", "DA", "AC"]):
        line = {"x_pu": rng.uniform(0.05, 0.4), "rating_mw": rng.uniform(25, 70), **(outages() if n < 2 else {})}
        grid.add(gr.ACLine(one + other, from_bus=one, to_bus=other, **line))
    return grid.update("AC", shift_degree=float(seed % 3 == 2)).add(
        gr.Generator("big", bus="A", max_p_mw=rng.uniform(90, 160), **outages()),
        gr.Generator("small", bus="C", max_p_mw=rng.uniform(40, 90), profile="level" if windy else None, **outages()),
        gr.CommonOutage("storm", components=["CD", "small"], **outages()),
    )


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 24))])
def test_a_few_hours_give_what_all_hours_do(seed):
    grid = congested_grid(seed, HOURS if seed < 4 else 600)
    truth, result = in_full(grid), gr.assess(grid, gr.Enumeration())
    assert sum(result.stages.values()) == result.samples < 0.7 * truth.samples
    assert_same(result, truth, 1e-5, ["by_bus", "by_cause", "shed_distribution"])
    # The solvers' last digits can round an amount to the next row.
    amounts = truth.capacity_outage_table["shed_mw"]
    expected = cumulative_at(truth.capacity_outage_table, amounts)
    assert cumulative_at(result.capacity_outage_table, amounts) == approx(expected, abs=1e-3)
    cut = gr.assess(grid, gr.Enumeration(max_states=result.samples // 2))
    assert cut.stopped_by == "max_states" and cut.samples <= result.samples // 2
    assert_bounded(cut, truth, 1e-5)


def test_levels_that_differ_only_by_rounding_prove_nothing():
    grid = congested_grid(0)
    levels = np.linspace(0.3, 1.3, 9)
    grid.profiles = {"level": (levels[:, None] * (1 + 3e-16 * np.arange(8))).ravel()}
    assert_same(gr.assess(grid, gr.Enumeration()), in_full(grid), 1e-5, ["by_bus", "by_cause"])


def test_an_unsolved_state_is_listed_at_every_hour(monkeypatch):
    fail_to_solve(monkeypatch, "AB")
    with pytest.warns(gr.GridrelWarning, match="could not be solved"):
        truth, result = in_full(congested_grid(0)), gr.assess(congested_grid(0), gr.Enumeration())
    assert len(result.unsolved) == HOURS + 30 and result.unsolved.equals(truth.unsolved)
    assert_same(result, truth, 1e-5, ["by_bus", "by_cause"])


def test_importance_takes_the_same_hours(monkeypatch):
    few = gr.importance(congested_grid(1), method=gr.Enumeration(), bus="B")
    monkeypatch.setattr(enumerator, "has_linear_spans", lambda *_: False)
    every = gr.importance(congested_grid(1), method=gr.Enumeration(), bus="B")
    assert few.samples < every.samples
    numbers = [each.table.sort_index().select_dtypes("number").to_numpy() for each in (few, every)]
    assert numbers[0] == approx(numbers[1], rel=1e-4, abs=1e-7, nan_ok=True)


@pytest.mark.parametrize(
    ("name", "change"), [("big", {"min_p_mw": 5}), ("B", {"profile": None}), ("small", {"must_take": True})]
)
def test_it_steps_aside(name, change):
    result = gr.assess(congested_grid(0).update(name, **change), gr.Enumeration(max_states=HOURS + 5))
    assert result.samples == HOURS and result.unvisited_probability > 0


def test_a_phase_shift_at_no_load_proves_nothing():
    """The shift overloads the loop until the load is high enough, but with no load at all the grid is dead."""
    grid = gr.Grid("loop", profiles={"level": np.linspace(0, 1, 41)}).add(
        gr.ACBus("A"),
        gr.ACBus("B", load_mw=100, profile="level"),
        gr.Generator("G", bus="A", max_p_mw=200),
        gr.ACLine("shifter", from_bus="A", to_bus="B", x_pu=0.1, shift_degree=10, rating_mw=60),
        gr.ACLine("plain", from_bus="A", to_bus="B", x_pu=0.1),
    )
    # 87.3 MW circulate, and half the load runs against that in the shifter: it needs over 54.5 MW.
    with pytest.warns(gr.GridrelWarning):
        assert gr.assess(grid, gr.Enumeration()).unsolved["hour"].tolist() == list(range(1, 22))
    assert not can_prove(Network(grid))


def test_the_budget_is_kept_whatever_the_workers():
    grid, method = congested_grid(1), gr.Enumeration(max_states=500)
    with ThreadPoolExecutor(2) as pool:
        results = [gr.assess(grid, method, workers=workers).to_dict() for workers in (1, pool)]
    assert results[0] | {"elapsed_s": 0} == results[1] | {"elapsed_s": 0}
    with pytest.raises(gr.InputError, match="one state alone takes"):
        gr.assess(grid, gr.Enumeration(max_states=1))


@pytest.mark.slow
def test_eleven_units_and_nine_lines_close_to_the_default_gap():
    result, sampled = (gr.assess(rbts(), how) for how in (gr.Enumeration(), gr.MonteCarlo(samples=2_000_000, seed=1)))
    assert result.stopped_by == "gap"
    for name in ("lolp", "eens_mwh_per_year"):
        bounded, estimate = result.indices[name], sampled.indices[name]
        assert bounded.upper <= 1.01 * bounded.lower
        assert bounded.value == approx(estimate.value, abs=3 * estimate.std_error)
    # Bus 6 hangs on one line, which is out for 10 hours a year.
    stranded = 10 / 8770 * 20 * rbts().profiles["load"].sum()
    assert stranded < result.by_bus.loc["6", "eens_mwh_per_year"] < 1.02 * stranded
