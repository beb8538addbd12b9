import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

import gridrel as gr
from gridrel import equipment as eq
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


def measures(figures, up, down, more, less):
    """Return the measures from ``figures(x)``, the LOLP and EENS with the component changed by x."""
    (lolp, eens), (lolp_up, eens_up), lolp_down = figures(None), figures(up), figures(down)[0]
    return {
        "birnbaum": lolp_down - lolp_up,
        "fussell_vesely": 1 - lolp_up / lolp,
        "risk_achievement_worth": lolp_down / lolp,
        "risk_reduction_worth": lolp / lolp_up,
        "share_of_eens": 1 - eens_up / eens,
        "failure_rate_elasticity": (figures(more)[1] - figures(less)[1]) / 2e-4 / eens,
        "repair_time_elasticity": (figures(more)[1] - figures(less)[1]) / 2e-4 / eens,
    }


def true_measures(truth, name, bus=None):
    own = truth.chances[truth.names.index(name)]

    def figures(chances):
        return truth.lolp(bus, **{name: chances or own}), truth.eens(bus, **{name: chances or own})

    def scaled(factor):
        # Each pole that is out brings one factor of the odds λ/μ.
        weights = {left: p * factor ** ((1 - left) * (len(own) - 1)) for left, p in own.items()}
        return {left: weight / sum(weights.values()) for left, weight in weights.items()}

    return measures(figures, {1: 1}, {0: 1}, scaled(1 + 1e-4), scaled(1 - 1e-4))


@pytest.mark.parametrize(("seed", "bus"), [(0, None), (1, None), (2, "B"), (3, "C")])
@pytest.mark.filterwarnings("ignore:Figures are missing")
def test_measures_equal_brute_force_and_bounds_hold(seed, bus):
    truth = solved(seed)
    result = gr.importance(truth.grid, bus=bus)
    assert sorted(result.table.index) == sorted(truth.names)
    assert result.table["share_of_eens"].is_monotonic_decreasing
    assert result.eens_mwh_per_year.value == approx(truth.eens(bus), rel=1e-4)
    cut = [gr.importance(truth.grid, gr.Enumeration(max_states=n), bus=bus).table for n in (24, 36)]
    for name in truth.names:
        for column, figure in true_measures(truth, name, bus).items():
            ends = [f"{column}_lower", f"{column}_upper"]
            assert list(result.table.loc[name, [column, *ends]]) == approx([figure] * 3, rel=1e-4, abs=1e-6)
            assert all(within(figure, *table.loc[name, ends], rel=1e-3) for table in cut)


def test_the_bridge_meets_its_closed_form():
    table = gr.importance(bridge()).table
    for name in BRIDGE_Q:
        up, down = bridge_fails(**{name: 0}), bridge_fails(**{name: 1})
        assert table.loc[name, "birnbaum"] == approx(down - up, rel=1e-12)
        assert table.loc[name, "risk_reduction_worth"] == approx(bridge_fails() / up, rel=1e-12)


def test_an_outage_that_helps_has_negative_importance():
    weak = gr.importance(throttled()).table.loc["weak"]
    assert weak["birnbaum"] == approx(0.1 - 1)
    assert weak["share_of_eens"] == approx(1 - (0.9 * 60 + 0.1 * 80) / (0.72 * 60 + 0.08 * 80 + 0.02 * 100))


def test_the_only_weak_point_has_infinite_risk_reduction():
    result = gr.importance(units(1, 10))
    assert result.table.loc["G0", "risk_reduction_worth"] == np.inf
    assert "infinite" in repr(result) and json.dumps(result.to_dict(), allow_nan=False)


