import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import gridrel as gr
from gridrel import equipment as eq
from tests.studies.links import agrees, leave_outages_unsolved, link, town

# 4 failures a year of 219 hours: out for 876 / 9,636 = 1/11 of the time, 40/11 times a year.
OUTAGE = {"failure_rate_per_year": 4, "repair_hours": 219}
LAWS = ["exponential", ("weibull", 0.6), ("weibull", 3), ("lognormal", 1.0)]


def simulate(grid, years=2000, seed=1, **settings):
    return gr.assess(grid, gr.Sequential(years=years, seed=seed, **settings))


def test_one_repairable_link_meets_its_closed_forms():
    result = simulate(link(**OUTAGE), 4000)
    assert result.method == "sequential"
    assert agrees(result.lolp, 1 / 11, 0.02)
    assert agrees(result.eens_mwh_per_year, 300 * 8760 / 11, 0.02)
    assert agrees(result.lolf_per_year, 40 / 11, 0.02)
    assert agrees(result.mean_duration_hours, 219, 0.02)
    assert set(result.events["cause"]) == {"line"}
    assert set(result.events["out"]) == {("cable",)}


@pytest.mark.parametrize("law", LAWS)
def test_stays_longer_than_a_year_bias_nothing(law):
    # Up for 2 years and down for 1: nearly every event is cut, and every year depends on its start.
    grid = town(failure_rate_per_year=0.5, repair_hours=8760)
    result = simulate(grid, 10_000, failure_times=law, repair_times=law)
    assert agrees(result.lolp, 1 / 3)
    assert agrees(result.lolf_per_year, 1 / 3)
    assert agrees(result.mean_duration_hours, 8760)
    events = result.events
    for edge in ("began_earlier", "ends_later"):
        assert events[edge].sum() == approx(10_000 / 3, abs=4 * math.sqrt(10_000 * 2 / 9))
    assert (events["began_earlier"] == (events["start_hour"] == 0)).all()
    assert (events["ends_later"] == np.isclose(events["start_hour"] + events["duration_hours"], 8760, 1e-12)).all()


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("exponential", stats.expon(scale=10)),
        (("weibull", 2), stats.weibull_min(2, scale=20 / math.sqrt(math.pi))),
        (("lognormal", 0.7), stats.lognorm(0.7, scale=10 * math.exp(-0.245))),
    ],
)
@pytest.mark.parametrize("key", ["G", "generator"])
def test_repairs_follow_their_distribution(law, expected, key):
    repairs = {"generator": ("weibull", 9)} | {key: law}
    events = simulate(town(failure_rate_per_year=20, repair_hours=10), 200, repair_times=repairs).events
    whole = events[~events["began_earlier"] & (events["start_hour"] < 8000)]
    assert stats.kstest(whole["duration_hours"], expected.cdf).pvalue > 0.001


def test_times_to_failure_follow_their_distribution():
    grid = town(failure_rate_per_year=87.6, repair_hours=10)
    events = simulate(grid, 40, failure_times=("weibull", 2)).events
    ends = events["start_hour"] + events["duration_hours"]
    running = (events["start_hour"].shift(-1) - ends)[ends < 8000]
    assert stats.kstest(running, stats.weibull_min(2, scale=200 / math.sqrt(math.pi)).cdf).pvalue > 0.001


def test_overlapping_outages_are_one_event_and_a_common_outage_adds_to_them():
    grid = town(**OUTAGE).add(
        gr.Generator("H", bus="town", max_p_mw=100, **OUTAGE),
        gr.CommonOutage("flood", components=["G", "H"], failure_rate_per_year=1, repair_hours=87.6),
    )
    result = simulate(grid, 3000)
    both, flood = 1 / 121, 1 / 101
    assert agrees(result.lolp, 1 - (1 - both) * (1 - flood))
    assert agrees(result.lolf_per_year, both * 80 * (1 - flood) + flood * 100 * (1 - both))
    assert set(result.events["cause"]) == {"generator", "common_outage"}


