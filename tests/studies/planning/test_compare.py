import json
import math

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from tests.studies.links import agrees, leave_outages_unsolved, link, town
from tests.studies.sampling.test_sampling import plant

OUTAGE = {"failure_rate_per_year": 4, "repair_hours": 219}  # out for 1/11 of the time
SAMPLING = [gr.MonteCarlo(20_000, seed=1), gr.Sequential(1000, seed=1)]
EENS = "eens_mwh_per_year"


def repairs():
    return {"base": link(**OUTAGE), "quicker": link(failure_rate_per_year=4, repair_hours=210)}


def without_times(result):
    return result.to_dict() | {"elapsed_s": 0}


@pytest.mark.parametrize("method", [gr.MonteCarlo(1000), gr.Sequential(10), gr.Enumeration(max_states=200)])
def test_a_grid_differs_from_itself_by_exactly_zero(method):
    grid = gr.load("cigre_b4")
    result = gr.compare([grid, grid.copy()], method)
    assert len(result.assessments) == 2
    first, second = result.assessments.values()
    assert first.indices == second.indices
    for differences in result.differences.values():
        assert differences.keys() == first.indices.keys()
        assert {(d.value, d.std_error or 0, d.lower, d.upper) for d in differences.values()} == {(0, 0, 0, 0)}
    assert "the same as the base" in result.summary()


@pytest.mark.parametrize("method", SAMPLING)
def test_a_small_change_is_far_surer_in_pairs(method):
    result = gr.compare(repairs(), method)
    change = result.differences["quicker"]
    assert agrees(change[EENS], 300 * 8760 * (840 / 9600 - 1 / 11), 0.15)
    assert change["energy_availability"].value == approx(-change["lolp"].value)
    row = result.table.set_index(["design", "index"]).loc["quicker", EENS]
    assert row["difference_std_error"] < row["unpaired_std_error"] / 5
    assert "less than the base" in result.summary()


def test_frequency_and_duration_differ_as_their_closed_forms():
    change = gr.compare(repairs(), gr.Sequential(4000, seed=1)).differences["quicker"]
    assert agrees(change["mean_duration_hours"], -9, 0.1)
    assert agrees(change["lolf_per_year"], 4 * (8760 / 9600 - 10 / 11), 0.3)


@pytest.mark.parametrize("method", SAMPLING)
def test_each_design_gets_the_result_that_it_has_alone(method):
    designs = repairs()
    result = gr.compare(designs, method, undelivered="farm")
    alone = gr.assess(designs["quicker"], method, undelivered="farm")
    own = result.assessments["quicker"]
    assert own.convergence.to_numpy() == approx(alone.convergence.to_numpy())
    for name, estimate in alone.indices.items():
        assert own.indices[name].value == approx(estimate.value)
        difference = estimate.value - result.assessments["base"].indices[name].value
        assert result.differences["quicker"][name].value == approx(difference)


@pytest.mark.parametrize("method", SAMPLING)
def test_luck_goes_by_name_not_by_position(method):
    base = town(**OUTAGE)
    reinforced = gr.Grid().add(gr.Generator("A", bus="town", max_p_mw=10, unavailability=0.5, repair_hours=999), *base)
    change = gr.compare({"base": base, "new": reinforced}, method).differences["new"]
    assert agrees(change[EENS], -5 * 8760 / 11)
    # Both shed at the same moments. That was seen, not proved, so it is given as a bound.
    assert change["lolp"].lower < change["lolp"].value == 0 < change["lolp"].upper


def test_the_paired_intervals_cover():
    designs = {"base": town(unavailability=0.1), "better": town(unavailability=0.09)}
    changes = [gr.compare(designs, gr.MonteCarlo(1000, seed=s)).differences["better"]["lolp"] for s in range(60)]
    assert sum(change.lower <= -0.01 <= change.upper for change in changes) >= 53
    assert np.mean([change.std_error for change in changes]) == approx(math.sqrt(0.01 * 0.99 / 1000), rel=0.1)


def test_a_difference_that_no_sample_shows_is_not_called_zero():
    result = gr.compare([town(unavailability=0.1), town(unavailability=0.1000001)], gr.MonteCarlo(1000, seed=1))
    assert result.differences["town 2"]["lolp"].upper == approx(0.003, rel=0.01)
    assert "town 2: No sample differed" in result.summary()


def test_a_difference_that_rests_on_unsolved_states_is_not_called_sure(monkeypatch):
    leave_outages_unsolved(monkeypatch)
    with pytest.warns(gr.GridrelWarning, match="could not be solved"):
        result = gr.compare([town(unavailability=0.2), town(unavailability=0.1)], gr.MonteCarlo(5000, seed=1))
    for name in ("lolp", "energy_availability"):
        assert result.differences["town 2"][name].lower < 0 < result.differences["town 2"][name].upper