def station_grid(transformer=None, sound=None):
    pole = eq.Unit("pole", failure_rate_per_year=3, repair_hours=40)
    parts = [
        transformer or eq.Unit("transformer", failure_rate_per_year=0.2, repair_hours=900),
        eq.Parallel("poles", [pole, pole]),
        sound or eq.Unit("cooling", failure_rate_per_year=0, repair_hours=10, failed_capacity=0.7),
    ]
    return gr.Grid("station").add(
        gr.ACBus("town", load_mw=100),
        gr.Generator("import", bus="town", max_p_mw=100, outage_model=eq.Series("station", parts)),
        gr.Generator("local", bus="town", max_p_mw=40, unavailability=0.2),
    )


def test_it_looks_through_a_station_to_its_parts():
    def figures(transformer):
        result = gr.assess(station_grid(transformer), gr.Enumeration())
        return result.lolp.value, result.eens_mwh_per_year.value

    def transformer(rate):
        return eq.Unit("transformer", failure_rate_per_year=rate, repair_hours=900)

    result = gr.importance(station_grid())
    expected = measures(figures, *map(transformer, (0, 1e12, 0.2 * (1 + 1e-4), 0.2 * (1 - 1e-4))))
    assert result.by_part.loc[("import", "transformer"), list(expected)].to_dict() == approx(expected, rel=1e-5)
    assert "Weakest part: transformer at import" in result.summary()
    whole = result.table.loc["import", "failure_rate_elasticity"]
    assert whole == approx(result.by_part["failure_rate_elasticity"].sum())

    # The cooling never fails, so its level of 70 % never occurs. At that level the town needs its own plant.
    cooling = result.by_part.loc["import", "cooling"]
    full = (1 - 180 / 8940) * (1 - 120 / 8880) ** 2
    assert (cooling["birnbaum"], cooling["share_of_eens"]) == approx((0.2 * full, 0))


def test_a_component_that_is_always_down():
    table = gr.importance(units(2, 10).update("G0", unavailability=1)).table
    assert list(table.loc["G0", ["birnbaum", "share_of_eens"]]) == approx([0.05, 1])
    assert table.loc["G1", "birnbaum"] == approx(1)


def test_standard_errors_cover():
    truth = solved(1)
    expected = {name: true_measures(truth, name) for name in truth.names}
    scores = []
    for seed in range(25):
        table = gr.importance(truth.grid, gr.MonteCarlo(samples=3000, seed=seed)).table
        scores += [
            (table.loc[name, column] - figure) / table.loc[name, f"{column}_std_error"]
            for name, figures in expected.items()
            for column, figure in figures.items()
        ]
    assert np.mean(np.abs(scores) < 1.96) > 0.9
    assert 0.75 < np.std(scores) < 1.2


def test_it_samples_the_states_that_assess_does():
    method = gr.MonteCarlo(samples=2000, seed=3)
    assert gr.importance(bridge(), method).lolp.value == approx(gr.assess(bridge(), method).lolp.value)


def with_rare_line(count, load_mw, unavailability):
    grid = units(count, 0, unavailability)
    rare = gr.ACLine("rare", from_bus="town", to_bus="suburb", unavailability=1e-9)
    return grid.add(gr.ACBus("suburb", load_mw=load_mw), rare)


@pytest.mark.parametrize("method", [gr.MonteCarlo(samples=2000, seed=1), gr.Enumeration(max_states=100)])
def test_a_component_never_seen_down_is_not_a_quiet_zero(method):
    with pytest.warns(gr.GridrelWarning, match="missing .NaN. for rare"):
        result = gr.importance(with_rare_line(20, 185, 0.05), method)
    assert result.table.loc["rare", ["birnbaum", "share_of_eens", "risk_achievement_worth"]].isna().all()
    assert result.table["birnbaum"].count() == 20


def test_left_to_itself_it_samples_a_large_grid_and_sees_the_rare_outage():
    result = gr.importance(with_rare_line(60, 555, 0.05), seed=1)
    assert (result.method, result.seed) == ("monte-carlo", 1)
    assert abs(result.lolp.value - binom.sf(4, 60, 0.05)) < 4 * result.lolp.std_error
    for name, birnbaum in (("rare", binom.cdf(4, 60, 0.05)), ("G0", binom.pmf(4, 59, 0.05))):
        row = result.table.loc[name]
        assert abs(row["birnbaum"] - birnbaum) < 4 * row["birnbaum_std_error"] < 0.1


