import warnings

import pytest
from pytest import approx

import gridrel as gr
from gridrel.formats.foreign.aggregation import aggregate_ac
from tests.formats.foreign.matpower_texts import loaded, power_models

pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")


def two_areas():
    return gr.Grid("two", description="Mine.", hours_per_year=8736, profiles={"day": [1, 0.5]}).add(
        gr.ACBus("A", load_mw=30, profile="day", shed_cost=5, x=0, y=2),
        gr.ACBus("B", load_mw=10, x=4, y=4),
        gr.ACBus("C", load_mw=50),
        gr.Generator("G", bus="B", max_p_mw=100),
        gr.ACLine("AB", from_bus="A", to_bus="B", rating_mw=20, x_pu=0.1, unavailability=0.1),
        gr.ACLine("spare", from_bus="B", to_bus="C", in_service=False),
        gr.DCBus("D", vn_kv=100),
        gr.Converter("CA", ac_bus="A", dc_bus="D", rating_mw=80),
        gr.Converter("CC", ac_bus="C", dc_bus="D", rating_mw=80),
        gr.CommonOutage("storm", components=["AB", "CA"]),
        gr.CommonOutage("tower", components=["AB"]),
    )


def test_an_area_becomes_one_bus_and_the_original_stays():
    grid = two_areas()
    with pytest.warns(gr.GridrelWarning, match="1 × AC line inside an area") as caught:
        merged = aggregate_ac(grid)
    assert grid == two_areas()
    assert merged.description == f"Mine.\n{caught[0].message}"
    assert "1 × outage data" in merged.description
    assert merged["area_A"] == gr.ACBus("area_A", load_mw=40, shed_cost=4, profile="area_A", x=2, y=3)
    assert (merged["G"].bus, merged["CA"].ac_bus, merged["spare"].from_bus) == ("area_A",) * 3
    assert (merged["C"], merged.hours_per_year) == (grid["C"], 8736)
    assert (merged["storm"].components, "tower" in merged, "AB" in merged) == (("CA",), False, False)


def test_hourly_load_is_kept_and_the_bottleneck_goes():
    merged = aggregate_ac(two_areas())
    assert gr.shed_load(merged, hour=1).ac_bus["load_mw"].tolist() == approx([15 + 10, 50])
    assert gr.shed_load(two_areas()).shed_mw == approx(60, abs=1e-3)
    assert gr.shed_load(merged).shed_mw == approx(0, abs=1e-3)


@pytest.mark.parametrize(("a", "b", "least"), [(None, 70, 70), (90, 70, 70), (0, 70, 0), (None, None, None)])
def test_an_area_keeps_its_least_infeed_limit_and_the_rest_their_emergency_ratings(a, b, least):
    grid = two_areas().update("A", max_infeed_loss_mw=a).update("B", max_infeed_loss_mw=b)
    merged = aggregate_ac(grid.update("C", max_infeed_loss_mw=5).update("CA", emergency_rating_pu=1.2))
    assert (merged["area_A"].max_infeed_loss_mw, merged["C"].max_infeed_loss_mw) == (least, 5)
    assert merged["CA"].emergency_rating_pu == 1.2


def test_a_dc_grid_inside_one_area_is_refused():
    with pytest.raises(gr.InputError, match=r"DC grid at 'D' lies inside one synchronous area \('A', 'C'\)"):
        aggregate_ac(two_areas().update("spare", in_service=True))


def test_a_grid_with_nothing_to_merge_is_unchanged_and_quiet():
    grid = two_areas().remove("AB")
    with warnings.catch_warnings(action="error"):
        assert aggregate_ac(grid) == grid


def test_an_import_gives_one_list(tmp_path):
    loaded(tmp_path, power_models())
    with pytest.warns(gr.GridrelWarning, match="(?s)minimum output.*2 × AC bus: merged") as caught:
        grid = gr.load(tmp_path / "case.m", aggregate_ac=True)
    assert len(caught) == 1
    assert grid.table("ac_bus")["load_mw"].to_dict() == {"area_bus1": 90, "bus7": 150}


def test_shifts_slacks_limits_by_direction_and_the_time_step():
    grid = two_areas().update("AB", shift_degree=5, min_shift_degree=-9, max_shift_degree=9)
    grid.update("G", slack_angle_degree=3).update("CC", max_inverter_mw=20)
    grid.add(gr.Generator("H", bus="A", max_p_mw=25, slack_angle_degree=7))
    grid.profile_step_minutes = 15
    merged = aggregate_ac(grid)
    assert merged.profile_step_minutes == 15
    assert gr.shed_load(merged).shed_mw == approx(50 - 20, abs=1e-3)
    assert gr.power_flow(merged).generator["p_mw"].tolist() == approx([72, 18])