def test_multi_level_equipment():
    pole = eq.Unit("pole", **OUTAGE)
    result = simulate(town(outage_model=eq.Parallel("bipole", [pole, pole])), 3000)
    assert agrees(result.lolp, 21 / 121)
    assert agrees(result.eens_mwh_per_year, 8760 * (30 * 20 + 80) / 121)
    assert agrees(result.lolf_per_year, 8 * 100 / 121)
    assert set(result.events["capacity_left"]) == {(0.5,), (0.0,)}


def test_nested_equipment_with_spares_meets_its_markov_solution():
    spared = eq.SpareUnits("T", failure_rate_per_year=2, repair_hours=2000, install_hours=50, spares=1, units=2)
    bank = eq.Bank("filters", [eq.Unit("filter", **OUTAGE)] * 3, capacities=[1, 0.9, 0.4, 0])
    station = eq.Series("station", [spared, bank, eq.Unit("perfect", failure_rate_per_year=0, repair_hours=1)])
    short = station.capacity_table.query("capacity < 0.8").iloc[0]
    result = simulate(town(outage_model=station), 3000, repair_times=("lognormal", 0.5))
    assert agrees(result.lolp, short["cumulative_probability"])
    assert agrees(result.lolf_per_year, short["cumulative_frequency_per_year"])


def test_equipment_keeps_the_long_repairs_of_its_parts():
    valve = eq.Unit("valve", failure_rate_per_year=10, repair_hours=2)
    transformer = eq.Unit("transformer", failure_rate_per_year=0.1, repair_hours=1000)
    events = simulate(town(outage_model=eq.Series("station", [valve, transformer])), 4000).events
    begun = events[~events["began_earlier"] & (events["start_hour"] < 8000)]
    # One blended repair time of 12 hours would never last 500.
    expected = 4000 * 8000 / 8760 * 0.1 * math.exp(-0.5)
    assert (begun["duration_hours"] > 500).sum() == approx(expected, abs=4 * math.sqrt(expected))


def test_maintenance_alone_is_exact():
    grid = town(failure_rate_per_year=1e-12, repair_hours=1)
    windows = [
        ("G", 100.1, 0.2),
        ("G", 100.3, 9.8),
        ("G", 105, 20, 0.5),
        ("G", 8750, 30, 0.7),
        ("G", 500, 9, 0.9),
    ]
    result = simulate(grid, 3, maintenance=windows)
    assert result.lole_hours_per_year.value == approx(24.9 + 30)
    assert result.eens_mwh_per_year.value == approx(10 * 80 + 14.9 * 30 + 30 * 10)
    assert result.lolf_per_year.value == approx(2)
    first = result.events.query("year == 0")
    assert first["start_hour"].tolist() == approx([0, 100.1, 8750])
    assert first["peak_shed_mw"].tolist() == approx([10, 80, 10])
    assert first["began_earlier"].tolist() == [True, False, False]
    assert first["ends_later"].tolist() == [False, False, True]
    assert set(first["in_maintenance"]) == {("G",)}


@pytest.mark.parametrize("start", [0, 8760 - 876])
def test_maintenance_at_a_years_edge_counts_once(start):
    result = simulate(town(**OUTAGE), 3000, maintenance=[("G", start, 876)])
    assert agrees(result.lolp, 0.1 + 0.9 / 11)
    assert agrees(result.lolf_per_year, 10 / 11 + 0.9 * 40 / 11)


def test_maintenance_from_a_dataframe():
    table = pd.DataFrame({"name": ["G", "G"], "start_hour": [1, 9], "duration_hours": 2, "capacity_left": [None, 0.5]})
    assert gr.Sequential(maintenance=table) == gr.Sequential(maintenance=[("G", 1, 2), ("G", 9, 2, 0.5)])


