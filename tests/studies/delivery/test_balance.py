"""The energy balance, by every method, against closed forms and brute force."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr
from tests.studies.delivery.wind_grids import METHODS, TERMS, Q, every_hour, radial, radial_by_hand, random_hub
from tests.studies.links import link

ENERGIES = [f"{term}_mwh_per_year" for term in TERMS]
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def assert_closes(available, *others):
    assert sum(others) == approx(available, rel=1e-9, abs=1e-6)


@every_method
@pytest.mark.parametrize("lossy", [False, True])
def test_a_radial_link_meets_its_closed_forms(method, lossy):
    result, expected = gr.assess(radial(lossy=lossy), method), radial_by_hand(lossy)
    for term, mwh in expected.items():
        found = result.indices[f"{term}_mwh_per_year"]
        assert found.value == approx(mwh, rel=1e-6, abs=3.5 * (found.std_error or 0.0) + 1e-9)
        assert (found.std_error or 0.0) <= 0.06 * mwh
        assert result.energy_balance.loc[term, "percent"] == approx(100 * found.value / expected["available"])
    availability = result.delivery_availability
    assert availability.value == approx(1 - Q, abs=3.5 * (availability.std_error or 1e-7))
    assert result.by_cause.loc["line", "share_of_undelivered"] == approx(1)
    assert result.convergence["undelivered_mwh_per_year"].iloc[-1] == approx(result.undelivered_mwh_per_year.value)


@pytest.mark.parametrize("method", [*METHODS.values(), gr.Enumeration(max_states=15)], ids=[*METHODS, "cut short"])
def test_the_balance_closes_in_total_and_by_generator(method):
    result = gr.assess(random_hub(1), method)
    assert_closes(*(result.indices[name].value for name in ENERGIES))
    for _, row in result.by_generator.iterrows():
        assert_closes(*row[ENERGIES])
        assert_closes(*row[[f"{term}_percent" for term in TERMS]])
    assert result.by_generator[ENERGIES].sum().tolist() == approx([result.indices[name].value for name in ENERGIES])
    assert result.by_cause["undelivered_mwh_per_year"].sum() == approx(result.undelivered_mwh_per_year.value)


@pytest.mark.parametrize("seed", range(6))
def test_delivery_equals_brute_force(seed):
    brute = every_hour(seed)
    available = sum(brute.grid[f"G{n}"].max_p_mw * brute.grid.profiles[n].mean() for n in "AB")
    curtailed, losses = available - brute.output[0].mean(), brute.mean(brute.output - brute.delivered)
    expected = available, curtailed, brute.mean(brute.undelivered), losses, brute.mean(brute.delivered)
    result = gr.assess(brute.grid)
    assert [result.indices[name].value / 300 for name in ENERGIES] == approx(expected, abs=2e-3)
    assert result.delivery_availability.value == approx(expected[-1] / brute.delivered[0].mean(), abs=1e-5)
    for most in (3, 12, 27):
        bounded = gr.assess(brute.grid, gr.Enumeration(max_states=most)).indices
        for name, mw in zip(ENERGIES, expected, strict=True):
            assert bounded[name].lower / 300 - 2e-3 <= mw <= bounded[name].upper / 300 + 2e-3


def test_a_farm_that_takes_anothers_place_gains_what_that_loses():
    grid = gr.Grid(hours_per_year=1).add(
        gr.ACBus("town", load_mw=100),
        gr.Generator("old", bus="town", max_p_mw=100, must_take=True, unavailability=0.1),
        gr.Generator("new", bus="town", max_p_mw=100, must_take=True),
    )
    result = gr.assess(grid)
    assert result.undelivered_mwh_per_year.value == 0
    assert result.by_generator["undelivered_mwh_per_year"].tolist() == approx([5, -5], abs=0.01)
    assert result.by_generator["delivered_mwh_per_year"].tolist() == approx([45, 55], abs=0.01)


def test_naming_generators_is_marking_them_for_one_study():
    marked, named = gr.assess(radial()), gr.assess(radial(farm={"must_take": False}), undelivered="farm")
    assert marked.indices == named.indices
    assert gr.assess(radial(), undelivered="gas").by_generator.index.tolist() == ["gas"]


def test_without_must_take_generators_there_is_no_balance():
    result = gr.assess(link(unavailability=0.1))
    assert result.delivered_mwh_per_year is None and result.summary().startswith("LOLP")
    assert "energy_balance" not in result.tables()


def test_a_farm_that_is_not_in_service_has_nothing_available():
    result = gr.assess(radial(farm={"in_service": False}))
    assert result.available_mwh_per_year.value == 0 and result.delivery_availability is None
    assert "no must-take energy is available" in repr(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_load_comes_after_delivery_and_only_if_some_is_lost():
    first, _, third, *_ = gr.assess(radial(gas={"max_p_mw": 800})).summary().splitlines()
    assert first.startswith("Delivered") and third.startswith("Load is lost too: LOLP")
    assert "EENS" not in repr(gr.assess(radial(), METHODS["monte-carlo"]))


def many_parts():
    """Too many states to visit, and no load is ever shed."""
    grid = radial(wind=None)
    return grid.add(*(gr.Generator(f"G{n}", bus="city", max_p_mw=1, unavailability=1e-3) for n in range(25)))


@pytest.mark.parametrize(
    "method", [None, gr.MonteCarlo(seed=1), gr.ImportanceSampling(seed=1), gr.Enumeration(gap=0.01)]
)
def test_a_run_does_not_wait_for_shedding_that_never_comes(method):
    result = gr.assess(many_parts(), method, **({} if method else {"seed": 1}))
    undelivered = result.undelivered_mwh_per_year
    assert result.stopped_by in ("cov", "gap") and result.samples < 50_000
    assert undelivered.upper - undelivered.lower < 0.085 * undelivered.value
    assert undelivered.value == approx(Q * 400 * 600, rel=0.06)


def test_importance_sampling_finds_a_rare_loss_of_delivery():
    grid = many_parts().update("cable", unavailability=1e-6)
    result = gr.assess(grid, gr.ImportanceSampling(cov=0.05, seed=1))
    assert result.samples < 5000 and result.undelivered_mwh_per_year.value == approx(1e-6 * 400 * 600, rel=0.15)


def test_workers_and_checkpoints_change_nothing(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    grid, method = random_hub(2), gr.Sequential(years=20, seed=3)
    alone = gr.assess(grid, method, checkpoint=tmp_path / "run.json")
    with ThreadPoolExecutor(2) as pool:
        for other in gr.assess(grid, method, workers=pool), gr.assess(grid, method, checkpoint=tmp_path / "run.json"):
            assert other.indices == alone.indices
            pd.testing.assert_frame_equal(other.events, alone.events)


def test_a_stored_checkpoint_without_the_balance_still_resumes(tmp_path):
    """The file was written by the first release, which found 150,234 MWh/yr. It is never to be made again."""
    path = tmp_path / "run.json"
    path.write_bytes((Path(__file__).parents[1] / "checkpoint_1_undelivered.json").read_bytes())
    with pytest.warns(gr.GridrelWarning, match="2,000 samples are taken again"):
        result = gr.assess(gr.load("vsc_link"), gr.MonteCarlo(2000, seed=1), undelivered="Sending G", checkpoint=path)
    assert result.undelivered_mwh_per_year.value == approx(150_234)
    assert result.delivered_mwh_per_year.value == approx(8_760_000 - 150_234)


def test_an_hour_that_is_unsolved_with_nothing_out_widens_the_bounds(monkeypatch):
    from gridrel.physics.evaluator import Evaluator, Stage

    deliveries = Evaluator.deliveries

    def failing(self, states, hours, must_take):
        found, stage, serves_all = deliveries(self, states, hours, must_take)
        return found, np.where(hours == 4, Stage.UNSOLVED, stage), serves_all & (hours != 4)

    monkeypatch.setattr(Evaluator, "deliveries", failing)
    with pytest.warns(gr.GridrelWarning) as warned:
        result = gr.assess(radial())
    assert "intact grid could not be solved in 2 rows" in str(warned[0].message)
    for term, mwh in radial_by_hand(False).items():
        assert (
            result.indices[f"{term}_mwh_per_year"].lower - 1e-6
            <= mwh
            <= result.indices[f"{term}_mwh_per_year"].upper + 1e-6
        )


def test_losses_of_other_power_are_noted_and_a_winner_that_sheds_more_is_qualified():
    def hybrid(q):
        return radial(lossy=True, gas={"max_p_mw": 300}).add(
            gr.ACBus("fjord"),
            gr.Generator("hydro", bus="fjord", max_p_mw=900),
            gr.DCBus("c", vn_kv=320, max_v_pu=1),
            gr.Converter("far", ac_bus="fjord", dc_bus="c", rating_mw=900, loss_c_pu=0.02, unavailability=q),
            gr.DCLine("transit", from_bus="c", to_bus="b", length_km=500, r_ohm_per_km=0.01),
        ).update("inverter", rating_mw=900)  # fmt: skip

    result = gr.compare({"sound": hybrid(0.01), "poor": hybrid(0.3)}, gr.Enumeration())
    assert result.summary().startswith("Most energy is delivered by poor. But it sheds more load than sound.")
    assert any("Other power crosses" in note for note in result.notes)
    assert not any("Other power" in note for note in gr.assess(radial(lossy=True)).notes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"city": {"load_mw": 50}, "gas": {"slack_angle_degree": 0, "max_consumption_mw": 900}},
            "gas never takes any in",
        ),
        ({"city": {"load_mw": 0}}, "has no load"),
        ({"gas": {"min_p_mw": 1500, "max_p_mw": 1500}}, "min_p_mw in 6 rows.*too little is counted as curtailed"),
    ],
)
def test_curtailment_that_comes_from_the_model_is_warned_of(changes, words):
    with pytest.warns(gr.GridrelWarning, match=words):
        gr.assess(radial(**changes))
    assert "min_p_mw" in changes.get("gas", {}) or words in gr.shed_load(radial(**changes)).summary()
