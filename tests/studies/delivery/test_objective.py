"""Delivery as the subject of importance, diagnosis, cut sets, screening, years and comparisons."""

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from tests.physics.poles.grids import bipole
from tests.studies.delivery.wind_grids import METHODS, TERMS, Q, every_hour, radial, radial_by_hand
from tests.studies.links import link


@pytest.mark.parametrize("seed", range(6))
def test_importance_equals_brute_force(seed):
    brute = every_hour(seed)
    result, loses = gr.importance(brute.grid, of="delivery"), brute.undelivered > 0
    chance, energy = brute.mean(loses), brute.mean(brute.undelivered)
    assert result.undelivered_probability.value == approx(chance)
    assert result.undelivered_mwh_per_year.value == approx(300 * energy, rel=1e-4)
    assert result.eens_mwh_per_year.value == approx(gr.assess(brute.grid).eens_mwh_per_year.value)
    for name, q in brute.q.items():
        up, down = (brute.mean(loses, **{name: held}) for held in (0, 1))
        if_up, if_down = (brute.mean(brute.undelivered, **{name: held}) for held in (0, 1))
        expected = {
            "birnbaum": down - up,
            "fussell_vesely": 1 - up / chance,
            "risk_achievement_worth": down / chance,
            "risk_reduction_worth": chance / up if up else np.inf,
            "share_of_undelivered": 1 - if_up / energy,
            "failure_rate_elasticity": q * (1 - q) * (if_down - if_up) / energy,
        }
        assert result.table.loc[name, list(expected)].to_dict() == approx(expected, abs=1e-4)
    found = gr.diagnose(brute.grid).table["probability"].to_dict()
    assert found == approx({name: q * brute.mean(loses, **{name: 1}) / chance for name, q in brute.q.items()})


def test_sampled_and_bounded_importance_cover_brute_force():
    brute = every_hour(0)
    shares = {name: 1 - brute.mean(brute.undelivered, **{name: 0}) / brute.mean(brute.undelivered) for name in brute.q}
    sampled = gr.importance(brute.grid, gr.MonteCarlo(samples=20_000, seed=1)).table
    bounded = gr.importance(brute.grid, gr.Enumeration(max_states=33)).table
    for name, share in shares.items():
        value, error = sampled.loc[name, ["share_of_undelivered", "share_of_undelivered_std_error"]]
        assert abs(value - share) < 3.5 * error < 0.1
        assert (
            bounded.loc[name, "share_of_undelivered_lower"] <= share <= bounded.loc[name, "share_of_undelivered_upper"]
        )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("above_mw", [0, 150])
def test_cut_sets_equal_brute_force(seed, above_mw):
    brute = every_hour(seed)
    for hour in range(3):
        lost = dict(zip(brute.outs, brute.undelivered[:, hour], strict=True))
        losing = [out for out in lost if lost[out] > above_mw]
        minimal = {out: lost[out] for out in losing if not any(other < out for other in losing)}
        table = gr.cut_sets(brute.grid, 4, of="delivery", hour=hour, above_mw=above_mw).table
        assert dict(zip(map(frozenset, table["out"]), table["undelivered_mw"], strict=True)) == approx(
            minimal, abs=0.01
        )


def test_screening_every_hour_equals_brute_force():
    brute = every_hour(1)
    result = gr.screen(brute.grid, hour="all")
    for row in result.table.itertuples():
        lost = brute.undelivered[brute.outs.index(frozenset(row.out))]
        assert (row.undelivered_mw, row.mean_undelivered_mw) == approx((lost.max(), lost.mean()), abs=0.01)
        assert row.undelivered_mwh_per_year == approx(brute.q[row.out[0]] * lost.mean() * 300, abs=0.5)
        assert lost.max() <= 0 or lost[row.undelivered_hour] == approx(lost.max(), abs=0.01)
    assert "must-take output after redispatch" in result.summary().splitlines()[0]


def test_the_causes_of_cut_sets():
    def cause(grid, name):
        return gr.cut_sets(grid, 1, candidates=[name]).table.loc[0, ["cause", "undelivered_mw"]].tolist()

    def on_bipole(**design):
        grid = bipole(2000, **design).update("G", max_p_mw=800, must_take=True)
        return cause(grid.add(gr.Generator("local", bus="city", max_p_mw=2000)), "send positive")

    assert cause(radial(), "cable") == ["connection", approx(400)]
    assert on_bipole() == ["capacity", approx(300)]
    assert on_bipole(metallic_return=False) == ["return path", approx(800)]