def test_the_distribution_over_years():
    # Three repairs a year, of about 10 hours each: a year's outage hours are 10 times a Poisson count.
    grid = town(failure_rate_per_year=3, repair_hours=10)
    result = simulate(grid, 8000, repair_times=("lognormal", 0.01), guarantee=1 - 45 / 8760)
    count, spread = stats.poisson(3 * 8760 / 8790), result.over_years
    assert (spread["ens_mwh"].iloc[:3] / 800).tolist() == approx(count.ppf([0.5, 0.9, 0.99]).tolist(), rel=0.03)
    assert spread["energy_availability"].tolist() == approx((1 - spread["ens_mwh"] / (80 * 8760)).tolist())
    worst = spread.loc["mean_of_worst_5_percent"]
    expected = 800 * count.ppf(np.linspace(0.95, 1, 5000, endpoint=False)).mean()
    assert worst["ens_mwh"] == approx(expected, abs=4 * worst["ens_mwh_std_error"])
    assert worst["ens_mwh"] == approx(result.yearly["ens_mwh"].nlargest(400).mean())
    assert agrees(result.chance_of_missing_guarantee, count.sf(4))


def test_standard_errors_match_the_spread_over_seeds():
    results = [simulate(town(**OUTAGE), 200, seed, guarantee=0.9) for seed in range(60)]
    for name in ("eens_mwh_per_year", "lolf_per_year", "mean_duration_hours", "chance_of_missing_guarantee"):
        values, errors = np.transpose([(getattr(r, name).value, getattr(r, name).std_error) for r in results])
        assert values.std(ddof=1) == approx(errors.mean(), rel=0.3), name
    for row in ("P50", "P90", "mean_of_worst_5_percent"):
        values, errors = np.transpose([r.over_years.loc[row, ["ens_mwh", "ens_mwh_std_error"]] for r in results])
        assert values.std(ddof=1) == approx(errors.mean(), rel=0.3), row


def test_too_few_years_give_no_percentile():
    result = simulate(town(**OUTAGE), 19)
    assert result.over_years["ens_mwh"].notna().tolist() == [True, True, False, False]


def test_no_event_gives_bounds():
    result = simulate(town(failure_rate_per_year=1e-9, repair_hours=1), 100, guarantee=0.99)
    assert (result.lolf_per_year.value, result.lolf_per_year.upper) == (0, approx(0.03, rel=0.01))
    assert result.chance_of_missing_guarantee.upper == approx(1 - 0.05**0.01)
    assert result.mean_duration_hours is None
    assert result.events.empty
    assert "bounds" in repr(result)


def test_a_grid_that_always_sheds_has_no_frequency():
    result = simulate(town(**OUTAGE).update("town", load_mw=150), 20)
    assert (result.lolp.value, result.lolf_per_year.value) == (approx(1), 0)
    assert result.events["duration_hours"].tolist() == [8760] * 20


def test_a_grid_in_which_nothing_fails():
    with pytest.warns(gr.GridrelWarning, match="Nothing in this grid can fail"):
        result = simulate(town(), 1)
    assert result.timeline(0)[["start_hour", "end_hour", "shed_mw"]].to_numpy().tolist() == [[0, 8760, 0]]
    json.dumps(result.to_dict(), allow_nan=False)
    assert "1 year," in repr(result)


@pytest.mark.parametrize("profiles", [None, {"load": np.ones(24)}])
def test_an_unsolved_state_counts_as_shedding(monkeypatch, profiles):
    leave_outages_unsolved(monkeypatch)
    grid = town(profiles=profiles, **OUTAGE).add(gr.Generator("H", bus="town", max_p_mw=100))
    with pytest.warns(gr.GridrelWarning, match="could not be solved"):
        result = simulate(grid, 200)
    assert agrees(result.lolp, 1 / 11, 0.1)
    assert result.lolp.lower == 0
    assert set(result.unsolved["out"]) == {("G",)}
    assert set(result.events["cause"]) == {"unsolved"}
    assert not result.timeline(result.events["year"][0])["solved"].all()


def test_a_year_is_replayed_alone():
    grid = link(wind=np.tile([1.0, 1.0, 0.5], 8), **OUTAGE)
    long, short = simulate(grid, 30, repair_times=LAWS[3]), simulate(grid, 1, repair_times=LAWS[3])
    timeline = pickle.loads(pickle.dumps(short)).timeline(27)
    hours = timeline["end_hour"] - timeline["start_hour"]
    assert hours.sum() == approx(8760)
    assert hours @ timeline["shed_mw"] == approx(long.yearly.loc[27, "ens_mwh"])
    assert long.events.query("year == 27")["ens_mwh"].sum() == approx(long.yearly.loc[27, "ens_mwh"])
    calm = np.floor(timeline["start_hour"]) % 3 == 2
    assert timeline["shed_mw"].to_numpy() == approx(np.where(timeline["out"].map(len), 300, 50 * calm), abs=1e-3)