def test_left_to_itself_it_enumerates_a_reliable_grid_and_sees_the_rare_outage():
    grid = with_rare_line(30, 295, 0.001).add(gr.Generator("idle", bus="town", max_p_mw=0, unavailability=0.01))
    result = gr.importance(grid)
    assert (result.method, result.stopped_by) == ("enumeration", "gap")
    rare = result.table.loc["rare"]
    assert within(0.999**30, rare["birnbaum_lower"], rare["birnbaum_upper"])
    assert rare["birnbaum"] == approx(0.999**30, rel=0.04)
    assert result.table.loc["idle", "birnbaum"] == approx(0, abs=1e-12)


def test_unsolved_states_are_listed_and_bounded(monkeypatch):
    fail_to_solve(monkeypatch, "a")
    with pytest.warns(gr.GridrelWarning, match="could not be solved"):
        result = gr.importance(bridge())
    row = result.table.loc["a"]
    assert list(result.unsolved["out"]) == [("a",)]
    assert row["birnbaum_lower"] == approx(bridge_fails(a=1) - bridge_fails(a=0))
    assert row["birnbaum"] == row["birnbaum_upper"] == approx(row["birnbaum_lower"] + 0.8 * 0.85 * 0.95 * 0.7)


@pytest.mark.parametrize("method", [None, gr.MonteCarlo(samples=500, seed=1)])
def test_a_grid_that_never_sheds(method):
    grid = units(2, 5).update("G0", unavailability=0)
    with pytest.warns(gr.GridrelWarning, match="None of the evaluated states sheds"):
        result = gr.importance(grid, method)
    assert result.table.loc["G1", "birnbaum"] == 0
    assert np.isnan(result.table.loc["G1", "fussell_vesely"]) and repr(result)


@pytest.mark.parametrize("method", [gr.Enumeration(max_states=1500), gr.MonteCarlo(samples=3000, seed=1)])
def test_workers_and_ctrl_c(method):
    grid = units(20, 185)
    with ThreadPoolExecutor(2) as pool:
        assert gr.importance(grid, method, workers=pool).table.equals(gr.importance(grid, method).table)
    with pytest.raises(KeyboardInterrupt) as caught:
        gr.importance(grid, method, progress=interrupt)
    assert caught.value.result.stopped_by == "interrupt"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "enumeration"}, "method must be such as"),
        ({"method": gr.Sequential(years=1)}, "must be gridrel.Enumeration.* not Sequential"),
        ({"method": gr.MonteCarlo(), "seed": 1}, "seed goes to the method"),
        ({"seed": -1}, "seed must be"),
        ({"bus": "twon"}, "did you mean 'town'"),
        ({"bus": "plant"}, "has no load"),
    ],
)
@pytest.mark.parametrize("study", [gr.importance, gr.diagnose])
def test_bad_input(study, arguments, message):
    with pytest.raises(gr.InputError, match=message):
        study(throttled(), **arguments)


def test_a_grid_without_outage_data_is_refused():
    with pytest.raises(gr.InputError, match="nothing in this grid can fail"):
        gr.importance(units(2, 5, unavailability=0))


def test_a_leader_by_chance_is_named_as_such():
    """Only the line matters, and 200 units that do not are there to lead by chance."""
    grid = gr.Grid().add(
        gr.ACBus("plant"),
        gr.ACBus("town", load_mw=10),
        gr.ACLine("line", from_bus="plant", to_bus="town", unavailability=0.1),
        *(gr.Generator(f"G{n}", bus="plant", max_p_mw=10, unavailability=0.1) for n in range(200)),
    )
    result = gr.importance(grid, gr.MonteCarlo(1000, seed=1))
    first, *lucky = result.table.index[:3]
    assert first == "line" and f"The place of {lucky[0]}" in result.summary() and "of line" not in result.summary()