def test_enumeration_gives_bounds_and_a_sweep_keeps_its_labels():
    sweep = {hours: town(failure_rate_per_year=4, repair_hours=hours) for hours in (219, 210, 146)}
    change = gr.compare(sweep, gr.Enumeration()).differences[146]["lolp"]
    assert change.std_error is None
    assert [change.lower, change.value, change.upper] == approx([1 / 16 - 1 / 11] * 3)


def test_truncated_enumerations_bound_the_difference():
    def plant(unavailability):
        units = (gr.Generator(f"G{n}", bus="A", max_p_mw=10, unavailability=unavailability) for n in range(10))
        return gr.Grid().add(gr.ACBus("A", load_mw=100), *units)

    change = gr.compare({"a": plant(0.02), "b": plant(0.01)}, gr.Enumeration(max_states=20)).differences["b"]
    assert change[EENS].lower < -8760 < change[EENS].upper


def test_it_stops_when_every_design_is_accurate():
    result = gr.compare({"a": town(unavailability=0.3), "b": town(unavailability=0.03)}, cov=0.05, seed=1)
    lolp = result.assessments["b"].lolp
    assert result.method == "monte-carlo"
    assert 0.04 < lolp.std_error / lolp.value <= 0.05


def test_maintenance_may_name_what_only_one_design_has():
    base = town(**OUTAGE)
    designs = {"base": base, "new": base.copy().add(gr.Generator("H", bus="town", max_p_mw=100))}
    result = gr.compare(designs, gr.Sequential(1000, seed=1, maintenance=[("H", 0, 4380)], guarantee=0.9))
    assert agrees(result.differences["new"]["lolp"], -1 / 22)
    content = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert 0 < content["designs"]["new"]["chance_of_missing_guarantee"]["value"] < 1


def test_workers_and_a_checkpoint_change_nothing(tmp_path):
    designs, method = (
        {"a": town(**OUTAGE), "b": town(**OUTAGE | {"repair_hours": 9})},
        gr.Sequential(300, seed=1),
    )
    path = tmp_path / "run.json"

    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        gr.compare(designs, method, checkpoint=path, progress=interrupt)
    assert stop.value.result.assessments["b"].samples == 50
    resumed = gr.compare(designs, method, checkpoint=path, workers=2)
    assert without_times(resumed) == without_times(gr.compare(designs, method))
    with pytest.raises(gr.InputError, match="other settings"):
        gr.compare(designs | {"b": town(**OUTAGE | {"repair_hours": 8})}, method, checkpoint=path)


def test_bad_input():
    grid = town(**OUTAGE)
    for grids, method, options, message in [
        ([grid], None, {}, "at least two"),
        (grid, None, {}, "must be a list of grids"),
        (["cigre_b4", grid], None, {}, "gridrel.load"),
        ({1: grid, "1": grid}, None, {}, "two labels"),
        ([grid, grid], "sequential", {}, "method must be such as"),
        ([grid, grid], gr.MonteCarlo(), {"seed": 1}, "go to the method"),
        ([grid, grid], gr.Enumeration(), {"checkpoint": "run.json"}, "for sampling runs"),
        ({"a": grid, "b": town(unavailability=0.1)}, gr.Sequential(), {}, "b: generator 'G': repair_hours"),
        ({"a": grid, "b": link()}, None, {"undelivered": "G"}, "b: undelivered: there is no generator"),
    ]:
        with pytest.raises(gr.InputError, match=message):
            gr.compare(grids, method, **options)


@pytest.mark.parametrize(("at_share", "reached"), [(0, ["a"]), (0.4, ["a", "b"]), (0.7, ["a", "b", "c"])])
def test_ctrl_c_in_an_enumeration_gives_a_comparison_of_the_designs_reached(at_share, reached):
    def interrupt(share):
        if share > at_share:
            raise KeyboardInterrupt

    designs = {label: plant(10, 9, share) for label, share in zip("abc", (0.1, 0.2, 0.3), strict=True)}
    with pytest.raises(KeyboardInterrupt) as stop:
        gr.compare({label: grid for label, (grid, *_) in designs.items()}, gr.Enumeration(), progress=interrupt)
    so_far = stop.value.result
    assert list(so_far.assessments) == reached and "Interrupted" in so_far.summary()
    assert ("cut short before it reached" in so_far.summary()) == (len(reached) < 3)
    difference = so_far.differences[reached[-1]]["lolp"]
    assert difference.lower <= designs[reached[-1]][1] - designs["a"][1] <= difference.upper