def test_the_default_is_delivery_unless_the_question_is_about_load():
    grid = radial(gas={"max_p_mw": 800})
    assert [study(grid).of for study in (gr.importance, gr.diagnose, gr.cut_sets)] == ["delivery"] * 3
    assert gr.importance(grid, bus="city").of == gr.cut_sets(grid, topological=True).of == "load"
    assert "share_of_eens" in gr.importance(grid, of="load").table
    for study in gr.importance, gr.diagnose, gr.cut_sets:
        assert 'of="load"' in study(grid).summary()


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (lambda: gr.importance(link(unavailability=0.1), of="delivery"), "must_take = true"),
        (lambda: gr.diagnose(link(unavailability=0.1), of="delivery"), "must_take = true"),
        (lambda: gr.cut_sets(link(), of="delivery"), "must_take = true"),
        (lambda: gr.assess(link(unavailability=0.1), gr.Sequential(5, delivery_guarantee=0.98)), "must_take = true"),
        (lambda: gr.plot.energy_balance(gr.assess(link(unavailability=0.1))), "must_take = true"),
        (lambda: gr.importance(radial(), of="wind"), "of must be one of load, delivery"),
        (lambda: gr.importance(radial(), of="delivery", bus="city"), "bus is about load"),
        (lambda: gr.cut_sets(radial(), of="delivery", topological=True), "topological is about load"),
        (lambda: gr.Sequential(delivery_guarantee=98), "such as 0.98"),
    ],
)
def test_bad_input(study, words):
    with pytest.raises(gr.InputError, match=words):
        study()


@pytest.mark.parametrize("study", [gr.importance, gr.diagnose])
@pytest.mark.parametrize(("marked", "advice"), [(True, 'use of="delivery"'), (False, "must_take = true")])
def test_a_study_with_nothing_to_show_says_why(study, marked, advice):
    with pytest.warns(gr.GridrelWarning, match=advice):
        shown = repr(study(radial(farm={"must_take": marked}), of="load"))
    assert "unknown" not in shown and "sheds" in shown


def test_years_events_and_timelines_agree():
    result = gr.assess(radial(lossy=True, gas={"max_p_mw": 880}), METHODS["sequential"])
    yearly, events = result.yearly, dict(list(result.events.groupby("of")))
    assert yearly[[f"{term}_mwh" for term in TERMS[1:]]].sum(axis=1).tolist() == approx(
        yearly["available_mwh"].tolist()
    )
    assert yearly["delivered_mwh"].mean() == approx(result.delivered_mwh_per_year.value)
    assert events["delivery"]["undelivered_mwh"].sum() == approx(yearly["undelivered_mwh"].sum())
    assert events["load"]["ens_mwh"].sum() == approx(yearly["ens_mwh"].sum())
    assert set(events["delivery"]["cause"]) == {"line"}
    timeline = result.timeline(7)
    for term in TERMS:
        energy = (timeline["end_hour"] - timeline["start_hour"]) @ timeline[f"{term}_mw"]
        assert energy == approx(yearly.loc[7, f"{term}_mwh"])
    for column in "delivered_mwh", "delivery_availability":
        assert result.over_years.loc["P90", column] == np.sort(yearly[column])[12]
        assert result.over_years.loc["P50", column] == np.sort(yearly[column])[60]
    assert any("same weather" in note for note in result.notes)


def test_a_lull_does_not_end_an_event():
    grid = radial(cable={"unavailability": None, "repair_hours": None})
    result = gr.assess(grid, gr.Sequential(2, seed=1, maintenance=[("cable", 60, 30), ("cable", 120, 1)]))
    # The second window lies in a calm hour, and is no event.
    first = result.events.query("year == 0")
    assert first[["start_hour", "duration_hours", "peak_undelivered_mw"]].values.tolist() == [[60, 30, approx(400)]]
    assert first["undelivered_mwh"].tolist() == approx([5 * (150 + 150 + 350 + 400 + 400)])
    assert result.yearly["delivery_events"].tolist() == [1, 1]


def test_each_year_has_the_balance_of_its_own_weather():
    grid = radial(wind=[0.2] * 24 + [1.0] * 24, hours_per_year=24)
    result = gr.assess(grid, gr.Sequential(30, seed=1))
    assert set(zip(result.yearly["available_mwh"].round(), result.yearly["curtailed_mwh"].round(), strict=True)) == {
        (2400, 0),
        (12_000, 2400),
    }
    assert result.available_mwh_per_year.value == approx(7200) and not any("weather" in n for n in result.notes)


