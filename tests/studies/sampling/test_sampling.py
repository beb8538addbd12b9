import itertools
import json
import multiprocessing
import os
import shutil
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

import gridrel as gr
from gridrel.physics.network import Network
from gridrel.physics.shedding import ipopt
from gridrel.physics.shortcuts import interior_point
from gridrel.studies.core.estimate import Estimate
from gridrel.studies.core.workers import Workers
from tests.physics.grids import link

METHODS = [gr.MonteCarlo, gr.ImportanceSampling]


def plant(units, needed, unavailability):
    """Units of 100 MW on one bus, with the exact LOLP and EENS."""
    grid = gr.Grid().add(gr.ACBus("town", load_mw=100 * needed))
    grid.add(*(gr.Generator(f"G{n}", bus="town", max_p_mw=100, unavailability=unavailability) for n in range(units)))
    up = np.arange(needed)
    probability = binom.pmf(up, units, 1 - unavailability)
    return grid, probability.sum(), 8760 * 100 * probability @ (needed - up)


def near(estimate, exact):
    return abs(estimate.value - exact) <= 4 * estimate.std_error


def same(one, other):
    return one.to_dict() | {"elapsed_s": 0} == other.to_dict() | {"elapsed_s": 0}


@pytest.mark.parametrize("method", [gr.MonteCarlo(samples=100_000, seed=1), gr.ImportanceSampling(cov=0.01, seed=1)])
def test_cigre_b4(method):
    result = gr.assess(gr.load("cigre_b4"), method)
    eens = result.eens_mwh_per_year.value
    assert near(result.lolp, 0.18023) and near(result.eens_mwh_per_year, 960_800)
    assert result.lole_hours_per_year.value == approx(8760 * result.lolp.value)
    assert result.system_minutes_per_year.value == approx(60 * eens / 7500)
    assert result.energy_availability.value == approx(1 - eens / 7500 / 8760)
    assert result.by_bus.eens_mwh_per_year.sum() == approx(eens) == result.by_cause.eens_mwh_per_year.sum()
    assert result.shed_distribution.probability.sum() == approx(result.lolp.value)
    assert result.convergence.eens_mwh_per_year.iloc[-1] == approx(eens)
    assert sum(result.stages.values()) == result.samples and result.unsolved.empty


@pytest.mark.parametrize(("method", "case"), [(gr.MonteCarlo, (6, 5, 0.05)), (gr.ImportanceSampling, (8, 6, 0.002))])
def test_intervals_cover_95_times_in_100(method, case):
    grid, lolp, eens = plant(*case)
    results = [gr.assess(grid, method(samples=1500, seed=seed)) for seed in range(200)]
    for name, exact in (("lolp", lolp), ("eens_mwh_per_year", eens)):
        estimates = [getattr(result, name) for result in results]
        errors = np.array([(estimate.value - exact) / estimate.std_error for estimate in estimates])
        # Three binomial standard deviations either side of 190.
        assert 181 <= np.sum(np.abs(errors) < 1.96) <= 199
        assert sum(estimate.lower <= exact <= estimate.upper for estimate in estimates) >= 181
        values = np.array([estimate.value for estimate in estimates])
        assert abs(values.mean() - exact) < 4 * values.std() / np.sqrt(200)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_on_cigre_b4(method):
    grid = gr.load("cigre_b4")
    results = [gr.assess(grid, method(samples=1500, seed=seed)) for seed in range(100)]
    for name, exact in (("lolp", 0.18023), ("eens_mwh_per_year", 960_800)):
        estimates = [getattr(result, name) for result in results]
        assert sum(abs(estimate.value - exact) < 1.96 * estimate.std_error for estimate in estimates) >= 89


def test_importance_sampling_finds_one_in_a_billion():
    grid, lolp, eens = plant(10, 7, 0.0015)
    result = gr.assess(grid, gr.ImportanceSampling(cov=0.03, seed=2))
    assert lolp < 2e-9 and near(result.lolp, lolp) and near(result.eens_mwh_per_year, eens) and result.samples < 50_000


