"""Corners in which a study could pass off a guess as a certainty."""

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.evaluator import Evaluator, Stage


def radial(**outages):
    return gr.Grid().add(
        gr.ACBus("plant"),
        gr.ACBus("town", load_mw=100),
        gr.Generator("G", bus="plant", max_p_mw=200),
        gr.ACLine("L", from_bus="plant", to_bus="town", **outages),
    )


def covers(estimate, exact):
    return estimate.lower <= exact <= estimate.upper


def test_years_with_only_their_maintenance_do_not_end_the_run():
    grid, down = radial(failure_rate_per_year=0.01, repair_hours=4000), 40 / 8800
    exact, maintenance = 100 * (24 + 8736 * down), [("L", 4000, 24)]
    for seed in range(5):
        eens = gr.assess(grid, gr.Sequential(cov=0.2, seed=seed, maintenance=maintenance)).eens_mwh_per_year
        assert abs(eens.value - exact) < 4 * eens.std_error
    few = gr.assess(grid, gr.Sequential(3, seed=1, maintenance=maintenance))
    assert few.eens_mwh_per_year.value == approx(2400) and covers(few.eens_mwh_per_year, exact)
    assert few.lolf_per_year.upper > 1.01 and few.mean_duration_hours.upper == np.inf


def test_maintenance_alone_is_exact():
    result = gr.assess(radial(), gr.Sequential(seed=1, maintenance=[("L", 4000, 24)]))
    for estimate, exact in (
        (result.eens_mwh_per_year, 2400),
        (result.lolf_per_year, 1),
        (result.mean_duration_hours, 24),
    ):
        assert (estimate.lower, estimate.upper) == approx((exact, exact))


def test_a_difference_that_was_the_same_in_every_sample_has_a_bound():
    base = gr.Grid().add(gr.ACBus("T", load_mw=100), gr.Generator("G", bus="T", max_p_mw=99, unavailability=0.0005))
    other = base.copy().update("G", max_p_mw=99.01, unavailability=0.001)
    difference = gr.compare({0: base, 1: other}, gr.MonteCarlo(50, seed=3)).differences[1]["eens_mwh_per_year"]
    assert difference.value == approx(-87.6)
    assert covers(difference, 8760 * (0.99 + 0.001 * 99.01 - 1 - 0.0005 * 99))


@pytest.mark.parametrize("method", [gr.Sequential(1, seed=1), gr.MonteCarlo(1, seed=1)])
def test_one_sample_prints_without_an_error(method):
    grid = radial(failure_rate_per_year=9, repair_hours=50, rating_mw=90)
    result = gr.assess(grid, method)
    assert repr(result.eens_mwh_per_year).endswith("± ?") and "One sample" in repr(result)
    assert "nan" not in repr(result) + repr(gr.compare([grid, grid.copy().update("L", rating_mw=95)], method))


@pytest.mark.parametrize("rows", [8760 + 8784, 3 * 8760 + 8784])
def test_maintenance_keeps_its_time_of_day_in_a_leap_year(rows):
    grid = gr.Grid(profiles={"day": np.where(np.arange(rows) % 24 < 6, 0.4, 1.0)})
    grid.add(gr.ACBus("T", load_mw=100, profile="day"), *(gr.Generator(name, bus="T", max_p_mw=50) for name in "AB"))
    result = gr.assess(grid, gr.Sequential(20, seed=1, maintenance=[("A", 240, 6)]))
    assert result.eens_mwh_per_year.value == 0 and result.yearly.first_hour.nunique() > 1


@pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")
@pytest.mark.parametrize("out", [["L"], []])
def test_every_interval_allows_for_unsolved_states(monkeypatch, out):
    grid = radial(unavailability=0.1, repair_hours=100).add(gr.ACLine("twin", from_bus="plant", to_bus="town"))
    settle = Evaluator._settle

    def failing(self, states, hours, chosen):
        (answers, stage), rows = settle(self, states, hours, chosen), (states == self.network.state(out)).all(axis=1)
        stage[rows], answers[rows] = Stage.UNSOLVED, self.network.load_mw(hours[rows]) if chosen is None else 0
        return answers, stage

    monkeypatch.setattr(Evaluator, "_settle", failing)
    sampling, years = gr.MonteCarlo(1000, seed=1), gr.Sequential(20, seed=1)
    for method in gr.Enumeration(), sampling, gr.ImportanceSampling(1000, seed=1), years:
        result = gr.assess(grid, method, undelivered="G")
        zeros = result.lolp, result.eens_mwh_per_year, result.undelivered_mwh_per_year, result.lolf_per_year
        assert len(result.unsolved) and all(index.lower <= 1e-9 <= index.upper for index in zeros if index)
    assert gr.importance(grid, sampling).lolp.lower == 0
    for method in sampling, years:
        compared = gr.compare([grid, grid.copy().update("L", unavailability=0.2)], method, undelivered="G")
        differences = list(compared.differences.values())[1]
        assert all(covers(change, 0) for name, change in differences.items() if name != "mean_duration_hours")


def test_output_that_only_covers_higher_losses_is_noted():
    cable = {"from_bus": "a", "to_bus": "b", "length_km": 200, "r_ohm_per_km": 0.015}
    grid = gr.Grid().add(
        gr.ACBus("sea"),
        gr.ACBus("city", load_mw=300),
        gr.Generator("farm", bus="sea", max_p_mw=500),
        *(gr.DCBus(name, vn_kv=150) for name in "ab"),
        gr.Converter("R", ac_bus="sea", dc_bus="a", rating_mw=600),
        gr.Converter("I", ac_bus="city", dc_bus="b", rating_mw=600),
        gr.DCLine("one", **cable, unavailability=0.02),
        gr.DCLine("two", **cable),
    )
    result = gr.assess(grid, undelivered="farm")
    assert result.undelivered_mwh_per_year.value < 0 and any("net of about" in note for note in result.notes)


def test_screening_says_that_its_energies_ignore_the_profiles():
    grid = radial(unavailability=0.1)
    assert "lasted all year" not in gr.screen(grid).summary()
    grid.profiles = {"day": [1, 0.5]}
    grid.update("town", profile="day")
    assert "the stated MW lasted all year" in gr.screen(grid).summary()
    assert "hour 1 lasted all year" in gr.screen(grid, hour=1).summary()