def test_events_stay_those_of_load_in_a_grid_that_marks_nothing():
    result = gr.assess(radial(farm={"must_take": False}), gr.Sequential(5, seed=1), undelivered="farm")
    assert result.events.empty and "of" not in result.events and result.yearly["delivery_events"].sum() > 0


def test_the_chance_of_missing_a_delivery_guarantee_has_a_closed_form():
    """A guarantee of all energy is kept only in a year that starts with the cable up and has no failure."""
    outage = {"unavailability": None, "failure_rate_per_year": 0.5, "repair_hours": 0.25 * 8760 / 0.5}
    grid = radial(wind=None, hours_per_year=8760, cable=outage)
    chance = gr.assess(grid, gr.Sequential(3000, seed=1, delivery_guarantee=1)).chance_of_missing_delivery_guarantee
    assert chance.value == approx(1 - 0.8 * np.exp(-0.5), abs=3.5 * chance.std_error)


@pytest.mark.parametrize("method", ["enumeration", "monte-carlo", "sequential"])
def test_designs_are_ranked_by_the_energy_that_they_deliver(method):
    larger = {"rating_mw": 500}
    designs = {
        "base": radial(),
        "no farm": radial().remove("farm"),
        "larger": radial(rectifier=larger, inverter=larger),
        "surer": radial(cable={"unavailability": Q / 2}),
    }
    with pytest.warns(gr.GridrelWarning, match="no load or generator follows"):
        result = gr.compare(designs, METHODS[method])
    assert result.ranking == ("larger", "surer", "base", "no farm")
    assert result.summary().startswith("Most energy is delivered by larger")
    base = radial_by_hand(False)
    gains = {"no farm": -base["delivered"], "larger": (1 - Q) * base["curtailed"], "surer": base["undelivered"] / 2}
    for label, gain in gains.items():
        found = result.differences[label]["delivered_mwh_per_year"]
        assert found.value == approx(gain, rel=1e-6, abs=3.5 * (found.std_error or 0.0))
        own, first = (result.assessments[each].delivered_mwh_per_year.value for each in (label, "base"))
        assert found.value == approx(own - first)


def test_a_positive_share_means_harm_even_where_outages_raise_the_output_on_balance():
    """The gas unit's minimum leaves room for 100 MW of wind, and its outage for 400."""
    grid = radial(wind=None, city={"load_mw": 400}, gas={"min_p_mw": 300, "unavailability": 0.1})
    with pytest.warns(gr.GridrelWarning, match="outages raise the must-take output"):
        shares = gr.importance(grid).table["share_of_undelivered"]
    net = Q * 100 - (1 - Q) * 0.1 * 300
    assert shares.to_dict() == approx({"cable": (net + 0.1 * 300) / -net, "gas": (net - Q * 100) / -net}, abs=1e-4)
    assert gr.assess(grid).by_cause.loc["line", "share_of_undelivered"] > 0


def test_a_design_that_delivers_nothing_meets_no_guarantee():
    result = gr.assess(radial(farm={"in_service": False}), gr.Sequential(5, seed=1, delivery_guarantee=0.98))
    assert result.chance_of_missing_delivery_guarantee is None and "below 0.98: undefined" in repr(result)


def test_a_mark_that_one_design_lacks_is_warned_of_and_holds_up_no_run():
    with pytest.warns(gr.GridrelWarning, match="farm is must-take in another design and not in b"):
        result = gr.compare({"a": radial(), "b": radial(farm={"must_take": False})}, cov=0.05, seed=1)
    assert result.assessments["a"].samples < 20_000


def test_at_emergency_ratings_an_outage_is_set_against_the_normal_ones():
    grid = radial(rectifier={"emergency_rating_pu": 1.2}, inverter={"emergency_rating_pu": 1.2})
    screened = gr.screen(grid, contingencies=[{"rectifier": 0.5}], ratings="emergency").table["undelivered_mw"][0]
    assert [screened, gr.shed_load(grid, {"rectifier": 0.5}, ratings="emergency").undelivered_mw] == approx([160] * 2)


def test_a_timeline_shows_a_grave_outage_that_loses_less_than_the_years_mean():
    from matplotlib.figure import Figure

    grid = radial(wind=None, cable={"unavailability": None, "repair_hours": None})
    windows = [("cable", 0, 400), ("rectifier", 420, 150, 0.5), ("gas", 590, 1, 0.99)]
    result = gr.assess(grid, gr.Sequential(1, seed=1, maintenance=windows))
    ax = gr.plot.timeline(result, top=2, ax=Figure().add_subplot())
    assert [label.get_text() for label in ax.get_yticklabels(minor=True)] == ["cable", "rectifier"]