@pytest.mark.parametrize("method", METHODS)
def test_profiles_keep_their_hours_aligned(method):
    hours = np.arange(200)
    grid = gr.Grid(profiles={"demand": hours / 199, "sun": (hours / 199) ** 2}, hours_per_year=8736).add(
        gr.ACBus("town", load_mw=100, profile="demand"),
        gr.Generator("solar", bus="town", max_p_mw=100, profile="sun", unavailability=0.1),
        gr.Generator("gas", bus="town", max_p_mw=30, unavailability=0.2),
    )
    exact = sum(
        p * q * np.maximum(100 * grid.profiles.demand - sun * grid.profiles.sun - gas, 0).mean()
        for (p, sun), (q, gas) in itertools.product([(0.9, 100), (0.1, 0)], [(0.8, 30), (0.2, 0)])
    )
    result = gr.assess(grid, method(samples=20_000, seed=4))
    assert near(result.eens_mwh_per_year, 8736 * exact) and near(result.energy_availability, 1 - exact / 50)


@pytest.mark.parametrize("method", METHODS)
def test_derated_levels_take_part(method):
    pole = gr.equipment.Unit("pole", unavailability=0.1, repair_hours=10)
    grid = link(800, r_ohm=0).update("send", outage_model=gr.equipment.Parallel("bipole", [pole, pole]))
    result = gr.assess(grid, method(samples=20_000, seed=1))
    assert near(result.lolp, 0.19) and near(result.eens_mwh_per_year, 8760 * (0.18 * 300 + 0.01 * 800))


@pytest.mark.parametrize("method", METHODS)
def test_a_grid_that_sheds_when_intact(method):
    result = gr.assess(link(1100, r_ohm=0).update("line", unavailability=0.01), method(samples=5000, seed=1))
    assert result.lolp.value == approx(1) and near(result.eens_mwh_per_year, 8760 * 110)
    assert result.by_cause.eens_mwh_per_year["intact"] == approx(8760 * 100)


def test_causes_blame_only_what_matters_and_split_joint_effects():
    grid = (
        link(r_ohm=0)
        .update("line", unavailability=0.2)
        .add(
            gr.Generator("backup", bus="city", max_p_mw=500, unavailability=0.5),
            gr.Converter("spare", ac_bus="plant", dc_bus="P", rating_mw=100, unavailability=0.5),
        )
    )
    causes = gr.assess(grid, gr.MonteCarlo(samples=2000, seed=1)).by_cause
    assert causes.share_of_eens.to_dict() == approx({"converter": 0, "line": 0.5, "generator": 0.5})


def test_it_stops_at_the_coefficient_of_variation():
    result = gr.assess(plant(6, 5, 0.05)[0], gr.MonteCarlo(cov=0.05, seed=1))
    assert (
        result.stopped_by == "cov"
        and 0.04 < result.eens_mwh_per_year.std_error / result.eens_mwh_per_year.value <= 0.05
    )
    with pytest.warns(gr.GridrelWarning, match="samples ran out"):
        assert gr.assess(plant(6, 5, 0.05)[0], gr.MonteCarlo(cov=0.001, samples=1234)).samples == 1234


def test_without_an_event_it_ends_with_a_bound():
    result = gr.assess(plant(3, 1, 1e-5)[0], gr.MonteCarlo(cov=0.05, seed=1))
    assert result.lolp.upper == approx(3 / result.samples, rel=0.01) and result.lolp.std_error > 0
    assert result.eens_mwh_per_year.upper == approx(result.lolp.upper * 100 * 8760)
    assert repr(result.lolp).startswith("< ") and "bounds, not zeros" in result.summary()


@pytest.mark.parametrize("method", [None, *(method(samples=600) for method in METHODS)])
def test_no_load_and_nothing_that_can_fail(method):
    with pytest.warns(gr.GridrelWarning, match="Nothing in this grid can fail.*with_outages"):
        result = gr.assess(link(0), method)
    assert result.eens_mwh_per_year.upper == 0 and result.energy_availability.value == 1
    json.dumps(result.to_dict(), allow_nan=False)


def test_an_unsolved_state_is_listed_and_counts_as_all_load(monkeypatch):
    monkeypatch.setattr(ipopt, "ATTEMPTS", [{"max_iter": 1}, {"max_iter": 2}])
    monkeypatch.setattr(interior_point, "_DAMPINGS", ())
    twin = gr.DCLine("twin", from_bus="P", to_bus="C", length_km=100, r_ohm_per_km=0.04, unavailability=0.25)
    with pytest.warns(gr.GridrelWarning, match="could not be solved.*100.0%"):
        result = gr.assess(link(900, max_i_ka=1).add(twin), gr.MonteCarlo(samples=2000, seed=1))
    assert [(row["out"], row["probability"]) for row in result.to_dict()["unsolved"]] == [(["twin"], 0.25)]
    assert near(result.eens_mwh_per_year, 0.25 * 900 * 8760) and result.eens_mwh_per_year.lower == 0


