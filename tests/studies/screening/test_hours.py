"""Screening every hour equals screening each hour alone."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics import evaluator
from gridrel.studies.screening import sweep
from tests.physics.grids import hub
from tests.studies.contingency_grids import bipole

HOURS = 7


def hourly(seed=0):
    rng, outage = np.random.default_rng(seed), {"failure_rate_per_year": 1, "repair_hours": 100}
    grid = hub(breaker_failure_probability=0.1, max_i_ka=0.8, **outage).update("to north", max_i_ka=0.9, **outage)
    wind, load = rng.uniform(0.5, 1, (2, HOURS)).round(3)
    grid.profiles = {"wind": [*wind[:-1], wind[0]], "load": [*load[:-1], load[0]]}
    grid.update("wind", profile="wind").update("offshore", control=None, p_set_mw=None).update(
        "N", outage_model=bipole()
    )
    return grid.update("North", profile="load", max_infeed_loss_mw=500).update("South", profile="load")


@pytest.mark.filterwarnings("ignore::gridrel.GridrelWarning")
@pytest.mark.parametrize(("seed", "base", "in_pieces"), [(0, "stated", 0), (1, "stated", 1), (2, "dispatch", 1)])
def test_the_worst_hours_and_the_mean_risk(monkeypatch, seed, base, in_pieces):
    grid = hourly(seed)
    alone = [gr.screen(grid, 2, hour=hour, base=base) for hour in range(HOURS)]
    if in_pieces:
        monkeypatch.setattr(evaluator, "_CELLS_AT_ONCE", 100)
        monkeypatch.setattr(sweep, "_DISPATCHES_A_JOB", 2)
    result = gr.screen(grid, 2, hour="all", base=base)
    by_hour = pd.concat([each.table.assign(hour=each.hour) for each in alone])
    for row in result.table.itertuples():
        own = by_hour[(by_hour["out"] == row.out) & (by_hour["capacity_left"] == row.capacity_left)].set_index("hour")
        assert row.risk_mwh_per_year == approx(own["risk_mwh_per_year"].mean(), rel=1e-6)
        assert row.eens_mwh_per_year == approx(own["eens_mwh_per_year"].mean(), rel=1e-6)
        worst = {
            "shed_mw": row.shed_hour,
            "max_infeed_loss_mw": row.infeed_hour,
            "new_overload_percent": row.overload_hour,
        }
        for figure, hour in worst.items():
            assert getattr(row, figure) == approx(own[figure].max(), abs=1e-3, nan_ok=True)
            assert not own[figure].max() > 0 or own[figure][hour] == approx(own[figure].max(), abs=1e-3)
        assert pd.isna(row.shed_hour) == (row.shed_mw == 0)
        for area, hour in row.infeed_hour_by_area.items():
            losses = own["infeed_loss_mw"].map(lambda lost, area=area: lost.get(area, 0))
            assert (row.infeed_loss_mw[area], losses[hour]) == approx((losses.max(),) * 2, abs=1e-3)
    assert result.infeed_within_limits is all(each.infeed_within_limits for each in alone)
    assert result.table["risk_mwh_per_year"].round(3).is_monotonic_decreasing

    def how_often(screening, area, amount):
        table = screening.infeed_exceedance
        return table["events_per_year"][(table["area"] == area) & (table["infeed_loss_mw"] >= amount)].max()

    for line in result.infeed_exceedance.itertuples():
        each = [how_often(own, line.area, line.infeed_loss_mw) for own in alone]
        assert line.events_per_year == approx(np.nan_to_num(each).mean())
    assert result.to_dict()["hour"] == "all" and "in each of the 7 hours" in repr(result)


def test_workers_do_not_change_the_result():
    one, two = (gr.screen(hourly(), hour="all", workers=workers) for workers in (1, 2))
    assert one.to_dict() == two.to_dict()


def test_one_snapshot_is_said_to_be_one():
    assert "one snapshot was screened: the stated MW" in gr.screen(hourly()).summary()
    assert "one snapshot was screened: hour 3" in gr.screen(hourly(), hour=3).summary()
    assert "snapshot" not in gr.screen(hourly(), hour="all").summary() + gr.screen(hub()).summary()


def test_too_many_states_times_hours_are_refused_with_the_count():
    with pytest.raises(gr.InputError, match="4 contingencies times 7 hours make 28 states, over the limit of 27"):
        gr.screen(hourly(), hour="all", max_states=27)
