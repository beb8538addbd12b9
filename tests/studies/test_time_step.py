"""Profiles whose rows do not last an hour, in every method."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr

STEPS = [5, 7, 15, 30, 60, 180, 1440]


def town(load, minutes, **outages):
    """80 MW for a load of 100 MW times its profile."""
    return gr.Grid(profiles={"load": load}, profile_step_minutes=minutes).add(
        gr.ACBus("town", load_mw=100, profile="load"), gr.Generator("G", bus="town", max_p_mw=80, **outages)
    )


@pytest.mark.filterwarnings("ignore:Nothing in this grid can fail")
@pytest.mark.parametrize("minutes", STEPS)
@pytest.mark.parametrize(
    "method", [gr.Enumeration(), gr.Sequential(years=1, seed=1)], ids=["enumeration", "sequential"]
)
def test_one_row_in_four_sheds_for_as_long_as_it_lasts(minutes, method):
    result = gr.assess(town([0.5, 1, 0.5, 0.5], minutes), method)
    assert result.lolp.value == approx(0.25) and result.eens_mwh_per_year.value == approx(20 * 8760 / 4)
    assert result.mean_duration_hours.value == approx(minutes / 60)
    assert result.lolf_per_year.value == approx(8760 / 4 / (minutes / 60))
    assert result.energy_availability.value == approx(1 - 20 / 250)


@pytest.mark.parametrize("parts", [2, 4, 7, 12])
def test_splitting_each_hour_into_equal_rows_changes_nothing(parts):
    load = np.random.default_rng(parts).uniform(0.3, 0.9, 2 * 8760 if parts == 2 else 48).round(1)
    outages = {"failure_rate_per_year": 20, "repair_hours": 3}
    grids = town(load, 60, **outages), town(load.repeat(parts), 60 / parts, **outages)
    hourly, split = (gr.assess(grid, gr.Enumeration()) for grid in grids)
    for index in ("lolp", "eens_mwh_per_year", "lolf_per_year", "mean_duration_hours"):
        assert getattr(split, index).value == approx(getattr(hourly, index).value)
    method = gr.Sequential(years=4, seed=1, maintenance=[("G", 100.5, 7)])
    hourly, split = (gr.assess(grid, method) for grid in grids)
    pd.testing.assert_frame_equal(split.yearly, hourly.yearly, check_dtype=False)
    pd.testing.assert_frame_equal(split.events, hourly.events)
    pd.testing.assert_frame_equal(split.timeline(1), hourly.timeline(1))


@pytest.mark.parametrize("method", [gr.MonteCarlo, gr.ImportanceSampling])
def test_sampling_weighs_the_rows_alike(method):
    result = gr.assess(town([0.5, 1, 0.5, 0.5], 15, unavailability=0.1), method(samples=20_000, seed=1))
    assert result.eens_mwh_per_year.value == approx(8760 * (0.1 * 62.5 + 0.9 * 5), rel=0.03)


def test_a_checkpoint_is_not_resumed_at_another_step(tmp_path):
    def run(minutes):
        grid = town([0.5, 1], minutes, failure_rate_per_year=1, repair_hours=9)
        return gr.assess(grid, gr.Sequential(years=1, seed=1), checkpoint=tmp_path / "run.json")

    run(60)
    with pytest.raises(gr.InputError, match="grid"):
        run(30)


def test_a_row_is_not_called_an_hour():
    grid = town([0.5, 1], 15, unavailability=0.1)
    for study in (gr.shed_load, gr.power_flow, gr.cut_sets, gr.screen):
        assert "at row 1 of the 15-minute profiles" in study(grid, hour=1).summary()


def test_times_set_the_step_and_plain_values_keep_it():
    grid = gr.Grid(profiles=pd.DataFrame({"a": 1.0}, pd.date_range("2030-01-01", periods=3, freq="15min")))
    grid.profiles = grid.profiles.assign(b=0.5)
    assert grid.profile_step_minutes == grid.copy().profile_step_minutes == 15
    assert gr.Grid.from_graph(grid.graph) == grid != gr.Grid(profiles=grid.profiles)
    with pytest.raises(gr.InputError, match="profile_step_minutes is 30, but the times of the profiles are 5 minutes"):
        gr.Grid(profiles=pd.DataFrame({"a": 1.0}, pd.to_timedelta([0, 5], "min")), profile_step_minutes=30)


def test_too_fine_a_step_is_refused_in_sequence():
    with pytest.raises(gr.InputError, match="31,536,000 rows"):
        gr.assess(town([0.5, 1], 1 / 60, failure_rate_per_year=1, repair_hours=9), gr.Sequential(years=1))