def test_the_seed_is_reported_and_repeats_the_run():
    grid = plant(6, 5, 0.05)[0]
    first = gr.assess(grid, gr.MonteCarlo(samples=1000))
    assert same(first, gr.assess(grid, gr.MonteCarlo(samples=1000, seed=first.seed)))


@pytest.mark.parametrize(
    "settings", [{"samples": 0}, {"samples": 2.5}, {"cov": 0}, {"cov": np.nan}, {"seed": -1}, {"seed": "a"}]
)
def test_bad_settings(settings):
    with pytest.raises(gr.InputError, match=next(iter(settings))):
        gr.MonteCarlo(**settings)


@pytest.mark.parametrize(
    ("case", "chosen"),
    [
        ((6, 5, 0.05), "enumeration"),
        ((40, 36, 0.08), "monte-carlo"),
        ((40, 32, 0.02), "importance"),
        ((40, 40, 1e-5), "enumeration"),
    ],
)
def test_without_a_method_it_picks_one_that_suits(case, chosen):
    grid, _, eens = plant(*case)
    assert gr.assess(grid).eens_mwh_per_year.lower == approx(eens, rel=1e-9)
    # A line with a limit rules out convolution.
    grid.add(gr.ACBus("spare"), gr.ACLine("spur", from_bus="town", to_bus="spare", rating_mw=1))
    result = gr.assess(grid, seed=1)
    assert result.method == chosen and result.eens_mwh_per_year.value == approx(eens, rel=0.08)


@pytest.mark.parametrize("method", METHODS)
def test_workers_do_not_change_the_result(method):
    grid, settings = gr.load("cigre_b4"), method(cov=0.04, seed=3)
    alone = gr.assess(grid, settings)
    assert same(alone, gr.assess(grid, settings, workers=2))
    with ThreadPoolExecutor(3) as threads:
        assert same(alone, gr.assess(grid, settings, workers=threads))


def dies_once(evaluator, batch):
    number, marker = batch
    if multiprocessing.parent_process() and not marker.exists():
        marker.touch()
        os._exit(1)
    return number


def test_a_worker_that_dies_loses_no_batch_and_counts_none_twice(tmp_path):
    with Workers(Network(link()), 2) as workers, pytest.warns(gr.GridrelWarning, match="a worker died"):
        assert list(workers.map(dies_once, [(n, tmp_path / "died") for n in range(9)])) == list(range(9))


def interrupting(after):
    calls = itertools.count(1)

    def progress(share):
        if next(calls) == after:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_gives_the_estimate_so_far_and_a_checkpoint_resumes_to_the_same_result(method, tmp_path):
    (grid, lolp, _), path = plant(6, 5, 0.05), tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt) as stopped:
        gr.assess(grid, method(samples=9000), checkpoint=path, progress=interrupting(3))
    so_far = stopped.value.result
    assert so_far.samples == 1500 and so_far.lolp.value == approx(lolp, abs=0.03) and "Interrupted" in so_far.summary()
    shares = []
    resumed = gr.assess(grid, method(samples=9000), checkpoint=path, progress=shares.append)
    assert shares[0] == approx(2000 / 9000) and same(resumed, gr.assess(grid, method(samples=9000, seed=so_far.seed)))
    assert same(resumed, gr.assess(grid, method(samples=9000), checkpoint=path))


def test_a_checkpoint_of_anything_else_is_refused_and_kept(tmp_path):
    grid, path, method = plant(6, 5, 0.05)[0], tmp_path / "run.json", gr.MonteCarlo(samples=1000, seed=1)
    gr.assess(grid, method, checkpoint=path)
    saved = path.read_text()
    for other_grid, other_method, text, words in [
        (grid.copy().update("G0", max_p_mw=101), method, saved, "another grid"),
        (grid, gr.MonteCarlo(samples=1000, seed=2), saved, "seed was 1, not 2"),
        (grid, gr.ImportanceSampling(samples=1000, seed=1), saved, "method was"),
        (grid, method, saved.replace("[1000,", "[1001,"), "damaged"),
        (grid, method, saved[:200], "not a gridrel checkpoint"),
        (grid, method, "[1, 2]", "not a gridrel checkpoint"),
    ]:
        path.write_text(text)
        with pytest.raises(gr.InputError, match=words):
            gr.assess(other_grid, other_method, checkpoint=path)
        assert path.read_text() == text