def test_workers_do_not_change_the_result():
    grid, method = town(profiles={"load": [1, 1.3, 0.5] + [1] * 165}, **OUTAGE), gr.Sequential(120, seed=2)
    alone, shared = (gr.assess(grid, method, workers=count).to_dict() for count in (1, 2))
    assert alone | {"elapsed_s": 0} == shared | {"elapsed_s": 0}


def test_a_checkpoint_resumes_to_the_same_result(tmp_path):
    grid, path = town(**OUTAGE), tmp_path / "run.json"
    settings = {"repair_times": {"G": LAWS[3]}, "maintenance": [("G", 5, 10)]}

    def interrupt(share):
        if share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        gr.assess(grid, gr.Sequential(300, seed=3, **settings), checkpoint=path, progress=interrupt)
    assert len(stop.value.result.yearly) == 100
    resumed = gr.assess(grid, gr.Sequential(300, **settings), checkpoint=path)
    whole = simulate(grid, 300, 3, **settings)
    assert resumed.to_dict() | {"elapsed_s": 0} == whole.to_dict() | {"elapsed_s": 0}
    with pytest.raises(gr.InputError, match=r"other settings.*maintenance"):
        gr.assess(grid, gr.Sequential(300, seed=3, repair_times=settings["repair_times"]), checkpoint=path)


def test_it_stops_at_the_coefficient_of_variation():
    result = gr.assess(town(**OUTAGE), gr.Sequential(cov=0.03, seed=1))
    assert result.stopped_by == "cov"
    assert 0.025 < result.lolp.std_error / result.lolp.value <= 0.03


def test_an_unavailability_alone_asks_for_its_repair_time():
    with pytest.raises(gr.InputError, match="dc_line 'cable': repair_hours is missing"):
        simulate(link(unavailability=0.1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"years": 0}, "years must be a whole number"),
        ({"repair_times": ("weibul", 2)}, "did you mean 'weibull'"),
        ({"repair_times": "weibull"}, "weibull needs its shape"),
        ({"repair_times": ("lognormal", 50)}, "sigma of lognormal must be from"),
        ({"repair_times": ("exponential", 50)}, "takes no number"),
        ({"failure_times": {"cable": 2}}, r"failure_times\['cable'\] must be"),
        ({"failure_times": {"cabel": "exponential"}}, "did you mean 'cable'"),
        ({"maintenance": [("city", 0, 1)]}, "nothing that can be out is called 'city'"),
        ({"maintenance": ("cable", 0, 1)}, r"maintenance\[0\]: a window is"),
        ({"maintenance": {"cable": (0, 1)}}, "must be a list"),
        ({"maintenance": [("cable", math.nan, 1)]}, "start_hour must be"),
        ({"maintenance": [("cable", 0, -1)]}, "duration_hours must be"),
        ({"maintenance": [("cable", 0, 1, 50)]}, "capacity_left must be"),
        ({"maintenance": [("cable", 8760, 1)]}, "start_hour is 8760, but a year has"),
        ({"maintenance": [{"name": "cable", "start": 1}]}, "did you mean 'start_hour'"),
        ({"guarantee": 98}, "such as 0.98"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(gr.InputError, match=message):
        simulate(link(**OUTAGE), **settings)


def test_a_component_that_flickers_is_refused():
    with pytest.raises(gr.InputError, match="'G' changes state 8,760,000 times"):
        simulate(town(unavailability=0.5, repair_hours=0.001))


def test_cigre_b4_agrees_with_enumeration():
    grid = gr.load("cigre_b4")
    simulated, enumerated = simulate(grid, 1000), gr.assess(grid, gr.Enumeration(gap=0.03))
    for name in ("lolp", "eens_mwh_per_year", "lolf_per_year"):
        assert agrees(simulated.indices[name], enumerated.indices[name].value, 0.015), name