def test_a_stored_checkpoint_still_resumes(tmp_path):
    """The file was written by the first release. It is never to be made again."""
    grid, method, path = plant(6, 5, 0.05)[0], gr.MonteCarlo(samples=3000, seed=1), tmp_path / "run.json"
    path.write_bytes((Path(__file__).parents[1] / "checkpoint_1.json").read_bytes())
    assert gr.assess(grid, method, checkpoint=path).lolp.value == approx(gr.assess(grid, method).lolp.value)


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(0.180234, 0.00121, 0.178, 0.183), "0.1802 ± 0.0012"),
        (Estimate(0.0, 1.5e-4, 0.0, 2.996e-4), "< 0.00030 (95 %)"),
        (Estimate(960_812, None, 955_123, 970_001), "961,000 (955,000 to 971,000)"),
        (Estimate(0.0, None, 0.0, 0.0), "0"),
        (Estimate(4321, None, 129, 1.3e8), "4,300 (120 to 130,000,000)"),
    ],
)
def test_an_estimate_prints_only_the_digits_that_it_supports(estimate, text):
    assert str(estimate) == f"{estimate}" == text


def always_short(spare_units=15):
    """Sheds 1 MW when intact, and 5,000 MW more when one rare line is out. Return it with its exact EENS."""
    grid = gr.Grid().add(
        gr.ACBus("plant"),
        gr.ACBus("city", load_mw=5000),
        gr.ACBus("farm", load_mw=11),
        gr.Generator("G", bus="plant", max_p_mw=9000),
        gr.ACLine("spur", from_bus="plant", to_bus="farm", rating_mw=10),
        gr.ACLine("main", from_bus="plant", to_bus="city", unavailability=4e-4, repair_hours=700),
        *(gr.Generator(f"g{n}", bus="plant", max_p_mw=10, unavailability=0.05) for n in range(spare_units)),
    )
    return grid, 8760 * (1 + 5000 * 4e-4)


@pytest.mark.parametrize("seed", range(1, 5))
def test_samples_that_all_shed_the_same_are_not_taken_for_certainty(seed):
    grid, exact = always_short()
    assert near(gr.assess(grid, seed=seed).eens_mwh_per_year, exact)
    assert near(gr.assess(grid, gr.MonteCarlo(cov=0.2, seed=seed)).eens_mwh_per_year, exact)
    few = gr.assess(grid, gr.MonteCarlo(samples=20, seed=seed))
    eens, unseen = few.eens_mwh_per_year, 1 - 0.05 ** (1 / 20)
    assert (eens.lower, eens.value, eens.upper) == approx(8760 * np.array([1 - unseen, 1, 1 + 5010 * unseen]))
    assert any("Every sample shed the same" in note for note in few.notes)


def test_a_run_goes_on_until_it_should_have_met_a_rare_outage_that_matters():
    grid, _ = always_short(0)
    grid.add(gr.Generator("diesel", bus="farm", max_p_mw=0.1, unavailability=0.5))
    for seed in range(4):
        assert gr.assess(grid, gr.MonteCarlo(cov=0.3, seed=seed)).samples >= 3 / 4e-4


def test_a_cause_that_was_never_drawn_has_a_bound_unless_it_cannot_fail():
    grid, _ = always_short(0)
    grid.add(gr.Generator("diesel", bus="farm", max_p_mw=0.1, unavailability=0.5))
    causes = gr.assess(grid, gr.MonteCarlo(samples=20, seed=1)).by_cause
    assert causes.eens_mwh_per_year["line"] == causes.eens_mwh_per_year_std_error["converter"] == 0
    assert 2 * causes.eens_mwh_per_year_std_error["line"] > 8760 * 5000 * 4e-4


def test_with_nothing_random_the_samples_are_exact():
    grid, _ = always_short(0)
    grid.update("main", unavailability=None, repair_hours=None)
    with pytest.warns(gr.GridrelWarning, match="Nothing in this grid can fail"):
        result = gr.assess(grid, gr.MonteCarlo(seed=1))
    eens = result.eens_mwh_per_year
    assert (eens.lower, eens.upper, eens.std_error, result.samples) == approx((8760, 8760, 0, 1000))


def test_an_outage_that_ends_the_shed_has_a_negative_share():
    ends = {"from_bus": "plant", "to_bus": "town", "x_pu": 0.1}
    grid = gr.Grid().add(gr.ACBus("plant"), gr.ACBus("town", load_mw=100), gr.Generator("G", bus="plant", max_p_mw=200))
    grid.add(gr.ACLine("weak", **ends, rating_mw=20, unavailability=0.2), gr.ACLine("strong", **ends, rating_mw=150))
    eens = gr.assess(grid, gr.Enumeration()).by_cause.eens_mwh_per_year
    assert (eens["intact"], eens["line"]) == approx((8760 * 60, -8760 * 60 * 0.2))


def test_workers_that_keep_dying_give_a_clear_error(monkeypatch):
    monkeypatch.setattr("gridrel.studies.core.workers._RESTARTS", 1)
    with (
        pytest.raises(gr.GridrelError, match=r"died 2 times in a row.*fewer workers"),
        pytest.warns(gr.GridrelWarning, match="a worker died"),
        Workers(Network(link()), 2) as workers,
    ):
        list(workers.map(lambda evaluator, code: os._exit(code), [1]))


class Failing(ThreadPoolExecutor):
    """An executor that breaks, or cancels its work, after three batches."""

    def __init__(self, cancels):
        super().__init__(1)
        self.cancels, self.calls = cancels, itertools.count()

    def submit(self, *call):
        if next(self.calls) < 3:
            return super().submit(*call)
        if not self.cancels:
            raise BrokenExecutor("gone")
        (future := Future()).cancel()
        return future


@pytest.mark.parametrize("cancels", [False, True])
def test_an_executor_that_is_lost_leaves_the_estimate_so_far_on_the_error(cancels):
    grid, method = plant(6, 5, 0.05)[0], gr.MonteCarlo(samples=9000, seed=1)
    with Failing(cancels) as executor, pytest.raises(gr.GridrelError) as lost:
        gr.assess(grid, method, workers=executor)
    assert lost.value.result.lolp == gr.assess(grid, gr.MonteCarlo(samples=1500, seed=1)).lolp
    with Failing(cancels) as executor, pytest.raises(gr.GridrelError) as lost:
        gr.compare({"a": grid, "b": grid}, method, workers=executor)
    assert lost.value.result.assessments["b"].samples == 1500


def test_a_checkpoint_that_can_no_longer_be_written_does_not_cost_the_result(tmp_path):
    grid, method, folder = plant(6, 5, 0.05)[0], gr.MonteCarlo(samples=3000, seed=1), tmp_path / "runs"
    with pytest.raises(gr.InputError, match="cannot be written"):
        gr.assess(grid, method, checkpoint=folder / "run.json")
    folder.mkdir()
    with pytest.warns(gr.GridrelWarning, match="checkpoint is out of date"):
        result = gr.assess(grid, method, checkpoint=folder / "run.json", progress=lambda _: shutil.rmtree(folder, True))
    assert same(result, gr.assess(grid, method))


def test_a_checkpoint_fits_whatever_an_import_keeps_for_the_power_flow_alone(tmp_path):
    def grid(slack, pump, idle):
        units = {"G": {"max_p_mw": 90, "unavailability": 0.1} | slack, "pump": {"max_p_mw": 5} | pump, "idle": idle}
        return gr.Grid().add(gr.ACBus("A", load_mw=80), *(gr.Generator(n, bus="A", **own) for n, own in units.items()))

    before = grid({}, {"p_mw": 0}, {"max_p_mw": 0, "p_mw": 2})
    now = grid({"slack_angle_degree": 0}, {"p_mw": -3, "max_consumption_mw": 5}, {"max_p_mw": 1e-6, "p_mw": 2})
    runs = [gr.assess(one, gr.MonteCarlo(2000, seed=1), checkpoint=tmp_path / "run.json") for one in (before, now)]
    assert runs[0].eens_mwh_per_year == runs[1].eens_mwh_per_year
